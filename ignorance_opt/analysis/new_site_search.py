"""The terms of a rule for a new site, and the search for the next one with and without each fold of sites."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ignorance_opt.analysis.new_site_units import Column, Units, numbered
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, round_between

_FEWEST_SITES = 2
"""That a level, or each side of a step, must be seen at. So nothing that merely names a site can be used."""
_LEAST_SHARE = 0.04
_MOST_LEVELS = 60
_CUTS_AS_TESTS = 10
"""Neighbouring cuts are so alike that all those of a covariate count as at most this many tests."""
_TINY = 1e-300


@dataclass(frozen=True)
class Term:
    """A "step" above the value `at`, a "slope" from it, or a shift for the "level" with that code; or a shift for each
    of the "levels" in `at`, which average to zero with the weights `shares`.
    """

    kind: str
    feature: int
    at: tuple[float, ...]
    shares: tuple[float, ...] = ()

    def regressors(self, matrix: Floats) -> Floats:
        x = matrix[:, [self.feature]]
        if self.kind == "slope":
            return x - self.at[0]
        if self.kind == "levels":
            marks = x == np.array(self.at)
            return np.asarray(marks - marks.any(axis=1, keepdims=True) * np.array(self.shares))[:, 1:]
        return np.asarray(x > self.at[0] if self.kind == "step" else x == self.at[0], dtype=float)

    def groups(self, matrix: Floats) -> Ints:
        """The sets of rows that it tells apart, taking a slope as two halves."""
        x = matrix[:, self.feature]
        return (x if self.kind == "levels" else self.regressors(matrix)[:, 0] > 0).astype(np.int64)


class Found(NamedTuple):
    term: Term
    tests: float
    """How many tests the choice among a covariate's terms of this kind amounts to."""
    held_out: Floats
    """For each unit, the prediction of the term that was chosen and fitted without its fold."""


def as_tests(column: Column, choices: int) -> int:
    return max(1, choices if column.categorical else min(choices, _CUTS_AS_TESTS))


def step_after(column: Column, last: int, following: int) -> Term:
    """The step between two bins."""
    return Term("step", column.feature, (round_between(column.greatest[last], column.least[following]),))


def site_counts(site: Ints, bins: Ints, width: int, fold: Ints, categorical: bool) -> tuple[Floats, Floats]:
    """For each fold and bin, how many sites are seen at that level and at another; or up to that bin and above it.

    `fold` has an entry for each site.
    """
    folds = int(fold.max()) + 1

    def count(sites: Ints, own: Ints) -> Floats:
        return np.bincount(fold[sites] * width + own, minlength=folds * width).reshape(folds, width).astype(float)

    first, last, sites = np.full(len(fold), width), np.zeros(len(fold), dtype=np.int64), np.arange(len(fold))
    np.minimum.at(first, site, bins)
    np.maximum.at(last, site, bins)
    everyone = np.bincount(fold)[:, None]
    if not categorical:
        return count(sites, first).cumsum(axis=1), everyone - count(sites, last).cumsum(axis=1)
    pair = numbered(site * width + bins)
    one = np.zeros(int(pair.max()) + 1, dtype=np.int64)
    one[pair] = np.arange(len(pair))
    return count(site[one], bins[one]), everyone - count(sites[first == last], first[first == last])


def best_term(units: Units, residual: Floats, weight: Floats, fold: Ints, sampling: float) -> Found | None:
    """The term whose fall in weighted squared error most exceeds what chance would give.

    `fold` has an entry for each site. `sampling` is the part of the variance of a site's estimate that is not shared by
    all its units, and so the only part that a contrast within sites is exposed to.
    """
    from scipy.special import chdtri

    own = fold[units.site]
    best, held_out, found = np.full(int(fold.max()) + 2, -np.inf), np.zeros(len(own)), None
    for column, bins in zip(units.columns, units.bins.T, strict=True):
        search = _Search(units, column, bins, residual, weight, fold)
        between = search.between()
        for gain, freedom, candidate in search.categories() if column.categorical else search.numbers():
            left = np.clip(1 - gain / (units.sites - 1), sampling, 1)  # Of the variance of the sites' estimates.
            chance = chdtri(freedom, 0.05 / candidate.tests) * (between * left + (1 - between) * sampling)
            better = gain - chance > best
            best = np.where(better, gain - chance, best)
            held_out = np.where(better[own], candidate.held_out, held_out)
            found = candidate if better[-1] else found
    return found and found._replace(held_out=held_out)


