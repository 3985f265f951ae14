"""Least squares from below, in whole numbers.

A linear rule's squared error for one outcome is v'Gv. Here G is the Gram matrix of the intercept, the terms and the
outcomes over the predicted types, and v holds the coefficients, with -1 for that outcome. With k terms, v has at most k
+ 2 entries that are not zero. So if a matrix is within e of G in every entry, taking (k + 2)e off its diagonal puts it
below G for every such v. That is how all rounding is directed here.

Minimising over one coefficient is a step of Gaussian elimination. What remains on an outcome's diagonal after the
intercept and a rule's terms is then at most its error. The radius R enters by a multiplier m, since adding
m(|coefficients|² - R²) raises no allowed rule's score. Even a tiny m makes collinear terms safe to eliminate.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.columns import Columns
from ignorance_opt.checker.bounds.task import ROUNDOFF, Bools, Floats, Ints, OutOfReach, Task, cleaned, refuse_tiny
from ignorance_opt.checker.planes import squared_radius
from ignorance_opt.checker.study import NORM_SLACK, Column

_SQUARED_NORM, _LARGEST, _MOST_TERMS = 2.0**44, 2.0**48, 2_500
_OUTLIER = 256
"""A type that the hint abstains on gets less weight if it would add over so many targets to a sum of squares."""


class Gram:
    def __init__(self, task: Task) -> None:
        self._task, study, target = task, task.study, float(task.target)
        self.terms = [column for name in study.covariates for column in study.columns(name)]
        if len(self.terms) > _MOST_TERMS:
            raise OutOfReach(f"it has {len(self.terms):,} terms to choose from, and the checker takes {_MOST_TERMS:,}")
        self.columns = Columns(task, [study.owner(name) for name, _ in self.terms])
        self.outcomes, most = len(study.outcomes), task.settings["max_terms"]
        self.most_terms: int = len(self.terms) if most is None else min(most, len(self.terms))
        self._ridge = float(task.settings["ridge"])
        self._radius = float(squared_radius(study, task.settings) * (1 + NORM_SLACK) ** 2)
        refuse_tiny(target, self._radius)
        self.least_multiplier = 2.0**-24 * target / self._radius

        self.left_out = cleaned(task.hints.abstained, (len(study.weights),), 0, 1) > 0
        (weights, y), (x, squares, variances) = _effects(task, self.left_out), _terms(task, self.terms)

        # Any scales are valid that keep each column's squared norm under 2^44. These leave room for the diagonal.
        spread = float((weights @ y**2).max()) + self.outcomes * target
        self.largest_multiplier = math.sqrt(spread * max(self.most_terms, 1) / self._radius)
        room = self.outcomes * (self._ridge + self.largest_multiplier) * squares
        norms = np.array([1, *(weights @ x**2 + room), *[spread] * self.outcomes])
        refuse_tiny(*squares, *norms)
        scales = np.sqrt(_SQUARED_NORM / norms)
        self.rows: Floats = np.hstack([np.ones((len(x), 1)), x, y]) * np.sqrt(weights)[:, None] * scales
        """A row for each type. The Gram matrix of a set of types is the sum of their outer products."""
        self._per_ridge = np.pad(self.outcomes * variances, (1, self.outcomes)) * scales**2 * (1 - 8 * ROUNDOFF)
        self.scale = Fraction(scales[-1]) ** 2 * self.outcomes
        """From a score to the sum of the outcomes' diagonal entries."""
        self.target = math.ceil(task.target * self.scale)
        self._entries = self.most_terms + 2
        # An entry sums n products, each of which has been rounded about a dozen times. Then it is made whole.
        self._error = math.ceil((len(x) + 16) * ROUNDOFF * _SQUARED_NORM + 0.5)
        if self.target < 1e5 * self._entries * (self._error + self._entries):
            task.caveat = "the predicted effects are so large beside their errors that rounding may cost the gap"
        elif self._radius > 1e5 * target:
            task.caveat = "with so large a radius, collinear terms may cost the gap"

    def added(self, rows: Ints, multiplier: Floats | float, share: float) -> tuple[Floats, Floats]:
        """What a multiplier and a share of the ridge put on these rows' diagonal, and what comes off the bound."""
        diagonal = np.floor(np.minimum(self._per_ridge[rows] * (share * self._ridge + multiplier), _LARGEST))
        constant = np.ceil(multiplier * self._radius * float(self.scale) * (1 + 4 * ROUNDOFF))
        return diagonal - self._entries * self._error, np.asarray(constant)

    def eliminated(self, matrix: Floats) -> Floats:
        """A matrix of whole numbers, less its first row and column. Further axes hold further matrices.

        A diagonal entry that would not stay positive is set to -1, and its row is void from then on. Eliminating such a
        row voids all the others. Every other product here is about 2^48 at most, so is rounded by less than 1.
        """
        pivot, column, rest, own = matrix[0, 0], matrix[1:, 0], matrix[1:, 1:], np.arange(len(matrix) - 1)
        column = column / np.sqrt(np.maximum(pivot, 1))
        valid = (pivot > 0) & (column**2 < rest[own, own])
        column *= valid
        rest = rest - np.rint(column[:, None] * column[None, :])
        rest[own, own] = np.where(valid, rest[own, own] - self._entries, -1)
        return np.asarray(rest)

    def errors(self, matrix: Floats) -> Floats:
        """The bound from matrices whose last rows are the outcomes', once all the others have been eliminated."""
        while len(matrix) > self.outcomes:
            self._task.tick()
            matrix = self.eliminated(matrix)
        return np.asarray(sum(np.maximum(matrix[q, q], 0) for q in range(self.outcomes)))

    def of_types(self, predicted: Bools) -> Floats:
        rows = self.rows[predicted]
        return np.asarray(np.rint(rows.T @ rows))


def _effects(task: Task, left_out: Bools) -> tuple[Floats, Floats]:
    """Weights and centred effects. The intercept absorbs any centre, and lighter weights can only lower an error."""
    weights, y = np.array(task.study.weights, dtype=np.float64), np.array(task.study.effects, dtype=np.float64)
    weights[weights < 2.0**-1000] = 0
    y -= np.median(y if left_out.all() else y[~left_out], axis=0)
    squares, most = (y**2).sum(axis=1), _OUTLIER * float(task.target)
    outlying = left_out & (weights * squares > most)
    weights[outlying] = np.minimum(weights[outlying], most / squares[outlying])
    return weights, y


def _terms(task: Task, terms: list[Column]) -> tuple[Floats, Floats, Floats]:
    """The centred terms, their mean squares, and lower bounds on their variances.

    A squared coefficient counts towards the ridge and the radius in proportion to its term's variance. That is a mean
    square less a squared mean, and neither errs by more than n + 8 roundings of the mean square.
    """
    x = np.empty((len(task.study.weights), len(terms)))
    for j, (name, level) in enumerate(terms):
        task.tick()
        values = task.study.covariates[name]
        x[:, j] = values if level is None else [value == level for value in values]
    x -= x.mean(axis=0)
    squares = (x**2).mean(axis=0)
    return x, squares, np.maximum(squares - x.mean(axis=0) ** 2 - 2 * (len(x) + 8) * ROUNDOFF * squares, 0)
