"""A lower bound for evidence with more points or outcomes than pricing can hold.

The score is a sum over points and over outcomes. A rule parts any subset of the points into convex sets, so the bounds
of disjoint parts add up to one for the whole. Each part fits its own noise, so larger parts lose less.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from ignorance_opt.gmeans.branch_price.ascent import ascend, begin
from ignorance_opt.gmeans.branch_price.points import Points
from ignorance_opt.gmeans.branch_price.pricing import ROUNDING
from ignorance_opt.gmeans.branch_price.relaxation import Evaluation, Relaxation, Tools
from ignorance_opt.gmeans.tractability import MOST_OUTCOMES, MOST_POINTS
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by

_FIRST_POINTS = 500
_FIRST_STALL, _STALL = 0.15, 0.03
"""The first level hurries to a bound. Later ones must come near their best to improve on it."""


def levels(points: int, outcomes: int) -> list[tuple[int, int]]:
    """The number of subsets of the points, and of outcomes in a part. Each level merges parts of the one before."""
    subsets = 1 if points <= MOST_POINTS else 1 << math.ceil(math.log2(points / _FIRST_POINTS))
    found = [(subsets, outcomes if outcomes <= MOST_OUTCOMES else 1)]
    while subsets > 1 and 2 * points <= MOST_POINTS * subsets:
        subsets //= 2
        found.append((subsets, found[0][1]))
    while found[-1][1] < outcomes and 2 * found[-1][1] <= MOST_OUTCOMES:
        found.append((subsets, 2 * found[-1][1]))
    return found


class Parts:
    """The limits on abstention hold for no part alone. The first part chooses their multipliers for all."""

    def __init__(self, points: Points, cells: int, average: float, tools: Tools) -> None:
        self.points, self.cells, self.average, self.tools = points, cells, average, tools
        self.levels = levels(*points.mean.shape)
        self.subset = tools.rng.permutation(len(points)) % self.levels[0][0]
        self.multipliers: Floats | None = None
        self.bounds = np.zeros((self.levels[0][0], points.mean.shape[1]))
        """For each smallest part. A larger part's bound is spread over those that it holds."""
        self.constant = 0.0

    @property
    def bound(self) -> float:
        terms = np.append(self.bounds, self.constant)
        return float(terms.sum() - ROUNDING * np.abs(terms).sum() - self.points.rounding)

    def level(self, number: int, known: Callable[[], tuple[Ints, Bools]]) -> Iterator[Relaxation]:
        """Bound the parts of one level in turn. `known` gives the best rule's cell for each point, and its statuses."""
        (subsets, width), (finest, outcomes) = self.levels[number], self.bounds.shape
        stall = _STALL if number else _FIRST_STALL
        for first in range(0, finest, finest // subsets):
            for outcome in range(0, outcomes, width):
                block = slice(first, first + finest // subsets), slice(outcome, outcome + width)
                chosen = (block[0].start <= self.subset) & (self.subset < block[0].stop)
                cell, abstains = known()
                if self.tools.expired():
                    return
                relaxation, best = self._bounded(self._part(chosen, block[1]), cell[chosen], abstains, stall)
                bound = best.bound
                if self.multipliers is None:
                    bound += float(best.multipliers.limits @ relaxation.setting.points.limits)
                    self._fix(best.multipliers.limits)
                self.bounds[block] += max(0.0, bound - self.bounds[block].sum()) / self.bounds[block].size
                yield relaxation

    def _fix(self, multipliers: Floats) -> None:
        """A part that is not yet bounded pays at least what abstaining can earn from them."""
        points, (subsets, outcomes) = self.points, self.bounds.shape
        self.multipliers = multipliers
        size = multipliers @ (np.abs(points.rows).sum(axis=1) + np.abs(points.limits))
        self.constant = -float(multipliers @ points.limits + 4 * ROUNDING * size)
        earned = np.minimum(points.skip + multipliers @ points.rows, 0.0)
        self.bounds += np.bincount(self.subset, earned, subsets)[:, None] / outcomes

    def _part(self, chosen: Bools, outcomes: slice) -> Points:
        """Its outcomes bear their share of the cost of abstaining. A subset of a cell may be of any size."""
        points = self.points
        mean = points.mean[chosen, outcomes]
        share = mean.shape[1] / points.mean.shape[1]
        skip, rows = share * points.skip[chosen], share * points.rows[:, chosen]
        limits = share * chosen.mean() * points.limits
        if self.multipliers is not None:
            skip, rows, limits = skip + self.multipliers @ rows, rows[:0], limits[:0]
        return dataclasses.replace(
            points,
            first=points.first[chosen],
            grid=points.grid[chosen],
            count=points.count[chosen],
            weight=points.weight[chosen],
            mean=mean,
            spare=points.spare[chosen, outcomes],
            skip=skip,
            rows=rows,
            limits=limits,
            may_abstain=points.may_abstain[chosen],
            min_size=points.min_size if chosen.all() else 1,
            rounding=0.0,
        )

    def _bounded(self, part: Points, cell: Ints, abstains: Bools, stall: float) -> tuple[Relaxation, Evaluation]:
        """What the known rule pays in the part only guides the effort."""
        average = self.average * part.mean.shape[1] / self.points.mean.shape[1]
        errors = part.errors(mean_by(cell, part.mean, part.weight, len(abstains))[cell])
        paid = float(np.where(abstains[cell], part.skip, errors).sum())
        relaxation = Relaxation(*begin(part, self.cells, cell, abstains, average, self.tools))
        *_, best = ascend(relaxation, lambda: paid, stall)
        return relaxation, best
