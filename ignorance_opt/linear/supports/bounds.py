"""Lower bounds on the errors of a node's supports, which hold whatever the rounding.

The radius R enters by a multiplier m: adding m (|slopes|^2 - R^2) raises no allowed fit's error. A tiny m also makes
collinear terms safe to factor. Rounding in a Gram matrix or its factor acts like a small relative change of each entry,
so a larger share is taken off the diagonal, and off the error at the centre.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ignorance_opt.linear.fitting import Moments
from ignorance_opt.linear.supports.curvature import split
from ignorance_opt.linear.supports.kernels import FLAT, make_sweep, relax, sweep_on
from ignorance_opt.util.arrays import Floats, Ints

_ROUNDING, _CANCELLED, _BUDGET = 1e-13, 1e-5, 20_000_000


@dataclass(frozen=True)
class Centre:
    error: float
    slopes: Floats
    """Of the fixed terms. This and `pull` have a row per outcome."""
    pull: Floats


@dataclass(frozen=True)
class Relaxed:
    floor: float
    prices: Floats
    """Each term's share of the gain. The floor has paid for the fixed ones, and for the dearest free ones."""
    slopes: Floats
    work: int


class Frame:
    """A split of the Gram matrix of some terms, in the units that make D the identity."""

    def __init__(self, terms: Ints, count: int, matrix: Floats, diagonal: Floats) -> None:
        """`matrix` is Q, and is overwritten. `count` is the number of all terms."""
        self.terms, self.root, self.matrix = terms, np.sqrt(diagonal), matrix
        matrix /= self.root
        matrix /= self.root[:, None]
        self.place = np.zeros(count, np.int64)
        self.place[terms] = np.arange(len(terms))
        self.norms = np.sqrt(np.diag(matrix))


class Bounds:
    def __init__(self, moments: Moments, multiplier: float) -> None:
        self.moments, self.size = moments, moments.regression.terms
        self.ridge, self.refund = moments.ridge + multiplier, multiplier * moments.regression.radius**2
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
        slopes = np.linalg.solve(block, moments.cross[fixed])
        pull = moments.cross - rows.T @ slopes
        pull[fixed] -= self.ridge * slopes
        error = moments.total - float(np.vdot(slopes, moments.cross[fixed] + pull[fixed]))
        reach = moments.total + float(np.sum((self._norms[fixed] @ np.abs(slopes)) ** 2))
        if error < _CANCELLED * reach:
            residual = moments.y - moments.x[:, fixed] @ slopes
            pull, error = moments.x.T @ residual, float(np.sum(residual**2) + self.ridge * np.sum(slopes**2))
            pull[fixed] -= self.ridge * slopes
            reach = error + 0.01 * math.sqrt(error * reach)
        return Centre(error - self.rounding * reach - self.refund, slopes.T, pull.T)

    def frame(self, terms: Ints, thorough: bool) -> Frame | None:
        """Unless `thorough`, D is just the ridge. None if a term has no curvature, or flat ones can fit anything."""
        moments, whole = self.moments, len(terms) == len(self.lift)
        terms = np.sort(terms)
        matrix, diagonal = moments.gram if whole else moments.gram[np.ix_(terms, terms)], self.lift[terms]
        if thorough:
            matrix, more = split(moments.x if whole else moments.x[:, terms], matrix, self.size, self.ridge)
            diagonal = diagonal + more
        elif whole:
            matrix = matrix.copy()
        flat = np.count_nonzero(np.diag(matrix) > FLAT * diagonal) * thorough
        return Frame(terms, len(self.lift), matrix, diagonal) if diagonal.min() > 0 and flat < len(moments.x) else None

    def relaxed(self, frame: Frame, terms: Ints, fixed: int, slopes: Floats, cutoff: float) -> Relaxed:
        """The perspective bound, begun from `slopes`.

        For any v, d'Qd >= 2 v'Qd - v'Qv. What is left of the gain is separable, and term j adds at most its price
        |pull - Qv|[j]^2 / D[j].
        """
        centre, at, room = self.centre(terms[:fixed]), frame.place[terms], self.size - fixed
        pull = np.ascontiguousarray(centre.pull[:, frame.terms] / frame.root)
        step = np.zeros_like(pull)
        step[:, at] = slopes
        step[:, at[:fixed]] -= centre.slopes
        step *= frame.root
        work = relax(frame.matrix, at, fixed, pull, step, np.empty_like(pull), np.empty(room), centre.error - cutoff)
        used = np.flatnonzero(step.any(axis=0))
        bent = step[:, used] @ frame.matrix[used]
        prices = ((pull - bent)[:, at] ** 2).sum(axis=0) * (1 + 1e-12)
        gain = np.vdot(step, bent) + prices[:fixed].sum() + np.partition(prices[fixed:], -room)[-room:].sum()
        floor = centre.error - gain - self.rounding * np.sum((np.abs(step) @ frame.norms) ** 2)
        slopes = (step / frame.root)[:, at]
        slopes[:, :fixed] += centre.slopes
        if not np.isfinite(floor):
            return Relaxed(0.0, np.zeros(len(at)), np.zeros_like(slopes), work)
        return Relaxed(float(floor), prices, slopes, work)

    def swept(self, terms: Ints, fixed: int, cutoff: Callable[[], float]) -> Iterator[tuple[Ints, Floats]]:
        """Every support that may err less than the cutoff, which may fall meanwhile, with a floor; a few at a time."""
        centre, gram = self.centre(terms[:fixed]), self.moments.gram
        if fixed or len(terms) < len(gram) or (np.diff(terms) < 0).any():
            gram = gram.take(terms if fixed < self.size - 1 else terms[:fixed], axis=0).take(terms, axis=1)
        sweep = make_sweep(self.moments.squares[terms] + self.lift[terms], centre.pull[:, terms], self.size)
        while sweep.place[-1] >= 0:
            count = sweep_on(gram, fixed, sweep, centre.error - cutoff(), _BUDGET)
            yield terms[sweep.found[:count]], centre.error - sweep.found_gain[:count]
