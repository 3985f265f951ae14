"""The supports that a better rule with a halfspace may have, for the boundary search to go through.

Boxes of halfspaces are halved, lowest floor first, until each has few supports that could beat the best rule in it.
"""

from __future__ import annotations

import heapq
import itertools
import math
import time

import numpy as np

from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.halfspaces import Halfspaces
from ignorance_opt.linear.judge import RegionJudge
from ignorance_opt.linear.tractability import MOST_SUMS
from ignorance_opt.search.boundaries.rounds import HORIZON
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.util.arrays import Ints

_MOST_LEADERS, _WIDTH, _THINNEST, _SHARE = 300, 48, 1e-3, 0.8


class Shortlist:
    def __init__(self, regression: Regression, judge: RegionJudge) -> None:
        self.regression, self.judge, self.monitor = regression, judge, judge.monitor
        self.parting = Halfspaces(regression.instance)
        self.floors: dict[tuple[int, ...], float] = {}
        """The least floor that each listed support has in any box."""
        self.waiting: list[tuple[float, int, Boxes]] = []
        self.order, self.unseen = itertools.count(), math.inf

    @property
    def stuck(self) -> bool:
        """Whether what it left open is not for want of time."""
        return not self.waiting

    def run(self) -> tuple[list[Ints], float]:
        """The listed supports in groups that use few columns, and a bound on the rules with any other support."""
        monitor, parting, now = self.monitor, self.parting, time.monotonic()
        deadline = now + _SHARE * min(monitor.deadline - now, HORIZON if monitor.may_stop_early else math.inf)
        coarse = parting.boxes(8, 4)[2:]
        self.waiting = [(0.0, next(self.order), box) for box in coarse.chunks(1)]
        listed = math.inf
        while self.waiting and time.monotonic() < deadline:
            floor, _, box = heapq.heappop(self.waiting)
            self._prove(min(floor, listed))
            if floor < monitor.score:
                listed = min(listed, self._visit(box, floor))
        groups = self._groups()
        return groups, min([self.unseen, *(floor for floor, _, _ in self.waiting[:1])])

    def _prove(self, floor: float) -> None:
        self.monitor.prove(min(floor, self.unseen, self.judge.least_doubt(lambda: floor), self.monitor.score))

    def _visit(self, box: Boxes, floor: float) -> float:
        """List the box's supports, decide its few regions, or halve it. Returns the least floor that it has listed."""
        parting, cutoff = self.parting, self.monitor.score
        leaders = parting.leaders(box, cutoff, _MOST_LEADERS)
        floor = max(floor, leaders.floor)
        if floor >= cutoff:
            return math.inf
        first, second = (sure[0] for sure in box.sure(parting.points, parting.half))
        unsure, thin = np.flatnonzero(~(first | second)), (box.high - box.low).max() < _THINNEST
        few = 2 * parting.points.shape[1]  # A plane can pass through as many places as it has columns.
        if leaders.rest < cutoff and len(unsure) <= few + 3 * thin:
            for sides in itertools.product((False, True), repeat=len(unsure)):
                second[unsure] = sides
                self.judge((np.bincount(self.judge.place, second[parting.place]) > 0).astype(np.int64), 0.0)
            return math.inf
        if leaders.rest < cutoff and not thin:
            for half in box.halves(parting.points, parting.half).chunks(1):
                heapq.heappush(self.waiting, (floor, next(self.order), half))
            return math.inf
        self.unseen = min(self.unseen, max(floor, leaders.rest) if leaders.rest < cutoff else math.inf)
        for support, own in zip(map(tuple, leaders.supports.tolist()), leaders.floors.tolist(), strict=True):
            self.floors[support] = min(max(own, floor), self.floors.get(support, math.inf))
        return floor

    def _groups(self) -> list[Ints]:
        """The boundary search holds the products of all its columns, so it takes a few columns at a time."""
        width = max(_WIDTH, self.regression.terms)
        most = max(1, int(MOST_SUMS / (len(self.regression.y) * width**2)))
        groups: list[tuple[set[int], list[tuple[int, ...]]]] = []
        for support, floor in sorted(self.floors.items(), key=lambda item: item[1]):
            if floor >= self.monitor.score:
                break
            fitting = [group for group in groups if len(group[0].union(support)) <= width]
            if not fitting and len(groups) == most:
                self.unseen = min(self.unseen, floor)
                break
            if not fitting:
                groups.append((set(), []))
            columns, members = max(fitting or groups[-1:], key=lambda group: len(group[0].intersection(support)))
            columns.update(support)
            members.append(support)
        return [np.array(members, np.int64) for _, members in groups]
