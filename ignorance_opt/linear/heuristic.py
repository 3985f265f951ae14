"""Sparse linear rules without a solver: alternate between the terms and where to abstain, from several starts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.linear.directions import Cut, Directions
from ignorance_opt.linear.fitting import Fit, Moments, Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites, terms_of
from ignorance_opt.linear.site_choice import sites_within_limits
from ignorance_opt.linear.smooth import SmoothPlane
from ignorance_opt.linear.tractability import all_or_none
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.util.arrays import Bools, Floats, sum_by

_RANDOM_STARTS, _TILTED = 12, 24
_RANDOM_DIRECTIONS = 64
_MANY_TYPES, _PATIENCE, _WORTHWHILE = 2000, 4, 1e-3
"""With many types each start takes seconds and most end alike, so a few in a row that gain little end the search."""


@dataclass(frozen=True)
class _FittedRegion:
    score: float
    fit: Fit
    predicts: Bools
    region: Halfspace | Sites


def search_linear(
    instance: Instance[SparseLinear],
    monitor: Monitor,
    source: str,
    tree: TreeRule | None = None,
    random_starts: bool = True,
    thorough: bool = True,
) -> None:
    """Start from where `tree` abstains, from the monitor's rule, and from trimmed and random sets of types.

    `thorough` tries harder on the terms, which a search over supports that follows would make needless.
    """
    search = _LocalSearch(Regression(instance), monitor, source)
    everyone = np.ones(len(instance), dtype=bool)
    best = search.candidate(everyone, search.regression.flat_region(True), thorough=thorough)
    search.candidate(~everyone, search.regression.flat_region(False))
    if all_or_none(search.regression):
        return
    starts = [] if tree is None else [tree.groups_encoded(instance.matrix) >= 0]
    if isinstance(monitor.rule, LinearRule):
        starts.append(search.regression.predicts(monitor.rule))
    if random_starts:
        starts += search.starting_sets(best.fit)
    in_vain = 0
    for predicts in {start.tobytes(): start for start in starts}.values():
        if monitor.expired:
            return
        found = search.descend(predicts)
        in_vain = 0 if found.score < best.score * (1 - _WORTHWHILE) else in_vain + 1
        best = min(best, found, key=lambda candidate: candidate.score)
        if in_vain >= _PATIENCE and len(instance) > _MANY_TYPES and not search.regression.by_site:
            break
    polished = search.candidate(best.predicts, best.region, best.fit.support, thorough)
    if polished.score < best.score * (1 - 1e-9) or not search.regression.by_site:
        search.alternate(polished)


def meet_constraints(instance: Instance[SparseLinear], monitor: Monitor, rule: LinearRule, source: str) -> None:
    """Refit a rule's own region within the constraints, then take the allowed region that best suits that fit."""
    search = _LocalSearch(Regression(instance), monitor, source)
    regression = search.regression
    strongest = sorted(terms_of(rule), key=lambda term: -float(np.abs(rule.slopes[term]).sum()))
    own = search.candidate(regression.predicts(rule), rule.region, strongest)
    if math.isinf(own.score) and not all_or_none(regression):
        fit = own.fit if own.predicts.any() else search.fit(~own.predicts)
        normal = rule.region.normal if isinstance(rule.region, Halfspace) else None
        search.candidate(*search.best_region(regression.errors(fit) - search.skip, normal), fit.support)


