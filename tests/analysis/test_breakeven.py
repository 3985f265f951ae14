"""Break-even analysis, budgets and follow-up plans."""

import math

import numpy as np
import pandas as pd
import pytest
from follow_up import verdicts, wild_quarter
from matplotlib import pyplot
from studies import dominated_table, trial_with

import ignorance_opt as ig
from ignorance_opt.analysis.inference import upper_bound
from ignorance_opt.analysis.payoff import payoff
from ignorance_opt.analysis.splits import make_folds

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
STUDY = ig.simulate(types=400, wild=3)
TREE = ig.Tree(2, 8)


def test_both_statistics_follow_the_papers_formulas():
    held, m = ig.simulate(types=300, wild=3, seed=1), 2
    table = ig.breakeven(TREE, STUDY, [m], validation=held).table.set_index("analysis")
    rule, plain = ig.solve(TREE, STUDY, ig.FollowUp(m)).rule, ig.solve(TREE, STUDY, math.inf)
    leaf_variance, basin = plain.table["se"].to_numpy() ** 2, STUDY.weight * rule.abstains(STUDY)
    v = basin @ leaf_variance[plain.rule.groups(STUDY)] / basin.sum()
    w = v / (v + basin @ STUDY.variance[:, 0] / (m + 1) / basin.sum())
    omega, out = (2 - w) / w * leaf_variance[plain.rule.groups(held)], rule.abstains(held)
    assert table["estimate"]["variance"] == pytest.approx(
        held.weight[out] @ (held.variance[:, 0] / (m + 1) - omega)[out]
    )
    gain = (rule.predict(held) - held.effect[:, 0]) ** 2 - (plain.predict(held) - held.effect[:, 0]) ** 2
    assert table["estimate"]["accuracy"] == pytest.approx(held.weight[~out] @ gain[~out])
    centred = held.variance[out, 0] - np.average(held.variance[out, 0], weights=held.weight[out])
    assert table["paper_se"]["variance"] == pytest.approx(np.linalg.norm(held.weight[out] * centred) / (m + 1))


def test_it_finds_the_size_at_which_a_benchmark_is_beaten():
    """Variances average 0.061, so a follow-up leaves 0.020 at m = 2 and 0.015 at m = 3."""
    found = ig.breakeven(TREE, STUDY, [4, 1, 2, 3], benchmark=0.018)
    assert found.m_star == 3 and not found.caveat
    assert ig.breakeven(TREE, STUDY, [1, 2], benchmark=lambda m: np.zeros(400)).m_star == math.inf


def test_a_size_breaks_even_only_if_all_larger_ones_do():
    found = ig.breakeven(TREE, STUDY, [1, 2, 3], benchmark=lambda m: 0.0 if m == 2 else 1.0)
    assert found.m_star == 3 and found.table["upper"][0] < 0 < found.table["ordered_upper"][0]


def test_no_abstention_never_breaks_even():
    found = ig.breakeven(ig.Tree(1, max_abstain_share=0), STUDY, [1])
    assert found.m_star == found.m_star_accuracy == math.inf
    assert "power of the test" in found.summary() and "infinite" in found.summary()


@pytest.mark.parametrize("problem", [ig.Intervals(0), ig.GMeans(3), ig.SparseLinear(1, "site")])
def test_every_class(problem):
    solver = "exact" if isinstance(problem, ig.Intervals) else "heuristic"
    found = ig.breakeven(problem, ig.simulate("sites", 90, 2), [3], folds=2, solver=solver)
    assert np.isfinite(found.table[["estimate", "se", "upper"]]).all(axis=None) and found.m_star == 3
    assert ("stopped short" in found.summary()) == (found.fits["status"] != "optimal").any()


def test_the_bound_holds_its_rate_for_skewed_terms():
    """Thirty variance estimates with three degrees of freedom each, less their mean, among types that add nothing."""
    draws = np.pad(np.random.default_rng(0).chisquare(3, (6000, 30)) - 3, ((0, 0), (0, 170)))
    normal = draws.mean(axis=1) + 1.645 * draws.std(axis=1, ddof=1) / np.sqrt(200) < 0
    corrected = [upper_bound(terms, np.full(200, 1 / 200), 0.05) < 0 for terms in draws]
    assert np.mean(normal) > 0.08 and 0.03 < np.mean(corrected) < 0.07


def test_a_plan_lists_the_basin(tmp_path):
    evidence = ig.Evidence(
        STUDY.X, STUDY.effect, STUDY.variance, STUDY.size, STUDY.X["site"].str.replace("site", "=site")
    )
    result = ig.solve(TREE, evidence, ig.FollowUp(3))
    plan, basin = ig.follow_up_plan(result), result.rule.abstains(evidence)
    assert plan.types["type"].tolist() == np.flatnonzero(basin).tolist()
    assert (
        plan.more_units
        == 3 * evidence.size[basin].sum()
        == plan.sites["more_units"].sum()
        == plan.regions["more_units"].sum()
    )
    plan.save(tmp_path / "plan.csv")
    assert pd.read_csv(tmp_path / "plan.csv")["site"].str.startswith("'=site").all()
    with pytest.raises(ig.InputError, match="follow-up size"):
        ig.follow_up_plan(ig.solve(TREE, evidence, 0.1))


def test_the_largest_affordable_size_is_chosen():
    needed = [m * STUDY.size @ ig.solve(TREE, STUDY, ig.FollowUp(m)).rule.abstains(STUDY) for m in (1, 2, 3)]
    found = ig.within_budget(TREE, STUDY, 5 * needed[1], [1, 2, 3], unit_cost=5)
    assert found.m == 2 and found.plan.more_units == needed[1] and found.table["more_units"].tolist() == needed
    assert ig.within_budget(TREE, STUDY, 1, [1]).m is None


