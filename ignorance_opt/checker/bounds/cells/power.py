"""A proof that no affine functions, one for each cell, are each strictly least at that cell's points.

Such functions meet a strict inequality for each point and each other cell, which is linear in their coefficients. If
non-negative multiples of the inequalities, not all zero, sum to 0 < 0, there are none. The simplex method looks for
the multiples, and they are then checked, so nothing rests on it.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray


def impossible(cells: Sequence[Sequence[tuple[int, int]]], tick: Callable[[], None]) -> bool:
    inequalities = []
    for g, h in itertools.permutations(range(len(cells)), 2):
        for x, y in cells[g]:
            inequalities.append([((k == g) - (k == h)) * value for k in range(len(cells)) for value in (x, y, 1)])
    if not inequalities:
        return False
    matrix = np.array(inequalities, dtype=object).T
    multiples = _multiples(matrix, tick)
    return bool((multiples >= 0).all() and multiples.any() and not (matrix @ multiples).any())


def _multiples(matrix: NDArray[Any], tick: Callable[[], None]) -> NDArray[Any]:
    """Phase one for y >= 0 with matrix @ y = 0 and sum(y) = 1, by Bland's rule and pivots in whole numbers."""
    rows, columns = matrix.shape
    table = np.zeros((rows + 2, columns + 1), dtype=object)
    table[:rows, :-1], table[rows] = matrix, 1
    table[-1] = table.sum(axis=0)
    basis, divisor = list(range(-rows - 1, 0)), 1
    while len(gaining := np.flatnonzero(table[-1, :-1] > 0)):
        tick()
        j = int(gaining[0])
        i = min(np.flatnonzero(table[:-1, j] > 0), key=lambda i: (Fraction(table[i, -1], table[i, j]), basis[i]))
        pivot_row = table[i]
        table = (table * pivot_row[j] - np.outer(table[:, j], pivot_row)) // divisor
        table[i], basis[i], divisor = pivot_row, j, pivot_row[j]
    multiples = np.zeros(columns, dtype=object)
    for column, value in zip(basis, table[:-1, -1], strict=True):
        if column >= 0:
            multiples[column] = value
    return multiples
