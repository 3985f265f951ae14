"""The best position of a cut along given directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN
from ignorance_opt.util.arrays import Bools, Floats


@dataclass(frozen=True)
class Cut:
    """The types of greatest height along a normal, and their sum of what was to be minimised."""

    total: float
    predicts: Bools
    normal: Floats
    height: Floats


class Directions:
    """The types in order along each of some normals, and where the margin and the limits allow a cut."""

    def __init__(self, regression: Regression, normals: Floats, heights: Floats | None = None) -> None:
        instance, length = regression.instance, np.maximum(np.abs(normals).max(axis=1, keepdims=True), 1e-300)
        self.normals = normals / length
        self.heights = (normals @ regression.plane_points.T if heights is None else heights) / length
        self.order = np.argsort(-self.heights, axis=1)
        ordered = np.sort(self.heights, axis=1)[:, ::-1]
        self.barred = np.zeros(ordered.shape, dtype=bool)
        self.barred[:, :-1] = ordered[:, :-1] - ordered[:, 1:] < 1.001 * HALFSPACE_MARGIN
        self.barred[:, : min(len(instance), instance.problem.min_size) - 1] = True
        if instance.max_share is not None:
            self.barred |= 1 - instance.weight[self.order].cumsum(axis=1) > instance.max_share + 1e-10

    def best(self, excess: Floats) -> Cut:
        """The allowed halfspace, not empty, with the least sum of `excess`."""
        totals = excess[self.order].cumsum(axis=1)
        totals[self.barred] = np.inf
        row, last = divmod(int(totals.argmin()), len(excess))
        height = self.heights[row]
        return Cut(float(totals[row, last]), height >= height[self.order[row, last]], self.normals[row], height)
