"""Parts of rules under limits, as labels.

A *label* holds what a part of a rule adds to the score, to the number of groups and to each limit on abstention. All
are whole numbers, none is negative, and a rule's label is the sum of its parts'. A part is dropped if it is over a
limit or reaches the target, since the whole rule then does too. It is also dropped if another part for the same types
*dominates* it, by being no larger in any entry, since that one can take its place.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.checker.bounds.leaves import ABSTAINING, Leaves
from ignorance_opt.checker.bounds.limits import WHOLE_SHARE, Limits
from ignorance_opt.checker.bounds.task import Floats, OutOfReach, Task

SCORE, GROUPS, SHARES = range(3)
_MOST_ENTRIES = 10_000_000


class Labels:
    def __init__(self, task: Task) -> None:
        self.task, self.leaves, self.limits = task, Leaves(task), Limits(task)
        groups, types = task.settings.get("max_groups"), len(task.study.weights)
        self._counted = groups is not None and groups < types
        self.most: Floats = np.array([self.leaves.target - 1, groups if self._counted else 0, *self.limits.most], float)
        self.units: Floats = np.array([self.leaves.target, 1, *[WHOLE_SHARE] * len(self.limits.most)], float)
        self.limited = self._counted or len(self.most) > SHARES
        self.table: Floats = np.vstack([self.leaves.table, self.limits.predicting, self.limits.abstaining])

    def of_leaves(self, sums: Floats) -> Floats:
        """For sums of the table's columns, the labels of those sets as they predict, and as they abstain."""
        own, shares = sums[: len(self.leaves.table)], sums[len(self.leaves.table) :]
        groups, rows = np.full((1, sums.shape[1]), float(self._counted)), len(self.limits.most)
        first = np.concatenate([self.leaves.predicting(own)[None], groups, shares[:rows]])
        second = np.concatenate([self.leaves.abstaining(own)[None], 0 * groups, shares[rows:]])
        return np.array([first.T, second.T])

    def table_with(self, multipliers: Floats) -> Floats:
        """The leaves' table with the multiplied shares added: to the cost of abstaining, and in a further row."""
        table = np.vstack([self.leaves.table, multipliers[SHARES:] @ self.limits.predicting])
        table[ABSTAINING] += multipliers[SHARES:] @ self.limits.abstaining
        return table

    def least_leaf(self, sums: Floats, multipliers: Floats) -> Floats:
        """For sums of that table's columns: the lesser of the two labels, each times the multipliers."""
        predicting = self.leaves.predicting(sums[:-1]) + (sums[-1] + multipliers[GROUPS] * self._counted)
        return np.asarray(np.minimum(predicting, self.leaves.abstaining(sums[:-1])))

    def undominated(self, labels: Floats) -> Floats:
        labels, kept = labels[np.lexsort(labels.T[::-1])], []
        while len(labels):
            self.task.tick()
            kept.append(labels[0].copy())
            labels = labels.compress((labels < labels[0]).any(axis=1), axis=0)
        return np.array(kept).reshape(-1, labels.shape[1])


def check_room(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise OutOfReach("too many parts of rules come close to the target under these limits")
