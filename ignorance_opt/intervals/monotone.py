"""The shortest path whose levels never fall, and the shortest through each arc.

The costs of abstaining are an argument, so that a Lagrangian relaxation can add its prices to them.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.intervals.fronts import (
    CEILING,
    PREDICTS,
    REST,
    SCORE,
    Fronts,
    Stretch,
    Workspace,
    fill_fronts,
    join_fronts,
)
from ignorance_opt.intervals.order import TOTAL, level_terms
from ignorance_opt.intervals.problem import Intervals
from ignorance_opt.intervals.programme import Line, least_scores, line_of, run_ends
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

_MOST_NUMBERS = 40_000_000
"""In the labels of one pass. Two passes are held at a time, which makes 640 MB."""
_LONGEST_FRONT = 200_000
_COARSENING = 3
_FEW_POINTS = 40
_ROUNDING, _TINY = 1e-9, 1e-300


class Path(NamedTuple):
    """Intervals, each by its first point, and their score at the costs that they were found for."""

    score: float
    firsts: Ints
    predicts: Bools


class Step(NamedTuple):
    """What a search knows so far."""

    bound: float
    best: Path | None

    @property
    def finished(self) -> bool:
        return self.bound >= (math.inf if self.best is None else self.best.score)


class MonotonePaths:
    def __init__(self, instance: Instance[Intervals], point: Ints) -> None:
        self.line, self.skip = line_of(instance, point)
        self.terms = level_terms(instance, point)
        self.points = len(self.skip)
        self.groups = min(instance.most_groups, self.points)
        self.min_abstain_size = instance.problem.min_abstain_size
        coarsens = self.points > _FEW_POINTS and self.terms.size
        self.coarser = MonotonePaths(instance, point // _COARSENING) if coarsens else None

    def fixing(self, point: int, abstains: bool) -> MonotonePaths:
        """The paths that give one point this status."""
        other, barred = copy.copy(self), np.where(np.arange(self.points) == point, np.inf, 0.0)
        if abstains:
            other.line = self.line._replace(spread=self.line.spread + barred)
        else:
            other.skip = self.skip + barred
        other.coarser = self.coarser and self.coarser.fixing(point // _COARSENING, abstains)
        return other

    def shortest(self, skip: Floats, stop: Ints) -> Iterator[Step]:
        """Ever better paths and bounds. The best path over fewer nodes comes first, and is the cutoff for this pass."""
        best = None
        if self.coarser is not None:
            merged = sum_by(np.arange(self.points) // _COARSENING, skip, self.coarser.points)
            for step in self.coarser.shortest(merged, stop):
                if step.best is not None:
                    best = step.best._replace(firsts=step.best.firsts * _COARSENING)
                    yield Step(-math.inf, best)
        cutoff = math.inf if best is None else best.score
        onward, mirrored = self._stretches(skip)
        for before in self._bounds(mirrored, onward, cutoff, stop):
            yield Step(min(cutoff, float(before[-1, 0])), best)
            if before[-1, 0] >= cutoff:
                return
        if stop[0]:
            return
        if not self.terms.size:  # The bound is the optimum, so only the labels on the way to it are needed.
            cutoff = float(before[-1, 0] + _ROUNDING * (abs(before[-1, 0]) - skip[skip < 0].sum()) + _TINY)
        if (fronts := self._fronts(onward, before, cutoff, stop)) is not None:
            best = _best_path(fronts) or best
            yield Step(math.inf if best is None else best.score, best)

    def through(self, skip: Floats, cutoff: float, stop: Ints) -> Floats | None:
        """A lower bound on the paths that predict from a to b at [a, b], and on those that abstain there at [b, a].

        It is `cutoff` if they all score that much. Where the fronts outgrow the memory, fewer levels are kept in order.
        """
        levels = self.terms.shape[1]
        for kept in sorted({levels, min(levels, 1), 0}, reverse=True):
            onward, mirrored = self._stretches(skip, slice(kept))
            bounds = list(self._bounds(mirrored, onward, cutoff, stop))
            after = self._fronts(onward, bounds[-1], cutoff, stop) if bounds else None
            before = None if after is None else self._fronts(mirrored, _least(after), cutoff, stop)
            if after is not None and before is not None:
                least = np.full((self.points + 1, self.points + 1), cutoff)
                join_fronts(onward, after, before, least, _workspace(onward), stop)
                return None if stop[0] else least
        return None

    def _stretches(self, skip: Floats, levels: slice = slice(None)) -> tuple[Stretch, Stretch]:
        """The points in order, and in reverse. Levels that rise one way fall the other."""
        line, terms = self.line, self.terms[:, levels].copy()
        mean, spread, weight = (column[::-1].copy() for column in (line.mean, line.spread, line.weight))
        reverse = Line(mean, spread, weight, line.types[::-1].copy(), line.min_size)
        falling = terms[::-1].copy()
        falling[..., TOTAL] *= -1
        return (
            Stretch(line, skip, run_ends(line, self.min_abstain_size), terms),
            Stretch(reverse, skip[::-1].copy(), run_ends(reverse, self.min_abstain_size), falling),
        )

    def _bounds(self, stretch: Stretch, other: Stretch, cutoff: float, stop: Ints) -> Iterator[Floats]:
        """Ever higher bounds at [g, a] on the points from a on, for paths under the cutoff.

        The first keeps no level in order. If there are several, each is then kept in order alone.
        """
        bounds = self._unordered(stretch, stop)
        if stop[0]:
            return
        yield bounds
        levels = stretch.terms.shape[1]
        for k in range(levels if levels > 1 else 0):
            alone = stretch._replace(terms=stretch.terms[:, k : k + 1].copy())
            if (fronts := self._fronts(alone, self._unordered(other, stop), cutoff, stop)) is not None:
                bounds = np.maximum(bounds, _least(fronts))
                yield bounds

    def _unordered(self, stretch: Stretch, stop: Ints) -> Floats:
        return least_scores(stretch.line, stretch.skip, stretch.ends, self.groups, stop)[0][:, : self.points + 1]

    def _fronts(self, stretch: Stretch, mirrored_bounds: Floats, cutoff: float, stop: Ints) -> Fronts | None:
        """The labels that may be part of a path under the cutoff; None if time or memory ran out."""
        before = mirrored_bounds[::-1, ::-1]
        within_run = before.copy()
        for a, cost in enumerate(stretch.skip.tolist() if self.min_abstain_size > 1 else ()):
            np.minimum(before[:, a + 1], within_run[:, a] + cost, out=within_run[:, a + 1])
        bounds = np.stack([before, within_run])
        most = np.subtract(cutoff, bounds, out=np.full(bounds.shape, -np.inf), where=np.isfinite(bounds))
        most[0][self._unordered(stretch, stop) >= most[0]] = -np.inf
        width = CEILING + stretch.terms.shape[1]
        rows = np.zeros((self.groups + 1, self.points + 1, 2), np.int64)
        fronts = Fronts(np.empty((_MOST_NUMBERS // width, width)), rows)
        return fronts if fill_fronts(stretch, fronts, most, _workspace(stretch), stop) else None


def _workspace(stretch: Stretch) -> Workspace:
    points, levels = stretch.terms.shape[:2]
    label, running = np.empty((1, CEILING + levels)), np.empty((_LONGEST_FRONT, CEILING + levels))
    low, high = np.empty((2, levels))
    return Workspace(np.empty(points), np.empty(stretch.terms.shape[1:]), low, high, label, running)


def _least(fronts: Fronts) -> Floats:
    first, end = fronts.rows[..., 0], fronts.rows[..., 1]
    return np.where(first < end, fronts.labels[np.where(first < end, first, 0), SCORE], np.inf)


def _best_path(fronts: Fronts) -> Path | None:
    row, end = fronts.rows[-1, 0]
    if row == end:
        return None
    score, firsts, predicts = float(fronts.labels[row, SCORE]), [], []
    while row:
        holds = (fronts.rows[..., 0] <= row) & (row < fronts.rows[..., 1])
        firsts.append(np.argwhere(holds)[0, 1])
        predicts.append(bool(fronts.labels[row, PREDICTS]))
        row = int(fronts.labels[row, REST])
    return Path(score, np.array(firsts), np.array(predicts))
