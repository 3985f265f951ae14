"""The reduction of `path` under declared constraints.

Only the limits on abstention are dualised. The dynamic programme keeps to the order and to the number of groups itself.
The Lagrangian bound mixes paths, and is weak if those differ much. Branching on a point's status parts them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.formulations.arcs.network import Arcs
from ignorance_opt.formulations.arcs.reduction import best_arcs, dual_points, lagrangian
from ignorance_opt.formulations.intervals.network import IntervalNetwork
from ignorance_opt.intervals.fitting import joined_intervals
from ignorance_opt.intervals.repair import Repair
from ignorance_opt.search.lagrangian import DualCut
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.restricted import cutoff_of
from ignorance_opt.util.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from ignorance_opt.intervals.monotone import MonotonePaths

_CLEARLY = 1 + 1e-6
"""The passes keep paths to this multiple of the cutoff, so that rounding cannot bring the others under it."""
_MOST_BRANCHINGS = 20
_SOLVERS_GAP = 3e-3
"""A gap this small leaves so few arcs that the solver closes it sooner than branching would."""
_SHORT_RUN = 0.01
"""Nor does it pay to part paths that differ only on runs with this share of the points."""
_TIGHT = 1e-4
"""Paths this near to a branch's bound are taken to be those that it mixes."""


class _Found(NamedTuple):
    abstains: Bools
    cut: DualCut


@dataclass
class _Branch:
    paths: MonotonePaths
    multipliers: Floats
    bound: float
    found: list[_Found]

    def parting_point(self) -> int | None:
        """The middle of the longest run of points on which the paths that make the bound differ."""
        values = np.array([cut.score + self.multipliers @ cut.excess for _, cut in self.found])
        mixed = np.array([abstains for abstains, _ in self.found])[values <= values.min() + _TIGHT * abs(self.bound)]
        differ = mixed.any(axis=0) & ~mixed.all(axis=0)
        runs = np.flatnonzero(np.diff(differ, prepend=False, append=False)).reshape(-1, 2)
        lengths = np.diff(runs)[:, 0]
        return int(runs[lengths.argmax()].mean()) if lengths.max(initial=0) > _SHORT_RUN * len(differ) else None


class _Pricing:
    def __init__(self, network: IntervalNetwork, monitor: Monitor, stop: Ints) -> None:
        self.network, self.monitor, self.stop = network, monitor, stop
        self.repair = Repair(network.instance, monitor, "priced")
        self.limits = network.instance.status_limits[1] + SHARE_TOLERANCE

    def branches(self, paths: MonotonePaths) -> list[_Branch]:
        """Between them they hold every rule that is as good as the incumbent."""
        monitor, branches = self.monitor, [_Branch(paths, np.zeros(len(self.limits)), -math.inf, [])]
        self._ascend(branches[0], branches)
        for _ in range(_MOST_BRANCHINGS):
            weakest = min(branches, key=lambda branch: branch.bound)
            near = weakest.bound >= monitor.score * (1 - max(_SOLVERS_GAP, monitor.gap))
            if near or monitor.expired or monitor.exhausted or not weakest.found:
                break
            if (point := weakest.parting_point()) is None:
                break
            branches = [branch for branch in branches if branch is not weakest]
            for abstains in False, True:
                found = [known for known in weakest.found if known.abstains[point] == abstains]
                branches.append(
                    _Branch(weakest.paths.fixing(point, abstains), weakest.multipliers, weakest.bound, found)
                )
            for branch in branches[-2:]:
                self._ascend(branch, branches)
        return [branch for branch in branches if branch.bound < cutoff_of(monitor)]

    def _ascend(self, branch: _Branch, branches: list[_Branch]) -> None:
        monitor, cuts = self.monitor, [cut for _, cut in branch.found]
        for best in dual_points(lambda at: self._shortest(branch, at), self.limits, monitor, branch.multipliers, cuts):
            if best.bound > branch.bound:
                branch.bound, branch.multipliers = best.bound, best.multipliers
            monitor.prove(min(monitor.score, *(other.bound for other in branches)))
            if monitor.closed or monitor.exhausted or monitor.expired or branch.bound >= cutoff_of(monitor):
                return

    def _shortest(self, branch: _Branch, multipliers: Floats) -> tuple[float, DualCut]:
        """A path over fewer nodes will do as a cut, if it shows that these multipliers cannot raise the bound."""
        network, bound, best = self.network, -math.inf, None
        beaten = branch.bound - _TIGHT * abs(branch.bound) + multipliers @ self.limits
        for step in branch.paths.shortest(branch.paths.skip + network.counts @ multipliers, self.stop):
            bound, best = step
            if best is not None and best.score < beaten:
                break
        if best is None:
            return bound, DualCut(0.0, np.zeros(len(self.limits)))
        rule = joined_intervals(network.instance, best.firsts, best.predicts)
        self.repair.mend(rule)
        abstains = np.repeat(~best.predicts, np.diff(best.firsts, append=network.points))
        cut = DualCut(network.instance.score(rule), abstains @ network.counts - self.limits)
        branch.found.append(_Found(abstains, cut))
        return bound, cut

    def arc_bounds(self, branch: _Branch) -> Floats | None:
        """For the branch's rules, laid out as by `MonotonePaths.through`."""
        paths, multipliers = branch.paths, branch.multipliers
        cutoff = _CLEARLY * cutoff_of(self.monitor) + float(multipliers @ (self.limits + SHARE_TOLERANCE))
        least = paths.through(paths.skip + self.network.counts @ multipliers, cutoff, self.stop)
        return None if least is None else np.maximum(lagrangian(least, multipliers, self.limits), branch.bound)


def constrained_arcs(network: IntervalNetwork, monitor: Monitor) -> Iterator[tuple[Arcs, float]]:
    """Ever more of the arcs, with those of the incumbent; and a lower bound on the rules that take any other."""
    from ignorance_opt.intervals.monotone import MonotonePaths

    with monitor.stop_flag() as stop:
        pricing = _Pricing(network, monitor, stop)
        branches = pricing.branches(MonotonePaths(network.instance, network.point))
        bounds = np.full((network.points + 1, network.points + 1), cutoff_of(monitor))
        for branch in branches:
            if monitor.exhausted or (own := pricing.arc_bounds(branch)) is None:
                return
            np.minimum(bounds, own, out=bounds)

    def arcs_at(positions: Ints) -> Arcs:
        marks = np.zeros(bounds.shape, dtype=bool)
        marks.flat[positions] = True
        return network.marked(marks)

    yield from best_arcs(network, monitor, bounds.ravel(), arcs_at)
