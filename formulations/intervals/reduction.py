"""The reduction of `path` under declared constraints.

Only the limits on abstention are dualised. The dynamic programme keeps to the order and to the number of groups itself.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.formulations.arcs.network import Arcs
from ignorance_opt.formulations.arcs.reduction import best_arcs, best_multipliers, lagrangian
from ignorance_opt.formulations.intervals.network import IntervalNetwork
from ignorance_opt.intervals.fitting import joined_intervals
from ignorance_opt.intervals.repair import Repair
from ignorance_opt.search.lagrangian import DualCut
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.restricted import cutoff_of
from ignorance_opt.util.arrays import Floats, Ints

_CLEARLY = 1 + 1e-6
"""The passes keep paths to this multiple of the cutoff, so that rounding cannot bring the others under it."""


def constrained_arcs(network: IntervalNetwork, monitor: Monitor) -> Iterator[tuple[Arcs, float]]:
    """Ever more of the arcs, with those of the incumbent; and a lower bound on the rules that take any other."""
    from ignorance_opt.intervals.monotone import MonotonePaths

    instance = network.instance
    paths, repair = MonotonePaths(instance, network.point), Repair(instance, monitor, "priced")
    limits = instance.status_limits[1] + SHARE_TOLERANCE

    def shortest(multipliers: Floats) -> tuple[float, DualCut]:
        """A path over fewer nodes will do as a cut, if it shows that these multipliers cannot raise the bound."""
        bound, best = -np.inf, None
        for step in paths.shortest(paths.skip + network.counts @ multipliers, stop):
            bound, best = step
            if multipliers.any() and best is not None and best.score - multipliers @ limits < monitor.bound:
                break
        if best is None:
            return bound, DualCut(0.0, np.zeros(len(limits)))
        rule = joined_intervals(instance, best.firsts, best.predicts)
        repair.mend(rule)
        abstains = np.repeat(~best.predicts, np.diff(best.firsts, append=network.points))
        return bound, DualCut(instance.score(rule), abstains @ network.counts - limits)

    with monitor.stop_flag() as stop:
        multipliers = best_multipliers(shortest, limits, monitor)
        if monitor.exhausted:
            return
        cutoff = _CLEARLY * cutoff_of(monitor) + float(multipliers @ (limits + SHARE_TOLERANCE))
        least = paths.through(paths.skip + network.counts @ multipliers, cutoff, stop)
    if least is None:
        return

    def arcs_at(positions: Ints) -> Arcs:
        marks = np.zeros((network.points + 1, network.points + 1), dtype=bool)
        marks.flat[positions] = True
        return network.marked(marks)

    yield from best_arcs(network, monitor, lagrangian(least.ravel(), multipliers, limits), arcs_at)
