"""The types summed by score, and the fitted rule of given intervals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import blank_effects
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by, round_between, sum_by


def points_of(instance: Instance[Intervals]) -> Ints:
    """Each type's point: the rank of its score among the distinct scores."""
    return np.asarray(np.unique(instance.matrix[:, score_feature(instance)], return_inverse=True)[1])


def point_sums(instance: Instance[Intervals], point: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """For each point, its types' mean effect, squared error about that, weight and cost of abstaining."""
    n, y, weight = int(point.max()) + 1, instance.summable_y, instance.weight
    mean = mean_by(point, y, weight, n)
    spread = sum_by(point, weight * ((y - mean[point]) ** 2).sum(axis=1), n)
    return mean, spread, sum_by(point, weight, n), sum_by(point, instance.skip, n)


def fitted_intervals(instance: Instance[Intervals], firsts: Sequence[int], predicts: Sequence[bool]) -> IntervalsRule:
    """`firsts` has the rank of each interval's lowest score among the distinct scores."""
    feature = score_feature(instance)
    scores, effects = np.unique(instance.matrix[:, feature]), blank_effects(predicts, len(instance.outcomes))
    cuts = np.array([round_between(scores[i - 1], scores[i]) for i in firsts[1:]])
    rule = IntervalsRule(instance.encoding, instance.outcomes, effects, feature, cuts)
    return rule.refitted(instance.matrix, instance.effect, instance.weight)


def joined_intervals(instance: Instance[Intervals], firsts: Ints, predicts: Bools) -> IntervalsRule:
    """The same, where a series of abstaining pieces makes one interval."""
    begins_interval = predicts | np.append(True, predicts[:-1])
    return fitted_intervals(instance, firsts[begins_interval].tolist(), predicts[begins_interval].tolist())
