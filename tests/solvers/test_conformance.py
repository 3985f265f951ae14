"""What every solver in the registry must do, on small Pyomo models with known answers."""

import itertools
import math
import time

import numpy as np
import pyomo.core as pyo
import pytest
from instances import MIP_SOLVERS
from model_files import optimum_of

from ignorance_opt.solvers.contract import Controls, Listener, Needs, Refusal, Stop
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.solvers.model_files import write_model
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.solvers.translate import translate

pytestmark = pytest.mark.parametrize("name", MIP_SOLVERS)


class Recorder(Listener):
    def __init__(self):
        self.taken, self.solutions, self.bounds = False, [], []

    def start_taken(self):
        self.taken = True

    def solution(self, x):
        self.solutions.append(x)

    def progress(self, bound, nodes):
        self.bounds.append(bound)


def solved(name, model, start=None, **controls):
    program, heard = translate(model, model.objective.expr), Recorder()
    return program, solve_program(SOLVERS[name], program, start, Controls(**{"gap": 1e-7, **controls}), heard), heard


def knapsack(items=12):
    values, weights = np.random.default_rng(0).integers(10, 60, (2, items))
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(items), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(w * model.take[i] for i, w in enumerate(weights)) <= 150)
    model.objective = pyo.Objective(expr=7 - sum(v * model.take[i] for i, v in enumerate(values)))
    subsets = np.array(list(itertools.product((0, 1), repeat=items)))
    return model, 7 - (subsets[subsets @ weights <= 150] @ values).max()


def market_split(rows=5):
    """Far too hard to prove, and with a solution at once."""
    matrix = np.random.default_rng(0).integers(0, 100, (rows, 10 * (rows - 1)))
    model = pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(matrix.shape[1]), domain=pyo.Binary), pyo.Var(range(rows), bounds=(0, None))
    model.split = pyo.Constraint(
        range(rows),
        rule=lambda m, r: sum(a * m.x[j] for j, a in enumerate(matrix[r])) + m.miss[r] == matrix[r].sum() // 2,
    )
    model.objective = pyo.Objective(expr=sum(model.miss.values()))
    return model


def test_a_milp_with_a_constant(name):
    model, optimum = knapsack()
    program, outcome, heard = solved(name, model)
    assert outcome.stop is Stop.CONVERGED and program.violation(outcome.x) is None
    assert program.objective(outcome.x) == pytest.approx(optimum) == pytest.approx(outcome.bound)
    assert heard.solutions and all(program.violation(x) is None for x in heard.solutions)
    assert all(bound <= optimum + 1e-6 for bound in heard.bounds) and not heard.taken


def test_convex_squares_in_objective_and_constraint(name):
    """HiGHS has no MIQP, so this is outer approximation there. The nearest whole point in the disc is (2, 1)."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=pyo.Integers, bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 5)
    model.objective = pyo.Objective(expr=10 * (model.x - 3.2) ** 2 + (model.x + model.y - 6) ** 2)
    program, outcome, _ = solved(name, model, gap=1e-6)
    assert outcome.x == pytest.approx([2, 1], abs=1e-3)
    assert outcome.bound == pytest.approx(23.4, rel=1e-4) == pytest.approx(program.objective(outcome.x), rel=1e-4)


def test_a_non_convex_model_is_solved_or_refused(name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 3))
    model.outside = pyo.Constraint(expr=model.x**2 >= 4)
    model.objective = pyo.Objective(expr=model.x)
    if SOLVERS[name].can_solve(Needs.NONCONVEX):
        assert solved(name, model)[1].x == pytest.approx([2], abs=1e-5)
    else:
        with pytest.raises(Refusal, match="not convex"):
            solved(name, model)


def test_ordered_sets_are_honoured_or_refused(name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    model.objective = pyo.Objective(expr=-model.x[0] - 3 * model.x[1] - 2 * model.x[2])
    if SOLVERS[name].ordered_sets:
        assert solved(name, model)[1].x == pytest.approx([0, 1, 0])
    else:
        with pytest.raises(Refusal, match="ordered sets"):
            solved(name, model)


def test_infeasible(name):
    model, _ = knapsack()
    model.too_many = pyo.Constraint(expr=sum(model.take.values()) >= 11)
    outcome = solved(name, model)[1]
    assert outcome.stop is Stop.INFEASIBLE and outcome.x is None


def test_a_start_that_is_mostly_continuous_is_taken_whole(name):
    """Given only the integers, SCIP drops a start of which over 85% is missing."""
    model, _ = knapsack()
    model.slack = pyo.Var(range(300), bounds=(0, 1))
    model.follow = pyo.Constraint(range(300), rule=lambda m, k: m.slack[k] >= m.take[k % 12])
    assert solved(name, model, np.append(np.zeros(12), np.full(300, 0.5)))[2].taken


def test_an_infeasible_start_is_not_reported_as_taken(name):
    model, optimum = knapsack()
    program, outcome, heard = solved(name, model, np.ones(12))
    assert not heard.taken and program.objective(outcome.x) == pytest.approx(optimum)


def test_the_time_limit_keeps_the_incumbent_and_a_bound(name):
    program, outcome, _ = solved(name, market_split(), deadline=time.monotonic() + 0.7)
    assert outcome.stop is Stop.TIME_LIMIT and program.violation(outcome.x) is None
    assert -math.inf < outcome.bound <= program.objective(outcome.x)


def test_a_native_limit_is_not_called_optimal(name):
    option = {"highs": "mip_max_nodes", "scip": "limits/nodes", "gurobi": "NodeLimit"}[name]
    assert solved(name, market_split(), options={option: 5})[1].stop is Stop.OTHER_LIMIT


def test_unknown_options_and_bad_values_are_refused(name):
    option = {"highs": "mip_rel_gap", "scip": "limits/gap", "gurobi": "MIPGap"}[name]
    SOLVERS[name].check_options({option: 0.1})
    for options in ({"no_such_option": 1}, {option: -3.0}, {option: "wide"}):
        with pytest.raises(Refusal, match=next(iter(options))):
            SOLVERS[name].check_options(options)


def test_the_thread_count_may_change_between_solves(name):
    model, optimum = knapsack()
    assert [solved(name, model, threads=count)[1].bound for count in (1, 2, 1)] == pytest.approx([optimum] * 3)


def test_it_is_quiet(name, capfd):
    solved(name, knapsack()[0])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_files_read_back(name, suffix, tmp_path):
    model, optimum = knapsack()
    write_model(model, tmp_path / f"model.{suffix}")
    assert optimum_of(name, tmp_path / f"model.{suffix}") == pytest.approx(optimum)
