"""Constraints beyond those of a problem's class. They reach every search and formulation on the `Instance`.

Each subclass of `SideConstraint` is a *form*: a shape of constraint that a search or a model can be written for.
`Instance.constrained` adds one, every incumbent must pass its `violation`, and the route refuses a formulation or a
search that does not declare that it `takes` the form.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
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
_CANCELLATION = 1e-11
"""An entry of a row that is smaller is what rounding has left of terms that cancel."""
_PRESOLVE_ROUNDS = 3
_UNREACHABLE_LIMIT = -2.0
"""No statuses bring a row of total size 1 down to this."""


class SideConstraint(ABC):
    name: str
    """That of its rows in a model, and in messages."""

    @abstractmethod
    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        """How a finished rule breaks it, if it does."""

    @abstractmethod
    def identity(self) -> Sequence[object]:
        """The arrays and plain values that define it, for the instance's digest."""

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
