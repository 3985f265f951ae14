"""The last level of the search over fine grids: the best single split of a set of atoms, from sorted passes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ignorance_opt.search.compiled import helper, inlined, lean_helper
from ignorance_opt.search.simd import LANES, greatest, if_at_least, least, load, lowest, scatter, splat, spread, store
from ignorance_opt.tree.search.relaxation import EFFECTS, EXCESS, MASS, SKIPPED, RelaxedProblem
from ignorance_opt.tree.search.sums import NEVER
from ignorance_opt.util.arrays import Array, Floats

_SUMS = 2 * LANES


@lean_helper
def leaf_score(relaxation: RelaxedProblem, total: Floats, exact: bool) -> float:
    """Without the sum of squares, as in `best_cut`."""
    end = EFFECTS + relaxation.outcomes
    gain = total[end + 1] if exact else 0.0
    for q in range(EFFECTS, end):
        gain -= total[q] * total[q]
    inverse = 1.0 / max(total[MASS], relaxation.lightest)
    predict = gain * inverse + (
        0.0 if exact else relaxation.least_penalty + total[EXCESS] * min(inverse, relaxation.per_weight)
    )
    types = total[end] if exact else NEVER / 2
    return float(
        min(
            predict if types >= relaxation.min_size else NEVER,
            total[SKIPPED] if types >= relaxation.min_abstain_size else NEVER,
        )
    )


@lean_helper
def left_sums(relaxation: RelaxedProblem, rows: Array, g: int, columns: int, left: Floats) -> int:
    """Fill a column of `left` for each cut of feature g, and return their number."""
    bins, sums, stride, width, count = relaxation.bins[g], relaxation.sums, left.shape[1], relaxation.sums.shape[1], 0
    for c in range(0, columns, LANES):
        running, count, previous = splat(0.0), 0, bins[rows[0]]
        for row in rows:
            count += bins[row] != previous
            previous = bins[row]
            running = running + load(sums, np.int64(row) * width + c)
            scatter(left, c * stride + count, running, stride)
    if relaxation.categorical[g] and count:
        for c in range(columns):
            for k in range(count, 0, -1):
                left[c, k] -= left[c, k - 1]
        count += 1
    for c in range(columns if count else 0):  # Copies of the last cut, so that a vector may run past the end.
        for k in range(count, count + LANES):
            left[c, k] = left[c, count - 1]
    return count


@lean_helper
def best_cut(relaxation: RelaxedProblem, left: Floats, count: int, total: Floats, exact: bool) -> float:
    stride, end, best = left.shape[1], EFFECTS + relaxation.outcomes, splat(NEVER)
    never, lightest, penalty = (
        splat(NEVER),
        splat(relaxation.lightest),
        splat(0.0 if exact else relaxation.least_penalty),
    )
    per_weight = splat(0.0 if exact else relaxation.per_weight)
    to_predict, to_abstain = splat(relaxation.min_size), splat(relaxation.min_abstain_size)
    for k in range(0, count, LANES):
        one = other = splat(0.0)
        size = rest = splat(NEVER / 2)
        if exact:
            size, one = load(left, end * stride + k), load(left, (end + 1) * stride + k)
            rest, one, other = splat(total[end]) - size, splat(0.0) - one, one - splat(total[end + 1])
        for q in range(EFFECTS, end):
            own = load(left, q * stride + k)
            beyond = splat(total[q]) - own
            one, other = one + own * own, other + beyond * beyond
        mass, skip = load(left, MASS * stride + k), load(left, SKIPPED * stride + k)
        excess = load(left, EXCESS * stride + k)
        one = penalty + _predicting(one, mass, excess, lightest, per_weight)
        other = penalty + _predicting(
            other, splat(total[MASS]) - mass, splat(total[EXCESS]) - excess, lightest, per_weight
        )
        one, other = if_at_least(size, to_predict, one, never), if_at_least(rest, to_predict, other, never)
        one = least(one, if_at_least(size, to_abstain, skip, never))
        other = least(other, if_at_least(rest, to_abstain, splat(total[SKIPPED]) - skip, never))
        best = least(best, one + other)
    return float(lowest(best))


@helper
def running_sums(relaxation: RelaxedProblem, order: Array) -> Floats:
    """For each feature and each atom in its order: the atom's sums, then those left of a cut just after it."""
    end = EFFECTS + relaxation.outcomes
    running = np.empty((order.shape[0], order.shape[1], 2 * end))
    for g in range(order.shape[0]):
        for i in range(order.shape[1]):
            goes_on = i and not (
                relaxation.categorical[g] and relaxation.bins[g, order[g, i]] != relaxation.bins[g, order[g, i - 1]]
            )
            for c in range(end):
                running[g, i, c] = relaxation.sums[order[g, i], c]
                running[g, i, end + c] = running[g, i, c] + (running[g, i - 1, end + c] if goes_on else 0.0)
    return running


