"""A user's function or algorithm as the solver and as the start, and the checks of algorithms and solvers."""

import dataclasses
import functools
import math
import os
import re
import sys
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from brute_force import best_tree
from instances import assert_brackets, assert_proves, random_cost, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.cli.main import run
from ignorance_opt.engine.own import imported
from ignorance_opt.solvers.highs import Highs

EXAMPLES = Path(__file__).parents[2] / "examples"
EVIDENCE = random_evidence(0, 14)
CASE = ig.Tree(2, "all", 2), EVIDENCE, 0.1
pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


@functools.cache
def optimum():
    return best_tree(CASE[0], EVIDENCE, np.full(len(EVIDENCE), 0.1))


def one_leaf(instance, predicts=True):
    return extend.Grid(instance).rule(predicts)


def stumps(instance):
    grid = extend.Grid(instance)
    for plan in grid.every_plan(grid.everyone, 1):
        yield grid.rule(plan)


class Scripted(extend.Algorithm):
    """Each step is a number, which it claims as a bound on the objective, or a function of the instance."""

    name, version = "scripted", "1.2"

    def __init__(self, *steps):
        self.steps = steps

    def run(self, instance, monitor):
        for step in self.steps:
            monitor.offer(step(instance)) if callable(step) else monitor.prove(instance.to_score(step))


class Enumeration(extend.Algorithm):
    name, models = "enumeration", ["tree"]

    def unsuited(self, problem):
        return "trees of depth 1" if problem.depth > 1 else None

    def run(self, instance, monitor):
        for rule in stumps(instance):
            monitor.offer(rule)
        monitor.nodes = 7
        monitor.prove(monitor.score)


def test_a_functions_rule_comes_back_with_nothing_of_the_librarys_but_a_bound(tmp_path):
    result = ig.solve(*CASE, one_leaf)
    mean = EVIDENCE.weight @ EVIDENCE.effect
    assert result.loss == pytest.approx(EVIDENCE.weight @ ((EVIDENCE.effect - mean) ** 2 - EVIDENCE.variance)[:, 0])
    assert result.status == "feasible" and result.stats.solver == result.stats.found_by == "one_leaf"
    assert -result.noise < result.bound <= optimum() and result.stats.solver_bound is None
    assert ig.solve(*CASE, one_leaf, reduce=False).bound == -result.noise
    result.save(tmp_path / "result.json")
    assert "the bound is not from one_leaf" in ig.load(tmp_path / "result.json").summary()


def test_a_generator_streams_its_rules():
    result = ig.solve(*CASE, stumps)
    assert result.objective == pytest.approx(ig.solve(ig.Tree(1, "all", 2), *CASE[1:]).objective)
    assert result.trace.objective.nunique() > 2 and result.trace.objective.is_monotonic_decreasing


def test_the_librarys_bound_is_not_credited_to_an_algorithm_that_repeats_it():
    class Echo(extend.Algorithm):
        name = "echo"

        def run(self, instance, monitor):
            monitor.prove(monitor.bound)

    result = ig.solve(*CASE, Echo, warm_start="exact")
    assert (result.status, result.stats.proved_by, result.stats.solver_bound) == ("optimal", "exact", None)


def test_the_rule_that_a_generator_returns_counts():
    def improving(instance):
        yield one_leaf(instance)
        return min(stumps(instance), key=instance.score)

    assert ig.solve(*CASE, improving).objective == ig.solve(*CASE, stumps).objective


def test_a_claim_does_not_become_a_proof_in_a_solve_that_starts_from_its_result():
    value = ig.solve(*CASE, stumps).objective
    claimed = ig.solve(ig.Tree(1, "all", 2), *CASE[1:], Enumeration)
    resumed = ig.solve(ig.Tree(1, "all", 2), *CASE[1:], one_leaf, warm_start=claimed)
    assert (claimed.status, resumed.status) == ("optimal", "feasible")
    assert resumed.bound < resumed.objective == pytest.approx(value)