def test_a_follow_up_must_beat_shrinking_and_the_picture_says_the_same():
    held, everywhere = wild_quarter("table", 16, 1), ig.Tree(0, max_groups=0)
    first = wild_quarter("table", 16, 0)
    found = ig.breakeven(ig.Tree(0), first, [1e-6, 1], validation=held, jobs=1)
    table, variance = found.comparison, held.variance[:, 0]
    spread = np.mean((held.effect - first.effect.mean()) ** 2) - variance.mean()
    assert table["shrunk_error"].tolist() == pytest.approx([np.mean(spread * variance / (spread + variance))] * 2)
    assert table["follow_up_error"].tolist() == pytest.approx([variance.mean(), variance.mean() / 2], rel=1e-5)
    assert (table["upper"] < 0).all() and table["breaks_even"].tolist() == [False, True] and table["gain"][0] < 1e-5
    assert found.plot().get_title() == "A follow-up pays from m = 1 on"
    pyplot.close("all")
    parts, results = make_folds(first, 3, 0, "types", held), [ig.solve(everywhere, first)]
    plain = [ig.solve(ig.Tree(0), first, math.inf)]
    cheap, dear = (payoff(results, table["shrunk_low"][0] * own, plain, parts, 0.05) for own in (0.99, 1.01))
    assert cheap.pays and not dear.pays and "not shown to pay at this cost" in dear.sentence(None)
    assert not payoff(results, 0.5, plain, parts, 0.05, present=variance / 2).pays


def test_a_calm_outcome_is_shrunk_by_itself():
    """Beside one wild outcome, two calm ones are known for free, and a follow-up of all three is wasted."""
    rng = np.random.default_rng(0)
    evidence = ig.Evidence(range(300), rng.normal(size=(300, 3)) * [6, 1, 1], np.ones((300, 3)))
    table = ig.breakeven(ig.Tree(0), evidence, [1, 4], folds=2, jobs=1).comparison
    assert (table["upper"] < 0).all() and table["breaks_even"].tolist() == [False, True]


@pytest.mark.slow
def test_a_wild_quarter_is_found_at_any_size_but_pays_only_at_a_real_one():
    tiny, equal = (
        np.sum([verdicts(wild_quarter("table", 4, seed), m, seed) for seed in range(6)], axis=0) for m in (1e-6, 1)
    )
    assert tiny[0] >= 5 and tiny[1] == 0 and equal[1] >= 5


@pytest.mark.slow
def test_a_wild_quarter_is_not_lost_in_a_rule_that_abstains_everywhere():
    """In these studies that rule is as good as the split, but a follow-up of every type does not pay."""
    for seed in 0, 14, 42:
        evidence = wild_quarter("studies of 4 rows", 4, seed)
        found = ig.analyze(evidence, [ig.Tree(1, 8)], seed=seed, resamples=0, jobs=1)
        assert found.follow_up_pays and 0.15 < found.result.abstain_share < 0.5


@pytest.mark.exhaustive
def test_no_follow_up_pays_at_the_border_or_for_one_dominant_row():
    assert sum(verdicts(wild_quarter("table", 1, seed), 1, seed)[1] for seed in range(40)) <= 3
    studies = (dominated_table(seed, 60, 1, 1000) for seed in range(24))
    assert not any(ig.breakeven(ig.Tree(1), own, [7], jobs=1).follow_up_pays for own in studies)


@pytest.mark.slow
def test_plans_and_budgets_say_what_they_rest_on(tmp_path):
    noise, wild = trial_with("normal", 1, 1500), trial_with("wild", 1, 6000)
    result = ig.solve(TREE, noise, ig.FollowUp(7))
    plan = ig.follow_up_plan(result)
    assert plan.follow_up_pays is False and "No size of follow-up is shown to pay" in plan.summary()
    assert plan.rematched["group_size"].tolist() == [10] * 4 + [5, 20] and "accident" in plan.caveats[1]
    budget = ig.within_budget(ig.Tree(1, 8), wild, 1e4, [1], jobs=1)
    assert budget.follow_up_pays and budget.plan.follow_up_pays and budget.rematched["overlap"].median() > 0.8
    assert budget.summary().count("other seeds") == 1
    assert "No size of follow-up" in ig.within_budget(TREE, noise, 0, [7], jobs=1).summary()
    result.save(tmp_path / "rule.json")
    for own in (
        ig.follow_up_plan(ig.load(tmp_path / "rule.json"), wild),
        ig.follow_up_plan(result, check=False),
    ):
        assert own.follow_up_pays is None and own.rematched is None and "not measured" in own.caveats[1]


def test_other_matchings_are_counted_in_the_evidence_that_is_planned_for():
    """As when `analyze` fits its rule without a share of the evidence."""
    rng = np.random.default_rng(0)
    x, treated = rng.random(1200), rng.integers(2, size=1200)
    rows = {"x": x, "d": treated, "y": treated * (x > 0.75) * 6 * np.sin(80 * x) + rng.normal(size=1200)}
    whole = ig.Evidence.from_experiment(rows, "y", "d", ["x"])
    result = ig.solve(ig.Tree(1, {"x": [0.75]}), ig.split(whole)[0], ig.FollowUp(1), threads=1)
    plan = ig.follow_up_plan(result, whole, check=True)
    assert plan.more_units == pytest.approx(np.sum(x > 0.75), abs=20)
    assert plan.rematched["more_participants"].median() == plan.more_units
