"""The Lagrange multiplier of the radius in least squares. The compiled boundary search has its own, as a check."""

from __future__ import annotations

import numpy as np

from ignorance_opt.util.arrays import Floats


def radius_multipliers(
    strength: Floats, curvature: Floats, radius: float, start: Floats, tolerance: float, most_steps: int
) -> Floats:
    """For each row, the least m >= `start` at which a fit's squared norm is within `tolerance` of radius^2, or under.

    A row holds a Gram matrix's eigenvalues in `curvature`, and in `strength` the squared products of its eigenvectors
    with the outcomes. With a further ridge m, the squared norm is sum(strength / (curvature + m)^2). Its inverse root
    is concave and nearly linear in m, so Newton's method on that rises quickly to the answer, and never passes it.
    """
    multiplier = start.copy()
    rows = np.arange(len(multiplier))
    for _ in range(most_steps):
        shifted = curvature[rows] + multiplier[rows, None]
        squares = strength[rows] / shifted**2
        norm = squares.sum(axis=1)
        outside = norm > radius**2 * (1 + tolerance)
        if not outside.any():
            break
        rows = rows[outside]
        slope = (squares[outside] / norm[outside, None] / shifted[outside]).sum(axis=1)
        multiplier[rows] += (np.sqrt(norm[outside]) / radius - 1) / slope
    return multiplier
