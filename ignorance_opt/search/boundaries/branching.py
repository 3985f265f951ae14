"""How a node is split, and what each part rules out."""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.boundaries.geometry import Geometry, decision
from ignorance_opt.search.compiled import lean_helper
from ignorance_opt.util.arrays import Array, Floats

_ORDERED, _SAMPLE, _PER_RIVAL = 0.85, 24, 0.2
EVERYTHING, DECISION = -2, -1
"""What has changed between a node and its parent, if not the box of the pair with that number."""


@lean_helper
def _load_plane(node: Floats, pair: int, plane: Floats) -> int:
    """Put the middles of a box's intervals and their radii in the two rows of `plane`. Returns the face."""
    width = plane.shape[1]
    at = pair * (1 + 2 * width)
    for j in range(width):
        low, high = node[at + 1 + j], node[at + 1 + width + j]
        plane[0, j], plane[1, j] = (high + low) / 2, (high - low) / 2
    return int(node[at])


@lean_helper
def _strike(geometry: Geometry, node: Floats, pair: int, pool: Array, plane: Floats) -> None:
    """Strike a cell from each point where no hyperplane of the pair's box gives that cell its lead."""
    x, g, h = geometry.x, geometry.pairs[pair, 0], geometry.pairs[pair, 1]
    face = _load_plane(node, pair, plane)
    if face < 0:
        return
    steepest = max(geometry.high[g, face] - geometry.low[h, face], geometry.high[h, face] - geometry.low[g, face])
    needed = geometry.lead / steepest * (1 - 1e-4)
    for slot in range(len(pool)):
        i, height, half_width = pool[slot, 0], 0.0, -needed
        for j in range(x.shape[1]):
            height += plane[0, j] * x[i, j]
            half_width += plane[1, j] * abs(x[i, j])
        pool[slot, 1] &= ~(np.int32(height + half_width < 0) << g | np.int32(height - half_width > 0) << h)


@lean_helper
def _rise(x: Floats, i: int, pivot: int, plane: Floats) -> tuple[float, float]:
    """The least and the most by which point i lies higher than the pivot, over the box."""
    rise, half_width = 0.0, 0.0
    for j in range(x.shape[1] - 1):
        rise += plane[0, j] * (x[i, j] - x[pivot, j])
        half_width += plane[1, j] * abs(x[i, j] - x[pivot, j])
    return rise - half_width, rise + half_width


@lean_helper
def narrow(geometry: Geometry, node: Floats, change: int, pool: Array, allowed: Array, plane: Floats) -> None:
    """Strike from the points in `pool` the cells that the change rules out. `allowed` is a workspace."""
    cells, at = len(geometry.low), len(node) - 1 - geometry.decisions
    first, last = at + (1 if change == EVERYTHING else int(node[at])), at + int(node[at])
    for k in range(first, last + 1 if change < 0 else 0):
        point, g, h = decision(node[k], cells)
        if g == h:
            allowed[point] = 1 << g
            continue
        a, b = min(g, h), max(g, h)
        _load_plane(node, a * (2 * cells - a - 3) // 2 + b - 1, plane)
        for slot in range(len(pool)):  # Whatever lies beyond the pivot is on its side too.
            least, most = _rise(geometry.x, pool[slot, 0], point, plane)
            pool[slot, 1] &= ~(np.int32(least >= 0 if g < h else most <= 0) << h)
    if change < 0:
        for slot in range(len(pool)):
            pool[slot, 1] &= allowed[pool[slot, 0]]
        for k in range(first, last + 1):
            allowed[decision(node[k], cells)[0]] = (1 << cells) - 1
    for pair in range(max(change, 0), len(geometry.pairs) if change == EVERYTHING else change + 1):
        _strike(geometry, node, pair, pool, plane)


@lean_helper
def sample(count: int) -> range:
    """Evenly spread positions among `count` open points."""
    step = 1 + count // _SAMPLE
    return range((step - 1) // 2, count, step)


@lean_helper
def widest(geometry: Geometry, node: Floats, pool: Array, predicting: int, spread: Floats) -> int:
    """Where in the node the interval begins that most widens the heights of the points open between its pair.

    `predicting` has a bit for each cell that may predict. The border between two that abstain hardly matters,
    and a point counts for less the more other cells it may be in, as it is further from being settled.
    """
    width, most, where = geometry.x.shape[1], -1.0, 0
    for pair in range(len(geometry.pairs)):
        both, at = 1 << geometry.pairs[pair, 0] | 1 << geometry.pairs[pair, 1], pair * (1 + 2 * width) + 1
        for j in range(width):
            spread[j] = 0.0
        for slot in sample(len(pool)):
            if pool[slot, 1] & both == both:
                others, urgency = pool[slot, 1] ^ both, 1.0
                while others:
                    others, urgency = others & (others - 1), urgency * _PER_RIVAL
                for j in range(width):
                    spread[j] += urgency * abs(geometry.x[pool[slot, 0], j])
        for j in range(width):
            half_width = spread[j] * (node[at + width + j] - node[at + j]) * (1.0 if predicting & both else 0.01)
            if half_width > most:
                most, where = half_width, at + j
    return where


@lean_helper
def pivot_for(geometry: Geometry, node: Floats, pair: int, pool: Array, plane: Floats) -> int:
    """A middling point, if nearly all that are open between the pair lie surely above or below it; else -1.

    Deciding its side then settles about half of them. Halving intervals would not, where many points lie on one line,
    as with a covariate of integers: a box around that line leaves them all open, however small it is.
    """
    if node[len(node) - 1 - geometry.decisions] >= geometry.decisions - geometry.few:
        return -1
    _load_plane(node, pair, plane)
    both, count, total = 1 << geometry.pairs[pair, 0] | 1 << geometry.pairs[pair, 1], 0, 0.0
    for slot in sample(len(pool)):
        if pool[slot, 1] & both == both:
            count += 1
            total += sum(_rise(geometry.x, pool[slot, 0], pool[0, 0], plane))
    pivot, nearest, ordered = -1, np.inf, 0
    for slot in sample(len(pool)):
        if pool[slot, 1] & both == both:
            distance = abs(sum(_rise(geometry.x, pool[slot, 0], pool[0, 0], plane)) - total / count)
            if distance < nearest:
                pivot, nearest = pool[slot, 0], distance
    for slot in sample(len(pool)):
        if pool[slot, 1] & both == both:
            least, most = _rise(geometry.x, pool[slot, 0], pivot, plane)
            ordered += least >= 0 or most <= 0
    return pivot if count > 3 and ordered >= _ORDERED * count else -1


@lean_helper
def decide(geometry: Geometry, node: Floats, point: int, g: int, h: int) -> None:
    """Add a decision to a node. One about a side also trims the interval of that pair's offset."""
    (cells, width), at = geometry.low.shape, len(node) - 1 - geometry.decisions
    node[at] += 1
    node[at + int(node[at])] = (point * cells + g) * cells + h
    if g != h:
        a, b, way = min(g, h), max(g, h), 1.0 if g < h else -1.0
        low, most = (a * (2 * cells - a - 3) // 2 + b - 1) * (1 + 2 * width) + 1, 1e-13
        for j in range(width - 1):
            most += max(way * node[low + j] * geometry.x[point, j], way * node[low + width + j] * geometry.x[point, j])
        end = low + width - 1 + (width if way < 0 else 0)
        node[end] = min(max(-way * most, node[low + width - 1]), node[low + 2 * width - 1])
