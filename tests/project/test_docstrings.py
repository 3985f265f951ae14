"""Everything public says what it does, what it takes and what it returns, and its example runs."""

import doctest
import inspect
import re

import pytest
from instances import slow_if

import ignorance_opt as ig
from ignorance_opt import extend

PROMISED = {
    "Evidence": "from_table from_experiment from_scores match_quality X effect variance weight site outcomes size "
    "type_of_row notes subset",
    "Built": "model formulation solve result write root_bound abstains add_lazy legend scale noise relaxation conflict",
    "Relaxation": "status bound message point fractional rows families",
    "Conflict": "status minimal members rows bounds lazy limits undecided solves message",
    "Result": "status message objective loss bound gap abs_gap noise abstain_share scope rule predict table "
    "site_overlap start trace stats problem settings versions warnings evidence summary report plot save",
    "Rule": "predict abstains groups loss conditions outcomes covariates_used",
    "TreeRule": "depth effects",
    "GMeansRule": "centroids offsets effects",
    "IntervalsRule": "score cuts effects",
    "LinearRule": "intercept coefficients equations",
    "Analysis": "conclusion structure_found follow_up_pays result effects stability plan table baselines fits plot "
    "summary report unmet",
    "Stability": "types participants covariates overlap fits plot",
    "NearOptimal": "rules objectives complete always sometimes never abstained",
    "Selection": "table best fits plot",
    "BreakEven": "follow_up_pays m_star_held_out comparison rival m_star m_star_accuracy table fits caveat plot",
    "Budget": "m result plan table fits",
    "FollowUpPlan": "types regions sites more_units more_clusters m save",
    "HonestEffects": "table average plot",
    "AbstainingRegressor": "fit predict abstains score result_",
    "Suite": "load name",
    "SuiteResults": "table contradictions standings spread compare by_instance instance_table plot summary report "
    "export",
    "Verdict": "name valid faults objective exact_objective best_known bound beats_best_known contradictions remarks "
    "summary",
}
NAMED = {name: getattr(ig, name) for name in ig.__all__ if name != "__version__"}
NAMED |= {name: getattr(ig.constraints, name) for name in ig.constraints.__all__}
_EXTENDING = (
    "check_algorithm check_formulation check_solver cut_covariate gmeans_rule intervals_rule leaf_scores linear_rule "
    "tree_rule violation Algorithm Conformance PyomoModel"
)
NAMED |= {name: getattr(extend, name) for name in _EXTENDING.split()}
MEMBERS = {
    member.__qualname__: member
    for owner in PROMISED.keys() & NAMED.keys()
    for name, member in inspect.getmembers(NAMED[owner], inspect.isroutine)
    if name in PROMISED[owner].split() and hasattr(member, "__qualname__")
}
PUBLIC = dict(sorted((NAMED | MEMBERS).items()))
pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", text, re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", slow_if(PUBLIC, lambda name: name == "check_solver"))
def test_the_docstring_is_complete_and_its_example_runs(name, tmp_path, monkeypatch):
    item = PUBLIC[name]
    text = inspect.getdoc(item)
    assert text and not text.startswith(f"{name}(")
    if inspect.isroutine(item) or section(text, "Parameters"):
        heads = " ".join(re.findall(r"^\S[^:\n]*", section(text, "Parameters"), re.MULTILINE))
        assert set(re.findall(r"\w+", heads)) == set(inspect.signature(item).parameters) - {"self"}
    if inspect.isroutine(item):
        assert section(text, "Returns") or inspect.signature(item).return_annotation == "None"
    if inspect.isfunction(item) and name in NAMED:
        assert ">>>" in section(text, "Examples")
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0)).failed


@pytest.mark.parametrize("owner", PROMISED)
def test_what_was_promised_is_on_its_page(owner):
    item = getattr(ig, owner)
    heads = " ".join(re.findall(r"^\S[^:\n]*", section(inspect.getdoc(item), "Attributes"), re.MULTILINE))
    methods = [
        name
        for name, member in inspect.getmembers(item, inspect.isroutine)
        if any(section(inspect.getdoc(member) or "", title) for title in ("Parameters", "Returns"))
    ]
    assert not set(PROMISED[owner].split()) - {*re.findall(r"\w+", heads), *methods}
