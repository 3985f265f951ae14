"""Rows that a user writes with `built.abstains`, against enumeration of every set of types that can be abstained on."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from brute_force import abstaining, best_tree, groups_of, predicting, regression, separable, sides, standardised
from instances import assert_proves, random_evidence, seeds, slow_if

import ignorance_opt as ig
from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.formulations import gmeans, linear
from ignorance_opt.gmeans import evaluator as cells_search

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
TYPES, COST = 8, 0.15


def by_regions(problem, evidence, partitions, most=math.inf):
    for regions in partitions:
        for predicts in itertools.product((True, False), repeat=len(regions)):
            if sum(predicts) <= most:
                rest = np.array([i for rows, on in zip(regions, predicts, strict=True) if not on for i in rows], int)
                fits = (predicting(evidence, rows, problem.min_size) for rows in itertools.compress(regions, predicts))
                yield sum(fits) + abstaining(evidence, rest, np.full(TYPES, COST)), rest


def every_rule(problem, evidence):
    """The objective and the abstained types of each rule, or at least of the best for each such set."""
    if isinstance(problem, ig.Intervals):
        scores = evidence.X["x0"].to_numpy()
        cuts = (chosen for k in range(TYPES) for chosen in itertools.combinations(np.unique(scores)[:-1], k))
        yield from by_regions(problem, evidence, (groups_of(np.searchsorted(at, scores)) for at in cuts), 2)
    elif isinstance(problem, ig.GMeans):
        points = standardised(evidence.X)
        labels = (
            row
            for row in itertools.product(range(problem.cells), repeat=TYPES)
            if list(dict.fromkeys(row)) == list(range(max(row) + 1))
        )
        yield from by_regions(problem, evidence, (groups_of(np.array(row)) for row in labels if separable(points, row)))
    elif isinstance(problem, ig.SparseLinear):
        x = standardised(evidence.X)
        for second in sides(evidence.X):
            if not 0 < len(rows := np.flatnonzero(~second)) < problem.min_size:
                fit = min(regression(problem, evidence, x[:, [j]], rows) for j in range(2)) if len(rows) else 0.0
                yield fit + abstaining(evidence, second, np.full(TYPES, COST)), np.flatnonzero(second)
    else:
        for chosen in map(np.array, itertools.product((False, True), repeat=TYPES)):
            # A large reward for abstaining on just these types shows whether any tree does, and the best that does.
            value = best_tree(problem, evidence, np.where(chosen, COST - 1e4, math.inf))
            if (value := value + 1e4 * evidence.weight[chosen].sum()) < 10:
                yield value, np.flatnonzero(chosen)


def rows_of(seed):
    """Coefficients and sides: must predict, a cap, rates that are near each other, must abstain, and no way at all."""
    a, b = np.isin(np.arange(TYPES), np.random.default_rng(seed).permutation(TYPES)[:3]), np.arange(TYPES) % 2 == 0
    return [(1.0 * a, 0, 0), (1.0 * b, None, 1), (b / 4 - ~b / 4, -0.05, 0.05), (1.0 * a, 2, None), (1.0 * b, 0.3, 0.6)]


ROUTES = {
    "path": ig.Intervals("x0", 2, 2),
    "flow-stumps": ig.Tree(2, "all", 2, max_groups=2),
    "boxes": ig.SparseLinear(1, min_size=3, radius=20.0),
    "boxes, cells": ig.GMeans(2, 2, "power"),
    "strong": ig.SparseLinear(1, min_size=3, radius=20.0),
    "convex": ig.GMeans(3, 2, "power"),
}


@pytest.mark.parametrize("route", slow_if(ROUTES, lambda route: route in ("boxes, cells", "convex")))
@pytest.mark.parametrize("seed", seeds(4, quick=1))
def test_against_enumeration(seed, route, monkeypatch):
    for declared in gmeans, linear:
        monkeypatch.setattr(declared, "SOLVER_ALONE", 0)
    problem, evidence = (
        ROUTES[route],
        random_evidence(seed + 3, TYPES, outcomes=1 + seed % 2, values=[None, 4][seed % 2]),
    )
    rules, built = list(every_rule(problem, evidence)), ig.build(problem, evidence, COST, route.partition(",")[0])
    for k, (row, low, high) in enumerate(rows_of(seed)):
        built.model.mine = pyo.Constraint(expr=(low, sum(row[i] * built.abstains(i) for i in range(TYPES)), high))
        meets = (
            value
            for value, rest in rules
            if (-9 if low is None else low) - 1e-9 <= row[rest].sum() <= (9 if high is None else high) + 1e-9
        )
        optimum = min(meets, default=math.inf)
        for reduce in (True, False)[: 1 + (route not in ("strong", "convex"))]:
            result = built.solve(["scip", "highs"][(seed + k) % 2], ["auto", None][k % 2], reduce=reduce)
            assert_proves(result, optimum)
            assert result.rule is None or built.result().objective == pytest.approx(result.objective, abs=1e-6)
        built.model.del_component("mine")


@pytest.mark.parametrize("seed", seeds(12, quick=3))
def test_the_boundary_search_dualises_signed_rows_in_boxes_too(seed, monkeypatch):
    from ignorance_opt.core.instance import Instance
    from ignorance_opt.search.monitor import Monitor

    monkeypatch.setattr(cells_search, "few_points", lambda parameters, _: parameters)
    evidence, problem = random_evidence(seed, 30, outcomes=1 + seed % 2), ig.GMeans(2, 2, "power")
    rows = np.random.default_rng(seed).integers(-1, 2, (2, 30)) + np.array([[0], [seed % 2]])
    limits, optimum = np.array([-1.0, 3.0]), math.inf
    for second in sides(evidence.X):
        if (rows @ second <= limits).all():
            fit = predicting(evidence, np.flatnonzero(~second), 2) if not second.all() else 0.0
            optimum = min(optimum, fit + abstaining(evidence, second, np.full(30, COST)))
    instance = Instance(problem, evidence, COST).constrained(StatusRows("added", rows, limits))
    monitor = Monitor(instance)
    monitor.gap = 1e-8
    instance.model_class.search_part.exact(instance, monitor)
    assert monitor.exhausted if math.isinf(optimum) else instance.objective(monitor.rule) == pytest.approx(optimum)
    assert instance.to_objective(monitor.bound) <= optimum + 1e-9


def test_fixed_statuses_count_and_a_start_that_breaks_them_is_dropped():
    evidence, problem = random_evidence(2, 14, values=4), ig.Tree(2, "all", 2)
    built, free = ig.build(problem, evidence, 0.02, "flow-stumps"), ig.solve(problem, evidence, 0.02)
    barred = np.flatnonzero(free.rule.abstains(evidence))[0]
    built.abstains(barred).fix(0)
    for _ in range(2):
        result = built.solve("highs", free)
        assert_proves(result, best_tree(problem, evidence, np.where(np.arange(14) == barred, math.inf, 0.02)))
        assert not result.start.accepted or result.start.source != "user"


def test_flow_stumps_refuses_what_would_need_the_stumps_it_left_out(tmp_path):
    built = ig.build(ig.Tree(2, 3), ig.simulate(types=60), 0.15, "flow-stumps")
    first = next(iter(built.model.split.values()))
    built.model.root = pyo.Constraint(expr=first == 1)
    assert built.solve("highs").status == "optimal" and first.value == pytest.approx(1)
    built.model.mine = pyo.Constraint(expr=built.abstains(0) == 1)
    with pytest.raises(ig.InputError, match='use formulation="flow"'):
        built.solve("highs")
    built.model.del_component("root")
    with pytest.raises(ig.InputError, match="false optimum"):
        built.write(tmp_path / "model.lp")
    assert built.root_bound() <= built.solve().objective + 1e-9
    built.add_lazy(lambda _: [])
    with pytest.raises(ig.InputError, match='use formulation="flow"'):
        built.solve("highs")


@pytest.mark.parametrize(
    ("problem", "solver", "reduce", "taken", "built"),
    [
        (ig.Tree(2, 4), "highs", True, "flow", "flow"),
        (ig.Tree(2, 4), "highs", False, "flow-stumps", "flow"),
        (ig.Intervals(0), "auto", False, "path", "path"),
        (ig.GMeans(2), "scip", True, "convex", "convex"),
        (ig.GMeans(2), "highs", True, "boxes", "convex"),
        (ig.GMeans(2), "auto", False, "boxes", "convex"),
        (ig.SparseLinear(1), "scip", False, "boxes", "strong"),
        (ig.SparseLinear(1, "site"), "scip", False, "strong", "strong"),
    ],
)
def test_auto_takes_the_best_formulation_and_build_keeps_its_default(problem, solver, reduce, taken, built):
    evidence = ig.simulate("cells", 16, 2)
    result = ig.solve(problem, evidence, COST, solver, reduce=reduce)
    assert (result.status, result.stats.formulation, ig.build(problem, evidence).formulation) == (
        "optimal",
        taken,
        built,
    )


@pytest.mark.slow
def test_a_model_that_its_solver_cannot_finish_names_a_better_one():
    result = ig.solve(ig.GMeans(2), ig.simulate("cells", 200, 2), COST, "scip", "convex", None, 1, reduce=False)
    assert result.status == "time_limit" and 'formulation="boxes"' in result.message


RNG = np.random.default_rng(0)
EXACT = ig.Evidence(RNG.normal(size=(12, 2)), RNG.normal(size=12), np.zeros(12))


@pytest.mark.parametrize("name", ["group_limit", "share_limit", "added"])
def test_a_users_row_outlives_a_solve_whatever_its_name(name):
    built = ig.build(ig.Tree(1, 5), EXACT, 5.0, "flow-stumps")
    built.model.add_component(name, pyo.Constraint(expr=sum(map(built.abstains, range(12))) >= 2))
    assert [built.solve().rule.abstains(EXACT).sum() >= 2 for _ in range(2)] == [True, True]


def test_terms_that_cancel_on_tied_types_leave_no_row_or_an_impossible_one():
    evidence = ig.Evidence(np.repeat([0.0, 1.0], 7), np.arange(14.0), np.zeros(14))
    built, few = ig.build(ig.Intervals(0, 2, 1), evidence, 0.5), np.arange(14) % 7 == 0
    rates = [sum(map(built.abstains, np.flatnonzero(group))) / group.sum() for group in (few, ~few)]
    built.model.parity = pyo.Constraint(expr=rates[0] == rates[1])
    assert_proves(built.solve(), 0.5)
    built.model.apart = pyo.Constraint(expr=built.abstains(0) - built.abstains(1) == 1)
    assert built.solve().status == "infeasible"


def test_a_big_m_does_not_loosen_its_row():
    built = ig.build(ig.GMeans(2, 1), EXACT, 0.01, "boxes")
    built.model.cap = pyo.Constraint(expr=sum(map(built.abstains, range(1, 12))) <= 3 + 1e12 * built.abstains(0))
    built.model.off = pyo.Constraint(expr=built.abstains(0) == 0)
    result = built.solve()
    assert result.status == "optimal" and result.rule.abstains(EXACT).sum() <= 3


@pytest.mark.parametrize("seed", range(20))
def test_tightening_keeps_just_the_same_sets_of_types(seed):
    from ignorance_opt.core.instance import Instance

    rng = np.random.default_rng(seed)
    rows, limits = (
        rng.choice([-1e9, -2, -1, 0, 0, 1, 1, 3, 1e9], (2, 7), p=[0.04, *[0.92 / 7] * 7, 0.04]),
        rng.integers(-2, 5, 2),
    )
    instance = Instance(ig.GMeans(2), EXACT.subset(range(7)), 1.0).constrained(StatusRows("added", rows, 1.0 * limits))
    sets = np.array(list(itertools.product((False, True), repeat=7)))
    allowed, truly = (
        instance.allows(sets) & ~sets[:, ~instance.may_abstain].any(axis=1),
        (sets @ rows.T <= limits).all(axis=1),
    )
    two_big = ((rows == 1e9).any(axis=1) & (rows == -1e9).any(axis=1)).any()
    assert (allowed >= truly).all() and (two_big or (allowed == truly).all())


def test_rows_that_cut_off_a_constant_rule_that_is_perfect_or_far_better_than_the_rest():
    built = ig.build(ig.Tree(1, 5), EXACT, 0.0)
    built.model.mine = pyo.Constraint(expr=sum(map(built.abstains, range(3))) <= 0)
    assert built.solve(time_limit=20).status == "optimal"
    built = ig.build(ig.GMeans(2, 1, "power"), EXACT, 1000, "boxes")
    built.model.mine = pyo.Constraint(expr=sum(map(built.abstains, range(12))) >= 2)
    assert_proves(built.solve(reduce=False), built.solve().objective)


def test_a_built_model_with_a_perfect_fit():
    evidence = ig.Evidence(EXACT.X, 3 * EXACT.X[:, 0] + 1, np.zeros(12))
    assert (
        ig.build(ig.SparseLinear(1, min_size=2), evidence, 0.2, "boxes").solve("scip", reduce=False).status == "optimal"
    )


def test_values_that_break_a_carried_row_are_no_solution_and_no_start():
    built = ig.build(ig.Tree(1, 5), EXACT, 5.0, "flow-stumps")
    assert not built.solve().abstain_share
    built.model.abstains[0].fix(1)
    with pytest.raises(ig.InputError, match=r"rows on built\.abstains"):
        built.result()
    result = built.solve(warm_start="values")
    assert result.status == "optimal" and result.rule.abstains(EXACT)[0] and "dropped" in result.start.note
