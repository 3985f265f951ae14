"""The kernel of the search over fine grids, which skips thresholds at every level but the last.

It answers two questions about a set of atoms: its least score, and a lower bound on its least *relaxed* score. The
relaxed problem has no minimum sizes and charges each predicting leaf the least penalty that any can have. It is nowhere
higher, and can only rise with the set. So the left side of a lower threshold and the right side of a higher one bound
every threshold between them. Thresholds are taken coarse to fine, and true scores only where that bound leaves hope.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.core.arrays import Array, Bools, Floats, Ints
from ignorance_opt.search.compiled import helper, inlined, kernel, lean_helper
from ignorance_opt.search.simd import LANES, greatest, if_at_least, least, load, lowest, scatter, splat, spread, store
from ignorance_opt.tree.search.sums import NEVER

MASS, SKIPPED, EFFECTS = 0, 1, 2
"""Columns: weight, cost of abstaining less the squares, weighted effects; then types, penalty numerator, squares."""


_SUMS = 4 * LANES


class Space(NamedTuple):
    bins: Array
    """A row per feature."""
    categorical: Bools
    sums: Floats
    stop: Ints
    outcomes: int
    min_size: float
    min_abstain_size: float
    lightest: float
    least_penalty: float
    tolerance: float
    slack: float
    """How far a bound at depth two may fall short of the relaxed score, which spares the work nearest the optimum."""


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
def _leaf(space: Space, total: Floats, exact: bool) -> float:
    """Without the sum of squares, as in `_best_cut`."""
    end = EFFECTS + space.outcomes
    gain = total[end + 1] if exact else 0.0
    for q in range(EFFECTS, end):
        gain -= total[q] * total[q]
    predict = gain / max(total[MASS], space.lightest) + (0.0 if exact else space.least_penalty)
    types = total[end] if exact else NEVER / 2
    return float(
        min(predict if types >= space.min_size else NEVER, total[SKIPPED] if types >= space.min_abstain_size else NEVER)
    )


@helper
def _left_sums(space: Space, rows: Array, g: int, columns: int, left: Floats) -> int:
    """Fill a column of `left` for each cut of feature g, and return their number."""
    bins, sums, stride, width, count = space.bins[g], space.sums, left.shape[1], space.sums.shape[1], 0
    for c in range(0, columns, LANES):
        running, count, previous = splat(0.0), 0, bins[rows[0]]
        for row in rows:
            count += bins[row] != previous
            previous = bins[row]
            running = running + load(sums, np.int64(row) * width + c)
            scatter(left, c * stride + count, running, stride)
    if space.categorical[g] and count:
        for c in range(columns):
            for k in range(count, 0, -1):
                left[c, k] -= left[c, k - 1]
        count += 1
    for c in range(columns if count else 0):  # Copies of the last cut, so that a vector may run past the end.
        for k in range(count, count + LANES):
            left[c, k] = left[c, count - 1]
    return count


@helper
def _best_cut(space: Space, left: Floats, count: int, total: Floats, exact: bool) -> float:
    stride, end, best = left.shape[1], EFFECTS + space.outcomes, splat(NEVER)
    never, lightest, penalty = splat(NEVER), splat(space.lightest), splat(0.0 if exact else space.least_penalty)
    to_predict, to_abstain = splat(space.min_size), splat(space.min_abstain_size)
    for k in range(0, count, LANES):
        one = other = splat(0.0)
        size = rest = splat(NEVER / 2)
        if exact:
            size, one = load(left, end * stride + k), load(left, (end + 1) * stride + k)
            rest, other = splat(total[end]) - size, splat(total[end + 1]) - one
        for q in range(EFFECTS, end):
            own = load(left, q * stride + k)
            beyond = splat(total[q]) - own
            one, other = one - own * own, other - beyond * beyond
        mass, skip = load(left, MASS * stride + k), load(left, SKIPPED * stride + k)
        one = if_at_least(size, to_predict, one / greatest(mass, lightest) + penalty, never)
        other = if_at_least(rest, to_predict, other / greatest(splat(total[MASS]) - mass, lightest) + penalty, never)
        one = least(one, if_at_least(size, to_abstain, skip, never))
        other = least(other, if_at_least(rest, to_abstain, splat(total[SKIPPED]) - skip, never))
        best = least(best, one + other)
    return float(lowest(best))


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


@helper
def _running_sums(space: Space, order: Array) -> Floats:
    """For each feature and each atom in its order: the atom's sums, then those left of a cut just after it."""
    end = EFFECTS + space.outcomes
    running = np.empty((order.shape[0], order.shape[1], 2 * end))
    for g in range(order.shape[0]):
        for i in range(order.shape[1]):
            goes_on = i and not (space.categorical[g] and space.bins[g, order[g, i]] != space.bins[g, order[g, i - 1]])
            for c in range(end):
                running[g, i, c] = space.sums[order[g, i], c]
                running[g, i, end + c] = running[g, i, c] + (running[g, i - 1, end + c] if goes_on else 0.0)
    return running


