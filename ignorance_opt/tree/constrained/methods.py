"""The search as the rest of the library calls it: on the whole grid for a proof, or on part of it for a good tree."""

from __future__ import annotations

import contextlib

import numpy as np

from ignorance_opt.core.searching import SearchEnd, SearchOutcome
from ignorance_opt.search.master import compiled_master
from ignorance_opt.search.monitor import ChildMonitor, Monitor
from ignorance_opt.tree.constrained.graph import BoxGraph
from ignorance_opt.tree.constrained.search import BranchAndBound
from ignorance_opt.tree.constrained.tractability import SMALL_GRAPH, graph_size
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.exact import Stopped
from ignorance_opt.tree.search.greedy import greedy_plan
from ignorance_opt.tree.search.grid import Grid, splits_of
from ignorance_opt.tree.search.methods import exact_tree
from ignorance_opt.tree.search.sums import Sums, ever_finer
from ignorance_opt.util.arrays import Ints

_SHARE_OF_TIME = 0.3
_TOO_MANY_REQUIRED = "Too many columns are required at once. Put fewer in Requires or Together, or lower depth."


def constrained_tree(grid: Grid, monitor: Monitor) -> SearchOutcome:
    """A large graph is built only if the best tree without the constraints breaks them."""
    if graph_size(grid) > SMALL_GRAPH:
        unconstrained_tree(grid, monitor)
    if monitor.closed:
        return SearchOutcome(SearchEnd.FINISHED)
    try:
        search = BranchAndBound(BoxGraph(grid, monitor, grid.splits))
    except Stopped:
        return SearchOutcome(SearchEnd.STOPPED)
    search.run()
    if monitor.closed or monitor.exhausted or not (search.stack or search.given_up):
        return SearchOutcome(SearchEnd.FINISHED)
    return SearchOutcome(SearchEnd.STOPPED, _TOO_MANY_REQUIRED if search.given_up else None)


def unconstrained_tree(grid: Grid, monitor: Monitor) -> None:
    """The best tree without the constraints gives a bound, and is offered as it is or repaired."""
    helper = ChildMonitor(monitor, _SHARE_OF_TIME, proves=True)
    helper.offer(monitor.rule, monitor.source)
    for sums in ever_finer(grid, helper):
        exact_tree(sums, helper)


def coarse_tree(grid: Grid, monitor: Monitor, size: float = SMALL_GRAPH) -> None:
    """Offer the best trees on as many of the splits as make a graph of this size. No bound follows from them.

    First come all the splits on the columns that good trees use, and then a few splits on every column.
    """
    greedy = greedy_plan(Sums(grid), monitor.deadline)
    all_fit = graph_size(grid) <= size
    for by_column in [False] if all_fit else [True, False]:
        known = splits_of(grid.plan(monitor.rule) if isinstance(monitor.rule, TreeRule) else True)
        order = _coarse_to_fine(grid, known)
        if by_column:
            liked = list(dict.fromkeys(grid.covariate[[*known, *splits_of(greedy), *order]].tolist()))
            order = order[np.argsort([liked.index(column) for column in grid.covariate[order]], kind="stable")]
        counts = np.unique(np.geomspace(1, len(order) or 1, 200).astype(np.int64))
        count = max((count for count in counts.tolist() if graph_size(grid, order[:count]) <= size), default=1)
        helper = ChildMonitor(monitor, _SHARE_OF_TIME)
        helper.offer(monitor.rule, monitor.source)
        with contextlib.suppress(Stopped):
            BranchAndBound(BoxGraph(grid, helper, np.sort(order[:count])), "coarser grid").run()


def _coarse_to_fine(grid: Grid, first: list[int]) -> Ints:
    """These splits, and then every feature's median, its quartiles and so on."""
    feature = grid.feature[grid.splits]
    position = grid.splits - grid.first[feature] + 1
    bins = np.diff(grid.first)[feature]
    halvings = np.arange(1, 25)[:, None]
    on_level = (position << halvings) // bins > (position - 1 << halvings) // bins
    coarseness = np.where(grid.categorical[feature], 1, on_level.argmax(axis=0))
    return np.asarray(grid.splits[np.lexsort((coarseness, ~np.isin(grid.splits, first)))])


def load_kernels(grid: Grid) -> None:
    """Call each kernel once."""
    graph = BoxGraph(grid, Monitor(grid.instance), grid.splits)
    graph.solve_last_levels()
    graph.deleter(graph.whole)("predict", graph.space.whole)
    search = BranchAndBound(graph)
    relaxation = search.relaxed(search.stack[0], np.zeros(0))
    relaxation.tree()
    relaxation.under(np.inf)
    next(relaxation.each_tree(lambda: np.inf, 0))
    compiled_master(np.ones(1), np.ones((1, 1)), 1.0)
