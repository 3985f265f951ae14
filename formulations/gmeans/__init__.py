"""What each G-means formulation declares."""

from __future__ import annotations

import math
from typing import ClassVar

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.boxes import InBoxes
from ignorance_opt.formulations.limits import SOLVER_ALONE, too_many_nonzeros
from ignorance_opt.formulations.model import InModule
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.tractability import LEAST_MARGIN, tractable
from ignorance_opt.solvers.contract import Needs


class Paper(InModule):
    name = "paper"
    model = "gmeans"
    module = "paper"
    needs = Needs.NONCONVEX
    advice = 'geometry="power" with formulation="convex", which every solver takes'

    def oversize(self, instance: Instance[GMeans]) -> str | None:
        cells = min(instance.problem.cells, len(instance))
        per_cell = cells * (2 * len(instance.design.terms) + 4) + 10 * len(instance.outcomes) + 10
        return too_many_nonzeros(len(instance) * cells * per_cell, 'Lower cells, or use solver="heuristic"')

    def tolerance_needed(self, instance: Instance[GMeans]) -> float:
        from ignorance_opt.formulations.gmeans.cells import big_m

        margin = instance.problem.margin
        return margin / (4 * float(big_m(instance).max())) if margin and instance.points.size else math.inf


class Convex(Paper):
    name = module = "convex"
    uses_kernels = True
    special_needs: ClassVar = {"power": Needs.CONVEX}

    def needs_for(self, problem: GMeans) -> Needs:
        return self.special_needs.get(problem.geometry, self.needs)

    def reduces(self, instance: Instance[GMeans]) -> bool:
        return tractable(instance)

    def reads_rows_back(self, instance: Instance[GMeans]) -> bool:
        return len(instance) > SOLVER_ALONE and tractable(instance)


class CellBoxes(InBoxes):
    model = "gmeans"

    def unsuited(self, problem: GMeans) -> str | None:
        if problem.cells > 2:
            return "at most two cells"
        return f"a margin of at least {LEAST_MARGIN:g}" if problem.margin < LEAST_MARGIN else None

    def axes(self, instance: Instance[GMeans]) -> int:
        return len(instance.design.terms)
