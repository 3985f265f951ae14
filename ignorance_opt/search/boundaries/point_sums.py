"""The evidence as the boundary search holds it: summed over the types of each point."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.util.arrays import Floats, Ints

COUNT, SKIP, SQUARE, GRAM = range(4)
"""Columns of `PointSums.sums`. From `GRAM` on come the lower triangle of the regressors' Gram matrix, whose first
entry is the weight, and then the regressors' products with each outcome."""


class PointSums(NamedTuple):
    sums: Floats
    total: Floats
    rows: Floats
    """Weighted regressors and outcomes. A point's error at any fit is its `spare` plus its rows' squared residuals."""
    first_row: Ints
    spare: Floats
    rest: Floats
    """A lower bound on each point's error at any fit, with a row per support or one row for all."""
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
    """The column of `sums` at which what the points count towards those limits begins."""


def make_point_sums(
    instance: Instance[Any], point: Ints, x: Floats, y: Floats, supports: Ints, ridge: float, radius: float
) -> PointSums:
    """`point` numbers each type's point, or is -1 to leave it out. `x` holds the regressors besides the constant."""
    order = np.flatnonzero(point >= 0)
    order = order[np.argsort(point[order], kind="stable")]
    point, sizes, width = point[order], np.bincount(point[order]), 1 + x.shape[1]
    rows = np.sqrt(instance.weight[order])[:, None] * np.column_stack([np.ones(len(order)), x[order], y[order]])
    rows, point, spare = _compressed(rows, point, sizes, width)
    first_row = np.searchsorted(point, np.arange(len(sizes) + 1))
    columns = [rows[:, [a]] * rows[:, : a + 1] for a in range(width)] + [
        rows[:, [a]] * rows[:, width:] for a in range(width)
    ]
    moments = np.add.reduceat(np.column_stack([(rows[:, width:] ** 2).sum(axis=1), *columns]), first_row[:-1])
    moments[:, 0] += spare
    counts, most = instance.status_limits
    by_point = np.add.reduceat(np.vstack([instance.skip, counts]).T[order], np.cumsum(sizes) - sizes)
    sums = np.ascontiguousarray(np.column_stack([sizes, by_point[:, 0], moments, by_point[:, 1:]]))
    limits = np.column_stack([most + SHARE_TOLERANCE, np.maximum(-by_point[:, 1:], 0.0).sum(axis=0)])
    return PointSums(
        sums, sums.sum(axis=0), rows, first_row, spare, spare[None].copy(), np.ascontiguousarray(supports), width,
        y.shape[1], ridge, radius, float(instance.problem.min_size), np.ascontiguousarray(limits),
        sums.shape[1] - len(limits),
    )  # fmt: skip


def _compressed(rows: Floats, point: Ints, sizes: Ints, width: int) -> tuple[Floats, Ints, Floats]:
    """Replace the rows of each point that has more than `width` by their QR factor, which has the same residuals."""
    spare, kept, rows = np.zeros(len(sizes)), np.ones(len(rows), dtype=bool), rows.copy()
    first = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > width]).tolist():
        alike = np.flatnonzero(sizes == size)
        members = first[alike, None] + np.arange(size)
        factor: Any = np.linalg.qr(rows[members], mode="r")
        factor[:, 0] *= np.where(factor[:, 0, :1] < 0, -1.0, 1.0)  # The first entry is then the root of the weight.
        rows[members[:, :width]], kept[members[:, width:]] = factor[:, :width], False
        spare[alike] = (factor[:, width:] ** 2).sum(axis=(1, 2))
    return np.ascontiguousarray(rows[kept]), point[kept], spare


def ranked_points(group: Ints, importance: Floats) -> tuple[Ints, Ints]:
    """Each type's point, numbered by falling total importance, and one type of each point.

    Points are assigned one by one in this order, and deciding the weightiest first raises the bound soonest.
    """
    rank = np.argsort(np.argsort(-np.bincount(group, importance), kind="stable"))
    return rank[group], np.unique(rank[group], return_index=True)[1]
