import math

import numpy as np
import pandas as pd
import pytest
from brute_force import best_cells, best_statuses, groups_of, nearest_on_a_line, standardised
from instances import MIP_SOLVERS, assert_brackets, assert_proves, random_cost, random_evidence, seeds
from scipy.optimize import approx_fprime

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.smooth import SmoothCells

QUADRATIC = [solver for solver in MIP_SOLVERS if solver.values != ("highs",)]


def random_case(seed, cells, geometry, types=8, columns=2):
    evidence = random_evidence(seed, types, columns, 1 + seed % 2, values=4 if seed % 3 == 0 else None)
    problem = ig.GMeans(cells, 1 + seed % 3, geometry, max_abstain_share=0.3 if seed % 4 == 1 else None)
    return problem, evidence, *random_cost(seed, evidence)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("seed", seeds(4, quick=2))
def test_power_cells(seed, solver):
    problem, evidence, cost, costs = random_case(seed, 3, "power", types=7)
    optimum = best_cells(problem, evidence, costs)
    assert_proves(ig.solve(problem, evidence, cost, solver, warm_start=None), optimum)
    assert_proves(ig.build(problem, evidence, cost).solve(solver, warm_start="greedy"), optimum)


@pytest.mark.parametrize("solver", QUADRATIC)
@pytest.mark.parametrize("formulation", ["convex", "paper"])
@pytest.mark.parametrize("seed", seeds(3, quick=1))
def test_two_voronoi_cells(seed, formulation, solver):
    problem, evidence, cost, costs = random_case(seed, 2, "voronoi", 5 if formulation == "paper" else 8, 2 + seed % 2)
    result = ig.solve(problem, evidence, cost, solver, formulation, ["auto", "exact", "smooth"][seed])
    assert_proves(result, best_cells(problem, evidence, costs))
    assert result.start.accepted


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_three_voronoi_cells_on_a_line(seed):
    problem, evidence, cost, costs = random_case(seed, 3, "voronoi", columns=1)
    assert_proves(
        ig.solve(problem, evidence, cost, warm_start=None), best_cells(problem, evidence, costs, nearest_on_a_line)
    )


@pytest.mark.parametrize("seed", range(4))
def test_three_voronoi_cells_in_the_plane(seed):
    """The reduced and the full model agree, between the best power cells and the best of many random centroids."""
    problem, evidence, cost, costs = random_case(seed, 3, "voronoi", types=7)
    result, points = ig.solve(problem, evidence, cost, "scip", warm_start=None), standardised(evidence.X)
    assert_proves(ig.build(problem, evidence, cost).solve("scip"), result.objective, gap=2e-4)
    centroids = np.random.default_rng(0).uniform(points.min(axis=0), points.max(axis=0), (3000, 3, 1, 2))
    drawn = np.unique(((centroids - points) ** 2).sum(axis=3).argmin(axis=1), axis=0)
    sampled = min(best_statuses(problem, evidence, costs, groups_of(labels)) for labels in drawn)
    assert best_cells(problem, evidence, costs) - 1e-9 <= result.objective <= sampled + 1e-4 * (sampled + result.noise)
    assert_brackets(ig.solve(problem, evidence, cost, "heuristic"), result.objective)


@pytest.mark.parametrize("formulation", ["paper", "convex"])
def test_no_margin_cannot_pass_off_the_false_optimum(formulation):
    """Coinciding centroids would let the solver part the alternating effects, which no two cells can."""
    evidence = ig.Evidence(pd.DataFrame({"x": np.arange(6.0)}), [0.0, 1.0] * 3, [0.01] * 6)
    result = ig.solve(ig.GMeans(2, 1, margin=0), evidence, math.inf, "scip", formulation)
    optimum = best_cells(ig.GMeans(2, 1), evidence, np.full(6, math.inf))
    assert result.status == "feasible" and "does not confirm" in result.message
    assert result.bound < optimum - 0.1 and result.objective >= optimum - 1e-12


def test_gradient_matches_finite_differences():
    smooth = SmoothCells(Instance(ig.GMeans(4), random_evidence(0, 40, 3, 2), 0.4))
    centres = np.random.default_rng(0).normal(size=(4, 3))
    numeric = approx_fprime(
        centres.ravel(), lambda flat: smooth.value_and_gradient(flat.reshape(4, 3), 0.7, 0.05)[0], 1e-7
    )
    assert np.abs(numeric).max() > 1e-3
    assert smooth.value_and_gradient(centres, 0.7, 0.05)[1].ravel() == pytest.approx(numeric, abs=1e-5)


def test_centroids_are_in_the_users_units_and_decide_new_points():
    base = random_evidence(1, 60)
    frame = base.X * [1000, 1] + [5000, 0]
    result = ig.solve(ig.GMeans(3), ig.Evidence(frame, base.effect, base.variance), 0.3, "heuristic")
    centroids, new = result.rule.centroids, frame.sample(frac=1, random_state=0) + np.array([7, 0.01])
    assert centroids["x0"].between(5000, 6000).all() and math.isfinite(result.gap)
    steps = (new.to_numpy()[:, None] - centroids.to_numpy()) / frame.std(ddof=0).to_numpy()
    assert (result.rule.groups(new) == result.rule.region_groups[(steps**2).sum(axis=2).argmin(axis=1)]).all()


@pytest.mark.parametrize(
    ("frame", "cells"),
    [({"x": [0, 1, 2, 3]}, 9), ({"x": [0, 0, 1, 1], "same": 5}, 3), ({"kind": list("aabb")}, 3), ({"x": [2] * 4}, 3)],
)
def test_degenerate_data_gives_a_sensible_rule(frame, cells):
    result = ig.solve(ig.GMeans(cells, 1), ig.Evidence(pd.DataFrame(frame), [0, 0, 1, 1], [0.1] * 4), math.inf, "scip")
    expected = [0.5] * 4 if frame.get("x") == [2] * 4 else [0, 0, 1, 1]
    assert result.status == "optimal" and result.predict(pd.DataFrame(frame)) == pytest.approx(expected)


def test_highs_refuses_voronoi_and_names_the_ways_out():
    with pytest.raises(ig.InputError, match=r'"scip".*geometry="power"'):
        ig.solve(ig.GMeans(3), random_evidence(0, 12), solver="highs")
