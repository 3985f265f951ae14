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
from ignorance_opt.linear.term_rules import FORMS
from ignorance_opt.linear.tractability import (
    SearchKind,
    few_supports,
    point_of_type,
    search_for,
    tractable,
    wants_solver,
)
from ignorance_opt.solvers.contract import Needs

_MANY_SITES = 12


class BigM(InModule):
    name = "bigm"
    model = "linear"
    module = "bigm"
    forms = FORMS
    needs = Needs.CONVEX

    def rows(self, instance: Instance[SparseLinear]) -> int:
        """How many residuals the model has per outcome."""
        return len(instance)

    def oversize(self, instance: Instance[SparseLinear]) -> str | None:
        nonzeros = 2.0 * self.rows(instance) * (len(instance.design.terms) + 3) * (len(instance.outcomes) + 1)
        return too_many_nonzeros(nonzeros, 'Use fewer covariates or types, or solver="heuristic"')

    def tolerance_needed(self, instance: Instance[SparseLinear]) -> float:
        longest = float(np.abs(Regression(instance).plane_points).sum(axis=1).max())
        return HALFSPACE_MARGIN / (8 * longest) if longest else math.inf


class Factored(BigM):
    def rows(self, instance: Instance[SparseLinear]) -> int:
        if instance.problem.abstain == "site":
            return min(len(instance), len(instance.sites) * (len(instance.design.terms) + 3))
        return len(instance)


class Perspective(Factored):
    name = module = "perspective"


class Strong(Factored):
    name = module = "strong"
    uses_kernels = True

    def reduces(self, instance: Instance[SparseLinear]) -> bool:
        return tractable(Regression(instance))

    def reads_rows_back(self, instance: Instance[SparseLinear]) -> bool:
        regression = Regression(instance)
        return point_of_type(regression).max() >= SOLVER_ALONE and tractable(regression)


class HalfspaceBoxes(InBoxes):
    model = "linear"
    forms = FORMS

    def unsuited(self, problem: SparseLinear) -> str | None:
        return "rules that abstain on a halfspace" if problem.abstain == "site" else None

    def axes(self, instance: Instance[SparseLinear]) -> int:
        return len(Regression(instance).plane_design.terms)

    def bounds_by_search(self, instance: Instance[SparseLinear]) -> bool:
        return not few_supports(Regression(instance))


class SiteBatches(InModule):
    name = "batches"
    model = "linear"
    module = "batches"
    forms = FORMS
    lazy = True

    def unsuited(self, problem: SparseLinear) -> str | None:
        return None if problem.abstain == "site" else "rules that abstain by site"

    def bounds_by_search(self, instance: Instance[SparseLinear]) -> bool:
        return True

    def reduces(self, instance: Instance[SparseLinear]) -> bool:
        return True

    def preferred(self, instance: Instance[SparseLinear], reduce: bool) -> bool:
        regression = Regression(instance)
        alone = len(instance.sites) >= _MANY_SITES and not reduce
        return alone or wants_solver(regression) or search_for(regression) is SearchKind.BY_SITE

    def reads_rows_back(self, instance: Instance[SparseLinear]) -> bool:
        return True
