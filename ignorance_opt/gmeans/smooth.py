"""The paper's smoothed G-means objective and its gradient."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import cell_distances
from ignorance_opt.util.arrays import Floats


class SmoothCells:
    """Types belong to cells by a softmax of distances, and each cell pays a soft minimum of its two scores."""

    def __init__(self, instance: Instance[GMeans]) -> None:
        self.points, self.weight = instance.points, instance.weight
        self.y = instance.summable_y
        self.skip = np.minimum(instance.skip, instance.prohibitive)

    def value_and_gradient(self, centres: Floats, temperature: float, softness: float) -> tuple[float, Floats]:
        logits = -cell_distances(self.points, centres, np.zeros(len(centres))) / temperature
        member = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -300.0))
        member /= member.sum(axis=1, keepdims=True)
        mass = member * self.weight[:, None]
        means = mass.T @ self.y / mass.sum(axis=0)[:, None]
        # The means minimise each cell's error, so their own change adds nothing to the gradient.
        error = self.weight[:, None] * (
            cell_distances(self.y, means, np.zeros(len(means))) + (self.y**2).sum(axis=1)[:, None]
        )
        predict, abstain = (member * error).sum(axis=0), self.skip @ member
        soft = -softness * np.logaddexp(-predict / softness, -abstain / softness)
        predicting = np.exp(np.minimum(0.0, (soft - predict) / softness))
        cost = predicting * error + (1 - predicting) * self.skip[:, None]
        sensitivity = member * (cost - (member * cost).sum(axis=1, keepdims=True))
        gradient = sensitivity.T @ self.points - sensitivity.sum(axis=0)[:, None] * centres
        return float(soft.sum()), 2 / temperature * gradient

    def descend(self, centres: Floats, temperature: float, softness: float, iterations: int) -> Floats:
        """Quasi-Newton steps that keep the centroids inside the data's bounding box."""
        from scipy.optimize import minimize

        def objective(flat: Floats) -> tuple[float, Floats]:
            value, gradient = self.value_and_gradient(flat.reshape(centres.shape), temperature, softness)
            return value, gradient.ravel()

        box = list(zip(self.points.min(axis=0), self.points.max(axis=0), strict=True)) * len(centres)
        found = minimize(
            objective, centres.ravel(), jac=True, method="L-BFGS-B", bounds=box, options={"maxiter": iterations}
        )
        return np.asarray(found.x).reshape(centres.shape)
