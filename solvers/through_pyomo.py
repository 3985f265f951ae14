"""Any solver that Pyomo knows, as `solver="pyomo:NAME"`."""

from __future__ import annotations

import contextlib
import importlib.metadata
import logging
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ignorance_opt.solvers.array_model import ArrayModel, Vector
from ignorance_opt.solvers.contract import Controls, Listener, Needs, Outcome, Solver, Stop, finite_bound
from ignorance_opt.solvers.files import as_pyomo

PREFIX = "pyomo:"
_SETTINGS = ("time limit", "gap", "threads", "seed")
_SPELLINGS: dict[str, tuple[str | None, ...]] = {  # Of the settings above, by a word in the interface's name.
    "cplex": ("timelimit", "mip_tolerances_mipgap", "threads", "randomseed"),
    "xpress": ("timelimit", "miprelstop", "threads", "randomseed"),
    "gurobi": ("TimeLimit", "MIPGap", "Threads", "Seed"),
    "highs": ("time_limit", "mip_rel_gap", "threads", "random_seed"),
    "scip": ("limits/time", "limits/gap", None, "randomization/randomseedshift"),
    "cbc": ("sec", "ratio", "threads", "randomCbcSeed"),
    "glpk": ("tmlim", "mipgap", None, "seed"),
    "mosek": ("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", "iparam.num_threads", "iparam.mio_seed"),
}
_TOLERANCES = {  # Their defaults, up to 1e-5, would let a big-M swallow a margin.
    "cplex": ("mip_tolerances_integrality", "simplex_tolerances_feasibility"),
    "xpress": ("miptol", "feastol"),
    "gurobi": ("IntFeasTol", "FeasibilityTol"),
    "highs": ("mip_feasibility_tolerance",),
    "scip": ("numerics/feastol",),
    "cbc": ("integerTolerance",),
}
_CONVEX, _NONCONVEX = ("cplex", "xpress", "mosek", "bonmin"), ("gurobi", "scip", "baron", "couenne")
_STOPS = {
    "optimal": Stop.CONVERGED,
    "globallyOptimal": Stop.CONVERGED,
    "infeasible": Stop.INFEASIBLE,
    "infeasibleOrUnbounded": Stop.INFEASIBLE,
    "maxTimeLimit": Stop.TIME_LIMIT,
    **dict.fromkeys(("maxIterations", "maxEvaluations", "feasible", "locallyOptimal"), Stop.OTHER_LIMIT),
    **dict.fromkeys(("userInterrupt", "resourceInterrupt", "intermediateNonInteger", "noSolution"), Stop.OTHER_LIMIT),
    "licensingProblems": Stop.LICENCE,
}
_OVER_LICENCE = re.compile(r"licen[sc]e|size limit|community|promotional|too many rows", re.IGNORECASE)


