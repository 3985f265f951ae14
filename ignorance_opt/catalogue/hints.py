"""The library's advice to the checker, which trusts none of it."""

from __future__ import annotations

import functools
import time
from typing import Any

import numpy as np

from ignorance_opt.catalogue.term_hints import factor
from ignorance_opt.checker.bounds.task import Hints, Subproblem
from ignorance_opt.checker.score import Examination
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.search.lagrangian import DualCut, DualPoint, dual_ascent
from ignorance_opt.util.arrays import Floats

_SHARE_OF_TIME = 0.25
_LARGEST_MULTIPLIER = 100.0
_NEAR_ENOUGH = 1e-3


def hints_for(
    problem: Problem, evidence: Evidence, cost: Cost, rule: dict[str, Any], found: Examination, deadline: float
) -> Hints:
    """For a valid rule in its saved form, with what the checker found of it. What takes time is put off until asked."""
    until = time.monotonic() + _SHARE_OF_TIME * (deadline - time.monotonic())

    def type_multipliers() -> Floats | None:
        from ignorance_opt.gmeans.branch_price.multipliers import root_multipliers

        start = problem.model_class.read_rule(evidence.encoding, evidence.outcomes, rule)
        return root_multipliers(Instance(problem, evidence, cost), start, until)

    limit_multipliers = functools.partial(_limit_multipliers, until=until)
    return Hints(found.abstained, found.terms, limit_multipliers, type_multipliers, factor)


def _limit_multipliers(subproblem: Subproblem, count: int, until: float) -> Floats:
    """The subproblem's bound is in multiples of the target, so 1 is enough."""

    def solve(multipliers: Floats) -> DualPoint[None]:
        bound, excess = subproblem(multipliers)
        return DualPoint(multipliers, bound, DualCut(bound - multipliers @ excess, excess), None)

    best = solve(np.zeros(count))
    for best in dual_ascent(solve, best, lambda: _LARGEST_MULTIPLIER):  # noqa: B020
        if best.bound >= 1 - _NEAR_ENOUGH or time.monotonic() > until:
            break
    return best.multipliers
