"""The exact search for G-means: the boundary search, branch and price, or one and then the other."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.searching import SearchOutcome
from ignorance_opt.gmeans import tightening
from ignorance_opt.gmeans.evaluator import CellEvaluator
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.tractability import ADVICE, boundary_budget, suits_boundaries
from ignorance_opt.search.boundaries.rounds import Rounds
from ignorance_opt.search.boundaries.sweep import Sweep
from ignorance_opt.search.monitor import Monitor

if TYPE_CHECKING:
    from ignorance_opt.gmeans.branch_price.search import BranchAndPrice


class CellSearch:
    def __init__(self, instance: Instance[GMeans], monitor: Monitor) -> None:
        monitor.offer(constant_rule(instance), "constant")
        self.instance = instance
        self.monitor = monitor
        self.evaluator = CellEvaluator(instance, monitor)
        self.finished_cutoff = 0.0
        """Every partition under this has been evaluated."""

    def boundaries(self) -> Rounds:
        return Rounds(list(self.evaluator.sweeps(Sweep).values()), self.evaluator)

    def prices(self) -> BranchAndPrice:
        from ignorance_opt.gmeans.branch_price.search import BranchAndPrice

        return BranchAndPrice(self.instance, self.evaluator)

    def load_boundaries(self) -> None:
        self.boundaries().load()
        tightening.load_kernel()

    def run(self, budget: float | None = None) -> SearchOutcome:
        """`budget` is the boundary search's work: 0 leaves all to branch and price, and infinity nothing."""
        instance, monitor = self.instance, self.monitor
        uses_spare_time = budget is None and not monitor.may_stop_early
        budget = boundary_budget(instance) if budget is None else budget
        if budget:
            outcome = self._by_boundaries(budget)
            if outcome.exhaustive or monitor.expired or math.isinf(budget):
                return outcome.advising(ADVICE)
        search = self.prices()
        outcome = search.run()
        self.finished_cutoff = max(self.finished_cutoff, search.finished_cutoff)
        if outcome.exhaustive or monitor.expired or not (uses_spare_time and suits_boundaries(instance)):
            return outcome
        last = self._by_boundaries(math.inf)  # Only parts were bounded, and there is time left.
        return last if last.exhaustive else outcome

    def _by_boundaries(self, budget: float) -> SearchOutcome:
        rounds = self.boundaries()
        outcome = rounds.run(budget)
        self.finished_cutoff = max(self.finished_cutoff, rounds.finished_cutoff)
        return outcome
