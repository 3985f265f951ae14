"""Linear rules that abstain on a halfspace, with a lower bound for each box of halfspaces."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT
from ignorance_opt.linear.fitting import Fit, Moments, Regression
from ignorance_opt.linear.listed import fits_on
from ignorance_opt.linear.problem import HALFSPACE_MARGIN, SparseLinear
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.linear.term_rules import padded, unpadded
from ignorance_opt.linear.tractability import few_supports
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.search.boxes.least_squares import Fits
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from ignorance_opt.linear.supports.search import SupportSearch

_FOR_BOUNDS, _FOR_ROWS, _RIVALS, _WORK = 12, 400, 1.05, 2e9
"""How many supports are bounded one by one for a box, and for a lazy row; and the most work to find them."""


@dataclass(frozen=True)
class BestSupports:
    """The supports that may do best in a box, with their lower bounds. A rule on any other scores at least `rest`."""

    supports: Ints
    lower_bounds: Floats
    rest: float

    @property
    def lower_bound(self) -> float:
        return float(self.lower_bounds.min(initial=self.rest))


class Halfspaces(HyperplaneRules):
    """With few supports, every box fits them all. Otherwise a search over supports finds each box's best ones."""

    def __init__(self, instance: Instance[SparseLinear]) -> None:
        self.regression = regression = Regression(instance)
        super().__init__(instance, regression.plane_points, HALFSPACE_MARGIN / 2, two_fits=False)
        self.enumerated, self.likely = few_supports(regression), list[int]()
        self._best: dict[bytes, Fit] = {}
        if self.enumerated:
            self.supports = regression.supports()
            self.fits = fits_on(regression, self.supports)

    def _search(self, types: Bools, cutoff: float = math.inf, most: int = 1) -> SupportSearch:
        """Neighbouring boxes mostly share their best support, so each search begins from the last one's."""
        from ignorance_opt.linear.supports.search import SupportSearch

        search = SupportSearch(Moments(self.regression, types, precise=True), cutoff, self.likely, most)
        search.run(_WORK if most > 1 else math.inf)
        self.likely = unpadded(search.supports[0]) if len(search.supports) else list(search.best.support)
        return search

    def best_supports(self, box: Boxes, cutoff: float, most: int) -> BestSupports:
        """For one box. Supports are ranked by their error on its settled types, and then charged for its open ones."""
        first, second = self.settled_types(box)
        none = np.empty((0, self.regression.terms), np.int64), np.empty(0)
        if not self.possible(first, second, box.both)[0]:
            return BestSupports(*none, math.inf)
        skip = float(self.instance.skip[second[0]].sum())
        if skip >= cutoff or np.count_nonzero(first) <= self.regression.terms + 1:
            return BestSupports(*none, skip)
        search = self._search(first[0], cutoff - skip, most)
        rest = max(cutoff, skip) if search.done and search.cutoff >= cutoff - skip else skip + max(0.0, search.rest)
        if not len(search.supports):
            return BestSupports(*none, rest)
        fits = fits_on(self.regression, search.supports)
        lower_bounds = self.bounds(fits, first, second, box.both, cutoff, each=True)[0]
        return BestSupports(search.supports, np.maximum(lower_bounds, skip + search.lower_bounds), rest)

    def _lower_bounds(self, boxes: Boxes, cutoff: float) -> Floats:
        if self.enumerated:
            return super()._lower_bounds(boxes, cutoff)
        return np.array([self.best_supports(box, cutoff, _FOR_BOUNDS).lower_bound for box in boxes.chunks(1)])

    def fits_between(self, settled: Bools, likely: Bools) -> tuple[Fits, float]:
        if self.enumerated:
            return self.fits, math.inf
        best = self._best_fit(likely)
        search = self._search(settled, _RIVALS * best.error, _FOR_ROWS)
        supports = np.vstack([padded(best.support, self.regression.terms), search.supports])
        return fits_on(self.regression, supports), max(0.0, search.rest)

    def rule(self, second: Bools, both: bool, normal: Floats) -> LinearRule | bool:
        region = self._region(second, normal)
        if isinstance(region, bool):
            return region
        fit = self._best_fit(~second[self.point_of_type])
        return self.regression.rule(fit.level, fit.slopes, region)

    def _region(self, second: Bools, normal: Floats) -> Halfspace | Sites | bool:
        height, predicts = self.points @ normal, ~second[self.point_of_type]
        band = height[~second].min(initial=np.inf) - height[second].max(initial=-np.inf)
        if band > 1.001 * MARGIN_KEPT * HALFSPACE_MARGIN * np.abs(normal).max(initial=0.0):
            return self.regression.halfspace(normal, predicts)
        from ignorance_opt.linear.evaluator import RegionEvaluator

        evaluator = RegionEvaluator(self.regression, Monitor(self.instance))
        return evaluator.region(np.bincount(evaluator.point_of_type, predicts) > 0)

    def _best_fit(self, predicts: Bools) -> Fit:
        """The rounded-down errors say which supports need a precise fit."""
        if not self.enumerated:
            if (key := np.packbits(predicts).tobytes()) not in self._best:
                self._best[key] = self._search(predicts).best
            return self._best[key]
        moments = Moments(self.regression, predicts, precise=True)
        lower_bounds = self.fits.on_each_support(predicts).error
        best = moments.fit(unpadded(self.supports[lower_bounds.argmin()]))
        for support in np.argsort(lower_bounds)[1:]:
            if max(0.0, lower_bounds[support]) >= best.error:
                break
            best = min(best, moments.fit(unpadded(self.supports[support])), key=lambda fit: fit.error)
        return best

    def sides(self, rule: LinearRule) -> tuple[Bools, bool, Floats]:
        assert isinstance(rule.region, Halfspace)
        return ~self.regression.predicts(rule)[self.members], False, rule.region.normal

    def axis_names(self) -> list[str]:
        return self.regression.plane_design.names(self.instance.encoding)
