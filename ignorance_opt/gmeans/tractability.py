"""Which search suits a G-means problem, if any does. The limits follow from docs/reference/benchmarks.md."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.util.arrays import Floats, Ints, distinct_rows, spanning_columns

_MOST_CELLS, LEAST_MARGIN, _MOST_PARAMETERS, _MOST_COEFFICIENTS = 8, 1e-7, 9, 1000
MOST_POINTS, MOST_OUTCOMES = 2000, 4
"""What branch and price can hold. Its time is cubic in the first, and exponential in the second."""
_MOST_POINTS_IN_PARTS = 16_000
"""Beyond this, a first bound from parts would take over a minute."""
_BOUNDARY_WORK, _FEW_POINTS = 8e7, 60
_GRID = 2**31 - 1
ADVICE = "Two cells in up to five columns, or up to six cells in two, are usually proven in seconds to minutes."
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


def suits_boundaries(instance: Instance[GMeans]) -> bool:
    """Whether the boundary search can be expected to give a useful bound."""
    points = len(distinct_rows(instance.points)[0])
    cells = min(instance.problem.cells, points)
    if points * math.log2(cells) <= _MOST_BITS:
        return True
    few_columns = instance.points.shape[1] <= 2 * _MOST_PARAMETERS
    return few_columns and parameters(cells, free_axes(instance)) <= _MOST_PARAMETERS


def can_price(instance: Instance[GMeans]) -> bool:
    """Whether there are one or two columns, and moving the types onto the grid cannot take one out of its cell.

    A type moves by about 2^-32 of each column's range at most. That changes its lead by twice as much times the range.
    """
    if not 1 <= len(instance.design.terms) <= 2:
        return False
    ranges = np.ptp(instance.points, axis=0)
    return 2 * float(ranges @ ranges) < instance.problem.margin * _GRID


def boundary_budget(instance: Instance[GMeans]) -> float:
    """The work that the boundary search may do, before branch and price takes over.

    It wins on few points, and with three cells of clear structure, where it needs a second or two. It also wins with
    two cells, and with three under limits on abstention. With four in a plane it proves only few points.
    """
    if not can_price(instance):
        return math.inf
    points = len(distinct_rows(instance.points)[0])
    cells, limited = min(instance.problem.cells, points), len(instance.status_limits[1]) > 0
    many_in_a_plane = cells > 3 and free_axes(instance) == 2 and points > _FEW_POINTS
    if many_in_a_plane or not suits_boundaries(instance):
        return 0.0
    if cells <= 2 + limited or too_large(points, len(instance.outcomes)):
        return math.inf
    return _BOUNDARY_WORK * max(1.0, points / 800) ** 2


def too_large(points: int, outcomes: int) -> str | None:
    """Why branch and price can only bound parts of the evidence, if that is so."""
    if points <= MOST_POINTS and outcomes <= MOST_OUTCOMES:
        return None
    what = f"{MOST_POINTS:,} distinct points" if points > MOST_POINTS else f"{MOST_OUTCOMES} outcomes"
    return (
        f"Branch and price holds at most {what}, and there are {points if points > MOST_POINTS else outcomes:,}. "
        "So the bound is a sum over parts of the evidence, which is valid but seldom a proof."
    )


def tractable(instance: Instance[GMeans]) -> bool:
    """Whether a search may prove the optimum, or come near."""
    if obstacle(instance):
        return False
    points = len(distinct_rows(instance.points)[0])
    return suits_boundaries(instance) or (can_price(instance) and not too_large(points, len(instance.outcomes)))


def boundable(instance: Instance[GMeans]) -> bool:
    """Whether a search can be expected to give a useful bound."""
    if obstacle(instance) or not can_price(instance):
        return tractable(instance)
    size = len(distinct_rows(instance.points)[0]) * len(instance.outcomes)
    return size <= _MOST_POINTS_IN_PARTS or boundary_budget(instance) > 0


def on_grid(points: Floats) -> Ints:
    """Up to two columns as whole numbers under 2^31. Evenly spaced values stay so, which keeps a lattice's lines."""
    grid = np.zeros((len(points), 2), np.int64)
    for j, values in enumerate(points.T):
        span = float(np.ptp(values))
        steps = round(span / max(np.diff(np.unique(values)).min(initial=span), span / _GRID * 64))
        grid[:, j] = np.rint((values - values.min()) / span * (_GRID // steps * steps))
    return grid
