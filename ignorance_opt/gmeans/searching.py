"""How G-means are found without a MIP solver."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.searching import Family, PiecewiseSearch, SearchEnd, SearchOutcome
from ignorance_opt.core.side_constraints import SideConstraint, StatusRows
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.gmeans import tractability
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.repair import first_rule, mend
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.seeds import seed_tree

_PROVABLE_SIZE = 30
"""The most types at which the full model with three cells was proven in a minute: see docs/reference/benchmarks.md."""
_CELLS = {"cells": 3, "min_size": 2}
_PLANE = {"shape": "cells", "covariates": 2}


class GMeansSearch(PiecewiseSearch[GMeans]):
    starts = ("auto", "greedy", "exact", "smooth")
    has_heuristic = True
    families: ClassVar = {
        "gmeans": Family("gmeans", _PLANE, _CELLS, (10, 20, 40, 800)),
        "power": Family("gmeans", _PLANE, {**_CELLS, "geometry": "power"}, (10, 20, 40, 800)),
    }
    kernels = ("the boundary search", "the G-means heuristic", "branch and price")

    def quick_start(self, instance: Instance[GMeans], monitor: Monitor) -> None:
        if instance.declared and violation(instance, constant_rule(instance)):
            first_rule(instance, monitor)

    def repair(self, instance: Instance[GMeans], monitor: Monitor, rule: Rule) -> None:
        assert isinstance(rule, GMeansRule)
        mend(instance, monitor, rule, "repair")

    def takes(self, instance: Instance[GMeans], form: type[SideConstraint]) -> bool:
        return form is StatusRows

    def search_start(self, instance: Instance[GMeans], monitor: Monitor, kind: str) -> dict[str, Any]:
        self._anneal(instance, monitor, kind, alone=not tractability.tractable(instance))
        return {}

    def _anneal(self, instance: Instance[GMeans], monitor: Monitor, kind: str, alone: bool) -> None:
        from ignorance_opt.gmeans.heuristic import search_cells

        depth = math.ceil(math.log2(instance.problem.cells))
        tree = None if kind == "smooth" else seed_tree(instance, monitor, depth, exact=kind == "exact")
        source, random_starts = "smooth" if kind == "auto" else kind, kind in ("auto", "smooth")
        for cutoff in monitor.cutoffs():
            search_cells(instance, monitor, cutoff, source, tree, random_starts, alone)

    def beyond_exact(self, instance: Instance[GMeans]) -> str | None:
        return tractability.obstacle(instance)

    def automatic(self, instance: Instance[GMeans]) -> str:
        if tractability.boundable(instance):
            return "exact"
        return "mip" if len(instance) * max(1, (instance.problem.cells - 1) / 2) <= _PROVABLE_SIZE else "heuristic"

    def start_to_run(self, solver: str, kind: str) -> bool:
        return solver == "exact"

    def uses_kernels(self, solver: str, start: object) -> bool:
        return solver in ("exact", "heuristic") or isinstance(start, str)

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        from ignorance_opt.gmeans.anneal import anneal, landscape
        from ignorance_opt.gmeans.exact import CellSearch

        instance = Instance(GMeans(2, min_size=1), evidence, 1.0)
        if name == self.kernels[0]:
            CellSearch(instance, Monitor(instance)).load_boundaries()
        elif name == self.kernels[1]:
            anneal(landscape(instance, 1.0), np.zeros((2, 3)), np.ones(2, dtype=bool), 0, 0.0, 0, np.zeros(1, np.int64))
        else:
            CellSearch(instance, Monitor(instance)).prices().load()

    def later_kernels(self, instance: Instance[GMeans]) -> tuple[str, ...]:
        boundaries, _, prices = self.kernels
        return (boundaries,) if tractability.boundary_budget(instance) else (prices, boundaries)

    def exact(self, instance: Instance[GMeans], monitor: Monitor) -> SearchOutcome:
        from ignorance_opt.gmeans.exact import CellSearch

        return CellSearch(instance, monitor).run()

    def heuristic(self, instance: Instance[GMeans], monitor: Monitor, start: str | Rule | None) -> SearchOutcome:
        hard = bool(tractability.obstacle(instance)) or not tractability.suits_boundaries(instance)
        self._anneal(instance, monitor, start if isinstance(start, str) else "smooth", alone=hard)
        advice = tractability.ADVICE if monitor.may_stop_early else None
        return SearchOutcome(SearchEnd.STOPPED, advice, used_start=isinstance(start, Rule))

    def checks(self) -> list[GMeans]:
        return [GMeans(2, 1), GMeans(3, 2, "power"), GMeans(2, 2, "power", max_abstain_share=0.3)]

    def every_rule(self, instance: Instance[GMeans]) -> Iterator[Rule]:
        from ignorance_opt.gmeans.evaluator import CellEvaluator

        yield constant_rule(instance)
        evaluator = CellEvaluator(instance, Monitor(instance))
        for labels in itertools.product(range(instance.problem.cells), repeat=int(evaluator.point_of_type.max()) + 1):
            if max(labels) and list(dict.fromkeys(labels)) == list(range(max(labels) + 1)):
                evaluator.monitor = Monitor(instance)
                evaluator.decide(np.array(labels), 0.0, thorough=True)
                yield from filter(None, [evaluator.monitor.rule])

    def small_problem(self, problem: GMeans) -> GMeans:
        return GMeans(2, min_size=1, geometry=problem.geometry)
