"""The supports that a better rule with a halfspace may have, for the boundary search to go through.

Boxes of halfspaces are halved, lowest lower bound first, until each has few supports that could beat the best rule in it.
"""

from __future__ import annotations

import heapq
import itertools
import math
import time

import numpy as np

from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.halfspaces import Halfspaces
from ignorance_opt.linear.evaluator import RegionEvaluator
from ignorance_opt.linear.tractability import MOST_SUMS
from ignorance_opt.search.boundaries.rounds import HORIZON
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.util.arrays import Ints

_MOST_SUPPORTS, _WIDTH, _THINNEST, _SHARE = 300, 48, 1e-3, 0.8


class Shortlist:
    def __init__(self, regression: Regression, evaluator: RegionEvaluator) -> None:
        self.regression, self.evaluator, self.monitor = regression, evaluator, evaluator.monitor
        self.rules = Halfspaces(regression.instance)
        self.lower_bounds: dict[tuple[int, ...], float] = {}
        """The least lower bound that each listed support has in any box."""
        self.waiting: list[tuple[float, int, Boxes]] = []
        self.order, self.omitted_bound = itertools.count(), math.inf

    @property
    def stuck(self) -> bool:
        """Whether what it left open is not for want of time."""
        return not self.waiting

    def run(self) -> tuple[list[Ints], float]:
        """The listed supports in groups that use few columns, and a bound on the rules with any other support."""
        monitor, rules, now = self.monitor, self.rules, time.monotonic()
        deadline = now + _SHARE * min(monitor.deadline - now, HORIZON if monitor.may_stop_early else math.inf)
        coarse = rules.boxes(8, 4)[2:]
        self.waiting = [(0.0, next(self.order), box) for box in coarse.chunks(1)]
        enumerated = math.inf
        while self.waiting and time.monotonic() < deadline:
            lower_bound, _, box = heapq.heappop(self.waiting)
            self._prove(min(lower_bound, enumerated))
            if lower_bound < monitor.score:
                enumerated = min(enumerated, self._visit(box, lower_bound))
        groups = self._groups()
        return groups, min([self.omitted_bound, *(lower_bound for lower_bound, _, _ in self.waiting[:1])])

    def _prove(self, lower_bound: float) -> None:
        self.monitor.prove(min(lower_bound, self.omitted_bound, self.evaluator.least_undecided(lambda: lower_bound), self.monitor.score))

    def _visit(self, box: Boxes, lower_bound: float) -> float:
        """List the box's supports, decide its few regions, or halve it. Returns the least lower bound that it has listed."""
        rules, cutoff = self.rules, self.monitor.score
        best_supports = rules.best_supports(box, cutoff, _MOST_SUPPORTS)
        lower_bound = max(lower_bound, best_supports.lower_bound)
        if lower_bound >= cutoff:
            return math.inf
        first, second = (settled[0] for settled in box.settled(rules.points, rules.half))
        is_open, thin = np.flatnonzero(~(first | second)), (box.high - box.low).max() < _THINNEST
        few = 2 * rules.points.shape[1]  # A plane can pass through as many points as it has columns.
        if best_supports.rest < cutoff and len(is_open) <= few + 3 * thin:
            for sides in itertools.product((False, True), repeat=len(is_open)):
                second[is_open] = sides
                self.evaluator((np.bincount(self.evaluator.point_of_type, second[rules.point_of_type]) > 0).astype(np.int64), 0.0)
            return math.inf
        if best_supports.rest < cutoff and not thin:
            for half in box.halves(rules.points, rules.half).chunks(1):
                heapq.heappush(self.waiting, (lower_bound, next(self.order), half))
            return math.inf
        self.omitted_bound = min(self.omitted_bound, max(lower_bound, best_supports.rest) if best_supports.rest < cutoff else math.inf)
        for support, own in zip(map(tuple, best_supports.supports.tolist()), best_supports.lower_bounds.tolist(), strict=True):
            self.lower_bounds[support] = min(max(own, lower_bound), self.lower_bounds.get(support, math.inf))
        return lower_bound

    def _groups(self) -> list[Ints]:
        """The boundary search holds the products of all its columns, so it takes a few columns at a time."""
        width = max(_WIDTH, self.regression.terms)
        most = max(1, int(MOST_SUMS / (len(self.regression.y) * width**2)))
        groups: list[tuple[set[int], list[tuple[int, ...]]]] = []
        for support, lower_bound in sorted(self.lower_bounds.items(), key=lambda item: item[1]):
            if lower_bound >= self.monitor.score:
                break
            fitting = [group for group in groups if len(group[0].union(support)) <= width]
            if not fitting and len(groups) == most:
                self.omitted_bound = min(self.omitted_bound, lower_bound)
                break
            if not fitting:
                groups.append((set(), []))
            columns, members = max(fitting or groups[-1:], key=lambda group: len(group[0].intersection(support)))
            columns.update(support)
            members.append(support)
        return [np.array(members, np.int64) for _, members in groups]
