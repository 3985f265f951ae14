"""Lower bounds on the errors of a node's supports, which hold whatever the rounding.

The radius R enters by a multiplier m: adding m (|slopes|^2 - R^2) raises no allowed fit's error. A tiny m also makes
collinear terms safe to factor. Rounding in a Gram matrix or its factor acts like a small relative change of each entry,
so a larger share is taken off the diagonal, and off the error at the centre.

Signs enter by multipliers too, which are added to the terms' products with the outcomes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ignorance_opt.linear.fitting import Moments
from ignorance_opt.linear.supports.curvature import split
from ignorance_opt.linear.supports.kernels import FLAT, make_walk, relax, walk_on
from ignorance_opt.util.arrays import Floats, Ints

_ROUNDING, _CANCELLED, _BUDGET = 1e-13, 1e-5, 20_000_000
_SIGNED_PASSES = 2
"""How often the multipliers of the free terms are set, and the relaxation is improved for them."""


@dataclass(frozen=True)
class Centre:
    error: float
    slopes: Floats
    """Of the fixed terms. This and `cross` have a row per outcome."""
    cross: Floats


@dataclass(frozen=True)
class PerspectiveBound:
    lower_bound: float
    gains: Floats
    """Each term's share of the gain. The bound subtracts those of the fixed terms, and the largest others."""
    slopes: Floats
    work: int


class Frame:
    """A split of the Gram matrix of some terms, in the units that make D the identity."""

    def __init__(self, terms: Ints, count: int, matrix: Floats, diagonal: Floats) -> None:
        """`matrix` is Q, and is overwritten. `count` is the number of all terms."""
        self.terms, self.root, self.matrix = terms, np.sqrt(diagonal), matrix
        matrix /= self.root
        matrix /= self.root[:, None]
        self.position = np.zeros(count, np.int64)
        self.position[terms] = np.arange(len(terms))
        self.norms = np.sqrt(np.diag(matrix))

    def times(self, step: Floats) -> Floats:
        used = np.flatnonzero(step.any(axis=0))
        return np.asarray(step[:, used] @ self.matrix[used])


