"""How a node is split when its best tree breaks a constraint. Every tree that meets them all is in some child."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ignorance_opt.tree.constrained.graph import BoxGraph
from ignorance_opt.tree.constrained.node import Candidate, Node
from ignorance_opt.util.arrays import Bools, Floats, Ints

_MOST_REVERSALS = 4
"""How many of a tree's reversals are tried in strong branching."""


def on_columns(graph: BoxGraph, node: Node, tree: Candidate) -> list[Node]:
    """A covariate of the tree is never used, or is paid for with all that it requires.

    If the tree lacks a paid covariate, the one child makes the dynamic programme split on it.
    """
    rules = graph.grid.column_rules
    lacking = rules.closure(tree.used) & ~tree.used
    if (owed := np.flatnonzero(lacking & node.paid)).size and rules.affordable(rules.closure(tree.used) | node.paid):
        return [node._replace(required=(*node.required, int(owed[0])))]
    open_columns = np.flatnonzero(tree.used & ~node.paid)
    unpaid = rules.needs[open_columns] & ~node.paid
    spending = unpaid @ (rules.costs / np.maximum(rules.limits, 1e-300)[:, None]).sum(axis=0)
    column = open_columns[np.argmax(spending + (unpaid & lacking).sum(axis=1))]
    paid = node.paid | rules.needs[column]
    barred = node.barred | (np.arange(len(paid)) == column)
    return [
        node._replace(barred=~rules.addable(node.paid, barred)),
        node._replace(paid=paid, barred=~rules.addable(paid, node.barred)),
    ]


def reversals(graph: BoxGraph, tree: Candidate) -> Ints:
    """The pairs of leaves of which the first precedes the second and has a higher mean."""
    if not graph.space.orders:
        return np.empty((0, 2), np.int64)
    boxes, means = graph.bins(tree.predicting), graph.leaves.means[tree.predicting]
    return np.asarray(tree.predicting[np.argwhere(graph.space.reversals(boxes, means, boxes, means))])


def on_order(graph: BoxGraph, node: Node, pairs: Ints) -> list[Callable[[], list[Node]]]:
    """A way to branch for each of the largest reversals.

    For a row between two reversed leaves and a value between their means: either no leaf that reaches below the
    row predicts more than the value, or none that reaches above it predicts as little.
    """
    space, without = graph.space, graph.deleter(node.part)
    excess = graph.leaves.means[pairs[:, 0], 0] - graph.leaves.means[pairs[:, 1], 1]
    first, second = graph.bins(pairs[:, 0]), graph.bins(pairs[:, 1])
    between = space.reach(first, 1) & space.reach(second, -1)
    volume = np.add.reduceat(between, space.starts, axis=1).prod(axis=1, dtype=np.float64)

    def children(k: int) -> list[Node]:
        outcome = int(excess[k].argmax())
        lower = graph.leaves.means[pairs[k, 1], 1, outcome]
        value = lower + excess[k, outcome] / 2
        value = value if value < graph.leaves.means[pairs[k, 0], 0, outcome] else lower
        row = _middle(graph, between[k])
        return [
            node._replace(part=without("predict", space.reach(row, -1), outcome, high=value)),
            node._replace(part=without("predict", space.reach(row, 1), outcome, low=value)),
        ]

    largest = np.argsort(-volume * excess.max(axis=1), kind="stable")[:_MOST_REVERSALS]
    return [functools.partial(children, k) for k in largest.tolist()]


def _middle(graph: BoxGraph, box: Bools) -> Bools:
    """A box of one bin for each covariate."""
    row = np.zeros_like(box)
    for span in graph.space.spans.values():
        bins = np.flatnonzero(box[span])
        row[span.start + bins[len(bins) // 2]] = True
    return row


def on_status(graph: BoxGraph, node: Node, atoms: Ints) -> list[Node]:
    """The most central of these atoms is predicted for, or is abstained on."""
    grid = graph.grid
    bins: Floats = grid.bins[atoms].astype(np.float64)
    distance = np.where(grid.categorical, bins != np.median(bins, axis=0), np.abs(bins - np.median(bins, axis=0)))
    atom = atoms[np.argmin(distance.sum(axis=1))]
    goes_right = ~grid.goes_left(np.array([atom]), graph.splits)[0]
    row = graph.space.whole.copy()
    for split, side in zip(graph.splits.tolist(), goes_right.tolist(), strict=True):
        row &= graph.space.sides(split)[int(side)]
    without = graph.deleter(node.part)
    settled = node.settled | (grid.everyone == atom)
    return [node._replace(part=without(status, row), settled=settled) for status in ("abstain", "predict")]
