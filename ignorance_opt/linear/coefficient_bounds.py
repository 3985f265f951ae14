"""Bounds on a linear rule's coefficients, from which its formulations take their big-Ms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.util.arrays import Bools, Floats


@dataclass(frozen=True)
class CoefficientBounds:
    """Bounds on the level (row 0) and the slopes, a column per outcome."""

    low: Floats
    high: Floats

    @property
    def furthest(self) -> Floats:
        """The largest norm that each term's slopes can have."""
        return np.asarray(np.linalg.norm(np.maximum(-self.low, self.high)[1:], axis=1))


def radius_box(regression: Regression) -> CoefficientBounds:
    """Slopes lie within the radius. The best level is a mean of y - x . slopes, so it lies within their range."""
    half_width = regression.radius * term_norms(regression.x, regression.terms).max()
    slopes = np.full((regression.x.shape[1], regression.y.shape[1]), regression.radius)
    return CoefficientBounds(
        np.vstack([regression.y.min(axis=0) - half_width, -slopes]),
        np.vstack([regression.y.max(axis=0) + half_width, slopes]),
    )


def term_norms(rows: Floats, terms: int) -> Floats:
    """The norm of each row's `terms` largest entries: times the radius, the most that row . slopes can be."""
    return np.asarray(np.sqrt(np.sort(rows**2, axis=1)[:, ::-1][:, :terms].sum(axis=1)))


def cutoff_box(
    regression: Regression, regions: Sequence[Bools], cutoff: float, exactly: bool = True
) -> CoefficientBounds:
    """Bounds for every rule that predicts for one of these sets of types and scores at most `cutoff`.

    The error rises at least quadratically away from the dense fit, so such coefficients lie in an ellipsoid around it.
    Unless `exactly`, the rule may predict for further types as well.
    """
    instance, outer, every = regression.instance, radius_box(regression), list(range(regression.x.shape[1]))
    lows, highs = list[Floats](), list[Floats]()
    for predicts in regions:
        moments, weight = Moments(regression, predicts, precise=True), float(instance.weight[predicts].sum())
        if not weight and not exactly:
            return outer
        if not weight:  # Any coefficients do as well as zeros.
            lows, highs = [*lows, 0 * outer.low], [*highs, 0 * outer.high]
            continue
        fit = moments.fit(every)
        slack = max(0.0, cutoff - fit.error - float(instance.skip[~predicts & exactly].sum())) + 1e-9 * cutoff + 1e-300
        half_width = np.minimum(np.sqrt(slack * moments.inverse_diagonal(every)), 2 * regression.radius)
        half_width = np.append(
            np.abs(moments.x_mean) @ half_width + math.sqrt(slack * len(fit.level) / weight), half_width
        )[:, None]
        middle = np.vstack([fit.level, fit.slopes])
        lows, highs = [*lows, middle - half_width], [*highs, middle + half_width]
    return CoefficientBounds(
        *(np.clip(ends, outer.low, outer.high) for ends in (np.min(lows, axis=0), np.max(highs, axis=0)))
    )
