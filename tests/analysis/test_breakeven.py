"""Break-even analysis, budgets and follow-up plans."""

import math

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.analysis.inference import upper_bound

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
