"""Lazy rows on SCIP, as a constraint handler with no constraints of its own."""

from __future__ import annotations

from typing import Any

from pyscipopt import SCIP_RESULT, Conshdlr

from ignorance_opt.solvers.array_model import Rows
from ignorance_opt.solvers.scip_constraints import ConstraintBuilder
from ignorance_opt.solvers.separation import Separation

SETTINGS = {  # Each of these reasons from the explicit rows as if they were all.
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "presolving/maxrestarts": 0,
}
_LAST = -9_000_000
"""A priority below every other handler's, so that this one sees only points that meet the explicit rows."""


class Handler(Conshdlr):  # type: ignore[misc]
    def __init__(self, model: Any, variables: list[Any], separation: Separation) -> None:
        self.builder = ConstraintBuilder(variables)
        self.separation = separation
        self.read = [variables[j] for j in separation.columns]
        self.failure: Exception | None = None
        """What a separator raised. SCIP would swallow it."""
        model.includeConshdlr(
            self, "lazy", "rows found on demand", enfopriority=_LAST, chckpriority=_LAST, needscons=False,
            sepafreq=1 if separation.fractional else -1,
        )  # fmt: skip

    def _broken(self, solution: Any, integral: bool = True) -> Rows | None:
        """None once a separator has failed."""
        try:
            if self.failure is None:
                value = self.model.getSolVal
                return self.separation.broken(
                    self.separation.point([value(solution, var) for var in self.read]), integral
                )
        except Exception as error:
            self.failure = error
        self.model.setParam("limits/time", 0.0)
        return None

    def _add(self, rows: Rows, cuts: bool = False) -> bool:
        new = self.separation.new(rows)
        for columns, values, lower, upper in new:
            constraint = self.builder.constraint(columns, values.tolist(), lower, upper)
            self.model.addCons(constraint, removable=cuts, dynamic=cuts)
        return len(new) > 0

    def _enforce(self, infeasible: bool) -> dict[str, Any]:
        """A point that breaks only rows that SCIP already has is within SCIP's own tolerance of them."""
        if infeasible:
            return {"result": SCIP_RESULT.FEASIBLE}
        if (rows := self._broken(None)) is None:
            return {"result": SCIP_RESULT.CUTOFF}
        return {"result": SCIP_RESULT.CONSADDED if self._add(rows) else SCIP_RESULT.FEASIBLE}

    def conscheck(self, constraints: Any, solution: Any, *flags: bool) -> dict[str, Any]:
        rows = self._broken(solution)
        return {"result": SCIP_RESULT.INFEASIBLE if rows is None or len(rows) else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, constraints: Any, useful: int, infeasible: bool) -> dict[str, Any]:
        return self._enforce(infeasible)

    def consenfops(self, constraints: Any, useful: int, infeasible: bool, too_low: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.DIDNOTRUN} if too_low else self._enforce(infeasible)

    def conssepalp(self, constraints: Any, useful: int) -> dict[str, Any]:
        rows = self._broken(None, integral=False)
        return {"result": SCIP_RESULT.CONSADDED if rows and self._add(rows, cuts=True) else SCIP_RESULT.DIDNOTFIND}

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        """Without locks, presolve fixes a variable that no explicit row holds back, and the optimum is false."""
        for var in self.read:
            self.model.addVarLocksType(self.model.getTransformedVar(var), kind, *[positive + negative] * 2)
