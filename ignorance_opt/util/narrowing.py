"""Bringing far-flung effects nearer, so that sums of their squares keep their precision."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.util.arrays import Floats


def narrowed(y: Floats, weight: Floats, cutoff: float) -> Floats:
    """The effects, with every gap between them cut down to a width that no group scoring under `cutoff` can span.

    Two weighted types that far apart cost a group with one mean at least `cutoff`, before and after. Every other
    group keeps its error, and no error rises. So the optimum under `cutoff` stays, and every bound stays valid.
    """
    widest = math.sqrt(2 * cutoff / weight[weight > 0].min())
    return np.column_stack([_narrowed(column, widest) for column in y.T])


def _narrowed(values: Floats, widest: float) -> Floats:
    distinct, position = np.unique(values, return_inverse=True)
    steps = np.diff(distinct)
    if not (steps > widest).any():
        return values
    narrow = np.concatenate([[0.0], np.cumsum(np.minimum(steps, widest))])[position]
    return np.asarray(narrow - np.median(narrow))
