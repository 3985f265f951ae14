"""Intervals that meet the declared constraints, from NumPy alone."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.intervals.fitting import joined_intervals, point_sums, points_of
from ignorance_opt.intervals.order import level_ranges, level_terms
from ignorance_opt.intervals.problem import Intervals
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, sum_by

_GRID = 300
"""The most nodes at which a rule of three intervals is cut."""
_WORK = 2e7
"""Those nodes squared, times the limits. The effort is a count, so that even the shortest time limit gives a rule."""
_OFFERS = 20
_MOST_MOVES = 50


def _before(values: Array) -> Floats:
    """At each node, the sum over the points before it."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


class Repair:
    """It estimates from running sums, and leaves the last word on each rule to the monitor."""

    def __init__(self, instance: Instance[Intervals], monitor: Monitor, source: str) -> None:
        self.instance, self.monitor, self.source = instance, monitor, source
        self.point = points_of(instance)
        mean, spread, weight, skip = point_sums(instance, self.point)
        self.points = len(skip)
        self.terms = level_terms(instance, self.point)
        rows, limits = instance.status_limits
        self.limits = limits + SHARE_TOLERANCE
        self.counts = _before(sum_by(self.point, rows.T, self.points))
        self.types, self.barred = _before(np.bincount(self.point)), _before(np.isinf(skip))
        self.skip, self.weight = _before(np.where(np.isinf(skip), 0.0, skip)), _before(weight)
        self.total, self.square = _before(weight[:, None] * mean), _before(spread + weight * (mean**2).sum(axis=1))

    def _scores(self, a: Ints | int, b: Ints | int, predicts: bool) -> Floats:
        """Of the intervals from a to b: zero if empty, and infinite if not allowed."""
        problem, types = self.instance.problem, self.types[b] - self.types[a]
        if predicts:
            weight, total = self.weight[b] - self.weight[a], self.total[b] - self.total[a]
            score = self.square[b] - self.square[a] - (total**2).sum(axis=-1) / np.where(weight > 0, weight, np.inf)
            allowed = types >= problem.min_size
        else:
            score = self.skip[b] - self.skip[a]
            allowed = (types >= problem.min_abstain_size) & (self.barred[b] == self.barred[a])
        return np.where(allowed | (types == 0), score, np.inf)

    def _offer(self, nodes: Ints, predicts: Bools) -> bool:
        used = np.diff(nodes) > 0
        return self.monitor.offer(joined_intervals(self.instance, nodes[:-1][used], predicts[used]), self.source)

    def simple_rules(self) -> None:
        """Offer the best rule with at most three intervals whose statuses alternate, or else mend the nearest."""
        n = self.points
        grid = np.unique(
            np.linspace(0, n, min(_GRID, int(math.sqrt(_WORK / (1 + len(self.limits)))))).round().astype(np.int64)
        )
        first, second = np.triu_indices(len(grid), 1)
        a, b = np.append(grid[first], np.zeros(n, np.int64)), np.append(grid[second], np.arange(1, n + 1))
        levels = _before(self.terms)
        for outer in True, False:
            score = self._scores(0, a, outer) + self._scores(a, b, not outer) + self._scores(b, n, outer)
            groups = 1 * (a > 0) + (b < n) if outer else np.ones_like(a)
            score[groups > self.instance.most_groups] = np.inf
            two = np.flatnonzero(groups == 2)
            falls = level_ranges(levels[a[two]])[0] > level_ranges(levels[n] - levels[b[two]])[1]
            score[two[falls.any(axis=1)]] = np.inf
            excess = np.where(np.isinf(score), np.inf, 0.0)
            for counts, limit in zip(self.counts.T, self.limits, strict=True):
                inner = counts[b] - counts[a]
                excess += np.maximum((inner if outer else counts[n] - inner) - limit, 0.0)
            for k in np.lexsort((score, excess))[:_OFFERS]:
                if np.isinf(excess[k]) or score[k] >= self.monitor.score:
                    break
                if self._mend(np.array([0, a[k], b[k], n]), np.array([outer, not outer, outer])):
                    break

    def mend(self, rule: IntervalsRule) -> None:
        """Offer a rule near this one."""
        region = np.empty(self.points, np.int64)
        region[self.point] = rule.locate(self.instance.matrix)
        used, firsts = np.unique(region, return_index=True)
        self._mend(np.append(firsts, self.points), rule.region_predicts[used])

    def _mend(self, nodes: Ints, predicts: Bools) -> bool:
        """In turn, pool intervals that are out of order and move one cut towards the limits on abstention."""
        for _ in range(_MOST_MOVES):
            nodes, predicts = self._pooled(nodes, predicts)
            over = np.diff(self.counts[nodes], axis=0)[~predicts].sum(axis=0) - self.limits
            if (over <= 0).all():
                return self._offer(nodes, predicts)
            if self.monitor.expired or (moved := self._moved(nodes, predicts, over)) is None:
                break
            nodes, predicts = moved
        return False

    def _pooled(self, nodes: Ints, predicts: Bools) -> tuple[Ints, Bools]:
        """Without empty intervals, and with one group in place of any two that fall and all between them."""
        used = np.diff(nodes) > 0
        firsts, predicts = nodes[:-1][used], predicts[used]
        while True:
            low, high = level_ranges(np.add.reduceat(self.terms, firsts))
            falls = np.argwhere(np.triu((low[:, None] > high).any(axis=2) & predicts & predicts[:, None]))
            if not len(falls):
                begins = predicts | np.append(True, predicts[:-1])
                return np.append(firsts[begins], self.points), predicts[begins]
            one, other = falls[np.diff(falls).argmin()]
            kept = np.r_[: one + 1, other + 1 : len(firsts)]
            firsts, predicts = firsts[kept], predicts[kept]

    def _moved(self, nodes: Ints, predicts: Bools, over: Floats) -> tuple[Ints, Bools] | None:
        """The move of one cut that most lowers the excess over the limits, and among those the score.

        An empty abstaining interval beside each group gives abstention a place to begin.
        """
        gaps = np.flatnonzero(np.append(True, predicts) & np.append(predicts, True))
        nodes, predicts = np.insert(nodes, gaps, nodes[gaps]), np.insert(predicts, gaps, False)
        best, moved = (np.maximum(over, 0.0).sum() - SHARE_TOLERANCE, -np.inf), None
        for k in range(1, len(predicts)):
            left, cut, right = nodes[k - 1 : k + 2]
            places = np.arange(left, right + 1)
            score = self._scores(left, places, predicts[k - 1]) + self._scores(places, right, predicts[k])
            change = (self.counts[places] - self.counts[cut]) * (1 if predicts[k] else -1)
            excess = np.where(np.isinf(score), np.inf, np.maximum(over + change, 0.0).sum(axis=1))
            at = np.lexsort((score, excess))[0]
            if np.isfinite(excess[at]) and (rank := (excess[at], score[at] - score[cut - left])) < best:
                best, moved = rank, (np.where(np.arange(len(nodes)) == k, places[at], nodes), predicts)
        return moved
