"""An array model that knows the Pyomo name of each of its rows and columns."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Container
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ignorance_opt.solvers.array_model import ArrayModel, Rows, Vector


class Label(NamedTuple):
    family: str
    """The name of the constraint or the variable."""
    key: Any
    """The index within it; None if it has no index."""


def names_of(labels: list[Label]) -> list[str]:
    """As Pyomo writes them."""
    from pyomo.core.base.component_namer import index_repr

    return [family if key is None else family + index_repr(key) for family, key in labels]


@dataclass(frozen=True)
class Labelled:
    arrays: ArrayModel
    columns: list[Label]
    rows: list[Label]
    scale: Vector
    """What each row of the Pyomo model was multiplied by."""

    def keeping(self, rows: NDArray[np.bool_]) -> Labelled:
        labels = list(itertools.compress(self.rows, rows))
        return Labelled(self.arrays.keeping(rows), self.columns, labels, self.scale[rows])

    def without(self, families: Container[str]) -> Labelled:
        """With neither the rows nor the lazy functions of these names."""
        rest = self.keeping(np.array([label.family not in families for label in self.rows], dtype=bool))
        separators = tuple(separator for separator in self.arrays.separators if separator.name not in families)
        return dataclasses.replace(rest, arrays=rest.arrays.changed(separators=separators))

    @classmethod
    def empty(cls) -> Labelled:
        none = np.empty(0)
        return cls(ArrayModel(none, 0.0, none, none, none > 0, Rows.of([])), [], [], none)