@lean_helper
def mark_left(relaxation: RelaxedProblem, rows: Array, feature: int, cut: int, lane: int, left_of: Floats) -> None:
    """Put 1 in this lane for the atoms that a split sends left, and 0 for the others."""
    bins, low = relaxation.bins[feature], cut if relaxation.categorical[feature] else 0
    for row in rows:
        left_of[row, lane] = (low <= bins[row]) & (bins[row] <= cut)


@lean_helper
def relaxed_stumps(
    relaxation: RelaxedProblem, order: Array, running: Floats, left_of: Floats, total: Floats, work: Floats
) -> None:
    """The relaxed scores at depth one of both sides of four splits, with a split in each lane of `left_of`.

    `work` has a row of lanes for each of: the two answers; and for each column, the sums of the left side,
    of the right side, and of the left side's atoms so far.
    """
    bins, sums, end, size = relaxation.bins, relaxation.sums, EFFECTS + relaxation.outcomes, order.shape[1]
    zero, lightest = splat(0.0), splat(relaxation.lightest)
    penalty = splat(relaxation.least_penalty if relaxation.min_size < NEVER else NEVER)
    barrier = splat(0.0 if relaxation.min_abstain_size < NEVER else NEVER)
    width, square, per_weight = 3 * LANES, zero, splat(relaxation.per_weight)
    work[2:] = 0.0
    for i in range(size):
        row = order[0, i]
        inside = load(left_of, np.int64(row) * LANES)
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
    left = _predicting(left, load(work, _SUMS), load(work, _SUMS + EXCESS * width), lightest, per_weight)
    right = _predicting(
        right, load(work, _SUMS + LANES), load(work, _SUMS + EXCESS * width + LANES), lightest, per_weight
    )
    left = least(penalty + left, load(work, _SUMS + width) + barrier)
    right = least(penalty + right, load(work, _SUMS + width + LANES) + barrier)
    for g in range(order.shape[0]):
        afresh, rows, own_bins, by_level = True, order[g], bins[g], relaxation.categorical[g]
        for i in range(size):
            if afresh:
                for c in range(end):
                    store(work, _SUMS + c * width + 2 * LANES, zero)
            row, at = rows[np.uint64(i)], (g * size + i) * 2 * end
            inside = load(left_of, np.int64(row) * LANES)
            w0, w1, w2, w3 = _quadrants(work, _SUMS, inside * spread(running, at), spread(running, at + end))
            a0, a1, a2, a3 = _quadrants(
                work, _SUMS + width, inside * spread(running, at + 1), spread(running, at + end + 1)
            )
            e0, e1, e2, e3 = _quadrants(
                work, _SUMS + EXCESS * width, inside * spread(running, at + EXCESS), spread(running, at + end + EXCESS)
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
                v0 = least(penalty + _predicting(v0, w0, e0, lightest, per_weight), a0 + barrier)
                v1 = least(penalty + _predicting(v1, w1, e1, lightest, per_weight), a1 + barrier)
                v2 = least(penalty + _predicting(v2, w2, e2, lightest, per_weight), a2 + barrier)
                v3 = least(penalty + _predicting(v3, w3, e3, lightest, per_weight), a3 + barrier)
                left, right = least(left, v0 + v1), least(right, v2 + v3)
    store(work, 0, left + square)
    store(work, LANES, right + splat(total[end + 2]) - square)


@inlined
def _predicting(explained: Any, mass: Any, excess: Any, lightest: Any, per_weight: Any) -> Any:
    """A predicting leaf's score without its sum of squares and the least penalty. One division serves both terms."""
    inverse = splat(1.0) / greatest(mass, lightest)
    return excess * least(inverse, per_weight) - explained * inverse


@inlined
def _quadrants(work: Floats, at: int, added: Any, running: Any) -> tuple[Any, Any, Any, Any]:
    """Take in one atom. Returns a sum in the left side before and after the cut, and the same for the right side."""
    so_far = load(work, at + 2 * LANES) + added
    store(work, at + 2 * LANES, so_far)
    other = running - so_far
    return so_far, load(work, at) - so_far, other, load(work, at + LANES) - other
