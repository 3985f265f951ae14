"""Lazy rows and cuts, on solvers that add them as they run and on those that solve again."""

import itertools
import math
import time

import numpy as np
import pyomo.core as pyo
import pytest
from brute_force import best_tree
from instances import MIP_SOLVERS, assert_proves, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.engine.settings import mip_solver
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.solvers.row_function import FunctionSeparator
from ignorance_opt.solvers.translate import translate

EVIDENCE, TREE = random_evidence(2, 14, values=4), ig.Tree(2, "all", min_size=2)


class Recorder(extend.Listener):
    def __init__(self):
        self.points, self.bounds, self.rows = [], [], 0

    def solution(self, x):
        self.points.append(x)

    def progress(self, bound, nodes):
        self.bounds.append(bound)

    def separated(self, rows, seconds):
        self.rows += rows


class Plain(extend.Solver):
    """Written with no thought of lazy rows."""

    name = "plain"

    def solve(self, arrays, start, controls, listener):
        assert not arrays.separators
        return SOLVERS["highs"].solve(arrays, start, controls, listener)


@pytest.mark.parametrize("solver", [*MIP_SOLVERS, "pyomo:appsi_highs", Plain()], ids=str)
@pytest.mark.parametrize("seed", seeds(8, quick=4))
def test_a_cover_whose_rows_are_all_lazy(seed, solver):
    """No listed row holds any variable back, which tempts presolve. Odd seeds have squares, and some take cuts."""
    rng = np.random.default_rng(seed)
    cost, covers = rng.integers(1, 5, 9).astype(float), rng.random((14, 9)) < 0.3
    covers[np.arange(14), np.arange(14) % 9] = True
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(9), domain=pyo.Binary), pyo.Var(bounds=(0, 9))

    def rows(m):
        yield m.y >= m.x[0] + m.x[1] + m.x[2]
        yield from [sum(m.x[j] for j in np.flatnonzero(row)) >= 1 for row in covers]

    score = sum(cost[j] * model.x[j] for j in range(9)) + (model.y**2 if seed % 2 else model.y)
    arrays = translate(model, score).changed(separators=(FunctionSeparator(model, rows, seed % 4 > 1, True),))
    points = np.array([x for x in itertools.product((0, 1), repeat=9) if (covers @ x >= 1).all()])
    optimum = (points @ cost + points[:, :3].sum(axis=1) ** (1 + seed % 2)).min()
    start, heard = np.append(np.ones(9), 3.0) if seed % 3 else None, Recorder()
    outcome = solve_program(mip_solver(solver), arrays, start, extend.Controls(time.monotonic() + 30), heard)
    assert outcome.stop is extend.Stop.CONVERGED and heard.rows > 0
    assert [arrays.objective(outcome.x), outcome.bound] == pytest.approx([optimum] * 2, rel=2e-4)
    assert all((covers @ x[:9] > 0.5).all() for x in [*heard.points, outcome.x])
    assert max(heard.bounds, default=0) <= optimum + 1e-6


def must_predict(types, formulation="flow-full"):
    built = ig.build(TREE, EVIDENCE, 0.02, formulation)
    built.add_lazy(lambda _: [built.abstains(i) <= 0 for i in types])
    return built, best_tree(TREE, EVIDENCE, np.where(np.isin(np.arange(14), types), math.inf, 0.02))


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("formulation", ["flow", "flow-full"])
def test_a_users_lazy_rows_are_met_and_cut_off_the_start(formulation, solver):
    free = ig.solve(TREE, EVIDENCE, 0.02)
    built, optimum = must_predict(np.flatnonzero(free.rule.abstains(EVIDENCE))[:2].tolist(), formulation)
    result = built.solve(solver, warm_start=free)
    assert_proves(result, optimum)
    assert (
        optimum > free.objective
        and "dropped" in result.start.note
        and result.trace["objective"].min() >= optimum - 1e-9
    )
    assert result.stats.lazy_rows >= 1 and result.stats.seconds["separate"] > 0 and "lazy row" in result.summary()
    phases = dict(result.stats.seconds)
    assert phases.pop("total") == pytest.approx(sum(phases.values()))
    assert built.result().objective == pytest.approx(optimum) and free.stats.lazy_rows is None


def test_a_solution_from_elsewhere_must_meet_them_and_no_file_is_written(tmp_path):
    built = ig.build(TREE, EVIDENCE, 0.02)
    abstained = np.flatnonzero(built.solve("highs").rule.abstains(EVIDENCE))[0]
    built.add_lazy(lambda _: built.abstains(abstained) == 0)
    with pytest.raises(ig.InputError, match="breaks a lazy row by 1"):
        built.result()
    assert "dropped: it breaks a lazy row" in built.solve("highs", "values").start.note
    with pytest.raises(ig.InputError, match="relaxation"):
        built.write(tmp_path / "model.lp")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_lazy_rows_that_leave_no_rule(solver):
    built = ig.build(TREE, EVIDENCE, 0.02, "flow-full")
    built.add_lazy(lambda _: built.abstains(0) == 0.5)
    assert built.solve(solver).status == "infeasible"


@pytest.mark.slow
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda m: 1 / 0, "raised ZeroDivisionError"),
        (lambda m: m.predict[0] < 1, "Pyomo does not take"),
        (lambda m: ["x <= 1"], "must give Pyomo inequalities"),
        (lambda m: m.predict[0] * m.abstain[0] <= 0, "not linear"),
    ],
)
def test_a_faulty_function_is_named(function, words, solver):
    built = ig.build(TREE, EVIDENCE, 0.02, "flow-full")
    built.add_lazy(function)
    with pytest.raises(ig.InputError, match=f"lazy function <lambda> .*{words}"):
        built.solve(solver, None)


@pytest.mark.slow
def test_a_function_that_hangs_does_not_hold_up_the_deadline_or_pass_a_start():
    built = ig.build(TREE, EVIDENCE, 0.02)
    built.add_lazy(lambda _: time.sleep(600))
    result = built.solve("scip", time_limit=3)
    assert result.status == "time_limit" and result.rule is None


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_rows_that_differ_only_in_their_side_are_both_added(solver):
    """Python gives -2.0 and -1.0 one hash."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers, bounds=(-3, 3))
    separator = FunctionSeparator(model, lambda m: m.x >= min(m.x.value + 1, 0), False, True)
    arrays = translate(model, model.x + 5).changed(separators=(separator,))
    outcome = solve_program(SOLVERS[solver], arrays, None, extend.Controls(time.monotonic() + 30), Recorder())
    assert [outcome.x[0], outcome.bound] == pytest.approx([0, 5], abs=1e-3)
