"""Every route to a tree against enumeration."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from brute_force import best_tree
from instances import MIP_SOLVERS, assert_brackets, assert_proves, random_cost, random_evidence, seeds

import ignorance_opt as ig


def random_case(seed, depth, types, limits=False):
    rng = np.random.default_rng([seed, 1])
    evidence = random_evidence(seed, types, 2, 1 + seed % 3, values=int(rng.integers(3, 6)), category=seed % 2)
    settings = {
        "min_size": int(rng.integers(1, 5)),
        "min_abstain_size": int(rng.choice([1, 1, 3])),
        "penalty": float(rng.choice([0, 1, 3])),
        "max_groups": rng.choice([None, None, 1, 2, 3]),
    }
    if limits:
        chosen = 1 + seed % 7
        settings["max_abstain_share"] = float(rng.choice([0.0, 0.15, 0.3])) if chosen & 1 else None
        settings["max_site_abstain_share"] = 0.35 if chosen & 2 else None
        settings["max_covariates"] = 1 + seed % 2 if chosen & 4 else None
    problem, (cost, costs) = ig.Tree(depth, "all", **settings), random_cost(seed, evidence)
    return problem, evidence, cost, best_tree(problem, evidence, costs)


@pytest.mark.parametrize("seed", range(40))
def test_exact_search(seed):
    *case, optimum = random_case(seed, seed % 5, 26)
    assert_proves(ig.solve(*case, solver="exact", threads=1 + seed % 2), optimum, gap=1e-9)
    assert_brackets(ig.solve(*case, solver="heuristic"), optimum)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("seed", range(14))
def test_flow(seed, solver):
    *case, optimum = random_case(seed, 2 + (seed % 3 == 0), 13, limits=seed >= 3)
    result = ig.solve(*case, solver=solver, warm_start=["auto", None, "greedy", "exact", "pruned"][seed % 5])
    assert_proves(result, optimum)
    assert (result.stats.solver, result.stats.formulation) == (solver, "flow") and result.stats.rounds >= 1


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("formulation", ["flow-full", "compact"])
@pytest.mark.parametrize("seed", seeds(7, quick=3))
def test_unreduced_formulations(seed, formulation, solver):
    depth = 1 + seed % 2 if formulation == "compact" else 2
    *case, optimum = random_case(seed, depth, 6 if depth == 2 and formulation == "compact" else 10, limits=seed > 0)
    result = ig.solve(*case, solver=solver, formulation=formulation, warm_start="greedy" if seed % 3 else None)
    assert_proves(result, optimum)
    assert result.start.accepted == bool(seed % 3)


@pytest.mark.parametrize("solver", ["exact", "highs", "scip"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-4, 0), (1e4, 0), (1, 1e6)])
def test_units_and_row_order_do_not_matter(solver, scale, shift):
    evidence, problem = random_evidence(3, 90, 3, 2, category=True), ig.Tree(3, thresholds=5)
    order = np.random.default_rng(0).permutation(len(evidence))
    other = ig.Evidence(
        evidence.X.iloc[order],
        evidence.effect[order] * scale + shift,
        evidence.variance[order] * scale**2,
        evidence.size[order],
    )
    first, second = ig.solve(problem, evidence, 0.3, solver), ig.solve(problem, other, 0.3 * scale**2, solver)
    assert second.status == "optimal" and 0 < first.abstain_share < 1
    assert second.rule.root == first.rule.root
    assert second.objective == pytest.approx(first.objective * scale**2, rel=1e-7)


def test_types_without_weight_and_without_noise():
    base = random_evidence(5, 16, values=4)
    evidence = ig.Evidence(base.X, base.effect, 0 * base.variance, np.arange(16) % 3, base.site)
    problem = ig.Tree(2, "all", min_size=2)
    for solver in ("exact", "highs"):
        assert_proves(ig.solve(problem, evidence, 0.1, solver), best_tree(problem, evidence, np.full(16, 0.1)))


def test_a_perfect_fit_has_no_gap():
    x = np.arange(20.0)
    result = ig.solve(ig.Tree(1, "all", penalty=0), ig.Evidence(x, 1.0 * (x > 7), np.zeros(20)), 1.0, "highs")
    assert (result.status, result.objective, result.gap) == ("optimal", 0.0, 0.0)


def test_given_thresholds_are_the_only_cuts():
    result = ig.solve(ig.Tree(2, {"x0": [0.25, 0.5]}, min_size=2), random_evidence(1, 60), math.inf)
    assert {(step.feature, step.value) for path in result.rule.paths() for step, _ in path} <= {(0, 0.25), (0, 0.5)}
    assert result.rule.depth >= 1 and "none for x1" in result.scope


def test_the_rule_gives_the_reported_figures():
    evidence = random_evidence(2, 80, outcomes=2, category=True)
    result = ig.solve(ig.Tree(3, 6), evidence, 0.3)
    prediction, groups = result.rule.predict(evidence.X), result.rule.groups(evidence.X)
    losses = np.where(groups < 0, 0.3, ((prediction - evidence.effect) ** 2 - evidence.variance).mean(axis=1))
    assert result.loss == pytest.approx(evidence.weight @ losses) == pytest.approx(result.rule.loss(evidence, 0.3))
    assert 0 < result.abstain_share == pytest.approx(evidence.weight[groups < 0].sum())
    for _, row in result.table[result.table["group"] >= 0].iterrows():
        inside = groups == row["group"]
        p = evidence.weight[inside]
        assert row["types"] == inside.sum()
        assert row["effect effect1"] == pytest.approx(p @ evidence.effect[inside, 1] / p.sum())
        assert row["se effect1"] == pytest.approx(math.sqrt(p**2 @ evidence.variance[inside, 1]) / p.sum())
        assert f"group {row['group']} [{inside.sum()} types" in result.summary()


@pytest.mark.parametrize("seed", range(4))
def test_each_printed_condition_picks_out_its_leaf(seed):
    evidence = random_evidence(seed, 120, 1, category=True)
    rule = ig.solve(ig.Tree(4, 8, 2), evidence, 0.3).rule
    for leaf, condition in enumerate(rule.conditions()):
        query = re.sub(r"(!?)= ([abc])", lambda found: f"{found[1] or '='}= '{found[2]}'", condition)
        assert (evidence.X.eval(query) == (rule.locate(evidence.matrix) == leaf)).all()


def test_an_unseen_category_goes_with_the_rest():
    frame = pd.DataFrame({"kind": ["a", "b", "c"] * 6})
    rule = ig.solve(ig.Tree(1), ig.Evidence(frame, [0, 5, 0] * 6, [0.1] * 18), math.inf).rule
    with pytest.warns(ig.DataWarning, match="unseen category in 2 rows"):
        assert rule.predict(pd.DataFrame({"other": 1, " KIND": ["B ", "new", None]})).tolist() == [5, 0, 0]


def test_contradictory_limits_are_named():
    result = ig.solve(ig.Tree(2, max_groups=0, max_abstain_share=0.5), random_evidence(0, 20))
    assert result.status == "infeasible" and "max_groups=0" in result.message and "max_abstain_share" in result.message


def test_exact_refuses_too_many_sets_of_covariates_and_auto_takes_the_milp():
    problem, evidence = ig.Tree(2, 1, max_covariates=2), random_evidence(0, 12, columns=64)
    with pytest.raises(ig.InputError, match="max_covariates"):
        ig.solve(problem, evidence, solver="exact")
    assert ig.solve(problem, evidence).stats.solver == "highs"


def test_pruning_reports_an_error_that_covers_the_truth():
    evidence, problem = random_evidence(4, 80), ig.Tree(3, 6, min_size=3, max_groups=2)
    pruned, best = ig.solve(problem, evidence, 0.3, "heuristic", warm_start="pruned"), ig.solve(problem, evidence, 0.3)
    assert pruned.stats.pruning_error > 0
    assert -1e-12 <= pruned.objective - best.objective <= pruned.stats.pruning_error + 1e-12


@pytest.mark.parametrize("formulation", ["flow-full", "compact"])
def test_oversize_models_are_refused(formulation):
    with pytest.raises(ig.InputError, match="Lower depth or thresholds"):
        ig.solve(ig.Tree(8, 64), ig.simulate(), solver="highs", formulation=formulation)
