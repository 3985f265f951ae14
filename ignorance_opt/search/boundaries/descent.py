"""The depth-first kernel. It keeps no state between calls, so threads can share nodes and a deadline can stop it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.search.boundaries.bound import survivors
from ignorance_opt.search.boundaries.branching import DECISION, EVERYTHING, decide, narrow, pivot_for, widest
from ignorance_opt.search.boundaries.geometry import Geometry, blank_node, most_box_rows, realisable
from ignorance_opt.search.boundaries.least_squares import BoundWorkspace, make_bound_workspace
from ignorance_opt.search.boundaries.point_sums import COUNT, GRAM, PointSums
from ignorance_opt.search.boundaries.simplex import Simplex, make_simplex
from ignorance_opt.search.compiled import lean_helper, lean_kernel
from ignorance_opt.util.arrays import Array, Floats, Ints, atom_keys

_DEPTH, _POOLS, _FINDS, _REMEMBERED = 200, 24, 4, 1 << 16
OPEN_AT, OPEN, ALIVE_AT, ALIVE, HALVED, PIVOT = range(6)
WORK, NODES, FOUND = range(3)


class DescentWorkspace(NamedTuple):
    """One thread's stack of nodes. The children of a node at depth d have the slots from (d + 1) * cells on."""

    nodes: Floats
    sums: Floats
    spans: Ints
    """Where a slot's open points lie in `pool`, its hypotheses in `alive`, and how it is to be split."""
    witnesses: Floats
    """Functions that fit the slot's boxes, which spare a child the linear programme if they fit its boxes too."""
    bounds: Floats
    tops: Ints
    """How much of `pool` and `alive` is in use down to each depth."""
    pending: Ints
    pool: Array
    alive: Array
    allowed: Array
    by_mask: Floats
    plane: Floats
    keys: Array
    seen: Array
    """Names of partitions that were already reported."""
    found: Ints
    found_bounds: Floats
    tally: Ints


def make_workspaces(
    points: PointSums, geometry: Geometry, hypotheses: Array
) -> tuple[DescentWorkspace, BoundWorkspace, Simplex]:
    """Slot 0 holds every point and hypothesis, and is the parent of each node that is taken from the queue."""
    (n, width), cells = geometry.x.shape, len(geometry.low)
    slots, everywhere = (_DEPTH + 1) * cells, (1 << cells) - 1
    pool, alive = (np.zeros(((_POOLS + cells) * size, 2), np.int32) for size in (n, len(hypotheses)))
    pool[:n, 0], pool[:n, 1], alive[: len(hypotheses)] = np.arange(n), everywhere, hypotheses
    spans, tops = np.zeros((slots, 6), np.int64), np.zeros((_DEPTH + 1, 2), np.int64)
    spans[0], tops[0] = (0, n, 0, len(hypotheses), 0, 0), (n, len(hypotheses))
    stack = DescentWorkspace(
        np.zeros((slots, len(blank_node(geometry)))), np.zeros((slots, cells, points.sums.shape[1])), spans,
        np.zeros((slots, geometry.low.size)), np.zeros(slots), tops, np.zeros(slots, np.int64), pool, alive,
        np.full(n, everywhere, np.int32), np.zeros((1 << cells, 2)), np.zeros((2, width)), atom_keys(n)[:, 0].copy(),
        np.zeros(_REMEMBERED, np.uint64), np.zeros((_FINDS, n), np.int64), np.zeros(_FINDS), np.zeros(3, np.int64),
    )  # fmt: skip
    rows = most_box_rows(geometry) + (geometry.decisions * cells if geometry.lead else 0)
    return stack, make_bound_workspace(points, cells), make_simplex(geometry.low.ravel(), geometry.high.ravel(), rows)


@lean_helper
def _cell_of(mask: int) -> int:
    g = 0
    while mask >> g > 1:
        g += 1
    return g


