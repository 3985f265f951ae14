"""`boxes` for two cells.

The border of two cells is a hyperplane whose normal is the difference of their centroids. No entry of that exceeds its
column's range, so columns are scaled by their ranges. The model's margin is then exact for power cells. Voronoi cells
must also have centroids that mirror each other within the bounding box, which a lazy row sees to.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT
from ignorance_opt.formulations.boxes.model import full_model
from ignorance_opt.formulations.boxes.refinement import refined_models
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.gmeans.cells import fitted_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule, cell_distances
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.search.boxes.least_squares import Fits
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools, Floats


def build(instance: Instance[GMeans]) -> PyomoModel:
    return full_model(TwoCells(instance))


def reduced(instance: Instance[GMeans], monitor: Monitor, start: GMeansRule | None) -> Iterator[PyomoModel]:
    return refined_models(TwoCells(instance), monitor)


class TwoCells(HyperplaneRules):
    def __init__(self, instance: Instance[GMeans]) -> None:
        self.x = x = instance.points[:, : None if instance.problem.cells > 1 else 0]
        self.longest = float(np.ptp(x, axis=0).max(initial=1e-300))
        self.column_scale = np.ptp(x, axis=0) / self.longest
        self.fits = Fits(x[:, :0], instance.summable_y, instance.weight, np.zeros((1, 0), np.int64), 0.0, 0.0)
        half = instance.problem.margin / (2 * max(self.longest, 1.0))
        super().__init__(instance, x * self.column_scale, half, two_fits=True)

    def rule(self, second: Bools, both: bool, normal: Floats) -> GMeansRule | bool:
        instance, predicts = self.instance, np.array([True, both])
        if second.all() or not second.any():
            centre = np.zeros((1, instance.points.shape[1]))
            return fitted_cells(instance, centre, np.zeros(1), predicts[[int(second[0])]])
        found: tuple[Floats, Floats] | bool | None = self._centroids(second, normal)
        if found is None:
            from ignorance_opt.gmeans.evaluator import CellEvaluator

            evaluator = CellEvaluator(instance, Monitor(instance))
            labels = np.bincount(evaluator.point_of_type, second[self.point_of_type]) > 0
            found = evaluator.centroids(labels.astype(np.int64), thorough=True)
        return found if isinstance(found, bool) else fitted_cells(instance, *found, predicts)

    def _centroids(self, second: Bools, normal: Floats) -> tuple[Floats, Floats] | None:
        """The furthest apart whose border has this normal and runs midway between the sides, if the margin is kept."""
        if not normal.any():
            return None
        x, low, high = self.x[self.members], self.x.min(axis=0), self.x.max(axis=0)
        direction = normal / np.abs(normal).max() * self.column_scale
        height, apart, middle = x @ direction, self.longest, (low + high) / 2
        level = (height[~second].min() + height[second].max()) / 2
        if voronoi := self.instance.problem.geometry == "voronoi":
            room = np.abs(direction) @ (high - low) / 2 - abs(level - direction @ middle)
            apart = min(apart, 2 * room / (direction @ direction))
            free = np.sign(direction) * (high - low - apart * np.abs(direction)) / 2
            middle = middle + free * np.clip((level - direction @ middle) / max(direction @ free, 1e-300), -1, 1)
        centres = middle + np.outer([0.5, -0.5], apart * direction)
        offsets = np.array([0.0, 0.0 if voronoi else 2 * apart * (direction @ middle - level)])
        lead = np.diff(cell_distances(x, centres, offsets))[:, 0] * np.where(second, -1, 1)
        return (centres, offsets) if lead.min() > 1.001 * MARGIN_KEPT * self.instance.problem.margin else None

    def sides(self, rule: GMeansRule) -> tuple[Bools, bool, Floats]:
        cell = rule.locate(self.instance.matrix)[self.members]
        predicting = np.unique(cell[rule.region_predicts[cell]])
        second = cell != (predicting[0] if len(predicting) else -1)
        if second.all() or not second.any():
            return second, False, np.zeros(len(self.column_scale))
        between = rule.centres[predicting[0]] - rule.centres[cell[second][0]]
        return second, len(predicting) > 1, between / self.column_scale

    def axis_names(self) -> list[str]:
        return self.instance.design.names(self.instance.encoding)[: len(self.column_scale)]
