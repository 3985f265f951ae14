"""How sparse linear rules are found without a MIP solver."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.searching import Family, Search, SearchEnd, SearchOutcome
from ignorance_opt.core.side_constraints import SideConstraint
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.linear import tractability
from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule
from ignorance_opt.linear.term_rules import FORMS
from ignorance_opt.search.monitor import ChildMonitor, Monitor
from ignorance_opt.tree.seeds import seed_tree

_QUICK_WORK = 3e7
_THOROUGH_WORK = 4e8
"""The work that `batch_bound` may take."""


class LinearSearch(Search[SparseLinear]):
    starts = ("auto", "greedy", "exact", "smooth")
    has_heuristic = True
    families: ClassVar = {
        "sites": Family("linear", {"shape": "sites", "covariates": 20}, {"abstain": "site"}, (60, 200, 800, 8000)),
        "halfspace": Family(
            "linear",
            {"shape": "halfspace", "covariates": 8, "terms": 2},
            {"max_terms": 2, "abstain_on": [0, 1]},
            (16, 50, 200, 800),
        ),
    }
    kernels = ("linear fits", "many terms")

    def takes(self, instance: Instance[SparseLinear], form: type[SideConstraint]) -> bool:
        return form in FORMS

    def quick_start(self, instance: Instance[SparseLinear], monitor: Monitor) -> None:
        """The constant rule serves unless constraints rule it out."""
        if instance.declared and violation(instance, rule := constant_rule(instance)):
            self._meet_constraints(instance, monitor, rule, "greedy")

    def repair(self, instance: Instance[SparseLinear], monitor: Monitor, rule: Rule) -> None:
        self._meet_constraints(instance, monitor, rule, "user")

    def _meet_constraints(self, instance: Instance[SparseLinear], monitor: Monitor, rule: Rule, source: str) -> None:
        from ignorance_opt.linear.heuristic import meet_constraints

        assert isinstance(rule, LinearRule)
        meet_constraints(instance, monitor, rule, source)

    def search_start(self, instance: Instance[SparseLinear], monitor: Monitor, kind: str) -> dict[str, Any]:
        from ignorance_opt.linear.heuristic import search_linear

        by_site = tractability.search_for(regression := Regression(instance)) is tractability.SearchKind.BY_SITE
        treeless = kind == "smooth" or (kind == "auto" and (regression.by_site or by_site))
        tree = None if treeless else seed_tree(instance, monitor, 2, exact=kind == "exact")
        source, random_starts = "smooth" if kind == "auto" else kind, kind in ("auto", "smooth")
        search_linear(instance, monitor, source, tree, random_starts, not (by_site and kind == "auto"))
        return {}

    def beyond_exact(self, instance: Instance[SparseLinear]) -> str | None:
        if tractability.too_large(Regression(instance)):
            return f"hold the sums of {counted(len(instance.design.terms), 'term')} for this many types"
        return None

    def automatic(self, instance: Instance[SparseLinear]) -> str:
        if tractability.wants_solver(regression := Regression(instance)):
            return "mip"
        return "exact" if tractability.tractable(regression) else "heuristic"

    def start_to_run(self, solver: str, kind: str) -> bool:
        return solver == "exact"

    def uses_kernels(self, solver: str, start: object) -> bool:
        return solver in ("exact", "heuristic") or start == "exact"

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        from ignorance_opt.linear.listed import linear_point_sums
        from ignorance_opt.linear.supports.bounds import Bounds
        from ignorance_opt.search.boundaries.least_squares import own_errors

        instance = Instance(SparseLinear(1), evidence, 1.0)
        if name == "linear fits":
            own_errors(linear_point_sums(Regression(instance), np.arange(len(instance)))[0].points)
            return
        bounds, terms = Bounds(Moments(Regression(instance), np.ones(len(instance), dtype=bool)), 1.0), np.arange(2)
        frame = bounds.frame(terms, thorough=False)
        assert frame is not None
        bounds.relaxed(frame, terms, 0, np.zeros((1, 2)), 0.0)
        list(bounds.swept(terms, 0, lambda: 0.0, 1))

    def later_kernels(self, instance: Instance[SparseLinear]) -> tuple[str, ...]:
        kind = tractability.search_for(Regression(instance))
        parted = instance.may_abstain.any() and kind is not tractability.SearchKind.BY_SITE
        runs = {"the boundary search": parted, "many terms": kind is not tractability.SearchKind.LISTED}
        return tuple(name for name, needed in runs.items() if needed)

    def exact(self, instance: Instance[SparseLinear], monitor: Monitor) -> SearchOutcome:
        from ignorance_opt.linear.batch_bound import batch_bound
        from ignorance_opt.linear.exact import ExactSearch

        regression = Regression(instance)
        if not tractability.tractable(regression):
            batch_bound(regression, ChildMonitor(monitor, 0.3, proves=True), _THOROUGH_WORK)
        outcome = ExactSearch(regression, monitor).run()
        if not outcome.exhaustive and not tractability.all_or_none(regression):
            batch_bound(regression, monitor, _THOROUGH_WORK if monitor.bound < monitor.score / 2 else 0)
        return outcome

    def heuristic(self, instance: Instance[SparseLinear], monitor: Monitor, start: str | Rule | None) -> SearchOutcome:
        from ignorance_opt.linear.batch_bound import batch_bound

        self.search_start(instance, monitor, start if isinstance(start, str) else "smooth")
        batch_bound(Regression(instance), monitor, _THOROUGH_WORK if monitor.may_stop_early else _QUICK_WORK)
        advice = tractability.ADVICE if monitor.may_stop_early else None
        return SearchOutcome(SearchEnd.STOPPED, advice, used_start=isinstance(start, Rule))

    def checks(self) -> list[SparseLinear]:
        return [
            SparseLinear(1, "site", min_size=2),
            SparseLinear(1, abstain_on=[0], min_size=3, ridge=0.05),
            SparseLinear(2, "site", min_size=3, radius=0.3, max_abstain_share=0.5),
        ]

    def every_rule(self, instance: Instance[SparseLinear]) -> Iterator[Rule]:
        from ignorance_opt.linear.evaluator import RegionEvaluator

        monitor = Monitor(instance)
        monitor.offer(rule := constant_rule(instance), "constant")
        yield rule
        evaluator = RegionEvaluator(Regression(instance), monitor)
        for chosen in itertools.product((True, False), repeat=len(evaluator.geometry.x)):
            evaluator.monitor = Monitor(instance)
            evaluator.decide_side(np.array(chosen), thorough=True)
            yield from filter(None, [evaluator.monitor.rule])

    def small_problem(self, problem: SparseLinear) -> SparseLinear:
        return SparseLinear(1, abstain_on=[0], min_size=1)
