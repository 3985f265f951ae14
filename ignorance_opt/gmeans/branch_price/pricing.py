"""The least reduced cost of one cell, over its convex sets and over all that it may do with them.

A cell abstains, or predicts a mean in some box. Each of those choices gives every point a cost, which is rounded down
to a whole number of units, so that the search over polygons is exact and its result is a lower bound.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ignorance_opt.gmeans.branch_price.plane import hull, segments_for
from ignorance_opt.gmeans.branch_price.points import Points
from ignorance_opt.gmeans.branch_price.polygons import (
    MOST,
    Graph,
    best_polygon,
    least_by_anchor,
    make_graph,
    within_limit,
)
from ignorance_opt.search.simd import BLOCK
from ignorance_opt.util.arrays import Bools, Floats, Ints

ROUNDING = 1e-12
"""Sums of a few thousand doubles are off by less than this share of the sum of their sizes."""
_SIZE_TRIES = 4
_LEAST_CAP = 1e-280
"""A barred point must cost something, even where no other point gains."""
_MOST_WORK, _MOST_EDGES = 3e6, 600_000
"""For fixing: edges times blocks of anchors times choices, beyond which little is fixed; and what fits in 80 MB."""


class Multipliers(NamedTuple):
    cover: Floats
    """Of "each point is in one cell"."""
    limits: Floats
    """Of the limits on abstention. None is negative."""


@dataclass(frozen=True, eq=False)
class Box:
    """The means between two corners. In place of a box, None stands for abstention."""

    low: Floats
    high: Floats
    per_type: float = 0.0
    """The multiplier of "the cell has at least `min_size` types"."""

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    def halves(self) -> list[Box]:
        side = np.arange(len(self.low)) == (self.high - self.low).argmax()
        return [
            dataclasses.replace(self, high=np.where(side, self.middle, self.high)),
            dataclasses.replace(self, low=np.where(side, self.middle, self.low)),
        ]


class Column(NamedTuple):
    members: Bools
    abstains: bool
    per_type: float = 0.0
    """For a set that is too small to predict: the multiplier of its size."""
    mean: Floats | None = None
    """For such a set: the mean at which it was priced."""


class Priced(NamedTuple):
    box: Box | None
    bound: float
    """No column of this choice has a lower reduced cost."""
    at_middle: float
    """The reduced cost of the best set at the middle of the box. Halving cannot raise the bound above it."""
    columns: list[Column]


class _Pass(NamedTuple):
    graph: Graph
    least: Ints
    unit: float
    constant: float


class Pricer:
    """For the convex sets that hold all the required points, and only allowed ones."""

    def __init__(self, points: Points, required: Bools, allowed: Bools, variance: float) -> None:
        """`variance` is about the mean squared error of a good rule."""
        self.points, self.required, self.allowed, self.variance = points, required, allowed, variance
        self.open = allowed & ~required
        self.barred = hull(points.grid, allowed)[0] & ~allowed
        self.corners = hull(points.grid, required)[1]
        corners = np.flatnonzero(self.corners)
        self.span = (int(corners[0]), int(corners[-1])) if len(corners) else (len(points), 0)
        may_be_corner = self.open | self.corners
        self.segments = segments_for(points.grid, points.segments, may_be_corner, may_be_corner | self.barred, corners)

    def _costs(self, box: Box | None, multipliers: Multipliers) -> tuple[Floats, float]:
        """Each point's reduced cost, and a constant. For a set with its mean in the box, the sum is a lower bound.

        Over a set with mean m, the products (y - low) * (y - high) sum to its error plus its weight times
        (m - low) * (m - high), which is not positive. In a wide box the squared distance to the box loses less.
        """
        points, constant = self.points, 0.0
        if box is None:
            paid, size = points.skip + multipliers.limits @ points.rows, multipliers.limits @ np.abs(points.rows)
        else:
            above, below = points.mean - box.high, points.mean - box.low
            wide = (box.high - box.low) ** 2 > 4 * self.variance
            terms = np.where(wide, np.maximum(np.maximum(above, -below), 0.0) ** 2, above * below)
            paid = points.least_error + points.weight * terms.sum(axis=1) - box.per_type * points.count
            size = points.weight * np.abs(terms).sum(axis=1) + box.per_type * points.count
            constant = box.per_type * points.min_size * (1 - ROUNDING)
        size += np.abs(paid) + np.abs(multipliers.cover)
        return paid - multipliers.cover - 4 * ROUNDING * size, constant

    def _pass(self, costs: Floats, constant: float, slack: float = 0.0) -> _Pass:
        """The best polygon from each anchor. All polygons within `slack` of the best of them are in the graph.

        Dropping a corner that is not required leaves a convex set, so such a corner costs at most the slack. A point
        that costs more than all the others can gain is in no such polygon, whatever its cost.
        """
        constant += float(costs[self.required].sum())
        costs = costs * self.open
        corners = self.corners | (self.open & (costs <= slack))
        if not self.required.any():  # The set is not empty, so a lone point cannot be dropped.
            least = max(0.0, float(costs[self.open].min()))
            corners |= self.open & (costs <= least + slack)
            slack += least
        cap = max(1.01 * (slack - float(np.minimum(costs, 0.0).sum())), _LEAST_CAP)
        costs = np.where(self.barred, cap, np.minimum(costs, cap))
        unit = 2.0 ** math.ceil(math.log2((float(np.abs(costs).sum()) + slack + _LEAST_CAP) / (MOST - 2 * len(costs))))
        graph = make_graph(
            self.points.grid, self.segments, np.floor(costs / unit).astype(np.int64), corners, *self.span
        )
        return _Pass(graph, least_by_anchor(graph), unit, constant)

    def price(self, box: Box | None, multipliers: Multipliers, enough: float = math.inf) -> Priced:
        """A bound of `enough` needs no columns, and no more work.

        If the best set is too small to predict, the multiplier of its size is sought where two sets' costs cross.
        """
        best, small, large = self._price_once(box, multipliers, enough), None, None
        latest, tried = best, [best]
        for _ in range(_SIZE_TRIES):
            if latest.box is None or best.bound >= enough:
                break
            rate = latest.box.per_type
            short = self.points.min_size - float(self.points.count @ latest.columns[0].members)
            line = latest.bound - rate * short, short, rate
            small, large = (line, large) if short > 0 else (small, line)
            if not short or (short < 0 and not rate):
                break
            if small is None:
                rate = 0.0
            elif large is None:
                rate = max(2 * rate, self._least_rate(latest.box, multipliers))
            else:
                rate = (large[0] - small[0]) / (small[1] - large[1])
                if small[0] + rate * small[1] <= best.bound + 1e-3 * abs(best.bound):
                    break
            latest = self._price_once(dataclasses.replace(latest.box, per_type=max(rate, 0.0)), multipliers, enough)
            tried.append(latest)
            best = max(best, latest, key=lambda priced: priced.bound)
        return best._replace(columns=[c for one in tried for c in one.columns if c.mean is None or one is best])

    def _least_rate(self, box: Box, multipliers: Multipliers) -> float:
        """The multiplier of the size at which a few times enough points gain from joining."""
        costs = self._costs(dataclasses.replace(box, per_type=0.0), multipliers)[0] / self.points.count
        ranked = np.sort(costs[self.allowed])[: 3 * self.points.min_size]
        return max(float(ranked[-1]), float(np.abs(ranked).mean()) / 8)

    def _price_once(self, box: Box | None, multipliers: Multipliers, enough: float) -> Priced:
        points, (costs, constant) = self.points, self._costs(box, multipliers)
        if not self.allowed.any() or (box is not None and points.count @ self.allowed < points.min_size):
            return Priced(box, math.inf, math.inf, [])
        at_least = constant + float(costs[self.required].sum() + np.minimum(costs[self.open], 0.0).sum())
        if at_least >= enough:
            return Priced(box, at_least, math.inf, [])
        graph, least, unit, constant = self._pass(costs, constant)
        bound = constant + unit * float(least.min())
        if bound >= enough:
            return Priced(box, bound, math.inf, [])
        members = best_polygon(points.grid, graph, int(least.argmin()))
        if box is None:
            return Priced(box, bound, bound, [Column(members, True)])
        at_middle = self._costs(dataclasses.replace(box, low=box.middle, high=box.middle), multipliers)[0]
        too_small = points.count @ members < points.min_size
        column = Column(members, False, box.per_type, box.middle) if too_small else Column(members, False)
        return Priced(box, bound, bound + float((at_middle - costs) @ members), [column])

    def within(self, choices: Sequence[Priced], multipliers: Multipliers, limit: float) -> tuple[Bools, Bools]:
        """The points that a column with at most this reduced cost may hold, and those that it must hold."""
        in_some, in_all = self.required.copy(), self.allowed.copy()
        for choice in sorted(choices, key=lambda choice: choice.bound):
            if (in_some == self.allowed).all() and (in_all == self.required).all():
                break
            slack = limit - choice.bound
            graph, least, unit, constant = self._pass(*self._costs(choice.box, multipliers), slack)
            most = math.floor(min((limit - constant) / unit + 1, MOST))
            blocks = len(np.unique(np.flatnonzero(least <= most) // BLOCK))
            if len(graph.edges) > min(_MOST_EDGES, _MOST_WORK / max(blocks * len(choices), 1)):
                return self.allowed, self.required
            some, every = within_limit(self.points.grid, graph, least, most)
            in_some |= some & self.allowed
            in_all &= every
        return in_some, in_all
