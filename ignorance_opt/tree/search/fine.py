"""The search over fine grids from the root: a coarse start, threads, a bound for an early stop, and the best tree."""

from __future__ import annotations

import heapq
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ignorance_opt.core.arrays import Array, Ints
from ignorance_opt.search.simd import LANES
from ignorance_opt.tree.search.arena import Arena
from ignorance_opt.tree.search.bisection import side_score
from ignorance_opt.tree.search.exact import RootSearch, Stopped, best_plan, expanded
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.stumps import Space
from ignorance_opt.tree.search.sums import CHARGE, COUNT, EFFECT, NEVER, SKIP, SQUARE, WEIGHT

_FEWEST_SPLITS = {2: 5000}
_USUAL_FEWEST_SPLITS, _MOST_ATOMS_PER_SPLIT = 400, 6
_COARSE_SPLITS = {2: 1000, 3: 200, 4: 50}
_SLACK_IN_TYPES = 0.5


def is_fine(grid: Grid) -> bool:
    """Whether sweeping the sorted atoms for a few thresholds beats sweeping histograms for all of them."""
    many = len(grid.splits) >= _FEWEST_SPLITS.get(grid.depth, _USUAL_FEWEST_SPLITS)
    ordered = int(np.sum(~grid.categorical[grid.feature[grid.splits]]))
    return grid.depth >= 2 and many and grid.bins.size <= _MOST_ATOMS_PER_SPLIT * ordered


