"""How hard a G-means problem is for the boundary search. The limits follow from docs/reference/benchmarks.md."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.util.arrays import distinct_rows, spanning_columns

_MOST_CELLS, LEAST_MARGIN, _MOST_PARAMETERS, _MOST_COEFFICIENTS = 8, 1e-7, 9, 1000
_MOST_BITS = 60
"""With no more than two to this power ways to assign the points, their geometry is no obstacle."""


def parameters(cells: int, axes: int) -> int:
    """The degrees of freedom of the borders: an affine function per cell, less a common one and a scale."""
    return (cells - 1) * (axes + 1) - 1


def free_axes(instance: Instance[GMeans]) -> int:
    """The columns that do not depend on others."""
    return len(spanning_columns(instance.points, instance.problem.margin / 2, np.ptp(instance.points, axis=0)))


def obstacle(instance: Instance[GMeans]) -> str | None:
    """What the search cannot do here, if anything."""
    cells = min(instance.problem.cells, len(instance))
    if instance.problem.margin < LEAST_MARGIN:
        return f"keep a margin under {LEAST_MARGIN:g}"
    if cells > _MOST_CELLS:
        return f"search over more than {_MOST_CELLS} cells"
    if cells * len(instance.design.terms) > _MOST_COEFFICIENTS:
        return f"search in {counted(len(instance.design.terms), 'column')}"
    return None


def tractable(instance: Instance[GMeans]) -> bool:
    """Whether the search can be expected to give a useful bound."""
    if obstacle(instance):
        return False
    points = len(distinct_rows(instance.points)[0])
    cells = min(instance.problem.cells, points)
    if points * math.log2(cells) <= _MOST_BITS:
        return True
    few_columns = instance.points.shape[1] <= 2 * _MOST_PARAMETERS
    return few_columns and parameters(cells, free_axes(instance)) <= _MOST_PARAMETERS
