"""HiGHS, for linear models."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ignorance_opt.solvers.array_model import ArrayModel, Vector
from ignorance_opt.solvers.contract import (
    Controls,
    Ending,
    Listener,
    Needs,
    Outcome,
    Refusal,
    Solver,
    Stop,
    finite_bound,
)

_STOPS = {
    "kOptimal": Stop.CONVERGED,
    "kInfeasible": Stop.INFEASIBLE,
    "kUnboundedOrInfeasible": Stop.INFEASIBLE,  # A score is never negative, so it cannot be unbounded.
    "kMemoryLimit": Stop.OTHER_LIMIT,
    "kHighsInterrupt": Stop.OTHER_LIMIT,
    "kTimeLimit": Stop.TIME_LIMIT,
    "kInterrupt": Stop.OTHER_LIMIT,
    "kSolutionLimit": Stop.OTHER_LIMIT,
    "kIterationLimit": Stop.OTHER_LIMIT,
    "kObjectiveBound": Stop.OTHER_LIMIT,
    "kObjectiveTarget": Stop.OTHER_LIMIT,
}


class Highs(Solver):
    name, package, install = "highs", "highspy", "pip install highspy"
    native = frozenset({Needs.LINEAR})
    ignores_priorities = True
    objective_options: ClassVar = {"objective_bound": "cutoff", "objective_target": "level", "mip_abs_gap": "width"}
    early_stops = ({"mip_rel_gap": 0.9}, {"mip_max_nodes": 1}, {"mip_max_improving_sols": 1})

    def version(self) -> str:
        import highspy

        return str(highspy.Highs().version())

    def licence(self) -> str:
        return "open source, no limits"

    def check_options(self, options: Mapping[str, Any]) -> None:
        self._configured({"output_flag": False, **options})

    def _configured(self, options: Mapping[str, Any]) -> Any:
        import highspy

        highs = highspy.Highs()
        for name, value in options.items():
            try:  # HiGHS only logs a bad option, so its return code must be read.
                accepted = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
            except TypeError:
                accepted = False
            if not accepted:
                raise self.bad_option(name, value)
        return highs

    def solve(self, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener) -> Outcome:
        import highspy

        if len(arrays.products.row) or arrays.ordered_sets:
            raise Refusal("highs takes linear models only.")
        allow_new_thread_count()
        highs = self._configured(
            {
                "output_flag": controls.verbose,
                "mip_rel_gap": controls.gap,
                "mip_abs_gap": 1e-8,
                "mip_feasibility_tolerance": controls.tolerance,
                "primal_feasibility_tolerance": controls.tolerance,
                "threads": controls.threads,
                "random_seed": controls.seed,
                # This heuristic looks for a first solution and runs far past the time limit on large models.
                "mip_heuristic_run_feasibility_jump": start is None,
                **({"presolve": "off"} if controls.careful else {}),
                **controls.options,
            }
        )
        rows, is_mip = arrays.rows, bool(arrays.integer.any())
        loaded = highs.passModel(
            len(arrays), len(rows), len(rows.value), highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize,
            arrays.offset, arrays.cost, arrays.lower, arrays.upper, rows.lower, rows.upper,
            rows.start[:-1].astype(np.int32), rows.column.astype(np.int32), rows.value,
            arrays.integer.astype(np.int32),
        )  # fmt: skip
        if loaded == highspy.HighsStatus.kError:
            return Outcome(Stop.ERROR, message="highs could not load the model: its coefficients are out of range.")
        if is_mip and start is not None and _holds_start(highs, arrays, start):
            listener.start_taken()
        self._listen(highs, listener)
        own_limit = float(controls.options.get("time_limit", math.inf))
        highs.setOptionValue("time_limit", min(controls.seconds_left(), own_limit))
        listener.loaded()
        highs.run()
        outcome = ending(highs).outcome(self.name, _solution(highs))
        if is_mip or outcome.stop is not Stop.CONVERGED or not (solution := highs.getSolution()).dual_valid:
            return outcome
        return dataclasses.replace(outcome, duals=np.array(solution.row_dual))

    def _listen(self, highs: Any, listener: Listener) -> None:
        def on_solution(event: Any) -> None:
            listener.solution(np.array(event.data_out.mip_solution))

        def on_progress(event: Any) -> None:
            listener.progress(finite_bound(event.data_out.mip_dual_bound), event.data_out.mip_node_count)
            if listener.satisfied():
                event.interrupt()

        highs.cbMipImprovingSolution.subscribe(on_solution)
        highs.cbMipInterrupt.subscribe(on_progress)


def allow_new_thread_count() -> None:
    """Without this, a solve fails if an earlier one in the process had another number of threads."""
    import highspy

    highspy.Highs.resetGlobalScheduler(True)


def ending(highs: Any) -> Ending:
    status, info = highs.getModelStatus(), highs.getInfo()
    stop, reason = _STOPS.get(status.name, Stop.ERROR), highs.modelStatusToString(status).lower()
    if status.name == "kSolutionLimit":  # It has one status for both.
        reason = "node limit" if info.mip_node_count >= highs.getOptionValue("mip_max_nodes")[1] else "solution limit"
    iterations = max(0, info.simplex_iteration_count)
    if any(kind.name != "kContinuous" for kind in highs.getLp().integrality_):
        return Ending(stop, reason, finite_bound(info.mip_dual_bound), max(0, info.mip_node_count), iterations)
    return Ending(stop, reason, info.objective_function_value if stop is Stop.CONVERGED else -math.inf, 0, iterations)


def _holds_start(highs: Any, arrays: ArrayModel, start: Vector) -> bool:
    """Set the start, and see whether a run with no time returns it. setSolution itself succeeds for any vector."""
    import highspy

    solution = highspy.HighsSolution()
    solution.col_value, solution.value_valid = start, True
    highs.setSolution(solution)
    talks = highs.getOptionValue("output_flag")[1]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", 0.0)
    highs.run()
    held = _solution(highs)
    highs.clearSolver()
    highs.setOptionValue("output_flag", talks)
    highs.setSolution(solution)
    return held is not None and arrays.objective(held) <= arrays.objective(start) + 1e-6


def _solution(highs: Any) -> Vector | None:
    import highspy

    feasible = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if feasible else None
