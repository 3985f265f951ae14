"""The next multipliers, from the columns found so far. Nothing here is part of a proof.

The bound is a sum of minima over columns. This maximises it over the known columns, with each minimum smoothed, less
a proximal term that keeps the multipliers near the last ones. The smooth minimum's weights are a fractional solution.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ignorance_opt.search.compiled import helper, kernel
from ignorance_opt.util.arrays import Array, Floats, Ints

_MEMORY, _NEGLIGIBLE, _WALL = 8, 1e-6, 1e3


class Master(NamedTuple):
    """The variables are the changes of the multipliers. Those of the limits come last."""

    entries: Array
    """A row per column: by how much its reduced cost falls with each variable."""
    reduced: Floats
    first: Ints
    """Where each cell's columns begin."""
    copies: Floats
    slope: Floats
    """Of the terms outside the minima."""
    steps: Floats
    """The proximal term is the sum of change^2 / (2 * step)."""
    lowest: Floats
    temperature: float


@functools.partial(helper, fastmath=True)
def _loss(master: Master, x: Floats, weights: Floats, gradient: Floats) -> float:
    """The negative of what is maximised, in variables scaled so that the proximal term is |x|^2 / 2."""
    change, pull = np.empty(len(x), np.float32), np.zeros(len(x), np.float32)
    for j in range(len(x)):
        change[j] = x[j] * np.sqrt(master.steps[j])
    loss = 0.0
    for g in range(len(master.copies)):
        least, total = 1e300, 0.0
        for k in range(master.first[g], master.first[g + 1]):
            fall, row = np.float32(0), master.entries[k]
            for j in range(len(x)):
                fall += row[j] * change[j]
            weights[k] = master.reduced[k] - fall
            least = min(least, weights[k])
        for k in range(master.first[g], master.first[g + 1]):
            weights[k] = np.exp(max(-40.0, (least - weights[k]) / master.temperature))
            total += weights[k]
        loss -= master.copies[g] * (least - master.temperature * np.log(total))
        for k in range(master.first[g], master.first[g + 1]):
            weights[k] *= master.copies[g] / total
            if weights[k] > _NEGLIGIBLE:
                weight, row = np.float32(weights[k]), master.entries[k]
                for j in range(len(x)):
                    pull[j] += weight * row[j]
    for j in range(len(x)):
        root = np.sqrt(master.steps[j])
        under = min(0.0, x[j] - master.lowest[j] / root)
        loss += (x[j] ** 2 + _WALL * under**2) / 2 - master.slope[j] * change[j]
        gradient[j] = x[j] + _WALL * under + root * (pull[j] - master.slope[j])
    return loss


@functools.partial(helper, fastmath=True)
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@helper
def _add(target: Floats, source: Floats, times: float, other: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j] + times * other[j]


@kernel
def solve_master(master: Master, iterations: int) -> tuple[Floats, Floats]:
    """The changes, and the columns' weights, by L-BFGS with backtracking.

    Most masters take less time than SciPy spends on calling back into Python, so the method is written out here.
    """
    n, weights = len(master.slope), np.empty(len(master.reduced))
    x, gradient, tried, new, direction = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    moves, turns, curvature, along = (
        np.zeros((_MEMORY, n)),
        np.zeros((_MEMORY, n)),
        np.zeros(_MEMORY),
        np.zeros(_MEMORY),
    )
    loss, scale = _loss(master, x, weights, gradient), 0.01
    for done in range(iterations):
        _add(direction, gradient, -2.0, gradient)
        for back in range(min(done, _MEMORY)):
            k = (done - 1 - back) % _MEMORY
            along[k] = _dot(moves[k], direction) / curvature[k]
            _add(direction, direction, -along[k], turns[k])
        _add(direction, direction, scale - 1, direction)
        for back in range(min(done, _MEMORY) - 1, -1, -1):
            k = (done - 1 - back) % _MEMORY
            _add(direction, direction, along[k] - _dot(turns[k], direction) / curvature[k], moves[k])
        fall, length, reached = _dot(gradient, direction), 1.0, loss
        while fall < -1e-4 * master.temperature and length > 1e-4:
            _add(tried, x, length, direction)
            reached = _loss(master, tried, weights, new)
            if reached <= loss + 1e-4 * length * fall:
                break
            length /= 4
        k = done % _MEMORY
        _add(moves[k], tried, -1.0, x)
        _add(turns[k], new, -1.0, gradient)
        curvature[k] = _dot(moves[k], turns[k])
        if reached >= loss or curvature[k] <= 0:
            break
        loss, scale = reached, curvature[k] / _dot(turns[k], turns[k])
        x, tried, gradient, new = tried, x, new, gradient
    _loss(master, x, weights, gradient)
    for j in range(n):
        x[j] = max(x[j] * np.sqrt(master.steps[j]), master.lowest[j])
    return x, weights
