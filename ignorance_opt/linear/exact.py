"""The boundary search, set up for linear rules. Of its two cells, either may be the one that predicts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.linear.fitting import Fit, Moments, Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN
from ignorance_opt.linear.reach import free_axes, lists_supports, place_of_type
from ignorance_opt.linear.rule import Halfspace, Sites
from ignorance_opt.linear.subsets import best_support
from ignorance_opt.search.boundaries.fits import least_errors, make_desk, with_rests
from ignorance_opt.search.boundaries.geometry import leading_rows, make_geometry
from ignorance_opt.search.boundaries.places import Places, make_places, ranked_places
from ignorance_opt.search.boundaries.reach import few_places
from ignorance_opt.search.boundaries.rounds import Judge, Rounds
from ignorance_opt.search.boundaries.simplex import INFEASIBLE, OPTIMAL, minimise
from ignorance_opt.search.boundaries.sweep import Sweep
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools, Ints

_QUICK_NODES = 300
PATTERNS = (1, 2)


def linear_places(regression: Regression, place: Ints) -> Places:
    """Regressor 0 is the constant, which every support has."""
    columns = regression.supports(regression.terms if lists_supports(regression) else regression.columns)
    supports, (ridge, radius) = np.insert(columns + 1, 0, 0, axis=1), regression.summable_penalties
    instance = regression.instance
    return with_rests(make_places(instance, place, regression.x, instance.summable_y, supports, ridge, radius))


class RegionJudge(Judge):
    """`open_regions` has a floor for each region that is not fully solved; None stands for one that may not exist."""

    def __init__(self, regression: Regression, monitor: Monitor) -> None:
        super().__init__(monitor)
        self.regression, self.instance = regression, regression.instance
        start: Any = monitor.rule or constant_rule(self.instance)
        errors = regression.errors(Fit(0.0, *regression.coefficients(start), ()))
        group = place_of_type(regression)
        stakes = np.abs(np.bincount(group, errors - np.minimum(self.instance.skip, monitor.score)))
        self.place, members = ranked_places(group, (stakes / np.bincount(group))[group])
        self.places = linear_places(regression, self.place)
        points = regression.plane_points[members] - np.median(regression.plane_points, axis=0)
        high = np.outer([1.0, 0.0], np.ones(points.shape[1]))
        lead = 0.0 if regression.by_site else HALFSPACE_MARGIN / 2
        few = len(points) if regression.by_site else few_places(free_axes(regression), len(points))
        self.geometry = make_geometry(points, -high, high, lead, False, few)
        self.open_regions: dict[bytes, tuple[float, Halfspace | Sites | None]] = {}

    def decide(self, labels: Ints, floor: float, thorough: bool) -> float:
        return max(floor, min(self.decide_side(labels == side, thorough) for side in (0, 1)))

    def decide_side(self, chosen: Bools, thorough: bool) -> float:
        regression, monitor, predicts = self.regression, self.monitor, chosen[self.place]
        self.open_regions.pop(chosen.tobytes(), None)
        skip = float(self.instance.skip[~predicts].sum())
        if not chosen.any() or skip >= monitor.score or not regression.allowed(predicts):
            return math.inf
        fit, floor = self._best_fit(chosen, monitor.score * (1 - 1e-10) - skip, thorough)
        if fit is None and math.isinf(floor):
            return math.inf
        region = self.region(chosen)
        if region is False:
            return math.inf
        if fit is not None:
            if region is not True:
                monitor.offer(regression.rule(fit.level, fit.slopes, region), "exact")
            if monitor.score > (skip + fit.error) * (1 + 1e-7):
                floor = min(floor, fit.error)
        if not math.isinf(floor):
            self.open_regions[chosen.tobytes()] = skip + floor, None if region is True else region
        return skip + floor

    def _best_fit(self, chosen: Bools, cutoff: float, thorough: bool) -> tuple[Fit | None, float]:
        floors = np.empty((len(self.places.supports), 1))
        least_errors(self.places, self.places.sums[chosen].sum(axis=0)[None], make_desk(self.places, 1), floors)
        if floors.min() >= cutoff:
            return None, math.inf
        moments, best = Moments(self.regression, chosen[self.place], precise=True), None
        if not lists_supports(self.regression):
            return best_support(moments, cutoff, math.inf if thorough else _QUICK_NODES, self.monitor.deadline)
        for s in np.argsort(floors[:, 0]):
            if floors[s, 0] >= cutoff:
                break
            if (fit := moments.fit((self.places.supports[s, 1:] - 1).tolist())).error < cutoff:
                best, cutoff = fit, fit.error
        return best, math.inf

    def region(self, chosen: Bools) -> Halfspace | Sites | bool:
        """The region that holds just these places; False if there is none, and True if that was not decided."""
        regression, predicts = self.regression, chosen[self.place]
        if regression.by_site:
            return regression.sites(np.bincount(self.instance.site, predicts) > 0)
        if chosen.all():
            return regression.halfspace(np.zeros(regression.plane_points.shape[1]), predicts)
        lp, count = leading_rows(self.geometry, (~chosen).astype(np.int64), np.arange(len(chosen)))
        if (status := minimise(lp, count)) != OPTIMAL:
            return status != INFEASIBLE
        normal = lp.x[: regression.plane_points.shape[1]]
        return regression.halfspace(np.where(np.abs(normal) > 1e-12, normal, 0.0), predicts)


def region_rounds(regression: Regression, monitor: Monitor, thorough: bool = True) -> tuple[Rounds, RegionJudge]:
    monitor.offer(constant_rule(regression.instance), "constant")
    judge = RegionJudge(regression, monitor)
    judge(np.zeros(len(judge.places.sums), np.int64), 0.0)
    parted = regression.instance.may_abstain.any() and len(judge.places.sums) > 1
    return Rounds([Sweep(judge.places, judge.geometry, PATTERNS)] if parted else [], judge, thorough), judge
