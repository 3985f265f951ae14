"""The branch-and-bound tree. It is searched best first, so its lowest open node bounds every rule."""

from __future__ import annotations

import bisect
import dataclasses
import heapq
import itertools
import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.searching import SearchEnd, SearchOutcome
from ignorance_opt.gmeans import tractability
from ignorance_opt.gmeans.branch_price.ascent import ascend, begin
from ignorance_opt.gmeans.branch_price.branching import branches
from ignorance_opt.gmeans.branch_price.finish import Finish
from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.parts import Parts
from ignorance_opt.gmeans.branch_price.points import make_points
from ignorance_opt.gmeans.branch_price.primal import round_columns
from ignorance_opt.gmeans.branch_price.relaxation import Evaluation, Relaxation, Setting, Tools
from ignorance_opt.gmeans.evaluator import CellEvaluator
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.search.boundaries.rounds import HORIZON, UNDECIDED
from ignorance_opt.util.arrays import Bools, Ints

_FIXING_GAP, _CLOSE_GAP = 8, 3
"""In average costs. Fixing settles nothing at a wider gap than the first, and at the second it beats more rounds."""
_STALL_AT_ROOT, _STALL_IN_NODES = 0.05, 0.15
_NODES_PER_ROUNDING = 8
_MUCH_BETTER = 4.0
"""Steps and tolerances follow the incumbent's score, so the search begins again if that falls by this factor."""
_TRIAL, _PACE_FACTOR = 15.0, 4.0
"""A search that may stop early gives up after so many seconds, unless this multiple of its pace would be enough."""
_OUT_OF_TIME = SearchOutcome(SearchEnd.STOPPED, "With more time, branch and price goes on narrowing the gap.")


