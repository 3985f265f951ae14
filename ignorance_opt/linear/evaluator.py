"""Deciding the regions that a search for linear rules finds. Of two cells, either may be the one that predicts."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.linear.fitting import Fit, Moments, Regression
from ignorance_opt.linear.listed import Table, linear_point_sums
from ignorance_opt.linear.problem import HALFSPACE_MARGIN
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites, terms_of
from ignorance_opt.linear.supports.search import SupportSearch
from ignorance_opt.linear.tractability import SearchKind, enumerates_supports, free_axes, point_of_type, search_for
from ignorance_opt.search.boundaries.geometry import leading_rows, make_geometry
from ignorance_opt.search.boundaries.least_squares import least_errors, make_bound_workspace
from ignorance_opt.search.boundaries.point_sums import ranked_points
from ignorance_opt.search.boundaries.rounds import PartitionEvaluator
from ignorance_opt.search.boundaries.simplex import INFEASIBLE, OPTIMAL, minimise
from ignorance_opt.search.boundaries.tractability import few_points
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools, Ints

_QUICK_WORK = 3e8
_TYPES_PER_TERM = 10
"""The multipliers of the signs are not taken from a fit on fewer."""
PATTERNS = (1, 2)


class RegionEvaluator(PartitionEvaluator):
    """`open_regions` has a lower bound for each region not fully solved; None stands for one that may not exist."""

    def __init__(self, regression: Regression, monitor: Monitor) -> None:
        super().__init__(monitor)
        self.regression, self.instance = regression, regression.instance
        start: Any = monitor.rule or constant_rule(self.instance)
        errors = regression.errors(Fit(0.0, *regression.coefficients(start), ()))
        group = point_of_type(regression)
        stakes = np.abs(np.bincount(group, errors - np.minimum(self.instance.skip, monitor.score)))
        self.point_of_type, members = ranked_points(group, (stakes / np.bincount(group))[group])
        points = regression.plane_points[members] - np.median(regression.plane_points, axis=0)
        high = np.outer([1.0, 0.0], np.ones(points.shape[1]))
        lead = 0.0 if regression.by_site else HALFSPACE_MARGIN / 2
        few = len(points) if regression.by_site else few_points(free_axes(regression), len(points))
        self.geometry = make_geometry(points, -high, high, lead, False, few)
        self.open_regions: dict[bytes, tuple[float, Halfspace | Sites | None]] = {}
        self.enumerated = enumerates_supports(regression) and search_for(regression) is not SearchKind.SHORTLIST

    @property
    def likely(self) -> Bools:
        """Types near those that the best rule predicts for."""
        regression, rule = self.regression, self.monitor.rule
        everyone = np.ones(len(self.instance), dtype=bool)
        predicts = regression.predicts(rule) if isinstance(rule, LinearRule) else everyone
        return predicts if np.count_nonzero(predicts) > _TYPES_PER_TERM * regression.terms else everyone

    @cached_property
    def tables(self) -> list[Table]:
        return linear_point_sums(self.regression, self.point_of_type, likely=self.likely)

    def decide(self, labels: Ints, bound: float, thorough: bool) -> float:
        return max(bound, min(self.decide_side(labels == side, thorough) for side in (0, 1)))

    def decide_side(self, chosen: Bools, thorough: bool) -> float:
        regression, monitor, predicts = self.regression, self.monitor, chosen[self.point_of_type]
        self.open_regions.pop(chosen.tobytes(), None)
        skip = float(self.instance.skip[~predicts].sum())
        if not chosen.any() or skip >= monitor.score or not regression.allowed(predicts):
            return math.inf
        fit, bound = self._best_fit(chosen, monitor.score * (1 - 1e-10) - skip, thorough)
        if fit is None and math.isinf(bound):
            return math.inf
        region = self.region(chosen)
        if region is False:
            return math.inf
        if fit is not None:
            if region is not True:
                monitor.offer(regression.rule(fit.level, fit.slopes, region), "exact")
            if monitor.score > (skip + fit.error) * (1 + 1e-7):
                bound = min(bound, fit.error)
        if not math.isinf(bound):
            self.open_regions[chosen.tobytes()] = skip + bound, None if region is True else region
        return skip + bound

    def _best_fit(self, chosen: Bools, cutoff: float, thorough: bool) -> tuple[Fit | None, float]:
        if not self.enumerated:
            start = terms_of(self.monitor.rule)
            search = SupportSearch(Moments(self.regression, chosen[self.point_of_type], precise=True), cutoff, start)
            search.run(math.inf if thorough else _QUICK_WORK, self.monitor.deadline)
            return search.best if search.best.error < cutoff else None, math.inf if search.done else search.lower_bound
        rivals: list[tuple[float, list[int]]] = []
        for supports, points, unsigned in self.tables:
            versions = [unsigned] if points.sums is unsigned else [unsigned, points.sums]
            totals = np.array([sums[chosen].sum(axis=0) for sums in versions])
            errors = np.empty((len(supports), len(totals)))
            least_errors(points, totals, make_bound_workspace(points, 1), errors)
            under = (bounds := errors.max(axis=1)) < cutoff
            rivals += zip(bounds[under].tolist(), supports[under].tolist(), strict=True)
        if not rivals:
            return None, math.inf
        moments, best = Moments(self.regression, chosen[self.point_of_type], precise=True), None
        for bound, support in sorted(rivals):
            if bound >= cutoff:
                break
            if (fit := moments.fit(support)).error < cutoff:
                best, cutoff = fit, fit.error
        return best, math.inf

    def region(self, chosen: Bools) -> Halfspace | Sites | bool:
        """The region that holds just these points; False if there is none, and True if that was not decided."""
        regression, predicts = self.regression, chosen[self.point_of_type]
        if regression.by_site:
            return regression.sites(np.bincount(self.instance.site, predicts) > 0)
        if chosen.all():
            return regression.halfspace(np.zeros(regression.plane_points.shape[1]), predicts)
        lp, count = leading_rows(self.geometry, (~chosen).astype(np.int64), np.arange(len(chosen)))
        if (status := minimise(lp, count)) != OPTIMAL:
            return status != INFEASIBLE
        normal = lp.x[: regression.plane_points.shape[1]]
        return regression.halfspace(np.where(np.abs(normal) > 1e-12, normal, 0.0), predicts)
