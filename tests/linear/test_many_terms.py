"""Abstention with too many supports to enumerate: the search over sites, the shortlist, and two formulations."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from brute_force import abstaining, best_linear, regression, sides, standardised, within_share
from instances import MIP_SOLVERS, assert_proves, random_cost, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.routes import choose_route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.formulations.linear import batches
from ignorance_opt.linear import shortlist, tractability
from ignorance_opt.search.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def site_case(seed):
    """Nine sites make two batches."""
    base = random_evidence(seed, 36, 3, 1 + seed % 2, 4 if seed % 3 == 1 else None, sites=9)
    effect = base.effect + (seed % 5 == 3) * 1e4 * (np.arange(36) == 1)[:, None]
    evidence = ig.Evidence(base.X, effect, base.variance, base.size * (np.arange(36) != seed), base.site)
    radius, share = 0.15 if seed % 3 == 2 else 50.0, 0.25 if seed % 4 == 1 else None
    problem = ig.SparseLinear(1 + seed // 2 % 2, "site", None, 1 + seed % 7, radius, 0.1 * (seed % 3 == 0), share)
    return problem, evidence, *random_cost(seed, evidence)


def assert_searched(problem, evidence, cost, optimum):
    """With no start, the search finds the optimum, and the highest bound that it claims is just under it."""
    instance = Instance(problem, evidence, cost)
    monitor = Monitor(instance, gap=1e-7)
    instance.model_class.search_part.exact(instance, monitor)
    assert instance.objective(monitor.rule) == pytest.approx(optimum, rel=1e-9, abs=1e-7)
    assert -1e-5 <= (instance.to_objective(monitor.bound) - optimum) / max(1, abs(optimum)) <= 1e-9


@pytest.mark.parametrize("seed", seeds(24, quick=3))
def test_by_site_against_enumeration(seed, monkeypatch):
    problem, evidence, cost, costs = site_case(seed)
    optimum = best_linear(problem, evidence, costs)
    for reduce in (False, True):
        solver = ["highs", "scip"][(seed + reduce) % 2]
        result = ig.solve(problem, evidence, cost, solver, "batches", None, reduce=reduce)
        assert_proves(result, optimum)
        assert reduce or result.stats.proved_by == solver
    monkeypatch.setattr(tractability, "_FEW_SUPPORTS", 0)
    assert_searched(problem, evidence, cost, optimum)


@pytest.mark.parametrize("seed", seeds(12, quick=1))
def test_no_bound_and_no_row_of_batches_removes_a_rule_and_each_row_is_exact(seed):
    problem, evidence, cost, costs = site_case(5 * seed)
    instance, x = Instance(problem, evidence, cost), standardised(evidence.X)
    model = batches.build(instance)
    arrays, points = model.arrays(), []
    excess = arrays.variables["excess"].start
    for abstains in np.random.default_rng(seed).random((150, 9)) < 0.3:
        rows, rest = np.flatnonzero(~abstains[instance.site]), np.flatnonzero(abstains[instance.site])
        allowed = len(rows) >= problem.min_size and within_share(evidence, rest, problem.max_abstain_share)
        if allowed and np.isfinite(costs[rest]).all():
            supports = map(list, itertools.combinations(range(3), problem.max_terms))
            best = min(regression(problem, evidence, x[:, s], rows) for s in supports) + abstaining(
                evidence, rest, costs
            )
            points.append(arrays.pack(model.codec.encode(model.codec.decode({"abstains": abstains}, True))))
            assert instance.to_objective(arrays.objective(points[-1])) == pytest.approx(best, abs=1e-7)
    assert all(arrays.violation(point) is None for point in points)
    for point in [point for point in points if point[excess] > 0.01][:25]:
        rows = arrays.lazy_rows(np.where(np.arange(len(point)) == excess, 0.999 * point[excess] - 0.005, point))
        assert len(rows) and not any(rows.excess(rows.times(other), 1e-7).any() for other in points)


@pytest.mark.slow
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("name", ["batches", "perspective"])
def test_they_conform(name, solver):
    assert extend.check_formulation(name, solver, [ig.SparseLinear(1, "site", min_size=2, ridge=0.05)])


def test_batches_takes_a_users_row():
    evidence, problem = ig.simulate("sites", 200, 30, sites=12), ig.SparseLinear(3, "site")
    wild = int(np.flatnonzero(evidence.site == "site 12")[0])
    built = ig.build(problem, evidence, 0.15, "batches")
    built.model.mine = pyo.Constraint(expr=built.abstains(wild) == 0)
    costs = np.where(np.arange(200) == wild, math.inf, 0.15)
    assert_proves(built.solve(), ig.solve(problem, evidence, costs, gap=1e-8).objective)


@pytest.mark.parametrize("seed", seeds(12, quick=2))
def test_the_shortlist_against_every_line(seed, monkeypatch):
    evidence = random_evidence(seed, 22, 5, 1 + seed % 2, 6 if seed % 3 == 1 else None)
    problem = ig.SparseLinear(2, abstain_on=[0, 1], radius=50, ridge=0.1 * (seed % 4 == 3))
    x, costs = standardised(evidence.X), np.full(22, 0.3)
    optimum = min(
        abstaining(evidence, np.flatnonzero(side), costs)
        + regression(problem, evidence, x[:, s], np.flatnonzero(~side))
        for side in sides(evidence.X[["x0", "x1"]])
        for s in map(list, itertools.combinations(range(5), 2))
        if not 0 < np.count_nonzero(~side) < problem.min_size
    )
    for name in "_FEW_SUPPORTS", "_FEW_POINTS":
        monkeypatch.setattr(tractability, name, 0)
    monkeypatch.setattr(shortlist, "_MOST_SUPPORTS", 2 + seed % 3)
    monkeypatch.setattr(shortlist, "_WIDTH", 3)
    assert_searched(problem, evidence, 0.3, optimum)


@pytest.mark.slow
def test_with_many_terms_every_route_agrees_on_a_halfspace():
    problem, evidence = ig.SparseLinear(3, abstain_on=[0, 1]), ig.simulate("halfspace", 150, 60)
    optimum = ig.solve(problem, evidence, 0.15, gap=1e-8).objective
    for formulation, reduce in ("boxes", False), ("boxes", True), ("strong", True):
        assert_proves(ig.solve(problem, evidence, 0.15, "scip", formulation, reduce=reduce), optimum)


@pytest.mark.parametrize(
    ("sites", "columns", "share", "solver", "formulation"),
    [(50, 50, None, "exact", None), (50, 50, 0.1, "scip", "batches"), (100, 4, 0.1, "scip", "batches")],
)
def test_auto_takes_batches_where_a_limit_needs_a_multiplier(sites, columns, share, solver, formulation):
    problem = ig.SparseLinear(3, "site", max_abstain_share=share)
    route = choose_route(Instance(problem, ig.simulate("sites", 800, columns, sites=sites), 0.15), Settings())
    assert (route.solver, route.formulation and route.formulation.name) == (solver, formulation)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_the_perspective_relaxation_is_tighter(solver, ridge):
    problem, evidence = ig.SparseLinear(2, "site", ridge=ridge), ig.simulate("sites", 200, 8, 2, terms=4, wild=0)
    optimum = ig.solve(problem, evidence, math.inf, gap=1e-8).objective
    weak, tight = (ig.build(problem, evidence, math.inf, name).root_bound(solver) for name in ("strong", "perspective"))
    assert -1e-6 <= optimum - tight < 0.5 * (optimum - weak)
    assert_proves(ig.solve(problem, evidence, math.inf, solver, "perspective", None), optimum)
