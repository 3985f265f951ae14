"""The multipliers of the root, with which the checker proves the root's bound for itself."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.branch_price.ascent import ascend, begin
from ignorance_opt.gmeans.branch_price.points import make_points
from ignorance_opt.gmeans.branch_price.relaxation import Relaxation, Tools
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.gmeans.tractability import MOST_OUTCOMES, MOST_POINTS
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Floats

_STALL, _ASCENTS = 0.005, 3
"""One poor round ends an ascent, even far from the best multipliers. So it is resumed."""


def root_multipliers(instance: Instance[GMeans], rule: GMeansRule, deadline: float = math.inf) -> Floats | None:
    """For each type's row "it is in one cell", in the units of the objective. None if the root cannot be priced.

    They suit the relaxation that the checker bounds, which has no least size and no limits. The ascent begins at the
    rule, and ends when it stalls or at the deadline, on the clock of `time.monotonic`.
    """
    relaxed = instance.with_problem(GMeans(instance.problem.cells, min_size=1))
    score = relaxed.score(rule)
    if not (1 <= len(relaxed.design.terms) <= 2 and 0 < score < math.inf):
        return None
    points, point = make_points(relaxed, 2 * score)
    if len(points) > MOST_POINTS or len(relaxed.outcomes) > MOST_OUTCOMES:
        return None
    known = rule.locate(relaxed.matrix[points.first]), np.isnan(rule.effects[:, 0])
    with Monitor(relaxed, deadline).stop_flag() as stop:
        tools = Tools(np.random.default_rng(0), map, stop)
        root = Relaxation(*begin(points, min(relaxed.problem.cells, len(points)), *known, score / len(points), tools))
        rounds = (found for _ in range(_ASCENTS) for found in ascend(root, lambda: score, _STALL))
        best = max(rounds, key=lambda found: found.bound)
    return np.asarray(relaxed.unit * (best.multipliers.cover / points.count)[point])