@lean_helper
def _visit(
    points: PointSums, geometry: Geometry, stack: DescentWorkspace, workspace: BoundWorkspace, lp: Simplex,
    parent: int, slot: int, change: int, cutoff: float,
) -> bool:  # fmt: skip
    """Work out the node in `slot` from its parent. Returns whether it may hold a rule below `cutoff`."""
    cells = len(geometry.low)
    node = stack.nodes[slot]
    sums = stack.sums[slot]
    spans = stack.spans
    by_mask = stack.by_mask
    top, before, columns = stack.tops[slot // cells], spans[parent, OPEN], sums.shape[1]
    pool = stack.pool[top[0] : top[0] + before]
    for k in range(before):
        pool[k, 0] = stack.pool[spans[parent, OPEN_AT] + k, 0]
        pool[k, 1] = stack.pool[spans[parent, OPEN_AT] + k, 1]
    narrow(geometry, node, change, pool, stack.allowed, stack.plane)
    terms = points.supports.shape[1]  # A fit on many is mostly its Cholesky factor, whose cost is cubic.
    stack.tally[WORK] += 20 + before + spans[parent, ALIVE] * (terms + terms**3 // 16) + columns // 4
    stack.tally[NODES] += 1
    for g in range(cells):
        for c in range(columns):
            sums[g, c] = stack.sums[parent, g, c]
    for mask in range(len(by_mask)):
        by_mask[mask, 0] = by_mask[mask, 1] = 0.0
    count = 0
    for k in range(before):
        i, mask = pool[k, 0], pool[k, 1]
        if mask & (mask - 1):
            pool[count, 0], pool[count, 1] = i, mask
            by_mask[mask, 0] += points.sums[i, COUNT]
            by_mask[mask, 1] += points.sums[i, GRAM]
            count += 1
        elif mask:
            g = _cell_of(mask)
            for c in range(columns):
                sums[g, c] += points.sums[i, c]
        else:
            return False
    for g in range(cells):
        workspace.joining[g, 0] = workspace.joining[g, 1] = 0.0
        for mask in range(len(by_mask)):
            if mask >> g & 1:
                workspace.joining[g, 0] += by_mask[mask, 0]
                workspace.joining[g, 1] += by_mask[mask, 1]
        if sums[g, COUNT] + workspace.joining[g, 0] == 0:  # The search with fewer cells has these rules.
            return False
    alive = stack.alive[spans[parent, ALIVE_AT] : spans[parent, ALIVE_AT] + spans[parent, ALIVE]]
    kept, stack.bounds[slot] = survivors(points, sums, pool[:count], alive, stack.alive[top[1] :], cutoff, workspace)
    if not kept:
        return False
    if geometry.lead > 0 and (change < 0 or cells > 2):
        stack.tally[WORK] += 4 * len(lp.x) ** 2
        if not realisable(geometry, node, lp, stack.witnesses[parent], stack.witnesses[slot]):
            return False
    if count > geometry.few:
        predicting = 0
        for k in range(kept):
            predicting |= stack.alive[top[1] + k, 0]
        spans[slot, HALVED] = widest(geometry, node, pool[:count], predicting, stack.plane[0])
        pair = spans[slot, HALVED] // (1 + 2 * geometry.x.shape[1])
        spans[slot, PIVOT] = pivot_for(geometry, node, pair, pool[:count], stack.plane)
    spans[slot, OPEN_AT] = top[0]
    spans[slot, OPEN] = count
    spans[slot, ALIVE_AT] = top[1]
    spans[slot, ALIVE] = kept
    top[0] += count
    top[1] += kept
    return True


@lean_helper
def _report(geometry: Geometry, stack: DescentWorkspace, slot: int) -> None:
    """Put the partition of a node with no open point among the finds, unless it was reported before."""
    n, top, found = len(geometry.x), stack.tops[slot // len(geometry.low), 0], stack.tally[FOUND]
    pool, name = stack.pool[top : top + n], np.uint64(1)
    for i in range(n):
        pool[i, 0], pool[i, 1] = stack.pool[i, 0], stack.pool[i, 1]
    narrow(geometry, stack.nodes[slot], EVERYTHING, pool, stack.allowed, stack.plane)
    for i in range(n):
        if not pool[i, 1]:  # Earlier decisions rule out more with the final, narrower boxes.
            return
        stack.found[found, i] = _cell_of(pool[i, 1])
        name += stack.keys[i] * np.uint64(stack.found[found, i])
    stack.tally[WORK] += n
    if stack.seen[name % np.uint64(_REMEMBERED)] != name:
        stack.seen[name % np.uint64(_REMEMBERED)], stack.found_bounds[found] = name, stack.bounds[slot]
        stack.tally[FOUND] += 1


@lean_helper
def _copy(source: Floats, target: Floats) -> None:
    for c in range(len(source)):
        target[c] = source[c]


@lean_kernel
def descend(
    points: PointSums, geometry: Geometry, stack: DescentWorkspace, workspace: BoundWorkspace, lp: Simplex,
    queue: Floats, waiting: int, cutoff: float, budget: int,
) -> int:  # fmt: skip
    """Search below the first `waiting` nodes of `queue` for partitions that may score under `cutoff`.

    It returns once it has done `budget` work or made its finds, with the number of nodes that it left in `queue`.
    """
    (cells, width), tally, pending = geometry.low.shape, stack.tally, stack.pending
    height = 0
    tally[WORK] = tally[NODES] = tally[FOUND] = 0
    while (height or waiting) and tally[FOUND] < _FINDS and (tally[WORK] < budget or tally[NODES] < 2):
        slot = pending[height - 1] if height else 0
        depth, node, span = slot // cells, stack.nodes[slot], stack.spans[slot]
        top = stack.tops[depth]
        cramped = top[0] + cells * len(geometry.x) > len(stack.pool) or top[1] + cells * span[ALIVE] > len(stack.alive)
        if cramped or depth == _DEPTH:
            break  # A node from the queue begins with empty pools.
        height -= bool(height)
        if not span[OPEN]:
            _report(geometry, stack, slot)
            continue
        point, mask = stack.pool[span[OPEN_AT], 0], stack.pool[span[OPEN_AT], 1]
        change = EVERYTHING
        where = span[HALVED]
        choices = 1
        pair = span[HALVED] // (1 + 2 * width)
        if slot and span[OPEN] > geometry.few:
            change, choices = pair if span[PIVOT] < 0 else DECISION, 3
        elif slot:
            change, choices = DECISION, mask
            if len(geometry.x) <= geometry.few:  # With no boxes to order the cells, their first members do.
                used = 0
                while used < cells - 1 and stack.sums[slot, used, COUNT] > 0:
                    used += 1
                choices &= (2 << used) - 1
        stack.tops[depth + 1, 0], stack.tops[depth + 1, 1], first = top[0], top[1], height
        for c in range(cells):
            if not choices >> c & 1:
                continue
            child = (depth + 1) * cells + c
            new = stack.nodes[child]
            waiting -= not slot
            _copy(node if slot else queue[waiting], new)
            if change >= 0:
                new[where + c * width] = (node[where] + node[where + width]) / 2
            elif slot and span[OPEN] > geometry.few:
                decide(geometry, new, span[PIVOT], geometry.pairs[pair, c], geometry.pairs[pair, 1 - c])
            elif slot:
                decide(geometry, new, np.int64(point), c, c)  # type: ignore[arg-type]
            if _visit(points, geometry, stack, workspace, lp, slot, child, change, cutoff):
                at = height  # The child with the lowest bound goes on top.
                while at > first and stack.bounds[pending[at - 1]] < stack.bounds[child]:
                    pending[at] = pending[at - 1]
                    at -= 1
                pending[at] = child
                height += 1
    for k in range(height):
        _copy(stack.nodes[pending[k]], queue[waiting + k])
    return waiting + height
