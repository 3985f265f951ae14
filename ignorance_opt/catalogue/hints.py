"""The library's advice to the checker, which trusts none of it."""

from __future__ import annotations

from typing import Any

from ignorance_opt.checker.bounds.task import Hints
from ignorance_opt.checker.score import Examination
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.problem import Problem
from ignorance_opt.evidence.evidence import Evidence


def hints_for(
    problem: Problem, evidence: Evidence, cost: Cost, rule: dict[str, Any], found: Examination, deadline: float
) -> Hints:
    """For a valid rule in its saved form, with what the checker found of it. What takes time is put off until asked."""
    return Hints(found.abstained, found.terms)
