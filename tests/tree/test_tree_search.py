"""No bound, cache or thread changes an optimum, and a search cut short keeps a valid bound."""

import numpy as np
import pytest
from brute_force import best_tree
from instances import assert_brackets, assert_proves, random_cost, random_evidence

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.search.geometry_free import geometry_free_bound
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.search import fine, optimum, reduction
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.tree.search.optimum import exact_plan
from ignorance_opt.tree.search.sums import NEVER, Sums
from ignorance_opt.tree.search.workspace import make_workspace


def searched(instance, threads=1, **switches):
    monitor, bounds = Monitor(instance, threads=threads), []
    monitor.prove = bounds.append
    grid = Grid(instance)
    return instance.score(grid.rule(exact_plan(Sums(grid), monitor, **switches))), bounds


@pytest.mark.parametrize("seed", range(24))
def test_speed_ups_keep_the_optimum(seed):
    rng = np.random.default_rng(seed)
    evidence = random_evidence(seed, 90, 2, 1 + seed % 2, category=seed % 3 == 0)
    depth, thresholds = (3, "all") if seed % 2 else (4, 8)
    sizes = rng.choice([1, 4, 12], 2).tolist()
    problem = ig.Tree(depth, thresholds, *sizes, float(rng.choice([0, 1, 5])), rng.choice([None, 2, 4]))
    instance = Instance(problem, evidence, random_cost(seed // 2, evidence)[0])
    plain, _ = searched(instance, skipping=False, cache_bytes=0)
    for score, bounds in (searched(instance), searched(instance, threads=2, cache_bytes=4096)):
        assert score == pytest.approx(plain, rel=1e-9)
        assert max(bounds) == pytest.approx(plain, rel=1e-7) and max(bounds) <= plain * (1 + 1e-12)
    assert geometry_free_bound(instance) <= plain * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(48))
def test_bisection_keeps_the_optimum(seed, monkeypatch):
    """With ties, categories, weights of zero and a huge effect; the smallest also against enumeration."""
    rng, (depth, types) = np.random.default_rng(seed), [(2, 150), (3, 70), (4, 30), (3, 12)][seed % 4]
    base = random_evidence(seed, types, 2, 1 + seed % 3, values=[None, 20][seed % 5 == 0], category=seed % 3 == 0)
    effect, weight = base.effect.copy(), base.size * (rng.random(types) > 0.1 * (seed % 7 == 0))
    effect[0] += 1e7 * (seed % 11 == 0)
    evidence = ig.Evidence(base.X, effect, base.variance, weight, base.site)
    problem = ig.Tree(depth, "all", *rng.choice([1, 2, 5], 2).tolist(), float(rng.choice([0, 1, 5])))
    cost, costs = random_cost(seed // 4, evidence)
    instance = Instance(problem, evidence, cost)
    plain, _ = searched(instance, skipping=False)
    monkeypatch.setattr(optimum, "is_fine", lambda grid: True)
    monkeypatch.setattr(fine, "_COARSE_SPLITS", {depth: 4})
    if seed % 6 == 1:
        monkeypatch.setattr(fine, "_TABLE_BYTES", 0)
    score, bounds = searched(instance, threads=1 + seed % 2)
    assert score == pytest.approx(plain, rel=1e-8, abs=1e-9) and max(bounds) <= plain * (1 + 1e-12)
    assert max(bounds) == pytest.approx(plain, rel=1e-7, abs=1e-9)
    if types == 12 and weight.all() and seed % 11:
        assert instance.to_objective(score) == pytest.approx(best_tree(problem, evidence, costs))


@pytest.mark.parametrize("seed", range(12))
def test_relaxed_scores_rise_with_the_set_and_stay_under_true_ones(seed):
    """Effects nearly agree and variances differ widely, so a precise type lowers the true score of a leaf it joins."""
    rng, depth = np.random.default_rng(seed), 1 + seed % 3
    effect, variance = rng.normal(0, [0.01, 1][seed % 2], 30), rng.lognormal(0, 1, 30)
    evidence = ig.Evidence(rng.random((30, 2)), effect, variance, rng.integers(1, 9, 30))
    grid = Grid(Instance(ig.Tree(4, "all", min_size=1 + seed % 4), evidence, 50.0))
    workspace = make_workspace(Sums(grid), np.zeros(1, np.int64))
    search = fine.FineSearch(grid, workspace, [0.01, 10.0][seed < 8], True, None, None)
    relaxed, true = (
        np.array([search._side(search.order, split, 0, depth, NEVER, exact)[0] for split in range(29)])
        for exact in (False, True)
    )
    assert (np.diff(relaxed) >= -1e-12).all() and (relaxed <= true + 1e-12).all() and relaxed[-1] > 0


def test_one_huge_effect_does_not_swamp_the_rest():
    base, problem = random_evidence(1, 20, values=5), ig.Tree(3, "all", min_size=2)
    evidence = ig.Evidence(
        base.X, base.effect + 1e9 * (np.arange(20) == 3)[:, None], base.variance, base.size, base.site
    )
    assert_proves(ig.solve(problem, evidence, 0.2), best_tree(problem, evidence, np.full(20, 0.2)), gap=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_every_reduced_graph_has_a_true_omitted_bound(seed, monkeypatch):
    """Tiny first graphs force widening. If the trees left out are said to be worse, the graph must hold the optimum."""
    monkeypatch.setattr(reduction, "FIRST_SIZE", 12)
    evidence = random_evidence(seed, 14, values=4, category=True)
    problem = ig.Tree(3, "all", 2, max_groups=3, max_abstain_share=0.2, max_covariates=2 if seed % 2 else None)
    instance = Instance(problem, evidence, 0.05)
    optimum = (best_tree(problem, evidence, np.full(14, 0.05)) + instance.noise) / instance.unit
    monitor = Monitor(instance)
    for graph, omitted_bound in reduction.restricted_graphs(Grid(instance), monitor):
        assert monitor.bound <= optimum * (1 + 1e-9)
        if omitted_bound > optimum * (1 + 1e-9):
            assert best_in_graph(graph, problem) == pytest.approx(optimum)
            return
    pytest.fail("No graph reached the optimum.")


def best_in_graph(graph, problem):
    def trees(state):
        item = graph.states[state]
        found = [(item.predict, 1, 0.0, set())] * (state in graph.predicts)
        found += [(item.abstain, 0, item.shares[0], set())] * (state in graph.abstains)
        for (parent, split), (left, right) in graph.splits.items():
            if parent == state:
                used, others = {graph.grid.covariate[split]}, trees(right)
                found += [(*np.add(a[:3], b[:3]), a[3] | b[3] | used) for a in trees(left) for b in others]
        limits = problem.max_groups, problem.max_abstain_share + 1e-9, problem.max_covariates or 9
        return [tree for tree in found if tree[1] <= limits[0] and tree[2] <= limits[1] and len(tree[3]) <= limits[2]]

    return min(tree[0] for tree in trees(0))


def test_a_search_cut_short_brackets_a_deeper_optimum():
    evidence = ig.simulate(types=400)
    result = ig.solve(ig.Tree(7, "all"), evidence, 0.15, time_limit=1.0)
    assert result.status == "time_limit" and result.bound > -result.noise
    assert_brackets(result, min(result.objective, ig.solve(ig.Tree(2, "all"), evidence, 0.15).objective))


@pytest.mark.parametrize(
    ("depth", "thresholds", "types", "bisects"),
    [(4, "all", 100, True), (4, "all", 102, True), (4, "all", 50, True), (4, 16, 800, False), (3, 160, 800, True)],
)
def test_the_search_is_chosen_by_its_predicted_work(depth, thresholds, types, bisects):
    """Each of these was measured to be at least twice as fast as the other search."""
    grid = Grid(Instance(ig.Tree(depth, thresholds), random_evidence(0, types, 4), 0.5))
    assert fine.is_fine(grid) == bisects
