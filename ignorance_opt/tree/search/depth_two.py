"""The last two levels of a tree, from one sweep over the data per feature.

Two splits cut a set into four quadrants, whose leaf scores serve both orders of the two. For each split in turn the
sweep holds the sums of its left side against every later split, so memory is linear in the number of splits. Scores
here leave out the sum of squares, which is the same for every tree on a set.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ignorance_opt.search.compiled import helper, lean_helper
from ignorance_opt.search.simd import LANES, greatest, if_at_least, least, load, lowest, scatter, splat, store
from ignorance_opt.tree.search.sums import CHARGE, COUNT, EFFECT, NEVER, SKIP, WEIGHT
from ignorance_opt.tree.search.workspace import TreeWorkspace
from ignorance_opt.util.arrays import Floats, Ints


@helper
def local_splits(workspace: TreeWorkspace, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """The splits that part `rows`; where each feature's begin; each bin's index among them (past the end if none)."""
    bins, first = workspace.bins, workspace.first
    features = len(first) - 1
    position = np.zeros(first[features], np.int64)
    for row in rows:
        for f in range(features):
            position[bins[row, f]] = 1
    splits = np.empty(first[features], np.int64)
    begin = np.zeros(features + 1, np.int64)
    spare = np.full(features, -1, np.int64)
    count = 0
    for f in range(features):
        for b in range(first[f], first[f + 1]):
            if position[b]:
                position[b], splits[count] = count, b
                count += 1
        if count - begin[f] <= 2 or not workspace.categorical[f]:
            count -= 1
            spare[f] = splits[count]
        begin[f + 1] = count
    for last in spare:
        if last >= 0:
            position[last] = count
    return splits[:count], begin, position


@lean_helper
def _accumulate(histogram: Floats, out: Floats, begin: Ints, categorical: Any, feature: int) -> None:
    """From sums by bin (a row each) to sums left of each split (a column each), for `feature` and those after it."""
    columns, stride = out.shape
    for f in range(feature, len(categorical)):
        for c in range(0, columns, LANES):
            if categorical[f]:
                for k in range(begin[f], begin[f + 1]):
                    scatter(out, c * stride + k, load(histogram, k * columns + c), stride)
            else:
                running = splat(0.0)
                for k in range(begin[f], begin[f + 1]):
                    running = running + load(histogram, k * columns + c)
                    scatter(out, c * stride + k, running, stride)


@lean_helper
def _quadrants(inner: Floats, outer: Floats, total: Floats, k: int, column: int, at: int) -> tuple[Any, Any, Any, Any]:
    """One sum in the quadrants of split k and four others: left-left, left-right, right-left, right-right."""
    both, other = load(inner, column * inner.shape[1] + at), load(outer, column * inner.shape[1] + at)
    own = outer[column, k]
    right_left = other - both
    return both, splat(own) - both, right_left, splat(total[column] - own) - right_left


@lean_helper
def _pair_up(
    workspace: TreeWorkspace, inner: Floats, outer: Floats, total: Floats, k: int, count: int, best: Floats
) -> None:
    """Try split k with every later one. Rows of `best`: left with one group, with two; right with one, with two."""
    never, lightest = splat(NEVER), splat(workspace.lightest)
    to_predict, to_abstain = splat(workspace.min_size), splat(workspace.min_abstain_size)
    left_one = left_two = right_one = right_two = never
    stride = best.shape[1]
    for at in range(k + 1, count, LANES):
        v0, v1, v2, v3 = _quadrants(inner, outer, total, k, CHARGE, at)
        for q in range(EFFECT, EFFECT + workspace.outcomes):
            s0, s1, s2, s3 = _quadrants(inner, outer, total, k, q, at)
            v0, v1, v2, v3 = v0 - s0 * s0, v1 - s1 * s1, v2 - s2 * s2, v3 - s3 * s3
        w0, w1, w2, w3 = _quadrants(inner, outer, total, k, WEIGHT, at)
        n0, n1, n2, n3 = _quadrants(inner, outer, total, k, COUNT, at)
        p0 = if_at_least(n0, to_predict, v0 / greatest(w0, lightest), never)
        p1 = if_at_least(n1, to_predict, v1 / greatest(w1, lightest), never)
        p2 = if_at_least(n2, to_predict, v2 / greatest(w2, lightest), never)
        p3 = if_at_least(n3, to_predict, v3 / greatest(w3, lightest), never)
        a0, a1, a2, a3 = _quadrants(inner, outer, total, k, SKIP, at)
        a0, a1 = if_at_least(n0, to_abstain, a0, never), if_at_least(n1, to_abstain, a1, never)
        a2, a3 = if_at_least(n2, to_abstain, a2, never), if_at_least(n3, to_abstain, a3, never)
        left_one, left_two = least(left_one, least(p0 + a1, a0 + p1)), least(left_two, p0 + p1)
        right_one, right_two = least(right_one, least(p2 + a3, a2 + p3)), least(right_two, p2 + p3)
        store(best, at, least(load(best, at), least(p0 + a2, a0 + p2)))
        store(best, stride + at, least(load(best, stride + at), p0 + p2))
        store(best, 2 * stride + at, least(load(best, 2 * stride + at), least(p1 + a3, a1 + p3)))
        store(best, 3 * stride + at, least(load(best, 3 * stride + at), p1 + p3))
    best[0, k], best[1, k] = min(best[0, k], lowest(left_one)), min(best[1, k], lowest(left_two))
    best[2, k], best[3, k] = min(best[2, k], lowest(right_one)), min(best[3, k], lowest(right_two))


@lean_helper
def _add_atom(workspace: TreeWorkspace, histogram: Floats, position: Ints, row: int, feature: int) -> None:
    """Add one atom's sums to its bin of `feature` and of every later one. The sums stay in registers meanwhile."""
    bins, sums = workspace.bins, workspace.sums
    columns = sums.shape[1]
    for c in range(0, columns, 2 * LANES):
        low = load(sums, row * columns + c)
        high = load(sums, row * columns + c + LANES)
        for f in range(feature, bins.shape[1]):
            at = position[bins[row, f]] * columns + c
            store(histogram, at, load(histogram, at) + low)
            store(histogram, at + LANES, load(histogram, at + LANES) + high)


