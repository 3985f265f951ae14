"""Least squares on the sums of a cell, inside kernels, with every error rounded down."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ignorance_opt.search.boundaries.point_sums import COUNT, GRAM, SQUARE, PointSums
from ignorance_opt.search.compiled import lean_helper, lean_kernel
from ignorance_opt.search.simd import LANES
from ignorance_opt.util.arrays import Floats, Ints

_ROUNDING = 2e-13
"""Sums of squares cancel. This share of their size, per regressor, is taken off an error to keep it a lower bound."""

_FLAT, _MOST_RESTS = 1e-11, 4_000_000


class BoundWorkspace(NamedTuple):
    """Workspace. The first five arrays have a row per cell, and the next three a column per open point."""

    factor: Floats
    fit: Floats
    error: Floats
    known: Ints
    """The support for which the fit, and the open points' costs, were last worked out."""
    joining: Floats
    """The number and the weight of the open points' types that may join, and the most that moving the mean gains."""
    columns: Floats
    """Whether the point may be in each cell; its spare error; and for means, its row."""
    costs: Floats
    """What the point pays in each cell that abstains; that predicts, shrunk; and in full. Infinite if it can't join."""
    choices: Floats
    """The least that the point pays if abstained on; if not, shrunk; and in full. Then what it counts to each limit."""
    matrix: Floats


def make_bound_workspace(points: PointSums, cells: int) -> BoundWorkspace:
    k, n = points.supports.shape[1], len(points.sums) + LANES
    fits = np.zeros((cells, k, k)), np.zeros((cells, points.outcomes + 1, k)), np.zeros(cells)
    marks = np.zeros((cells, 2), np.int64), np.zeros((cells, 3))
    by_point = np.zeros((cells + 2 + points.outcomes, n)), np.zeros((3 * cells, n))
    return BoundWorkspace(*fits, *marks, *by_point, np.zeros((3 + len(points.limits), n)), np.zeros((k, k)))


@lean_helper
def _forward(factor: Floats, vector: Floats) -> float:
    """Solve with a Cholesky factor, whose diagonal is held inverted, in place. Returns the squared norm."""
    norm = 0.0
    for a in range(len(vector)):
        value = vector[a]
        for b in range(a):
            value -= factor[a, b] * vector[b]
        vector[a] = value * factor[a, a]
        norm += vector[a] * vector[a]
    return norm


@lean_helper
def least_error(points: PointSums, sums: Floats, support: Ints, factor: Floats, fit: Floats) -> float:
    """A lower bound on the least error of these sums within the radius. It may be negative.

    Adding m (|slopes|^2 - radius^2) for any m >= 0 raises no allowed fit's error. That serves twice: a tiny m makes a
    singular Gram matrix, as from a column that is constant here, safe to factor; and where the radius binds, Newton's
    method finds the m that makes the bound tight.
    """
    k, cross = len(support), GRAM + points.regressors * (points.regressors + 1) // 2
    multiplier, error = 0.0, 0.0
    for attempt in range(8):
        lift = 0.0
        for a in range(k):
            line = GRAM + support[a] * (support[a] + 1) // 2
            for b in range(a + 1):
                value = sums[line + support[b]]
                for c in range(b):
                    value -= factor[a, c] * factor[b, c]
                if b < a:
                    factor[a, b] = value * factor[b, b]
                    continue
                value += points.ridge + multiplier if a else 0.0
                least = _FLAT * (sums[line + support[a]] + sums[GRAM])
                lift = max(lift, least - value)
                factor[a, a] = 1 / np.sqrt(max(value, least))
        error, norm, size = sums[SQUARE], 0.0, sums[SQUARE]
        for q in range(points.outcomes):
            for a in range(k):
                fit[q, a] = sums[cross + support[a] * points.outcomes + q]
            error -= _forward(factor, fit[q])
            for a in range(k - 1, -1, -1):
                for b in range(a + 1, k):
                    fit[q, a] -= factor[b, a] * fit[q, b]
                fit[q, a] *= factor[a, a]
                norm += fit[q, a] ** 2 if a else 0.0
                size += fit[q, a] ** 2 * sums[GRAM + support[a] * (support[a] + 3) // 2]
        error -= _ROUNDING * k * size + ((multiplier + lift) * points.radius**2 if multiplier + lift > 0 else 0.0)
        if norm <= points.radius**2 * (1 + 1e-5) or attempt == 7:
            break
        bend, spare = 0.0, fit[points.outcomes]
        for q in range(points.outcomes):
            for a in range(k):
                spare[a] = fit[q, a] if a else 0.0
            bend += _forward(factor, spare)
        multiplier += (np.sqrt(norm) / points.radius - 1) * norm / bend
    return error


@lean_kernel
def least_errors(points: PointSums, sums: Floats, workspace: BoundWorkspace, out: Floats) -> None:
    """For each support and each row of sums, a lower bound on the least error."""
    for s in range(len(points.supports)):
        for i in range(len(sums)):
            out[s, i] = 0.0
            if sums[i, GRAM] > 0:
                error = least_error(points, sums[i], points.supports[s], workspace.factor[0], workspace.fit[0])
                out[s, i] = max(0.0, error)


def own_errors(points: PointSums) -> Floats:
    """The error that each point keeps at any fit on each support, with no help from the ridge or the radius."""
    out = np.empty((len(points.supports), len(points.sums)))
    least_errors(points._replace(ridge=0.0, radius=math.inf), points.sums, make_bound_workspace(points, 1), out)
    return out


def with_rests(points: PointSums) -> PointSums:
    """The points with a `rest` for each support, where some have more types than a support can fit."""
    supports, sizes = points.supports, points.sums[:, COUNT]
    if 1 < len(supports) <= _MOST_RESTS / len(sizes) and sizes.max() > supports.shape[1]:
        return points._replace(rest=np.maximum(points.spare, own_errors(points)))
    return points


@lean_helper
def leverage_bound(points: PointSums, sums: Floats, support: Ints, factor: Floats, matrix: Floats) -> float:
    """The T of `bound.py` for a cell with regressors.

    Every open point may join it, as such rules have two cells. No eigenvalue lies further above their mean than
    sqrt(k - 1) standard deviations.
    """
    k = len(support)
    for a in range(k):
        for b in range(a + 1):
            at = GRAM + support[a] * (support[a] + 1) // 2 + support[b]
            matrix[a, b] = matrix[b, a] = points.total[at] - sums[0, at] - sums[1, at]
            matrix[a, a] += 1e-14 * points.total[at] if a == b else 0.0
    for a in range(k):
        _forward(factor, matrix[a])
    for a in range(k):
        for b in range(a):
            matrix[a, b], matrix[b, a] = matrix[b, a], matrix[a, b]
    trace, square = 0.0, 0.0
    for a in range(k):
        square += _forward(factor, matrix[a])
        trace += matrix[a, a]
    return float(trace / k + np.sqrt((k - 1) / k * max(0.0, square - trace * trace / k)))
