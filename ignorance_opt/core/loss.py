"""The one definition of the loss and of the gap. It shares nothing with any search or model."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.util.arrays import Floats

BOUND_TOLERANCE = 1e-6
"""How far, as a gap, a solver's bound may lie above a feasible objective before it counts as wrong."""
_LEAST_GAP = 1e-9


def loss_per_type(prediction: Floats, effect: Floats, variance: Floats, cost: Floats) -> Floats:
    """Squared error less variance where the (n, Q) prediction is a number, and the cost where it is NaN."""
    return np.where(np.isnan(prediction[:, 0]), cost, ((prediction - effect) ** 2 - variance).mean(axis=1))


def loss(prediction: Floats, effect: Floats, variance: Floats, weight: Floats, cost: Floats) -> float:
    """The weighted mean of `loss_per_type`. An infinite cost counts even where the weight is zero."""
    terms = loss_per_type(prediction, effect, variance, cost)
    return math.inf if np.isinf(terms).any() else float(np.sum(weight * terms))


def gaps(objective: float, bound: float, noise: float, rounding: float) -> tuple[float, float]:
    """The absolute gap, and that over objective + noise. Both are 0 where they differ by rounding error alone."""
    if math.isinf(objective):
        return math.inf, math.inf
    absolute = objective - bound
    total = objective + noise
    if abs(absolute) <= _LEAST_GAP * total + rounding:
        return 0.0, 0.0
    return absolute, absolute / max(total, abs(absolute))
