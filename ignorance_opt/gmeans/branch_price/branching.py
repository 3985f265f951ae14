"""How a node is split, by the master's fractional solution."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.plane import hull
from ignorance_opt.gmeans.branch_price.pool import Pool
from ignorance_opt.util.arrays import Bools, Floats, Ints

_NEARLY = 0.1
_CANDIDATES = 120


def branches(node: Node, grid: Ints, pools: Sequence[Pool]) -> list[Node]:
    """On a cell whose status is fractional; else on a point that begins a new cell; else on one near a border."""
    for g, (pool, choices) in enumerate(zip(pools, node.choices[:-1], strict=False)):
        if None in choices and any(choices) and _NEARLY < pool.weights @ pool.abstains < 1 - _NEARLY:
            return node.by_status(g)
    shares = np.array([pool.shares() for pool in pools])
    if node.unlabelled and len(pools[-1]):
        share = np.where(node.allowed[-1], shares[-1] + ~node.allowed[:-1].any(axis=0), 0.0)
        if share.max() > 0.5:
            return node.children(grid, _deep_point(grid, pools[-1], share >= min(share.max(), 1.0) - _NEARLY))
    split = 1 - shares.max(axis=0) / np.maximum(shares.sum(axis=0), 1e-9)
    candidates = np.flatnonzero(node.open)
    candidates = candidates[np.argsort(-split[candidates], kind="stable")[:_CANDIDATES]]
    merit = (_NEARLY + split[candidates]) * _settling(node, grid, candidates)
    return node.children(grid, int(candidates[merit.argmax()]))


def _settling(node: Node, grid: Ints, candidates: Ints) -> Floats:
    """How many open points each would settle by joining a labelled cell's hull, as a geometric mean over the cells.

    This matters where no centroids make the master's solution: branching then raises no bound until enough is settled.
    """
    required, is_open, places = node.required, node.open, node.allowed[:-1, candidates]
    logs = np.zeros(len(candidates))
    for g, k in np.argwhere(places):
        chosen = required[g].copy()
        chosen[candidates[k]] = True
        logs[k] += math.log(np.count_nonzero(hull(grid, chosen)[0] & is_open))
    return np.asarray(np.exp(logs / np.maximum(places.sum(axis=0), 1)))


def _deep_point(grid: Ints, pool: Pool, eligible: Bools) -> int:
    """In the middle of the heaviest column, and in nearly all that overlap much with it."""
    heaviest = pool.members[(pool.weights * (pool.members & eligible).sum(axis=1)).argmax()]
    similar = (pool.members & heaviest).sum(axis=1) > heaviest.sum() / 2
    depth = (pool.weights * similar) @ pool.members * eligible
    distance = ((grid - grid[heaviest].mean(axis=0)) ** 2).sum(axis=1)
    return int(np.where(eligible & (depth >= 0.95 * depth.max()), distance, np.inf).argmin())
