"""How a node is split, by the master's fractional solution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.pool import Pool
from ignorance_opt.util.arrays import Bools, Ints

_NEARLY, _ALIKE = 0.1, 0.15


def branches(node: Node, grid: Ints, pools: Sequence[Pool]) -> list[Node]:
    """On a cell whose status is fractional; else on a point that begins a new cell; else on the most fractional one.

    Of points that are alike it takes a central one, as both children then settle many others.
    """
    for g, (pool, choices) in enumerate(zip(pools, node.choices[:-1], strict=False)):
        if None in choices and any(choices) and _NEARLY < pool.weights @ pool.abstains < 1 - _NEARLY:
            return node.by_status(g)
    shares = np.array([pool.shares() for pool in pools])
    if node.unlabelled and len(pools[-1]):
        share = np.where(node.allowed[-1], shares[-1] + ~node.allowed[:-1].any(axis=0), 0.0)
        if share.max() > 0.5:
            return node.children(grid, _deep_point(grid, pools[-1], share >= min(share.max(), 1.0) - _NEARLY))
    split = 1 - shares.max(axis=0) / np.maximum(shares.sum(axis=0), 1e-9)
    point = int(np.where(node.open, split, -1.0).argmax())
    alike = node.open & (np.abs(shares - shares[:, [point]]).max(axis=0) <= _ALIKE)
    return node.children(grid, _nearest(grid, alike, alike))


def _deep_point(grid: Ints, pool: Pool, eligible: Bools) -> int:
    """In the middle of the heaviest column, and in nearly all that overlap much with it."""
    heaviest = pool.members[(pool.weights * (pool.members & eligible).sum(axis=1)).argmax()]
    similar = (pool.members & heaviest).sum(axis=1) > heaviest.sum() / 2
    depth = (pool.weights * similar) @ pool.members * eligible
    return _nearest(grid, eligible & (depth >= 0.95 * depth.max()), heaviest)


def _nearest(grid: Ints, eligible: Bools, around: Bools) -> int:
    return int(np.where(eligible, ((grid - grid[around].mean(axis=0)) ** 2).sum(axis=1), np.inf).argmin())
