"""What the rest of the library knows about G-means."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT, constant_rule
from ignorance_opt.core.model_class import MAX_ABSTAIN_SHARE, MIN_SIZE, Family, Flag, PiecewiseClass
from ignorance_opt.core.rule import Rule, lone_effects
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.gmeans import tractability
from ignorance_opt.gmeans.picture import draw_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule, clearance
from ignorance_opt.results.regions import Region
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.seeds import seed_tree
from ignorance_opt.util.arrays import Floats, as_floats, log_subsets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROVABLE_SIZE = 30
"""The most types at which the full model with three cells was proven in a minute: see docs/reference/benchmarks.md."""
_ADVICE = "Two cells in up to five columns, or three cells in two, are usually proven in seconds to minutes."
_CELLS, _PLANE = {"cells": 3, "min_size": 2}, {"shape": "cells", "covariates": 2}


class GMeansClass(PiecewiseClass[GMeans, GMeansRule]):
    name, problem, rule = "gmeans", GMeans, GMeansRule
    starts = ("auto", "greedy", "exact", "smooth")
    has_heuristic = True
    flags: ClassVar = {
        "cells": Flag("most cells.  [default: 4]"),
        "min_size": MIN_SIZE,
        "geometry": Flag("voronoi or power.  [default: voronoi]"),
        "margin": Flag("least lead of a type's own centroid.  [default: 0.0001]"),
        "max_abstain_share": MAX_ABSTAIN_SHARE,
    }
    families: ClassVar = {
        "gmeans": Family(name, _PLANE, _CELLS, (10, 20, 40, 800)),
        "power": Family(name, _PLANE, {**_CELLS, "geometry": "power"}, (10, 20, 40, 800)),
    }

    def check(self, instance: Instance[GMeans]) -> None:
        instance.design.check_size(instance.encoding)

    def scope(self, instance: Instance[GMeans]) -> str:
        problem = instance.problem
        return (
            f"at most {counted(problem.cells, f'{problem.geometry} cell')} with centroids in the data's bounding box "
            f"that keep a margin of {problem.margin:g}"
        )

    def log_estimands(self, instance: Instance[GMeans], rows: int) -> float:
        """A cell lies on one side of a hyperplane for each other cell."""
        sides = math.log(2) + log_subsets(rows, len(instance.design.terms))
        return min((instance.problem.cells - 1) * sides, super().log_estimands(instance, rows))

    def most_groups(self, problem: GMeans) -> int:
        return problem.cells

    def violations(self, instance: Instance[GMeans], rule: GMeansRule) -> Iterator[str]:
        problem = instance.problem
        if len(rule.centres) > problem.cells:
            yield f"it has {len(rule.centres)} cells, over cells={problem.cells}"
        if problem.geometry == "voronoi" and rule.offsets.any():
            yield 'its cells have offsets, which needs geometry="power"'
        low, high = rule.design.ranges(instance.matrix)
        if (rule.centres < low - 1e-6).any() or (rule.centres > high + 1e-6).any():
            yield "a centroid lies outside the data's bounding box"
        if clearance(rule.distances(instance.matrix)) < MARGIN_KEPT * problem.margin:
            yield f"a type lies within margin={problem.margin} of the border between two cells"

    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> GMeansRule:
        effects, centres, offsets = (as_floats(saved[name]) for name in ("effects", "centres", "offsets"))
        return GMeansRule(encoding, outcomes, effects, Design.read(saved["design"]), centres, offsets)

    def draw(self, rule: GMeansRule, regions: Sequence[Region], evidence: Evidence | None, ax: Axes | None) -> Axes:
        return draw_cells(rule, evidence, ax) if rule.design.terms else super().draw(rule, regions, evidence, ax)

    def constant_rule(self, instance: Instance[GMeans], mean: Floats, predicts: bool) -> GMeansRule:
        centre, effects = np.zeros((1, len(instance.design.terms))), lone_effects(mean, predicts)
        return GMeansRule(instance.encoding, instance.outcomes, effects, instance.design, centre, np.zeros(1))

    def adopt(self, instance: Instance[GMeans], rule: GMeansRule) -> GMeansRule:
        terms = [[(term.feature, term.level) for term in design.terms] for design in (rule.design, instance.design)]
        if terms[0] != terms[1] or not np.allclose(rule.design.scale, instance.design.scale, rtol=1e-9, atol=0):
            raise InputError("its distances use another standardisation of the covariates")
        shift = (rule.design.mean - instance.design.mean) / instance.design.scale
        return super().adopt(instance, dataclasses.replace(rule, design=instance.design, centres=rule.centres + shift))

    def search_start(self, instance: Instance[GMeans], monitor: Monitor, kind: str) -> dict[str, Any]:
        from ignorance_opt.gmeans.heuristic import search_cells

        depth = math.ceil(math.log2(instance.problem.cells))
        tree = None if kind == "smooth" else seed_tree(instance, monitor, depth, exact=kind == "exact")
        for ceiling in monitor.ceilings():
            search_cells(
                instance, monitor, ceiling, "smooth" if kind == "auto" else kind, tree, kind in ("auto", "smooth")
            )
        return {}

    def beyond_exact(self, instance: Instance[GMeans]) -> str | None:
        return tractability.obstacle(instance)

    def automatic(self, instance: Instance[GMeans]) -> str:
        if tractability.tractable(instance):
            return "exact"
        return "mip" if len(instance) * max(1, (instance.problem.cells - 1) / 2) <= _PROVABLE_SIZE else "heuristic"

    def start_to_run(self, solver: str, kind: str) -> bool:
        return solver == "exact"

    def uses_kernels(self, solver: str, start: object) -> bool:
        return solver in ("exact", "heuristic") or isinstance(start, str)

    kernels = ("the boundary search", "the G-means heuristic")

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        from ignorance_opt.gmeans.anneal import anneal, landscape
        from ignorance_opt.gmeans.exact import cell_rounds

        instance = Instance(GMeans(2, min_size=1), evidence, 1.0)
        if name == self.kernels[0]:
            cell_rounds(instance, Monitor(instance))[0].sweeps[0].load()
        else:
            anneal(landscape(instance, 1.0), np.zeros((2, 3)), 0, 0.0, 0, np.zeros(1, np.int64))

    def later_kernels(self, instance: Instance[GMeans]) -> tuple[str, ...]:
        return self.kernels[:1]

    def exact(self, instance: Instance[GMeans], monitor: Monitor) -> bool:
        from ignorance_opt.gmeans.exact import cell_rounds

        if not cell_rounds(instance, monitor)[0].run():
            monitor.remark += f" {_ADVICE}"
        return True

    def heuristic(self, instance: Instance[GMeans], monitor: Monitor, start: str | Rule | None) -> bool:
        self.search_start(instance, monitor, start if isinstance(start, str) else "smooth")
        monitor.remark = "" if monitor.patient else _ADVICE
        return isinstance(start, Rule)

    def checks(self) -> list[GMeans]:
        return [GMeans(2, 1), GMeans(3, 2, "power"), GMeans(2, 2, "power", max_abstain_share=0.3)]

    def every_rule(self, instance: Instance[GMeans]) -> Iterator[Rule]:
        from ignorance_opt.gmeans.exact import CellJudge

        yield constant_rule(instance)
        judge = CellJudge(instance, Monitor(instance))
        for labels in itertools.product(range(instance.problem.cells), repeat=int(judge.place.max()) + 1):
            if max(labels) and list(dict.fromkeys(labels)) == list(range(max(labels) + 1)):
                judge.monitor = Monitor(instance)
                judge.decide(np.array(labels), 0.0, thorough=True)
                yield from filter(None, [judge.monitor.rule])

    def small_problem(self, problem: GMeans) -> GMeans:
        return GMeans(2, min_size=1, geometry=problem.geometry)
