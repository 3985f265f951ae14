"""Running a model through one of Pyomo's solver interfaces."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib.metadata
import io
import logging
import math
import re
import sys
import time
from typing import Any

import numpy as np

from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Vector
from ignorance_opt.solvers.contract import MOST_SEED, Controls, Listener, Outcome, Solver, Stop
from ignorance_opt.solvers.highs import allow_new_thread_count
from ignorance_opt.solvers.model_files import as_pyomo
from ignorance_opt.solvers.outside.endings import FinishedSolve, ending_of, keep_own_results, reads_log
from ignorance_opt.solvers.outside.spellings import SETTINGS, spelling_of

PREFIX = "pyomo:"
_OVER_LICENCE = re.compile(r"licen[sc]e|size limit|community|promotional|too many rows", re.IGNORECASE)
_FEASIBILITY_TOLERANCE = 1e-4


class PyomoSolver(Solver):
    """Pyomo's interfaces report nothing until they return, so the solver is stopped a little before the deadline."""

    ignores_priorities = True

    def __init__(self, name: str) -> None:
        self.name, self.interface = name, name.removeprefix(PREFIX)
        self.install = f"pyomo help --solvers` to see what Pyomo needs for `{self.interface}"
        self.spelling = spelling_of(self.interface)
        self.native, self.early_stops = self.spelling.takes(self.interface), self.spelling.early_stops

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
            return ".".join(map(str, self._made().version() or ())) or importlib.metadata.version(self.spelling.word)
        return ""

    def _takes_start(self, solver: Any) -> bool:
        with contextlib.suppress(AttributeError):
            return bool(solver.warm_start_capable())
        return False

    def lacks(self) -> tuple[str, ...]:
        missing = [setting for setting, name in zip(SETTINGS, self.spelling.spellings, strict=True) if name is None]
        start = "word on whether it took the start" if self._takes_start(self._made()) else "warm start"
        return (*missing, start, "progress while it runs")

    def _options(self, controls: Controls) -> dict[str, Any]:
        left, spelling = controls.seconds_left(), self.spelling
        seconds = min(max(left - 0.3, 0.9 * left), 1e6)
        values = (
            max(1, int(seconds)) if spelling.word == "glpk" else seconds,
            controls.gap,
            controls.threads,
            controls.seed % MOST_SEED + 1,
        )
        options: dict[str, Any] = {name: value for name, value in zip(spelling.spellings, values, strict=True) if name}
        options |= dict.fromkeys(spelling.tolerances, controls.tolerance)
        return options | {**spelling.always, **(spelling.no_presolve if controls.careful else {}), **controls.options}

    def solve(self, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener) -> Outcome:
        """CBC calls a model infeasible if a limit cuts its preprocessing short, so that claim is made again without."""
        outcome = self._run(arrays, start, controls, listener)
        if outcome.stop is Stop.INFEASIBLE and self.spelling.word == "cbc" and not controls.careful:
            return self._run(arrays, start, dataclasses.replace(controls, careful=True), listener)
        return outcome

    def _run(self, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener) -> Outcome:
        model, solver = as_pyomo(arrays), self._made()
        extra = {"warmstart": True} if start is not None and self._takes_start(solver) else {}
        if extra and start is not None:
            for variable, value in zip([*model.x.values(), model.one], [*start.tolist(), 1.0], strict=True):
                variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        options, log = self._options(controls), _Log(controls.verbose)
        logged = reads_log(self.spelling.word, self.interface)
        keep_own_results(solver)
        if self.spelling.word == "highs":
            allow_new_thread_count()
        listener.loaded()
        time_limit = time.monotonic() + self.spelling.time_limit(options)
        try:
            if "persistent" in self.interface and hasattr(solver, "set_instance"):
                solver.set_instance(model)
            with contextlib.redirect_stdout(log if logged else sys.stdout):
                tee = controls.verbose or logged
                results = solver.solve(model, options=options, tee=tee, load_solutions=False, **extra)
        except Exception as error:  # Each interface has its own errors.
            stop = Stop.LICENCE if _OVER_LICENCE.search(str(error)) else Stop.ERROR
            return Outcome(stop, message=f"{self.name} failed: {' '.join(str(error).split())}")
        outcome = self._outcome(
            arrays, _point(model, solver, results, arrays), solver, results, log.getvalue(), controls
        )
        return outcome.doubted_from(time_limit)

    def _outcome(
        self, arrays: ArrayModel, x: Vector | None, solver: Any, results: Any, log: str, controls: Controls
    ) -> Outcome:
        best = math.inf if x is None else arrays.objective(x)
        ending = ending_of(self.spelling.word, FinishedSolve(solver, results, log, best))
        convex = not arrays.integer.any() and (arrays.products.row == OBJECTIVE).all()
        bound = best if convex and ending.stop is Stop.CONVERGED else ending.bound  # There, no gap is allowed.
        unsearched = self.spelling.unsearched_from(controls.options, best)
        finished = ending.stop in (Stop.CONVERGED, Stop.INFEASIBLE)
        if finished and unsearched < best - controls.gap * (0.0 if x is None else abs(best)):
            ending = ending._replace(stop=Stop.OTHER_LIMIT, reason="nothing better under the cutoff in its options")
        return ending._replace(bound=min(bound if bound < math.inf else -math.inf, unsearched)).outcome(self.name, x)


class _Log(io.StringIO):
    """Keeps what a solver's program prints."""

    def __init__(self, shown: bool) -> None:
        super().__init__()
        self.echo = sys.stdout if shown else io.StringIO()

    def write(self, text: str) -> int:
        self.echo.write(text)
        return super().write(text)


def _point(model: Any, solver: Any, results: Any, arrays: ArrayModel) -> Vector | None:
    """Columns that stand in no row are not sent to the solver, and take the allowed value nearest to zero."""
    for variable in model.x.values():
        variable.set_value(None)
    if len(results.solution):
        results.solver.status = type(results.solver.status)("ok")  # Pyomo will not load the solution of a stopped run.
        model.solutions.load_from(results)
    elif not _load_withheld_solution(solver):
        return None
    x = np.clip([variable.value or 0.0 for variable in model.x.values()], arrays.lower, arrays.upper)
    return x if arrays.violation(x, _FEASIBILITY_TOLERANCE) is None else None


def _load_withheld_solution(solver: Any) -> bool:
    """appsi_cbc reads the solution of a stopped run, but keeps it private. Without it, that run adds no solution."""
    try:
        pairs = list(solver._primal_sol.values())
        for variable, value in pairs:
            variable.set_value(value, skip_validation=True)
    except (AttributeError, TypeError, ValueError):
        return False
    return bool(pairs)
