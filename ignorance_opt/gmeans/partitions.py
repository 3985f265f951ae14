"""The best partitions into up to three cells that lines can part pairwise, for types on a line or in a plane.

Nearest-centroid cells are such a partition, so these bound the G-means score from below. Call the cells A, B and C,
with the first point in C. A halfplane a holds A and not B; b holds A and not C; c holds B and not C. Then b splits a
into A and a piece of C, and c splits the rest into B and another piece. A cell scores at least as much as its pieces
do with no minimum size, so most halfplanes are ruled out before any two are tried together.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.arrays import Bools, Floats, Ints, distinct_rows, sum_by
from ignorance_opt.core.instance import SHARE_TOLERANCE, Instance
from ignorance_opt.gmeans.cells import COUNT, EFFECT, SKIP, SQUARE, WEIGHT, additive_terms
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.search.halfplanes import halfplanes
from ignorance_opt.search.monitor import Monitor

_MOST_POINTS = {(2, 1): 3000, (2, 2): 300, (3, 1): 1000, (3, 2): 140}
"""By cells and dimensions."""
_CHUNK = 1 << 22


@dataclass(frozen=True)
class Partitions:
    """A row of `cells` and a score for each. Every other partition scores at least `ceiling`."""

    cells: Ints
    scores: Floats
    ceiling: float


def _band(instance: Instance[GMeans]) -> float:
    """Between two cells that keep the margin lies an empty strip, and in it a band this wide with no type at all."""
    return 0.9 * instance.problem.margin / float(np.ptp(instance.points, axis=0).max()) / (len(instance) + 1)


def listable(instance: Instance[GMeans]) -> bool:
    most = _MOST_POINTS.get((instance.problem.cells, instance.points.shape[1]), 0)
    return len(distinct_rows(instance.points)[0]) <= most and _band(instance) > 1e-11


def best_partitions(instance: Instance[GMeans], monitor: Monitor, cutoff: float, count: int) -> Partitions | None:
    """Up to `count` partitions that score under `cutoff`, or None at the deadline. They must be `listable`."""
    members, place = distinct_rows(instance.points)
    points = instance.points[members]
    if (found := halfplanes(points, _band(instance), monitor)) is None:
        return None
    sides = found[0] @ points.T >= found[1][:, None]
    search = _Search(instance, place, sides[~sides[:, 0]], cutoff * (1 - 1e-10), count)
    everything = np.ones((1, len(points)), dtype=bool)
    for a in (
        everything
        if instance.problem.cells == 2
        else search.by_promise(np.vstack([everything, search.sides[search.sides.any(axis=1)]]))
    ):
        if monitor.expired:
            return None
        search.try_halfplane(a)
    return Partitions(search.cells[:, place].astype(np.int64), search.scores, max(0.0, search.cutoff - search.rounding))


class _Search:
    def __init__(self, instance: Instance[GMeans], place: Ints, sides: Bools, cutoff: float, count: int) -> None:
        weight, columns = instance.weight, additive_terms(instance, 2 * cutoff + 1)
        self.sums = sum_by(place, columns, sides.shape[1])
        self.sides, self.indicators = sides, sides.astype(np.float64)
        """The halfplanes without the first point."""
        self.cutoff, self.count, self.min_size = cutoff, count, instance.problem.min_size
        self.share = 2.0 if instance.max_share is None else instance.max_share + SHARE_TOLERANCE
        self.lightest, self.rounding = float(weight[weight > 0].min()), 1e-13 * float(columns[:, SQUARE].sum())
        self.cells, self.scores = np.empty((0, sides.shape[1]), np.int8), np.empty(0)

    def _error(self, sums: Floats) -> Floats:
        explained = (sums[..., EFFECT:] ** 2).sum(axis=-1) / np.maximum(sums[..., WEIGHT], self.lightest)
        return np.asarray(np.maximum(0.0, sums[..., SQUARE] - explained))

    def _floor(self, sums: Floats) -> Floats:
        """The least that a piece adds to the score of any cell that holds it."""
        return np.minimum(self._error(sums), np.where(sums[..., WEIGHT] <= self.share, sums[..., SKIP], np.inf))

    def _score(self, cells: Floats) -> Floats:
        """For sums by cell and partition, the score with the best statuses."""
        predict = np.where(cells[..., COUNT] >= self.min_size, self._error(cells), np.inf)
        best = np.full(cells.shape[1], np.inf)
        for statuses in itertools.product((False, True), repeat=len(cells)):
            abstains = np.array(statuses)
            score = predict[~abstains].sum(axis=0) + cells[abstains, :, SKIP].sum(axis=0)
            best = np.where(cells[abstains, :, WEIGHT].sum(axis=0) <= self.share, np.minimum(best, score), best)
        return best

    def _splits(self, part: Bools) -> tuple[Floats, Floats]:
        """For each halfplane, the sums of the points of `part` within it, and the floor of the two pieces."""
        inside = self.indicators @ (self.sums * part[:, None])
        return inside, self._floor(inside) + self._floor(self.sums[part].sum(axis=0) - inside)

    def by_promise(self, halves: Bools) -> Bools:
        inside = halves @ self.sums
        return halves[np.argsort(self._floor(inside) + self._floor(self.sums.sum(axis=0) - inside), kind="stable")]

    def try_halfplane(self, a: Bools) -> None:
        (sums_a, floors_b), (sums_b, floors_c) = self._splits(a), self._splits(~a)
        if a.all():
            floors_c[self.sides.any(axis=1)] = np.inf
        bs = np.flatnonzero(floors_b + floors_c.min() < self.cutoff)
        bs = bs[np.argsort(floors_b[bs], kind="stable")]
        while len(bs) and len(cs := np.flatnonzero(floors_c + floors_b[bs[0]] < self.cutoff)):
            some, bs = np.split(bs, [max(1, min(256, _CHUNK // len(cs)))])
            # b must leave out the piece of C that c makes, and c the piece that b makes.
            clashes = (self.sides[some] ^ a).astype(np.float32) @ (self.sides[cs] == a).astype(np.float32).T
            row, column = np.nonzero(clashes == 0)
            b, c = some[row], cs[column]
            promising = floors_b[b] + floors_c[c] < self.cutoff
            b, c = b[promising], c[promising]
            scores = self._score(np.array([sums_a[b], sums_b[c], self.sums.sum(axis=0) - sums_a[b] - sums_b[c]]))
            if (good := scores < self.cutoff).any():
                self._keep(self.sides[b[good]] & a, self.sides[c[good]] & ~a, scores[good])

    def _keep(self, first: Bools, second: Bools, scores: Floats) -> None:
        """Add partitions, given two of their cells. With `count` in hand, the worst of them becomes the cutoff."""
        swap = np.where(second.any(axis=1), second.argmax(axis=1), np.inf) < np.where(
            first.any(axis=1), first.argmax(axis=1), np.inf
        )
        cells = np.vstack([self.cells, np.where(swap[:, None], second + 2 * first, first + 2 * second).astype(np.int8)])
        scores = np.append(self.scores, scores)
        distinct = np.unique(cells.view(np.dtype((np.void, cells.shape[1]))).ravel(), return_index=True)[1]
        kept = distinct[np.argsort(scores[distinct], kind="stable")[: self.count]]
        self.cells, self.scores = cells[kept], scores[kept]
        if len(kept) == self.count:
            self.cutoff = min(self.cutoff, float(self.scores[-1]) * (1 - 1e-10))
