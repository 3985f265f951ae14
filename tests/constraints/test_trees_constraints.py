"""Trees under declared constraints, against enumeration on every route."""

import dataclasses
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from instances import MIP_SOLVERS, assert_proves, exhaustive_if, random_evidence, seeds, slow_if
from tree_cases import KINDS, Enumeration, random_case

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.column_rules import ColumnRules
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.formulations.tree import flow
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.constrained.methods import coarse_tree, constrained_tree
from ignorance_opt.tree.search.greedy import greedy_plan
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.tree.search.reduction import restricted_graphs
from ignorance_opt.tree.search.repair import repaired_plan
from ignorance_opt.tree.search.sums import Sums

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def searched(case):
    """The exact search, in this process."""
    instance = Instance(*case)
    monitor = Monitor(instance, gap=1e-9)
    constrained_tree(Grid(instance), monitor)
    assert monitor.closed or monitor.exhausted
    if monitor.rule is None:
        return math.inf, 0.0
    return instance.objective(monitor.rule), 1e-7 * monitor.score * instance.unit + 1e-10


@pytest.mark.parametrize("seed", seeds(30, 1))
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_against_enumeration(kind, seed):
    case = random_case(seed, [kind])
    objective, slack = searched(case)
    assert Enumeration(*case).best(objective + slack) == pytest.approx(objective, abs=slack)


@pytest.mark.parametrize("seed", seeds(300, 5))
def test_mixes_against_enumeration(seed, monkeypatch):
    """With few steps to walk through its trees, a node must branch on statuses."""
    monkeypatch.setattr("ignorance_opt.tree.constrained.search._STEPS", 10 ** (seed % 3 * 3))
    case = random_case(seed)
    objective, slack = searched(case)
    assert Enumeration(*case).best(objective + slack) == pytest.approx(objective, abs=slack)


@pytest.mark.slow
def test_the_random_constraints_bind_and_sometimes_contradict():
    cases = [random_case(seed) for seed in range(12)]
    free = [
        searched((dataclasses.replace(problem, constraints=[c.AbstainShare({}, 1)]), *rest))[0]
        for problem, *rest in cases
    ]
    bound = np.array([searched(case)[0] for case in cases])
    assert np.sum(bound > np.add(free, 1e-6)) >= 8 and 0 < np.isinf(bound).sum() <= 4


@pytest.mark.parametrize("seed", seeds(60, 1))
@pytest.mark.parametrize("depth", [3, 4])
def test_deeper_trees_against_enumeration(depth, seed):
    """At depth 4 the sides of the root are solved first. Only trees as good as the claimed optimum are listed."""
    among = ("Monotone", "NoSplit", "Requires", "AbstainParity", "CovariateBudget")[: 5 if depth == 3 else 2]
    problem, evidence, costs = random_case(seed, depth=depth, among=among)
    problem = dataclasses.replace(problem, min_size=2, min_abstain_size=2) if depth == 4 else problem
    objective, slack = searched((problem, evidence, costs))
    assert Enumeration(problem, evidence, costs).best(objective + slack) == pytest.approx(objective, abs=slack)


@pytest.mark.slow
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(6, 1))
def test_each_kind_on_a_solver_alone(seed, kind, solver):
    case = random_case(seed + 3, [kind])
    assert_proves(ig.solve(*case, solver, "flow", warm_start=None, reduce=False), Enumeration(*case).best())


ROUTES = {
    "auto": ({}, KINDS),
    "flow": ({"solver": "highs"}, KINDS),
    "flow-full": ({"solver": "scip", "formulation": "flow-full"}, KINDS),
    "flow-stumps": ({"formulation": "flow-stumps"}, ("AbstainShare", "AbstainParity", "NoSplit")),
    "compact": (
        {"solver": "highs", "formulation": "compact"},
        ("CovariateBudget", "AbstainShare", "AbstainParity", "NoSplit"),
    ),
    "oct": ({"solver": "scip", "formulation": "oct"}, ("CovariateBudget", "AbstainShare", "AbstainParity", "NoSplit")),
}


@pytest.mark.parametrize("seed", seeds(20, 1))
@pytest.mark.parametrize("route", slow_if(ROUTES, lambda route: route not in ("auto", "flow")))
def test_mixes_on_every_route(route, seed):
    settings, among = ROUTES[route]
    case = random_case(seed, depth=1 if route in ("compact", "oct") else 2, among=among)
    assert_proves(ig.solve(*case, **settings), Enumeration(*case).best())


