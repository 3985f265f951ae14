"""The supports that a better rule with a halfspace may have, for the boundary search to go through.

Boxes of halfspaces are halved, lowest bound first, until each has few supports that could beat the best rule in it.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import time

import numpy as np

from ignorance_opt.linear.evaluator import RegionEvaluator
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.halfspaces import Halfspaces
from ignorance_opt.linear.tractability import MOST_SUMS
from ignorance_opt.search.boundaries.rounds import HORIZON
from ignorance_opt.search.boxes.box_queue import FIRST_CONES, FIRST_SLABS, BoxQueue
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.util.arrays import Ints

_MOST_SUPPORTS = 300
_WIDTH = 48
_THINNEST = 1e-3
_MORE_IF_THIN = 3
_SHARE_OF_TIME = 0.8


class Shortlist:
    def __init__(self, regression: Regression, evaluator: RegionEvaluator) -> None:
        self.regression = regression
        self.evaluator = evaluator
        self.monitor = evaluator.monitor
        self.rules = Halfspaces(regression.instance)
        self.queue = BoxQueue(self.rules, self.rules.boxes(FIRST_CONES, FIRST_SLABS)[2:])  # Less the constant rules.
        self.lower_bounds: dict[tuple[int, ...], float] = {}
        """The least that each support on the shortlist has in any box."""
        self.omitted_bound = math.inf

    @property
    def stuck(self) -> bool:
        """Whether what it left open is not for want of time."""
        return not len(self.queue)

    def run(self) -> tuple[list[Ints], float]:
        """The shortlist in groups that use few columns, and a bound on the rules with any other support."""
        monitor = self.monitor
        now = time.monotonic()
        deadline = now + _SHARE_OF_TIME * min(monitor.deadline - now, HORIZON if monitor.may_stop_early else math.inf)
        shortlist_bound = math.inf
        while len(self.queue) and time.monotonic() < deadline:
            bound = self.queue.least_bound
            box = self.queue.pop(np.arange(1))
            self._prove(min(bound, shortlist_bound))
            if bound < monitor.score:
                shortlist_bound = min(shortlist_bound, self._visit(box, bound))
        groups = self._groups()
        return groups, min(self.omitted_bound, self.queue.least_bound)

    def _prove(self, bound: float) -> None:
        undecided = self.evaluator.least_undecided(lambda: bound)
        self.monitor.prove(min(bound, self.omitted_bound, undecided, self.monitor.score))

    def _visit(self, box: Boxes, bound: float) -> float:
        """Evaluate the box's few regions, halve it, or shortlist its supports. Returns a bound on those shortlisted."""
        cutoff = self.monitor.score
        best = self.rules.best_supports(box, cutoff, _MOST_SUPPORTS)
        bound = max(bound, best.lower_bound)
        if bound >= cutoff:
            return math.inf
        if best.rest < cutoff:  # Too many supports could win here.
            open_points = np.flatnonzero(self.rules.open_points(box)[0])
            thin = box.widths[0] < _THINNEST
            few = 2 * self.rules.points.shape[1]  # A plane can pass through as many points as it has columns.
            if len(open_points) <= few + (_MORE_IF_THIN if thin else 0):
                self._evaluate_regions(box, open_points)
                return math.inf
            if not thin:
                self.queue.add_halves(dataclasses.replace(box, lower_bound=np.array([bound])))
                return math.inf
            self.omitted_bound = min(self.omitted_bound, max(bound, best.rest))
        for support, own in zip(map(tuple, best.supports.tolist()), best.lower_bounds.tolist(), strict=True):
            self.lower_bounds[support] = min(max(own, bound), self.lower_bounds.get(support, math.inf))
        return bound

    def _evaluate_regions(self, box: Boxes, open_points: Ints) -> None:
        second = self.rules.settled_points(box)[1][0]
        for sides in itertools.product((False, True), repeat=len(open_points)):
            second[open_points] = sides
            labels = np.bincount(self.evaluator.point_of_type, second[self.rules.point_of_type]) > 0
            self.evaluator(labels.astype(np.int64), 0.0)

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