@pytest.mark.parametrize("seed", seeds(24, 3))
def test_a_proof_is_credited_to_the_algorithm(seed):
    evidence = random_evidence(seed, 9, outcomes=1 + seed % 2, values=4 if seed % 3 else None)
    problem = ig.Tree(1, "all", 2, max_abstain_share=[None, 0.3][seed % 2])
    cost, costs = random_cost(seed, evidence)
    result = ig.solve(problem, evidence, cost, Enumeration)
    assert_proves(result, best_tree(problem, evidence, costs))
    assert (result.stats.proved_by, result.stats.nodes) == ("enumeration", 7)
    assert "claimed by enumeration, and the library has not verified it" in " ".join(result.summary().split())


def test_each_bound_is_in_the_trace_in_the_users_units():
    bounds = [optimum() - 0.003, optimum() - 0.002, optimum() - 0.001]
    result = ig.solve(*CASE, Scripted(one_leaf, *bounds, bounds[0]), reduce=False)
    assert result.trace.bound.unique()[1:] == pytest.approx(bounds)
    assert result.bound == result.stats.solver_bound == pytest.approx(bounds[-1]) and result.stats.version == "1.2"


@pytest.mark.parametrize("refuter", ["earlier rule", "later rule", "last rule", "start", "greedy rule", "any rule"])
def test_a_bound_that_a_rule_refutes_is_withdrawn(refuter):
    case = ig.Tree(2, "all", 2), random_evidence(3, 20), 0.1
    best, greedy = ig.solve(*case), ig.solve(*case, "heuristic")
    assert best.objective < greedy.objective - 1e-3, "the library's quick rule must not refute every case"
    false = best.objective + 5e-4
    steps = {
        "earlier rule": [lambda _: best.rule, false],
        "later rule": [false, lambda _: best.rule, best.objective],
        "last rule": [false, lambda _: best.rule],
        "start": [false],
        "greedy rule": [one_leaf, greedy.objective + 1e-3],
        "any rule": [math.inf],
    }[refuter]
    result = ig.solve(*case, Scripted(*steps), warm_start=best.rule if refuter == "start" else None)
    assert result.status == "solver_error" and "All of its bounds are withdrawn" in result.message
    assert result.stats.solver_bound is None and result.stats.proved_by is None
    assert result.trace.bound.max() == result.bound < best.objective
    assert (result.rule is None) == (refuter == "any rule")


def test_a_claim_that_there_is_no_rule_is_the_algorithms():
    """One group and no abstention leave no room for the split that is asked for."""
    problem = ig.Tree(1, 3, 2, max_groups=1, constraints=[ig.constraints.RootSplit("x0")])
    result = ig.solve(problem, EVIDENCE, math.inf, Scripted(math.inf))
    assert (result.status, result.stats.proved_by) == ("infeasible", "scripted") and "scripted claims" in result.message


def spoil(instance):
    rule = one_leaf(instance)
    instance.effect = instance.variance = np.zeros_like(instance.effect)
    return dataclasses.replace(rule, effects=rule.effects + 1)


def test_the_objective_is_recomputed_whatever_an_algorithm_does_to_its_instance():
    assert ig.solve(*CASE, spoil).objective == ig.solve(*CASE, one_leaf).objective


def off_the_grid(instance):
    grid = extend.Grid(instance.with_problem(ig.Tree(1, "all", 1)))
    return grid.rule((grid.splits[0], True, True))


def not_finite(instance):
    rule = extend.linear_rule(instance, [0])
    return dataclasses.replace(rule, slopes=rule.slopes * np.nan)


@pytest.mark.parametrize(
    ("problem", "function", "message"),
    [
        (CASE[0], lambda instance: 1 / 0, r"lambda failed at line \d+, in <lambda>, with ZeroDivisionError"),
        (CASE[0], lambda instance: None, "gave no rule"),
        (CASE[0], lambda instance: [0, 1], r"a rule was expected, not \[0, 1\]"),
        (
            ig.Tree(max_abstain_share=0.1),
            functools.partial(one_leaf, predicts=False),
            "of one_leaf .* over max_abstain",
        ),
        (ig.Tree(1, 1, 1), off_the_grid, "not on the grid"),
        (ig.GMeans(), lambda i: one_leaf(i.with_problem(ig.Tree())), "it is a TreeRule"),
        (ig.SparseLinear(2), not_finite, "not finite"),
        (CASE[0], Scripted(math.nan), "a bound must be a number"),
    ],
)
def test_a_faulty_algorithm_is_named_with_its_fault(problem, function, message):
    result = ig.solve(problem, *CASE[1:], function)
    assert result.status == "solver_error" and result.rule is None
    assert re.search(message, result.message), result.message


