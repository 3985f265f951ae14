"""Kernels for the test of structure. Each works on `DRAWS` copies of the scores at once, which differ in their signs.

A table has an entry per cell, then per outcome, then per draw.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.compiled import inlined, lean_helper, lean_kernel
from ignorance_opt.search.simd import LANES, greatest, load, splat, spread, store
from ignorance_opt.util.arrays import Array, Floats, Ints

DRAWS, ROWS_AT_ONCE = 32, 1024
SIGNS = 1.0 - 2.0 * (np.arange(1 << LANES)[:, None] >> np.arange(LANES) & 1)
"""The signs that each few bits stand for."""


@lean_helper
def add_rows(
    values: Floats, first: int, count: int, q: int, bins: Array, pairs: Ints, x: Floats, table: Floats
) -> None:
    """For outcome q: add the values of `count` rows from `first` on, in each draw, to one cell for each of `pairs`.

    The pair (a, b, stride) gives row i the cell bins[a, i] * stride + bins[b, i]. The table's last cells get the
    values times each row of `x`.
    """
    rows, outcomes = x.shape[1], table.shape[1]
    for pair in range(len(pairs)):
        a, b, stride = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
        for i in range(count):
            at = ((bins[a, first + i] * stride + bins[b, first + i]) * outcomes + q) * DRAWS
            for d in range(0, DRAWS, LANES):
                store(table, at + d, load(table, at + d) + load(values, i * DRAWS + d))
    for j in range(len(x)):
        at = ((len(table) - len(x) + j) * outcomes + q) * DRAWS
        for i in range(count):
            factor = spread(x, j * rows + first + i)
            for d in range(0, DRAWS, LANES):
                store(table, at + d, load(table, at + d) + factor * load(values, i * DRAWS + d))


@lean_kernel
def add_signed(
    values: Floats, words: Ints, signs: Floats, bins: Array, pairs: Ints, x: Floats, signed: Floats, table: Floats
) -> None:
    """Add each row's values as `add_rows` does, negated in draw d if bit d of its word is set.

    `signed` is room for `ROWS_AT_ONCE` rows.
    """
    rows, outcomes = values.shape
    for first in range(0, rows, ROWS_AT_ONCE):
        count = min(ROWS_AT_ONCE, rows - first)
        for q in range(outcomes):
            for i in range(count):
                value, word = spread(values, (first + i) * outcomes + q), words[first + i]
                for d in range(0, DRAWS, LANES):
                    store(signed, i * DRAWS + d, value * load(signs, (word >> d & (1 << LANES) - 1) * LANES))
            add_rows(signed, first, count, q, bins, pairs, x, table)


@lean_helper
def accumulate(table: Floats, into: Ints, last: Ints) -> None:
    """Turn the sums by pairs of bins into sums by pairs of splits' left sides.

    The table is square, with a row and a column per bin, and only its blocks on and above the diagonal are filled.
    Adding each bin `into` a later one turns it into the left side of a split, and its feature's `last` into the total.
    """
    size, width = len(into), table.shape[1] * DRAWS
    for axis in range(2):
        for s in range(size):
            for t in range(size):
                if last[s] <= last[t] and (into[s] if axis else into[t]) >= 0:
                    source = (s * size + t) * width
                    target = (into[s] * size + t if axis else s * size + into[t]) * width
                    for d in range(0, width, LANES):
                        store(table, target + d, load(table, target + d) + load(table, source + d))


@inlined
def offset(s: int, t: int, last: Ints, width: int) -> int:
    """Where an accumulated table holds the sum over the rows that are left of both split s and split t."""
    return (s * len(last) + t if last[s] <= last[t] else t * len(last) + s) * width


@lean_kernel
def best_two_levels(table: Floats, into: Ints, last: Ints, factors: Floats, roots: Floats, best: Floats) -> None:
    """For each draw, the greatest sum of the gains of a split and of one more split on each of its sides.

    A gain is the sum over outcomes of (u * left - v * whole)^2. (u, v) is roots[split, outcome] at the root, and
    factors[root, side, split, outcome] below it.
    """
    size, outcomes = len(into), table.shape[1]
    width = outcomes * DRAWS
    accumulate(table, into, last)
    for s in range(size):
        if into[s] >= 0 and roots[s, 0, 0] > 0:
            for d in range(0, DRAWS, LANES):
                total, on_left, on_right = splat(0.0), splat(0.0), splat(0.0)
                part, whole = offset(s, last[s], last, width) + d, offset(last[s], last[s], last, width) + d
                for t in range(size):
                    both, own = offset(s, t, last, width) + d, offset(t, last[t], last, width) + d
                    gain_left, gain_right = splat(0.0), splat(0.0)
                    for q in range(outcomes):
                        corner, side, k = load(table, both + q * DRAWS), load(table, part + q * DRAWS), q * DRAWS
                        z = splat(factors[s, 0, t, q, 0]) * corner - splat(factors[s, 0, t, q, 1]) * side
                        gain_left = gain_left + z * z
                        corner, side = load(table, own + k) - corner, load(table, whole + k) - side
                        z = splat(factors[s, 1, t, q, 0]) * corner - splat(factors[s, 1, t, q, 1]) * side
                        gain_right = gain_right + z * z
                    on_left, on_right = greatest(on_left, gain_left), greatest(on_right, gain_right)
                for q in range(outcomes):
                    side, k = load(table, part + q * DRAWS), q * DRAWS
                    z = splat(roots[s, q, 0]) * side - splat(roots[s, q, 1]) * load(table, whole + k)
                    total = total + z * z
                store(best, d, greatest(load(best, d), total + on_left + on_right))


def load_kernels() -> None:
    """Call each kernel once, on one row."""
    one, table = np.zeros(1, np.int64), np.zeros((1, 1, DRAWS))
    bins, pairs = np.zeros((1, 1), np.int32), np.zeros((1, 3), np.int64)
    add_signed(np.zeros((1, 1)), one, SIGNS, bins, pairs, np.zeros((0, 1)), np.zeros(DRAWS), table)
    best_two_levels(table, one - 1, one, np.zeros((1, 2, 1, 1, 2)), np.zeros((1, 1, 2)), np.zeros(DRAWS))