@pytest.mark.parametrize("seed", seeds(60, 2))
def test_restricted_models_for_a_graph_that_is_too_large(seed):
    """Each holds the optimum, unless its bound on the trees that it leaves out is no higher."""
    case = random_case(seed)
    instance, optimum = Instance(*case), Enumeration(*case).best()
    monitor, grid = Monitor(instance), Grid(instance)
    coarse_tree(grid, monitor, size=1e-5)
    for graph, omitted_bound in restricted_graphs(grid, monitor, unknown_rows=True):
        model = flow.flow_model(graph, flow.FlowCodec).pyomo
        if len(graph):
            found = pyo.SolverFactory("highs").solve(model, load_solutions=False, options={"mip_rel_gap": 0})
            held = found.problem.upper_bound if found.solver.termination_condition == "optimal" else math.inf
        else:
            held = math.inf
        slack = 1e-6 * (instance.unit + abs(optimum)) if math.isfinite(optimum) else 0.0
        assert held >= optimum - slack and min(held, instance.to_objective(omitted_bound)) <= optimum + slack
        if held <= instance.to_objective(omitted_bound):
            break
    assert instance.to_objective(monitor.bound) <= optimum + 1e-6 * instance.unit


@pytest.mark.parametrize("seed", seeds(100, 5))
def test_the_heuristic_and_a_repaired_start_keep_to_the_constraints(seed):
    problem, evidence, costs = random_case(seed)
    instance = Instance(problem, evidence, costs)
    free = Monitor(instance.unconstrained())
    search = problem.model_class.search_part
    search.quick_start(free.instance, free)
    offered = []
    monitor = Monitor(instance)
    monitor.offer = lambda rule, source: offered.append((rule, source))
    search.quick_start(instance, monitor)
    search.repair(instance, monitor, free.rule)
    assert not [
        violation(instance, rule) for rule, source in offered if "repaired" in source and violation(instance, rule)
    ]
    assert offered


def test_a_start_that_breaks_a_constraint_is_repaired():
    evidence = random_evidence(0, 60)
    free = ig.solve(ig.Tree(2, 4), evidence, 0.3)
    problem = ig.Tree(2, 4, constraints=[c.Monotone("x0", increasing=False), c.AbstainShare({}, at_most=0.35)])
    assert violation(Instance(problem, evidence, 0.3), free.rule)
    result = ig.solve(problem, evidence, 0.3, warm_start=free, time_limit=0)
    assert result.start.source == "user, repaired" and not violation(Instance(problem, evidence, 0.3), result.rule)
    resumed = ig.solve(problem, evidence, 0.3, warm_start=ig.solve(problem, evidence, 0.3), time_limit=0)
    assert resumed.start.source == "user" and resumed.status == "optimal"


@pytest.mark.parametrize(
    "constraints",
    [
        [c.RootSplit("x1")],
        [c.RootSplit("x1"), c.Requires("x1", "x0"), c.Monotone("x0")],
        [c.AbstainShare({}, at_most=0.6, at_least=0.2)],
    ],
    ids=repr,
)
def test_no_time_still_gives_a_rule_where_no_constant_one_is_allowed(constraints):
    problem, evidence = ig.Tree(2, 4, constraints=constraints), random_evidence(0, 60)
    result = ig.solve(problem, evidence, 0.3, time_limit=0)
    assert result.status == "time_limit" and not violation(Instance(problem, evidence, 0.3), result.rule)


@pytest.mark.parametrize("settings", [{}, {"solver": "highs"}, {"solver": "highs", "reduce": False}], ids=repr)
@pytest.mark.parametrize(
    "conflict",
    [
        (c.RootSplit("x0"), c.NoSplit("x0")),
        (c.RootSplit("x0"), c.Requires("x0", "x1"), c.CovariateBudget({"x0": 1, "x1": 1}, 1.5)),
        (c.AbstainShare({"site": "s0"}, at_least=0.9), c.AbstainShare({}, at_most=0.1)),
    ],
    ids=["root", "budget", "shares"],
)
def test_a_contradiction_names_just_its_constraints(conflict, settings):
    innocent = c.Monotone("x1"), c.AbstainParity("site", within=1)
    problem = ig.Tree(2, 2, constraints=[innocent[0], *conflict, innocent[1]])
    result = ig.solve(problem, random_evidence(0, 30), 0.3, **settings)
    assert result.status == "infeasible" and result.rule is None
    assert all(repr(item) in result.message for item in conflict)
    assert not any(repr(item) in result.message for item in innocent)


def test_no_groups_at_all_is_monotone():
    problem = ig.Tree(2, 2, max_groups=0, constraints=["c.Monotone('x0')"])
    assert_proves(ig.solve(problem, random_evidence(0, 30), 0.3, "highs", warm_start=None, reduce=False), 0.3)


