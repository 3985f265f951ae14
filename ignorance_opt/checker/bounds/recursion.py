"""The least score of a tree on a set of types.

A tree's score is the sum of its leaves'. So the least score V(S, d) on the set S with depth d is the least of S's score
as one leaf, and of V(left, d - 1) + V(right, d - 1) over the splits. Every split is tried and nothing is pruned. A
split that leaves a side empty changes nothing, and is left out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ignorance_opt.checker.bounds.task import Bools, Floats, Ints, Task

MOST_PAIRED_SPLITS = 500
"""Up to so many, the last two levels are worked out at once, from the sums for each pair of splits."""
_MOST_PAIRED_SUMS = 5_000_000


class Recursion:
    def __init__(self, task: Task, splits: Bools, owners: Ints, table: Floats, leaf: Callable[[Floats], Floats]):
        """`splits` has a row for each split, which is true on its left. `leaf` scores sums of the table's columns."""
        self.task, self.splits, self.owners, self.table, self.leaf = task, splits, owners, table, leaf
        self._known: dict[tuple[bytes, int], float] = {}

    def least(self, types: Bools, depth: int) -> float:
        if (key := (np.packbits(types).tobytes(), depth)) not in self._known:
            _, left, right = self.sides(types, depth)
            self._known[key] = min(float(self.leaf(self.table @ types)), (left + right).min(initial=np.inf))
        return self._known[key]

    def sides(
        self, types: Bools, depth: int, report: Callable[[float], None] | None = None
    ) -> tuple[Ints, Floats, Floats]:
        """The splits of a set, and V at one level less for the left and for the right side of each."""
        self.task.tick()
        numbers, member = self.distinct(types, depth)
        too_many = len(numbers) > MOST_PAIRED_SPLITS or len(numbers) ** 2 * len(self.table) > _MOST_PAIRED_SUMS
        if depth > 2 or (depth == 2 and too_many):
            found = np.empty((2, len(numbers)))
            for k, split in enumerate(self.splits[numbers]):
                found[:, k] = self.least(types & split, depth - 1), self.least(types & ~split, depth - 1)
                if report is not None:
                    report((k + 1) / len(numbers))
            return numbers, found[0], found[1]

        table, on_left = self.table[:, types], member.astype(np.float64)
        left_sums = table @ on_left.T
        right_sums = table.sum(axis=1)[:, None] - left_sums
        left, right = self.leaf(left_sums), self.leaf(right_sums)
        if depth == 2 and len(numbers):
            both = np.array([(on_left * row) @ on_left.T for row in table])  # [:, a, b] is left of both a and b.
            first_only = left_sums[:, :, None] - both
            neither = right_sums[:, None, :] - first_only
            one = self.leaf(first_only)
            left = np.minimum(left, (self.leaf(both) + one).min(axis=1))
            right = np.minimum(right, (one.T + self.leaf(neither)).min(axis=1))
        return numbers, left, right

    def distinct(self, types: Bools, depth: int) -> tuple[Ints, Bools]:
        """Those with types on both sides, less any that only repeats the split before it on the same covariate."""
        member = np.compress(types, self.splits, axis=1)
        counts = np.count_nonzero(member, axis=1)
        useful: Bools = (counts > 0) & (counts < member.shape[1]) & (depth > 0)
        useful[1:] &= (member[1:] != member[:-1]).any(axis=1) | (self.owners[1:] != self.owners[:-1])
        return np.flatnonzero(useful), member[useful]
