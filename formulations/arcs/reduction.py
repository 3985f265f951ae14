"""Leaving out the arcs that no good rule takes.

With a price on each limit, the best flow follows from one pass back over the nodes, and the best flow through each arc
from one pass forwards. Less the prices times the limits, that bounds every rule that takes the arc.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ignorance_opt.core.membership import highest_score
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.formulations.arcs.model import NO_HEAD, Arcs
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.prices import next_prices
from ignorance_opt.util.arrays import Floats, Ints

_FIRST_SIZE, _GROWTH, _LARGEST_SIZE, _MOST_ITERATIONS = 1000, 4, 1_100_000, 80


class _Passes:
    def __init__(self, arcs: Arcs) -> None:
        """The arcs are in the order of their tails."""
        self.arcs, self.nodes = arcs, int(max(arcs.tail.max(), arcs.heads.max())) + 1
        self.first = np.searchsorted(arcs.tail, np.arange(self.nodes + 1))
        tails = np.flatnonzero(np.diff(self.first))
        nearest = np.minimum.reduceat(
            np.where(arcs.heads == NO_HEAD, self.nodes, arcs.heads).min(axis=1), self.first[tails]
        )
        starts, reach = [], -1
        for k, (node, head) in enumerate(zip(tails.tolist(), nearest.tolist(), strict=True)):
            if node >= reach:
                starts.append(k)
                reach = head
            reach = min(reach, head)
        self.levels = [
            (part, slice(self.first[part[0]], self.first[part[-1] + 1])) for part in np.split(tails, starts[1:])
        ]
        """Nodes whose arcs all lead to later levels, and those arcs."""
        self.left, self.right = np.ascontiguousarray(arcs.heads.T)

    def back(self, cost: Floats) -> tuple[Floats, Floats]:
        """The least cost onwards from each node, with a last entry for `NO_HEAD`; and from each arc."""
        value, onward = np.append(np.full(self.nodes, np.inf), 0.0), np.empty(len(cost))
        for nodes, span in reversed(self.levels):
            onward[span] = cost[span] + value[self.left[span]] + value[self.right[span]]
            value[nodes] = np.minimum.reduceat(onward[span], self.first[nodes] - span.start)
        return value, onward

    def best(self, onward: Floats) -> Ints:
        taken, waiting = [], [0]
        while waiting:
            node = waiting.pop()
            taken.append(int(self.first[node] + onward[self.first[node] : self.first[node + 1]].argmin()))
            waiting += [head for head in self.arcs.heads[taken[-1]].tolist() if head != NO_HEAD]
        return np.array(taken)

    def through(self, cost: Floats) -> Floats:
        """The least cost of a whole flow that takes each arc."""
        (value, onward), before = self.back(cost), np.append(0.0, np.full(self.nodes, np.inf))
        for _, span in self.levels:
            reached = before[self.arcs.tail[span]] + cost[span]
            np.minimum.at(before, self.left[span], reached + value[self.right[span]])
            np.minimum.at(before, self.right[span], reached + value[self.left[span]])
        return np.asarray(before[self.arcs.tail] + onward)


def widening_arcs(
    arcs: Arcs,
    most_groups: int | None,
    monitor: Monitor,
    rule_of: Callable[[Arcs], Rule],
    arcs_of: Callable[[Rule], Arcs],
) -> Iterator[tuple[Arcs, float]]:
    """Ever more of the arcs, with those of the best rule; and a score that every rule on other arcs reaches."""
    arcs = arcs[np.argsort(arcs.tail, kind="stable")]
    floors, size = _floors(arcs, most_groups, monitor, rule_of), _FIRST_SIZE
    order = np.argsort(floors, kind="stable")
    floors = np.append(floors[order], np.inf)
    while size <= _LARGEST_SIZE and not (monitor.expired or monitor.exhausted):
        needed = int(np.searchsorted(floors, monitor.score * (1 + 1e-9)))
        size = needed if needed <= 2 * size else size
        kept = arcs[np.sort(order[:size])]
        if monitor.rule is not None:
            kept = Arcs.joined([kept, arcs_of(monitor.rule)])
            kept = kept[np.unique(np.column_stack([kept.family, kept.key]), axis=0, return_index=True)[1]]
        if len(kept):
            yield kept, float(floors[size])
        if size >= needed:
            return
        size *= _GROWTH


def _floors(arcs: Arcs, most_groups: int | None, monitor: Monitor, rule_of: Callable[[Arcs], Rule]) -> Floats:
    """For each arc, a bound on the score of the rules that take it."""
    instance = monitor.instance
    if not len(arcs):
        monitor.prove(monitor.score)
        return np.empty(0)
    passes, counts, limits = _Passes(arcs), arcs.counts, instance.status_limits[1] + SHARE_TOLERANCE
    if most_groups is not None:
        counts, limits = np.column_stack([counts, arcs.groups]), np.append(limits, most_groups)
    planes: list[tuple[float, Floats]] = []
    prices: Floats | None = np.zeros(len(limits))
    bound, best = -math.inf, np.zeros(len(limits))
    while prices is not None and len(planes) < _MOST_ITERATIONS and not (planes and monitor.expired):
        value, onward = passes.back(arcs.score + counts @ prices)
        if (reached := float(_less_rebate(value[:1], prices, limits)[0])) > bound:
            bound, best = reached, prices
        if math.isfinite(bound):
            taken = passes.best(onward)
            planes.append((float(arcs.score[taken].sum()), counts[taken].sum(axis=0) - limits))
            if (planes[-1][1] <= 0).all() and planes[-1][0] < monitor.score:
                monitor.offer(rule_of(arcs[taken]), "priced")
        monitor.prove(min(bound, monitor.score))
        if monitor.closed or monitor.exhausted or not len(limits) or math.isinf(bound):
            break
        prices = next_prices(planes, 10 * len(instance) * min(monitor.score, highest_score(instance)), bound)
    return _less_rebate(passes.through(arcs.score + counts @ best), best, limits)


def _less_rebate(priced: Floats, prices: Floats, limits: Floats) -> Floats:
    return priced * (1 - 1e-12) - float(prices @ (limits + 1e-12 * (1 + np.abs(limits))))