def test_rules_outlast_an_exception():
    result = ig.solve(*CASE, Scripted(one_leaf, lambda _: 1 / 0))
    assert result.status == "solver_error" and result.stats.found_by == "scripted"


@pytest.mark.slow
@pytest.mark.parametrize("end", ["hangs", "crashes", "hangs after a false bound", "hangs as a start"])
def test_what_was_reported_outlasts_the_worker(end):
    ig.solve(*CASE, one_leaf)
    last = (lambda _: os._exit(3)) if end == "crashes" else (lambda _: time.sleep(600))
    algorithm = Scripted(one_leaf, optimum() - 0.01, *[9.0] * ("false" in end), last)
    began = time.monotonic()
    result = ig.solve(*CASE, **{"warm_start" if "start" in end else "solver": algorithm}, time_limit=1.5)
    assert time.monotonic() - began < 20
    assert result.status == ("time_limit" if end in ("hangs", "hangs as a start") else "solver_error")
    assert_brackets(result, optimum())
    assert (result.bound == pytest.approx(optimum() - 0.01)) == (end in ("hangs", "crashes"))


def endless(instance):
    while True:
        yield one_leaf(instance)


def test_an_endless_start_leaves_time_for_the_solver():
    ig.solve(*CASE)
    result = ig.solve(*CASE, warm_start=endless, time_limit=2)
    assert_proves(result, optimum())


def random_stump(instance):
    grid = extend.Grid(instance)
    return grid.rule((np.random.choice(grid.splits), True, True))


def test_the_seed_reaches_a_plain_function():
    objectives = [ig.solve(ig.Tree(1, "all", 1), *CASE[1:], random_stump, seed=s).objective for s in (0, 1, 2, 0, 1, 2)]
    assert objectives[:3] == objectives[3:] and len(set(objectives)) > 1


@pytest.mark.parametrize("solver", ["exact", "heuristic", "highs", "scip"])
def test_an_algorithm_gives_the_start_and_its_bounds_are_not_used(solver):
    result = ig.solve(*CASE, solver, warm_start=Scripted(one_leaf, 9.0))
    assert (result.start.source, result.settings["warm_start"]) == ("scripted", "scripted")
    assert result.start.objective == ig.solve(*CASE, one_leaf).objective
    (assert_brackets if solver == "heuristic" else assert_proves)(result, optimum())


def test_a_start_is_repaired_for_constraints_and_tried_on_a_users_rows():
    problem = ig.Tree(2, 3, 2, constraints=[ig.constraints.AbstainShare({}, at_most=0.1)])
    abstaining = functools.partial(one_leaf, predicts=False)
    result = ig.solve(problem, *CASE[1:], warm_start=abstaining)
    assert result.status == "optimal" and result.start.source != "one_leaf"

    built = ig.build(ig.Tree(1, 3, 2), *CASE[1:])
    built.model.first = pyo.Constraint(expr=built.abstains(0) == 1)
    result = built.solve(warm_start=abstaining)
    assert result.status == "optimal" and result.start.source == "one_leaf"
    with pytest.raises(ig.InputError, match="pass it as warm_start"):
        built.solve(one_leaf)


def heuristic(instance):
    return one_leaf(instance)


def test_an_algorithm_cannot_pass_for_the_library():
    assert ig.solve(*CASE, heuristic).stats.found_by == "own heuristic"


