import functools
import itertools
import math

import numpy as np
import pytest
from abstention_cases import abstained, costs_for, hard_evidence, random_limits, statuses_of, within_limits
from brute_force import groups_of
from instances import MIP_SOLVERS, assert_brackets, assert_proves, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.starts import quick_start
from ignorance_opt.formulations.intervals.network import IntervalNetwork
from ignorance_opt.formulations.intervals.reduction import constrained_arcs
from ignorance_opt.intervals import monotone
from ignorance_opt.search.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
RISING, FALLING = c.Monotone("x0"), c.Monotone("x0", increasing=False)


def in_order(problem, evidence, groups):
    signs = [1 if item.increasing else -1 for item in problem.constraints if item in (RISING, FALLING)]
    means, sizes = [], []
    for rows in groups:
        weight = evidence.weight[rows] if evidence.weight[rows].any() else None
        means.append(np.average(evidence.effect[rows], axis=0, weights=weight))
        sizes.append(np.average(np.abs(evidence.effect[rows]), axis=0, weights=weight))
    return all(
        (sign * (means[i] - means[j]) <= 1e-13 * (sizes[i] + sizes[j])).all()
        for i, j in itertools.combinations(range(len(groups)), 2)
        for sign in signs
    )


@functools.cache
def case(seed, ordered, limited):
    """A problem with its evidence, cost and optimum by enumeration."""
    rng = np.random.default_rng(seed)
    frame, *columns = hard_evidence(seed, 16, 2, 7, outcomes=int(rng.choice([1, 1, 2, 3])))
    if not limited and rng.random() < 0.3:
        frame.loc[:1, "x0"] = np.nan
    evidence = ig.Evidence(frame, *columns)
    orders = [[RISING], [FALLING], [FALLING, c.Monotone("x1")], [RISING, FALLING]][rng.integers(4)] * ordered
    sizes = rng.choice([1, 2, 3, 4, 7]), rng.integers(1, 4), rng.choice([1, 1, 2, 5])
    problem = ig.Intervals("x0", *map(int, sizes), constraints=orders + random_limits(seed) * limited)
    cost, costs = costs_for(seed, evidence)
    scores = frame["x0"].fillna(frame["x0"].median()).to_numpy()
    cuts = np.unique(scores)[:-1]
    rules = [
        rule
        for count in range(len(cuts) + 1)
        for chosen in itertools.combinations(cuts, count)
        for rule in statuses_of(problem, evidence, costs, groups_of(np.searchsorted(chosen, scores)))
    ]
    allowed = (
        total
        for total, groups in sorted(rules, key=lambda rule: rule[0])
        if in_order(problem, evidence, groups) and within_limits(problem, evidence, abstained(evidence, groups))
    )
    return problem, evidence, cost, next(allowed, math.inf)


def assert_settles(result, evidence, optimum):
    """Beside a huge outlier, a solver's tolerances may leave a gap."""
    if np.abs(evidence.effect).max() > 1e3 and result.status == "feasible":
        assert_brackets(result, optimum)
    else:
        assert_proves(result, optimum)


@pytest.mark.parametrize("seed", seeds(300, 16))
def test_the_dynamic_programme_against_enumeration(seed):
    problem, evidence, cost, optimum = case(seed, True, False)
    result = ig.solve(problem, evidence, cost, gap=1e-9)
    assert_proves(result, optimum, gap=1e-9)
    assert result.stats.solver == "exact"


@pytest.mark.parametrize("seed", seeds(150, 3))
@pytest.mark.parametrize(("ordered", "limited"), [(True, False), (False, True), (True, True)])
def test_the_reduced_model_against_enumeration(ordered, limited, seed):
    problem, evidence, cost, optimum = case(seed, ordered, limited)
    assert_settles(ig.solve(problem, evidence, cost, formulation="path"), evidence, optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(100, 4))
@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_the_full_model_against_enumeration(solver, limited, seed):
    problem, evidence, cost, optimum = case(seed, True, limited)
    start = None if seed % 2 else "auto"
    assert_settles(ig.solve(problem, evidence, cost, solver, reduce=False, warm_start=start), evidence, optimum)