def test_past_the_deadline_a_repair_cuts_deep_branches():
    problem = ig.Tree(5, min_size=1, penalty=0, constraints=[c.Monotone("x0")])
    evidence = ig.Evidence(range(200), np.arange(200), np.zeros(200))
    sums = Sums(Grid(Instance(problem, evidence, math.inf)))
    depths = [sums.grid.rule(repaired_plan(sums, greedy_plan(sums), deadline)).depth for deadline in (0, math.inf)]
    assert depths[0] == 3 < depths[1]


@pytest.mark.parametrize("seed", range(5))
def test_the_sets_that_a_budget_affords(seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(4, size=(2, 6))
    budgets = [c.CovariateBudget({f"x{j}": cost for j, cost in enumerate(own)}, 4) for own in costs]
    rules = ColumnRules(Instance(ig.Tree(constraints=budgets), random_evidence(0, 20, 6), 0.3))
    every = [set(own) for k in range(7) for own in itertools.combinations(range(6), k)]
    affordable = [own for own in every if (costs[:, list(own)].sum(axis=1) <= 4).all()]
    found = [np.flatnonzero(row).tolist() for row in rules.maximal_sets(np.arange(6), 100)]
    assert sorted(found) == sorted(sorted(own) for own in affordable if not any(own < other for other in affordable))


def test_an_abstaining_leaf_does_not_excuse_a_reversal():
    evidence = ig.Evidence({"x": [1, 2, 3]}, [1, 0, 0], [0, 0, 0])
    problem = ig.Tree(2, "all", 1, constraints=[c.Monotone("x")])
    rule = ig.solve(ig.Tree(2, "all", 1), ig.Evidence({"x": [1, 2, 3]}, [1, 9, 0], [0, 0, 0]), [1, 0, 1]).rule
    rule = dataclasses.replace(rule, effects=np.array([[1.0], [np.nan], [0.0]]))
    assert "predicts more where x <= 1" in violation(Instance(problem, evidence, 1.0), rule)


def test_a_cut_moves_within_its_gap_to_keep_a_range_whole():
    evidence = ig.Evidence({"age": [10.5, 11.5, 40.5, 41.5]}, [0, 0, 1, 1], [0] * 4)
    rule = ig.solve(ig.Tree(1, "all", 1, constraints=[c.NoSplit("age", between=(12, 65))]), evidence, math.inf).rule
    assert rule.predict({"age": [11.5, 12, 30, 65]}).tolist() == [0, 1, 1, 1]


def test_a_pairing_that_cannot_work_names_one_that_can():
    problem, evidence = ig.Tree(2, 3, constraints=[c.Monotone("x0")]), random_evidence(0, 30)
    for call in ig.solve, ig.build:
        with pytest.raises(ig.InputError, match=r"compact .* 'monotone'\. Use formulation=\"flow\""):
            call(problem, evidence, 0.3, formulation="compact")
    with pytest.raises(ig.InputError, match=r"cannot hold the boxes .* Use solver=\"highs\""):
        ig.solve(dataclasses.replace(problem, depth=6, thresholds="all"), random_evidence(0, 300), solver="exact")


def test_the_models_rows_have_the_constraints_names():
    constraints = [c.Monotone("x0"), c.AbstainShare({}, 0.5), c.AbstainParity("site", 0.1), c.Requires("x0", "x1")]
    constraints += [c.Together(["x1", "x2"]), c.CovariateBudget({"x0": 1}, 1)]
    model = ig.build(ig.Tree(2, 2, 1, constraints=constraints), random_evidence(0, 20, 3), 0.3).model
    names = "abstain_share", "abstain_parity", "requires", "together", "covariate_budget"
    assert [len(model.component(name)) for name in names] == [1, 6, 1, 2, 1] and len(model.monotone)


@pytest.mark.parametrize("seed", exhaustive_if(range(8), bool))
def test_rows_on_uses_agree_with_the_declared_constraint(seed):
    problem, evidence, costs = random_case(seed + 1, ["Requires"])
    [requires] = problem.constraints
    built = ig.build(dataclasses.replace(problem, constraints=()), evidence, costs)
    built.model.own = pyo.Constraint(expr=built.uses(requires.column) <= built.uses(requires.other))
    result = built.solve("highs")
    assert_proves(result, Enumeration(problem, evidence, costs).best())
    assert round(built.uses(requires.other).value) == (requires.other in result.rule.covariates_used)
    with pytest.raises(ig.InputError, match=r"Unknown column 'z'.*Available: a, b, m, kind"):
        built.uses("z")
