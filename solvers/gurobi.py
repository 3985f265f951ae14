"""Gurobi, for linear and quadratic models."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Vector
from ignorance_opt.solvers.contract import Controls, Ending, Listener, Needs, Outcome, Solver, Stop, finite_bound
from ignorance_opt.solvers.separation import Separation

_STOPS = {
    2: Stop.CONVERGED,
    9: Stop.TIME_LIMIT,
    **dict.fromkeys((3, 4, 6), Stop.INFEASIBLE),  # A score cannot be unbounded; and 6 is "none under the cutoff".
    **dict.fromkeys((7, 8, 10, 11, 15, 16, 17), Stop.OTHER_LIMIT),
}
_REASONS = {
    2: "optimal", 3: "infeasible", 4: "infeasible", 6: "nothing under the cutoff", 9: "time limit",
    5: "unbounded", 7: "iteration limit", 8: "node limit", 10: "solution limit", 11: "interrupted",
    12: "numerical trouble", 13: "suboptimal, as it could not meet its tolerances", 15: "objective limit",
    16: "work limit", 17: "memory limit",
}  # fmt: skip
_OUT_OF_MEMORY, _TOO_LARGE = 10001, 10010
_SIZE_LIMIT = "2,000 variables and 2,000 constraints, or 200 variables with quadratic terms"


def _environment() -> Any:
    import gurobipy

    environment = gurobipy.Env(empty=True)  # Started empty, it prints no licence banner.
    environment.setParam("OutputFlag", 0)
    return environment.start()


class Gurobi(Solver):
    name, package, install = "gurobi", "gurobipy", "pip install gurobipy"
    native = frozenset(Needs)
    ordered_sets = lazy_rows = True
    objective_options: ClassVar = {
        "cutoff": "cutoff", "bestobjstop": "level", "bestbdstop": "level", "mipgapabs": "width", "poolgapabs": "width",
    }  # fmt: skip
    early_stops = ({"MIPGap": 0.9}, {"NodeLimit": 0}, {"SolutionLimit": 1})

    def version(self) -> str:
        import gurobipy

        return ".".join(map(str, gurobipy.gurobi.version()))

    def licence(self) -> str:
        import gurobipy

        try:
            with _environment() as environment, gurobipy.Model(env=environment) as model:
                model.addVars(2001)
                model.optimize()
        except gurobipy.GurobiError as error:
            return f"size-limited: {_SIZE_LIMIT}" if error.errno == _TOO_LARGE else f"unusable: {error}"
        return "no size limit"

    def check_options(self, options: Mapping[str, Any]) -> None:
        import gurobipy

        with _environment() as environment, gurobipy.Model(env=environment) as model:
            self._configure(model, options)

    def _configure(self, model: Any, options: Mapping[str, Any]) -> None:
        import gurobipy

        for name, value in options.items():
            try:
                _, kind, _, least, most, _ = model.getParamInfo(name)
                # Gurobi would quietly move a number into range.
                if kind is not str and not least <= kind(value) <= most:
                    raise ValueError
                model.setParam(name, value)
            except (AttributeError, OverflowError, TypeError, ValueError, gurobipy.GurobiError) as error:
                raise self.bad_option(name, value) from error

    def solve(self, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener) -> Outcome:
        import gurobipy

        try:
            with _environment() as environment, gurobipy.Model(env=environment) as model:
                return self._run(model, arrays, start, controls, listener)
        except gurobipy.GurobiError as error:
            if error.errno != _TOO_LARGE:
                stop = Stop.OTHER_LIMIT if error.errno == _OUT_OF_MEMORY else Stop.ERROR
                return Outcome(stop, message=f"gurobi failed: {error}")
            message = (
                f"This model has {len(arrays):,} variables and {len(arrays.rows):,} constraints, but the Gurobi "
                f'licence in use allows {_SIZE_LIMIT}. Use solver="scip" or "highs", or install a full licence.'
            )
            return Outcome(Stop.LICENCE, message=message)

    def _run(
        self, model: Any, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener
    ) -> Outcome:
        from gurobipy import GRB, LinExpr

        options = {
            "LogToConsole": int(controls.verbose),
            "OutputFlag": 1,  # The log says whether a start was loaded.
            "MIPGap": controls.gap,
            "MIPGapAbs": 1e-8,
            "FeasibilityTol": controls.tolerance,
            "IntFeasTol": controls.tolerance,
            "Threads": controls.threads,
            "Seed": controls.seed,
            "DualReductions": 0,  # Tells infeasible from unbounded.
            **({} if arrays.integer.any() else {"BarQCPConvTol": 1e-9}),  # Else a root bound with cones is loose.
            **({"NumericFocus": 3, "Presolve": 0} if controls.careful else {}),
        }
        separation, failures = Separation(arrays, listener), list[Exception]()
        self._configure(model, options | dict(controls.options))
        self._configure(model, {"LazyConstraints": 1, "PreCrush": 1, "DualReductions": 0} if arrays.separators else {})
        variables = _load(model, arrays)
        if start is not None:
            model.setAttr("Start", variables, start.tolist())

        def cut_off(x: Vector, integral: bool) -> bool:
            """Gurobi may forget a lazy row, so one that was added before is added again."""
            try:
                rows = separation.broken(x, integral)
            except Exception as error:
                failures.append(error)
                model.terminate()
                return True
            separation.new(rows)
            for columns, values, lower, upper in rows:
                body = LinExpr(values.tolist(), [variables[j] for j in columns])
                for sense, side in (">", lower), ("<", upper):
                    if math.isfinite(side):
                        model.cbLazy(body, sense, side)
            return len(rows) > 0

        def callback(_: Any, where: int) -> None:
            if where == GRB.Callback.MIPSOL:
                x = np.array(model.cbGetSolution(variables))
                if not (arrays.separators and cut_off(x, integral=True)):
                    listener.solution(x)
            elif where == GRB.Callback.MIPNODE and separation.fractional:
                if model.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL:
                    cut_off(np.array(model.cbGetNodeRel(variables)), integral=False)
            elif where == GRB.Callback.MIP:
                nodes = int(model.cbGet(GRB.Callback.MIP_NODCNT))
                listener.progress(finite_bound(model.cbGet(GRB.Callback.MIP_OBJBND)), nodes)
                if listener.satisfied():
                    model.terminate()
            elif where == GRB.Callback.MESSAGE and "Loaded user MIP start" in model.cbGet(GRB.Callback.MSG_STRING):
                listener.start_taken()

        model.Params.TimeLimit = min(controls.seconds_left(), model.Params.TimeLimit)
        listener.loaded()
        model.optimize(callback)
        if failures:
            raise failures[0]
        return ending(model).outcome(self.name, np.array(model.getAttr("X", variables)) if model.SolCount else None)


def ending(model: Any) -> Ending:
    stop, bound = _STOPS.get(model.Status, Stop.ERROR), -math.inf
    if stop is Stop.CONVERGED and not model.IsMIP:
        bound = model.ObjVal
    if model.IsMIP or model.NumQConstrs:  # Non-convex rows are branched on too, and solved only to within the gap.
        with contextlib.suppress(AttributeError):
            bound = finite_bound(model.ObjBound)
    reason = _REASONS.get(model.Status, f"status {model.Status}")
    return Ending(stop, reason, bound, int(model.NodeCount), int(model.IterCount))


def _load(model: Any, arrays: ArrayModel) -> list[Any]:
    import gurobipy

    kinds = np.where(arrays.integer, "I", "C")
    variables: list[Any] = model.addMVar(len(arrays), arrays.lower, arrays.upper, vtype=kinds).tolist()
    for position, level in arrays.priorities.items():
        variables[position].BranchPriority = level
    products = arrays.products.by_row()

    def expression(row: int, values: Vector, columns: Any) -> Any:
        linear = gurobipy.LinExpr(values.tolist(), [variables[j] for j in columns])
        return linear + gurobipy.quicksum(v * variables[i] * variables[j] for i, j, v in products.get(row, []))

    for row, (columns, values, lower, upper) in enumerate(arrays.rows):
        body = expression(row, values, columns)
        for sense, side in [("=", lower)] if lower == upper else [(">", lower), ("<", upper)]:
            if math.isfinite(side):
                (model.addQConstr if row in products else model.addLConstr)(body, sense, side)
    model.setObjective(expression(OBJECTIVE, arrays.cost, range(len(arrays))) + arrays.offset)
    for level, members in arrays.ordered_sets:
        model.addSOS(level, [variables[j] for j in members], list(range(1, len(members) + 1)))
    model.update()
    return variables
