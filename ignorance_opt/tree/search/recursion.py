"""The exact recursion over sets of atoms, with its cache and bounds."""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.compiled import helper, kernel, lean_helper
from ignorance_opt.tree.search.depth_two import left_sums, local_splits, sweep
from ignorance_opt.tree.search.sums import CHARGE, COUNT, EFFECT, NEVER, SKIP, SQUARE, WEIGHT
from ignorance_opt.tree.search.workspace import TreeWorkspace
from ignorance_opt.util.arrays import Array, Floats, Ints

_MIX = np.uint64(0x9E3779B97F4A7C15)


@lean_helper
def as_leaf(workspace: TreeWorkspace, sums: Floats, value: Floats) -> None:
    """The value vector of a set as one leaf: its squared error about its mean plus its penalty, or its skip."""
    gain = sums[CHARGE]
    for q in range(EFFECT, EFFECT + workspace.outcomes):
        gain -= sums[q] * sums[q]
    value[0] = sums[SQUARE] + sums[SKIP] if sums[COUNT] >= workspace.min_abstain_size else NEVER
    predict = (
        sums[SQUARE] + gain / max(sums[WEIGHT], workspace.lightest) if sums[COUNT] >= workspace.min_size else NEVER
    )
    for g in range(1, len(value)):
        value[g] = predict


@lean_helper
def _combined(limited: bool, sides: Floats, k: int, groups: int) -> float:
    """The best score of split k's two sides together, with at least one and at most `groups` predicting leaves."""
    best = NEVER if limited else sides[k, 0, 1] + sides[k, 1, 1]
    for g in range(groups + 1):
        best = min(best, sides[k, 0, g] + sides[k, 1, groups - g])
    return best


@helper
def _exchange(cache: Array, name: Array, value: Floats, write: bool) -> bool:
    """Read or write a cache entry. Threads share it without locks: a torn entry fails its check and is a miss."""
    slot = cache[np.int64(name[0] & np.uint64(len(cache) - 1))]
    bits = value.view(np.uint64)
    check = np.uint64(0)
    for g in range(len(bits)):
        if write:
            slot[2 + g] = bits[g]
        else:
            bits[g] = slot[2 + g]
        check = (check ^ bits[g] ^ (check >> np.uint64(29))) * _MIX
    if write:
        slot[0], slot[1] = name[0] ^ check, name[1] ^ check
    return bool(slot[0] == name[0] ^ check and slot[1] == name[1] ^ check)


@lean_helper
def _one_side(
    workspace: TreeWorkspace, rows: Ints, split: int, feature: int, left: bool, depth: int, out: Ints, name: Array
) -> int:
    """Put one side of a split in `out` and its name in `name`; return its size."""
    bins, keys = workspace.bins, workspace.keys
    lowest = split if workspace.categorical[feature] else 0
    size, low, high = 0, np.uint64(depth) * _MIX, np.uint64(depth)
    for row in rows:
        out[size] = row
        size += (lowest <= bins[row, feature] <= split) == left
    for i in range(size):
        low += keys[out[i], 0]
        high += keys[out[i], 1]
    name[0], name[1] = low, high
    return size


@kernel
def expand(workspace: TreeWorkspace, rows: Ints, depth: int, skipping: bool) -> tuple[Floats, Ints, Floats]:
    """The value vector of `rows` at this depth, the candidate splits, and the value vectors of their two sides.

    With `skipping`, a split that a bound shows to be worse than the best is left at NEVER. Nothing returned after
    `workspace.stop` is set can be trusted.
    """
    width, columns = workspace.width, workspace.sums.shape[1]
    total, value = np.zeros(columns), np.empty(width)
    for row in rows:
        for c in range(columns):
            total[c] += workspace.sums[row, c]
    as_leaf(workspace, total, value)
    splits, begin, position = local_splits(workspace, rows)
    count = len(splits) if depth else 0
    sides = np.zeros((count, 2, width))
    if 0 < depth <= 2:
        outer, sums = left_sums(workspace, rows, begin, position), np.empty(columns)
        best = np.full((4, outer.shape[1]), NEVER)
        if depth == 2:
            sweep(workspace, rows, begin, position, outer, total, best)
        for k in range(count):
            for side in range(2):
                for c in range(columns):
                    sums[c] = total[c] - outer[c, k] if side else outer[c, k]
                as_leaf(workspace, sums, sides[k, side])
                for g in range(1, width):
                    two = best[2 * side + 1, k] if g > 1 or not workspace.limited else NEVER
                    sides[k, side, g] = min(sides[k, side, g], sums[SQUARE] + min(best[2 * side, k], two))
            for g in range(1, width):
                value[g] = min(value[g], _combined(workspace.limited, sides, k, g))
        return value, splits[:count], sides

    # Until a side is solved, `sides` holds a lower bound on it. Thresholds are taken coarse to fine, because in a
    # monotone problem each solved side bounds every side that contains it.
    part, name, found = np.empty(len(rows) + 1, np.int64), np.empty(2, np.uint64), np.empty(width)
    done = np.zeros(count, np.int64)
    for level in range(21 if count else 0, 0, -1):
        step = 1 << (level - 1)
        for f in range(len(begin) - 1):
            for k in range(begin[f] + step - 1, begin[f + 1], 2 * step):
                for side in range(2):
                    hopeless = skipping
                    for g in range(1, width):
                        hopeless &= _combined(workspace.limited, sides, k, g) > value[g] + 4 * workspace.tolerance
                    if hopeless or workspace.stop[0]:
                        break
                    size = _one_side(workspace, rows, splits[k], f, side == 0, depth, part, name)
                    if not _exchange(workspace.cache, name, found, False):
                        # `depth > 0` is True. For a literal, Numba would not see that this call is a recursive one.
                        below = expand(workspace, part[:size], depth - 1, depth > 0)[0]
                        for g in range(width):
                            found[g] = below[g]
                        if not workspace.stop[0]:
                            _exchange(workspace.cache, name, found, True)
                    done[k] += 1
                    for g in range(width):
                        sides[k, side, g] = found[g]
                    if workspace.monotone and not workspace.categorical[f]:
                        for larger in range(begin[f] if side else k + 1, k if side else begin[f + 1]):
                            if done[larger] == 0:
                                _raise_bound(sides[larger, side], found)
                if done[k] == 2:
                    for g in range(1, width):
                        value[g] = min(value[g], _combined(workspace.limited, sides, k, g))
    for k in range(count):
        for g in range(width if done[k] < 2 else 0):
            sides[k, 0, g] = sides[k, 1, g] = NEVER
    return value, splits[:count], sides


@lean_helper
def _raise_bound(bound: Floats, subset: Floats) -> None:
    """A tree for a larger set also serves its subset, though there it may only abstain."""
    for g in range(len(bound)):
        bound[g] = max(bound[g], min(subset[0], subset[g]))
