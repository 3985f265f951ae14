"""What each sparse linear formulation declares."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.boxes import InBoxes
from ignorance_opt.formulations.limits import SOLVER_ALONE, too_many_nonzeros
from ignorance_opt.formulations.model import InModule
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN, SparseLinear
from ignorance_opt.linear.reach import in_reach, place_of_type
from ignorance_opt.solvers.contract import Needs

_MOST_SUPPORTS = 2000


class BigM(InModule):
    name, model, module, needs = "bigm", "linear", "bigm", Needs.CONVEX

    def rows(self, instance: Instance[SparseLinear]) -> int:
        """How many residuals the model has per outcome."""
        return len(instance)

    def oversize(self, instance: Instance[SparseLinear]) -> str | None:
        nonzeros = 2.0 * self.rows(instance) * (len(instance.design.terms) + 3) * (len(instance.outcomes) + 1)
        return too_many_nonzeros(nonzeros, 'Use fewer covariates or types, or solver="heuristic"')

    def tolerance_needed(self, instance: Instance[SparseLinear]) -> float:
        longest = float(np.abs(Regression(instance).plane_points).sum(axis=1).max())
        return HALFSPACE_MARGIN / (8 * longest) if longest else math.inf


class Strong(BigM):
    name = module = "strong"
    uses_kernels = True

    def rows(self, instance: Instance[SparseLinear]) -> int:
        if instance.problem.abstain == "site":
            return min(len(instance), len(instance.sites) * (len(instance.design.terms) + 3))
        return len(instance)

    def reduces(self, instance: Instance[SparseLinear]) -> bool:
        return in_reach(Regression(instance))

    def carries_rows(self, instance: Instance[SparseLinear]) -> bool:
        regression = Regression(instance)
        return place_of_type(regression).max() >= SOLVER_ALONE and in_reach(regression)


class HalfspaceBoxes(InBoxes):
    model = "linear"

    def unsuited(self, problem: SparseLinear) -> str | None:
        return "rules that abstain on a halfspace" if problem.abstain == "site" else None

    def axes(self, instance: Instance[SparseLinear]) -> int:
        return len(Regression(instance).plane_design.terms)

    def oversize(self, instance: Instance[SparseLinear]) -> str | None:
        regression = Regression(instance)
        if math.comb(regression.columns, regression.terms) > _MOST_SUPPORTS:
            return f'over {_MOST_SUPPORTS:,} sets of terms to fit in each box. Use formulation="strong"'
        return super().oversize(instance)
