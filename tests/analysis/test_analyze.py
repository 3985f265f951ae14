"""`analyze` finds what was planted and nothing else; stability and the comparisons say what they should."""

import numpy as np
import pandas as pd
import pytest
from instances import random_evidence
from studies import NOISES, trial_with

import ignorance_opt as ig
from ignorance_opt.report.tables import rounded

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
SMALL = {"problems": [ig.Tree(1, 8, 8, 8), ig.Tree(2, 8, 8, 8)], "resamples": 0, "jobs": 1}


@pytest.mark.slow
def test_noise_is_rarely_a_finding():
    found = [ig.analyze(trial_with(NOISES[seed % 4], seed, 1500), seed=seed, **SMALL) for seed in range(16)]
    assert sum(item.structure_found or item.follow_up_pays for item in found) <= 1
    quiet = next(item for item in found if not item.structure_found)
    assert quiet.summary().split("\n")[2].startswith("No structure was found") and quiet.plan is None
    assert len(quiet.result.table) == 1 and quiet.effects.table[["treated", "controls"]].sum().sum() == 1500


@pytest.mark.slow
def test_a_planted_split_is_found_and_estimated_on_other_people():
    found = ig.analyze(trial_with("split", 0, 8000), resamples=4)
    assert found.structure_found and not found.follow_up_pays and found.result.rule.covariates_used == ["a"]
    effects = found.effects.table
    assert (np.abs(effects["estimate"] - [0.3, 0.8]) < 3 * effects["se"]).all()
    assert (
        effects[["treated", "controls"]].sum().sum() + found.result.table[["treated", "controls"]].sum().sum() == 8000
    )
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
    assert places == sorted(places)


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
    assert "minimum sizes" in ig.analyze(evidence, ig.Tree(1, 4, 8, 8), resamples=0).conclusion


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
    assert wild.m_star_held_out == 1 and (wild.comparison["excess"] < 0).all()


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
