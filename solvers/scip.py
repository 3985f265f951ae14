"""SCIP, for linear and quadratic models."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Vector
from ignorance_opt.solvers.contract import Controls, Ending, Listener, Needs, Outcome, Solver, Stop, finite_bound
from ignorance_opt.solvers.separation import Separation

_STOPS = {
    "optimal": Stop.CONVERGED,
    "gaplimit": Stop.CONVERGED,
    "infeasible": Stop.INFEASIBLE,
    "inforunbd": Stop.INFEASIBLE,  # A score is never negative, so it cannot be unbounded.
    "terminate": Stop.OTHER_LIMIT,
    "userinterrupt": Stop.OTHER_LIMIT,
    "timelimit": Stop.TIME_LIMIT,
}
_REASONS = {
    "sollimit": "solution limit", "bestsollimit": "limit on better solutions", "totalnodelimit": "node limit",
    "stallnodelimit": "limit on nodes without progress", "memlimit": "memory limit", "userinterrupt": "interrupted",
}  # fmt: skip
_FOR_SQUARES = {  # On big-M models with squares, SCIP otherwise spends most of its time in these, to little effect.
    "separating/aggregation/freq": -1,
    "separating/cmir/freq": -1,
    "separating/flowcover/freq": -1,
    "separating/maxroundsroot": 20,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
}
_CAREFUL = {"presolving/maxrounds": 0, "lp/scaling": 2, "lp/presolving": False, "numerics/feastol": 1e-6}
_MOST_THREADS = 64
Terms = list[tuple[int, int, float]]


class Scip(Solver):
    name, package, install = "scip", "pyscipopt", "pip install pyscipopt"
    native = frozenset(Needs)
    ordered_sets = lazy_rows = True
    objective_options: ClassVar = {"limits/absgap": "width", "limits/primal": "level", "limits/dual": "level"}
    early_stops = ({"limits/gap": 9.0}, {"limits/nodes": 1}, {"limits/solutions": 1})

    def version(self) -> str:
        import pyscipopt

        model = pyscipopt.Model()
        return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"

    def licence(self) -> str:
        return "open source, no limits"

    def check_options(self, options: Mapping[str, Any]) -> None:
        self._configured(options, verbose=False)

    def _configured(self, options: Mapping[str, Any], verbose: bool) -> Any:
        import pyscipopt

        model = pyscipopt.Model()
        model.hideOutput(not verbose)
        for name, value in options.items():
            try:
                model.setParam(name, value)
            except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
                raise self.bad_option(name, value) from error
        return model

    def solve(self, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener) -> Outcome:
        from ignorance_opt.solvers import scip_lazy

        products = arrays.products
        only_squares = len(products.row) and (products.first == products.second).all()
        options = {
            "limits/gap": controls.gap,
            "limits/absgap": 1e-8,
            "numerics/feastol": controls.tolerance,
            "lp/threads": min(controls.threads, _MOST_THREADS),
            "randomization/randomseedshift": controls.seed,
            "nlp/disable": True,  # The bundled NLP solver can abort the process on models with many squares.
            "misc/catchctrlc": False,
            **(_FOR_SQUARES if only_squares else {}),
            **(_CAREFUL if controls.careful else {}),
            **controls.options,
            **(scip_lazy.SETTINGS if arrays.separators else {}),
        }
        model = self._configured(options, controls.verbose)
        variables, epigraphs = _load(model, arrays, controls)

        def best() -> Vector:
            solution = model.getBestSol()
            return np.array([model.getSolVal(solution, var) for var in variables])

        if start is not None and _add_start(model, variables, epigraphs, start):
            listener.start_taken()
        handler = scip_lazy.Handler(model, variables, Separation(arrays, listener)) if arrays.separators else None
        _listen(model, listener, best, lambda: handler is not None and handler.failure is not None)
        model.setParam("limits/time", min(controls.seconds_left(), float(options.get("limits/time", math.inf))))
        listener.loaded()
        try:
            model.optimizeNogil()
        except MemoryError:
            return Outcome(Stop.OTHER_LIMIT, message="scip ran out of memory.")
        except Exception as error:  # PySCIPOpt raises plain exceptions, as for an error in the LP solver.
            return Outcome(Stop.ERROR, message=f"scip failed: {error}")
        if handler is not None and handler.failure is not None:
            raise handler.failure
        return ending(model).outcome(self.name, best() if model.getNSols() else None)


def ending(model: Any) -> Ending:
    status = model.getStatus()
    stop = _STOPS.get(status, Stop.OTHER_LIMIT if status.endswith("limit") else Stop.ERROR)
    reason = _REASONS.get(status, status.replace("limit", " limit"))
    iterations = model.getNLPIterations() if model.getStageName() in ("SOLVING", "SOLVED") else 0
    return Ending(stop, reason, finite_bound(model.getDualbound()), model.getNTotalNodes(), iterations)


def _load(model: Any, arrays: ArrayModel, controls: Controls) -> tuple[list[Any], list[tuple[Any, Terms]]]:
    """The variables, and those standing for the objective's products, which SCIP takes in constraints only."""
    from ignorance_opt.solvers.scip_constraints import ConstraintBuilder

    def limit(value: float) -> float | None:
        return None if math.isinf(value) else value

    variables = []
    columns = (part.tolist() for part in (arrays.lower, arrays.upper, arrays.integer, arrays.cost))
    for lower, upper, integer, cost in zip(*columns, strict=True):
        kind = "C" if not integer else "B" if lower >= 0 and upper <= 1 else "I"
        variables.append(model.addVar(vtype=kind, lb=limit(lower), ub=limit(upper), obj=cost))
    for position, level in arrays.priorities.items():
        model.chgVarBranchPriority(variables[position], level)
    model.addObjoffset(arrays.offset)
    products = arrays.products.by_row()
    builder = ConstraintBuilder(variables)
    start = arrays.rows.start.tolist()
    column = arrays.rows.column.tolist()
    value = arrays.rows.value.tolist()
    for row, (lower, upper) in enumerate(zip(arrays.rows.lower.tolist(), arrays.rows.upper.tolist(), strict=True)):
        controls.seconds_left()
        if not (math.isinf(lower) and math.isinf(upper)):
            span = slice(start[row], start[row + 1])
            model.addCons(builder.constraint(column[span], value[span], lower, upper, products.get(row, ())))
    in_objective = products.get(OBJECTIVE, [])
    separable = all(i == j and value > 0 for i, j, value in in_objective)
    epigraphs = []
    for part in [[term] for term in in_objective] if separable else [in_objective]:
        above = model.addVar(lb=0.0 if separable else None, obj=1.0)
        model.addCons(builder.epigraph(part, above))
        epigraphs.append((above, part))
    for level, members in arrays.ordered_sets:
        add = model.addConsSOS1 if level == 1 else model.addConsSOS2
        add([variables[j] for j in members], list(range(1, len(members) + 1)))
    return variables, epigraphs


def _add_start(model: Any, variables: list[Any], epigraphs: list[tuple[Any, Terms]], start: Vector) -> bool:
    solution = model.createSol()
    for var, value in zip(variables, start.tolist(), strict=True):
        model.setSolVal(solution, var, value)
    for above, terms in epigraphs:
        model.setSolVal(solution, above, sum(value * start[i] * start[j] for i, j, value in terms))
    # addSol alone returns True for infeasible points too.
    return bool(model.checkSol(solution, printreason=False, original=True) and model.addSol(solution))


def _listen(model: Any, listener: Listener, best: Any, failed: Callable[[], bool]) -> None:
    from pyscipopt import SCIP_EVENTTYPE

    def on_event(_: Any, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            listener.solution(best())
        elif not failed():
            listener.progress(finite_bound(model.getDualbound()), model.getNTotalNodes())
            if listener.satisfied():
                model.interruptSolve()

    events = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED, SCIP_EVENTTYPE.NODEBRANCHED]
    model.attachEventHandlerCallback(on_event, events)