class BranchAndPrice:
    def __init__(self, instance: Instance[GMeans], evaluator: CellEvaluator) -> None:
        self.instance, self.evaluator, self.monitor = instance, evaluator, evaluator.monitor
        self.finished_cutoff = 0.0
        """Every partition under this has been evaluated."""
        self.nodes = 0
        self._start()

    def _start(self) -> None:
        monitor = self.monitor
        self.scaled_to = monitor.known_score
        self.points, self.point_of_type = make_points(self.instance, 2 * self.scaled_to)
        self.cells = min(self.instance.problem.cells, len(self.points))
        if not self.points.may_abstain.any():
            self.cells = min(self.cells, max(1, self.instance.most_groups))
        likely = self.scaled_to if monitor.rule is not None else min(self.scaled_to, self.instance.pooled or math.inf)
        self.average = likely / len(self.points)
        self.waiting: list[tuple[float, int, Node]] = []
        self.history: list[tuple[float, float]] = []
        """The time and the bound after each node."""

    def cutoff(self) -> float:
        """Before there is a rule, the monitor's score is twice what any rule can have."""
        return self.monitor.score * (0.6 if self.monitor.rule is None else 1 - 0.9 * max(self.monitor.gap, 1e-9))

    def known_cells(self) -> tuple[Ints, Bools]:
        rule = self.monitor.rule or constant_rule(self.instance)
        assert isinstance(rule, GMeansRule)
        return rule.locate(self.instance.matrix[self.points.first]), np.isnan(rule.effects[:, 0])

    @property
    def done(self) -> bool:
        return self.monitor.closed or self.monitor.exhausted

    def load(self) -> None:
        """Load or compile its own kernels, by calling each. Those that it shares are not among them."""
        tools = Tools(np.random.default_rng(0), map, np.zeros(1, np.int64))
        relaxation = Relaxation(*begin(self.points, 1, *self.known_cells(), self.average, tools))
        evaluation = relaxation.evaluate(math.inf, math.inf)
        relaxation.move(1.0, 1.0)
        pricer = relaxation.pricers[0]
        pricer.within(evaluation.priced[0], evaluation.multipliers, max(one.bound for one in evaluation.priced[0]))
        Finish(self.evaluator, self.points, self.point_of_type).sweeps[2].strike(pricer.required, tools.stop)

    def run(self) -> SearchOutcome:
        monitor = self.monitor
        with ThreadPoolExecutor(monitor.threads) as pool, monitor.stop_flag() as stop:
            tools = Tools(np.random.default_rng(monitor.seed), pool.map if monitor.threads > 1 else map, stop)
            if reason := tractability.too_large(*self.points.mean.shape):
                return self._by_parts(tools, reason)
            while (outcome := self._search(tools)) is None:
                self._start()
        return outcome

    def _by_parts(self, tools: Tools, reason: str) -> SearchOutcome:
        parts = Parts(self.points, self.cells, self.average, tools)
        for level in range(1 if self.monitor.may_stop_early else len(parts.levels)):
            for relaxation in parts.level(level, self.known_cells):
                self.monitor.prove(min(parts.bound, self.monitor.score))
                round_columns(self.instance, self.monitor, relaxation)
                if self.done:
                    return SearchOutcome(SearchEnd.FINISHED)
        if self.monitor.may_stop_early and len(parts.levels) > 1:
            reason += ' With solver="exact" it goes on to larger parts.'
        return SearchOutcome(SearchEnd.STOPPED, reason)

    def _search(self, tools: Tools) -> SearchOutcome | None:
        """None if it should begin again."""
        setting, root = begin(self.points, self.cells, *self.known_cells(), self.average, tools)
        finish, clock = Finish(self.evaluator, self.points, self.point_of_type), itertools.count()
        self.waiting.append((0.0, 0, root))
        while self.waiting and self.waiting[0][0] < self.cutoff() and not self.done:
            if tools.expired():
                return _OUT_OF_TIME
            if self.monitor.known_score < self.scaled_to / _MUCH_BETTER:
                return None
            if self.monitor.may_stop_early and self._hopeless():
                return SearchOutcome(SearchEnd.STOPPED, 'With solver="exact" the search goes on narrowing the gap.')
            for child in self._children(setting, finish, heapq.heappop(self.waiting)[2]):
                heapq.heappush(self.waiting, (child.bound, -1 - next(clock), child))
            self.nodes += 1
            self.monitor.nodes = (self.monitor.nodes or 0) + 1
            self._prove()
            self.history.append((time.monotonic(), self.finished_cutoff))
        self._prove()
        if self.done:
            return SearchOutcome(SearchEnd.FINISHED)
        return _OUT_OF_TIME if tools.expired() else UNDECIDED

    def _hopeless(self) -> bool:
        """Whether the bound rose too slowly, over the latter half of the time since the root, to close the gap."""
        now = time.monotonic()
        if not self.history or now < self.history[0][0] + _TRIAL:
            return False
        then, bound = self.history[bisect.bisect(self.history, ((self.history[0][0] + now) / 2, math.inf)) - 1]
        pace = (self.finished_cutoff - bound) / (now - then)
        left = min(self.monitor.deadline, self.history[0][0] + HORIZON) - now
        gap = self.cutoff() - self.finished_cutoff
        return gap > _PACE_FACTOR * pace * left + _CLOSE_GAP * self.average * (left > 0)

    def _prove(self, current: float = math.inf) -> None:
        """`current` is the bound of a node that is being worked on."""
        least = min(current, self.cutoff(), *(bound for bound, *_ in self.waiting[:1]))
        self.finished_cutoff = max(self.finished_cutoff, least)
        undecided = self.evaluator.least_undecided(lambda: min(least, self.cutoff()))
        self.monitor.prove(min(least, undecided, self.monitor.score))

    def _children(self, setting: Setting, finish: Finish, popped: Node) -> list[Node]:
        """What is left of a node after it has been bounded, fixed and split."""
        if popped.breaks_limits(self.points) or (node := finish.struck(popped, setting.tools.stop)) is None:
            return []
        if finish.takes(node):
            return [] if finish.run(node, self.cutoff) else [node]
        relaxation = Relaxation(setting, node)
        best = self._bounded(relaxation)
        if best is None or setting.tools.expired():
            return [node if best is None else dataclasses.replace(node, bound=max(node.bound, best.bound))]
        if best.bound < self.cutoff() and self.nodes % _NODES_PER_ROUNDING == 0:
            round_columns(self.instance, self.monitor, relaxation)
        if best.bound >= (cutoff := self.cutoff()):
            return []
        allowed = relaxation.fixed(best, cutoff) if cutoff - best.bound < _FIXING_GAP * self.average else node.allowed
        narrowed = relaxation.handed_on(best, cutoff).narrowed(self.points.grid, allowed)
        if narrowed is None:
            return []
        if finish.takes(narrowed) or (not narrowed.unlabelled and 2 * narrowed.spare_places < node.spare_places):
            return [narrowed]
        return branches(narrowed, self.points.grid, relaxation.pools)

    def _bounded(self, relaxation: Relaxation) -> Evaluation | None:
        """The best evaluation of a node; None if the time was up."""
        node, best = relaxation.node, None
        stall = _STALL_IN_NODES if node.labelled else _STALL_AT_ROOT
        for rounds, best in enumerate(ascend(relaxation, self.cutoff, stall)):
            self._prove(max(node.bound, best.bound))
            if rounds > 1 and not node.labelled:
                round_columns(self.instance, self.monitor, relaxation)
            if self.cutoff() - best.bound <= (_CLOSE_GAP * self.average if rounds else 0.0):
                break
        return best
