"""The best position of a cut along given directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE, StatusRows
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
        self.limits = regression.abstention_limits if instance.forms(StatusRows) else None
        if instance.max_share is not None:
            self.barred |= 1 - instance.weight[self.order].cumsum(axis=1) > instance.max_share + 1e-10

    def best(self, excess: Floats) -> Cut:
        """The allowed halfspace, not empty, with the least sum of `excess`; which is infinite if there is none.

        Constraints can make many limits, so each is applied only once the best cut breaks it.
        """
        totals = excess[self.order].cumsum(axis=1)
        while True:
            totals[self.barred] = np.inf
            row, last = divmod(int(totals.argmin()), len(excess))
            height = self.heights[row]
            cut = Cut(float(totals[row, last]), height >= height[self.order[row, last]], self.normals[row], height)
            if self.limits is None or np.isinf(cut.total):
                return cut
            rows, limits = self.limits
            over = rows @ ~cut.predicts - limits
            if over[worst := over.argmax()] <= SHARE_TOLERANCE:
                return cut
            self.barred |= rows[worst].sum() - rows[worst][self.order].cumsum(axis=1) > limits[worst] + SHARE_TOLERANCE
            self.barred[row, last] = True
