"""A solver that stops short of a proof must say so, and claim only the bound that it has shown."""

import dataclasses
import math
import re
import time
from types import SimpleNamespace

import pyomo.core as pyo
import pytest
from instances import assert_brackets, assert_proves, random_evidence

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.engine.settings import mip_solver
from ignorance_opt.solvers import contract
from ignorance_opt.solvers.highs import Highs
from ignorance_opt.solvers.outer import solve_explicit
from ignorance_opt.solvers.outside import through_pyomo
from ignorance_opt.solvers.outside.endings import FinishedSolve, ending_of
from ignorance_opt.solvers.translate import translate

pytestmark = pytest.mark.usefixtures("cbc_on_the_path")
WEAK = ig.Tree(2, 3, min_size=1), ig.simulate(types=14, covariates=2, sites=1), 0.15
LIMITED = ig.Tree(2, 3, max_groups=3, max_abstain_share=0.15), ig.simulate(types=30, covariates=2, sites=2), 0.15
ALONE = {"reduce": False, "threads": 1}


def installed(name):
    if not mip_solver(name).installed():
        pytest.skip(f"{name} is not installed")
    return name


@pytest.mark.parametrize(
    ("solver", "options", "said"),
    [
        ("pyomo:appsi_cbc", {"ratioGap": 0.9}, "gap limit"),
        ("pyomo:appsi_cbc", {"allowableGap": 1e6}, "gap limit"),
        ("pyomo:appsi_cbc", {"maxSolutions": 1}, "solution limit"),
        ("pyomo:cbc", {"maxSolutions": 1}, "solution limit"),
        ("pyomo:cbc", {"increment": 1e4}, "cutoff"),
        ("pyomo:cplex_direct", {"mip_limits_solutions": 1}, "solution limit"),
        ("pyomo:cplex_direct", {"mip_limits_nodes": 0}, "node limit"),
        ("pyomo:cplex_direct", {"mip_tolerances_objdifference": 1e4}, "cutoff"),
        ("pyomo:cplex_direct", {"mip_tolerances_uppercutoff": 1e-3}, "cutoff"),
        ("pyomo:gurobi_direct_v2", {"SolutionLimit": 1}, "solution limit"),
        ("pyomo:highs", {"mip_max_nodes": 1}, "node limit"),
        ("pyomo:scip_direct", {"limits/solutions": 1}, "solution limit"),
        ("highs", {"mip_max_nodes": 0}, "node limit"),
        ("highs", {"mip_max_improving_sols": 1}, "solution limit"),
        ("scip", {"limits/nodes": 0}, "node limit"),
    ],
)
def test_a_native_stop_is_feasible_and_named(solver, options, said):
    result = ig.solve(*WEAK, installed(solver), "compact", None, options=options, **ALONE)
    assert result.status == "feasible" and "stopped early" in result.message and said in result.message
    assert_brackets(result, ig.solve(*WEAK).objective)


@pytest.mark.parametrize(
    ("solver", "options", "said"),
    [
        ("highs", {"mip_rel_gap": 0.9}, "gap limit"),
        ("scip", {"limits/gap": 9.0}, "gap limit"),
        ("gurobi", {"MIPGap": 0.9}, "gap limit"),
        ("pyomo:xpress_direct", {"maxmipsol": 1}, "solution limit"),
    ],
)
def test_a_native_stop_on_a_linear_model(solver, options, said):
    result = ig.solve(*LIMITED, installed(solver), "flow-full", "greedy", options=options, **ALONE)
    assert result.status == "feasible" and said in result.message
    assert_brackets(result, ig.solve(*LIMITED).objective)


@pytest.mark.parametrize("solver", ["pyomo:gurobi_direct_v2", "pyomo:appsi_highs", "pyomo:appsi_cbc"])
def test_interfaces_that_take_no_squares_still_prove(solver):
    case = ig.SparseLinear(1, "site", min_size=2), random_evidence(0, 12), 0.2
    ig.solve(*case, "highs", threads=2)  # HiGHS keeps its thread count within a process.
    assert_proves(ig.solve(*case, installed(solver), "bigm", None, **ALONE), ig.solve(*case).objective)


@dataclasses.dataclass
class Said:
    """Stands for Pyomo's results."""

    termination_condition: str
    lower_bound: float
    termination_message = None
    solver = problem = property(lambda self: self)


GLPK_GAP = """\
+    31: mip =     not found yet >=              -inf        (1; 0)
+    48: >>>>>   1.204000000e+02 >=   9.871234568e+01  18.0% (4; 0)
+    48: mip =   1.204000000e+02 >=   9.871234568e+01  18.0% (3; 2)
RELATIVE MIP GAP TOLERANCE REACHED; SEARCH TERMINATED
"""