class _LocalSearch:
    def __init__(self, regression: Regression, monitor: Monitor, source: str) -> None:
        self.regression = regression
        self.instance = regression.instance
        self.monitor = monitor
        self.source = source
        self.rng = np.random.default_rng(monitor.seed)
        self.skip = np.minimum(self.instance.skip, self.instance.prohibitive)
        self.fits: dict[bytes, Fit] = {}

    @cached_property
    def columns(self) -> Floats:
        return np.ascontiguousarray(self.regression.plane_points.T)

    def fit(self, predicts: Bools, support: Sequence[int] = (), thorough: bool = False) -> Fit:
        """Different starts keep meeting the same sets of types, so each is fitted once unless `thorough`."""
        key = np.packbits(predicts).tobytes()
        if thorough or key not in self.fits:
            self.fits[key] = Moments(self.regression, predicts).best_subset(support, thorough)
        return self.fits[key]

    def candidate(
        self, predicts: Bools, region: Halfspace | Sites, support: Sequence[int] = (), thorough: bool = False
    ) -> _FittedRegion:
        fit = self.fit(predicts, support, thorough)
        score = fit.error + self.skip[~predicts].sum() if self.regression.allowed(predicts) else math.inf
        if score < self.monitor.score:
            self.monitor.offer(self.regression.rule(fit.level, fit.slopes, region), self.source)
        return _FittedRegion(score, fit, predicts, region)

    def starting_sets(self, fit: Fit) -> Iterator[Bools]:
        """The types that fit best, as in trimmed least squares; then random sites or halfspaces."""
        regression, n = self.regression, len(self.instance)
        for share in (0.9, 0.75, 0.5):
            for _ in range(4):
                ratio = regression.errors(fit) / (self.skip + 1e-300)
                kept = ratio <= np.quantile(ratio, share, method="higher")
                fit = self.fit(kept, fit.support)
            yield kept
        # Among many columns a random halfspace is rarely near a good one, so fewer are tried.
        useful = _RANDOM_STARTS * _TILTED // max(_TILTED, len(self.columns))
        for start in range(max(2, useful) * (3 if n <= 200 else 1)):
            if regression.by_site:
                sites = len(self.instance.sites)
                yield (self.rng.random(sites) < 0.5)[self.instance.site] | (self.instance.site == start % sites)
            else:
                normal = self.rng.normal(size=regression.plane_points.shape[1])
                height = regression.plane_points @ (normal * (np.abs(normal) >= np.sort(np.abs(normal))[-2:][0]))
                yield height >= np.quantile(height, self.rng.uniform(0.05, 0.7), method="lower")

    def descend(self, predicts: Bools) -> _FittedRegion:
        """From a set of types that need not be a region, to a local optimum."""
        fit = self.fit(predicts)
        nearest = self.best_region(np.where(predicts, -1.0, 1.0))
        suited = self.best_region(self.regression.errors(fit) - self.skip)
        found = min(
            (self.alternate(self.candidate(*where, fit.support)) for where in (nearest, suited)), key=lambda c: c.score
        )
        if not isinstance(found.region, Halfspace) or not found.region.normal.any() or self.monitor.expired:
            return found
        columns = self.regression.x.shape[1]
        smooth = SmoothPlane(self.regression, range(columns) if 8 * columns <= len(predicts) else found.fit.support)
        support, normal = smooth.descend(found.fit, found.region.normal, found.region.offset)
        where = self.region_of(
            Directions(self.regression, normal[None]).best(self.regression.errors(found.fit) - self.skip)
        )
        return min(found, self.alternate(self.candidate(*where, support)), key=lambda candidate: candidate.score)

    def alternate(self, current: _FittedRegion) -> _FittedRegion:
        while not self.monitor.expired:
            trials = (self.candidate(*where, current.fit.support) for where in self.neighbours(current))
            better = next((trial for trial in trials if trial.score < current.score * (1 - 1e-9)), None)
            if better is None:
                break
            current = better
        return current

    def neighbours(self, current: _FittedRegion) -> Iterator[tuple[Bools, Halfspace | Sites]]:
        """The best region for the present fit; for sites, also the likeliest single changes and exchanges."""
        excess = self.regression.errors(current.fit) - self.skip
        normal = current.region.normal if isinstance(current.region, Halfspace) else None
        yield self.best_region(excess, normal)
        if self.regression.by_site:
            site, sites = self.instance.site, len(self.instance.sites)
            chosen = sum_by(site, current.predicts, sites) > 0
            close = np.argsort(np.abs(sum_by(site, excess, sites)), kind="stable")[:8].tolist()
            for changed in [[a] for a in close] + [[a, b] for a in close for b in close if chosen[a] > chosen[b]]:
                trial = chosen ^ np.isin(np.arange(sites), changed)
                if self.regression.allowed(trial[site]):
                    yield trial[site], self.regression.sites(trial)

    def best_region(self, excess: Floats, normal: Floats | None = None) -> tuple[Bools, Halfspace | Sites]:
        """A region to predict for, with a low sum of `excess`."""
        if self.regression.by_site:
            return self.best_sites(excess)
        regression, columns = self.regression, len(self.columns)
        best = (self.axes if normal is None or not normal.any() else Directions(regression, normal[None])).best(excess)
        if math.isinf(best.total) and self.instance.forms(StatusRows):
            normals = self.rng.normal(size=(_RANDOM_DIRECTIONS, columns))
            cuts = self.axes.best(excess), Directions(regression, normals).best(excess)
            best = min(cuts, key=lambda cut: cut.total)
        for step in (2.0, 0.7, 0.25, 0.08, 0.02):
            tilted = np.tile(self.rng.permutation(columns)[:_TILTED], 2 * max(1, 8 // columns))
            by = step * self.rng.uniform(0.3, 1.0, (len(tilted), 1))
            by[len(by) // 2 :] *= -1
            normals = best.normal + by * (tilted[:, None] == np.arange(columns))
            trial = Directions(regression, normals, best.height + by * self.columns[tilted]).best(excess)
            best = trial if trial.total < best.total - 1e-12 else best
        return self.region_of(best)

    @cached_property
    def axes(self) -> Directions:
        return Directions(self.regression, np.vstack([np.eye(len(self.columns)), -np.eye(len(self.columns))]))

    def region_of(self, cut: Cut) -> tuple[Bools, Halfspace]:
        return cut.predicts, self.regression.halfspace(cut.normal, cut.predicts)

    def best_sites(self, excess: Floats) -> tuple[Bools, Sites]:
        site, sites = self.instance.site, len(self.instance.sites)
        total, chosen = sum_by(site, excess, sites), np.ones(sites, dtype=bool)
        if self.instance.forms(StatusRows):
            chosen = sites_within_limits(self.regression, total)
            return chosen[site], self.regression.sites(chosen)
        for s in np.argsort(-total / (sum_by(site, self.instance.weight, sites) + 1e-300), kind="stable"):
            chosen[s] = total[s] <= 0
            chosen[s] |= not (chosen.any() and self.regression.allowed(chosen[site]))
        return chosen[site], self.regression.sites(chosen)
