"""`boxes` for a linear rule that abstains on a halfspace."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT
from ignorance_opt.formulations.boxes.fits import Fits
from ignorance_opt.formulations.boxes.model import full_model
from ignorance_opt.formulations.boxes.parting import Parting
from ignorance_opt.formulations.boxes.refinement import refined_models
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.linear.fitting import Fit, Moments, Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN, SparseLinear
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools, Floats


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    return full_model(Halfspaces(instance))


def reduced(instance: Instance[SparseLinear], monitor: Monitor, start: LinearRule | None) -> Iterator[PyomoModel]:
    return refined_models(Halfspaces(instance), monitor)


class Halfspaces(Parting):
    def __init__(self, instance: Instance[SparseLinear]) -> None:
        self.regression = regression = Regression(instance)
        supports = regression.supports(regression.terms)
        fits = Fits(regression.x, instance.summable_y, instance.weight, supports, *regression.summable_penalties)
        super().__init__(instance, regression.plane_points, HALFSPACE_MARGIN / 2, fits, two_fits=False)

    def rule(self, second: Bools, both: bool, normal: Floats) -> LinearRule | bool:
        region = self._region(second, normal)
        if isinstance(region, bool):
            return region
        fit = self._best_fit(~second[self.place])
        return self.regression.rule(fit.level, fit.slopes, region)

    def _region(self, second: Bools, normal: Floats) -> Halfspace | Sites | bool:
        height, predicts = self.points @ normal, ~second[self.place]
        band = height[~second].min(initial=np.inf) - height[second].max(initial=-np.inf)
        if band > 1.001 * MARGIN_KEPT * HALFSPACE_MARGIN * np.abs(normal).max(initial=0.0):
            return self.regression.halfspace(normal, predicts)
        from ignorance_opt.linear.exact import RegionJudge

        judge = RegionJudge(self.regression, Monitor(self.instance))
        return judge.region(np.bincount(judge.place, predicts) > 0)

    def _best_fit(self, predicts: Bools) -> Fit:
        """The rounded-down errors say which supports need a precise fit."""
        count, moments = len(self.fits.supports), Moments(self.regression, predicts, precise=True)
        floors = self.fits.solve(self.fits.sums(predicts[None]), np.zeros(count, np.int64), np.arange(count)).error
        best = moments.fit(self.fits.supports[floors.argmin()].tolist())
        for support in np.argsort(floors)[1:]:
            if max(0.0, floors[support]) >= best.error:
                break
            best = min(best, moments.fit(self.fits.supports[support].tolist()), key=lambda fit: fit.error)
        return best

    def sides(self, rule: LinearRule) -> tuple[Bools, bool, Floats]:
        assert isinstance(rule.region, Halfspace)
        return ~self.regression.predicts(rule)[self.members], False, rule.region.normal

    def axis_names(self) -> list[str]:
        return self.regression.plane_design.names(self.instance.encoding)