def test_glpks_bound_is_read_from_its_log_and_rounded_down():
    ending = ending_of("glpk", FinishedSolve(None, Said("feasible", -math.inf), GLPK_GAP, 120.4))
    assert ending.stop is extend.Stop.CONVERGED and 98.7123456 < ending.bound < 98.71234568


@pytest.mark.parametrize(("given", "believed"), [(120.4, -math.inf), (None, -math.inf), (99.0, 99.0)])
def test_an_unknown_interface_is_not_believed_if_its_bound_is_its_objective(given, believed):
    assert ending_of("", FinishedSolve(None, Said("optimal", given), "", 120.4)).bound == believed


def limited_arrays():
    model = ig.build(*LIMITED).model
    return translate(model, model.score).scaled(100)


@pytest.mark.parametrize(("seconds", "stop"), [(5, "INFEASIBLE"), (100, "TIME_LIMIT")])
def test_no_claim_of_infeasibility_is_believed_after_the_deadline(seconds, stop, monkeypatch):
    class Despairing(extend.Solver):
        name = "despairing"

        def solve(self, arrays, start, controls, listener):
            monkeypatch.setattr(contract, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + seconds))
            return extend.Outcome(extend.Stop.INFEASIBLE)

    controls = extend.Controls(time.monotonic() + 50)
    assert solve_explicit(Despairing(), limited_arrays(), None, controls, extend.Listener()).stop.name == stop


@pytest.mark.parametrize(
    ("options", "stop"), [({"sec": 1e-4}, "TIME_LIMIT"), ({"seconds": "1e-4"}, "TIME_LIMIT"), ({}, "INFEASIBLE")]
)
def test_nor_after_a_limit_in_the_solvers_own_options(options, stop, monkeypatch):
    monkeypatch.setattr(through_pyomo, "ending_of", lambda *_: contract.Ending(extend.Stop.INFEASIBLE, "infeasible"))
    solver = mip_solver(installed("pyomo:cbc"))
    assert solver.solve(limited_arrays(), None, extend.Controls(options=options), extend.Listener()).stop.name == stop


def test_cbc_must_repeat_a_claim_of_infeasibility_without_preprocessing(monkeypatch):
    def ending(family, run):
        said = contract.Ending(extend.Stop.INFEASIBLE, "infeasible")
        return ending_of(family, run) if "-preprocess off" in run.log else said

    monkeypatch.setattr(through_pyomo, "ending_of", ending)
    outcome = mip_solver(installed("pyomo:cbc")).solve(limited_arrays(), None, extend.Controls(), extend.Listener())
    assert outcome.stop is extend.Stop.CONVERGED


def test_cbc_still_proves_infeasibility():
    built = ig.build(*LIMITED)
    built.model.mine = pyo.Constraint(expr=sum(map(built.abstains, range(30))) >= 25)
    assert built.solve(installed("pyomo:cbc"), **ALONE).status == "infeasible"


@pytest.mark.parametrize(
    ("solver", "logged"),
    [
        ("pyomo:cbc", "unpresolved model"),
        ("pyomo:appsi_cbc", "unpresolved model"),
        ("pyomo:cplex_direct", r"Preprocessing_Presolve +0"),
        ("pyomo:gurobi_direct", "Presolve to value 0"),
        ("pyomo:scip_direct", r"presolving \(0 rounds"),
    ],
)
def test_the_second_try_through_pyomo_has_no_presolve(solver, logged, capfd):
    for careful in False, True:
        controls = extend.Controls(careful=careful, verbose=True)
        outcome = mip_solver(installed(solver)).solve(limited_arrays(), None, controls, extend.Listener())
        assert outcome.stop is extend.Stop.CONVERGED and bool(re.search(logged, capfd.readouterr().out)) == careful


class Boastful(Highs):
    name = "boastful"

    def solve(self, arrays, start, controls, listener):
        outcome = super().solve(arrays, start, controls, extend.Listener())
        return outcome if outcome.x is None else dataclasses.replace(outcome, bound=arrays.objective(outcome.x))


class Fretful(Highs):
    name = "fretful"

    def solve(self, arrays, start, controls, listener):
        outcome = super().solve(arrays, start, controls, listener)
        return dataclasses.replace(outcome, stop=extend.Stop.ERROR) if outcome.stop.name == "OTHER_LIMIT" else outcome


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "fault"), [(Boastful, "above the optimum"), (Fretful, "status is solver_error")])
def test_the_check_catches_what_shows_only_at_an_early_stop(solver, fault):
    failures = extend.check_solver(solver, seeds=1).failures
    assert any(fault in failure for failure in failures) and all("Stopped by" in failure for failure in failures)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", ["scip", "gurobi", "pyomo:appsi_cbc", "pyomo:cplex_direct", "pyomo:gurobi_direct_v2"]
)
def test_solvers_conform(solver):
    assert (report := extend.check_solver(installed(solver), seeds=1)), report