@lean_helper
def _relaxed_stumps(space: Space, order: Array, running: Floats, f: int, total: Floats, work: Floats) -> None:
    """The relaxed scores at depth one of both sides of four splits on feature f, with a split in each vector lane.

    `work` has a row of lanes for each of: the splits' lowest and highest bins; the two answers; and for each column,
    the sums of the left side, of the right side, and of the left side's atoms so far.
    """
    bins, sums, end, size = space.bins, space.sums, EFFECTS + space.outcomes, order.shape[1]
    low, high, zero, one, lightest = load(work, 0), load(work, LANES), splat(0.0), splat(1.0), splat(space.lightest)
    penalty = splat(space.least_penalty if space.min_size < NEVER else NEVER)
    barrier = splat(0.0 if space.min_abstain_size < NEVER else NEVER)
    width, square = 3 * LANES, zero
    work[4:] = 0.0
    for i in range(size):
        row = order[0, i]
        key = splat(float(bins[f, row]))
        inside = if_at_least(high, key, if_at_least(key, low, one, zero), zero)
        square = square + inside * splat(sums[row, end + 2])
        for c in range(end):
            store(work, _SUMS + c * width, load(work, _SUMS + c * width) + inside * splat(sums[row, c]))
    left = right = zero
    for c in range(end):
        own = load(work, _SUMS + c * width)
        rest = splat(total[c]) - own
        store(work, _SUMS + c * width + LANES, rest)
        if c >= EFFECTS:
            left, right = left + own * own, right + rest * rest
    left = least(penalty - left / greatest(load(work, _SUMS), lightest), load(work, _SUMS + width) + barrier)
    right = least(
        penalty - right / greatest(load(work, _SUMS + LANES), lightest), load(work, _SUMS + width + LANES) + barrier
    )
    keys = bins[f]
    for g in range(order.shape[0]):
        afresh, rows, own_bins, by_level = True, order[g], bins[g], space.categorical[g]
        for i in range(size):
            if afresh:
                for c in range(end):
                    store(work, _SUMS + c * width + 2 * LANES, zero)
            row, at = rows[np.uint64(i)], (g * size + i) * 2 * end
            key = splat(float(keys[row]))
            inside = if_at_least(high, key, if_at_least(key, low, one, zero), zero)
            w0, w1, w2, w3 = _quadrants(work, _SUMS, inside * spread(running, at), spread(running, at + end))
            a0, a1, a2, a3 = _quadrants(
                work, _SUMS + width, inside * spread(running, at + 1), spread(running, at + end + 1)
            )
            v0 = v1 = v2 = v3 = zero
            for c in range(EFFECTS, end):
                s0, s1, s2, s3 = _quadrants(
                    work, _SUMS + c * width, inside * spread(running, at + c), spread(running, at + end + c)
                )
                v0, v1, v2, v3 = v0 + s0 * s0, v1 + s1 * s1, v2 + s2 * s2, v3 + s3 * s3
            cut = i + 1 == size or own_bins[row] != own_bins[rows[np.uint64(i + 1)]]
            afresh = cut and by_level
            if cut:
                v0 = least(penalty - v0 / greatest(w0, lightest), a0 + barrier)
                v1 = least(penalty - v1 / greatest(w1, lightest), a1 + barrier)
                v2 = least(penalty - v2 / greatest(w2, lightest), a2 + barrier)
                v3 = least(penalty - v3 / greatest(w3, lightest), a3 + barrier)
                left, right = least(left, v0 + v1), least(right, v2 + v3)
    store(work, 2 * LANES, left + square)
    store(work, 3 * LANES, right + splat(total[end + 2]) - square)


@inlined
def _quadrants(work: Floats, at: int, added: Any, running: Any) -> tuple[Any, Any, Any, Any]:
    """Take in one atom. Returns a sum in the left side before and after the cut, and the same for the right side."""
    so_far = load(work, at + 2 * LANES) + added
    store(work, at + 2 * LANES, so_far)
    other = running - so_far
    return so_far, load(work, at) - so_far, other, load(work, at + LANES) - other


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
    best, chosen = _leaf(space, total, exact), -1
    if depth == 1:
        left, columns = np.empty((len(total), size + 1 + LANES)), end + 2 * exact
        for g in range(len(part)):
            best = min(best, _best_cut(space, left, _left_sums(space, part[g, :size], g, columns, left), total, exact))
        return best + total[end + 2], chosen

    order = np.ascontiguousarray(part[:, :size])
    (cuts, begin), best = _cuts(space, order), best + total[end + 2]
    bounds, floor = np.zeros((begin[-1], 2)), best
    margin = space.tolerance if exact or depth > 2 else max(space.slack, space.tolerance)
    relaxed = depth < 0  # False; Numba would compile this function once more for a literal.
    running = _running_sums(space, order) if depth == 2 else np.empty((0, 0, 0))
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
                    _relaxed_stumps(space, order, running, f, total, work)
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