class Bounds:
    def __init__(self, moments: Moments, multiplier: float) -> None:
        self.moments, self.size = moments, moments.regression.terms
        self.signs = moments.regression.signs
        self.ridge, self.dual_constant = moments.ridge + multiplier, multiplier * moments.regression.radius**2
        self.rounding = _ROUNDING * (self.size + 1)
        self.lift = self.ridge - self.rounding * (moments.squares + self.ridge)
        """What is added to the diagonal of the Gram matrix."""

    @cached_property
    def _norms(self) -> Floats:
        return np.sqrt(self.moments.squares + self.ridge)

    def centre(self, fixed: Ints) -> Centre:
        """Any slopes would do. Where the sums of squares cancel, as beside huge effects, the rows are used instead."""
        moments, rows = self.moments, self.moments.gram[fixed]
        block = rows[:, fixed] + np.diag(self.ridge + 1e-12 * moments.squares[fixed] + 1e-290)
        products = moments.cross
        added: Floats | float = 0.0
        if self.signs and len(fixed):
            added = self.signs[fixed].multipliers(np.asarray(np.linalg.inv(block), np.float64), products[fixed])
            products = products.copy()
            products[fixed] += added
        slopes = np.linalg.solve(block, products[fixed])
        cross = products - rows.T @ slopes
        cross[fixed] -= self.ridge * slopes
        error = moments.total - float(np.vdot(slopes, products[fixed] + cross[fixed]))
        magnitude = moments.total + float(np.sum((self._norms[fixed] @ np.abs(slopes)) ** 2))
        if error < _CANCELLED * magnitude:
            residual = moments.y - moments.x[:, fixed] @ slopes
            cross, error = moments.x.T @ residual, float(np.sum(residual**2) + self.ridge * np.sum(slopes**2))
            cross[fixed] += added - self.ridge * slopes
            magnitude = error + 0.01 * math.sqrt(error * magnitude) + float(np.sum(np.abs(added * slopes)))
            error -= 2 * float(np.sum(added * slopes))
        return Centre(error - self.rounding * magnitude - self.dual_constant, slopes.T, cross.T)

    def _signed(self, cross: Floats, terms: Ints, fixed: int) -> Floats:
        """A column for each of a node's terms, with zero where a free one pulls against its sign.

        A free term's slope is zero at the centre, so its multiplier changes nothing else.
        """
        if self.signs is None:
            return cross
        return np.hstack([cross[:, :fixed], self.signs[terms[fixed:]].clip(cross[:, fixed:].T).T])

    def frame(self, terms: Ints, thorough: bool) -> Frame | None:
        """Unless `thorough`, D is just the ridge. None if a term has no curvature, or flat ones can fit anything."""
        moments, all_terms = self.moments, len(terms) == len(self.lift)
        terms = np.sort(terms)
        matrix, diagonal = moments.gram if all_terms else moments.gram[np.ix_(terms, terms)], self.lift[terms]
        if thorough:
            matrix, more = split(moments.x if all_terms else moments.x[:, terms], matrix, self.size, self.ridge)
            diagonal = diagonal + more
        elif all_terms:
            matrix = matrix.copy()
        flat = np.count_nonzero(np.diag(matrix) > FLAT * diagonal) * thorough
        return Frame(terms, len(self.lift), matrix, diagonal) if diagonal.min() > 0 and flat < len(moments.x) else None

    def relaxed(
        self, frame: Frame, terms: Ints, fixed: int, slopes: Floats, cutoff: float, size: int | None = None
    ) -> PerspectiveBound:
        """The perspective bound, begun from `slopes`. A `size` is for a node whose supports are smaller than others.

        For any v, d'Qd >= 2 v'Qd - v'Qv. What is left is separable, and term j adds at most its gain
        |cross - Qv|[j]^2 / D[j].
        """
        centre, at, room = self.centre(terms[:fixed]), frame.position[terms], (size or self.size) - fixed
        cross = np.ascontiguousarray(centre.cross[:, frame.terms] / frame.root)
        step = np.zeros_like(cross)
        step[:, at] = slopes
        step[:, at[:fixed]] -= centre.slopes
        step *= frame.root
        work, needed = 0, centre.error - cutoff
        for _ in range(_SIGNED_PASSES if self.signs else 1):
            shifted = cross
            if self.signs:
                pull = (cross - frame.times(step) + step * frame.norms**2)[:, at]
                shifted = cross.copy()
                shifted[:, at] += self._signed(pull, terms, fixed) - pull
            work += relax(frame.matrix, at, fixed, shifted, step, np.empty_like(cross), np.empty(room), needed)
        bent = frame.times(step)
        gains = (self._signed((cross - bent)[:, at], terms, fixed) ** 2).sum(axis=0) * (1 + 1e-12)
        gain = np.vdot(step, bent) + gains[:fixed].sum() + np.partition(gains[fixed:], -room)[-room:].sum()
        lower_bound = centre.error - gain - self.rounding * np.sum((np.abs(step) @ frame.norms) ** 2)
        slopes = (step / frame.root)[:, at]
        slopes[:, :fixed] += centre.slopes
        if not np.isfinite(lower_bound):
            return PerspectiveBound(0.0, np.zeros(len(at)), np.zeros_like(slopes), work)
        return PerspectiveBound(float(lower_bound), gains, slopes, work)

    def swept(self, terms: Ints, fixed: int, cutoff: Callable[[], float], size: int) -> Iterator[tuple[Ints, Floats]]:
        """Every support that may err less than the cutoff, which may fall meanwhile, with its bound, in batches."""
        centre, gram = self.centre(terms[:fixed]), self.moments.gram
        if fixed or len(terms) < len(gram) or (np.diff(terms) < 0).any():
            gram = gram.take(terms if fixed < size - 1 else terms[:fixed], axis=0).take(terms, axis=1)
        cross = self._signed(centre.cross[:, terms], terms, fixed)
        walk = make_walk(self.moments.squares[terms] + self.lift[terms], cross, size)
        while walk.position[-1] >= 0:
            count = walk_on(gram, fixed, walk, centre.error - cutoff(), _BUDGET)
            yield terms[walk.found[:count]], centre.error - walk.found_gain[:count]
