"""The two inner loops: the perspective relaxation of a node, and the sweep through all of its supports."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.search.compiled import inlined, lean_helper, lean_kernel
from ignorance_opt.util.arrays import Floats, Ints

_MOST_PASSES, _FLAT_PASSES, _PATIENCE = 60, 40, 0.25
FLAT = 1e4
"""A term whose diagonal entry of Q is this many times its D has next to no curvature of its own."""


@inlined
def _subtract(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] -= factor * source[j]


@inlined
def _square(values: Floats, j: int) -> float:
    total = 0.0
    for q in range(len(values)):
        total += values[q, j] * values[q, j]
    return total


@lean_helper
def _largest(values: Floats, free: Ints, top: Floats) -> float:
    """Put the largest squared norms of the free terms in `top`, falling. Returns the sum of all their norms."""
    total = 0.0
    for at in range(len(top)):
        top[at] = 0.0
    for j in free:
        value, at = _square(values, j), len(top) - 1
        total += np.sqrt(value)
        if value > top[at]:
            while at and top[at - 1] < value:
                top[at] = top[at - 1]
                at -= 1
            top[at] = value
    return total


@lean_helper
def _move(matrix: Floats, step: Floats, left: Floats, j: int, shrink: float) -> int:
    """Give term j this multiple of the cross-product that the others leave. Returns the work."""
    work = 0
    for q in range(len(step)):
        change = shrink * (left[q, j] + matrix[j, j] * step[q, j]) - step[q, j]
        if change:
            step[q, j] += change
            _subtract(left[q], change, matrix[j])
            work += len(matrix)
    return work


@lean_helper
def _pass(matrix: Floats, step: Floats, left: Floats, free: Ints, saturated: float, shared: float, room: int) -> int:
    """Minimise over each free term in turn. Those larger than `saturated` have z = 1, and the others share `room`."""
    work = 0
    for j in free:
        size, cross = np.sqrt(_square(step, j)), 0.0
        room, shared = (room + 1, shared) if size > saturated else (room, max(0.0, shared - size))
        for q in range(len(step)):
            cross += (left[q, j] + matrix[j, j] * step[q, j]) ** 2
        cross = np.sqrt(cross)
        new = max(0.0, (cross - shared / room) / (matrix[j, j] + 1 / room))
        if new * (room - 1) > shared:
            new, room = cross / (matrix[j, j] + 1), room - 1
        else:
            shared += new
        if new or size:
            work += _move(matrix, step, left, j, new / cross if new else 0.0)
    return work


@lean_kernel
def relax(
    matrix: Floats, terms: Ints, fixed: int, cross: Floats, step: Floats, left: Floats, top: Floats, needed: float
) -> int:
    """Improve `step` for the relaxation, in units in which D is the identity and Q is `matrix`. Returns the work.

    The relaxation maximises 2 cross . d - d'Qd - sum d[j]^2 / z[j], where z is 1 for the fixed terms, and for the free
    ones lies in [0, 1] and sums to len(top). It stops once it sees on which side of `needed` that gain lies. `left` is
    a workspace. No bound depends on how well this is done.
    """
    free, work = terms[fixed:], 0
    for q in range(len(step)):
        for j in range(len(matrix)):
            left[q, j] = cross[q, j]
        for j in terms:
            if step[q, j]:
                _subtract(left[q], step[q, j], matrix[j])
                work += len(matrix)
    for turn in range(_MOST_PASSES):
        shared = _largest(step, free, top)
        room = len(top)
        saturated = np.inf
        at_most = 0.0
        at_least = 0.0
        for value in top[:-1]:
            if np.sqrt(value) * room <= shared:
                break
            shared, room, saturated = shared - np.sqrt(value), room - 1, np.sqrt(value) * (1 - 1e-12)
            at_least -= value
        at_least -= shared * shared / room
        for j in terms[:fixed]:
            at_most, at_least = at_most + _square(left, j), at_least - _square(step, j)
        for q in range(len(step)):
            for j in terms:
                at_most += step[q, j] * (cross[q, j] - left[q, j])
                at_least += step[q, j] * (cross[q, j] + left[q, j])
        _largest(left, free, top)
        for value in top:
            at_most += value
        if turn and (at_most < needed or at_most - at_least < _PATIENCE * (at_least - needed)):
            break
        work += 60 * len(terms) + _pass(matrix, step, left, free, saturated, shared, room)
        for j in terms[:fixed]:
            work += _move(matrix, step, left, j, 1 / (matrix[j, j] + 1))
        for _ in range(_FLAT_PASSES):  # Any cross-product left on a flat term weighs heavily in the bound.
            settled, level = True, shared / room
            for at in range(len(terms)):
                j = terms[at]
                if matrix[j, j] > FLAT and _square(left, j) > 2 * (level**2 + _square(step, j)) + 1e-6 * needed:
                    settled = False
                    work += _move(matrix, step, left, j, 1 / (matrix[j, j] + 1))
            if settled:
                break
    return work


class SupportWalk(NamedTuple):
    """A depth-first walk through supports, which can be taken up again. Each array has a row for each depth."""

    position: Ints
    """The position of the term that is taken at each depth; last of all, the present depth."""
    factor: Floats
    """The Cholesky factor of the terms taken, continued over all later terms."""
    diagonal: Floats
    cross: Floats
    """What the terms taken leave of each later term's square, and of its products with the outcomes."""
    gain: Floats
    found: Ints
    found_gain: Floats


