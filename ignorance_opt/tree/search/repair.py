"""The repair of any tree to a problem's limits and constraints, by cutting branches and changing leaves' statuses."""

from __future__ import annotations

import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.tree.search.box_space import BoxSpace
from ignorance_opt.tree.search.greedy import SURE_LEVELS
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.sums import NEVER, Sums
from ignorance_opt.util.arrays import Bools, Floats, Ints

_FRONTIER = 64
"""The most subtrees that are kept for a node."""


class _Subtree(NamedTuple):
    score: float
    plan: Plan
    shares: Floats
    """What it counts towards each limit on abstention."""
    groups: int = 0
    covariates: frozenset[int] = frozenset()
    leaves: int = 0
    """A bit for each node that is a predicting leaf of it, if leaves are compared."""
    clashes: int = 0
    """A bit for each node whose mean is in the wrong order with one of those."""


def repaired_plan(sums: Sums, plan: Plan, deadline: float = math.inf) -> Plan | None:
    """A good one among the trees that meet them all, if any is found. Past the deadline, deep branches are cut."""
    return _Repair(sums, plan, deadline).best()


class _Repair:
    def __init__(self, sums: Sums, plan: Plan, deadline: float) -> None:
        self.deadline = deadline
        self.sums = sums
        self.grid = grid = sums.grid
        self.plan = plan
        self.barred = grid.total(~grid.instance.may_abstain) > 0
        self.most_groups = math.inf if grid.groups is None else grid.groups
        self.space = BoxSpace(grid) if grid.ordered else None
        self.boxes: list[Bools] = []
        self.means: list[Floats] = []
        """Of the nodes met so far, if leaves are compared."""
        self.needs_variety = grid.ordered or grid.needs_splits or bool((grid.shares < 0).any())
        """Whether a subtree that is worse by itself may be needed for the rest of the tree to be allowed."""

    def best(self) -> Plan | None:
        grid = self.grid
        limits = grid.instance.status_limits[1]
        whole = None if self.space is None else self.space.whole
        for tree in self._subtrees(self.plan, grid.everyone, whole):
            if (tree.shares <= limits + SHARE_TOLERANCE / 10).all() and grid.has_needed_splits(tree.plan):
                return tree.plan
        return None

    def _mask(self, covariates: frozenset[int]) -> Bools:
        mask = self.grid.no_covariates
        mask[list(covariates)] = True
        return mask

    def _subtrees(self, plan: Plan, rows: Ints, box: Bools | None, level: int = 0) -> list[_Subtree]:
        """Those that break nothing by themselves, the best first."""
        grid, sums = self.grid, self.sums
        predict, abstain = map(float, sums.leaf_scores(sums.table[rows].sum(axis=0)))
        shares = grid.shares[rows].sum(axis=0)
        found = [
            _Subtree(predict, True, 0 * shares, 1, frozenset(), *self._compared(rows, box)),
            _Subtree(NEVER if self.barred[rows].any() else abstain, False, shares),
        ]
        if not isinstance(plan, bool) and (level < SURE_LEVELS or time.monotonic() < self.deadline):
            split = plan[0]
            boxes = [None, None] if self.space is None or box is None else box & self.space.sides(split)
            sides = zip(plan[1:], grid.part(rows, split), boxes, strict=True)
            left, right = (self._few(self._subtrees(*side, level + 1)) for side in sides)
            found += [self._joined(split, a, b) for a in left for b in right if not a.leaves & b.clashes]
        rules = grid.column_rules
        affordable = {
            own for own in {tree.covariates for tree in found} if rules.affordable(rules.closure(self._mask(own)))
        }
        fitting = np.asarray((np.array([tree.shares for tree in found]) <= grid.share_room).all(axis=1))
        allowed = (
            tree
            for tree in itertools.compress(found, fitting)
            if tree.score < NEVER and tree.groups <= self.most_groups and tree.covariates in affordable
        )
        return sorted(allowed, key=lambda tree: tree.score)

    def _compared(self, rows: Ints, box: Bools | None) -> tuple[int, int]:
        """A new node's bit, and those of the earlier nodes that it clashes with."""
        if self.space is None or box is None:
            return 0, 0
        self.boxes.append(box)
        self.means.append(self.space.mean_ranges(np.ones((1, len(rows)), dtype=bool), rows)[0])
        every = np.array(self.boxes), np.array(self.means)
        new = every[0][-1:], every[1][-1:]
        clashing = self.space.reversals(*new, *every)[0] | self.space.reversals(*every, *new)[:, 0]
        return 1 << len(self.boxes) - 1, sum(1 << node for node in np.flatnonzero(clashing).tolist())

    def _joined(self, split: int, left: _Subtree, right: _Subtree) -> _Subtree:
        return _Subtree(
            left.score + right.score + self.sums.tolerance,
            (split, left.plan, right.plan),
            left.shares + right.shares,
            left.groups + right.groups,
            left.covariates | right.covariates | {int(self.grid.covariate[split])},
            left.leaves | right.leaves,
            left.clashes | right.clashes,
        )

    def _few(self, trees: list[_Subtree]) -> list[_Subtree]:
        """The leaves, and the best of the others: those that are not dominated, or else a spread of them."""
        leaves = [tree for tree in trees if isinstance(tree.plan, bool)]
        if self.needs_variety:
            half = _FRONTIER // 2
            spread = trees[:half] + trees[half :: 1 + len(trees) // half]
            return leaves + [tree for tree in spread if not isinstance(tree.plan, bool)]
        kept: list[_Subtree] = []
        for tree in trees:
            room = len(kept) < _FRONTIER or isinstance(tree.plan, bool)
            if room and not any(self._dominates(other, tree) for other in kept):
                kept.append(tree)
        return kept

    def _dominates(self, better: _Subtree, worse: _Subtree) -> bool:
        fewer_groups = self.grid.groups is None or better.groups <= worse.groups
        fewer_covariates = not self.grid.column_rules.binds or better.covariates <= worse.covariates
        return fewer_groups and fewer_covariates and bool((better.shares <= worse.shares).all())