def coarsened(grid: Grid, arena: Arena) -> Arena:
    """With most thresholds left out. Those that stay keep their numbers, so its trees are the grid's too."""
    step = -(-len(grid.splits) // _COARSE_SPLITS.get(grid.depth, 24))
    first, last = grid.first[:-1], grid.first[1:] - 1
    steps = np.where(grid.categorical, 1, np.minimum(step, np.maximum(1, (last - first) // 4)))
    bins = np.minimum(first + ((grid.bins - first) // steps + 1) * steps - 1, last)
    return arena._replace(bins=bins.astype(np.int32))


def _space(arena: Arena, score: float) -> Space:
    sums = arena.sums
    columns = [WEIGHT, SKIP, *range(EFFECT, EFFECT + arena.outcomes), COUNT, CHARGE, SQUARE]
    table = np.zeros((len(sums), len(columns) + -len(columns) % LANES))
    table[:, : len(columns)] = sums[:, columns]
    penalty = float(np.min(sums[:, CHARGE] / np.maximum(sums[:, WEIGHT], arena.lightest)))
    sizes, slack = (arena.min_size, arena.min_abstain_size), _SLACK_IN_TYPES * score / len(sums)
    bins = np.ascontiguousarray(arena.bins.T)
    return Space(
        bins,
        arena.categorical,
        table,
        arena.stop,
        arena.outcomes,
        *sizes,
        arena.lightest,
        penalty,
        arena.tolerance,
        slack,
    )


class FineSearch:
    """Takes the range of root splits with the lowest bound, and solves its middle one. Needs no limit on groups."""

    def __init__(
        self,
        grid: Grid,
        arena: Arena,
        score: float,
        plan: Plan,
        on_plan: Callable[[Plan], None],
        on_bound: Callable[[float], None],
    ) -> None:
        """`score` is that of `plan`."""
        self.grid, self.arena, self.space = grid, arena, _space(arena, score)
        self.best, self.plan, self.on_plan, self.on_bound = score, plan, on_plan, on_bound
        self.order = self._sorted(grid.everyone)
        self.ranges: list[tuple[float, int, int, float, float]] = []
        """Each has a bound, its first and last position among the splits, and bounds on its two sides."""
        feature = grid.feature[grid.splits]
        for f in np.unique(feature).tolist():
            own = np.flatnonzero(feature == f).tolist()
            self.ranges += [
                (0.0, a, b, 0.0, 0.0)
                for a, b in (zip(own, own, strict=True) if grid.categorical[f] else [(own[0], own[-1])])
            ]
        self.busy: list[float] = []
        self.changed, self.reported = threading.Condition(), 0.0

    def run(self, threads: int) -> tuple[float, Plan]:
        """The least score and its tree. Raises `Stopped` at the deadline."""
        with ThreadPoolExecutor(threads) as pool:
            for future in [pool.submit(self._work) for _ in range(threads)]:
                future.result()
        return self.best, self.plan

    def _work(self) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self.ranges or not self.busy or self.arena.stop[0])
                if self.arena.stop[0]:
                    raise Stopped
                if not self.ranges:
                    return
                bound, first, last, *sides = heapq.heappop(self.ranges)
                self.busy.append(bound)
            try:
                halves = self._halved(first, last, sides) if bound < self._target else []
            except BaseException:
                with self.changed:
                    self.arena.stop[0] = 1
                    self.changed.notify_all()
                raise
            with self.changed:
                self.busy.remove(bound)
                for half in halves:
                    heapq.heappush(self.ranges, half)
                lowest = min([self.best, *self.busy, *(item[0] for item in self.ranges[:1])])
                if lowest > self.reported + 0.1 * (self.best - self.reported):
                    self.reported = lowest
                    self.on_bound(lowest)
                self.changed.notify_all()

    @property
    def _target(self) -> float:
        return self.best - self.arena.tolerance

    def _halved(self, first: int, last: int, outer: list[float]) -> list[tuple[float, int, int, float, float]]:
        middle, sides, depth = (first + last) // 2, list(outer), self.grid.depth - 1
        split = int(self.grid.splits[middle])
        smaller = int(self.grid.goes_left(self.grid.everyone, split).mean() > 0.5)
        for side in (smaller, 1 - smaller):
            if sum(sides) < self._target:
                found = self._side(self.order, split, side, depth, self._target - sides[1 - side], False)[0]
                sides[side] = max(sides[side], found)
        scores = list(sides)
        for side in (smaller, 1 - smaller):
            room = self._target - scores[1 - side]
            scores[side] = self._side(self.order, split, side, depth, room, True)[0] if scores[side] < room else NEVER
        if sum(scores) < self._target:
            plan = self._plan(self.grid.everyone, split, depth, scores)
            with self.changed:
                if sum(scores) < self._target:
                    self.best, self.plan = sum(scores), plan
                    self.on_plan(plan)
        halves = [(first, middle - 1, outer[0], sides[1]), (middle + 1, last, sides[0], outer[1])]
        return [(left + right, a, b, left, right) for a, b, left, right in halves if a <= b]

    def _sorted(self, rows: Ints) -> Array:
        return np.ascontiguousarray(rows[np.argsort(self.space.bins[:, rows], axis=1, kind="stable")], dtype=np.uint32)

    def _side(self, order: Array, split: int, side: int, depth: int, goal: float, exact: bool) -> tuple[float, int]:
        found = side_score(self.space, order, int(self.grid.feature[split]), split, side, depth, float(goal), exact)
        if self.arena.stop[0]:
            raise Stopped
        return found

    def _plan(self, rows: Ints, split: int, depth: int, ceilings: list[float]) -> Plan:
        """The best tree with this first split. Its sides have `depth` levels, and score no more than the ceilings."""
        order, children = self._sorted(rows), []
        for side, part in enumerate(self.grid.part(rows, split)):
            score, below = self._side(order, split, side, depth, ceilings[side] + 8 * self.arena.tolerance, True)
            if depth == 1 or below < 0:
                abstaining, predicting = expanded(self.arena, part, int(depth == 1))[0]
                groups = int(predicting <= abstaining + self.arena.tolerance)
                children.append(best_plan(self.grid, self.arena, part, int(depth == 1), groups))
            else:
                children.append(self._plan(part, int(below), depth - 1, [score, score]))
        return split, children[0], children[1]


def fine_plan(
    grid: Grid, arena: Arena, threads: int, on_plan: Callable[[Plan], None], on_bound: Callable[[float], None]
) -> tuple[float, Plan]:
    """The least score and its tree, starting from a coarse grid's. Raises `Stopped` at the deadline."""
    score, plan = RootSearch(grid, coarsened(grid, arena), threads, on_plan).run()
    on_plan(plan)
    return FineSearch(grid, arena, score, plan, on_plan, on_bound).run(threads)
