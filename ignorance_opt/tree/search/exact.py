"""The exact tree search from the root: order, threads, bounds for an early stop, and reading off the best tree."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.recursion import expand
from ignorance_opt.tree.search.sums import NEVER
from ignorance_opt.tree.search.workspace import TreeWorkspace, relaxed
from ignorance_opt.util.arrays import Floats, Ints

_QUICK_SPLITS = 5000
"""Up to this many splits, the depth-two step on all the data takes a fraction of a second."""
_ANCHOR_STEP, _ANCHORED_SPLITS = 8, 64


class Stopped(Exception):
    """The deadline passed inside a kernel."""


def shares_of(workspace: TreeWorkspace, groups: int) -> list[tuple[int, int]]:
    """The ways to share `groups` between two sides."""
    return [(g, groups - g) for g in range(groups + 1)] + ([] if workspace.limited else [(1, 1)])


def joined(workspace: TreeWorkspace, sides: Floats, groups: int) -> Floats:
    """For each split and each way to share the groups, the score of its two sides."""
    left, right = np.array(shares_of(workspace, groups)).T
    return np.asarray(sides[..., 0, left] + sides[..., 1, right])


def expanded(workspace: TreeWorkspace, rows: Ints, depth: int, skipping: bool = True) -> tuple[Floats, Ints, Floats]:
    answer = expand(workspace, rows, depth, skipping)
    if workspace.stop[0]:
        raise Stopped
    return answer


def best_plan(
    grid: Grid, workspace: TreeWorkspace, rows: Ints, depth: int, groups: int, sight: int | None = None
) -> Plan:
    """The tree behind entry `groups` of a value vector, or one that looks only `sight` levels ahead at each node.

    Ties go to a leaf, then to the first split, so that rounding error never decides.
    """
    if not groups:
        return False
    value, splits, sides = expanded(workspace, rows, depth if sight is None else min(depth, sight))
    if expanded(workspace, rows, 0)[0][1] <= value[groups] + workspace.tolerance:
        return True
    return _split_plan(grid, workspace, rows, depth, groups, splits, joined(workspace, sides, groups), sight)


def _split_plan(
    grid: Grid,
    workspace: TreeWorkspace,
    rows: Ints,
    depth: int,
    groups: int,
    splits: Ints,
    scores: Floats,
    sight: int | None,
) -> Plan:
    k, way = np.argwhere(scores <= scores.min() + workspace.tolerance)[0]
    shares = shares_of(workspace, groups)[way]
    left, right = (
        best_plan(grid, workspace, part, depth - 1, share, sight)
        for part, share in zip(grid.part(rows, int(splits[k])), shares, strict=True)
    )
    return int(splits[k]), left, right


class RootSearch:
    """Solves both sides of each root split, most promising first, skipping those that a bound rules out.

    With a penalty or minimum sizes a set can score more than a larger one. Bounds then come from the `relaxed`
    problem without them, solved at every eighth threshold of features that have many.
    """

    def __init__(
        self,
        grid: Grid,
        workspace: TreeWorkspace,
        threads: int = 1,
        on_plan: Callable[[Plan], None] | None = None,
        on_bound: Callable[[float], None] | None = None,
        skipping: bool = True,
        cutoff: float = NEVER,
    ) -> None:
        self.known_sides: Floats | None = None
        """The `sides` to begin from, if other solves have left any."""
        self.sides = np.empty(0)
        """For each root split, lower bounds on the two sides' value vectors. Empty if no root split was searched."""
        self.cutoff = cutoff
        """The score of a tree that is already known."""
        self.grid, self.workspace, self.threads = grid, workspace, threads
        self.on_plan, self.on_bound, self.skipping = on_plan, on_bound, skipping
        self.groups = workspace.width - 1
        self.lock = threading.Lock()

    def run(self) -> tuple[float, Plan]:
        """The least score and its tree. Raises `Stopped` at the deadline."""
        grid, workspace, rows = self.grid, self.workspace, self.grid.everyone
        sight = min(grid.depth, 2 if len(grid.splits) <= _QUICK_SPLITS else 1)
        leaf = expanded(workspace, rows, 0)[0]
        value, self.splits, near = expanded(workspace, rows, sight)
        self.best = float(value.min())
        self.scores = joined(workspace, near, self.groups)
        self.solved = near
        """The two sides' value vectors for each root split, NaN where they were not needed."""
        if sight < grid.depth and len(self.splits):
            if self.known_sides is None and self.on_plan and value[-1] < NEVER:
                self.on_plan(best_plan(grid, workspace, rows, grid.depth, self.groups, sight))
            promise = self.scores if self.known_sides is None else joined(workspace, self.known_sides, self.groups)
            self._search(np.argsort(promise.min(axis=1), kind="stable"))
        if leaf.min() <= self.best + workspace.tolerance:
            return self.best, bool(leaf[1] <= leaf[0] + workspace.tolerance)
        return self.best, _split_plan(grid, workspace, rows, grid.depth, self.groups, self.splits, self.scores, None)

    def sides_below(self, cutoff: float) -> Floats:
        """After `run`: each root split's value vectors, NEVER for one whose trees all score `cutoff` or more."""
        for k in np.flatnonzero(np.isnan(self.solved[:, 0, 0])):
            if joined(self.workspace, self.sides[k], self.groups).min() < cutoff:
                parts = self.grid.part(self.grid.everyone, int(self.splits[k]))
                self.solved[k] = [expanded(self.workspace, part, self.grid.depth - 1)[0] for part in parts]
        return np.nan_to_num(self.solved, nan=NEVER)

    def _search(self, by_promise: Ints) -> None:
        feature = self.grid.feature[self.splits]
        self.begin, self.end = np.searchsorted(feature, feature), np.searchsorted(feature, feature, side="right")
        self.ordered = ~self.grid.categorical[feature]
        self.sides = np.zeros(self.solved.shape) if self.known_sides is None else self.known_sides.copy()
        self.scores = np.full(self.scores.shape, NEVER)
        self.solved = np.full(self.sides.shape, np.nan)
        self.open = np.ones(len(self.splits), dtype=bool)
        self.finished = 0
        rank: Ints = np.arange(len(self.splits)) - self.begin + 1
        coarseness = rank & -rank
        anchors = np.flatnonzero(
            self.ordered & (self.end - self.begin >= _ANCHORED_SPLITS) & (coarseness >= _ANCHOR_STEP)
        )
        anchors = anchors[np.argsort(-coarseness[anchors], kind="stable")]
        tasks = [(self.workspace, k) for k in by_promise.tolist()]
        if self.skipping and len(anchors):
            bounding = self.workspace if self.workspace.monotone else relaxed(self.workspace)
            tasks[2:2] = [(bounding, k) for k in anchors.tolist()]
        queue = iter(tasks)

        def work() -> None:
            for workspace, k in queue:
                self._solve_split(workspace, k)

        with ThreadPoolExecutor(self.threads) as pool:
            for future in [pool.submit(work) for _ in range(self.threads)]:
                future.result()

    def _solve_split(self, workspace: TreeWorkspace, k: int) -> None:
        grid, split, exact = self.grid, int(self.splits[k]), workspace is self.workspace
        values = self.sides[k].copy()
        parts = None
        for side in range(2):
            to_beat = min(self.best, self.cutoff) + 4 * workspace.tolerance
            hopeless = self.skipping and joined(workspace, values, self.groups).min() > to_beat
            if hopeless or not self.open[k]:
                self.open[k] = False
                return
            parts = parts or grid.part(grid.everyone, split)
            values[side] = expanded(workspace, parts[side], grid.depth - 1, self.skipping)[0]
            with self.lock:
                self.sides[k, side] = np.maximum(self.sides[k, side], values[side])
            if workspace.monotone and self.ordered[k]:
                larger = self.sides[self.begin[k] : k + 1, 1] if side else self.sides[k : self.end[k], 0]
                with self.lock:
                    np.maximum(larger, np.minimum(values[side], values[side, 0]), out=larger)
        scores = joined(workspace, values, self.groups)
        with self.lock:
            improved = exact and scores.min() < self.best - workspace.tolerance
            if exact:
                self.solved[k], self.scores[k], self.open[k] = values, scores, False
                self.best = min(self.best, float(scores.min()))
            self.finished += 1
            if self.on_bound and self.finished % (1 + len(self.splits) // 200) == 0:
                self.on_bound(float(joined(workspace, self.sides[self.open], self.groups).min(initial=self.best)))
        if improved and self.on_plan:
            plan = _split_plan(
                grid, workspace, grid.everyone, grid.depth, self.groups, self.splits[k:], scores[None], None
            )
            with self.lock:
                self.on_plan(plan)
