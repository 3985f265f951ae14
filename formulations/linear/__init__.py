"""What each sparse linear formulation declares."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.limits import too_many_nonzeros
from ignorance_opt.formulations.model import InModule
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN, SparseLinear
from ignorance_opt.linear.reach import in_reach
from ignorance_opt.solvers.contract import Needs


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
