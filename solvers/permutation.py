"""The same model with its rows and columns in another order, which alone can change a solver's time manyfold."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Indices, Products, Rows, Separator, Vector


class Permutation:
    """`arrays` is the shuffled model. Number 0 leaves the order as it is."""

    def __init__(self, original: ArrayModel, number: int) -> None:
        self.original = self.arrays = original
        self.source = self.place = np.arange(len(original))
        """For each new column the old one that it holds, and for each old column its new place."""
        if number:
            generator = np.random.RandomState(number)  # NumPy keeps this generator's stream fixed.
            self.source = generator.permutation(len(original))
            self.place = np.argsort(self.source)
            self.arrays = self._shuffled(generator.permutation(len(original.rows)))

    def there(self, x: Vector | None) -> Vector | None:
        return None if x is None else x[self.source]

    def back(self, x: Vector) -> Vector:
        return x[self.place]

    def moved(self, rows: Rows, new_row: Indices) -> Rows:
        """The rows in their new places, with the entries of each in the order of the new columns."""
        column, old_row = self.place[rows.column], np.argsort(new_row)
        order = np.argsort(column, kind="stable")
        return Rows.from_entries(
            new_row[rows.row][order], column[order], rows.value[order], rows.lower[old_row], rows.upper[old_row]
        )

    def _shuffled(self, new_row: Indices) -> ArrayModel:
        old, source, place, products = self.original, self.source, self.place, self.original.products
        row = np.append(new_row, OBJECTIVE)[products.row]
        first, second = np.sort([place[products.first], place[products.second]], axis=0)
        order = np.lexsort((second, first, row))
        return ArrayModel(
            old.cost[source],
            old.offset,
            old.lower[source],
            old.upper[source],
            old.integer[source],
            self.moved(old.rows, new_row),
            Products(row[order], first[order], second[order], products.value[order]),
            tuple((level, tuple(place[list(members)].tolist())) for level, members in old.ordered_sets),
            {int(place[column]): level for column, level in old.priorities.items()},
            separators=tuple(_Moved(separator, self) for separator in old.separators),
        )


class _Moved(Separator):
    """A separator that goes on seeing the original model."""

    def __init__(self, inner: Separator, permutation: Permutation) -> None:
        self.inner, self.permutation = inner, permutation
        self.fractional, self.generous, self.restricts = inner.fractional, inner.generous, inner.restricts

    def reads(self, arrays: ArrayModel) -> NDArray[np.bool_]:
        return self.inner.reads(self.permutation.original)[self.permutation.source]

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        rows = self.inner.rows(self.permutation.original, self.permutation.back(x))
        return self.permutation.moved(rows, np.arange(len(rows)))
