"""What a set of types must score as one leaf, interval or cell, from sums of whole numbers.

A set that predicts scores at least its squared error about its mean, A - S²/W, where W, S and A are the sums of w, wy
and wy² over its types. Each type's share of each sum is rounded down to a whole number, so the sums are exact. Over m
types the true |S| is under the rounded |S| + m, and the true W lies between the rounded W and W + m.

Huge effects would leave no digits for the others. So first the wide gaps between neighbouring effects are narrowed.
That raises no squared error, which is a weighted sum of squared differences between pairs of effects. It lowers none
that matters either, since a set that spans a narrowed gap still scores more than the target.
"""

from __future__ import annotations

import itertools
import math
from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.task import ROUNDOFF, Floats, Task, rounded_down, scale_for
from ignorance_opt.checker.study import Vector, exact, total

COUNT, WEIGHT, SQUARE, ABSTAINING, PENALTY, EFFECTS = range(6)
_WHOLE_WEIGHT = Fraction(2**50)
_ROOM = 256
"""So many times the target still fits under 2^48, which leaves room for multipliers."""


class Leaves:
    def __init__(self, task: Task) -> None:
        study, settings, weights = task.study, task.settings, task.study.weights
        self.min_size, self.min_abstain_size = settings["min_size"], settings.get("min_abstain_size", 1)
        count = len(study.outcomes)
        effects = [_narrowed([row[q] for row in study.effects], weights, task.target * count) for q in range(count)]
        weighted = [[w * y for w, y in zip(weights, column, strict=True)] for column in effects]
        squares = [total(weighted[q][i] * effects[q][i] for q in range(count)) / count for i in range(len(weights))]
        abstaining = task.abstaining_scores()
        # A leaf's penalty is the sum of these over its weight, which is at most 1.
        rate = 2 * exact(settings.get("penalty", 0))
        penalties = [min(rate * w * w * v, 2 * task.target) for w, v in zip(weights, study.variances, strict=True)]

        # With S scaled by `root` and W by 2^50, the sum of S²/W over the outcomes comes out in units of 1 / `scale`.
        largest = count * (total(squares) + total(abstaining) + _ROOM * task.target)
        root = Fraction(2) ** math.floor(_log2(scale_for(largest, 48) * _WHOLE_WEIGHT) / 2)
        self.scale = root**2 * count / _WHOLE_WEIGHT
        self.target = math.ceil(task.target * self.scale)
        if self.target < 1e6 * len(weights):
            task.caveat = "its effects and weights span so many orders of magnitude that rounding may cost the gap"
        finer = min(scale_for(total(penalties) * self.scale), _WHOLE_WEIGHT)
        self._per_weight = float(_WHOLE_WEIGHT / finer)
        self.table: Floats = np.array(
            [
                np.ones(len(weights)),
                rounded_down(weights, _WHOLE_WEIGHT),
                rounded_down(squares, self.scale),
                rounded_down(abstaining, self.scale),
                rounded_down(penalties, self.scale * finer),
                *(rounded_down(column, root) for column in weighted),
            ]
        )
        """A row for each sum, and a column for each type."""

    def predicting(self, sums: Floats) -> Floats:
        """For sums of the table's columns. It is infinite for a set that is too small."""
        count, weight = sums[COUNT], sums[WEIGHT]
        explained = sum((np.abs(effect) + count) ** 2 for effect in sums[EFFECTS:]) * (1 + len(sums) * ROUNDOFF)
        error = np.where(weight > 0, np.maximum(sums[SQUARE] - np.ceil(explained / np.maximum(weight, 1)), 0), 0)
        penalty = np.floor(sums[PENALTY] / np.maximum(weight + count, 1) * (self._per_weight * (1 - 2 * ROUNDOFF)))
        return np.where(count >= self.min_size, np.minimum(error + penalty, 2.0 * self.target), np.inf)

    def abstaining(self, sums: Floats) -> Floats:
        return np.where(sums[COUNT] >= self.min_abstain_size, sums[ABSTAINING], np.inf)

    def score(self, bound: float) -> Fraction:
        """A bound in these units as a score. One that is over the target counts as the target."""
        return int(max(0, min(bound, self.target))) / self.scale


def _log2(power: Fraction) -> int:
    return power.numerator.bit_length() - power.denominator.bit_length()


def _narrowed(effects: Vector, weights: Vector, target: Fraction) -> Vector:
    """The effects with no gap wider than two of the lightest types need to pass the target, about a mean near 0."""
    order = sorted((i for i, weight in enumerate(weights) if weight), key=lambda i: float(effects[i]))
    widest = Fraction(2) ** (2 - _log2(scale_for(target / min(weights[i] for i in order), 0)) // 2)
    moved = [Fraction(0)] * len(effects)
    for below, above in itertools.pairwise(order):
        moved[above] = moved[below] + min(effects[above] - effects[below], widest)
    middle = Fraction(float(total(w * y for w, y in zip(weights, moved, strict=True))))
    return [y - middle for y in moved]
