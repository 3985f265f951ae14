"""What a linear rule must score once some blocks of types are known to be predicted, and some to be abstained on.

That is at least the error of the best fit to the first, plus the cost of the second. The other blocks pay nothing.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.checker.bounds.fits import Fits
from ignorance_opt.checker.bounds.gram import Gram
from ignorance_opt.checker.bounds.limits import Limits
from ignorance_opt.checker.bounds.task import Bools, Floats, Ints, Task, by_block, rounded_down


class Regions:
    def __init__(self, task: Task, block: Ints) -> None:
        gram, limits = Gram(task), Limits(task)
        self.task, self.target, self.fits = task, gram.target, Fits(task, gram, block)
        sizes, costs = np.ones(len(block)), rounded_down(task.abstaining_scores(), gram.scale)
        # For each block: its number of types, what it adds to the score, and what it uses of each limit.
        self._if_predicted = by_block(np.vstack([sizes, 0 * costs, limits.predicting]), block).T
        self._if_abstained = by_block(np.vstack([sizes, costs, limits.abstaining]), block).T
        self._most, self.blocks = limits.most, len(self._if_predicted)
        self.fits.tune_to_hint(gram.target - float(costs @ gram.left_out))

    def costs(self, predicted: Bools, abstained: Bools) -> Floats:
        """What abstaining adds to the score; infinite where a limit is sure to be broken."""
        first = predicted.astype(np.float64) @ self._if_predicted
        second = abstained.astype(np.float64) @ self._if_abstained
        too_few = (first[:, 0] > 0) & (len(self.fits.block) - second[:, 0] < self.task.settings["min_size"])
        return np.where(too_few | ((first + second)[:, 2:] > self._most).any(axis=1), np.inf, second[:, 1])

    def survivors(self, predicted: Bools, abstained: Bools, live: Bools) -> Bools:
        targets, found = self.target - self.costs(predicted, abstained), np.zeros_like(live)
        rows = np.flatnonzero((targets > 0) & live.any(axis=1))
        decided = np.all((predicted | abstained)[rows], axis=1)
        found[rows] = self.fits.errors(predicted[rows], live[rows], targets[rows], decided) < targets[rows, None]
        return found
