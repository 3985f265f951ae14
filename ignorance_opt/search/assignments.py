"""Kernels for the test of structure that assign the treatment again, `DRAWS` times at once. Tables are as in `signs`.

Unlike signs, a new assignment changes the scores' squares, so every table has a twin that holds those.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ignorance_opt.search.compiled import inlined, lean_kernel
from ignorance_opt.search.signs import DRAWS, ROWS_AT_ONCE, accumulate, add_rows, offset
from ignorance_opt.search.simd import LANES, greatest, load, splat, store
from ignorance_opt.util.arrays import Array, Floats, Ints

LEAST_VARIANCE = 1e-300


@lean_kernel
def draw_arms(stratum: Ints, places: Floats, uniform: Array, left: Floats, arms: Array) -> None:
    """Give each unit, in each draw, one of the places[stratum, arm] that its stratum still has free.

    Units come in the order of their strata. A unit that is alone in its stratum may have chances as its places.
    `left` is room for the free places of each draw.
    """
    count = places.shape[1]
    for unit in range(len(stratum)):
        if unit == 0 or stratum[unit] != stratum[unit - 1]:
            for d in range(DRAWS):
                for arm in range(count):
                    left[d, arm] = places[stratum[unit], arm]
        free = 0.0
        for arm in range(count):
            free += left[0, arm]
        for d in range(DRAWS):
            point, passed, chosen = uniform[unit, d] * free, 0.0, 0
            for arm in range(count - 1):
                passed += left[d, arm]
                chosen += point >= passed
            left[d, chosen] -= 1
            arms[unit, d] = chosen


@lean_kernel
def sum_by_arm(values: Floats, weight: Floats, arms: Array, sums: Floats) -> None:
    """Add each row's weight in its arm to sums[0, draw, arm], and that times its q-th value to sums[1 + q]."""
    for i in range(len(values)):
        for d in range(DRAWS):
            sums[0, d, arms[i, d]] += weight[i, arms[i, d]]
        for q in range(values.shape[1]):
            for d in range(DRAWS):
                sums[1 + q, d, arms[i, d]] += weight[i, arms[i, d]] * values[i, q]


@lean_kernel
def add_assigned(
    values: Floats,
    weight: Floats,
    arms: Array,
    means: Floats,
    contrasts: Floats,
    bins: Array,
    pairs: Ints,
    x: Floats,
    scores: Floats,
    tables: Floats,
) -> None:
    """Add each row's scores to tables[0] and their squares to tables[1], as `add_rows` does with x[0] and x[1].

    In arm a, the q-th score of row i is weight[i, a] * contrasts[q, a] * (values[i, q] - means[q, draw, a]).
    """
    rows, outcomes = values.shape
    for first in range(0, rows, ROWS_AT_ONCE):
        count = min(ROWS_AT_ONCE, rows - first)
        for q in range(outcomes):
            for i in range(first, first + count):
                for d in range(DRAWS):
                    arm = arms[i, d]
                    distance = values[i, q] - means[q, d, arm]
                    scores[(i - first) * DRAWS + d] = weight[i, arm] * contrasts[q, arm] * distance
            add_rows(scores, first, count, q, bins, pairs, x[0], tables[0])
            for at in range(count * DRAWS):
                scores[at] *= scores[at]
            add_rows(scores, first, count, q, bins, pairs, x[1], tables[1])


@inlined
def _gain(factors: Floats, left: Any, whole: Any, left_squares: Any, squares: Any, total: Any) -> Any:
    """Of one split and outcome, in a few draws at once. See `Reassigned` for the six factors."""
    z = splat(factors[0]) * left - splat(factors[1]) * whole
    on_left = splat(factors[2]) * greatest(left_squares, splat(factors[4]) * total)
    on_right = splat(factors[3]) * greatest(squares - left_squares, splat(factors[5]) * total)
    return z * z / (on_left + on_right + splat(LEAST_VARIANCE))


@lean_kernel
def best_studentised(
    table: Floats, squares: Floats, into: Ints, last: Ints, factors: Floats, roots: Floats, best: Floats
) -> None:
    """As `best_two_levels`, with each gain's variance taken from the squares of its own draw."""
    size, outcomes = len(into), table.shape[1]
    width = outcomes * DRAWS
    accumulate(table, into, last)
    accumulate(squares, into, last)
    for s in range(size):
        if into[s] >= 0 and roots[s, 0, 0] > 0:
            for d in range(0, DRAWS, LANES):
                at_root, on_left, on_right = splat(0.0), splat(0.0), splat(0.0)
                part, whole = offset(s, last[s], last, width) + d, offset(last[s], last[s], last, width) + d
                for t in range(size):
                    both, own = offset(s, t, last, width) + d, offset(t, last[t], last, width) + d
                    gain_left, gain_right = splat(0.0), splat(0.0)
                    for q in range(outcomes):
                        k = q * DRAWS
                        total = load(squares, whole + k)
                        corner, side = load(table, both + k), load(table, part + k)
                        corner2, side2 = load(squares, both + k), load(squares, part + k)
                        gain_left = gain_left + _gain(factors[s, 0, t, q], corner, side, corner2, side2, total)
                        corner, side = load(table, own + k) - corner, load(table, whole + k) - side
                        corner2, side2 = load(squares, own + k) - corner2, total - side2
                        gain_right = gain_right + _gain(factors[s, 1, t, q], corner, side, corner2, side2, total)
                    on_left, on_right = greatest(on_left, gain_left), greatest(on_right, gain_right)
                for q in range(outcomes):
                    k = q * DRAWS
                    side, side2, total = load(table, part + k), load(squares, part + k), load(squares, whole + k)
                    at_root = at_root + _gain(roots[s, q], side, load(table, whole + k), side2, total, total)
                store(best, d, greatest(load(best, d), at_root + on_left + on_right))


def load_kernels() -> None:
    """Call each kernel once, on one row."""
    one, value, arms = np.zeros(1, np.int64), np.zeros((1, 1)), np.zeros((1, DRAWS), np.int16)
    sums, tables, room = np.zeros((2, DRAWS, 1)), np.zeros((2, 1, 1, DRAWS)), np.zeros(DRAWS)
    bins, pairs = np.zeros((1, 1), np.int32), np.zeros((1, 3), np.int64)
    draw_arms(one, value, np.zeros((1, DRAWS), np.float32), sums[0], arms)
    sum_by_arm(value, value, arms, sums)
    add_assigned(value, value, arms, sums, value, bins, pairs, np.zeros((2, 0, 1)), room, tables)
    best_studentised(tables[0], tables[1], one - 1, one, np.zeros((1, 2, 1, 1, 6)), np.zeros((1, 1, 6)), room)
