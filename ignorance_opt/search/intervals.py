"""The exact dynamic programme for intervals of a score."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.arrays import Floats, Ints, mean_by, round_between, sum_by
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problems import Intervals
from ignorance_opt.core.rules import IntervalsRule
from ignorance_opt.core.rules.base import blank_effects
from ignorance_opt.search.compiled import kernel
from ignorance_opt.search.monitor import Monitor


def exact_intervals(instance: Instance[Intervals], monitor: Monitor) -> None:
    """Time O(groups * scores^2), memory O(groups * scores). Types with one score form one point."""
    feature = instance.encoding.features_of(instance.problem.score)[0]
    scores, point = np.unique(instance.matrix[:, feature], return_inverse=True)
    n, y = len(scores), instance.y / np.sqrt(instance.y.shape[1])
    mean = mean_by(point, y, instance.weight, n)
    spread = sum_by(point, instance.weight * ((y - mean[point]) ** 2).sum(axis=1), n)
    weight, skip = sum_by(point, instance.weight, n), sum_by(point, instance.skip, n)
    value = np.zeros((n + 1, min(instance.most_groups, n) + 1))
    end = np.zeros(value.shape, dtype=np.int64)
    with monitor.stop_flag() as stop:
        _programme(mean, spread, weight, skip, np.bincount(point), instance.problem.min_size, value, end, stop)
        if stop[0]:
            return
    firsts: list[int] = []
    predicts: list[bool] = []
    first, groups = 0, value.shape[1] - 1
    while first < n:
        last = int(end[first, groups])
        if last or not predicts or predicts[-1]:
            firsts.append(first)
            predicts.append(last > 0)
        first, groups = (last, groups - 1) if last else (first + 1, groups)
    cuts = np.array([round_between(scores[i - 1], scores[i]) for i in firsts[1:]])
    rule = IntervalsRule(instance.encoding, instance.outcomes, blank_effects(predicts, y.shape[1]), feature, cuts)
    monitor.offer(rule.refitted(instance.matrix, instance.effect, instance.weight), "exact")
    monitor.prove(float(value[0, -1]))


@kernel
def _programme(
    mean: Floats,
    spread: Floats,
    weight: Floats,
    skip: Floats,
    count: Ints,
    min_size: int,
    value: Floats,
    end: Ints,
    stop: Ints,
) -> None:
    """value[a, g] is the least score of points a.. with g groups; end[a, g] ends a's group, and is 0 if a abstains."""
    n, outcomes = mean.shape
    width = value.shape[1]
    sums = np.empty(outcomes)
    for a in range(n - 1, -1, -1):
        if stop[0]:
            return
        best, ends = value[a], end[a]
        for g in range(width):
            best[g] = skip[a] + value[a + 1, g]
        for q in range(outcomes):
            sums[q] = 0.0
        mass, squares, size = 0.0, 0.0, 0
        anchor = a  # Sums are of offsets from the block's first weighted point, so distant effects cannot cancel.
        for b in range(a, n if width > 1 else a):
            if mass == 0.0:
                anchor = b
            mass += weight[b]
            size += count[b]
            squares += spread[b]
            explained = 0.0
            for q in range(outcomes):
                offset = mean[b, q] - mean[anchor, q]
                sums[q] += weight[b] * offset
                squares += weight[b] * offset * offset
                explained += sums[q] * sums[q]
            if size < min_size:
                continue
            error = squares - explained / mass if mass > 0.0 else 0.0
            for g in range(1, width):
                if error > best[g] * (1 + 1e-9):  # Longer blocks err more, and more groups never score worse.
                    break
                total = error + value[b + 1, g - 1]
                if total < best[g] * (1 - 1e-13):
                    best[g], ends[g] = total, b + 1
