"""Why a solver behind one of Pyomo's interfaces stopped, and what it proved.

Pyomo's results cannot be taken at their word. Most interfaces call a stop within any gap "optimal", and a stop at a
node or solution limit "error", "unknown" or "other". Some give no bound, and some give the objective in its place. So
the solver's own object is asked where Pyomo keeps one, and its log is read where it is a separate program.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from ignorance_opt.solvers import gurobi, highs, scip
from ignorance_opt.solvers.contract import Ending, Stop, finite_bound

_CONDITIONS = {
    "optimal": Stop.CONVERGED,
    "globallyOptimal": Stop.CONVERGED,
    "infeasible": Stop.INFEASIBLE,
    "infeasibleOrUnbounded": Stop.INFEASIBLE,
    "maxTimeLimit": Stop.TIME_LIMIT,
    **dict.fromkeys(("maxIterations", "maxEvaluations", "minFunctionValue", "feasible"), Stop.OTHER_LIMIT),
    **dict.fromkeys(("userInterrupt", "resourceInterrupt", "intermediateNonInteger", "noSolution"), Stop.OTHER_LIMIT),
    **dict.fromkeys(("locallyOptimal", "other"), Stop.OTHER_LIMIT),
    "licensingProblems": Stop.LICENCE,
}
_OWN_BOUND = ("gurobi", "highs", "scip", "xpress", "mosek", "baron")
"""Every interface to these passes on the solver's own bound, or none."""
_CPLEX_IN_PYTHON = ("cplexdirect", "cplex_persistent")
"""So do these two of the interfaces to CPLEX."""
_CPLEX_STOPS = {
    **dict.fromkeys((1, 101, 102), Stop.CONVERGED),
    **dict.fromkeys((3, 4, 103, 119), Stop.INFEASIBLE),
    **dict.fromkeys((11, 107, 108), Stop.TIME_LIMIT),
    **dict.fromkeys((10, 12, 13, 25, 104, 105, 106, 111, 112, 113, 114, 128, 131, 132), Stop.OTHER_LIMIT),
}
_XPRESS_LIMITS = {
    2: "interrupted", 3: "node limit", 4: "iteration limit", 6: "solution limit", 8: "memory limit", 9: "interrupted",
    14: "work limit",
}  # fmt: skip
_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"


@dataclass(frozen=True)
class FinishedSolve:
    """What is left of a solve."""

    interface: Any
    results: Any
    log: str
    best: float
    """The objective of its solution; infinite if it has none."""

    @property
    def native(self) -> Any:
        """The solver's own object, if the interface keeps one."""
        loader = getattr(self.interface, "own_loader", None)
        held = (
            getattr(owner, name, None)
            for owner in (self.interface, loader)
            for name in ("_solver_model", "_cplex_model", "_xp_prob")
        )
        return next((item for item in held if item is not None), None)


def keep_own_results(interface: Any) -> None:
    """In the newer interfaces only the results hold the solver's object, and those are converted and then dropped.

    The method that converts them is private. Without it, or the object, the ending is the one that Pyomo reports.
    """
    convert = getattr(interface, "_map_results", None)
    if not callable(convert):
        return

    def keeping(*arguments: Any, **named: Any) -> Any:
        for argument in (*arguments, *named.values()):
            if hasattr(argument, "solution_loader"):
                interface.own_loader = argument.solution_loader
        return convert(*arguments, **named)

    with contextlib.suppress(AttributeError):
        interface._map_results = keeping


def ending_of(family: str, run: FinishedSolve) -> Ending:
    """The bound is one that the solver itself stated, or else minus infinity."""
    trusted = family in _OWN_BOUND or getattr(run.interface, "type", None) in _CPLEX_IN_PYTHON
    reported = _reported(run, trusted)
    if family in _FROM_LOG:
        return _FROM_LOG[family](run, reported)
    if family not in _FROM_OBJECT:
        return reported
    if run.native is not None:
        with contextlib.suppress(Exception):  # Each vendor has its own errors, as for an object that was freed.
            return _FROM_OBJECT[family](run, reported)
    is_separate_program = hasattr(run.interface, "executable")
    if reported.stop is Stop.ERROR and math.isfinite(run.best) and not is_separate_program:
        # Pyomo has no name for some limits. The solution has been checked, but the bound may follow a real error.
        return Ending(Stop.OTHER_LIMIT, f"Pyomo reports {reported.reason}", -math.inf)
    return reported


