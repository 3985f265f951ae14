"""How far a new site's true effect may lie from a rule, judged by the rule's errors at sites that were left out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ignorance_opt.analysis.new_site_search import Term, as_tests, site_counts, step_after
from ignorance_opt.analysis.new_site_units import Column, Units, numbered
from ignorance_opt.util.arrays import Floats, Ints, sum_by

_FEWEST_SITES = 3
_LEVEL = 0.025
_DOUBT = 3.84
"""The likelihood ratio that bounds a 95% interval for where a border lies."""
_FULLY_COUNTED = 5
"""Further degrees of freedom count half, as a spread is less well known than normal theory says if tails are heavy."""
_GRID = 32
_PARTS = 4


@dataclass(frozen=True)
class Spread:
    """Of true effects about the rule, in one region."""

    deviation: float
    """The median estimate of their standard deviation."""
    reach: float
    """The half-width that holds a new one, allowing for the doubt about that deviation."""
    wild: bool
    """Whether the deviation is shown to exceed the standard error of the median site's own estimate."""


class _Cells(NamedTuple):
    """Sets of units within sites. Each residual is normal, with variance `known` + `factor` sigma^2."""

    member: Ints
    """One unit of each."""
    residual: Floats
    known: Floats
    factor: Floats
    weight: Floats
    """How much each counts in the likelihood, since a site's cells are not independent."""
    sampling: Floats

    def log_likelihood(self, grid: Floats) -> Floats:
        variance = self.known[:, None] + self.factor[:, None] * grid**2
        return np.asarray(-0.5 * self.weight[:, None] * (np.log(variance) + self.residual[:, None] ** 2 / variance))

    def grid(self, widest: float) -> Floats:
        least = 0.1 * math.sqrt(len(self.known) ** -0.5 / np.mean(1 / self.known))
        return np.geomspace(least, widest * math.sqrt(np.max(self.residual**2 + self.known)), _GRID)


@dataclass(frozen=True)
class HeldOut:
    """The errors of a rule. They are averaged over each of its groups of participants at a site; a table's rows are
    taken one by one.
    """

    units: Units
    missed: Floats
    group: Ints
    known: Floats
    exposed: Floats
    """Each unit's prediction from the other sites has the variance `known` + `exposed` sigma^2."""
    shared: float
    """A generous figure for the variance that a site's cells share."""
    within: float
    free: float
    """The share of the sites' degrees of freedom that the rule leaves."""

    def _cells(self, part: Ints) -> _Cells:
        units = self.units
        cell = np.arange(len(part)) if units.scatter is None else numbered(self.group * (int(part.max()) + 1) + part)
        member = np.zeros(int(cell.max()) + 1, dtype=np.int64)
        member[cell] = np.arange(len(cell))
        mass, site, variance = np.bincount(cell, units.share), units.site[member], units.variance(cell)
        residual, known, exposed = (
            np.bincount(cell, units.share * own) / mass for own in (self.missed, self.known, self.exposed)
        )
        loading = np.sqrt(self.shared / (self.shared + self.within + variance))
        count = self.free / (1 + loading * (np.bincount(site, loading)[site] - loading))
        return _Cells(member, residual, variance + known, 1 + exposed, count, variance)

    def spread(self, side: Ints, which: int, alpha: float) -> Spread:
        """With a flat prior on the standard deviation, which a plain estimate would often put at zero."""
        from scipy.optimize import brentq
        from scipy.special import ndtr

        cells = self._cells(side)
        cells = _Cells(*(part[side[cells.member] == which] for part in cells))
        cells = cells._replace(weight=cells.weight * min(1, (1 + _FULLY_COUNTED / cells.weight.sum()) / 2))
        grid = cells.grid(300.0)
        height = cells.log_likelihood(grid).sum(axis=0) + np.log(grid)
        likely = np.flatnonzero(height > height.max() - 12)
        first, last = max(likely[0] - 1, 0), min(likely[-1] + 1, _GRID - 1)
        edges = np.geomspace(grid[first], grid[last], 3 * _GRID)
        edges = edges if first else np.append(0.0, edges)
        grid = (edges[1:] + edges[:-1]) / 2
        height = cells.log_likelihood(grid).sum(axis=0)
        chance = np.exp(height - height.max()) * np.diff(edges)
        chance /= chance.sum()
        top = 40 * grid[-1]
        reach = brentq(lambda reach: 2 * chance @ ndtr(-reach / grid) - alpha, 0, top, xtol=1e-14 * top)
        low, middle = np.interp([0.05, 0.5], np.append(0, chance.cumsum()), edges)
        return Spread(float(middle), float(reach), bool(low**2 > np.median(cells.sampling)))

    def border(self) -> Term | None:
        """The step or level whose two sides differ most in spread, if that passes Bonferroni's bound."""
        from scipy.special import chdtrc

        found = [(chdtrc(1, ratio) * tests, -ratio, term) for ratio, tests, term in self._borders()]
        p, _, term = min(found, key=lambda own: own[:2], default=(1.0, 0.0, None))
        return term if p * len(found) < _LEVEL else None

    def _borders(self) -> Iterator[tuple[float, int, Term]]:
        units = self.units
        whole = self._cells(np.zeros_like(self.group))
        grid = whole.grid(1.0)
        usual = whole.log_likelihood(grid)
        for column, bins in zip(units.columns, units.bins.T, strict=True):
            cells, heights = whole, usual
            if units.scatter is not None and (bins != bins[whole.member][self.group]).any():
                bins = bins if column.categorical else _coarse(bins)
                cells = self._cells(bins)
                heights = cells.log_likelihood(grid)
            yield from _best_border(column, units.site[cells.member], bins[cells.member], heights)


def _coarse(bins: Ints) -> Ints:
    """Runs of bins with about equal numbers of units, each under the number of its last bin."""
    count = np.bincount(bins)
    run = (_PARTS * (count.cumsum() - count / 2) / len(bins)).astype(np.int64)
    return np.asarray((np.searchsorted(run, run, side="right") - 1)[bins])


def _best_border(column: Column, site: Ints, bins: Ints, heights: Floats) -> Iterator[tuple[float, int, Term]]:
    """Twice the log likelihood ratio, the number of tests, and the term; or nothing if no border has enough sites."""
    width, one_fold = len(column.least), np.zeros(int(site.max()) + 1, dtype=np.int64)
    seen = np.bincount(bins, minlength=width) > 0
    allowed = seen & (np.minimum(*site_counts(site, bins, width, one_fold, column.categorical))[0] >= _FEWEST_SITES)
    if allowed.any():
        inside, total = sum_by(bins, heights, width), heights.sum(axis=0)
        inside = inside if column.categorical else inside.cumsum(axis=0)
        ratio = np.where(allowed, 2 * (inside.max(axis=1) + (total - inside).max(axis=1) - total.max()), -np.inf)
        best, most = int(ratio.argmax()), max(float(ratio.max()), 0.0)
        if column.categorical:
            term = Term("level", column.feature, (float(column.least[best]),))
        else:
            likely = np.flatnonzero(ratio >= ratio[best] - _DOUBT)  # Rows that may be on either side get the wider.
            best = int(likely[-1 if inside[best].argmax() > (total - inside[best]).argmax() else 0])
            following = best + 1 + int(seen[best + 1 :].argmax())
            term = step_after(column, best, following)
        yield most, as_tests(column, min(int(allowed.sum()), int(seen.sum()) - 1)), term
