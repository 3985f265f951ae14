"""The paper's smoothed objective for a linear rule that abstains on a halfspace, and its gradient."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ignorance_opt.linear.fitting import Fit, Regression
from ignorance_opt.util.arrays import Floats


class SmoothPlane:
    """Each type predicts with the logistic of its height over the plane, whose normal is scaled to length 1.

    The parameters are the coefficients (the level, then the given columns), the normal and the offset, in one vector.
    """

    def __init__(self, regression: Regression, columns: Sequence[int]) -> None:
        self.regression, self.columns = regression, list(columns)
        self.x = np.column_stack([np.ones(len(regression.x)), regression.x[:, self.columns]])
        self.skip = np.minimum(regression.instance.skip, regression.instance.prohibitive)

    def unpack(self, parameters: Floats) -> tuple[Floats, Floats, float]:
        split = self.x.shape[1] * self.regression.y.shape[1]
        return parameters[:split].reshape(self.x.shape[1], -1), parameters[split:-1], float(parameters[-1])

    def value_and_gradient(self, parameters: Floats, bandwidth: float) -> tuple[float, Floats]:
        regression, (coefficients, normal, offset) = self.regression, self.unpack(parameters)
        weight, ridge = regression.instance.weight / regression.y.shape[1], regression.problem.ridge
        length = float(np.linalg.norm(normal)) + 1e-12
        height = regression.plane_points @ normal / length
        predicts = 0.5 + 0.5 * np.tanh((height + offset) / (2 * bandwidth))
        residual = self.x @ coefficients - regression.y
        excess = weight * (residual**2).sum(axis=1) - self.skip
        by_coefficient = 2 * self.x.T @ ((weight * predicts)[:, None] * residual)
        by_coefficient[1:] += 2 * ridge * coefficients[1:]
        by_height = excess * predicts * (1 - predicts) / bandwidth
        by_normal = (regression.plane_points.T @ by_height - (by_height @ height) * normal / length) / length
        value = predicts @ excess + self.skip.sum() + ridge * np.sum(coefficients[1:] ** 2)
        return float(value), np.concatenate([by_coefficient.ravel(), by_normal, [by_height.sum()]])

    def descend(self, fit: Fit, normal: Floats, offset: float) -> tuple[list[int], Floats]:
        """Descend at falling bandwidths. Returns the largest terms that the limit allows, and the normal."""
        from scipy.optimize import minimize

        length = np.linalg.norm(normal)
        parameters = np.concatenate([fit.level, fit.slopes[self.columns].ravel(), normal / length, [offset / length]])
        for bandwidth in (0.3, 0.1, 0.03):
            parameters = minimize(
                self.value_and_gradient,
                parameters,
                args=(bandwidth,),
                jac=True,
                method="L-BFGS-B",
                options={"maxiter": 50},
            ).x
        coefficients, normal, _ = self.unpack(parameters)
        largest = np.argsort(-np.linalg.norm(coefficients[1:], axis=1), kind="stable")[: self.regression.terms]
        return [self.columns[j] for j in largest], normal
