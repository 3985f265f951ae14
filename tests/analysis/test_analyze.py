"""`analyze` finds what was planted and nothing else; stability and the comparisons say what they should."""

import math
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from instances import random_evidence
from studies import NOISES, misses, normal_trial, trial_with

import ignorance_opt as ig
from ignorance_opt.report.tables import rounded, table_text

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
SMALL = {"problems": [ig.Tree(1, 8, 8, 8), ig.Tree(2, 8, 8, 8)], "resamples": 0, "jobs": 1}


@pytest.mark.slow
def test_noise_is_rarely_a_finding():
    found = [ig.analyze(trial_with(NOISES[seed % 4], seed, 1500), seed=seed, **SMALL) for seed in range(16)]
    assert sum(item.structure_found or item.follow_up_pays for item in found) <= 1
    quiet = next(item for item in found if not item.structure_found)
    assert quiet.summary().split("\n")[2].startswith("No structure was found (p = ") and quiet.plan is None
    assert "four times in five" in quiet.conclusion
    assert len(quiet.result.table) == 1 and quiet.effects.table[["treated", "controls"]].sum().sum() == 1500


@pytest.mark.slow
def test_a_planted_split_is_found_and_estimated_on_other_people():
    found = ig.analyze(trial_with("split", 0, 8000), resamples=4, share=0.3)
    assert found.structure_found and not found.follow_up_pays and found.result.rule.covariates_used == ["a"]
    effects = found.effects.table
    assert (np.abs(effects["estimate"] - [0.3, 0.8]) < 3 * effects["se"]).all()
    assert (
        effects[["treated", "controls"]].sum().sum() + found.result.table[["treated", "controls"]].sum().sum() == 8000
    )
    assert ((effects["high"] - effects["estimate"]) / effects["se"]).tolist() == pytest.approx([1.96] * 2, abs=0.01)
    assert found.stability.covariates["used"].tolist() == [1, 0, 0]
    assert found.baselines.set_index("method")["excess"]["one pooled effect"] > 0


def test_a_wild_region_gets_a_plan(tmp_path):
    evidence = trial_with("wild", 0, 8000)
    found = ig.analyze(evidence, **SMALL | {"resamples": 4})
    assert found.structure_found and found.follow_up_pays and 1500 < found.plan.more_units < 3000
    often, wild = found.stability.participants["abstained"], evidence.participants.matrix[:, 0] > 0.75
    assert often[wild].mean() > 0.8 > 0.2 > often[~wild].mean()
    found.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    places = [
        page.index(f"<h2>{title}</h2>") for title in ("Conclusion", "Rule", "Honest effects", "Stability", "Proof")
    ]
    assert places == sorted(places) and page.index("<img") < places[2] < page.index("<details>") < places[-1]
    assert not re.search(r"\de-\d", re.sub(r'src="[^"]*"', "", page)) and "Proof" not in found.summary()


def test_splits_and_predictions_come_from_participants():
    """Matched on other covariates, the types say nothing about the step."""
    rows = normal_trial("step", 0, 1.0).assign(site=np.arange(3000) % 3)
    evidence = ig.Evidence.from_experiment(rows, "y", "d", ["x0", "x1", "x2"], "site", match_on=["x1", "x2"])
    found = ig.analyze(evidence, cost=math.inf, resamples=0)
    assert found.p_value == ig.structure_test(evidence).p_value and found.result.rule.covariates_used == ["x0"]
    at, table = pd.DataFrame({"x0": [-0.2, 0.2], "x1": 0, "x2": 0}), found.effects.table
    assert found.predict(at).tolist() == table["estimate"].tolist() == pytest.approx([0, 1], abs=0.15)
    assert table[["treated", "controls"]].sum().sum() == 3000 and found.result.problem.min_size == 15
    reach = (table["high"] - table["estimate"]) / table["se"]
    assert ((reach > 2.7) & (reach < 3.58)).all()  # A held-out 30% would reach 3.58.
    differences = rows[rows["d"]].groupby("site")["y"].mean() - rows[~rows["d"]].groupby("site")["y"].mean()
    assert found.sites["estimate"].tolist() == pytest.approx(differences.tolist(), abs=1e-3)
    assert "Effect at each site" in found.summary() and pickle.loads(pickle.dumps(found)).p_value == found.p_value


