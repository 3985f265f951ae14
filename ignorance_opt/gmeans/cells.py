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
_ENUMERATED_CELLS = 10
"""More than the boundary search takes, which needs the very best statuses."""
_MOST_PAIR_ENTRIES = 1e7


def additive_terms(instance: Instance[GMeans], cutoff: float) -> Floats:
    """A row per type. A cell's two scores follow from the sum of its types' rows."""
    weight, skip = instance.weight, np.minimum(instance.skip, cutoff)
    y = narrowed(instance.summable_y, weight, cutoff)
    terms = np.column_stack([np.ones(len(y)), weight, skip, weight * (y**2).sum(axis=1), weight[:, None] * y])
    return np.ascontiguousarray(terms)


def fitted_cells(
    instance: Instance[GMeans],
    centres: Floats,
    offsets: Floats,
    predicts: Bools | None = None,
    hint: Bools | None = None,
) -> GMeansRule:
    """The rule with these centroids, and the best means and by default statuses. Empty cells are dropped.

    The statuses that it chooses are no worse than those of `hint`.
    """
    nearest = cell_distances(instance.points, centres, offsets).argmin(axis=1)
    used, first, cell = np.unique(nearest, return_index=True, return_inverse=True)
    order = np.lexsort(centres[used].T[::-1]) if centres.shape[1] else np.argsort(first)
    kept = used[order]
    hinted = None if hint is None else hint[used]
    statuses = best_statuses(instance, cell, hinted)[order] if predicts is None else predicts[kept]
    effects = blank_effects(statuses, len(instance.outcomes))
    offsets = offsets[kept] - offsets[kept].min()
    rule = GMeansRule(instance.encoding, instance.outcomes, effects, instance.design, centres[kept], offsets)
    return rule.refitted(instance.matrix, instance.effect, instance.weight)


def best_statuses(instance: Instance[GMeans], cell: Ints, hint: Bools | None = None) -> Bools:
    """Which cells should predict. Under a limit on the share this is a knapsack, solved over its Pareto front."""
    count, weight = int(cell.max()) + 1, instance.weight
    errors = ((instance.y - mean_by(cell, instance.y, weight, count)[cell]) ** 2).mean(axis=1)
    error, skip = sum_by(cell, weight * errors, count), sum_by(cell, instance.skip, count)
    gain = error - skip
    too_small, share = np.bincount(cell) < instance.problem.min_size, sum_by(cell, weight, count)
    if instance.added:
        return _within_rows(instance, cell, np.where(too_small, np.inf, error), skip, hint)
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


def _within_rows(instance: Instance[GMeans], cell: Ints, error: Floats, skip: Floats, hint: Bools | None) -> Bools:
    """The statuses that are least over the limits on abstention, and the best of those.

    With few cells all are tried. With more, it changes one or two at a time while that helps.
    """
    count, (rows, limits) = len(error), instance.status_limits
    counts = sum_by(cell, rows.T, count)

    def best_of(choices: Bools) -> Bools:
        """The first among equals."""
        paid = np.where(choices, error, skip)
        excess = np.maximum(~choices @ counts - limits - SHARE_TOLERANCE, 0.0).sum(axis=1)
        return np.asarray(choices[np.lexsort((paid.sum(axis=1), excess, np.isinf(paid).sum(axis=1)))[0]])

    if count <= _ENUMERATED_CELLS:
        return best_of(np.arange(1 << count)[:, None] >> np.arange(count) & 1 == 0)
    changes = single = np.eye(count + 1, count, -1, dtype=bool)
    if count**2 * len(limits) <= _MOST_PAIR_ENTRIES / count:
        changes = np.vstack([single, np.logical_or(*single[1:][np.array(np.triu_indices(count, 1))])])
    best = best_of(np.array([error <= skip, np.isfinite(error), np.isinf(skip), *([] if hint is None else [hint])]))
    for _ in range(2 * count):
        best, before = best_of(best ^ changes), best
        if (best == before).all():
            break
    return best


def excess_of(instance: Instance[GMeans], rule: GMeansRule) -> float:
    """By how much a rule is over the limits on abstention, in all."""
    rows, limits = instance.status_limits
    return float(np.maximum(rows @ (rule.groups_encoded(instance.matrix) < 0) - limits - SHARE_TOLERANCE, 0.0).sum())


def partition_score(instance: Instance[GMeans], cell: Ints) -> float:
    """The score of given cells with their best statuses; infinite if the limits rule them out."""
    abstains = ~best_statuses(instance, cell)[cell]
    means = mean_by(cell, instance.effect, instance.weight, int(cell.max()) + 1)
    errors = instance.weight * ((instance.effect - means[cell]) ** 2).mean(axis=1) / instance.unit
    allowed = instance.allows(abstains) and (np.bincount(cell)[cell[~abstains]] >= instance.problem.min_size).all()
    return float(np.where(abstains, instance.skip, errors).sum()) if allowed else math.inf
