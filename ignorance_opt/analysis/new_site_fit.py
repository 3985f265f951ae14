"""A random-effects meta-regression whose terms are chosen by leaving sites out, and its prediction intervals."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ignorance_opt.analysis.new_site_search import Term, best_term
from ignorance_opt.analysis.new_site_spread import HeldOut, Spread
from ignorance_opt.analysis.new_site_units import Units, numbered
from ignorance_opt.util.arrays import Bools, Floats, Ints, as_floats

_MOST_TERMS = 3
_SITES_PER_TERM = 5
_MOST_FOLDS = 40
_LEVEL, _FULL_LEVEL_UP_TO = 0.05, 8
"""Of the test that a term must pass. Beyond so many sites it falls as their number grows, since the mean is then so
precise that one false term would multiply its error. It is not alpha, so that the rule is the same at any level."""


def design(terms: Sequence[Term], matrix: Floats) -> Floats:
    return np.column_stack([np.ones(len(matrix)), *(term.regressors(matrix) for term in terms)])


def sides(border: Term | None, matrix: Floats) -> Ints:
    return np.zeros(len(matrix), dtype=np.int64) if border is None else border.groups(matrix)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The rule for one outcome.

    An interval's half-width is the root of a sum of squared half-widths, for the coefficients and for the new site's
    own departure from the rule. As with Banerjee's interval for two means, that errs on the wide side.
    """

    terms: tuple[Term, ...]
    coefficients: Floats
    error: Floats
    """The coefficients' covariance, scaled to give squared half-widths."""
    border: Term | None
    """What parts two regions that each have a spread of their own."""
    spreads: tuple[Spread, ...]
    normal: float
    """The normal quantile of the intervals."""

    @property
    def features(self) -> list[int]:
        return [term.feature for term in (*self.terms, self.border) if term]

    @property
    def wild(self) -> Bools:
        return np.array([spread.wild for spread in self.spreads])

    def parts(self) -> list[tuple[Term, Floats]]:
        """Each term with its coefficients; for "levels", with the shift of each level."""
        found, first = [], 1
        for term in self.terms:
            count = len(term.at) - (term.kind == "levels")
            own, first = self.coefficients[first : first + count], first + count
            found.append((term, np.append(0, own) - own @ term.shares[1:] if term.kind == "levels" else own))
        return found

    def predict(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Each row's effect, and the half-width of its interval."""
        return self.interval(design(self.terms, matrix), self.departure(matrix))

    def interval(self, x: Floats, departure: Floats) -> tuple[Floats, Floats]:
        return x @ self.coefficients, np.sqrt(departure + np.maximum(np.sum(x @ self.error * x, axis=1), 0))

    def departure(self, matrix: Floats) -> Floats:
        """The squared half-width for each row's true effect about the rule."""
        from scipy.special import ndtr, stdtrit

        squared = np.array([spread.reach for spread in self.spreads])[sides(self.border, matrix)] ** 2
        for term, shifts in self.parts():
            if term.kind == "levels":  # A level with no shift of its own is as one more drawn from the others.
                count = len(shifts)
                reach = stdtrit(count - 1, ndtr(self.normal)) ** 2 * shifts.var(ddof=1) * (1 + 1 / count)
                squared += reach * ~np.isin(matrix[:, term.feature], term.at)
        return np.asarray(squared)

    def saved(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def read(cls, saved: Mapping[str, Any]) -> Forecast:
        def term(own: Mapping[str, Any]) -> Term:
            return Term(own["kind"], int(own["feature"]), tuple(own["at"]), tuple(own["shares"]))

        numbers = as_floats(saved["coefficients"]), as_floats(saved["error"])
        spreads = tuple(Spread(**own) for own in saved["spreads"])
        border = saved["border"] and term(saved["border"])
        return cls(tuple(map(term, saved["terms"])), *numbers, border, spreads, float(saved["normal"]))


class Fit:
    """Weighted least squares, where a site weighs 1 / (v + tau^2) and its units share that weight."""

    def __init__(self, units: Units, x: Floats, between: Floats | float, within: float) -> None:
        """`between` is tau^2, for all units or for each; `within` is the variance between a table's rows at a site."""
        self.units, self.x, self.between, self.within = units, x, between, within
        self.variance = units.site_variance + within * units.by_site(units.share)
        self.weight = units.share / (self.variance[units.site] + between)
        gram = self.x.T @ (self.weight[:, None] * self.x)
        scale = np.outer(*[np.sqrt(np.maximum(np.diag(gram), 1e-300))] * 2)
        sizes, axes = np.linalg.eigh(gram / scale)
        self.determined = bool(sizes[0] > 1e-9)
        self.inverse = axes / np.maximum(sizes, 1e-9) @ axes.T / scale
        self.pulls = self.weight[:, None] * self.x @ self.inverse
        self.coefficients = self.pulls.T @ units.value
        self.residual = units.value - self.x @ self.coefficients

    @classmethod
    def of(cls, units: Units, terms: tuple[Term, ...] = (), start: Fit | None = None) -> Fit:
        """With the variances that its own residuals show. With no terms, that is DerSimonian and Laird's mean."""
        x = design(terms, units.matrix)
        first = cls(units, x, start.between, start.within) if start else cls(units, x, 0.0, 0.0)
        within = _within(units, first.residual)
        precision = 1 / (units.site_variance + within * units.by_site(units.share))
        residual, sites = units.by_site(first.residual), units.sites
        scatter = precision @ (residual - np.average(residual, weights=precision)) ** 2
        scale = precision @ (precision.sum() - precision) / precision.sum() * first.freedom / (sites - 1)
        return cls(units, x, max(0.0, float(scatter) - first.freedom) / max(float(scale), 1e-300), within)

    @cached_property
    def leverage(self) -> Floats:
        """Of each site's estimate on its own fitted value."""
        units = self.units
        return np.asarray(np.sum(units.by_site(self.x) * units.totals(self.pulls), axis=1))

    @property
    def freedom(self) -> float:
        return max(self.units.sites - float(self.leverage.sum()), 0.5)

    @cached_property
    def sampling(self) -> Floats:
        """The coefficients' covariance if sites did not differ."""
        return np.asarray(self.units.covariance(self.pulls) + self.within * self.pulls.T @ self.pulls)

    def exposure(self, chosen: Bools | None = None) -> Floats:
        """What a unit of variance between the sites of the chosen units adds to that covariance."""
        totals = self.units.totals(self.pulls if chosen is None else self.pulls * chosen[:, None])
        return totals.T @ totals

    def p_value(self, first: int) -> float:
        """Wald's test of the coefficients from this one on. Only the part due to tau^2 costs degrees of freedom.

        The variance is raised to what the sites' own residuals show, as where one region is wild.
        """
        from scipy.special import fdtrc

        own, exposure = self.coefficients[first:], self.exposure()[first:, first:]
        precision = np.linalg.pinv(self.sampling[first:, first:] + self.between * exposure, hermitian=True)
        estimated = min(1.0, np.trace(precision @ exposure) / len(own) * self.units.sites / self.weight.sum())
        totals = self.units.totals(self.pulls[:, first:] * self.residual[:, None])
        seen = np.sum(totals @ precision * totals, axis=1) @ (1 / np.maximum(1 - self.leverage, 1e-9))
        return float(
            fdtrc(len(own), self.freedom / max(estimated**2, 1e-4), own @ precision @ own / max(len(own), seen))
        )


def _within(units: Units, residual: Floats) -> float:
    """By the method of moments. Participants' own effects cannot be told from noise, and are counted with it."""
    if units.scatter is not None or len(residual) == units.sites:
        return 0.0
    precision = 1 / units.stated
    total = np.bincount(units.site, precision)[units.site]
    scatter = precision @ (residual - np.bincount(units.site, precision * residual)[units.site] / total) ** 2
    return max(0.0, float(scatter) - len(residual) + units.sites) / max(
        float(precision @ (1 - precision / total)), 1e-300
    )


def dealt(sites: int, folds: int, seed: int) -> Ints:
    """A fold for each site: its own, if there are enough."""
    return np.arange(sites) if sites <= folds else np.random.default_rng(seed).permutation(sites) % folds


def _chosen(units: Units, seed: int) -> tuple[tuple[Term, ...], Fit, Floats]:
    """Terms are added while they pass a test that allows for the search, and predict sites that are left out better.

    Also returns each unit's residual from the rule that was searched for and fitted without its fold.
    """
    order = np.lexsort((units.site_variance, units.by_site(units.value)))  # That of the names must not matter.
    fit, fold = Fit.of(units), dealt(units.sites, _MOST_FOLDS, seed)[np.argsort(order)]
    own, terms = fold[units.site], tuple[Term, ...]()

    def mean_outside(values: Floats, weight: Floats) -> Floats:
        mass, total = np.bincount(own, weight), np.bincount(own, weight * values)
        others = 1 - np.eye(len(mass))
        return np.asarray((others @ total / (others @ mass))[own])

    missed = units.value - mean_outside(units.value, fit.weight)
    while len(terms) < min(_MOST_TERMS, units.sites // _SITES_PER_TERM):
        sampling = float(fit.weight @ fit.variance[units.site]) / units.sites
        found = best_term(units, fit.residual, fit.weight, fold, sampling)
        if found is None:
            break
        wider = Fit.of(units, (*terms, found.term), fit)
        tests = 2 * len(units.columns) * found.tests
        if not wider.determined or wider.p_value(len(fit.coefficients)) * tests > _LEVEL * min(
            1, _FULL_LEVEL_UP_TO / units.sites
        ):
            break
        after = missed - found.held_out + mean_outside(fit.residual, fit.weight)
        if fit.weight @ after**2 >= fit.weight @ missed**2:
            break
        terms, fit, missed = (*terms, found.term), wider, after
    return terms, fit, missed


def fit_forecast(units: Units, alpha: float, seed: int) -> Forecast:
    """It needs three sites."""
    from scipy.special import ndtri

    terms, fit, missed = _chosen(units, seed)
    group = units.site
    for term in terms:
        own = term.groups(units.matrix)
        group = numbered(group * (int(own.max()) + 1) + own)
    room = np.maximum(1 - fit.leverage, 1e-9)[units.site]
    known, exposed = (np.sum(fit.x @ own * fit.x, axis=1) / room for own in (fit.sampling, fit.exposure()))
    typical = units.sites / float(fit.weight.sum())
    shared = float(np.mean(fit.between)) + typical * np.sqrt(2 / units.sites)
    held = HeldOut(units, missed, group, known, exposed, shared, fit.within, fit.freedom / units.sites)
    border = held.border()
    side = sides(border, units.matrix)
    spreads = tuple(held.spread(side, k, alpha) for k in range(1 + (border is not None)))
    if border is not None:
        fit = Fit(units, fit.x, np.array([spread.deviation for spread in spreads])[side] ** 2, fit.within)
    normal = -float(ndtri(alpha / 2))
    error = normal**2 * fit.sampling + sum(own.reach**2 * fit.exposure(side == k) for k, own in enumerate(spreads))
    return Forecast(terms, fit.coefficients, error, border, spreads, normal)


def site_by_site(units: Units, folds: int, alpha: float, seed: int) -> tuple[Floats, Floats, Floats]:
    """For each site, from a whole new fit without its fold: the prediction of its estimate, the half-width of an
    interval for that estimate, and the random-effects mean.
    """
    fold, (prediction, reach, mean) = dealt(units.sites, folds, seed), np.empty((3, units.sites))
    for k in range(folds):
        rest, held = units.take(fold[units.site] != k), units.take(fold[units.site] == k)
        forecast = fit_forecast(rest, alpha, seed)
        sampling = forecast.normal**2 * units.site_variance[fold == k]
        departure = held.by_site(forecast.departure(held.matrix)) + sampling
        x = held.by_site(design(forecast.terms, held.matrix))
        prediction[fold == k], reach[fold == k] = forecast.interval(x, departure)
        mean[fold == k] = Fit.of(rest).coefficients[0]
    return prediction, reach, mean
