"""Trees under limits, which tie the two sides of a split together.

Take any non-negative multipliers on the limits, with 1 on the score. A tree that keeps the limits and scores under the
target has a label whose product with the multipliers is at most that of the limits themselves, which is the *cutoff*.
The recursion gives the least such product for each side of a split. So one side's product is at most the cutoff less
the other side's least. Listing every undominated subtree within its cutoff therefore finds a tree under the target if
there is one. The multipliers only make the lists short.

Where covariates need each other, a label also says which of them the subtree splits on, and which it does not. One
label then dominates another only if both use the same ones.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ignorance_opt.checker.bounds.labels import SCORE, Labels, check_room
from ignorance_opt.checker.bounds.recursion import Recursion
from ignorance_opt.checker.bounds.task import Bools, Floats, Ints


class Subtrees:
    def __init__(
        self, labels: Labels, splits: Bools, owners: Ints, multipliers: Floats, most: Floats, watched: Sequence[int]
    ) -> None:
        """`most` holds the limits on a label, and `watched` the covariates whose use is recorded."""
        self.labels, self.multipliers, self.most, self.width = labels, multipliers, most, len(most)
        leaf = functools.partial(labels.least_leaf, multipliers=multipliers)
        self.recursion = Recursion(labels.task, splits, owners, labels.table_with(multipliers), leaf)
        self._uses: Floats = (owners[:, None] == np.array(watched)).astype(np.float64)
        self._known: dict[tuple[bytes, int], tuple[float, Floats]] = {}
        self._sides: dict[tuple[bytes, int], tuple[Ints, Floats, Floats]] = {}

    def within(self, types: Bools, depth: int, cutoff: float) -> Floats:
        """For every subtree on these types that keeps the limits and the cutoff, a label that dominates it."""
        key = (np.packbits(types).tobytes(), depth)
        if key not in self._known or self._known[key][0] < cutoff:
            if depth == 1:
                parts = self._stumps(types, cutoff, self.recursion.distinct(types, depth)[0])
            else:
                if key not in self._sides:
                    self._sides[key] = self.recursion.sides(types, depth)
                parts = self.leaves(types, cutoff), *self.by_split(types, depth, cutoff, *self._sides[key])
            self._known[key] = cutoff, self._undominated(np.concatenate(parts))
        return self._kept(self._known[key][1], cutoff)

    def leaves(self, types: Bools, cutoff: float) -> Floats:
        return self._stumps(types, cutoff, np.arange(0))[0]

    def _stumps(self, types: Bools, cutoff: float, numbers: Ints) -> tuple[Floats, ...]:
        """The labels of these types as one leaf, and as two leaves that one of these splits parts."""
        table, count = np.compress(types, self.labels.table, axis=1), len(numbers)
        left = table @ np.compress(types, self.recursion.splits[numbers], axis=1).astype(np.float64).T
        whole = table.sum(axis=1, keepdims=True)
        labels = self.labels.of_leaves(np.hstack([left, whole - left, whole]))
        pairs = (labels[:, None, :count] + labels[None, :, count:-1]).reshape(-1, self.width)
        one = np.hstack([labels[:, -1], np.zeros((2, self._uses.shape[1]))])
        return self._kept(one, cutoff), self._kept(np.hstack([pairs, np.tile(self._uses[numbers], (4, 1))]), cutoff)

    def by_split(
        self, types: Bools, depth: int, cutoff: float, numbers: Ints, left: Floats, right: Floats
    ) -> Iterator[Floats]:
        """The labels of the subtrees that begin with these splits, whose sides have these least products."""
        splits, chosen = self.recursion.splits, np.flatnonzero(left + right <= cutoff)
        if depth == 1:
            yield self._stumps(types, cutoff, numbers[chosen])[1]
            return
        for k in chosen[np.argsort((left + right)[chosen])]:
            first = self.within(types & splits[numbers[k]], depth - 1, cutoff - right[k])
            if len(first):
                least = (first[:, : self.width] @ self.multipliers).min()
                second = self.within(types & ~splits[numbers[k]], depth - 1, cutoff - least)
                check_room(first.size * len(second))
                pairs = (first[:, None] + second[None, :]).reshape(-1, first.shape[1])
                pairs[:, self.width :] = np.minimum(pairs[:, self.width :] + self._uses[numbers[k]], 1)
                yield self._kept(pairs, cutoff)

    def _kept(self, labels: Floats, cutoff: float) -> Floats:
        labels = labels.compress(labels[:, SCORE] <= self.most[SCORE], axis=0)  # The rest are finite.
        labels = labels.compress(labels[:, : self.width] @ self.multipliers <= cutoff, axis=0)
        return labels.compress((labels[:, : self.width] <= self.most).all(axis=1), axis=0)

    def _undominated(self, labels: Floats) -> Floats:
        return self.labels.undominated(np.hstack([labels, 1 - labels[:, self.width :]]))[:, : labels.shape[1]]
