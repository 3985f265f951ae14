"""The convex polygon whose points have the least total cost, by dynamic programming in whole numbers.

A polygon is a path from its leftmost corner, the *anchor*, along its upper edges and back along its lower ones, each
by falling slope. An upper edge adds the costs of the points on or under it, and a lower edge takes off those of the
points strictly under it. One pass over the edges in that order thus extends the best paths from all anchors.

The absolute costs must sum to at most `MOST`. A path counts each point at most once, so 32 bits never overflow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.gmeans.branch_price.plane import EXTENDS, LOWER, UPPER, between, ends, height, mark_hull
from ignorance_opt.search.compiled import helper, inlined, kernel, lean_helper
from ignorance_opt.search.simd import BLOCK, relax
from ignorance_opt.util.arrays import Array, Bools, Ints

MOST = 1 << 28
_NO_PATH = 3 * MOST


class Graph(NamedTuple):
    """The points that may be corners are numbered from the left. Edges are packed as weight, head and tail."""

    point: Ints
    cost: Ints
    edges: Ints
    uppers: int
    """So many edges come first and run to the right. The others run to the left."""
    anchors: int
    """The corners before this one may be leftmost."""
    turn: int
    """The corners from this one on may be rightmost."""


@inlined
def _unpacked(edge: int) -> tuple[int, int, int]:
    """The tail, the head and the weight."""
    return edge & 0xFFFF, edge >> 16 & 0xFFFF, edge >> 32


@kernel
def make_graph(grid: Ints, segments: Array, cost: Ints, corners: Bools, first: int, last: int) -> Graph:
    """For the polygons that begin at or before the point `first`, and end at or after `last`.

    At a segment's turn, `swept[u]` is the cost of the points right of u and under its line of that slope. So the
    difference between the segment's two ends is the cost under it, with that of the points on it.
    """
    point, number = np.empty(len(cost), np.int64), np.empty(len(cost), np.int64)
    count = anchors = turn = 0
    for w in range(len(cost)):
        point[count], number[w] = w, count
        count += corners[w]
        anchors += corners[w] and w <= first
        turn += corners[w] and w < last
    inside = np.empty(len(cost), np.bool_)
    mark_hull(grid, corners, inside, np.empty(len(cost), np.bool_))
    segments = between(segments, corners, inside)
    room = min(count * (count - 1) // 2, len(segments)) + 1
    edges, swept = np.empty(2 * room, np.int64), np.zeros(len(cost), np.int64)
    upper, lower = room, 2 * room
    on_line = latest = 0
    for s in range(len(segments)):
        segment = segments[s]
        u, v = ends(segment)
        on_line, latest = (on_line + latest) * (segment & EXTENDS != 0), cost[v]
        under = swept[u] - swept[v]
        swept[u] += latest
        edges[np.uint64(upper - 1)] = (under + latest) << 32 | number[v] << 16 | number[u]
        edges[np.uint64(lower - 1)] = (on_line - under) << 32 | number[u] << 16 | number[v]
        upper -= corners[v] & (segment & UPPER != 0)
        lower -= corners[v] & (segment & LOWER != 0)
    for k in range(2 * room - lower):
        edges[room + k] = edges[lower + k]
    own_cost = np.empty(count, np.int64)
    for c in range(count):
        own_cost[c] = cost[point[c]]
    return Graph(point[:count], own_cost, edges[upper : 3 * room - lower], room - upper, anchors, turn)


@lean_helper
def _fill(table: Array, first: int, last: int) -> None:
    for k in range(first * BLOCK, last * BLOCK):
        table[k] = _NO_PATH


@lean_helper
def _begin(graph: Graph, table: Array, start: int, with_cost: bool) -> None:
    """The table has a row per corner, and a column for each of a block of anchors."""
    _fill(table, 0, len(graph.point))
    for a in range(start, min(start + BLOCK, graph.anchors)):
        table[a * BLOCK + a - start] = graph.cost[a] * with_cost


@lean_helper
def _extend(table: Array, edges: Ints, kept: Ints, beyond: int) -> int:
    """Extend the paths by each edge in turn. Those edges that anchors from `beyond` on can use go to `kept`."""
    count = 0
    for k in range(len(edges)):
        edge = edges[k]
        tail, head, weight = _unpacked(edge)
        relax(table, head * BLOCK, table, tail * BLOCK, weight)
        kept[np.uint64(count)] = edge
        count += min(tail, head) >= beyond
    return count


@kernel
def least_by_anchor(graph: Graph) -> Ints:
    """The least cost of a polygon from each anchor. It is above `MOST` where there is none."""
    table, least = np.empty(len(graph.point) * BLOCK, np.int32), np.empty(graph.anchors, np.int64)
    upper, lower = graph.edges[: graph.uppers], graph.edges[graph.uppers :]
    kept_upper, kept_lower = np.empty(len(upper), np.int64), np.empty(len(lower), np.int64)
    for start in range(0, graph.anchors, BLOCK):
        _begin(graph, table, start, True)
        upper = kept_upper[: _extend(table, upper, kept_upper, start + BLOCK)]
        _fill(table, 0, graph.turn)
        lower = kept_lower[: _extend(table, lower, kept_lower, start + BLOCK)]
        for a in range(start, min(start + BLOCK, graph.anchors)):
            least[a] = table[a * BLOCK + a - start]
    return least


@kernel
def best_polygon(grid: Ints, graph: Graph, anchor: int) -> Bools:
    """The points in the best polygon from one anchor."""
    least, last_edge = np.full(len(graph.point), _NO_PATH), np.full(len(graph.point), -1)
    before = np.empty(len(graph.edges), np.int32)
    least[anchor] = 0
    for first, last in ((0, graph.uppers), (graph.uppers, len(graph.edges))):
        for k in range(first, last):
            tail, head, weight = _unpacked(graph.edges[k])
            if least[tail] + weight < least[head] and least[tail] < _NO_PATH:
                least[head], before[k], last_edge[head] = least[tail] + weight, last_edge[tail], k
        for c in range(0 if first else graph.turn):
            least[c] = _NO_PATH
    chosen, inside = np.zeros(len(grid), np.bool_), np.empty(len(grid), np.bool_)
    chosen[graph.point[anchor]] = True
    k = last_edge[anchor]
    while k >= 0:
        chosen[graph.point[_unpacked(graph.edges[k])[0]]] = True
        k = before[k]
    mark_hull(grid, chosen, inside, np.empty(len(grid), np.bool_))
    return inside


@inlined
def _least_sum(a: Array, i: int, b: Array, j: int) -> int:
    least = np.int32(2 * _NO_PATH)
    for lane in range(BLOCK):
        least = min(least, np.int32(a[np.uint64(i + lane)] + b[np.uint64(j + lane)]))
    return int(least)


@helper
def _mark_edges(graph: Graph, start: int, limit: int, usable: Bools) -> int:
    """Mark the edges of the polygons within the limit from a block of anchors. Returns their first rightmost corner.

    A forward pass keeps the best path that ends with each edge, and a backward pass adds the best way on from there.
    """
    corners, edges = len(graph.point), graph.edges
    table, to_turn = np.empty(corners * BLOCK, np.int32), np.empty(corners * BLOCK, np.int32)
    through, first_turn = np.full(len(edges) * BLOCK, _NO_PATH, np.int32), corners
    _begin(graph, table, start, True)
    for k in range(len(edges) + 1):
        if k == graph.uppers:
            _fill(table, 0, graph.turn)
            to_turn = table.copy()
        if k < len(edges):
            tail, head, weight = _unpacked(edges[k])
            relax(through, k * BLOCK, table, tail * BLOCK, weight)
            relax(table, head * BLOCK, table, tail * BLOCK, weight)
    _begin(graph, table, start, False)
    for k in range(len(edges), -1, -1):
        if k < len(edges):
            tail, head, weight = _unpacked(edges[k])
            usable[k] |= _least_sum(through, k * BLOCK, table, head * BLOCK) <= limit
            relax(table, tail * BLOCK, table, head * BLOCK, weight)
        if k == graph.uppers:
            _fill(table, 0, graph.turn)
            for c in range(corners - 1, -1, -1):
                first_turn = c if _least_sum(to_turn, c * BLOCK, table, c * BLOCK) <= limit else first_turn
    return first_turn


@kernel
def within_limit(grid: Ints, graph: Graph, least: Ints, limit: int) -> tuple[Bools, Bools]:
    """Of the polygons that cost at most `limit`: points that include all of theirs, and the points that are in all.

    `least` is from `least_by_anchor`, and the limit is under `MOST`.
    """
    usable, n = np.zeros(len(graph.edges), np.bool_), len(grid)
    under, over, in_all = np.zeros(n, np.bool_), np.zeros(n, np.bool_), np.ones(n, np.bool_)
    first, last, marked = 0, n - 1, -1
    for a in range(graph.anchors):
        if least[a] <= limit:
            first = graph.point[a]
            under[first] = over[first] = True
            if a // BLOCK > marked:
                marked = a // BLOCK
                last = min(last, graph.point[_mark_edges(graph, marked * BLOCK, limit, usable)])
    for k in range(len(usable)):
        if usable[k]:
            tail, head, _ = _unpacked(graph.edges[k])
            u, v = graph.point[min(tail, head)], graph.point[max(tail, head)]
            side, inner = (1, under) if k < graph.uppers else (-1, over)
            for w in range(u, v + 1):
                inside = side * height(grid, u, v, w) <= 0
                inner[w] |= inside
                in_all[w] &= inside
    for w in range(n):
        under[w] &= over[w]
        in_all[w] &= first <= w <= last
    return under, in_all
