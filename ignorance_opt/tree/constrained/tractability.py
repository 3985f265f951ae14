"""Which constraints need branch and bound, and how large its graph may be. No kernel is imported for this."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import (
    BarredSplits,
    ColumnBudget,
    ColumnImplications,
    Order,
    RootColumn,
    StatusRows,
)
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.arrays import Ints

FORMS = StatusRows, BarredSplits, RootColumn, ColumnBudget, ColumnImplications, Order
SMALL_GRAPH = 0.03
"""A graph of this size is built and searched in a second or two."""
_MOST_WORDS = 6e7
"""Building a graph takes about 16 bytes for each of these."""
_MOST_MASKS = 1e10
"""Boxes times atoms, to which the time to score them is proportional."""
_MOST_SIDES = 5e7


def needs_branching(instance: Instance[Tree]) -> bool:
    """Barred splits are simply not on the grid, so every search and model keeps to those."""
    return any(not isinstance(form, BarredSplits) for form in instance.added)


def graph_size(grid: Grid, splits: Ints | None = None) -> float:
    """About how large the graph on these splits is, as a share of the largest that is built. By default it has all."""
    splits = grid.splits if splits is None else splits
    by_feature = np.bincount(grid.feature[splits], minlength=len(grid.tops))
    bins = float(grid.first[-1])
    boxes = np.eye(1, grid.depth + 1)[0]  # By the least number of splits that make one.
    for count, categorical in zip(by_feature.tolist(), grid.categorical.tolist(), strict=True):
        left_out = [math.comb(count, k) for k in range(2, min(count, grid.depth) + 1)]
        own = [1, 2 * count, *(left_out if categorical else [math.comb(count, 2)])]
        boxes = np.convolve(boxes, np.array(own, dtype=np.float64))[: grid.depth + 1]
    by_level = boxes.cumsum()
    arcs = 0.8 * by_level[:-1].sum() * len(splits)
    words = arcs * (2 + math.ceil(bins / 64)) + by_level.sum() * (len(grid.instance.outcomes) + (grid.groups or 0))
    sides = len(splits) * max(bins, len(grid.bins))
    return float(max(words / _MOST_WORDS, by_level.sum() * len(grid.bins) / _MOST_MASKS, sides / _MOST_SIDES))
