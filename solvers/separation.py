"""Finding a model's lazy rows during one solve."""

from __future__ import annotations

import time

import numpy as np

from ignorance_opt.solvers.array_model import ArrayModel, Rows, Vector
from ignorance_opt.solvers.contract import Listener


class Separation:
    """Times the separators, and counts the rows that go into the model."""

    def __init__(self, arrays: ArrayModel, listener: Listener) -> None:
        self.arrays, self.listener, self._added = arrays, listener, set[object]()
        self.fractional = any(separator.fractional for separator in arrays.separators)
        self.columns = np.flatnonzero(np.any([separator.reads(arrays) for separator in arrays.separators], axis=0))
        """Those whose values the separators need."""

    def point(self, values: list[float]) -> Vector:
        """A vector with these values in `columns`."""
        x = np.zeros(len(self.arrays))
        x[self.columns] = values
        return x

    def broken(self, x: Vector, integral: bool = True) -> Rows:
        began = time.perf_counter()
        rows = self.arrays.lazy_rows(x, integral)
        self.listener.separated(0, time.perf_counter() - began)
        return rows

    def new(self, rows: Rows) -> Rows:
        """Those of the rows that were not added before. They now count as added."""
        named = {(row[0].tobytes(), row[1].tobytes(), *row[2:]): row for row in rows}
        new = [row for name, row in named.items() if name not in self._added]
        self._added.update(named)
        self.listener.separated(len(new), 0.0)
        return Rows.of(new)
