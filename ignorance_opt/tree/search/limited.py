"""The exact search under limits on shares and covariates: the Lagrangian bound, and lists of subtrees to close its gap.

A feasible tree under a cutoff has a Lagrangian score under that cutoff plus multipliers times limits. Each side of a
split then lies under that, less the least that the other side scores. Few subtrees do, and fewer are not dominated. The
optimum is not known, so the cutoff starts just above the bound and grows. Each pass finds the optimum or proves its
cutoff.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.searching import SearchEnd, SearchOutcome
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.restricted import MUCH_BETTER
from ignorance_opt.tree.search.dual import Branch, TreeDual
from ignorance_opt.tree.search.exact import Stopped, expanded
from ignorance_opt.tree.search.graph import TooLarge
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.subtree_lists import (
    GROUPS,
    LAGRANGIAN,
    PREDICTS,
    SCORE,
    SHARES,
    TOO_LONG,
    ListWorkspace,
    begin,
    join,
)
from ignorance_opt.tree.search.sums import EFFECT, NEVER, SQUARE, Sums, ever_finer
from ignorance_opt.util.arrays import Floats, Ints

_FIRST_WIDTH = 0.002
"""How far the first cutoff lies above the bound, as a share of it. The width doubles with each pass."""
_LONGEST = 20_000
_MOST_CELLS = 1 << 23
"""The most numbers in one list, and in the cache of lists."""
_CELLS_PER_ENTRY = 64
"""What an entry of the cache takes besides its list."""
_SHARE_UNIT = 2.0**-50
"""Shares are rounded down to this, so that their sums are exact and equal sets of atoms tie."""
_TOO_LONG = "The lists of subtrees grew too long. Lower depth or thresholds, or raise gap."


def limited_tree(grid: Grid, monitor: Monitor) -> SearchOutcome:
    with monitor.stop_flag() as stop:
        try:
            for sums in ever_finer(grid, monitor, drop=2):
                dual = TreeDual(sums, monitor, stop)
                dual.run()
                _close_gap(dual)
        except Stopped:
            return SearchOutcome(SearchEnd.STOPPED)
        except TooLarge:
            return SearchOutcome(SearchEnd.UNDECIDED, _TOO_LONG)
    return SearchOutcome(SearchEnd.FINISHED)


def _close_gap(dual: TreeDual) -> None:
    """It returns early if the incumbent has fallen so far that the sums should be made again, with finer tolerances."""
    monitor = dual.monitor
    width = _FIRST_WIDTH * (dual.bound or monitor.score)
    while not monitor.closed and monitor.score >= dual.sums.cutoff / (2 * MUCH_BETTER):
        cutoff = bound = min(dual.bound + width, monitor.score)
        for branch in dual.branches:
            if branch.best.bound < min(cutoff, monitor.score):
                bound = min(bound, ListSearch(dual, branch).run(min(cutoff, monitor.score)))
        monitor.prove(bound)
        if cutoff >= monitor.score:
            return
        width *= 2


class ListSearch:
    """One pass over a branch's trees. Raises `Stopped` at the deadline, and `TooLarge` if a list overflows."""

    def __init__(self, dual: TreeDual, branch: Branch) -> None:
        self.grid, self.monitor = dual.grid, dual.monitor
        self.constant = branch.best.solution.constant
        self.root = dual.finished_search(branch)
        self.workspace = workspace = self.root.workspace
        table, shares = dual.sums.table, np.floor(dual.shares / _SHARE_UNIT) * _SHARE_UNIT
        sums = np.column_stack([table[:, : EFFECT + workspace.outcomes], shares, table[:, SQUARE]])
        self.nodes = SHARES + len(dual.limits)
        """The column of a list at which a subtree's nodes begin."""
        scratch = np.zeros((self.grid.first[-1], sums.shape[1])), np.empty((3, sums.shape[1]))
        self.lists = ListWorkspace(
            sums,
            branch.best.multipliers,
            dual.limits,
            workspace.tolerance / 2**self.grid.depth,  # A tie may cost this much at every node.
            dual.stop,
            *scratch,
            np.empty((2, 2, self.nodes + 1)),
        )
        columns = [self.nodes + (2 << depth) - 1 for depth in range(self.grid.depth + 1)]
        self.buffers = [np.empty((min(_LONGEST, _MOST_CELLS // size), size)) for size in columns]
        """The list that is being made at each depth."""
        self.cache: dict[tuple[int, bytes], tuple[Floats, Floats]] = {}
        """For a depth and a set of atoms: cutoffs, and the list under them."""
        self.cached_cells = 0
        counts = np.arange((self.grid.groups or 0) + 1)
        self.together = np.minimum(counts[:, None] + counts, len(counts))

    def run(self, cutoff: float) -> float:
        """Offer the best tree under the cutoff, if there is one, and return a lower bound on the branch."""
        grid, best = self.grid, np.inf
        cutoffs = np.full(len(self.together), cutoff + self.constant)
        for trees in self._growing(grid.everyone, grid.depth, cutoffs):
            if len(trees) and trees[0, SCORE] < best:
                best = float(trees[0, SCORE])
                self.monitor.offer(grid.rule(_plan(trees[0, self.nodes :])), "exact")
                cutoffs[:] = min(cutoff, best) + self.constant
        return min(cutoff, best) - 4 * self.workspace.tolerance

    def _growing(self, rows: Ints, depth: int, cutoffs: Floats) -> Iterator[Floats]:
        """A set's list, as one split after another is added, most promising first. The cutoffs may fall meanwhile."""
        out, whole = self.buffers[depth], depth == self.grid.depth
        count = begin(self.workspace, self.lists, rows, depth == 1, cutoffs, whole, out)
        yield self._checked(out, count)
        if depth <= 1:
            return
        if whole:
            splits, sides = self.root.splits, self.root.sides_below(cutoffs[0])
        else:
            _, splits, sides = expanded(self.workspace, rows, depth, skipping=False)
        sides = sides[..., : len(cutoffs)] if self.workspace.limited else sides.min(axis=2, keepdims=True)
        slack = (self._less(cutoffs, sides[:, 1]) - sides[:, 0]).max(axis=1)
        for k in np.argsort(-slack, kind="stable")[: np.count_nonzero(slack > 0)].tolist():
            split, left_cutoffs = int(splits[k]), self._less(cutoffs, sides[k, 1])
            if (sides[k, 0] >= left_cutoffs).all():
                continue
            left_rows, right_rows = self.grid.part(rows, split)
            if len(left := self._subtrees(left_rows, depth - 1, left_cutoffs)):
                least = np.full(len(cutoffs), NEVER)
                np.minimum.at(least, left[:, GROUPS].astype(np.int64), left[:, LAGRANGIAN])
                right = self._subtrees(right_rows, depth - 1, self._less(cutoffs, least))
                count = join(self.lists, split, left, right, cutoffs, whole, out, count)
                yield self._checked(out, count)

    def _less(self, cutoffs: Floats, other: Floats) -> Floats:
        """The cutoffs for one side, given the least that the other scores with each number of groups."""
        return np.asarray((np.append(cutoffs, -NEVER)[self.together] - other[..., None, :]).max(axis=-1))

    def _subtrees(self, rows: Ints, depth: int, cutoffs: Floats) -> Floats:
        """A set's list under these cutoffs, or under higher ones."""
        key = depth, self.workspace.keys[rows].sum(axis=0).tobytes()
        if key in self.cache:
            earlier, found = self.cache[key]
            if (cutoffs <= earlier).all():
                return found
            cutoffs = np.maximum(cutoffs, earlier)
        *_, found = self._growing(rows, depth, cutoffs)
        self.cached_cells += found.size + _CELLS_PER_ENTRY
        if self.cached_cells > _MOST_CELLS:
            self.cache, self.cached_cells = {}, 0
        self.cache[key] = cutoffs, found.copy()
        return self.cache[key][1]

    def _checked(self, out: Floats, count: int) -> Floats:
        if self.workspace.stop[0]:
            raise Stopped
        if count == TOO_LONG:
            raise TooLarge
        return out[:count]


def _plan(nodes: Floats) -> Plan:
    if nodes[0] < 0:
        return bool(nodes[0] == PREDICTS)
    left, right = np.split(nodes[1:], 2)
    return int(nodes[0]), _plan(left), _plan(right)


def load_list_kernels(grid: Grid) -> None:
    """Call each kernel once."""
    dual = TreeDual(Sums(grid), Monitor(grid.instance), np.zeros(1, np.int64))
    dual.run()
    ListSearch(dual, dual.branches[0]).run(dual.sums.cutoff)
