"""How intervals are found without a MIP solver."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.searching import Family, PiecewiseSearch, SearchEnd, SearchOutcome
from ignorance_opt.core.side_constraints import Order, SideConstraint
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.intervals.fitting import fitted_intervals, joined_intervals, points_of
from ignorance_opt.intervals.order import order_signs
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.repair import Repair
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.search.monitor import Monitor

_QUICK_TYPES = 5000
_OUT_OF_MEMORY = "The search reached its limit on memory. Round the score, or lower max_groups."


class IntervalsSearch(PiecewiseSearch[Intervals]):
    families: ClassVar = {
        "intervals": Family("intervals", {"shape": "tree"}, {"score": 0, "max_groups": 10}, (100, 1000, 10_000, 30_000))
    }
    kernels = ("intervals", "monotone intervals")

    def quick_start(self, instance: Instance[Intervals], monitor: Monitor) -> None:
        if instance.declared:
            Repair(instance, monitor, "greedy").simple_rules()

    def repair(self, instance: Instance[Intervals], monitor: Monitor, rule: Rule) -> None:
        assert isinstance(rule, IntervalsRule)
        Repair(instance, monitor, "repair").mend(rule)

    def search_start(self, instance: Instance[Intervals], monitor: Monitor, kind: str) -> dict[str, Any]:
        self.exact(instance, monitor)
        return {}

    def takes(self, instance: Instance[Intervals], form: type[SideConstraint]) -> bool:
        return form is Order

    def quickly_solved(self, instance: Instance[Intervals]) -> bool:
        return len(instance) <= _QUICK_TYPES

    def uses_kernels(self, solver: str, start: object) -> bool:
        return True

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        instance = Instance(Intervals(0, min_size=1), evidence, math.inf)
        if name == self.kernels[0]:
            self.exact(instance, Monitor(instance))
            return
        from ignorance_opt.intervals.monotone import MonotonePaths

        paths = MonotonePaths(instance, points_of(instance))
        paths.through(paths.skip, math.inf, np.zeros(1, np.int64))

    def later_kernels(self, instance: Instance[Intervals]) -> tuple[str, ...]:
        return self.kernels[1:] if instance.declared else ()

    def exact(self, instance: Instance[Intervals], monitor: Monitor) -> SearchOutcome:
        """As a start for a solver it meets limits on abstention too. Its bounds hold, and it repairs its rules."""
        from ignorance_opt.intervals.programme import exact_intervals

        finished = SearchOutcome(SearchEnd.FINISHED, used_start=False)
        rule = exact_intervals(instance, monitor)
        if rule is None or not instance.declared or monitor.rule is rule or monitor.closed:
            return finished
        repair = Repair(instance, monitor, "exact")
        repair.mend(rule)
        if not order_signs(instance):
            return finished
        from ignorance_opt.intervals.monotone import MonotonePaths

        paths, step = MonotonePaths(instance, repair.point), None
        with monitor.stop_flag() as stop:
            for step in paths.shortest(paths.skip, stop):
                if step.best is not None:
                    repair.mend(joined_intervals(instance, step.best.firsts, step.best.predicts))
                monitor.prove(min(step.bound, monitor.score))
        if monitor.expired or (step is not None and step.finished):
            return finished
        return SearchOutcome(SearchEnd.STOPPED, _OUT_OF_MEMORY, used_start=False)

    def checks(self) -> list[Intervals]:
        return [Intervals(0, 2, min_size=1), Intervals(1, 3, min_size=2, min_abstain_size=2)]

    def every_rule(self, instance: Instance[Intervals]) -> Iterator[IntervalsRule]:
        points = len(np.unique(instance.matrix[:, score_feature(instance)]))
        for count in range(points):
            for later in itertools.combinations(range(1, points), count):
                for predicts in itertools.product((True, False), repeat=count + 1):
                    yield fitted_intervals(instance, [0, *later], predicts)

    def small_problem(self, problem: Intervals) -> Intervals:
        return Intervals(0, min_size=1)
