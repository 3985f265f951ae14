"""The arcs of `path`.

Node a lies before the a-th distinct score, or *point*. An arc from a to b takes the points from a up to b - 1.
"""

from __future__ import annotations

import itertools

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.arcs.network import NO_HEAD, ArcKind, ArcName, Arcs, Network
from ignorance_opt.intervals.fitting import joined_intervals, point_sums
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

PREDICT, ABSTAIN = range(2)
_LEAST_WEIGHT = 1e-300


class IntervalNetwork(Network):
    kinds = (ArcKind("predict", 2), ArcKind("abstain", 2))

    def __init__(self, instance: Instance[Intervals]) -> None:
        self.instance = instance
        self.max_groups = instance.problem.max_groups
        self.scores, self.point = np.unique(instance.matrix[:, score_feature(instance)], return_inverse=True)
        self.points = len(self.scores)
        self.types_before = np.append(0, np.cumsum(np.bincount(self.point)))
        self._earliest_end = np.searchsorted(self.types_before, self.types_before + instance.problem.min_abstain_size)
        self._mean, self._spread, self._weight, self._skip = point_sums(instance, self.point)
        self.counts = sum_by(self.point, instance.status_limits[0].T, self.points)

    def earliest_end(self, a: int) -> int:
        """Of an abstaining interval that begins at node a. It is past the last node if there is no room for one."""
        return int(self._earliest_end[min(a, self.points)])

    def arcs(self) -> Arcs:
        return self._leaving(range(self.points))

    def arcs_of(self, rule: IntervalsRule) -> Arcs:
        names = self.names(rule)
        return self._leaving([tail for _, tail, _ in names]).named(names)

    def marked(self, marks: Bools) -> Arcs:
        """Each predict[a, b] that is marked at [a, b], and each abstain[a, b] that is marked at [b, a]."""
        parts = []
        for a in np.union1d(0, np.argwhere(marks).min(axis=1)).tolist():
            predicting, abstaining = self._predicting(a), self._abstaining(a)
            parts += [predicting[marks[a, predicting.key[:, 1]]], abstaining[marks[abstaining.key[:, 1], a]]]
        return Arcs.joined(parts)

    def _leaving(self, nodes: range | list[int]) -> Arcs:
        return Arcs.joined([arcs for a in nodes for arcs in (self._predicting(a), self._abstaining(a))])

    def _predicting(self, a: int) -> Arcs:
        """predict[a, b] scores the squared error of one mean, for each b that gives it `min_size` types."""
        instance = self.instance
        b = np.arange(a + 1, self.points + 1)
        allowed = (self.types_before[b] - self.types_before[a] >= instance.problem.min_size) & (
            instance.most_groups > 0
        )
        error = _running_errors(self._mean[a:], self._weight[a:], self._spread[a:])
        nothing = np.zeros((len(b), self.counts.shape[1]))
        score = np.where(allowed, error, np.inf)
        return Arcs.of(PREDICT, key=[a, b], heads=[self._head(b)], score=score, groups=1, counts=nothing)

    def _abstaining(self, a: int) -> Arcs:
        """abstain[a, b] scores the points' costs. One that could be cut in two allowed ones is left to those two."""
        first = self.earliest_end(a)
        b = np.arange(first, min(self.earliest_end(first), self.points + 1))
        cost = np.cumsum(self._skip[a:])[b - a - 1]
        counts = np.cumsum(self.counts[a:], axis=0)[b - a - 1]
        return Arcs.of(ABSTAIN, key=[a, b], heads=[self._head(b)], score=cost, counts=counts)

    def _head(self, b: Ints) -> Ints:
        return np.where(b < self.points, b, NO_HEAD)

    def names(self, rule: IntervalsRule) -> list[ArcName]:
        region = np.searchsorted(rule.cuts, self.scores)
        _, starts = np.unique(region, return_index=True)
        names: list[ArcName] = []
        for a, b in itertools.pairwise([*starts.tolist(), self.points]):
            if rule.region_predicts[region[a]]:
                names.append((PREDICT, a, b))
                continue
            while self.earliest_end(self.earliest_end(a)) <= b:
                names.append((ABSTAIN, a, self.earliest_end(a)))
                a = self.earliest_end(a)
            names.append((ABSTAIN, a, b))
        return names

    def rule(self, taken: Arcs, refit: bool = True) -> IntervalsRule:
        taken = taken[np.argsort(taken.tail)]
        return joined_intervals(self.instance, taken.tail, taken.kind == PREDICT)


def _running_errors(mean: Floats, weight: Floats, spread: Floats) -> Floats:
    """The squared error of one mean for the first so many points, as a sum of what each adds, which cannot cancel.

    A point of weight w joins points of weight W. It adds its own spread, and W w / (W + w) times the squared distance
    between the two means.
    """
    offsets = mean - mean[np.argmax(weight > 0)]
    weight_so_far = np.maximum(np.cumsum(weight), _LEAST_WEIGHT)
    mean_so_far = np.cumsum(weight[:, None] * offsets, axis=0) / weight_so_far[:, None]
    distance = ((offsets[1:] - mean_so_far[:-1]) ** 2).sum(axis=1)
    added = weight_so_far[:-1] * (weight[1:] / weight_so_far[1:]) * distance
    return np.asarray(np.cumsum(spread + np.append(0.0, added)))
