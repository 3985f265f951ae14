"""Graphs that hold every tree that scores under a cutoff, and little else.

The recursion gives each state's best completion (its value vector). A pass down from the root gives the best way to
reach it (its *outside* vector, by the number of groups it uses). A choice is kept if the two sum to less than the
cutoff, so a solver's bound on the graph, capped at the cutoff, holds for all trees.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.restricted import Restricted, growing
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.dual import Branch, TreeDual
from ignorance_opt.tree.search.exact import Stopped, expanded
from ignorance_opt.tree.search.graph import Graph, TooLarge
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.sums import NEVER, ever_finer
from ignorance_opt.util.arrays import Floats, Ints

FIRST_SIZE = 1500
"""The first graph fits a size-limited Gurobi licence."""
_LARGEST_SIZE = 400_000
_USUAL_WIDTH = 0.005
"""The least width that is tried, as a share of the lower bound."""
_NARROWEST = 1e-4
"""If a graph of this width is too large, as where many trees tie, only the known trees are taken."""
_TIE = 1e-6
_TOLERANCES = 100
_LAST_DIGITS = 1e-12
"""The allowance for rounding: a share of the bound, so many of the search's tolerances, and a share of the cutoff."""
_WIDENING = 4
"""Once a graph has been too large, the next is at most so many times wider."""


def restricted_graphs(
    grid: Grid, monitor: Monitor, plans: Sequence[Plan] = (), unknown_rows: bool = False
) -> Iterator[tuple[Graph, float]]:
    """Ever larger graphs, each with a lower bound on the trees that it lacks. Each holds `plans` and the incumbent.

    A subtree that only abstains is left out, as one leaf does as well, unless there are `unknown_rows` to satisfy.
    """
    with monitor.stop_flag() as stop:
        try:
            for sums in ever_finer(grid, monitor):
                dual = TreeDual(sums, monitor, stop)
                dual.run()
            yield from growing(_Widening(dual, plans, unknown_rows).restrict, monitor, FIRST_SIZE, _LARGEST_SIZE)
        except Stopped:
            return


class _Widening:
    """A graph's *width* is how far its cutoff lies above the Lagrangian bound."""

    def __init__(self, dual: TreeDual, plans: Sequence[Plan], unknown_rows: bool) -> None:
        self.dual = dual
        self.unknown_rows = unknown_rows
        self.bound = dual.bound
        self.plans = [*plans, min(dual.branches, key=lambda branch: branch.best.bound).best.solution.plan]
        self.rounding = _TIE * self.bound + _TOLERANCES * dual.sums.tolerance + _LAST_DIGITS * dual.sums.cutoff
        """Added to the width, so that the trees which tie with the incumbent are held."""
        self.width = -1.0
        """Of the last graph."""
        self.too_wide = math.inf

    def restrict(self, size: int) -> Restricted[tuple[Graph, float]]:
        """The widest graph of at most `size` choices, by halving; but no wider than the incumbent calls for."""
        any_tree = 2 * self.dual.sums.cutoff  # Only added rows can make the best tree this bad, or leave none.
        wanted = max(self.dual.monitor.score - self.bound + self.rounding, _USUAL_WIDTH * self.bound)
        width = min(wanted, _WIDENING * max(self.too_wide, self.width))
        full = False
        while width > self.width:
            try:
                graph = self._graph(size, width)
            except TooLarge:
                full = True
                self.too_wide = min(width, 2 * any_tree)
                width = self.too_wide / 2 if self.too_wide > max(self.rounding, _NARROWEST * self.bound) else 0.0
            else:
                self.width = width
                return Restricted((graph, self.bound + width), last=width >= any_tree, full=full)
        return Restricted(None, last=self.width >= any_tree)

    def _graph(self, size: int, width: float) -> Graph:
        dual = self.dual
        cutoff = self.bound + width
        graph = Graph(dual.grid, size)
        for branch in dual.branches:
            if width and branch.best.bound < cutoff:
                _add_branch(graph, dual, branch, cutoff, self.unknown_rows)
        graph.most_choices = math.inf
        for plan in self.plans:
            if dual.grid.has_needed_splits(plan):
                graph.add_plan(plan)
        if isinstance(dual.monitor.rule, TreeRule):
            graph.add_plan(dual.grid.plan(dual.monitor.rule))
        return graph


def _add_branch(graph: Graph, dual: TreeDual, branch: Branch, cutoff: float, unknown_rows: bool) -> None:
    grid = dual.grid
    search = dual.finished_search(branch)
    workspace = search.workspace
    cutoff = min(cutoff + branch.best.solution.constant, NEVER / 2)
    counts = np.arange(workspace.width)
    together = np.minimum(counts[:, None] + counts, workspace.width if workspace.limited else 1)
    level: dict[int, Floats] = {0: np.zeros(workspace.width)}
    for depth in range(grid.depth, 0, -1):
        below: dict[int, Floats] = {}
        for state, outside in level.items():
            rows = graph.rows(state)
            if state:
                _, splits, sides = expanded(workspace, rows, depth, skipping=False)
            else:
                splits = search.splits
                sides = search.sides_below(cutoff)
            if grid.ordered:
                splits, sides = _with_equivalents(grid, rows, splits, sides)
            around = np.append(outside, NEVER)[together]
            around[0, 0] = around[0, 0] if unknown_rows else NEVER
            outsides = (sides[:, ::-1, None, :] + around).min(axis=3)
            kept = (sides[:, 0] + outsides[:, 0]).min(axis=1) < cutoff
            kept &= grid.may_be_root(splits) | (state > 0)
            for children, pair in zip(graph.add_splits(state, rows, splits[kept]), outsides[kept], strict=True):
                for child, vector in zip(children, pair, strict=True):
                    below[child] = np.minimum(below[child], vector) if child in below else vector
        _add_leaves(graph, dual, branch, level, cutoff)
        level = below
    _add_leaves(graph, dual, branch, level, cutoff)
    if len(graph) > graph.most_choices:
        raise TooLarge


def _with_equivalents(grid: Grid, rows: Ints, splits: Ints, sides: Floats) -> tuple[Ints, Floats]:
    """The candidates with all the splits that part the atoms alike, and the value vectors of each one's sides."""
    every = grid.choices(rows)
    every = every[np.isin(grid.feature[every], grid.feature[splits])]
    alike = np.searchsorted(splits, every, side="right") - 1
    swapped = grid.categorical[grid.feature[every]] & (splits[alike] != every)
    return every, np.where(swapped[:, None, None], sides[alike, ::-1], sides[alike])


def _add_leaves(graph: Graph, dual: TreeDual, branch: Branch, level: dict[int, Floats], cutoff: float) -> None:
    for number, outside in level.items():
        state = graph.states[number]
        dual_cost = float(np.dot(np.compress(dual.priced, state.shares), branch.best.multipliers))
        graph.add_leaves(
            number,
            state.predict is not None and state.predict + outside[1] < cutoff,
            state.abstain is not None and state.abstain + dual_cost + outside[0] < cutoff,
        )