def make_walk(diagonal: Floats, cross: Floats, size: int) -> SupportWalk:
    count = len(diagonal)
    walk = SupportWalk(
        np.zeros(size + 1, np.int64), np.empty((size, count)), np.empty((size, count)), np.empty((size, *cross.shape)),
        np.zeros(size), np.empty((2 * count, size), np.int64), np.empty(2 * count),
    )  # fmt: skip
    walk.diagonal[0], walk.cross[0] = diagonal, cross
    return walk


@lean_helper
def _take(gram: Floats, walk: SupportWalk, depth: int) -> None:
    """Take the term at this depth's position out of all later terms. With no pivot to trust, the gain is infinite."""
    a, cross = walk.position[depth], walk.cross[depth]
    pivot, line, source = walk.diagonal[depth, a], walk.factor[depth, a + 1 :], gram[a, a + 1 :]
    scale = 1 / np.sqrt(pivot) if pivot > 0 else 0.0
    walk.gain[depth + 1] = walk.gain[depth] + _square(cross, a) / pivot if pivot > 0 else np.inf
    for j in range(len(line)):
        line[j] = scale * source[j]
    for earlier in range(depth):
        _subtract(line, scale * walk.factor[earlier, a], walk.factor[earlier, a + 1 :])
    before, after = walk.diagonal[depth, a + 1 :], walk.diagonal[depth + 1, a + 1 :]
    for j in range(len(line)):
        after[j] = before[j] - line[j] * line[j]
    for q in range(len(cross)):
        before = cross[q, a + 1 :]
        after = walk.cross[depth + 1, q, a + 1 :]
        share = scale * cross[q, a]
        for j in range(len(line)):
            after[j] = before[j] - share * line[j]


@lean_helper
def _any_last_term(walk: SupportWalk, depth: int, first: int, lacking: float) -> bool:
    """Whether a term from `first` on may gain this much. There is no division or branch, so it runs on vectors."""
    diagonal, margin, hit = walk.diagonal[depth, first:], walk.factor[depth, first:], False
    for q in range(walk.cross.shape[1] - 1):
        cross = walk.cross[depth, q, first:]
        for j in range(len(cross)):
            margin[j] = cross[j] * cross[j] + (margin[j] if q else 0.0)
    cross, several = walk.cross[depth, -1, first:], walk.cross.shape[1] > 1
    for j in range(len(cross)):
        hit |= cross[j] * cross[j] + (margin[j] if several else 0.0) >= lacking * diagonal[j]
    return hit or lacking <= 0


@lean_kernel
def walk_on(gram: Floats, fixed: int, walk: SupportWalk, needed: float, budget: int) -> int:
    """Go on through the supports that begin with the first `fixed` terms, and collect those that may gain `needed`.

    It returns their number when `found` is half full or `budget` supports are done. The depth is -1 at the end.
    """
    position = walk.position
    count = gram.shape[1]
    size = len(walk.gain)
    found = 0
    depth = position[size]
    while depth >= 0 and budget > 0 and found < count:
        first = position[depth]
        if depth < size - 1 and first + size - depth <= count and (depth >= fixed or first == depth):
            _take(gram, walk, depth)
            depth += 1
            position[depth] = first + 1
            continue
        if depth == size - 1:
            budget -= 50 + count - first
            if _any_last_term(walk, depth, first, needed - walk.gain[depth]):
                for j in range(first, count):
                    pivot = walk.diagonal[depth, j]
                    gain = walk.gain[depth] + _square(walk.cross[depth], j) / pivot if pivot > 0 else np.inf
                    if gain >= needed:
                        for at in range(depth):
                            walk.found[found, at] = position[at]
                        walk.found[found, depth], walk.found_gain[found] = j, gain
                        found += 1
        depth -= 1
        if depth >= 0:
            position[depth] += 1
    position[size] = depth
    return found
