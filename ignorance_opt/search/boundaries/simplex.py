"""Tiny linear programmes inside kernels, where a call to a solver would cost a thousand times the work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.search.compiled import lean_helper, lean_kernel
from ignorance_opt.util.arrays import Floats, Ints

OPTIMAL, INFEASIBLE, UNDECIDED = 0, 1, 2
_TOLERANCE = 1e-10


class Simplex(NamedTuple):
    """Minimise cost . x within low <= x <= high and rows @ x >= limits. The last five arrays are its workspace."""

    cost: Floats
    low: Floats
    high: Floats
    rows: Floats
    limits: Floats
    x: Floats
    inverse: Floats
    duals: Floats
    along: Floats
    active: Ints


def make_simplex(low: Floats, high: Floats, most_rows: int) -> Simplex:
    """With a slight cost in no special direction, which keeps ties out of the ratio test."""
    n = len(low)
    cost = 1e-7 * np.cos(1.0 + np.arange(n) ** 2)
    rows, limits = np.zeros((most_rows, n)), np.zeros(most_rows)
    workspace = np.zeros(n), np.zeros((n, n)), np.zeros(n), np.zeros(n), np.zeros(n, np.int64)
    return Simplex(cost, low.copy(), high.copy(), rows, limits, *workspace)


@lean_helper
def _refuted(lp: Simplex, entering: int) -> bool:
    """Whether the sum of rows that the failed ratio test suggests really has no solution within the bounds.

    It is recomputed from the rows themselves, so error that has built up in the inverse cannot make a false proof.
    """
    n = len(lp.x)
    most, needed, size = 0.0, 0.0, 0.0
    for j in range(n + 1):
        total = 0.0
        for k in range(n + 1):
            row, times = (lp.active[k], -lp.along[k]) if k < n else (entering, 1.0)
            if row >= 0 and times > 0:
                term = times * (lp.rows[row, j] if j < n else lp.limits[row])
                total += term
                size += abs(term) * (max(abs(lp.low[j]), abs(lp.high[j])) if j < n else 1.0)
        if j < n:
            most += max(total * lp.low[j], total * lp.high[j])
        else:
            needed = total
    return most < needed - 1e-14 * size


@lean_kernel
def minimise(lp: Simplex, count: int) -> int:
    """The dual simplex method on the first `count` rows. From the best corner of the bounds, it takes in the most
    violated constraint until none is left. In `active`, -1 marks a bound.
    """
    n = len(lp.x)
    x = lp.x
    inverse = lp.inverse
    along = lp.along
    for j in range(n):
        for k in range(n):
            inverse[j, k] = 0.0
        inverse[j, j] = 1.0 if lp.cost[j] >= 0 else -1.0
        x[j] = lp.low[j] if lp.cost[j] >= 0 else lp.high[j]
        lp.duals[j], lp.active[j] = abs(lp.cost[j]), -1
    for _ in range(40 * n):
        worst = _TOLERANCE
        entering = -1
        bound = -1
        sign = 0.0
        for row in range(count):
            short = lp.limits[row]
            for j in range(n):
                short -= lp.rows[row, j] * x[j]
            if short > worst:
                worst, entering = short, row
        for j in range(n):
            if max(lp.low[j] - x[j], x[j] - lp.high[j]) > worst:
                worst, entering, bound = max(lp.low[j] - x[j], x[j] - lp.high[j]), -1, j
                sign = 1.0 if x[j] < lp.low[j] else -1.0
        if entering < 0 and bound < 0:
            return OPTIMAL
        for k in range(n):
            along[k] = 0.0
        for j in range(n):
            entry = lp.rows[entering, j] if entering >= 0 else sign * (j == bound)
            if entry != 0.0:
                for k in range(n):
                    along[k] += entry * inverse[j, k]
        leaving, step = -1, np.inf
        for k in range(n):
            if along[k] > _TOLERANCE and lp.duals[k] < step * along[k]:
                leaving, step = k, lp.duals[k] / along[k]
        if leaving < 0:
            return INFEASIBLE if _refuted(lp, entering) else UNDECIDED
        for j in range(n):
            direction = inverse[j, leaving] / along[leaving]
            x[j] += direction * worst
            for k in range(n):
                inverse[j, k] -= along[k] * direction
            inverse[j, leaving] = direction
            lp.duals[j] = max(0.0, lp.duals[j] - step * along[j])
        lp.duals[leaving], lp.active[leaving] = step, entering
    return UNDECIDED


@lean_helper
def dual_bound(lp: Simplex) -> float:
    """A lower bound on the cost, from the last duals. Like `_refuted`, it is recomputed from the rows themselves."""
    n, bound, size = len(lp.x), 0.0, 0.0
    for j in range(n + 1):
        rest = lp.cost[j] if j < n else 0.0
        for k in range(n):
            if lp.active[k] >= 0 and lp.duals[k] > 0:
                term = lp.duals[k] * (lp.rows[lp.active[k], j] if j < n else lp.limits[lp.active[k]])
                rest -= term
                size += abs(term) * (max(abs(lp.low[j]), abs(lp.high[j])) if j < n else 1.0)
        bound += min(rest * lp.low[j], rest * lp.high[j]) if j < n else -rest
    return bound - 1e-14 * size
