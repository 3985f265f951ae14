"""Leaving out the arcs that no good rule takes.

With the limits dualised, the best flow follows from one pass back over the nodes, and the best flow through each arc
from one pass forwards. Subtracting multipliers times limits gives a Lagrangian bound on every rule that takes the arc.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ignorance_opt.core.membership import highest_score
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.formulations.arcs.network import Arcs, Network
from ignorance_opt.formulations.arcs.shortest import ShortestFlows
from ignorance_opt.search.lagrangian import DualCut, DualPoint, dual_ascent
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.restricted import Restricted, cutoff_of, growing, lowest
from ignorance_opt.util.arrays import Floats, Ints

_FIRST_SIZE = 1000
_LARGEST_SIZE = 1_100_000
_LARGEST_MULTIPLIER = 10
"""Times the number of types, times the best score."""
_ROUNDING = 1e-12


def restricted_arcs(network: Network, monitor: Monitor) -> Iterator[tuple[Arcs, float]]:
    """Ever more of the arcs, with those of the incumbent; and a lower bound on the rules that take any other."""
    arcs = network.arcs()
    arcs = arcs[np.argsort(arcs.tail, kind="stable")]
    return best_arcs(network, monitor, _arc_bounds(network, arcs, monitor), arcs.__getitem__)


def best_arcs(
    network: Network, monitor: Monitor, bounds: Floats, arcs_at: Callable[[Ints], Arcs]
) -> Iterator[tuple[Arcs, float]]:
    """The same, given a bound for each arc and the way from positions among those bounds to arcs."""

    def restrict(size: int) -> Restricted[tuple[Arcs, float]]:
        chosen = lowest(bounds, size, cutoff_of(monitor))
        kept = arcs_at(np.sort(chosen.kept))
        if monitor.rule is not None:
            kept = Arcs.joined([kept, network.arcs_of(monitor.rule)]).distinct()
        return Restricted((kept, chosen.omitted_bound) if len(kept) else None, chosen.last)

    return growing(restrict, monitor, _FIRST_SIZE, _LARGEST_SIZE)


def _arc_bounds(network: Network, arcs: Arcs, monitor: Monitor) -> Floats:
    """For each arc, a lower bound on the rules that take it, at the best multipliers that are found."""
    instance = monitor.instance
    if not len(arcs):
        monitor.prove(monitor.score)
        return np.empty(0)
    flows = ShortestFlows(arcs)
    usage = arcs.counts
    limits = instance.status_limits[1] + SHARE_TOLERANCE
    if network.max_groups is not None:
        usage = np.column_stack([usage, arcs.groups])
        limits = np.append(limits, network.max_groups)

    def shortest(multipliers: Floats) -> tuple[float, DualCut]:
        cost, taken = flows.shortest(arcs.score + usage @ multipliers)
        cut = DualCut(float(arcs.score[taken].sum()), usage[taken].sum(axis=0) - limits)
        if math.isfinite(cost) and (cut.excess <= 0).all() and cut.score < monitor.score:
            monitor.offer(network.rule(arcs[taken]), "priced")
        return cost, cut

    for best in dual_points(shortest, limits, monitor, np.zeros(len(limits))):
        monitor.prove(min(best.bound, monitor.score))
        if monitor.closed or monitor.exhausted or monitor.expired or math.isinf(best.bound):
            break
    return lagrangian(flows.through(arcs.score + usage @ best.multipliers), best.multipliers, limits)


def dual_points(
    shortest: Callable[[Floats], tuple[float, DualCut]],
    limits: Floats,
    monitor: Monitor,
    first: Floats,
    cuts: Sequence[DualCut] = (),
) -> Iterator[DualPoint[None]]:
    """The best multipliers so far. `shortest` bounds the cost of a flow at given multipliers, and gives a cut."""
    instance = monitor.instance

    def solve(multipliers: Floats) -> DualPoint[None]:
        cost, cut = shortest(multipliers)
        return DualPoint(multipliers, float(lagrangian(np.array(cost), multipliers, limits)), cut, None)

    def largest() -> float:
        return _LARGEST_MULTIPLIER * len(instance) * min(monitor.score, highest_score(instance))

    return dual_ascent(solve, solve(first), largest, cuts)


def lagrangian(cost: Floats, multipliers: Floats, limits: Floats) -> Floats:
    """cost - multipliers . limits, rounded down."""
    return cost * (1 - _ROUNDING * np.sign(cost)) - float(multipliers @ (limits + _ROUNDING * (1 + np.abs(limits))))
