"""What abstaining costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.cells import by_position, reject
from ignorance_opt.core.errors import InputError, counted, real


@dataclass(frozen=True)
class FollowUp:
    """The error left after a follow-up study `m` times the size of the present one: variance / (m + 1)."""

    m: float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "m", real("The follow-up size m", self.m))


Cost: TypeAlias = FollowUp | ArrayLike
DEFAULT_COST = FollowUp(1)


def cost_per_type(cost: Cost, variance: Floats) -> Floats:
    """Each type's cost of abstaining, averaged over outcomes. Infinity forbids abstaining."""
    if isinstance(cost, FollowUp):
        return np.asarray(variance.mean(axis=1) / (cost.m + 1))
    try:
        values = np.asarray(cost)
        if values.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError) as error:
        raise InputError(f"cost must be a number, an array, FollowUp(m) or math.inf, not {cost!r:.60}.") from error
    if values.ndim == 0:
        return np.full(len(variance), real("cost", float(values), finite=False))
    if values.shape not in (variance.shape, variance.shape[:1]):
        raise InputError(f"cost has shape {values.shape} but the evidence has {counted(len(variance), 'type')}.")
    reject(np.isnan(values), "cost is missing (NaN)", by_position)
    reject(values < 0, "cost is negative", by_position)
    return np.asarray(values.reshape(len(variance), -1).mean(axis=1), dtype=np.float64)


def describe_cost(cost: Cost) -> str:
    """The cost in a few words."""
    if isinstance(cost, FollowUp):
        return f"FollowUp({cost.m:g}), that is variance / {cost.m + 1:g}"
    values = np.asarray(cost, dtype=np.float64)
    if np.isinf(values).all():
        return "infinite (no abstention)"
    return f"{values.min():g}" if values.min() == values.max() else f"per type, {values.min():g} to {values.max():g}"