@pytest.mark.parametrize("seed", seeds(300, 8))
def test_coarser_passes_keep_the_optimum(seed, monkeypatch):
    problem, evidence, cost, optimum = case(seed, True, False)
    monkeypatch.setattr(monotone, "_FEW_POINTS", 2)
    instance = Instance(problem, evidence, cost)
    monitor = Monitor(instance, gap=1e-9)
    instance.model_class.search_part.exact(instance, monitor)
    assert monitor.closed and instance.objective(monitor.rule) == pytest.approx(optimum, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("seed", seeds(100, 4))
def test_no_arc_of_the_optimum_is_given_too_high_a_bound(seed, monkeypatch):
    problem, evidence, cost, optimum = case(seed, True, bool(seed % 2))
    best = ig.solve(problem, evidence, cost).rule
    monkeypatch.setattr("ignorance_opt.formulations.arcs.reduction._FIRST_SIZE", 1)
    monkeypatch.setattr(monotone, "_FEW_POINTS", 2)
    instance = Instance(problem, evidence, cost)
    network, monitor = IntervalNetwork(instance), Monitor(instance)
    for arcs, omitted_bound in constrained_arcs(network, monitor) if best else ():
        if arcs.find(network.names(best)) is None:
            assert omitted_bound <= instance.score(best) * (1 + 1e-9)
        assert instance.to_objective(monitor.bound) <= optimum + 1e-9 * (optimum + instance.noise) + 1e-12


@pytest.mark.parametrize("options", [{}, {"solver": "highs", "reduce": False}])
@pytest.mark.parametrize(("fall", "groups"), [(1e-16, 2), (1e-10, 1)])
def test_only_rounding_excuses_a_fall_across_an_abstaining_interval(fall, groups, options):
    evidence = ig.Evidence({"x0": range(4)}, [0.3 + fall, 50, -50, 0.3], [0] * 4)
    result = ig.solve(ig.Intervals("x0", 2, 1, constraints=[RISING]), evidence, [1, 0, 0, 1], **options)
    assert result.status == "optimal" and result.rule.region_predicts.sum() == groups


def test_a_search_that_outgrows_its_memory_keeps_a_rule_and_a_valid_bound(monkeypatch):
    problem, evidence = ig.Intervals("x0", 6, 2, constraints=[FALLING]), random_evidence(0, 200, 1)
    optimum = ig.solve(problem, evidence, 0.15).objective
    monkeypatch.setattr(monotone, "_MOST_NUMBERS", 4000)
    instance = Instance(problem, evidence, 0.15)
    monitor = Monitor(instance)
    assert "memory" in instance.model_class.search_part.exact(instance, monitor).reason
    assert instance.to_objective(monitor.bound) < optimum <= instance.objective(monitor.rule) + 1e-12


def test_the_exact_search_refuses_limits_on_abstention():
    problem = ig.Intervals("x0", constraints=[RISING, c.AbstainParity("site", 0.1)])
    with pytest.raises(ig.InputError, match=r'abstain_parity.*formulation="path" with solver="highs"'):
        ig.solve(problem, random_evidence(0, 20), solver="exact")


def test_the_model_names_its_rows():
    limits = [c.AbstainParity("site", 0.1), c.AbstainShare({}, at_most=0.5)]
    evidence = ig.Evidence({"x0": range(6)}, np.arange(12).reshape(6, 2), np.zeros((6, 2)), site=list("ababab"))
    model = ig.build(ig.Intervals("x0", 3, 1, constraints=[RISING, *limits]), evidence, 1.0).model
    assert (len(model.monotone), len(model.abstain_parity), len(model.abstain_share)) == (5 * 2, 2, 1)


@pytest.mark.parametrize("groups", [1, 4])
def test_there_is_a_quick_start_where_no_constant_rule_is_allowed(groups):
    limits = [c.AbstainShare({}, at_least=0.2, at_most=0.25), c.AbstainParity("site", 0.1)]
    problem, evidence = ig.Intervals("x0", groups, constraints=[FALLING, *limits]), random_evidence(0, 800)
    rule = quick_start(Instance(problem, evidence, 0.15), deadline=0.0).rule
    assert within_limits(problem, evidence, rule.groups(evidence) < 0)


@pytest.mark.parametrize("constraints", [[FALLING], [RISING, c.AbstainShare({}, at_least=0.4, at_most=0.45)]])
def test_a_start_is_repaired(constraints):
    evidence = random_evidence(1, 300, 1)
    start = ig.solve(ig.Intervals("x0", 6), evidence, 0.15).rule
    instance = Instance(ig.Intervals("x0", 6, constraints=constraints), evidence, 0.15)
    monitor = Monitor(instance)
    assert not monitor.offer(start, "user")
    instance.model_class.search_part.repair(instance, monitor, start)
    assert monitor.rule is not None
