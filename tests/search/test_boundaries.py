"""The boundary search against enumeration: its optimum, and every bound on the way."""

import dataclasses
import itertools
import math
import time

import numpy as np
import pandas as pd
import pytest
from brute_force import (
    best_cells,
    best_linear,
    best_statuses,
    groups_of,
    nearest_on_a_line,
    separable,
    sides,
    standardised,
)
from instances import MIP_SOLVERS, assert_proves, random_cost, random_evidence, seeds, with_indicators
from scipy.optimize import linprog

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans import evaluator as cells_search
from ignorance_opt.linear import evaluator as region_search
from ignorance_opt.linear import shortlist, tractability
from ignorance_opt.linear.batch_bound import batch_bound
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.search.boundaries import sweep
from ignorance_opt.search.boundaries.geometry import leading_rows, make_geometry, spanned
from ignorance_opt.search.boundaries.simplex import INFEASIBLE, OPTIMAL, make_simplex, minimise
from ignorance_opt.search.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def awkward(seed, types, columns):
    """In turn: plain points; a grid, with ties and duplicates; a binary column; points on one line; a missing value."""
    base = random_evidence(seed, types, columns, 1 + seed % 2, values=3 if seed % 5 == 1 else None, sites=5)
    frame, last = base.X.copy(), f"x{columns - 1}"
    if seed % 5 == 2:
        frame[last] = np.where(frame[last] > 0.5, "yes", "no")
    if seed % 5 == 3:
        frame[last] = 1 - 2 * frame["x0"]
    if seed % 5 == 4 and columns > 1:
        frame[last] = np.where(frame[last] > 0.6, np.nan, 1.0)
    evidence = ig.Evidence(frame, base.effect, base.variance, base.size * (np.arange(types) != seed % 23), base.site)
    return evidence, with_indicators(evidence)


def searched(problem, evidence, cost, monkeypatch, few=None, threads=1):
    """From the constant rule. With `few`, boxes are split until only that many more types are open than parameters."""
    if few is not None:
        for search in (cells_search, region_search):
            monkeypatch.setattr(search, "few_points", lambda parameters, _: parameters + few)
        monkeypatch.setattr(sweep, "_BUDGET", 3000)
    instance = Instance(problem, evidence, cost)
    monitor, bounds = Monitor(instance, time.monotonic() + 8, threads), []
    monitor.gap = 1e-8
    monitor.prove = lambda bound: (bounds.append(instance.to_objective(bound)), Monitor.prove(monitor, bound))
    outcome = instance.model_class.search_part.exact(instance, monitor)
    assert monitor.closed, outcome
    return instance.objective(monitor.rule), bounds


def assert_exact(found, optimum):
    objective, bounds = found
    assert objective == pytest.approx(optimum, abs=1e-7) and max(bounds, default=-math.inf) <= optimum + 1e-9