class PyomoSolver(Solver):
    """Pyomo's interfaces report nothing until they return, so the solver is stopped a little before the deadline."""

    def __init__(self, name: str) -> None:
        self.name, self.interface = name, name.removeprefix(PREFIX)
        self.install = f"pyomo help --solvers` to see what Pyomo needs for `{self.interface}"
        self.family = next((word for word in _SPELLINGS if word in self.interface), "")
        kinds = {Needs.CONVEX: _CONVEX + _NONCONVEX, Needs.NONCONVEX: _NONCONVEX}
        quadratic = (needs for needs, words in kinds.items() if any(word in self.interface for word in words))
        self.native = frozenset({Needs.LINEAR, *quadratic})

    def _made(self) -> Any:
        import pyomo.environ as pyo

        logger = logging.getLogger("pyomo")
        level = logger.level
        logger.setLevel(logging.CRITICAL)  # An unknown name is logged with a traceback.
        try:
            return pyo.SolverFactory(self.interface)
        finally:
            logger.setLevel(level)

    def installed(self) -> bool:
        try:
            return bool(self._made().available(exception_flag=False))
        except Exception:  # Each interface has its own error for a missing solver.
            return False

    def version(self) -> str:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError, ValueError):
            return ".".join(map(str, self._made().version() or ())) or importlib.metadata.version(self.family)
        return ""

    def _takes_start(self, solver: Any) -> bool:
        with contextlib.suppress(AttributeError):
            return bool(solver.warm_start_capable())
        return False

    def lacks(self) -> tuple[str, ...]:
        spelled = _SPELLINGS.get(self.family, [None] * len(_SETTINGS))
        missing = [setting for setting, name in zip(_SETTINGS, spelled, strict=True) if name is None]
        start = "word on whether it took the start" if self._takes_start(self._made()) else "warm start"
        return (*missing, start, "progress while it runs")

    def _options(self, controls: Controls) -> dict[str, Any]:
        left = controls.seconds_left()
        seconds = min(max(left - 0.3, 0.9 * left), 1e6)
        values = (
            max(1, int(seconds)) if self.family == "glpk" else seconds,
            controls.gap,
            controls.threads,
            controls.seed + 1,
        )
        options: dict[str, Any] = {
            name: value for name, value in zip(_SPELLINGS.get(self.family, ()), values, strict=False) if name
        }
        options |= dict.fromkeys(_TOLERANCES.get(self.family, ()), controls.tolerance)
        if self.family == "cbc":  # By default it counts processor time, and takes a better point only by a wide step.
            options |= {"timeMode": "elapsed", "increment": 1e-8}
        return options | dict(controls.options)

    def solve(self, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener) -> Outcome:
        model, solver = as_pyomo(arrays), self._made()
        extra = {"warmstart": True} if start is not None and self._takes_start(solver) else {}
        if extra and start is not None:
            for variable, value in zip([*model.x.values(), model.one], [*start.tolist(), 1.0], strict=True):
                variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        options = self._options(controls)
        listener.loaded()
        try:
            if "persistent" in self.interface and hasattr(solver, "set_instance"):
                solver.set_instance(model)
            results = solver.solve(model, options=options, tee=controls.verbose, load_solutions=False, **extra)
        except Exception as error:  # Each interface has its own errors.
            stop = Stop.LICENCE if _OVER_LICENCE.search(str(error)) else Stop.ERROR
            return Outcome(stop, message=f"{self.name} failed: {' '.join(str(error).split())}")
        condition = str(results.solver.termination_condition)
        stop, x = _STOPS.get(condition, Stop.ERROR), _point(model, results, arrays)
        return Outcome(
            stop,
            x,
            self._bound(results, stop, x, arrays, controls),
            _nodes(solver, results),
            f"{self.name} ended with: {condition}.",
        )

    def _bound(self, results: Any, stop: Stop, x: Vector | None, arrays: ArrayModel, controls: Controls) -> float:
        """Some interfaces give the objective as the bound when the solver stopped within its gap; that is taken off."""
        bound = _number(results.problem.lower_bound)
        if x is None or not arrays.integer.any():
            return arrays.objective(x) if x is not None and stop is Stop.CONVERGED else bound
        value = arrays.objective(x)
        if stop is Stop.CONVERGED and self.family and not -math.inf < bound < value - 1e-9 * abs(value):
            gap = _number(
                self._options(Controls(gap=controls.gap, options=controls.options))[str(_SPELLINGS[self.family][1])]
            )
            return value - gap * abs(value)
        return bound if stop is Stop.CONVERGED or bound < value else -math.inf


def _number(value: Any) -> float:
    try:
        return finite_bound(float(value))
    except (TypeError, ValueError):
        return -math.inf


def _point(model: Any, results: Any, arrays: ArrayModel) -> Vector | None:
    """Columns that stand in no row are not sent to the solver, and take the allowed value nearest to zero."""
    if not len(results.solution):
        return None
    results.solver.status = type(results.solver.status)("ok")  # Pyomo will not load the solution of a stopped run.
    for variable in model.x.values():
        variable.set_value(None)
    model.solutions.load_from(results)
    x = np.clip([variable.value or 0.0 for variable in model.x.values()], arrays.lower, arrays.upper)
    return x if arrays.violation(x, 1e-4) is None else None


def _nodes(solver: Any, results: Any) -> int:
    readers: list[Callable[[], Any]] = [
        lambda: results.solver.statistics.branch_and_bound.number_of_created_subproblems,
        lambda: solver._solver_model.solution.progress.get_num_nodes_processed(),
        lambda: solver._solver_model.attributes.nodes,
        lambda: solver._solver_model.NodeCount,
    ]
    for read in readers:
        with contextlib.suppress(Exception):
            return int(read())
    return 0
