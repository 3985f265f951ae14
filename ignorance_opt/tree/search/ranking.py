"""Trees in order of their scores, one for each partition of the types.

Each state (a set of atoms, a depth, a number of groups) has a stream of its trees, made only as far as it is read. The
exact search gives the best tree under each split. Each later one takes the next tree on one side, so a heap yields them
in order. Two trees are the same partition if they have the same predicting leaves.
"""

from __future__ import annotations

import hashlib
import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.exact import Stopped, expanded, joined, shares_of
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.sums import Sums
from ignorance_opt.tree.search.workspace import TreeWorkspace, make_workspace
from ignorance_opt.util.arrays import Ints


class Ranked(NamedTuple):
    score: float
    plan: Plan
    leaves: int
    """The sum of a 128-bit hash of each predicting leaf's atoms."""
    covariates: frozenset[int] = frozenset()
    """Those split on, if they are limited."""


class _Stream:
    def __init__(self, trees: Iterator[Ranked]) -> None:
        self.trees = trees
        self.made: list[Ranked] = []

    def at(self, position: int) -> Ranked | None:
        while len(self.made) <= position:
            if (tree := next(self.trees, None)) is None:
                return None
            self.made.append(tree)
        return self.made[position]


class Ranking:
    """Raises `Stopped` at the workspace's deadline. Limits on shares are left to the caller."""

    def __init__(self, grid: Grid, workspace: TreeWorkspace, limit: float) -> None:
        self.grid, self.workspace, self.limit, self.most_covariates = grid, workspace, limit, grid.covariate_limit
        self.streams: dict[tuple[int, int, int], _Stream] = {}

    def __iter__(self) -> Iterator[Ranked]:
        roots = (self._trees(self.grid.everyone, self.grid.depth, groups) for groups in (0, self.workspace.width - 1))
        return heapq.merge(*roots, key=lambda tree: tree.score)

    def _stream(self, rows: Ints, depth: int, groups: int) -> _Stream:
        key = (_name(rows), depth if groups else 0, groups)
        if key not in self.streams:
            self.streams[key] = _Stream(self._trees(rows, depth, groups))
        return self.streams[key]

    def _trees(self, rows: Ints, depth: int, groups: int) -> Iterator[Ranked]:
        leaf = float(expanded(self.workspace, rows, 0)[0][min(groups, 1)])
        heap = [(leaf, -1, 0, 0, 0)] if leaf <= self.limit else []
        ways, seen = shares_of(self.workspace, groups), set()
        if groups and depth:
            _, splits, sides = expanded(self.workspace, rows, depth, skipping=False)
            scores = joined(self.workspace, sides, groups)
            heap += [(scores[k, way], splits[k], way, 0, 0) for k, way in np.argwhere(scores <= self.limit).tolist()]
            heapq.heapify(heap)
        while heap:
            if self.workspace.stop[0]:
                raise Stopped
            score, split, way, i, j = heapq.heappop(heap)
            if split < 0:
                seen.add((_name(rows) * bool(groups), frozenset[int]()))
                yield Ranked(score, bool(groups), _name(rows) * bool(groups))
                continue
            parts = zip(self.grid.part(rows, split), ways[way], strict=True)
            left, right = (self._stream(part, depth - 1, share) for part, share in parts)
            one, other = left.at(i), right.at(j)
            if one is None or other is None:
                continue
            # A pair waits in the heap under its forerunner's score, so that no stream is read before it must be.
            if (true := one.score + other.score) > score + self.workspace.tolerance:
                if true <= self.limit:
                    heapq.heappush(heap, (true, split, way, i, j))
                continue
            for later in [(i, j + 1), *[(i + 1, 0)] * (j == 0)]:
                heapq.heappush(heap, (max(score, true), split, way, *later))
            used: frozenset[int] = frozenset()
            if self.most_covariates is not None:
                used = one.covariates | other.covariates | {int(self.grid.covariate[split])}
            if (name := (one.leaves + other.leaves, used)) not in seen and len(used) <= (self.most_covariates or 0):
                seen.add(name)
                yield Ranked(true, (int(split), one.plan, other.plan), *name)


def _name(rows: Ints) -> int:
    return int.from_bytes(hashlib.blake2b(rows.tobytes(), digest_size=16).digest())


def best_trees(instance: Instance[Tree], limit: float, most: int, deadline: float) -> tuple[list[TreeRule], bool]:
    grid = Grid(instance)
    found: dict[int, TreeRule] = {}
    with Monitor(instance, deadline).stop_flag() as stop:
        workspace = make_workspace(Sums(grid, 2 * limit + 1e-290), stop, groups=grid.groups)
        try:
            for tree in Ranking(grid, workspace, limit + workspace.tolerance):
                if tree.leaves in found or not instance.allows(grid.abstains(tree.plan)):
                    continue
                if len(found) == most:
                    return list(found.values()), False
                found[tree.leaves] = grid.rule(tree.plan)
        except Stopped:
            return list(found.values()), False
    return list(found.values()), True
