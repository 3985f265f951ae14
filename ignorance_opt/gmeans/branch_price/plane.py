"""Exact geometry of points with whole coordinates under 2^31, whose cross products fit in 64 bits.

The points are distinct and sorted by x and then by y. That is their order from left to right after an infinitesimal
shear, which keeps every orientation. So no two lie above each other, and an upright segment has the greatest slope.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.compiled import helper, inlined, kernel
from ignorance_opt.util.arrays import Array, Bools, Ints

UPPER, LOWER, EXTENDS = 1 << 28, 1 << 29, 1 << 30
"""A segment is 32 bits: 14 for each end, and these flags. It may be an upper edge; it may be a lower edge; it has the
line and the left end of the segment before it."""


@inlined
def ends(segment: int) -> tuple[int, int]:
    return segment & 0x3FFF, segment >> 14 & 0x3FFF


def segments_by_slope(grid: Ints) -> Array:
    """Every pair of points: by rising slope, then by left end, then by right end.

    Two slopes that differ do so by more than 2^-62, so 62 binary places of each, by long division, order them.
    """
    left, right = np.triu_indices(len(grid), 1)
    run, rise = (axis[right] - axis[left] for axis in grid.T)
    upright = run == 0
    run[upright] = 1
    leading, remainder = np.divmod(rise << 31, run)
    leading[upright] = np.iinfo(np.int64).max
    return (left | right << 14).astype(np.int32)[np.lexsort(((remainder << 31) // run, leading))]


@inlined
def height(grid: Ints, u: int, v: int, w: int) -> int:
    """Positive if point w is above the line from u to v, where u < v; zero if it is on it."""
    run, rise = grid[v, 0] - grid[u, 0], grid[v, 1] - grid[u, 1]
    return run * (grid[w, 1] - grid[u, 1]) - rise * (grid[w, 0] - grid[u, 0])  # type: ignore[no-any-return]


@helper
def mark_hull(grid: Ints, chosen: Bools, inside: Bools, corner: Bools) -> None:
    """Mark the points in the convex hull of the chosen ones, and its corners, by Andrew's monotone chains."""
    chain = np.empty(len(grid), np.int64)
    for w in range(len(grid)):
        inside[w] = corner[w] = False
    for side in (1, -1):
        size = 0
        for w in range(len(grid)):
            if chosen[w]:
                while size > 1 and side * height(grid, chain[size - 2], w, chain[size - 1]) <= 0:
                    size -= 1
                chain[size] = w
                size += 1
        for k in range(size):
            corner[chain[k]] = inside[chain[k]] = True
        for k in range(size - 1):
            for w in range(chain[k] + 1, chain[k + 1]):
                inside[w] = (side > 0 or inside[w]) and side * height(grid, chain[k], chain[k + 1], w) <= 0


@kernel
def hull(grid: Ints, chosen: Bools) -> tuple[Bools, Bools]:
    """Which points are in the convex hull of the chosen ones, and which are its corners."""
    inside, corner = np.empty(len(grid), np.bool_), np.empty(len(grid), np.bool_)
    mark_hull(grid, chosen, inside, corner)
    return inside, corner


@helper
def between(segments: Array, lefts: Bools, rights: Bools) -> Array:
    kept, count = np.empty(len(segments) + 1, np.int32), 0
    for s in range(len(segments)):
        u, v = ends(segments[s])
        kept[np.uint64(count)] = segments[s]
        count += lefts[u] & rights[v]
    return kept[:count]


@kernel
def segments_for(grid: Ints, segments: Array, corners: Bools, counted: Bools, required: Ints) -> Array:
    """The segments that pricing needs, if only `corners` may be corners and only the `counted` points have a cost.

    An edge must have all the `required` points on its inner side. That makes its polygon hold them.
    """
    kept, last_u, last_v = between(segments, corners, counted), -1, -1
    for s in range(len(kept)):
        u, v = ends(kept[s])
        flags = (UPPER | LOWER) * corners[v]
        for k in range(len(required)):
            above = height(grid, u, v, required[k])
            flags &= ~(UPPER * (above > 0) | LOWER * (above < 0))
            if not flags:
                break
        kept[s] |= flags | EXTENDS * (u == last_u and height(grid, u, v, last_v) == 0)
        last_u, last_v = u, v
    return kept
