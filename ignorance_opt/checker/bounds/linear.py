"""The bound for sparse linear rules, which abstain on a halfspace or by site.

Once some types are known to be predicted and some to be abstained on, a rule scores at least the error of the best fit
to the first, plus the cost of the second. `Monotone` is relaxed, which leaves the slopes' signs free.

Sites are decided in order. One fit to all the predicted sites errs at least as much as a fit to the earlier ones and
another to the later ones, with the ridge shared between them. So the undecided sites add at least the least score that
they can have alone. Those are found by the same search, for the last site first, then for the last two, and so on.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.fits import Fits
from ignorance_opt.checker.bounds.gram import Gram
from ignorance_opt.checker.bounds.hyperplanes import none_survives, points_of
from ignorance_opt.checker.bounds.limits import Limits
from ignorance_opt.checker.bounds.task import Bools, Floats, Ints, Task, by_block, rounded_down
from ignorance_opt.checker.planes import BAND, halfspace_features
from ignorance_opt.checker.study import MARGIN_KEPT

_ENTRIES_AT_ONCE = 400_000


def linear_bound(task: Task) -> Fraction:
    task.relax("Monotone")
    study = task.study
    if all(cost is None for cost in study.costs):
        return task.target * _Regions(task, np.zeros(len(study.costs), dtype=np.intp)).none_by_block()
    if task.settings["abstain"] == "site":
        numbers = {site: number for number, site in enumerate(dict.fromkeys(study.sites or ()))}
        return task.target * _Regions(task, np.array([numbers[site] for site in study.sites or ()])).none_by_block()
    features = halfspace_features(study, task.settings)
    points, point = points_of(task, [column for name in features for column in study.columns(name)])
    regions = _Regions(task, point)
    return task.target * none_survives(
        task, points, float(MARGIN_KEPT * BAND) / 2, [1, -1], regions.fits.cases, regions.survivors
    )


class _Regions:
    def __init__(self, task: Task, block: Ints) -> None:
        gram, limits = Gram(task), Limits(task)
        self.task, self.target, self.fits = task, gram.target, Fits(task, gram, block)
        sizes, costs = np.ones(len(block)), rounded_down(task.abstaining_scores(), gram.scale)
        self._if_predicted = by_block(np.vstack([sizes, 0 * costs, limits.predicting]), block).T
        self._if_abstained = by_block(np.vstack([sizes, costs, limits.abstaining]), block).T
        self._most = limits.most

    def costs(self, predicted: Bools, abstained: Bools) -> Floats:
        """What abstaining adds to the score; infinite where a limit is sure to be broken."""
        first, second = (
            predicted.astype(np.float64) @ self._if_predicted,
            abstained.astype(np.float64) @ self._if_abstained,
        )
        too_few = (first[:, 0] > 0) & (len(self.fits.block) - second[:, 0] < self.task.settings["min_size"])
        return np.where(too_few | ((first + second)[:, 2:] > self._most).any(axis=1), np.inf, second[:, 1])

    def survivors(self, predicted: Bools, abstained: Bools, live: Bools) -> Bools:
        targets, found = self.target - self.costs(predicted, abstained), np.zeros_like(live)
        rows = np.flatnonzero((targets > 0) & live.any(axis=1))
        decided = np.all((predicted | abstained)[rows], axis=1)
        found[rows] = self.fits.errors(predicted[rows], live[rows], targets[rows], decided) < targets[rows, None]
        return found

    def none_by_block(self) -> bool:
        """Whether every choice of blocks to predict scores at least the target."""
        count = len(self._if_predicted)
        alone, best = np.zeros(count + 1), np.full(count, False)
        for first in range(count - 1, 0, -1) if self.fits.listed else ():
            self.task.tick((1 - first / count) ** 2)
            alone[first], best = self._least(first, alone, best)
        return self._least(0, alone, best)[0] >= self.target

    def _least(self, first: int, alone: Floats, best: Bools) -> tuple[float, Bools]:
        """The least score of the blocks from `first` on, or the target if that is less; and the best choice found."""
        count, cutoff, position = len(best), float(self.target), np.arange(len(best))
        everything = np.full((2, self.fits.cases), True)
        stack = [(first + 1, np.array([position == first, position < 0]), everything)]
        if first:  # A good cutoff comes from the last choice, with this block added or not.
            stack.append((count, np.array([best | (position == first), best]), everything))
        at_once = 1 + _ENTRIES_AT_ONCE // (self.fits.cases + self.fits.gram.rows.shape[1] ** 2)
        while stack:
            self.task.tick()
            end, predicted, live = stack.pop()
            if len(live) > at_once:
                stack.append((end, predicted[at_once:], live[at_once:]))
                predicted, live = predicted[:at_once], live[:at_once]
            paid = self.costs(predicted, ~predicted & (first <= position) & (position < end)) + alone[end]
            share = math.floor(2**20 * (end - first) / count) / 2**20 if self.fits.listed else 1
            decided, live = np.full(len(live), end - first == count), live & (paid < cutoff)[:, None]
            scores = paid[:, None] + self.fits.errors(predicted, live, cutoff - paid, decided, share)
            kept = (scores < cutoff).any(axis=1)
            if end == count and kept.any():
                cutoff, best = scores.min(), predicted[scores.min(axis=1).argmin()]
                if not first:
                    break
            elif kept.any():
                children = np.vstack([predicted[kept] | (position == end), predicted[kept]])
                stack.append((end + 1, children, np.tile((scores < cutoff)[kept], (2, 1))))
        return cutoff, best
