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
    """Give term j this multiple of the pull that the others leave. Returns the work."""
    work = 0
    for q in range(len(step)):
        change = shrink * (left[q, j] + matrix[j, j] * step[q, j]) - step[q, j]
        if change:
            step[q, j] += change
            _subtract(left[q], change, matrix[j])
            work += len(matrix)
    return work


@lean_helper
def _pass(matrix: Floats, step: Floats, left: Floats, free: Ints, whole: float, shared: float, room: int) -> int:
    """Minimise over each free term in turn. Those larger than `whole` have z = 1, and the others share `room`."""
    work = 0
    for j in free:
        size, pull = np.sqrt(_square(step, j)), 0.0
        room, shared = (room + 1, shared) if size > whole else (room, max(0.0, shared - size))
        for q in range(len(step)):
            pull += (left[q, j] + matrix[j, j] * step[q, j]) ** 2
        pull = np.sqrt(pull)
        new = max(0.0, (pull - shared / room) / (matrix[j, j] + 1 / room))
        if new * (room - 1) > shared:
            new, room = pull / (matrix[j, j] + 1), room - 1
        else:
            shared += new
        if new or size:
            work += _move(matrix, step, left, j, new / pull if new else 0.0)
    return work


@lean_kernel
def relax(
    matrix: Floats, terms: Ints, fixed: int, pull: Floats, step: Floats, left: Floats, top: Floats, needed: float
) -> int:
    """Improve `step` for the relaxation, in units in which D is the identity and Q is `matrix`. Returns the work.

    The relaxation maximises 2 pull . d - d'Qd - sum d[j]^2 / z[j], where z is 1 for the fixed terms, and for the free
    ones lies in [0, 1] and sums to len(top). It stops once it sees on which side of `needed` that gain lies. `left` is
    working space. No bound depends on how well this is done.
    """
    free, work = terms[fixed:], 0
    for q in range(len(step)):
        for j in range(len(matrix)):
            left[q, j] = pull[q, j]
        for j in terms:
            if step[q, j]:
                _subtract(left[q], step[q, j], matrix[j])
                work += len(matrix)
    for turn in range(_MOST_PASSES):
        shared, room, whole, at_most, at_least = _largest(step, free, top), len(top), np.inf, 0.0, 0.0
        for value in top[:-1]:
            if np.sqrt(value) * room <= shared:
                break
            shared, room, whole = shared - np.sqrt(value), room - 1, np.sqrt(value) * (1 - 1e-12)
            at_least -= value
        at_least -= shared * shared / room
        for j in terms[:fixed]:
            at_most, at_least = at_most + _square(left, j), at_least - _square(step, j)
        for q in range(len(step)):
            for j in terms:
                at_most += step[q, j] * (pull[q, j] - left[q, j])
                at_least += step[q, j] * (pull[q, j] + left[q, j])
        _largest(left, free, top)
        for value in top:
            at_most += value
        if turn and (at_most < needed or at_most - at_least < _PATIENCE * (at_least - needed)):
            break
        work += 60 * len(terms) + _pass(matrix, step, left, free, whole, shared, room)
        for j in terms[:fixed]:
            work += _move(matrix, step, left, j, 1 / (matrix[j, j] + 1))
        for _ in range(_FLAT_PASSES):  # The least pull that is left on a flat term weighs heavily in the bound.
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

    place: Ints
    """The position of the term that is taken at each depth; last of all, the present depth."""
    factor: Floats
    """The Cholesky factor of the terms taken, continued over all later terms."""
    diagonal: Floats
    pull: Floats
    """What the terms taken leave of each later term's square, and of its products with the outcomes."""
    gain: Floats
    found: Ints
    found_gain: Floats


def make_sweep(diagonal: Floats, pull: Floats, size: int) -> SupportWalk:
    count = len(diagonal)
    sweep = SupportWalk(
        np.zeros(size + 1, np.int64), np.empty((size, count)), np.empty((size, count)), np.empty((size, *pull.shape)),
        np.zeros(size), np.empty((2 * count, size), np.int64), np.empty(2 * count),
    )  # fmt: skip
    sweep.diagonal[0], sweep.pull[0] = diagonal, pull
    return sweep


@lean_helper
def _take(gram: Floats, sweep: SupportWalk, depth: int) -> None:
    """Take the term at this depth's place out of all later terms. With no pivot to trust, the gain is infinite."""
    a, pull = sweep.place[depth], sweep.pull[depth]
    pivot, line, source = sweep.diagonal[depth, a], sweep.factor[depth, a + 1 :], gram[a, a + 1 :]
    scale = 1 / np.sqrt(pivot) if pivot > 0 else 0.0
    sweep.gain[depth + 1] = sweep.gain[depth] + _square(pull, a) / pivot if pivot > 0 else np.inf
    for j in range(len(line)):
        line[j] = scale * source[j]
    for earlier in range(depth):
        _subtract(line, scale * sweep.factor[earlier, a], sweep.factor[earlier, a + 1 :])
    before, after = sweep.diagonal[depth, a + 1 :], sweep.diagonal[depth + 1, a + 1 :]
    for j in range(len(line)):
        after[j] = before[j] - line[j] * line[j]
    for q in range(len(pull)):
        before, after, share = pull[q, a + 1 :], sweep.pull[depth + 1, q, a + 1 :], scale * pull[q, a]
        for j in range(len(line)):
            after[j] = before[j] - share * line[j]


@lean_helper
def _any_last_term(sweep: SupportWalk, depth: int, first: int, lacking: float) -> bool:
    """Whether a term from `first` on may gain this much. There is no division or branch, so it runs on vectors."""
    diagonal, margin, hit = sweep.diagonal[depth, first:], sweep.factor[depth, first:], False
    for q in range(sweep.pull.shape[1] - 1):
        pull = sweep.pull[depth, q, first:]
        for j in range(len(pull)):
            margin[j] = pull[j] * pull[j] + (margin[j] if q else 0.0)
    pull, several = sweep.pull[depth, -1, first:], sweep.pull.shape[1] > 1
    for j in range(len(pull)):
        hit |= pull[j] * pull[j] + (margin[j] if several else 0.0) >= lacking * diagonal[j]
    return hit or lacking <= 0


@lean_kernel
def sweep_on(gram: Floats, fixed: int, sweep: SupportWalk, needed: float, budget: int) -> int:
    """Go on through the supports that begin with the first `fixed` terms, and list those that may gain `needed`.

    It returns the number listed when the list is half full or `budget` supports are done. The depth is -1 at the end.
    """
    place, count, size, found = sweep.place, gram.shape[1], len(sweep.gain), 0
    depth = place[size]
    while depth >= 0 and budget > 0 and found < count:
        first = place[depth]
        if depth < size - 1 and first + size - depth <= count and (depth >= fixed or first == depth):
            _take(gram, sweep, depth)
            depth += 1
            place[depth] = first + 1
            continue
        if depth == size - 1:
            budget -= 50 + count - first
            if _any_last_term(sweep, depth, first, needed - sweep.gain[depth]):
                for j in range(first, count):
                    pivot = sweep.diagonal[depth, j]
                    gain = sweep.gain[depth] + _square(sweep.pull[depth], j) / pivot if pivot > 0 else np.inf
                    if gain >= needed:
                        for at in range(depth):
                            sweep.found[found, at] = place[at]
                        sweep.found[found, depth], sweep.found_gain[found] = j, gain
                        found += 1
        depth -= 1
        if depth >= 0:
            place[depth] += 1
    place[size] = depth
    return found
