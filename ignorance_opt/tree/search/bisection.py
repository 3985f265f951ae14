"""The kernel of the search over fine grids, which skips thresholds at every level but the last.

It answers two questions about a set of atoms: its least score, and a lower bound on its least *relaxed* score. The
relaxed score, which `relaxation` defines, is nowhere higher and can only rise with the set. So the left side of a lower
threshold and the right side of a higher one bound every threshold between them. Thresholds are taken coarse to fine,
and true scores only where that bound leaves hope.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.compiled import helper, kernel, lean_helper
from ignorance_opt.search.simd import LANES
from ignorance_opt.tree.search.relaxation import EFFECTS, RelaxedProblem
from ignorance_opt.tree.search.stumps import (
    best_cut,
    leaf_score,
    left_sums,
    mark_left,
    relaxed_stumps,
    running_sums,
)
from ignorance_opt.tree.search.sums import NEVER
from ignorance_opt.util.arrays import Array, Floats, Ints


@helper
def _one_side(relaxation: RelaxedProblem, order: Array, feature: int, cut: int, side: int) -> tuple[Array, int]:
    """`order` has the atoms sorted by each feature. The same for one side of a split, and how many that has."""
    part, size = np.empty((order.shape[0], order.shape[1] + 1), np.uint32), 0
    bins, low = relaxation.bins[feature], cut if relaxation.categorical[feature] else 0
    for g in range(order.shape[0]):
        size = 0
        for i in range(order.shape[1]):
            row = order[g, i]
            part[g, np.uint32(size)] = row
            size += ((low <= bins[row]) & (bins[row] <= cut)) ^ (side == 1)
    return part, size


@helper
def _cuts(relaxation: RelaxedProblem, order: Array) -> tuple[Ints, Ints]:
    """The splits that part these atoms, and where each feature's begin."""
    cuts, begin, count = np.empty(order.size, np.int64), np.zeros(len(order) + 1, np.int64), 0
    for g in range(len(order)):
        for row in order[g]:
            if count == begin[g] or cuts[count - 1] != relaxation.bins[g, row]:
                cuts[count] = relaxation.bins[g, row]
                count += 1
        count -= count - begin[g] <= 2 or not relaxation.categorical[g]
        begin[g + 1] = count
    return cuts, begin


@lean_helper
def _hopeful(
    relaxation: RelaxedProblem, bounds: Floats, begin: Ints, step: int, target: float, found: Ints
) -> tuple[int, float]:
    """Bound each odd multiple of `step` among a feature's cuts by its neighbours, and list those still under `target`.

    `found` gets the feature and the position of each. Returns their number, and the least bound of the others.
    """
    count, lower_bound = 0, NEVER
    for f in range(len(begin) - 1):
        for k in range(begin[f] + step - 1, begin[f + 1], 2 * step):
            if not relaxation.categorical[f]:
                bounds[k, 0] = max(bounds[k, 0], bounds[k - step, 0] if k - step >= begin[f] else 0.0)
                bounds[k, 1] = max(bounds[k, 1], bounds[k + step, 1] if k + step < begin[f + 1] else 0.0)
            if bounds[k, 0] + bounds[k, 1] < target:
                found[count, 0], found[count, 1] = f, k
                count += 1
            else:
                lower_bound = min(lower_bound, bounds[k, 0] + bounds[k, 1])
    return count, lower_bound


@lean_helper
def _hand_on(relaxation: RelaxedProblem, order: Array, cuts: Ints, begin: Ints, bounds: Floats, known: Floats) -> None:
    """Write each cut's bounds to every split that parts these atoms as it does."""
    for f in range(len(order)):
        for k in range(begin[f], begin[f + 1]):
            after = cuts[k + 1] if k + 1 < begin[f + 1] else relaxation.bins[f, order[f, -1]]
            for split in range(cuts[k], cuts[k] + 1 if relaxation.categorical[f] else after):
                known[split, 0], known[split, 1] = bounds[k, 0], bounds[k, 1]


