"""Standard errors and confidence bounds for a weighted mean over types."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ignorance_opt.core.errors import InputError, real
from ignorance_opt.util.arrays import Floats


def checked_alpha(alpha: object) -> float:
    level = real("alpha", alpha)
    if not 0 < level < 0.5:
        raise InputError(f"alpha must lie strictly between 0 and 0.5, not be {alpha!r}.")
    return level


def p_text(p_value: float, alpha: float) -> str:
    """With enough digits to show on which side of alpha it lies."""
    if p_value < 0.001 <= alpha:
        return "p < 0.001"
    texts = (np.format_float_positional(p_value, digits, False, False, "-") for digits in range(2, 18))
    return f"p = {next(text for text in texts if np.sign(float(text) - alpha) == np.sign(p_value - alpha))}"


def normal_quantile(tail: float) -> float:
    """The value that a standard normal exceeds with probability `tail`."""
    return -NormalDist().inv_cdf(tail)


def mean_and_error(values: Floats, weight: Floats) -> tuple[float, float]:
    """The error takes the types as a random draw, so it covers both their noise and which of them were held out."""
    if not np.isfinite(values).all():
        return math.inf, math.nan
    mean, rest = float(weight @ values), 1 - float(weight @ weight)
    return mean, math.sqrt(float(np.sum((weight * (values - mean)) ** 2)) / rest) if rest > 1e-12 else math.inf


def upper_bound(values: Floats, weight: Floats, alpha: float) -> float:
    """A one-sided bound on the mean.

    With a long right tail, a sample that misses it has both a low mean and a low error, and the normal bound fails too
    often. The first Cornish-Fisher term of the t statistic corrects that; it is only ever allowed to raise the bound.
    """
    mean, error = mean_and_error(values, weight)
    if not 0 < error < math.inf:
        return mean + error
    # Types that add nothing are left out, and the rest are moved to a mean of zero, as under the null hypothesis.
    active = weight * values != 0
    centred = weight[active] * (values[active] - np.average(values[active], weights=weight[active]))
    z, skewness = normal_quantile(alpha), float(np.sum((centred / (np.linalg.norm(centred) or 1.0)) ** 3))
    return mean + error * (z + max(0.0, skewness) * (2 * z**2 + 1) / 6)