def test_a_rule_fitted_on_blurred_types_warns_of_its_predictions():
    rows = normal_trial("step", 0, 1.0)
    with pytest.warns(ig.DataWarning, match="so does the rule's predict"):
        ig.solve(ig.Tree(1), ig.Evidence.from_experiment(rows, "y", "d", list(rows)[:5], group_size=30), math.inf)


@pytest.mark.parametrize(("shape", "groups"), [("corner", 3), ("checkerboard", 4)])
def test_the_rule_is_no_larger_than_it_must_be(shape, groups):
    evidence = ig.Evidence.from_experiment(normal_trial(shape, 0, 1.0), "y", "d", ["x0", "x1", "x2"])
    rule = ig.analyze(evidence, cost=math.inf, resamples=0).result.rule
    assert len(rule.effects) == groups and rule.covariates_used == ["x0", "x1"]


@pytest.mark.slow
def test_intervals_hold_after_the_search():
    """The step is small, so that the chosen split owes much to noise. The usual intervals then miss."""
    people, missed, usual = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 5))).add_prefix("x"), 0, 0
    for seed in range(60):
        evidence = ig.Evidence.from_experiment(normal_trial("step", seed, 0.3, 1200), "y", "d", list(people))
        found = ig.analyze(evidence, cost=math.inf, resamples=0, threads=1)
        missed, table = missed + misses(found, people, truth := 0.3 * (people["x0"] > 0)), found.effects.table
        table["low"], table["high"] = (table["estimate"] + sign * 1.96 * table["se"] for sign in (-1, 1))
        usual += misses(found, people, truth)
    assert missed <= 5 < usual


def test_a_wild_region_is_not_called_no_structure():
    rng = np.random.default_rng(0)
    x, size = np.sort(rng.random(300)), rng.normal(size=150)
    effect = np.repeat(size, 2) * np.tile([1, -1], 150) * np.where(x > 0.7, 3, 0.1)
    found = ig.analyze(ig.Evidence(x, effect, [0.01] * 300), cost=0.5, **SMALL)
    assert not found.structure_found and found.result.rule.covariates_used == ["x0"]
    assert not found.follow_up_pays, "each type's own estimate has an error of 0.01, far under the cost"
    assert "wild region" in found.conclusion and "No structure" not in found.conclusion
    assert np.isnan(found.predict([0.1, 0.9])).tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [None, "village"])
@pytest.mark.parametrize("covariates", [["f"], ["f", "g"]])
def test_a_few_discrete_covariates(covariates, cluster):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers([2, 4, 2, 50], size=(2000, 4)), columns=["f", "g", "d", "village"])
    rows["y"] = rows["d"] * rows["f"] + rng.normal(size=2000)
    evidence = ig.Evidence.from_experiment(rows, "y", "d", covariates, cluster=cluster)
    found = ig.analyze(evidence, **SMALL | {"resamples": 2})
    assert found.result.rule.conditions() == ["f = 0", "f = 1"] and not found.follow_up_pays
    assert len(found.stability.types) == len(evidence) and found.stability.covariates["used"][0] == 1