@kernel
def side_score(
    relaxation: RelaxedProblem,
    parent: Array,
    feature: int,
    cut: int,
    side: int,
    depth: int,
    goal: float,
    exact: bool,
    known: Floats,
) -> tuple[float, int]:
    """For one side of a split, with `depth` of at least 1. Once `stop` is set, no result can be trusted.

    If `exact`: its least score and, from depth 2 on, that tree's first split (-1 for a leaf); or a score of at least
    `goal` if there is none under it. Otherwise a bound on its relaxed score, with no effort to raise it beyond `goal`.

    `known` is empty, or has for every split relaxed bounds on the two parts that it makes of a subset of this side.
    Those hold here too, and are raised in place.
    """
    part, size = _one_side(relaxation, parent, feature, cut, side)
    end, total = EFFECTS + relaxation.outcomes, np.zeros(relaxation.sums.shape[1])
    for row in part[0, :size]:
        for c in range(end + 3):
            total[c] += relaxation.sums[row, c]
    best, chosen = leaf_score(relaxation, total, exact), -1
    if depth == 1:
        left, columns = np.empty((len(total), size + 1 + LANES)), end + 2 * exact
        for g in range(len(part)):
            best = min(
                best, best_cut(relaxation, left, left_sums(relaxation, part[g, :size], g, columns, left), total, exact)
            )
        return best + total[end + 2], chosen

    order = np.ascontiguousarray(part[:, :size])
    (cuts, begin), best = _cuts(relaxation, order), best + total[end + 2]
    bounds, lower_bound, nothing = np.zeros((begin[-1], 2)), best, known[:0]
    for k in range(begin[-1] if len(known) else 0):
        bounds[k, 0], bounds[k, 1] = known[cuts[k], 0], known[cuts[k], 1]
    relaxed = depth < 0  # False; Numba would compile this function once more for a literal.
    running = running_sums(relaxation, order) if depth == 2 else np.empty((0, 0, 0))
    work, inside = np.empty((2 + 3 * end, LANES)), np.zeros((len(relaxation.sums), LANES))
    hopeful = np.empty((begin[-1], 2), np.int64)
    for level in range(int(np.log2(size)), -1, -1):
        count, others = _hopeful(relaxation, bounds, begin, 1 << level, min(goal, best - relaxation.tolerance), hopeful)
        lower_bound = min(lower_bound, others)
        for i in range(count):
            f, k = hopeful[i, 0], hopeful[i, 1]
            if relaxation.stop[0]:
                return 0.0, -1
            if depth == 2 and i % LANES == 0:
                for lane in range(min(LANES, count - i)):
                    mark_left(relaxation, order[0], hopeful[i + lane, 0], cuts[hopeful[i + lane, 1]], lane, inside)
                relaxed_stumps(relaxation, order, running, inside, total, work)
            target, first = min(goal, best - relaxation.tolerance), int(2 * k > begin[f] + begin[f + 1])
            for way in (first, 1 - first):  # The smaller side may already rule the split out.
                if depth == 2:
                    bounds[k, way] = work[way, i % LANES]
                elif bounds[k, 0] + bounds[k, 1] < target:
                    # A bound that only just rules out this cut would rule out none of its neighbours.
                    aim = NEVER if level else target - bounds[k, 1 - way]
                    found = side_score(relaxation, order, f, cuts[k], way, depth - 1, aim, relaxed, nothing)
                    bounds[k, way] = max(bounds[k, way], found[0])
            score = bounds[k, 0] + bounds[k, 1]
            lower_bound = min(lower_bound, score)
            if exact and score < target:
                room = target - bounds[k, 1 - first]
                score = side_score(relaxation, order, f, cuts[k], first, depth - 1, room, exact, nothing)[0]
                if score < room:
                    room = target - score
                    score += side_score(relaxation, order, f, cuts[k], 1 - first, depth - 1, room, exact, nothing)[0]
                else:
                    score = NEVER
            if score < target:
                best, chosen = score, cuts[k]
    if len(known):
        _hand_on(relaxation, order, cuts, begin, bounds, known)
    return best if exact else lower_bound, chosen
