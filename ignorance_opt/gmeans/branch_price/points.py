"""The evidence as branch and price holds it: summed over the points of a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.gmeans.branch_price.plane import segments_by_slope
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.tractability import on_grid
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, distinct_rows, mean_by, sum_by
from ignorance_opt.util.narrowing import narrowed

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Points:
    """A point pays `spare` + `weight` * |`mean` - f|^2 for the prediction f, or `skip` if it is abstained on."""

    first: Ints
    """One type of each point."""
    grid: Ints
    count: Floats
    weight: Floats
    mean: Floats
    spare: Floats
    """A column per outcome."""
    skip: Floats
    rows: Floats
    limits: Floats
    """rows @ abstains <= limits."""
    may_abstain: Bools
    min_size: int
    rounding: float
    """The most by which rounding in `mean` can change a score under the cutoff."""

    def __len__(self) -> int:
        return len(self.grid)

    @cached_property
    def segments(self) -> Array:
        return segments_by_slope(self.grid)

    @cached_property
    def least_error(self) -> Floats:
        return np.asarray(self.spare.sum(axis=1))

    def errors(self, prediction: Floats) -> Floats:
        return np.asarray(self.least_error + self.weight * ((self.mean - prediction) ** 2).sum(axis=-1))


def make_points(instance: Instance[GMeans], cutoff: float) -> tuple[Points, Ints]:
    """The points, and that of each type. No score under `cutoff` is changed, and no other is raised."""
    grid, weight, (rows, limits) = on_grid(instance.points), instance.weight, instance.status_limits
    first, point = distinct_rows(grid)
    n, count = len(first), np.bincount(point).astype(float)
    y = narrowed(instance.summable_y, weight, cutoff)
    mean, total = mean_by(point, y, weight, n), sum_by(point, weight, n)
    apart = (y - mean[point]) * (weight > 0)[:, None]
    # If a point's mean is off by d, its error at a distance e from the prediction is off by 2 * weight * d * e.
    off = _EPSILON * (np.abs(mean) + count[:, None] * sum_by(point, np.abs(apart), n))
    points = Points(
        first=first,
        grid=grid[first],
        count=count,
        weight=total,
        mean=mean,
        spare=sum_by(point, weight[:, None] * apart**2, n),
        skip=sum_by(point, np.minimum(instance.skip, cutoff), n),
        rows=sum_by(point, rows.T, n).T,
        limits=limits + SHARE_TOLERANCE,
        may_abstain=np.bincount(point, ~instance.may_abstain) == 0,
        min_size=instance.problem.min_size,
        rounding=4 * math.sqrt(cutoff * float(total * (count > 1) @ (off**2).sum(axis=1))),
    )
    return points, point