def refuse(instance):
    raise extend.Refusal("not today.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": refuse}, "refuse refused the problem: not today"),
        ({"solver": Enumeration()}, "only for trees of depth 1"),
        ({"solver": lambda instance, monitor: None}, "must take one argument"),
        ({"solver": extend.Algorithm}, "cannot be made"),
        ({"solver": one_leaf, "options": {"a": 1}}, "options are a MIP solver's"),
        ({"warm_start": lambda instance: 1 / 0}, "warm_start lambda failed .* ZeroDivisionError"),
        ({"warm_start": lambda instance: None}, "gave no rule"),
        (
            {"warm_start": lambda i: extend.intervals_rule(i.with_problem(ig.Intervals(0)), [])},
            "outside the problem's class",
        ),
    ],
)
def test_bad_algorithms(arguments, message):
    with pytest.raises(ig.InputError, match=message):
        ig.solve(*CASE, **arguments)


def test_the_command_takes_a_function_that_imports_a_file_beside_its_own(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])
    Path("its_helper.py").write_text((EXAMPLES / "cart.py").read_text())
    Path("its_own.py").write_text("import its_helper\n\ndef cart(instance):\n    return its_helper.cart(instance)\n")
    data = [
        "fit",
        str(EXAMPLES / "simulated_effects.csv"),
        "--effect",
        "effect",
        "--variance",
        "variance",
        "--covariates",
        "assets",
    ]
    assert run([*data, "--solver", "its_own:cart"]) == 0 and "the rule is from cart" in capsys.readouterr().out


@pytest.mark.parametrize("seed", seeds(24, 4))
def test_the_example_is_optimal_at_depth_one_and_allowed_at_any(seed):
    cart, evidence = imported("cart:cart", EXAMPLES), random_evidence(seed, 12, outcomes=1 + seed % 2, values=6)
    cost, costs = random_cost(seed, evidence)
    stump, deep = ig.Tree(1, "all", 2), ig.Tree(3, "all", 2, max_groups=2)
    instance = extend.Instance(stump, evidence, cost)
    assert instance.objective(cart(instance)) == pytest.approx(best_tree(stump, evidence, costs))
    assert extend.violation(instance := extend.Instance(deep, evidence, cost), cart(instance)) is None


@pytest.mark.slow
def test_the_example_conforms_where_it_does_not_refuse():
    report = extend.check_algorithm(imported("cart:cart", EXAMPLES), "tree", seeds=2)
    assert report and report.cases == 8 and len(report.skipped) == 4 and "seeds 0, 1: cart refused" in str(report)


def unseeded(instance):
    grid = extend.Grid(instance)
    return grid.rule((grid.splits[time.time_ns() // 1000 % len(grid.splits)], True, True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "exact", "fault"),
    [
        (Enumeration, True, None),
        (one_leaf, True, "is not optimal"),
        (functools.partial(one_leaf, predicts=False), False, "outside the class"),
        (Scripted(one_leaf, 99), False, "withdrawn"),
        (unseeded, False, "one seed gave"),
    ],
)
def test_the_check_of_an_algorithm(algorithm, exact, fault):
    report = extend.check_algorithm(algorithm, [ig.Tree(1, "all", 1, max_abstain_share=0.3)], 3, exact=exact)
    assert bool(report) if fault is None else any(fault in failure for failure in report.failures), report


def test_a_check_that_tried_nothing_has_not_passed():
    report = extend.check_algorithm(refuse, [ig.Tree(1)], seeds=1)
    assert not report and not report.failures and len(report.skipped) == 2
    with pytest.raises(ig.InputError, match="Say what refuse is for"):
        extend.check_algorithm(refuse)


class Small(Highs):
    name = "small"

    def solve(self, arrays, start, controls, listener):
        if len(arrays) > 60:
            raise extend.Refusal("small takes at most 60 variables.")
        return super().solve(arrays, start, controls, listener)


@pytest.mark.slow
def test_the_check_of_a_solver_skips_and_lists_what_it_refuses():
    report = extend.check_solver(Small(), seeds=1)
    assert report and any("at most 60 variables" in case for case in report.skipped), report
    assert any(case.startswith("GMeans") and "cannot solve" in case for case in report.skipped)
    assert all(case in str(report) for case in report.skipped)
