"""The kernel of the search over fine grids, which skips thresholds at every level but the last.

It answers two questions about a set of atoms: its least score, and a lower bound on its least *relaxed* score. The
relaxed problem has no minimum sizes and charges each predicting leaf the least penalty that any can have. It is nowhere
higher, and can only rise with the set. So the left side of a lower threshold and the right side of a higher one bound
every threshold between them. Thresholds are taken coarse to fine, and true scores only where that bound leaves hope.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.arrays import Array, Ints
from ignorance_opt.search.compiled import helper, kernel
from ignorance_opt.search.simd import LANES
from ignorance_opt.tree.search.stumps import (
    EFFECTS,
    Space,
    best_cut,
    leaf_score,
    left_sums,
    relaxed_stumps,
    running_sums,
)
from ignorance_opt.tree.search.sums import NEVER


@helper
def _one_side(space: Space, order: Array, feature: int, cut: int, side: int) -> tuple[Array, int]:
    """`order` has the atoms sorted by each feature. The same for one side of a split, and how many that has."""
    part, size = np.empty((order.shape[0], order.shape[1] + 1), np.uint32), 0
    bins, low = space.bins[feature], cut if space.categorical[feature] else 0
    for g in range(order.shape[0]):
        size = 0
        for i in range(order.shape[1]):
            row = order[g, i]
            part[g, np.uint32(size)] = row
            size += ((low <= bins[row]) & (bins[row] <= cut)) ^ (side == 1)
    return part, size


@helper
def _cuts(space: Space, order: Array) -> tuple[Ints, Ints]:
    """The splits that part these atoms, and where each feature's begin."""
    cuts, begin, count = np.empty(order.size, np.int64), np.zeros(len(order) + 1, np.int64), 0
    for g in range(len(order)):
        for row in order[g]:
            if count == begin[g] or cuts[count - 1] != space.bins[g, row]:
                cuts[count] = space.bins[g, row]
                count += 1
        count -= count - begin[g] <= 2 or not space.categorical[g]
        begin[g + 1] = count
    return cuts, begin


@kernel
def side_score(
    space: Space, parent: Array, feature: int, cut: int, side: int, depth: int, goal: float, exact: bool
) -> tuple[float, int]:
    """For one side of a split, with `depth` of at least 1. Nothing returned after `space.stop` is set can be trusted.

    If `exact`: its least score and, from depth 2 on, that tree's first split (-1 for a leaf); or a score of at least
    `goal` if there is none under it. Otherwise a bound on its relaxed score, with no effort to raise it beyond `goal`.
    """
    part, size = _one_side(space, parent, feature, cut, side)
    end, total = EFFECTS + space.outcomes, np.zeros(space.sums.shape[1])
    for row in part[0, :size]:
        for c in range(end + 3):
            total[c] += space.sums[row, c]
    best, chosen = leaf_score(space, total, exact), -1
    if depth == 1:
        left, columns = np.empty((len(total), size + 1 + LANES)), end + 2 * exact
        for g in range(len(part)):
            best = min(best, best_cut(space, left, left_sums(space, part[g, :size], g, columns, left), total, exact))
        return best + total[end + 2], chosen

    order = np.ascontiguousarray(part[:, :size])
    (cuts, begin), best = _cuts(space, order), best + total[end + 2]
    bounds, floor = np.zeros((begin[-1], 2)), best
    margin = space.tolerance if exact or depth > 2 else max(space.slack, space.tolerance)
    relaxed = depth < 0  # False; Numba would compile this function once more for a literal.
    running = running_sums(space, order) if depth == 2 else np.empty((0, 0, 0))
    work, batch = np.zeros((4 + 3 * end, LANES)), np.empty(LANES, np.int64)
    for level in range(int(np.log2(size)), -1, -1):
        step = 1 << level
        for f in range(len(order)):
            waiting = 0
            for k in range(begin[f] + step - 1, begin[f + 1], 2 * step):
                if not space.categorical[f]:
                    bounds[k, 0] = bounds[k - step, 0] if k - step >= begin[f] else 0.0
                    bounds[k, 1] = bounds[k + step, 1] if k + step < begin[f + 1] else 0.0
                if depth == 2 and bounds[k, 0] + bounds[k, 1] < min(goal, best - margin):
                    batch[waiting], work[0, waiting], work[1, waiting] = k, cuts[k] * space.categorical[f], cuts[k]
                    waiting += 1
                if waiting == LANES or (waiting and k + 2 * step >= begin[f + 1]):
                    if space.stop[0]:
                        return 0.0, -1
                    relaxed_stumps(space, order, running, f, total, work)
                    for lane in range(waiting):
                        bounds[batch[lane], 0], bounds[batch[lane], 1] = work[2, lane], work[3, lane]
                    waiting = 0
            for k in range(begin[f] + step - 1, begin[f + 1], 2 * step):
                target, first = min(goal, best - margin), int(2 * k > begin[f] + begin[f + 1])
                for way in (first, 1 - first):  # The smaller side may already rule the split out.
                    if depth > 2 and bounds[k, 0] + bounds[k, 1] < target and not space.stop[0]:
                        found = side_score(
                            space, order, f, cuts[k], way, depth - 1, target - bounds[k, 1 - way], relaxed
                        )
                        bounds[k, way] = max(bounds[k, way], found[0])
                score = bounds[k, 0] + bounds[k, 1]
                floor = min(floor, score)
                if exact and score < target and not space.stop[0]:
                    room = target - bounds[k, 1 - first]
                    score = side_score(space, order, f, cuts[k], first, depth - 1, room, exact)[0]
                    if score < room:
                        score += side_score(space, order, f, cuts[k], 1 - first, depth - 1, target - score, exact)[0]
                    else:
                        score = NEVER
                if score < target:
                    best, chosen = score, cuts[k]
    return best if exact else floor, chosen
