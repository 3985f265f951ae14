"""The search over fine grids from the root: a coarse start, threads, a bound for an early stop, and the best tree."""

from __future__ import annotations

import heapq
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ignorance_opt.tree.search.bisection import side_score
from ignorance_opt.tree.search.exact import RootSearch, Stopped, best_plan, expanded
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.relaxation import make_relaxation
from ignorance_opt.tree.search.sums import NEVER
from ignorance_opt.tree.search.workspace import TreeWorkspace
from ignorance_opt.util.arrays import Array, Floats, Ints

_BREAK_EVEN = {2: 3000, 3: 40, 4: 15, 5: 220}
"""By depth, the ratio of the two searches' work on one set at which they take equally long: `trees.py switch`.

Skipping gains at every level, but only the sweeps remember the sets that they have solved, which tells in deep trees.
"""
_COARSE_SPLITS = {2: 1000, 3: 200, 4: 50}
_TABLE_BYTES = 128 << 20
"""Past this, open ranges share the tables of bounds that they inherited, and keep no new ones."""
_NOTHING = np.zeros((0, 2))


def is_fine(grid: Grid) -> bool:
    """Whether this search is predicted to be less work than the sweeps.

    For the last two levels on a set, a sweep tries every pair of splits. This search passes over each feature of each
    atom, for the thresholds that it cannot skip. It can skip only among splits that have an order.
    """
    ordered = int(np.sum(~grid.categorical[grid.feature[grid.splits]]))
    return grid.depth >= 2 and ordered * len(grid.splits) > _BREAK_EVEN.get(grid.depth, 400) * grid.bins.size