@pytest.mark.parametrize("seed", seeds(30, quick=15))
def test_cells(seed, monkeypatch):
    cells, columns, geometry = [(2, 3, "voronoi"), (3, 2, "power"), (3, 1, "voronoi")][seed % 3]
    evidence, plain = awkward(seed, 8 if cells == 3 else 10, columns)
    problem = ig.GMeans(cells, 1 + seed // 3 % 3, geometry, max_abstain_share=0.3 if seed % 4 == 1 else None)
    cost, costs = random_cost(seed, evidence)
    optimum = best_cells(problem, plain, costs, nearest_on_a_line if columns == 1 else separable)
    assert_exact(searched(problem, evidence, cost, monkeypatch), optimum)
    assert_exact(searched(problem, evidence, cost, monkeypatch, few=seed % 2, threads=2), optimum)


@pytest.mark.parametrize("seed", range(3))
def test_four_cells_of_which_some_stay_empty(seed, monkeypatch):
    evidence, plain = awkward(seed, 7, 2)
    problem = ig.GMeans(4, 1 + seed, "power")
    assert_exact(searched(problem, evidence, 0.3, monkeypatch), best_cells(problem, plain, np.full(7, 0.3)))


@pytest.mark.parametrize("seed", range(30))
def test_linear_rules(seed, monkeypatch):
    by_site = seed % 3 == 0
    evidence, plain = awkward(seed, 20 if by_site else 8, 3)
    problem = ig.SparseLinear(
        [1, 2, None, 0][seed // 2 % 4],
        "site" if by_site else "halfspace",
        None if by_site or seed % 2 else ["x0", "x2"],
        min_size=2 + seed % 3,
        radius=0.15 if seed % 7 == 1 else 5.0,
        ridge=0.1 * (seed % 4 == 1),
        max_abstain_share=0.4 if seed % 4 == 0 else None,
    )
    cost, costs = random_cost(seed, evidence)
    optimum = best_linear(problem, plain, costs)
    assert_exact(searched(problem, evidence, cost, monkeypatch), optimum)
    assert_exact(searched(problem, evidence, cost, monkeypatch, few=seed % 2, threads=2), optimum)
    monkeypatch.setattr(tractability, "_MOST_SUPPORTS", 0)
    assert_exact(searched(problem, evidence, cost, monkeypatch, few=0), optimum)
    with monkeypatch.context() as many_terms:
        many_terms.setattr(tractability, "_FEW_SUPPORTS", 0)
        many_terms.setattr(tractability, "_FEW_POINTS", 0)
        many_terms.setattr(shortlist, "_MOST_SUPPORTS", 2)
        assert_exact(searched(problem, evidence, cost, monkeypatch), optimum)
    monitor = Monitor(instance := Instance(problem, evidence, cost))
    batch_bound(Regression(instance), monitor, 1e7)
    assert instance.to_objective(monitor.bound) <= optimum + 1e-9


def test_no_work_goes_into_batches_that_can_fit_anything(monkeypatch):
    sweeps = []
    monkeypatch.setattr(sweep.Sweep, "run", lambda *_: sweeps.append(1) or False)
    for columns, tried in ((60, False), (8, True)):
        instance = Instance(ig.SparseLinear(5), ig.simulate("halfspace", 300, columns), 0.15)
        batch_bound(Regression(instance), Monitor(instance), 1e5)
        assert bool(sweeps) == tried


@pytest.mark.parametrize("seed", range(6))
def test_two_cells_among_many_types_against_every_line(seed, monkeypatch):
    """Large enough for the bounds on open points, and on a column of integers for pivots, to decide."""
    base = random_evidence(seed, 45, 2, 1 + seed % 2)
    evidence = ig.Evidence(
        base.X.assign(x1=(base.X["x1"] * 3).round()) if seed % 3 else base.X, base.effect, base.variance
    )
    problem, (cost, costs) = ig.GMeans(2, max_abstain_share=0.2 if seed == 1 else None), random_cost(seed, evidence)
    points, sides = standardised(evidence.X), set()
    for a, b in itertools.combinations(points, 2):
        for tilt in (-1e-5, 1e-5):
            angle = math.atan2(*(a - b)) + tilt
            height = points @ [-math.cos(angle), math.sin(angle)]
            sides |= {(height > cut).tobytes() for cut in height[(points == a).all(axis=1) | (points == b).all(axis=1)]}
    labels = (np.frombuffer(side, dtype=bool) for side in sides)
    optimum = min(best_statuses(problem, evidence, costs, groups_of(row)) for row in labels)
    assert_exact(searched(problem, evidence, cost, monkeypatch), optimum)


@pytest.mark.parametrize("seed", range(4))
def test_three_voronoi_cells_by_boxes_and_by_assignment_agree(seed, monkeypatch):
    evidence, problem = awkward(seed, 24, 2)[0], ig.GMeans(3, 2)
    optimum, _ = searched(problem, evidence, 0.2, monkeypatch)
    assert_exact(searched(problem, evidence, 0.2, monkeypatch, few=4), optimum)
    assert (
        searched(dataclasses.replace(problem, geometry="power"), evidence, 0.2, monkeypatch, few=4)[0] <= optimum + 1e-9
    )


def test_a_partition_that_only_power_cells_make_is_ruled_out():
    """The wide middle cell would need centroids far outside the data."""
    evidence = ig.Evidence(pd.DataFrame({"x": [0, 0.1, 0.2, 5, 9.8, 9.9, 10]}), [5, 5, 0, 0, 0, 5, 5], [0.0] * 7)
    power, voronoi = (ig.solve(ig.GMeans(3, 1, name), evidence, math.inf, "exact") for name in ("power", "voronoi"))
    assert power.objective == pytest.approx(0)
    assert_proves(voronoi, best_cells(voronoi.problem, evidence, np.full(7, math.inf), nearest_on_a_line))
    assert voronoi.objective > 1


@pytest.mark.parametrize("seed", range(40))
def test_the_simplex_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    lp = make_simplex(-np.ones(5), np.ones(5), 12)
    lp.rows[:], lp.limits[:], lp.cost[:] = rng.integers(-2, 3, (12, 5)), rng.normal(-0.7, 1, 12), rng.normal(size=5)
    reference = linprog(lp.cost, -lp.rows, -lp.limits, bounds=(-1, 1))
    assert minimise(lp, 12) == (OPTIMAL if reference.status == 0 else INFEASIBLE)
    assert reference.status or lp.cost @ lp.x == pytest.approx(reference.fun, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("shape", ["cells", "halfspace"])
def test_every_solver_finishes_the_reduced_model_at_real_size(shape, solver):
    problem = ig.GMeans(3, geometry="power" if solver == "highs" else "voronoi")
    problem, columns = (problem, 2) if shape == "cells" else (ig.SparseLinear(2, abstain_on=[0, 1, 2]), 8)
    evidence = ig.simulate(shape, 400, columns, terms=2)
    result = ig.solve(problem, evidence, 0.15, solver)
    assert_proves(result, ig.solve(problem, evidence, 0.15, "exact", warm_start=None, gap=1e-8).objective)
    assert result.stats.variables < 200 and result.start.accepted and not result.message


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_search_cut_short_brackets_the_true_optimum(rounds):
    evidence, problem = random_evidence(3, 60), ig.GMeans(2)
    optimum = min(best_statuses(problem, evidence, np.full(60, 0.15), groups_of(side)) for side in sides(evidence.X))
    instance, bounds = Instance(problem, evidence, 0.15), []
    monitor = Monitor(instance)

    def prove(bound):
        Monitor.prove(monitor, bound)
        bounds.append(bound)
        if len(bounds) == rounds:
            raise TimeoutError

    monitor.prove = prove
    with pytest.raises(TimeoutError):
        instance.model_class.search_part.exact(instance, monitor)
    assert not monitor.closed and monitor.bound > 0
    assert instance.to_objective(monitor.bound) <= optimum <= instance.objective(monitor.rule) + 1e-12


def test_a_search_cut_short_says_what_would_help():
    result = ig.solve(ig.GMeans(4), ig.simulate("cells", 400, 3), 0.15, "exact", time_limit=2)
    assert result.status == "time_limit" and "columns" in result.message and 0 < result.gap < 1


def test_beyond_tractable_sizes_the_bound_is_still_real():
    evidence = ig.simulate("halfspace", 300, 12, terms=1)
    result = ig.solve(ig.SparseLinear(1), evidence, 0.15, "heuristic")
    assert 0 < result.gap < 0.8


@pytest.mark.parametrize("seed", range(30))
def test_dropping_a_nearly_dependent_column_loses_no_rule(seed):
    """The lead is the very most that the true points allow, so any that the rounding gave must be allowed for."""
    rng, high = np.random.default_rng(seed), np.ones((2, 2))
    line, labels = np.sort(rng.normal(size=8)), np.repeat([0, 1], 4)
    points = np.column_stack([line, line + 0.02 * (line[4] - line[3]) * rng.normal(size=8)])
    lp, count = leading_rows(make_geometry(points, -high, high, 1e-9, False, 8), labels, np.arange(8))
    assert minimise(lp, count) == OPTIMAL
    narrow = spanned(make_geometry(points, -high, high, 0.9999 * lp.x[-1], False, 8))
    assert narrow.x.shape[1] == 2 and minimise(*leading_rows(narrow, labels, np.arange(8))) == OPTIMAL


@pytest.mark.slow
@pytest.mark.parametrize("problem", [ig.GMeans(3), ig.SparseLinear(1)], ids=["cells", "halfspace"])
def test_a_total_in_single_precision_keeps_the_proof(problem):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 120)).round(2)
    effect, x = 1.0 * (a + b > 0.5) + (a < -0.5) + 0.3 * rng.normal(size=120), np.column_stack([a, b, a + b])
    double, single = (ig.solve(problem, ig.Evidence(x.astype(kind), effect, [0.09] * 120), 0.15) for kind in "df")
    assert_proves(single, double.objective)
    assert single.stats.nodes < 3 * double.stats.nodes


@pytest.mark.slow
def test_auto_hands_a_solver_what_the_search_cannot_decide():
    x, effect = [13, 16, 10, 28, 11, 19, 11, 13, 29, 5, 18], [4, 6, 3, 6, 6, 4, 1, 6, 0, 8, 8]
    problem, evidence = ig.GMeans(4, min_size=1), ig.Evidence(pd.DataFrame({"x": x}), effect, [0.1] * 11)
    alone, result = (ig.solve(problem, evidence, math.inf, solver) for solver in ("exact", "auto"))
    assert alone.status == "feasible" and "neither" in alone.message
    points, cuts = standardised(evidence.X), np.unique(x)[:-1]
    runs = (np.searchsorted(chosen, x) for count in range(4) for chosen in itertools.combinations(cuts, count))
    allowed = (groups_of(labels) for labels in runs if nearest_on_a_line(points, labels))
    assert_proves(result, min(best_statuses(problem, evidence, np.full(11, math.inf), cells) for cells in allowed))
    assert result.stats.proved_by == "scip" and result.trace["bound"].is_monotonic_increasing
