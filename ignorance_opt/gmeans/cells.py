"""What cells score, and the fitted G-means rule of given centroids."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import blank_effects
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule, cell_distances
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by, sum_by
from ignorance_opt.util.narrowing import narrowed

COUNT, WEIGHT, SKIP, SQUARE, EFFECT = range(5)
"""The columns of `additive_terms`. The weighted effects take one per outcome."""
_MOST_SUBSETS = 4096


def additive_terms(instance: Instance[GMeans], cutoff: float) -> Floats:
    """A row per type. A cell's two scores follow from the sum of its types' rows."""
    weight, skip = instance.weight, np.minimum(instance.skip, cutoff)
    y = narrowed(instance.summable_y, weight, cutoff)
    terms = np.column_stack([np.ones(len(y)), weight, skip, weight * (y**2).sum(axis=1), weight[:, None] * y])
    return np.ascontiguousarray(terms)


def fitted_cells(
    instance: Instance[GMeans], centres: Floats, offsets: Floats, predicts: Bools | None = None
) -> GMeansRule:
    """The rule with these centroids, and the best means and by default statuses. Empty cells are dropped."""
    nearest = cell_distances(instance.points, centres, offsets).argmin(axis=1)
    used, first, cell = np.unique(nearest, return_index=True, return_inverse=True)
    order = np.lexsort(centres[used].T[::-1]) if centres.shape[1] else np.argsort(first)
    kept = used[order]
    statuses = best_statuses(instance, cell)[order] if predicts is None else predicts[kept]
    effects = blank_effects(statuses, len(instance.outcomes))
    offsets = offsets[kept] - offsets[kept].min()
    rule = GMeansRule(instance.encoding, instance.outcomes, effects, instance.design, centres[kept], offsets)
    return rule.refitted(instance.matrix, instance.effect, instance.weight)


def best_statuses(instance: Instance[GMeans], cell: Ints) -> Bools:
    """Which cells should predict. Under a limit on the share this is a knapsack, solved over its Pareto front."""
    count, weight = int(cell.max()) + 1, instance.weight
    errors = ((instance.y - mean_by(cell, instance.y, weight, count)[cell]) ** 2).mean(axis=1)
    gain = sum_by(cell, weight * errors, count) - sum_by(cell, instance.skip, count)
    too_small, share = np.bincount(cell) < instance.problem.min_size, sum_by(cell, weight, count)
    if instance.added:  # Only the boundary search carries them, and it has few cells.
        abstains = (np.arange(1 << count)[:, None] >> np.arange(count) & 1).astype(bool)
        allowed = instance.allows(abstains[:, cell]) & (abstains | ~too_small).all(axis=1)
        return np.asarray(~abstains[np.where(allowed, np.where(abstains, -gain, 0.0).sum(axis=1), np.inf).argmin()])
    if instance.max_share is None:
        return ~too_small & (gain <= 0)
    room = instance.max_share + SHARE_TOLERANCE - share[too_small].sum()
    front: list[tuple[float, float, tuple[int, ...]]] = [(0.0, 0.0, ())]
    for g in np.flatnonzero(~too_small & (gain > 0)).tolist():
        grown = [
            (used + share[g], won + gain[g], (*chosen, g)) for used, won, chosen in front if used + share[g] <= room
        ]
        candidates, front = sorted(front + grown), []
        for candidate in candidates:
            if not front or candidate[1] > front[-1][1]:
                front.append(candidate)
        front = front[:: -(1 + len(front) // _MOST_SUBSETS)][::-1]
    return ~too_small & ~np.isin(np.arange(count), front[-1][2])


def partition_score(instance: Instance[GMeans], cell: Ints) -> float:
    """The score of given cells with their best statuses; infinite if the limits rule them out."""
    abstains = ~best_statuses(instance, cell)[cell]
    means = mean_by(cell, instance.effect, instance.weight, int(cell.max()) + 1)
    errors = instance.weight * ((instance.effect - means[cell]) ** 2).mean(axis=1) / instance.unit
    allowed = instance.allows(abstains) and (np.bincount(cell)[cell[~abstains]] >= instance.problem.min_size).all()
    return float(np.where(abstains, instance.skip, errors).sum()) if allowed else math.inf
