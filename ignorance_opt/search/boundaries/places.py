"""The evidence as the boundary search holds it: summed over the types of each place."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.util.arrays import Floats, Ints

COUNT, SKIP, SQUARE, GRAM = range(4)
"""Columns of `Places.sums`. From `GRAM` on come the lower triangle of the regressors' Gram matrix, whose first entry is
the weight, and then the regressors' products with each outcome."""


class Places(NamedTuple):
    sums: Floats
    total: Floats
    rows: Floats
    """Weighted regressors and outcomes. A place's error at any fit is its `spare` plus its rows' squared residuals."""
    first_row: Ints
    spare: Floats
    rest: Floats
    """A lower bound on each place's error at any fit, with a row per support or one row for all."""
    supports: Ints
    """The sets of regressors that a predicting cell may use, a row each. All begin with the constant."""
    regressors: int
    outcomes: int
    ridge: float
    radius: float
    min_size: float
    limits: Floats
    """A row for each limit on abstention: the limit, and the most that its negative entries can take off."""
    first_limit: int
    """The column of `sums` at which what the places count towards those limits begins."""


def make_places(
    instance: Instance[Any], place: Ints, x: Floats, y: Floats, supports: Ints, ridge: float, radius: float
) -> Places:
    """`place` numbers each type's place, or is -1 to leave it out. `x` holds the regressors besides the constant."""
    order = np.flatnonzero(place >= 0)
    order = order[np.argsort(place[order], kind="stable")]
    place, sizes, width = place[order], np.bincount(place[order]), 1 + x.shape[1]
    rows = np.sqrt(instance.weight[order])[:, None] * np.column_stack([np.ones(len(order)), x[order], y[order]])
    rows, place, spare = _compressed(rows, place, sizes, width)
    first_row = np.searchsorted(place, np.arange(len(sizes) + 1))
    columns = [rows[:, [a]] * rows[:, : a + 1] for a in range(width)] + [
        rows[:, [a]] * rows[:, width:] for a in range(width)
    ]
    moments = np.add.reduceat(np.column_stack([(rows[:, width:] ** 2).sum(axis=1), *columns]), first_row[:-1])
    moments[:, 0] += spare
    counts, most = instance.status_limits
    by_place = np.add.reduceat(np.vstack([instance.skip, counts]).T[order], np.cumsum(sizes) - sizes)
    sums = np.ascontiguousarray(np.column_stack([sizes, by_place[:, 0], moments, by_place[:, 1:]]))
    limits = np.column_stack([most + SHARE_TOLERANCE, np.maximum(-by_place[:, 1:], 0.0).sum(axis=0)])
    return Places(
        sums, sums.sum(axis=0), rows, first_row, spare, spare[None].copy(), np.ascontiguousarray(supports), width,
        y.shape[1], ridge, radius, float(instance.problem.min_size), np.ascontiguousarray(limits),
        sums.shape[1] - len(limits),
    )  # fmt: skip


def _compressed(rows: Floats, place: Ints, sizes: Ints, width: int) -> tuple[Floats, Ints, Floats]:
    """Replace the rows of each place that has more than `width` by their QR factor, which has the same residuals."""
    spare, kept, rows = np.zeros(len(sizes)), np.ones(len(rows), dtype=bool), rows.copy()
    first = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > width]).tolist():
        alike = np.flatnonzero(sizes == size)
        members = first[alike, None] + np.arange(size)
        factor: Any = np.linalg.qr(rows[members], mode="r")
        factor[:, 0] *= np.where(factor[:, 0, :1] < 0, -1.0, 1.0)  # The first entry is then the root of the weight.
        rows[members[:, :width]], kept[members[:, width:]] = factor[:, :width], False
        spare[alike] = (factor[:, width:] ** 2).sum(axis=(1, 2))
    return np.ascontiguousarray(rows[kept]), place[kept], spare


def ranked_places(group: Ints, importance: Floats) -> tuple[Ints, Ints]:
    """Each type's place, numbered by falling total importance, and one type of each place.

    Places are assigned one by one in this order, and deciding the weightiest first raises the bound soonest.
    """
    rank = np.argsort(np.argsort(-np.bincount(group, importance), kind="stable"))
    return rank[group], np.unique(rank[group], return_index=True)[1]
