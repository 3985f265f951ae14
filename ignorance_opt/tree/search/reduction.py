"""Graphs that hold every tree scoring less than a ceiling, and little else.

The recursion gives each state's best completion (its value vector). A pass down from the root gives the best way to
reach it (its *outside* vector, by the number of groups it uses). A choice is kept if the two sum to less than the
ceiling, so a solver's bound on the graph, capped at the ceiling, holds for all trees.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.exact import Stopped, expanded
from ignorance_opt.tree.search.graph import Graph, TooLarge
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.pricing import Branch, Pricing
from ignorance_opt.tree.search.sums import NEVER, ever_finer
from ignorance_opt.util.arrays import Floats

FIRST_SIZE, GROWTH, LARGEST_SIZE = 1500, 4, 400_000
"""The first graph fits a size-limited Gurobi licence."""


def widening_graphs(
    grid: Grid, monitor: Monitor, plans: Sequence[Plan] = (), unknown_rows: bool = False
) -> Iterator[tuple[Graph, float]]:
    """Ever larger graphs with their ceilings. Each holds `plans` and the monitor's best tree.

    A subtree that only abstains is left out, as one leaf does as well, unless there are `unknown_rows` to satisfy.
    """
    with monitor.stop_flag() as stop:
        try:
            for sums in ever_finer(grid, monitor):
                pricing = Pricing(sums, monitor, stop)
                pricing.run()
            yield from _widen(pricing, list(plans), unknown_rows)
        except Stopped:
            return


def _widen(pricing: Pricing, plans: list[Plan], unknown_rows: bool) -> Iterator[tuple[Graph, float]]:
    monitor, grid, floor = pricing.monitor, pricing.grid, pricing.bound
    lowest = min(pricing.branches, key=lambda branch: branch.bound)
    least = 1e-6 * floor + 100 * pricing.sums.tolerance + 1e-12 * pricing.sums.ceiling
    size, reached, too_wide = FIRST_SIZE, -1.0, math.inf
    while size <= LARGEST_SIZE:
        known = [*plans, lowest.plan, *([grid.plan(monitor.rule)] if isinstance(monitor.rule, TreeRule) else [])]
        width = min(max(monitor.score - floor + least, 0.005 * floor), 4 * max(too_wide, reached))
        needs_room = width <= reached
        while width > reached:
            graph = Graph(grid, size)
            try:
                for branch in pricing.branches:
                    if branch.bound < floor + width and width:
                        _add_branch(graph, pricing, branch, floor + width, unknown_rows)
            except TooLarge:
                too_wide = width = min(width, 4 * pricing.sums.ceiling)
                needs_room = True
                width = width / 2 if width > max(least, 1e-4 * floor) else 0.0
                continue
            graph.most_choices = math.inf
            for plan in known:
                graph.add_plan(plan)
            yield graph, floor + width
            reached = width
        if reached >= 2 * pricing.sums.ceiling:  # Only added rows can make the best tree this bad, or leave none.
            return
        size *= GROWTH if needs_room else 1


def _add_branch(graph: Graph, pricing: Pricing, branch: Branch, ceiling: float, unknown_rows: bool) -> None:
    search = pricing.solved(branch)
    arena, ceiling = search.arena, min(ceiling + branch.rebate, NEVER / 2)
    counts = np.arange(arena.width)
    together = np.minimum(counts[:, None] + counts, arena.width if arena.limited else 1)
    level: dict[int, Floats] = {0: np.zeros(arena.width)}
    for depth in range(pricing.grid.depth, 0, -1):
        below: dict[int, Floats] = {}
        for state, outside in level.items():
            rows = graph.rows(state)
            if state:
                _, splits, sides = expanded(arena, rows, depth, skipping=False)
            else:
                splits, sides = search.splits, search.sides_below(ceiling)
            around = np.append(outside, NEVER)[together]
            around[0, 0] = around[0, 0] if unknown_rows else NEVER
            outsides = (sides[:, ::-1, None, :] + around).min(axis=3)
            kept = (sides[:, 0] + outsides[:, 0]).min(axis=1) < ceiling
            for children, pair in zip(graph.add_splits(state, rows, splits[kept]), outsides[kept], strict=True):
                for child, vector in zip(children, pair, strict=True):
                    below[child] = np.minimum(below[child], vector) if child in below else vector
        _add_leaves(graph, pricing, branch, level, ceiling)
        level = below
    _add_leaves(graph, pricing, branch, level, ceiling)
    if len(graph) > graph.most_choices:
        raise TooLarge


def _add_leaves(graph: Graph, pricing: Pricing, branch: Branch, level: dict[int, Floats], ceiling: float) -> None:
    for number, outside in level.items():
        state = graph.states[number]
        price = float(np.dot(state.shares, branch.prices))
        graph.add_leaves(
            number,
            state.predict is not None and state.predict + outside[1] < ceiling,
            state.abstain is not None and state.abstain + price + outside[0] < ceiling,
        )
