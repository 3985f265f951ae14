"""Least squares on many sets of types and many supports at once, with every error rounded down.

Let a set's best fit have residuals r and the Gram matrix H. Moving the fit by d costs d'Hd. Let some types with
regressors Z be free to join the set or to leave it, and let their *leverage* T be the largest eigenvalue of H^-1 Z'Z.
Then d'Hd is at least the sum of (z . d)^2 / T over them, so each can be charged for its own move of the fit. Whichever
change sides, one that joins adds at least r^2 / (1 + T), and one that leaves takes off at most r^2 / (1 - T).

The radius enters as a multiplier m on the squared slopes, which acts like a ridge. Any m >= 0 gives a lower bound.
Signs enter by multipliers too, which leave H as it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.search.boxes.slope_signs import SlopeSigns
from ignorance_opt.search.radius import radius_multipliers
from ignorance_opt.util.arrays import Bools, Floats, Ints

_ROUNDING = 1e-12
_FLAT = 1e-11
_NEAR_RADIUS = 1e-10
_NEWTON_STEPS = 12
_ALTERNATIONS = 4
_LEVERAGE_SHARE = 1e-4
_LEVERAGE_SLACK = 1e-9
"""T is rounded up by that share of itself, and by this much more."""


@dataclass(frozen=True)
class Solved:
    """Each array has a row per fit."""

    error: Floats
    """A lower bound, which may be negative."""
    weight: Floats
    support: Ints
    x_mean: Floats
    y_mean: Floats
    slopes: Floats
    whitening: Floats
    """Turns centred regressors into ones whose Gram matrix is the identity."""
    multipliers: Floats
    """What the signs add to the products with the outcomes."""


class Fits:
    def __init__(
        self,
        x: Floats,
        y: Floats,
        weight: Floats,
        supports: Ints,
        ridge: float,
        radius: float,
        signs: SlopeSigns | None = None,
    ) -> None:
        """Squares add up over the outcomes of `y`. The intercept is free.

        A support is a row of columns of `x`, with -1 in any empty place. A column of zeros is put there.
        """
        self.terms = x.shape[1]
        self._empty = supports < 0
        self._signs = signs and signs[supports]
        if self._empty.any():
            x = np.column_stack([x, np.zeros(len(x))])
            supports = np.where(self._empty, self.terms, supports)
        self.x = x
        self.y = y
        self.weight = weight
        self.supports = supports
        self.ridge = ridge
        self.radius = radius
        (n, width) = x.shape
        outcomes = y.shape[1]
        a = supports[:, :, None]
        b = supports[:, None, :]
        pairs, at = np.unique(np.minimum(a, b) * width + np.maximum(a, b), return_inverse=True)
        first, second = np.divmod(pairs, width or 1)
        cross = (x[:, :, None] * y[:, None]).reshape(n, -1)
        terms = np.column_stack([np.ones(n), (y**2).sum(axis=1), y, x, cross, x[:, first] * x[:, second]])
        self._terms = weight[:, None] * terms
        self._x_at = 2 + outcomes + supports
        self._cross_at = 2 + outcomes + width + a * outcomes + np.arange(outcomes)
        self._gram_at = 2 + outcomes + width + cross.shape[1] + at.reshape(np.broadcast_shapes(a.shape, b.shape))

    def sums(self, sets: Bools) -> Floats:
        return np.asarray(sets @ self._terms)

    def solve(self, sums: Floats, row: Ints, support: Ints) -> Solved:
        """A fit for each pair of a row of `sums` and a support's number."""
        weight = sums[row, 0]
        square = sums[row, 1]
        mass = np.where(weight > 0, weight, 1.0)[:, None]
        x_sum = sums[row[:, None], self._x_at[support]]
        y_sum = sums[row, 2 : 2 + self.y.shape[1]]
        x_mean = x_sum / mass
        y_mean = y_sum / mass
        gram = sums[row[:, None, None], self._gram_at[support]]
        size = np.einsum("pkk->p", gram) + mass[:, 0]
        if self.x.shape[1] > self.terms:
            gram += (mass * self._empty[support])[:, :, None] * np.eye(gram.shape[1])
        curvature, axes = np.linalg.eigh(gram - x_sum[:, :, None] * x_mean[:, None])
        cross = sums[row[:, None, None], self._cross_at[support]] - x_sum[:, :, None] * y_mean[:, None]
        curvature = curvature + self.ridge
        safe_to_invert = np.maximum(0.0, _FLAT * size - curvature.min(axis=1, initial=np.inf))
        added = np.zeros(cross.shape)
        for turn in range(1 + _ALTERNATIONS):  # Between the multipliers of the radius and those of the signs.
            projection = axes.transpose(0, 2, 1) @ (cross + added)
            strength = (projection**2).sum(axis=2)
            multiplier = radius_multipliers(
                strength, curvature, self.radius, safe_to_invert, _NEAR_RADIUS, _NEWTON_STEPS
            )
            if self._signs is None or turn == _ALTERNATIONS:
                break
            inverse = axes / (curvature + multiplier[:, None])[:, None] @ axes.transpose(0, 2, 1)
            before, added = added, self._signs[support].multipliers(inverse, cross)
            if (added == before).all():
                break
        curvature += multiplier[:, None]
        error = square - (y_sum * y_mean).sum(axis=1) - (strength / curvature).sum(axis=1)
        error -= multiplier * self.radius**2 + _ROUNDING * (square + size * (strength / curvature**2).sum(axis=1))
        slopes = axes @ (projection / curvature[:, :, None])
        whitening = axes / np.sqrt(curvature)[:, None]
        error = np.where(weight > 0, error, 0.0)
        return Solved(error, weight, self.supports[support], x_mean, y_mean, slopes, whitening, added)

    def on_each_support(self, types: Bools) -> Solved:
        count = len(self.supports)
        return self.solve(self.sums(types[None]), np.zeros(count, np.int64), np.arange(count))

    def residuals(self, solved: Solved, types: Ints, present: Bools) -> tuple[Floats, Floats]:
        """For each fit and its row of free types, of which only those `present` count: their r^2, and its T."""
        x = self.x[types[:, :, None], solved.support[:, None]] - solved.x_mean[:, None]
        weight = self.weight[types] * present
        squares = weight * ((self.y[types] - solved.y_mean[:, None] - x @ solved.slopes) ** 2).sum(axis=2)
        level = np.broadcast_to(
            np.where(solved.weight > 0, solved.weight, 1.0)[:, None, None] ** -0.5, (*types.shape, 1)
        )
        z = np.sqrt(weight)[:, :, None] * np.concatenate([level, x @ solved.whitening], axis=2)
        leverage = np.linalg.eigvalsh(z.transpose(0, 2, 1) @ z)[:, -1] * (1 + _LEVERAGE_SHARE) + _LEVERAGE_SLACK
        return squares, np.where(solved.weight > 0, leverage, np.inf)
