"""The library's advice to the checker, which trusts none of it."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from ignorance_opt.catalogue.given import Given
from ignorance_opt.catalogue.term_hints import factor
from ignorance_opt.checker.bounds.task import Hints, Subproblem
from ignorance_opt.checker.score import Examination
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.search.lagrangian import DualCut, DualPoint, dual_ascent
from ignorance_opt.util.arrays import Floats

_SHARE_OF_TIME = 0.25
_LARGEST_MULTIPLIER = 100.0
"""In multiples of the target, for each group or whole share."""


def hints_for(given: Given, rule: dict[str, Any], found: Examination, deadline: float) -> Hints:
    """For a valid rule in its saved form, with what the checker found of it. What takes time is put off until asked."""

    def until() -> float:
        return time.monotonic() + _SHARE_OF_TIME * (deadline - time.monotonic())

    def type_multipliers() -> Floats | None:
        from ignorance_opt.gmeans.branch_price.multipliers import root_multipliers

        instance: Instance[Any] = given.instance
        start = given.read_rule(rule)
        return root_multipliers(instance, start, until()) if isinstance(start, GMeansRule) else None

    def limit_multipliers(subproblem: Subproblem, count: int) -> Floats:
        return _ascended(subproblem, count, until())

    lenient = np.errstate(all="ignore")  # The checker stops at any overflow, but a hint may be as wrong as it likes.
    return Hints(found.abstained, found.terms, lenient(limit_multipliers), lenient(type_multipliers), lenient(factor))


def _ascended(subproblem: Subproblem, count: int, until: float) -> Floats:
    def solve(multipliers: Floats) -> DualPoint[None]:
        bound, excess = subproblem(multipliers)
        return DualPoint(multipliers, bound, DualCut(bound - float(multipliers @ excess), excess), None)

    first = solve(np.zeros(count))
    if (first.cut.excess <= 0).all():
        return first.multipliers
    for steps, best in enumerate(dual_ascent(solve, first, lambda: _LARGEST_MULTIPLIER)):
        if steps > 6 + 3 * count or time.monotonic() > until:
            return best.multipliers
    return best.multipliers
