"""One pass of the boundary search over every node, against a cutoff, shared among threads."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ignorance_opt.search.boundaries.descent import FOUND, NODES, WORK, DescentWorkspace, descend, make_workspaces
from ignorance_opt.search.boundaries.geometry import Geometry, blank_node, box_rows, roots, spanned
from ignorance_opt.search.boundaries.least_squares import BoundWorkspace
from ignorance_opt.search.boundaries.point_sums import PointSums
from ignorance_opt.search.boundaries.simplex import Simplex, minimise
from ignorance_opt.util.arrays import Floats, Ints

_BATCH, _BUDGET = 16, 2_000_000
"""A call of the kernel takes this many nodes, and returns after about a fiftieth of a second."""


class Sweep:
    """The rules with one number of cells, none of them empty."""

    def __init__(self, points: PointSums, geometry: Geometry, patterns: Sequence[int]) -> None:
        """Each pattern has a bit set for each cell that predicts."""
        self.points, self.geometry = points, spanned(geometry)
        self.hypotheses = np.array(list(itertools.product(patterns, range(len(points.supports)))), dtype=np.int32)
        self.work = self.nodes = 0
        self._workspaces: list[tuple[DescentWorkspace, BoundWorkspace, Simplex]] = []

    def _workspaces_of(self, thread: int) -> tuple[DescentWorkspace, BoundWorkspace, Simplex]:
        while len(self._workspaces) <= thread:
            self._workspaces.append(make_workspaces(self.points, self.geometry, self.hypotheses))
        return self._workspaces[thread]

    def load(self) -> None:
        """Load or compile the kernels of the search and of its evaluators, so that no round is charged for that."""
        stack, workspace, lp = self._workspaces_of(0)
        descend(self.points, self.geometry, stack, workspace, lp, stack.nodes[:0], 0, 0.0, 0)
        minimise(lp, box_rows(self.geometry, blank_node(self.geometry), lp, 0))

    def _roots(self) -> Iterator[Floats]:
        return roots(self.geometry)

    def run(
        self, cutoff: Callable[[], float], evaluate: Callable[[Ints, float], None], deadline: float, threads: int
    ) -> bool:
        """Give `evaluate` every partition that may score under the cutoff, which may fall meanwhile, with its bound.

        Returns False if the deadline came first. The two functions are called by one thread at a time.
        """
        fresh, queue, turn = self._roots(), list[Floats](), threading.Condition()
        busy, stopped = 0, False

        def take() -> list[Floats]:
            nonlocal busy, stopped
            while not stopped:
                queue.extend(() if queue else itertools.islice(fresh, _BATCH))
                if not queue and not busy:
                    break
                stopped = time.monotonic() >= deadline
                if queue and not stopped:
                    count = min(_BATCH, 1 + len(queue) // 2)
                    taken, queue[-count:] = queue[-count:], []
                    busy += 1
                    return taken
                turn.wait(0.05 * (not stopped))
            return []

        def work(workspaces: tuple[DescentWorkspace, BoundWorkspace, Simplex]) -> None:
            nonlocal busy, stopped
            stack = workspaces[0]
            buffer = np.empty((_BATCH + len(stack.pending), stack.nodes.shape[1]))
            try:
                while True:
                    with turn:
                        taken, below = take(), cutoff()
                    if not taken:
                        return
                    buffer[: len(taken)] = taken
                    left = descend(self.points, self.geometry, *workspaces, buffer, len(taken), below, _BUDGET)
                    with turn:
                        queue.extend(buffer[:left].copy())
                        self.work = self.work + int(stack.tally[WORK])
                        self.nodes = self.nodes + int(stack.tally[NODES])
                        for k in np.argsort(stack.found_bounds[: stack.tally[FOUND]]):
                            evaluate(stack.found[k].copy(), float(stack.found_bounds[k]))
                        busy -= 1
                        turn.notify_all()
            except BaseException:
                stopped = True
                raise

        if threads == 1:
            work(self._workspaces_of(0))
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, [self._workspaces_of(thread) for thread in range(threads)]))
        return not stopped
