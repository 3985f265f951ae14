"""How intervals are found without a MIP solver."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.searching import Family, PiecewiseSearch, SearchEnd, SearchOutcome
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.intervals.fitting import fitted_intervals
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.search.monitor import Monitor

_QUICK_TYPES = 5000


class IntervalsSearch(PiecewiseSearch[Intervals]):
    families: ClassVar = {
        "intervals": Family("intervals", {"shape": "tree"}, {"score": 0, "max_groups": 10}, (100, 1000, 10_000, 30_000))
    }
    kernels = ("intervals",)

    def search_start(self, instance: Instance[Intervals], monitor: Monitor, kind: str) -> dict[str, Any]:
        self.exact(instance, monitor)
        return {}

    def quickly_solved(self, instance: Instance[Intervals]) -> bool:
        return len(instance) <= _QUICK_TYPES

    def uses_kernels(self, solver: str, start: object) -> bool:
        return True

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        instance = Instance(Intervals(0, min_size=1), evidence, math.inf)
        self.exact(instance, Monitor(instance))

    def exact(self, instance: Instance[Intervals], monitor: Monitor) -> SearchOutcome:
        from ignorance_opt.intervals.programme import exact_intervals

        exact_intervals(instance, monitor)
        return SearchOutcome(SearchEnd.FINISHED, used_start=False)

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
