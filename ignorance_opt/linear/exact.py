"""The exact search for linear rules, by the route that suits the number of terms and the shape of the region."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.searching import SearchEnd, SearchOutcome
from ignorance_opt.linear.evaluator import PATTERNS, RegionEvaluator
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.listed import Table, linear_point_sums
from ignorance_opt.linear.rule import Halfspace, Sites
from ignorance_opt.linear.shortlist import Shortlist
from ignorance_opt.linear.sites import SiteSearch
from ignorance_opt.linear.tractability import ADVICE, MOST_SUMS, SearchKind, search_for, sums_held
from ignorance_opt.search.boundaries.rounds import Rounds
from ignorance_opt.search.boundaries.sweep import Sweep
from ignorance_opt.search.monitor import Monitor

_TOO_MANY_SUPPORTS = "Too many sets of terms fit nearly as well as the best. Fewer terms, or a ridge, would help."


class ExactSearch:
    """Once it has finished, a rule that scores under `omitted_bound` has the best rule's region or an open one."""

    def __init__(self, regression: Regression, monitor: Monitor) -> None:
        self.regression, self.monitor, self.omitted_bound = regression, monitor, 0.0
        self.open_regions: dict[bytes, tuple[float, Halfspace | Sites | None]] = {}

    def run(self) -> SearchOutcome:
        regression, monitor, kind = self.regression, self.monitor, search_for(self.regression)
        monitor.offer(constant_rule(regression.instance), "constant")
        if kind is SearchKind.BY_SITE:
            outcome = SiteSearch(regression, monitor).run()
            self.omitted_bound = monitor.bound
            return outcome
        evaluator = RegionEvaluator(regression, monitor)
        self.open_regions = evaluator.open_regions
        evaluator(np.zeros(len(evaluator.geometry.x), np.int64), 0.0)
        if kind is SearchKind.SHORTLIST:
            shortlist = Shortlist(regression, evaluator)
            groups, evaluator.omitted_bound = shortlist.run()
            point, likely = evaluator.point_of_type, evaluator.likely
            tables = (linear_point_sums(regression, point, group, likely, MOST_SUMS / len(groups)) for group in groups)
            outcome = self._sweep(evaluator, itertools.chain.from_iterable(tables))
            if monitor.closed or evaluator.omitted_bound >= monitor.score:
                return outcome
            if not shortlist.stuck or sums_held(regression) > MOST_SUMS:
                return SearchOutcome(SearchEnd.STOPPED, _TOO_MANY_SUPPORTS)
            evaluator.omitted_bound = math.inf
        parted = regression.instance.may_abstain.any() and len(evaluator.geometry.x) > 1
        return self._sweep(evaluator, evaluator.tables if parted else [])

    def _sweep(self, evaluator: RegionEvaluator, tables: Iterable[Table]) -> SearchOutcome:
        rounds = Rounds([Sweep(table.points, evaluator.geometry, PATTERNS) for table in tables], evaluator)
        outcome = rounds.run().advising(ADVICE)
        self.omitted_bound = max(self.omitted_bound, min(rounds.finished_cutoff, evaluator.omitted_bound))
        return outcome
