"""Constraints beyond those of a problem's class. They reach every search and formulation on the `Instance`.

Each subclass of `SideConstraint` is a *form*: a shape of constraint that a search or a model can be written for.
A declared constraint states itself in these forms, and `Instance.constrained` adds one that was read from a user's
model. The route refuses a formulation or a search that does not declare that it `takes` the form.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.util.arrays import Bools, Floats

if TYPE_CHECKING:
    from ignorance_opt.core.instance import Instance
    from ignorance_opt.core.rule import Rule

SHARE_TOLERANCE = 1e-9
"""By how much a share of the weight may pass its limit."""
BUDGET_TOLERANCE = 1e-9
"""By what share the cost of a rule's covariates may pass its limit, so that 0.1 + 0.2 is within 0.3."""
ORDER_TOLERANCE = 1e-13
"""Rounding may move a group's mean by this share of its types' mean absolute effect. Means within that are equal."""
_CANCELLATION = 1e-11
"""An entry of a row that is smaller is what rounding has left of terms that cancel."""
_PRESOLVE_ROUNDS = 3
_UNREACHABLE_LIMIT = -2.0
"""No statuses bring a row of total size 1 down to this."""


class SideConstraint:
    name: str
    """That of its rows in a model, and in messages."""

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        """How a finished rule breaks it, if it does. The forms of a declared constraint leave this to its own test."""
        return None

    def identity(self) -> Sequence[object]:
        """The arrays and plain values that define it, for the instance's digest."""
        return dataclasses.astuple(self)  # type: ignore[call-overload,no-any-return]

    def presolved(self, may_abstain: Bools) -> tuple[SideConstraint | None, Bools]:
        """An equivalent constraint, or None if it cannot bind; and the types that may still be abstained on."""
        return self, may_abstain


@dataclass(frozen=True, eq=False)
class StatusRows(SideConstraint):
    """matrix @ abstains <= limits, with a column for each type and entries of any sign."""

    name: str
    matrix: Floats
    limits: Floats

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        abstains = rule.groups_encoded(instance.matrix, instance.site_labels) < 0
        if (self.matrix @ abstains <= self.limits + SHARE_TOLERANCE).all():
            return None
        return "it breaks a constraint added to the model"

    def identity(self) -> Sequence[object]:
        return self.matrix, self.limits

    def presolved(self, may_abstain: Bools) -> tuple[StatusRows | None, Bools]:
        """Remove big-Ms, then scale each row like a share, to a total size of 1.

        A type that alone would break a row may not be abstained on, and an entry that alone satisfies a row is cut
        down to what does.
        """
        matrix = np.where(np.abs(self.matrix) > _CANCELLATION, self.matrix, 0.0) * may_abstain
        limits = self.limits + _CANCELLATION
        for _ in range(_PRESOLVE_ROUNDS):
            slack = np.maximum(limits - np.minimum(matrix, 0.0).sum(axis=1), 0.0)
            barred = (matrix > slack[:, None] * (1 + SHARE_TOLERANCE)).any(axis=0)
            may_abstain = may_abstain & ~barred
            matrix = matrix * ~barred
            excess = np.maximum(matrix, 0.0).sum(axis=1) - limits
            matrix = np.maximum(matrix, -excess[:, None] - _CANCELLATION)[excess > 0]
            limits = limits[excess > 0]
        if not len(limits):
            return None, may_abstain
        size = np.where(matrix.any(axis=1), np.abs(matrix).sum(axis=1), -limits)
        scaled_limits = np.maximum(limits / size, _UNREACHABLE_LIMIT)
        return StatusRows(self.name, matrix / size[:, None], scaled_limits), may_abstain


@dataclass(frozen=True, eq=False)
class ColumnBudget(SideConstraint):
    """costs @ uses <= limit, with a cost for each covariate. None is negative."""

    name: str
    costs: Floats
    limit: float


@dataclass(frozen=True)
class ColumnImplications(SideConstraint):
    """uses[j] <= uses[k] for each pair (j, k) of covariates."""

    name: str
    pairs: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Order(SideConstraint):
    """No prediction falls as a numeric covariate moves in one direction: up if `sign` is 1, and down if it is -1.

    Between groups it is a set of conflicts, and for a linear rule it is a bound on a slope.
    """

    name: str
    covariate: int
    sign: int


@dataclass(frozen=True)
class BarredSplits(SideConstraint):
    """A tree has no threshold t on a covariate with low <= t < high; or, with no `between`, no split on it at all."""

    name: str
    covariate: int
    between: tuple[float, float] | None


@dataclass(frozen=True)
class RootColumn(SideConstraint):
    """A tree's root splits on a covariate."""

    name: str
    covariate: int


def merged_rows(forms: Sequence[SideConstraint]) -> tuple[SideConstraint, ...]:
    """The same forms, with one family for all the rows on statuses that share a name."""
    families: dict[str, list[StatusRows]] = {}
    for form in forms:
        if isinstance(form, StatusRows) and len(form.limits):
            families.setdefault(form.name, []).append(form)
    merged = (
        StatusRows(name, np.vstack([rows.matrix for rows in own]), np.concatenate([rows.limits for rows in own]))
        for name, own in families.items()
    )
    return *merged, *(form for form in forms if not isinstance(form, StatusRows))