@helper
def left_sums(workspace: TreeWorkspace, rows: Ints, begin: Ints, position: Ints) -> Floats:
    """A row per sum and a column per split, then zeros that let a vector run past the end."""
    count, columns = begin[-1], workspace.sums.shape[1]
    histogram, outer = np.zeros((count + 1, columns)), np.zeros((columns, count + LANES))
    for row in rows:
        _add_atom(workspace, histogram, position, row, 0)
    _accumulate(histogram, outer, begin, workspace.categorical, 0)
    return outer


@helper
def sweep(
    workspace: TreeWorkspace, rows: Ints, begin: Ints, position: Ints, outer: Floats, total: Floats, best: Floats
) -> None:
    """Fill `best` with the best single split of either side of every split."""
    count, columns = begin[-1], workspace.sums.shape[1]
    histogram, inner = np.zeros((count + 1, columns)), np.zeros(outer.shape)
    head, following = np.full(count + 1, -1, np.int64), np.empty(len(rows), np.int64)
    for f in range(len(begin) - 1):
        for i in range(len(rows)):
            k = position[workspace.bins[rows[i], f]]
            following[i], head[k] = head[k], i
        for k in range(begin[f], begin[f + 1]):
            if workspace.stop[0]:
                return
            if k == begin[f] or workspace.categorical[f]:
                for at in range(begin[f] * columns, count * columns, LANES):
                    store(histogram, at, splat(0.0))
            i = head[k]
            while i >= 0:
                _add_atom(workspace, histogram, position, rows[i], f)
                i = following[i]
            _accumulate(histogram, inner, begin, workspace.categorical, f)
            _pair_up(workspace, inner, outer, total, k, count, best)
