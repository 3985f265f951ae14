"""Everything public says what it does, what it takes and what it returns, and its example runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import ignorance_opt as ig
from ignorance_opt import extend

REFERENCE = (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
NAMED = {name: getattr(ig, name) for name in ig.__all__ if name != "__version__"}
NAMED |= {name: getattr(extend, name) for name in ("check_formulation", "check_solver", "leaf_scores", "Conformance")}
MEMBERS = {
    member.__qualname__: member
    for owner in NAMED.values()
    if inspect.isclass(owner)
    for name, member in inspect.getmembers(owner, inspect.isroutine)
    if re.search(rf"\.{name}\(", REFERENCE) and getattr(member, "__module__", "").startswith("ignorance_opt")
}
PUBLIC = NAMED | MEMBERS
pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", text, re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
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
