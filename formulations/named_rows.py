"""Lazy rows, stated by the names of their variables."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.util.arrays import Floats, Ints

Row: TypeAlias = tuple[Ints, Floats, float, float]
"""Columns, coefficients, lower side and upper side, as `Rows.of` takes them."""


def named_row(arrays: ArrayModel, *, at_least: float, **terms: tuple[ArrayLike, ArrayLike]) -> Row:
    """The row `sum of the terms >= at_least`. Each keyword is a variable, with positions in it and coefficients."""
    columns = np.hstack([arrays.variables[name].start + np.asarray(at) for name, (at, _) in terms.items()])
    coefficients = np.hstack([coefficient for _, coefficient in terms.values()])
    nonzero = coefficients != 0
    return columns[nonzero], coefficients[nonzero], at_least, math.inf
