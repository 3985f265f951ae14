import dataclasses
import functools
import math

import numpy as np
import pytest
from abstention_cases import abstained, costs_for, hard_evidence, random_limits, statuses_of, within_limits
from brute_force import groups_of, separable, sides, standardised
from instances import MIP_SOLVERS, assert_brackets, assert_proves, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.starts import quick_start
from ignorance_opt.gmeans.cells import best_statuses
from ignorance_opt.search.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
BAND = c.AbstainShare({}, at_least=0.2, at_most=0.25)


def best_of(problem, evidence, costs, labellings, realisable=lambda labels: True):
    rules = [
        (total, groups, labels)
        for labels in labellings
        for total, groups in statuses_of(problem, evidence, costs, groups_of(np.array(labels)))
    ]
    allowed = (
        total
        for total, groups, labels in sorted(rules, key=lambda rule: rule[0])
        if within_limits(problem, evidence, abstained(evidence, groups)) and realisable(labels)
    )
    return next(allowed, math.inf)


@functools.cache
def case(seed, cells, geometry="power"):
    """A problem with its evidence, cost and optimum by enumeration."""
    evidence = ig.Evidence(*hard_evidence(seed, 7, 2, 5, outcomes=1 + seed % 2))
    problem = ig.GMeans(cells, 1 + seed % 2, geometry, 1e-4, [None, None, 0.6][seed % 3], random_limits(seed))
    cost, costs = costs_for(seed, evidence)
    labellings = [(0,)]
    for _ in range(len(evidence) - 1):
        labellings = [(*labels, g) for labels in labellings for g in range(min(max(labels) + 2, cells))]
    realisable = functools.cache(functools.partial(separable, standardised(evidence.X)))
    return problem, evidence, cost, best_of(problem, evidence, costs, labellings, realisable)


def assert_settles(result, evidence, optimum):
    """Beside a huge outlier, rounding may leave a gap."""
    if np.abs(evidence.effect).max() > 1e3 and result.status == "feasible":
        assert_brackets(result, optimum)
    else:
        assert_proves(result, optimum)


@pytest.mark.parametrize("seed", seeds(150, 3))
@pytest.mark.parametrize(("cells", "geometry"), [(2, "voronoi"), (3, "power")])
def test_the_boundary_search_against_enumeration(cells, geometry, seed):
    problem, evidence, cost, optimum = case(seed, cells, geometry)
    assert_settles(ig.solve(problem, evidence, cost, "exact"), evidence, optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(30, 1))
@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("formulation", ["convex", "boxes"])
@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_the_models_against_enumeration(solver, formulation, reduce, seed):
    problem, evidence, cost, optimum = case(seed, 2 + (formulation == "convex") * (seed % 2))
    result = ig.solve(problem, evidence, cost, solver, formulation=formulation, reduce=reduce)
    assert_settles(result, evidence, optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(20, 1))
@pytest.mark.parametrize("formulation", ["convex", "paper"])
def test_voronoi_models_against_enumeration(formulation, seed):
    problem, evidence, cost, optimum = case(seed, 2, "voronoi")
    assert_settles(ig.solve(problem, evidence, cost, "scip", formulation=formulation, reduce=False), evidence, optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(20, 1))
def test_the_boundary_search_with_many_rows_of_both_signs(seed):
    evidence = random_evidence(seed, 42, sites=7)
    problem = ig.GMeans(2, 2, constraints=[c.AbstainParity("site", 0.3 + seed % 3 / 10), *[BAND] * (seed % 2)])
    optimum = best_of(problem, evidence, np.full(42, 0.15), sides(evidence.X))
    assert_proves(ig.solve(problem, evidence, 0.15, "exact"), optimum)


@pytest.mark.parametrize("seed", seeds(40, 1))
def test_the_heuristic_against_enumeration(seed):
    problem, evidence, cost, optimum = case(seed, 3)
    result = ig.solve(problem, evidence, cost, "heuristic")
    assert (result.rule is None) == math.isinf(optimum)
    if result.rule is not None:
        assert_brackets(result, optimum)


@pytest.mark.slow
def test_the_heuristic_comes_near_the_optimum_at_real_size():
    evidence = ig.simulate("cells", types=400, covariates=2, sites=3)
    problem = ig.GMeans(2, constraints=[BAND, c.AbstainParity("site", 0.03)])
    exact, found = (ig.solve(problem, evidence, 0.15, solver) for solver in ("exact", "heuristic"))
    assert exact.status == "optimal" and found.objective + found.noise <= 1.03 * (exact.objective + exact.noise)


def test_statuses_of_many_cells_are_not_enumerated():
    problem, evidence = ig.GMeans(60, 1, constraints=[BAND, c.AbstainParity("site", 0.1)]), random_evidence(0, 600)
    cell = np.arange(600) % 60
    assert within_limits(problem, evidence, ~best_statuses(Instance(problem, evidence, 0.15), cell)[cell])


@pytest.mark.parametrize("seed", seeds(20, 2))
def test_there_is_a_quick_start_where_no_constant_rule_is_allowed(seed):
    problem = ig.GMeans(2 + seed % 5, constraints=[BAND, c.AbstainParity("site", 0.05)])
    evidence = random_evidence(seed, 800, 1 + (seed + 1) % 4, category=seed % 2)
    rule = quick_start(Instance(problem, evidence, 0.15), math.inf).rule
    assert within_limits(problem, evidence, rule.groups(evidence) < 0)


def test_a_start_is_repaired():
    problem, evidence = ig.GMeans(3, constraints=[BAND]), random_evidence(0, 200)
    other = dataclasses.replace(problem, constraints=[c.AbstainShare({}, at_least=0.4, at_most=0.5)])
    start = quick_start(Instance(other, evidence, 0.15), math.inf).rule
    instance = Instance(problem, evidence, 0.15)
    monitor = Monitor(instance)
    instance.model_class.search_part.repair(instance, monitor, start)
    assert within_limits(problem, evidence, monitor.rule.groups(evidence) < 0)
