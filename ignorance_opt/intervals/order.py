"""What monotonicity asks of intervals.

A *level* is an interval's mean in one outcome, with the sign that makes it rise along the score. Rounding leaves each
level a narrow range, and no interval's range may lie wholly above that of a later one.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import ORDER_TOLERANCE, Order
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.util.arrays import Floats, Ints, sum_by

WEIGHTED, UNWEIGHTED = range(2)
MASS, TOTAL, ROUNDING = range(3)


def order_signs(instance: Instance[Intervals]) -> list[int]:
    """Those of the orders on the score. Predictions do not move with any other column."""
    covariate = instance.encoding.features[score_feature(instance)].covariate
    return sorted({order.sign for order in instance.forms(Order) if order.covariate == covariate}, reverse=True)


def level_terms(instance: Instance[Intervals], point: Ints) -> Floats:
    """Terms whose sums over an interval give its levels, at [point, sign and outcome, weighting, term]."""
    effect = instance.given_effect
    signed = np.hstack([effect[:, :0], *(sign * effect for sign in order_signs(instance))])
    plain = np.stack([np.ones_like(signed), signed, ORDER_TOLERANCE * np.abs(signed)], axis=-1)
    terms = np.stack([instance.weight[:, None, None] * plain, plain], axis=2)
    points = int(point.max()) + 1
    if not terms.size:
        return np.zeros((points, *terms.shape[1:]))
    return np.ascontiguousarray(sum_by(point, terms.reshape(len(point), -1), points).reshape(points, *terms.shape[1:]))


def level_ranges(sums: Floats) -> tuple[Floats, Floats]:
    """The low and high ends of the levels of intervals with these sums. One with no weight has its unweighted mean."""
    own = np.where(sums[..., WEIGHTED, [MASS]] > 0, sums[..., WEIGHTED, :], sums[..., UNWEIGHTED, :])
    mass, total, rounding = own[..., MASS], own[..., TOTAL], own[..., ROUNDING]
    return (total - rounding) / mass, (total + rounding) / mass
