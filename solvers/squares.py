"""Convex quadratic terms as sums of squares, and the tangents that bound each square from below."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Indices, Products, Rows, Vector
from ignorance_opt.solvers.contract import Refusal

_LEAST_DIVISOR = 1e-6


class Squares:
    """An array model's products as squares of linear forms, with a new column standing above each square.

    In a rotated cone, squares <= s * z, each square is divided by z, and their new columns sum to at most s.
    """

    def __init__(self, arrays: ArrayModel) -> None:
        self.arrays = arrays
        forms: list[tuple[Indices, Vector]] = []
        owners, signs, divisors = [], [], []
        self.caps: list[tuple[int, int, float]] = []
        for row, terms in arrays.products.by_row().items():
            sign = 1.0 if row == OBJECTIVE or np.isinf(arrays.rows.lower[row]) else -1.0
            two_sided = row != OBJECTIVE and sign < 0 and np.isfinite(arrays.rows.upper[row])
            divisor = -1
            if not two_sided and (cone := _rotated_cone(arrays, row, terms, sign)):
                cap, divisor, value = cone
                self.caps.append((row, cap, value))
                terms = [term for term in terms if term[0] == term[1]]
            for curvature, columns, direction in _diagonalised(terms):
                if two_sided or sign * curvature < 0:
                    raise Refusal('The model is not convex, so outer approximation cannot solve it. Use solver="scip".')
                forms.append((columns, direction * np.sqrt(sign * curvature)))
                owners.append(row)
                signs.append(sign)
                divisors.append(divisor)
        self.owner, self.sign = np.array(owners, dtype=np.int64), np.array(signs)
        self.divisor = np.array(divisors, dtype=np.int64)
        self.forms = Rows.of((columns, values, 0.0, 0.0) for columns, values in forms)

    def __len__(self) -> int:
        return len(self.forms)

    def linearised(self) -> ArrayModel:
        """The array model with the new columns in place of the squares, and no tangents yet."""
        arrays, rows, in_row = self.arrays, self.arrays.rows, self.owner != OBJECTIVE
        caps = np.reshape(self.caps, (-1, 3)).T
        return arrays.changed(
            cost=np.concatenate([arrays.cost, ~in_row]),
            lower=np.concatenate([arrays.lower, np.zeros(len(self))]),
            upper=np.concatenate([arrays.upper, np.full(len(self), np.inf)]),
            integer=np.concatenate([arrays.integer, np.zeros(len(self), dtype=bool)]),
            rows=Rows.from_entries(
                np.concatenate([rows.row, self.owner[in_row], caps[0].astype(np.int64)]),
                np.concatenate([rows.column, len(arrays) + np.flatnonzero(in_row), caps[1].astype(np.int64)]),
                np.concatenate([rows.value, self.sign[in_row], caps[2]]),
                rows.lower,
                rows.upper,
            ),
            products=Products(),
        )

    def points(self, x: Vector) -> Vector:
        """Where each square's tangent is exact at `x`."""
        return self.forms.times(x) / np.where(self.divisor < 0, 1.0, np.maximum(x[self.divisor], _LEAST_DIVISOR))

    def lifted(self, x: Vector) -> Vector:
        return np.concatenate([x, self.forms.times(x) * self.points(x)])

    def ranges(self) -> tuple[Vector, Vector]:
        """The least and greatest value of each form within the variables' bounds."""
        value, column = self.forms.value, self.forms.column
        ends = value * self.arrays.lower[column], value * self.arrays.upper[column]
        low, high = (np.bincount(self.forms.row, end, len(self)) for end in (np.minimum(*ends), np.maximum(*ends)))
        return low.astype(np.float64), high.astype(np.float64)

    def tangents(self, square: Indices, at: Vector) -> Rows:
        """For each square t of a form u, the row t - 2 a u + a^2 z >= 0 at the point a. z is its divisor, or 1."""
        counts = np.diff(self.forms.start)[square]
        cut = np.repeat(np.arange(len(square)), counts)
        entry = self.forms.start[square][cut] + np.arange(len(cut)) - (np.cumsum(counts) - counts)[cut]
        divided = self.divisor[square] >= 0
        return Rows.from_entries(
            np.concatenate([cut, np.arange(len(square)), np.flatnonzero(divided)]),
            np.concatenate([self.forms.column[entry], len(self.arrays) + square, self.divisor[square][divided]]),
            np.concatenate([-2 * at[cut] * self.forms.value[entry], np.ones(len(square)), at[divided] ** 2]),
            -(at**2) * ~divided,
            np.full(len(square), np.inf),
        )


def is_convex(arrays: ArrayModel) -> bool:
    """Whether its products are sums of squares or rotated cones."""
    try:
        Squares(arrays)
    except Refusal:
        return False
    return True


def _rotated_cone(
    arrays: ArrayModel, row: int, terms: list[tuple[int, int, float]], sign: float
) -> tuple[int, int, float] | None:
    """If the row is only squares <= a multiple of s * z, with neither negative: s, z and that product's coefficient."""
    crossed, rows = [term for term in terms if term[0] != term[1]], arrays.rows
    if row == OBJECTIVE or len(crossed) != 1 or rows.value[rows.start[row] : rows.start[row + 1]].any():
        return None
    *pair, value = crossed[0]
    cap, divisor = sorted(map(int, pair), key=lambda column: bool(arrays.integer[column]))
    squared = {i for i, j, _ in terms if i == j}
    side = rows.upper[row] if sign > 0 else rows.lower[row]
    if side or sign * value > 0 or arrays.lower[[cap, divisor]].min() < 0 or squared & {cap, divisor} or not squared:
        return None
    return cap, divisor, value


def _diagonalised(terms: list[tuple[int, int, float]]) -> Iterator[tuple[float, Indices, Vector]]:
    """A quadratic form as curvatures along directions. Variables in no cross term stay on their own."""
    crossed = sorted({k for i, j, _ in terms if i != j for k in (i, j)})
    place = {column: k for k, column in enumerate(crossed)}
    matrix = np.zeros((len(crossed), len(crossed)))
    for i, j, value in terms:
        if i in place:
            matrix[place[i], place[j]] += value / 2
            matrix[place[j], place[i]] += value / 2
        elif value:
            yield value, np.array([i]), np.ones(1)
    curvatures, directions = np.linalg.eigh(matrix)
    for curvature, direction in zip(curvatures, directions.T, strict=True):
        if abs(curvature) > 1e-11 * np.abs(curvatures).max():
            used = np.abs(direction) > 1e-14
            yield float(curvature), np.array(crossed)[used], direction[used]
