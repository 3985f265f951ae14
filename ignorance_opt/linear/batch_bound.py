"""A bound for linear rules where the boundary search is not tractable.

Deal the points into batches, and let each batch choose its own terms, coefficients and points to abstain on, with no
regard to geometry. One rule for all is one such choice, so the batches' optima add up to a bound. Larger batches fit
less of their noise, and so give a higher one.
"""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.linear.evaluator import PATTERNS
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.listed import linear_point_sums
from ignorance_opt.linear.tractability import MOST_SUMS, enumerates_supports, point_of_type, sums_held
from ignorance_opt.search.boundaries.geometry import make_geometry
from ignorance_opt.search.boundaries.least_squares import least_errors, make_bound_workspace
from ignorance_opt.search.boundaries.point_sums import SKIP, PointSums
from ignorance_opt.search.boundaries.sweep import Sweep
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Ints

_MOST_POINTS = 50
"""The first batches have twice as many types as regressors. Past this many points, not one is solved in the time."""


def batch_bound(regression: Regression, monitor: Monitor, most_work: float) -> None:
    """Prove the bound for ever larger batches. The effort is a count, so that a seed always gives the same bound."""
    group = point_of_type(regression)
    count = int(group.max()) + 1
    regressors = 1 + (regression.terms if enumerates_supports(regression) else regression.columns)
    turn, size = np.random.default_rng(monitor.seed).permutation(count)[group], 2.0 * regressors * count / len(group)
    if min(size, count) > _MOST_POINTS:
        return
    while sums_held(regression) <= MOST_SUMS and size < 2 * count:
        batches, total = max(1, round(count / max(size, 1.0))), 0.0
        for batch in range(batches):
            least = math.inf
            for table in linear_point_sums(regression, np.where(turn % batches == batch, turn // batches, -1)):
                own, work = _batch_optimum(table.points, monitor, most_work)
                least, most_work = min(least, own), most_work - work
            total += least
            if most_work <= 0 or monitor.expired:
                break
        monitor.prove(total)
        if batches == 1 or most_work <= 0 or monitor.expired:
            return
        size = count / min(batches - 1, batches / 1.3)


def _batch_optimum(sums: PointSums, monitor: Monitor, most_work: float) -> tuple[float, float]:
    """A bound on one batch's least score, 0 if time or work ran out; and the work that it took."""
    sums = sums._replace(ridge=0.0, min_size=1.0, limits=np.zeros((0, 2)))
    errors, count = np.empty((len(sums.supports), 1)), len(sums.sums)
    least_errors(sums, sums.total[None], make_bound_workspace(sums, 1), errors)
    best, none = min(float(errors.min()), float(sums.total[SKIP])), np.zeros((2, 0))
    sweep = Sweep(sums, make_geometry(np.zeros((count, 0)), none, none, 0.0, False, count), PATTERNS)

    def cutoff() -> float:
        nonlocal best
        best *= sweep.work < most_work
        return best * (1 - 1e-6)

    def lower(_: Ints, bound: float) -> None:
        nonlocal best
        best = min(best, bound)

    finished = sweep.run(cutoff, lower, monitor.deadline, 1)
    return cutoff() * finished, sweep.work + 1e5