def _reported(run: FinishedSolve, trusted: bool) -> Ending:
    """Pyomo's account. From an interface that is not `trusted`, a bound equal to the objective may be a mere copy."""
    condition, bound = str(run.results.solver.termination_condition), -math.inf
    with contextlib.suppress(TypeError, ValueError):
        bound = finite_bound(float(run.results.problem.lower_bound))
    if not trusted and not bound < run.best - 1e-5 * abs(run.best):
        proven = "Integer optimal solution:" in run.log  # CPLEX's program says "optimal, tolerance" within a gap.
        bound = run.best if proven and condition == "optimal" else -math.inf
    said = str(run.results.solver.termination_message or "")
    reason = said.rstrip(". ") if said.count(" ") > 2 else condition
    return Ending(_CONDITIONS.get(condition, Stop.ERROR), reason, bound)


def _cplex(run: FinishedSolve, reported: Ending) -> Ending:
    solution, bound = run.native.solution, -math.inf
    with contextlib.suppress(Exception):  # It has none without integers, or before the root is solved.
        bound = finite_bound(solution.MIP.get_best_objective())
    stop = _CPLEX_STOPS.get(solution.get_status(), Stop.ERROR)
    work = max(0, solution.progress.get_num_nodes_processed()), solution.progress.get_num_iterations()
    return Ending(stop, solution.get_status_string(), bound, *work)


def _xpress(run: FinishedSolve, reported: Ending) -> Ending:
    attributes = run.native.attributes
    stop, reason, status = reported.stop, reported.reason, int(attributes.stopstatus)
    if stop not in (Stop.CONVERGED, Stop.INFEASIBLE) and (status == 1 or status in _XPRESS_LIMITS):
        stop, reason = (Stop.TIME_LIMIT, "time limit") if status == 1 else (Stop.OTHER_LIMIT, _XPRESS_LIMITS[status])
    return Ending(stop, reason, reported.bound, max(0, int(attributes.nodes)), int(attributes.simplexiter))


def _printed(pattern: str, log: str, side: int = -1) -> float:
    """The last number that `pattern` finds, moved to one side by as much as it may have been rounded."""
    found = re.findall(pattern.replace("#", _NUMBER), log, re.MULTILINE)
    if not found or abs(number := float(found[-1])) > 1e19:
        return side * math.inf
    places = 10.0 ** int(Decimal(found[-1]).as_tuple().exponent)
    return number + side * min(places / 2, max(5e-6 * abs(number), 5e-4))  # Zeros at the end may be left out.


def _cbc(run: FinishedSolve, reported: Ending) -> Ending:
    """Its solution file begins with "Optimal" after a stop within any gap, and one interface reads nothing else."""
    result = "".join(re.findall(r"^Result - (.*?)\s*$", run.log, re.MULTILINE)[-1:])
    nodes = int("".join(re.findall(r"^Enumerated nodes: +(\d+)", run.log, re.MULTILINE)[-1:]) or 0)
    bound = _printed(r"^Lower bound: +#", run.log)
    if result == "Optimal solution found" and "Exiting as integer gap" not in run.log:
        return Ending(Stop.CONVERGED, result, run.best, nodes)
    if result.startswith("Optimal solution found"):  # It prints the gap with more digits than the bound.
        bound = max(bound, run.best - _printed(r"Exiting as integer gap of # less", run.log, side=1))
        return Ending(Stop.CONVERGED, result, bound, nodes)
    if result.startswith("Stopped on") and result.endswith("limit"):
        stop = Stop.TIME_LIMIT if "time" in result else Stop.OTHER_LIMIT
        return Ending(stop, result.removeprefix("Stopped on "), bound, nodes)
    return Ending(reported.stop, result or reported.reason, -math.inf, nodes)


def _glpk(run: FinishedSolve, reported: Ending) -> Ending:
    """Pyomo calls every stop with a solution "feasible", and drops the bound that the log has."""
    nodes = int("".join(re.findall(r"\(\d+; (\d+)\)\s*$", run.log, re.MULTILINE)[-1:]) or 0)
    if "INTEGER OPTIMAL SOLUTION FOUND" in run.log:
        return Ending(Stop.CONVERGED, "optimal", run.best, nodes)
    bound = _printed(r"^\+ *\d+: (?:mip =|>>>>>) .* >= +# ", run.log)
    if "MIP GAP TOLERANCE REACHED" in run.log:
        return Ending(Stop.CONVERGED, "gap limit", bound, nodes)
    if "TIME LIMIT EXCEEDED" in run.log:
        return Ending(Stop.TIME_LIMIT, "time limit", bound, nodes)
    return reported


_Reader = Callable[[FinishedSolve, Ending], Ending]
_FROM_LOG: dict[str, _Reader] = {"cbc": _cbc, "glpk": _glpk}
_FROM_OBJECT: dict[str, _Reader] = {
    "cplex": _cplex,
    "xpress": _xpress,
    "gurobi": lambda run, _: gurobi.ending(run.native),
    "highs": lambda run, _: highs.ending(run.native),
    "scip": lambda run, _: scip.ending(run.native),
}


def reads_log(family: str, interface: str) -> bool:
    return family in _FROM_LOG or interface == "cplex"