def test_a_small_table_is_still_searched_or_the_conclusion_says_not():
    evidence = ig.Evidence(np.arange(20) // 10, [0] * 10 + [5] * 10, [0.01] * 20)
    assert ig.analyze(evidence, resamples=0).structure_found
    assert "minimum sizes" in ig.analyze(evidence, ig.Tree(1, 4, 11, 11), cost=math.inf, resamples=0).conclusion


def test_undeclared_clusters_are_named_in_the_conclusion():
    rng, village = np.random.default_rng(0), np.arange(400) // 10
    rows = pd.DataFrame({"x": village, "d": village % 2, "y": rng.normal(size=40)[village] + rng.normal(size=400)})
    assert ig.analyze(ig.Evidence.from_experiment(rows, "y", "d", ["x"]), **SMALL).conclusion.startswith("Do not rely")


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [ig.GMeans(2), ig.Intervals("x0", 2), ig.SparseLinear(1, "site")], ids=lambda p: type(p).__name__
)
def test_any_class_and_a_cost_per_type(problem):
    evidence = random_evidence(0, 90, 1, outcomes=2)
    found = ig.analyze(evidence, problem, np.full(90, 5.0), resamples=2, jobs=1)
    assert found.structure_found and found.result.problem == problem and not found.follow_up_pays
    assert found.predict(evidence) == pytest.approx(found.result.predict(evidence), abs=1e-6)
    assert found.effects.average["estimate"].to_numpy() == pytest.approx(
        found.effects.table["estimate"].to_numpy().reshape(-1, 2).mean(axis=1)
    )


def test_unexplained_differences_call_for_a_follow_up_but_are_no_structure():
    x, effect = np.random.default_rng(0).normal(size=(2, 200))
    found = ig.analyze(ig.Evidence(x, effect, [0.05] * 200), **SMALL)
    assert found.follow_up_pays and not found.structure_found and found.result.abstain_share == pytest.approx(1)


def test_break_even_leads_with_the_comparison_that_noise_fails():
    noise, wild = (
        ig.breakeven(ig.Tree(2, 8), trial_with(kind, 1, 6000), [1, 3], jobs=1) for kind in ("normal", "wild")
    )
    assert not noise.follow_up_pays and noise.summary().split("\n")[2].startswith("No size of follow-up")
    assert wild.follow_up_pays and (wild.comparison["excess"] < 0).all()


@pytest.mark.slow
def test_select_can_prefer_the_simplest():
    problems, differ = [ig.Tree(2, 4), ig.Tree(1, 4), ig.Tree(0)], 0
    for seed in range(6):
        best, simple = (
            ig.select(problems, random_evidence(seed, 60), 9, prefer=p, jobs=1) for p in ("best", "simplest")
        )
        close = best.table["excess"] <= best.table["excess_se"]
        assert simple.best.problem == problems[np.flatnonzero(close)[-1]]
        differ += simple.best.problem != best.best.problem
    assert differ


def test_the_overlap_of_sites():
    evidence = ig.Evidence([0, 0, 1, 0, 1, 1], [0, 0, 9, 0, 9, 9], [0] * 6, site=list("aaabbb"))
    assert ig.solve(ig.Tree(1, min_size=1), evidence, 99).site_overlap.to_numpy() == pytest.approx(
        np.array([[3, 2], [2, 3]]) / 3
    )


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (0.123456, 0.0456, "0.123"),
        (12345.6, 678, "12350"),
        (-1e-17, 0.2, "0.00"),
        (1.2345e-9, 2e-10, "1.23e-09"),
        (2, 0.0996, "2.00"),
    ],
)
def test_digits_follow_the_error(value, se, text):
    assert rounded(value, se) == text


def test_long_conditions_do_not_push_the_figures_out_of_view():
    rows = pd.DataFrame({"condition": ["x <= 1", "y" * 200], "types": [3, 40]})
    assert table_text(rows).split("\n") == ["types  condition", "    3  x <= 1", "   40  " + "y" * 200]
    assert table_text(rows.head(1)).split() == ["condition", "types", "x", "<=", "1", "3"]


@pytest.mark.slow
def test_a_rule_that_does_worse_than_abstaining_everywhere_gives_way():
    """One split predicts for a few wild types here, so its loss has too wide an error for two splits to beat it."""
    file, names = Path(__file__).parents[2] / "examples/simulated_effects.csv", ["consumption", "assets", "loans"]
    evidence = ig.Evidence.from_table(file, "effect", "variance", names, weight="units", site="site")
    found = ig.analyze(evidence, resamples=0, jobs=1)
    loss = found.table.set_index("candidate")["loss"]
    assert loss["depth 2"] < loss["no covariates"] < loss["depth 1"]
    assert found.table.query("chosen")["candidate"].item() == "depth 2" and found.result.abstain_share < 0.2
