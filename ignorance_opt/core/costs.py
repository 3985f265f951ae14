"""What abstaining costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ignorance_opt.core.errors import InputError, counted, real
from ignorance_opt.covariates.parsing import by_position, reject
from ignorance_opt.util.arrays import Floats


@dataclass(frozen=True)
class FollowUp:
    """The cost of abstaining as the error left after a follow-up study: a type's variance / (m + 1).

    Parameters
    ----------
    m : float
        The size of the follow-up, as a multiple of the present study.
    """

    m: float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "m", real("The follow-up size m", self.m))


Cost: TypeAlias = FollowUp | ArrayLike
DEFAULT_COST = FollowUp(1)


def cost_per_type(cost: Cost, variance: Floats) -> Floats:
    """Each type's cost of abstaining, averaged over outcomes. Infinity forbids abstaining."""
    if isinstance(cost, FollowUp):
        return np.asarray(variance.mean(axis=1) / (cost.m + 1))
    return amounts_per_type("cost", cost, variance.shape, finite=False)


def amounts_per_type(name: str, given: ArrayLike, shape: tuple[int, ...], finite: bool = True) -> Floats:
    """One non-negative number for all types, one per type, or one per type and outcome, which are averaged."""
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError) as error:
        kinds = "a number or an array" if finite else "a number, an array, FollowUp(m) or math.inf"
        raise InputError(f"{name} must be {kinds}, not {given!r:.60}.") from error
    if values.ndim == 0:
        return np.full(shape[0], real(name, float(values), finite=finite))
    if values.shape not in (shape, shape[:1]):
        raise InputError(f"{name} has shape {values.shape} but the evidence has {counted(shape[0], 'type')}.")
    reject(np.isnan(values), f"{name} is missing (NaN)", by_position)
    reject(values < 0, f"{name} is negative", by_position)
    reject(np.isinf(values) & finite, f"{name} is infinite", by_position)
    return np.asarray(values.reshape(shape[0], -1).mean(axis=1), dtype=np.float64)


def describe_cost(cost: Cost) -> str:
    """The cost in a few words."""
    if isinstance(cost, FollowUp):
        return f"FollowUp({cost.m:g}), that is variance / {cost.m + 1:g}"
    values = np.asarray(cost, dtype=np.float64)
    if np.isinf(values).all():
        return "infinite (no abstention)"
    return f"{values.min():g}" if values.min() == values.max() else f"per type, {values.min():g} to {values.max():g}"