class _Search:
    """Over one column. Sums have a row for the sites outside each fold, and a last row for all the sites."""

    def __init__(self, units: Units, column: Column, bins: Ints, residual: Floats, weight: Floats, fold: Ints) -> None:
        self.units, self.column, self.bins, self.residual, self.weight = units, column, bins, residual, weight
        self.fold, self.x = fold[units.site], units.matrix[:, column.feature]
        width, folds = len(column.least), int(fold.max()) + 1
        cell, self.rows = self.fold * width + bins, np.arange(folds + 1)
        self.mass, self.total, self.count = (
            _outside(np.bincount(cell, part, folds * width).reshape(folds, width))
            for part in (weight, weight * residual, None)
        )
        self.whole = np.maximum(self.mass.sum(axis=1, keepdims=True), _TINY)
        self.mean = self.total.sum(axis=1, keepdims=True) / self.whole
        self.excess = self.total - self.mean * self.mass
        self.inside, self.beyond = map(_outside, site_counts(units.site, bins, width, fold, column.categorical))

    def between(self) -> float:
        """The share of the column's variation that lies between sites."""
        units, width = self.units, len(self.column.least)
        if self.column.categorical:
            own = np.bincount(numbered(units.site * width + self.bins), units.share)
            overall = 1 - np.sum((np.bincount(self.bins, units.share) / units.sites) ** 2)
            within = 1 - own @ own / units.sites
        else:
            means = units.by_site(self.bins.astype(float))
            within = units.share @ (self.bins - means[units.site]) ** 2 / units.sites
            overall = within + means.var()
        return float(1 - within / overall) if overall > 1e-12 else 1.0

    def _two_sides(self, mass: Floats, excess: Floats, allowed: Bools) -> tuple[Floats, Ints, Floats, Floats, int]:
        """The best gain, its bin, the means on that side and the other, and the number of choices."""
        rest = self.whole - mass
        allowed = allowed & (np.minimum(self.inside, self.beyond) >= _FEWEST_SITES)
        allowed &= np.minimum(mass, rest) >= _LEAST_SHARE * self.whole
        mass, rest = np.where(allowed, mass, np.inf), np.where(allowed, rest, np.inf)
        gain = np.where(allowed, excess**2 * (1 / mass + 1 / rest), -np.inf)
        at = self.rows, gain.argmax(axis=1)
        means = (self.mean + excess / mass)[at], (self.mean - excess / rest)[at]
        return gain[at], at[1], *means, as_tests(self.column, int(allowed[-1].sum()))

    def numbers(self) -> Iterator[tuple[Floats, Floats | int, Found]]:
        column, fold, seen = self.column, self.fold, self.count > 0
        gain, last, low, high, tests = self._two_sides(self.mass.cumsum(axis=1), self.excess.cumsum(axis=1), seen)
        following = (seen & (np.arange(seen.shape[1]) > last[:, None])).argmax(axis=1)
        cut = column.greatest[last] / 2 + column.least[following] / 2
        held_out = np.where(self.x <= cut[fold], low[fold], high[fold])
        yield gain, 1, Found(step_after(column, last[-1], following[-1]), tests, held_out)
        if seen[-1].sum() > 2:
            middle, spread = np.average(self.x, weights=self.weight), float(self.x.std())
            centre = round_between(middle - spread / 2, middle + spread / 2)
            x = (self.x - centre) / spread
            first, second, cross = (
                _outside(np.bincount(fold, self.weight * part)) for part in (x, x**2, x * self.residual)
            )
            whole, mean = self.whole[:, 0], self.mean[:, 0]
            square, cross = second - first**2 / whole, cross - first * mean
            usable = np.isfinite(gain) & (square > 1e-9 * whole)
            slope = cross / np.where(usable, square, np.inf)
            held_out = (mean - slope * first / whole)[fold] + slope[fold] * x
            yield (
                np.where(usable, slope * cross, -np.inf),
                1,
                Found(Term("slope", column.feature, (centre,)), 1, held_out),
            )

    def categories(self) -> Iterator[tuple[Floats, Floats | int, Found]]:
        column, fold, seen = self.column, self.fold, self.count > 0
        if seen[-1].sum() > 2:
            gain, level, inside, outside, tests = self._two_sides(self.mass, self.excess, seen)
            held_out = np.where(self.bins == level[fold], inside[fold], outside[fold])
            yield gain, 1, Found(Term("level", column.feature, (float(column.least[level[-1]]),)), tests, held_out)
        used = self.inside >= _FEWEST_SITES
        used[:, np.argsort(-self.mass[-1] * used[-1], kind="stable")[_MOST_LEVELS:]] = False
        shift = np.where(used, self.excess / np.maximum(self.mass, _TINY), 0.0)
        mass, freedom = self.mass * used, used.sum(axis=1) - 1
        shares = mass / np.maximum(mass.sum(axis=1, keepdims=True), _TINY)
        shift = used * (shift - (shares * shift).sum(axis=1, keepdims=True))
        term = Term("levels", column.feature, *(tuple(part[used[-1]].tolist()) for part in (column.least, shares[-1])))
        gain = np.where(freedom > 0, (mass * shift**2).sum(axis=1), -np.inf)
        yield gain, np.maximum(freedom, 1), Found(term, 1, (self.mean + shift)[fold, self.bins])


def _outside(sums: Array) -> Floats:
    """From each fold's sums."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total - sums, total])
