"""A lower bound that ignores geometry, for any rule that predicts with a few constants."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.narrowing import narrowed

_WORK = 2e7


def geometry_free_bound(instance: Instance[Problem], cutoff: float = math.inf) -> float:
    """Choose the means freely, and let each type pay for the nearest or abstain, whichever is less.

    That is valid because a rule has at most `most_groups` means, and under it each type pays for one of them or
    abstains. Each outcome is bounded with means and choices of its own, which can only lower the bound, and the results
    are averaged.
    """
    groups = instance.most_groups
    if not groups:
        return float(instance.skip.sum())
    buckets = int(np.clip(min(_WORK / instance.y.size, np.sqrt(_WORK / groups)), 8, min(512, 16 * len(instance))))
    effects = narrowed(instance.y, instance.weight, cutoff * instance.y.shape[1])
    return float(np.mean([_on_a_line(y, instance.weight, instance.skip, groups, buckets) for y in effects.T]))


def _on_a_line(y: Floats, weight: Floats, skip: Floats, groups: int, buckets: int) -> float:
    """Each mean lies in some bucket, and a type is at least as far from the mean as from that bucket."""
    order = np.argsort(y)
    y, weight, skip = y[order], weight[order], skip[order]
    edges = np.unique([np.quantile(y, np.linspace(0, 1, buckets // 2 + 1)), np.linspace(y[0], y[-1], buckets // 2 + 1)])
    if len(edges) < 2:
        return 0.0
    low, high = edges[:-1], edges[1:]
    border = np.searchsorted(y, (high[:, None] + low) / 2)  # [a, b]: the first type nearer to b than to a, for a < b
    below, above = np.empty(border.shape), np.empty(border.shape)
    total = np.empty(len(low))
    for b in range(len(low)):
        paid = np.minimum(weight * (y - np.clip(y, low[b], high[b])) ** 2, skip)
        running = np.concatenate([[0.0], np.cumsum(paid)])
        below[b], above[:, b], total[b] = running[border[b]], running[border[:, b]], running[-1]
    # What changes when the types beyond the border move from the highest mean so far, a, to a new one, b.
    change = (total - above) - (total[:, None] - below)
    change[np.tril_indices(len(low))] = np.inf
    best = total
    for _ in range(min(groups, len(low)) - 1):
        best = np.minimum(best, (best[:, None] + change).min(axis=0))
    return max(0.0, float(best.min() - 1e-13 * groups * total.max()))
