"""Deciding the partitions that either exact search for G-means finds."""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.cells import fitted_cells, partition_score
from ignorance_opt.gmeans.centroids import realise
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.tractability import free_axes, parameters
from ignorance_opt.search.boundaries.geometry import make_geometry
from ignorance_opt.search.boundaries.point_sums import make_point_sums, ranked_points
from ignorance_opt.search.boundaries.rounds import PartitionEvaluator
from ignorance_opt.search.boundaries.sweep import Sweep
from ignorance_opt.search.boundaries.tractability import few_points
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Floats, Ints, distinct_rows
from ignorance_opt.util.narrowing import narrowed

S = TypeVar("S", bound=Sweep)
_QUICK_NODES, _THOROUGH_NODES = 60, 4000


class CellEvaluator(PartitionEvaluator):
    def __init__(self, instance: Instance[GMeans], monitor: Monitor) -> None:
        super().__init__(monitor)
        self.instance, problem = instance, instance.problem
        scatter = instance.weight * (instance.y**2).mean(axis=1)
        self.point_of_type, members = ranked_points(distinct_rows(instance.points)[1], scatter)
        self.origin = np.median(instance.points, axis=0)  # Boxes are narrowest at the points near the origin.
        points = instance.points[members] - self.origin
        axes = free_axes(instance)
        self.geometries = {
            cells: make_geometry(
                points,
                np.tile(points.min(axis=0), (cells, 1)),
                np.tile(points.max(axis=0), (cells, 1)),
                problem.margin / 2,
                problem.geometry == "voronoi",
                few_points(parameters(cells, axes), len(points)),
            )
            for cells in range(2, min(problem.cells, len(points)) + 1)
        }

    def decide(self, labels: Ints, lower_bound: float, thorough: bool) -> float:
        score = partition_score(self.instance, labels[self.point_of_type])
        if score >= self.monitor.score * (1 - 1e-12):
            return math.inf
        found = self.centroids(labels, thorough)
        if isinstance(found, bool):
            return score if found else math.inf
        self.monitor.offer(fitted_cells(self.instance, *found), "exact")
        return math.inf if self.monitor.score <= score * (1 + 1e-9) else score

    def centroids(self, labels: Ints, thorough: bool) -> tuple[Floats, Floats] | bool:
        """Centres and offsets that give each point its label; False if there are none, True if that was not decided."""
        geometry = self.geometries[int(labels.max()) + 1]
        found = realise(geometry, labels, _THOROUGH_NODES if thorough else _QUICK_NODES, self.monitor.deadline)
        if isinstance(found, bool):
            return found
        centres = found[:, :-1]
        offsets = np.zeros(len(found)) if geometry.voronoi else -2 * found[:, -1] - (centres**2).sum(axis=1)
        return centres + self.origin, offsets

    def sweeps(self, kind: type[S]) -> dict[int, S]:
        """One for each number of cells from two on."""
        instance = self.instance
        y = narrowed(instance.summable_y, instance.weight, 2 * self.monitor.score)
        points = make_point_sums(instance, self.point_of_type, y[:, :0], y, np.zeros((1, 1), np.int64), 0.0, math.inf)
        sweeps = {}
        for cells, geometry in self.geometries.items():
            patterns = range((1 << cells) - 1, 0, -1) if instance.may_abstain.any() else [(1 << cells) - 1]
            sweeps[cells] = kind(points, geometry, patterns)
        return sweeps