def coarsened(grid: Grid, workspace: TreeWorkspace) -> TreeWorkspace:
    """With most thresholds left out. Those that stay keep their numbers, so its trees are the grid's too."""
    step = -(-len(grid.splits) // _COARSE_SPLITS.get(grid.depth, 24))
    first, last = grid.first[:-1], grid.first[1:] - 1
    steps = np.where(grid.categorical, 1, np.minimum(step, np.maximum(1, (last - first) // 4)))
    bins = np.minimum(first + ((grid.bins - first) // steps + 1) * steps - 1, last)
    return workspace._replace(bins=bins.astype(np.int32))


class _Side(NamedTuple):
    """Relaxed bounds for one side of every split in a range, from the nearest solved split that gives it less."""

    score: float
    parts: Floats
    """For each split below the root, on the two parts that it makes of the side."""


class _Range(NamedTuple):
    """Consecutive root splits of one feature, by their positions among the grid's splits."""

    bound: float
    first: int
    last: int
    left: _Side
    right: _Side


class FineSearch:
    """Takes the range of root splits with the lowest bound, and solves its middle one. Needs no limit on groups."""

    def __init__(
        self,
        grid: Grid,
        workspace: TreeWorkspace,
        score: float,
        plan: Plan,
        on_plan: Callable[[Plan], None],
        on_bound: Callable[[float], None],
    ) -> None:
        """`score` is that of `plan`."""
        self.grid, self.workspace, self.relaxation = grid, workspace, make_relaxation(workspace, score)
        self.best, self.plan, self.on_plan, self.on_bound = score + self.relaxation.shift, plan, on_plan, on_bound
        self.order = self._sorted(grid.everyone)
        self.ranges: list[_Range] = []
        feature, blank = grid.feature[grid.splits], _Side(0.0, np.zeros((grid.first[-1], 2)))
        for f in np.unique(feature).tolist():
            own = np.flatnonzero(feature == f).tolist()
            ends = zip(own, own, strict=True) if grid.categorical[f] else [(own[0], own[-1])]
            self.ranges += [_Range(0.0, first, last, blank, blank) for first, last in ends]
        self.busy: list[float] = []
        self.changed, self.reported = threading.Condition(), 0.0

    def run(self, threads: int) -> tuple[float, Plan]:
        """The least score and its tree. Raises `Stopped` at the deadline."""
        with ThreadPoolExecutor(threads) as pool:
            for future in [pool.submit(self._work) for _ in range(threads)]:
                future.result()
        return self.best - self.relaxation.shift, self.plan

    def load(self) -> None:
        """Load or compile the kernel."""
        self._side(self.order, int(self.grid.splits[0]), 0, 1, self.best, True)

    def _work(self) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self.ranges or not self.busy or self.workspace.stop[0])
                if self.workspace.stop[0]:
                    raise Stopped
                if not self.ranges:
                    return
                span = heapq.heappop(self.ranges)
                self.busy.append(span.bound)
            try:
                halves = self._halved(span) if span.bound < self._target else []
            except BaseException:
                with self.changed:
                    self.workspace.stop[0] = 1
                    self.changed.notify_all()
                raise
            with self.changed:
                self.busy.remove(span.bound)
                for half in halves:
                    heapq.heappush(self.ranges, half)
                lowest = min([self.best, *self.busy, *(item.bound for item in self.ranges[:1])])
                if lowest > self.reported + 0.1 * (self.best - self.reported):
                    self.reported = lowest
                    self.on_bound(max(0.0, lowest - self.relaxation.shift))
                self.changed.notify_all()

    @property
    def _target(self) -> float:
        return self.best - self.workspace.tolerance

    def _halved(self, span: _Range) -> list[_Range]:
        middle, outer, depth = (span.first + span.last) // 2, (span.left, span.right), self.grid.depth - 1
        split, sides, known = int(self.grid.splits[middle]), [s.score for s in outer], [s.parts.copy() for s in outer]
        smaller = int(self.grid.goes_left(self.grid.everyone, split).mean() > 0.5)
        for side in (smaller, 1 - smaller):
            if sum(sides) < self._target:
                # In a range, aim to rule out a whole half of it rather than this split alone.
                goal = self._target - (outer[1 - side].score if span.first < span.last else sides[1 - side])
                sides[side] = max(sides[side], self._side(self.order, split, side, depth, goal, False, known[side])[0])
        scores = list(sides)
        for side in (smaller, 1 - smaller):
            room = self._target - scores[1 - side]
            hopeful = scores[side] < room
            scores[side] = self._side(self.order, split, side, depth, room, True, known[side])[0] if hopeful else NEVER
        if sum(scores) < self._target:
            plan = self._plan(self.grid.everyone, split, depth, scores)
            with self.changed:
                if sum(scores) < self._target:
                    self.best, self.plan = sum(scores), plan
                    self.on_plan(plan)
        if 2 * len(self.ranges) * known[0].nbytes > _TABLE_BYTES:
            known = [side.parts for side in outer]
        left, right = map(_Side, sides, known)
        halves = [(span.first, middle - 1, span.left, right), (middle + 1, span.last, left, span.right)]
        return [_Range(one.score + other.score, a, b, one, other) for a, b, one, other in halves if a <= b]

    def _sorted(self, rows: Ints) -> Array:
        return np.ascontiguousarray(
            rows[np.argsort(self.relaxation.bins[:, rows], axis=1, kind="stable")], dtype=np.uint32
        )

    def _side(
        self, order: Array, split: int, side: int, depth: int, goal: float, exact: bool, known: Floats = _NOTHING
    ) -> tuple[float, int]:
        found = side_score(
            self.relaxation, order, int(self.grid.feature[split]), split, side, depth, float(goal), exact, known
        )
        if self.workspace.stop[0]:
            raise Stopped
        return found

    def _plan(self, rows: Ints, split: int, depth: int, cutoffs: list[float]) -> Plan:
        """The best tree with this first split. Its sides have `depth` levels, and score no more than the cutoffs."""
        order, children = self._sorted(rows), []
        for side, part in enumerate(self.grid.part(rows, split)):
            score, below = self._side(order, split, side, depth, cutoffs[side] + 8 * self.workspace.tolerance, True)
            if depth == 1 or below < 0:
                abstaining, predicting = expanded(self.workspace, part, int(depth == 1))[0]
                groups = int(predicting <= abstaining + self.workspace.tolerance)
                children.append(best_plan(self.grid, self.workspace, part, int(depth == 1), groups))
            else:
                children.append(self._plan(part, int(below), depth - 1, [score, score]))
        return split, children[0], children[1]


def fine_plan(
    grid: Grid,
    workspace: TreeWorkspace,
    threads: int,
    on_plan: Callable[[Plan], None],
    on_bound: Callable[[float], None],
) -> tuple[float, Plan]:
    """The least score and its tree, starting from a coarse grid's. Raises `Stopped` at the deadline."""
    score, plan = RootSearch(grid, coarsened(grid, workspace), threads, on_plan).run()
    on_plan(plan)
    return FineSearch(grid, workspace, score, plan, on_plan, on_bound).run(threads)
