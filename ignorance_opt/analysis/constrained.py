"""What analyses do with a problem's constraints: add some, drop those that a rival cannot meet, and test a rule."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from ignorance_opt.constraints import AbstainShare
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem, class_of
from ignorance_opt.covariates.parsing import fold
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result


def with_added(problem: Problem, constraints: Sequence[Constraint]) -> Problem:
    if constraints and "constraints" not in class_of(problem).problem.__dataclass_fields__:
        raise InputError(f"{type(problem).__name__} problems take no constraints.")
    return _declaring(problem, [*problem.constraints, *constraints])


def without(problem: Problem, dropped: Callable[[Constraint], bool]) -> Problem:
    return _declaring(problem, [constraint for constraint in problem.constraints if not dropped(constraint)])


def _declaring(problem: Problem, constraints: list[Constraint]) -> Problem:
    changes: Any = {"constraints": constraints}
    return problem if constraints == list(problem.constraints) else dataclasses.replace(problem, **changes)


def without_unused_levels(problem: Problem, X: Any) -> Problem:
    """A fold may lack a level that a constraint names. A categorical column still lists it, so it is no slip."""
    if not (getattr(problem, "constraints", ()) and isinstance(X, pd.DataFrame)):
        return problem
    unused = {
        fold(name): set(map(fold, values.cat.categories)) - set(map(fold, values.dropna().unique()))
        for name, values in X.select_dtypes("category").items()
    }
    kept: list[Constraint] = []
    for constraint in problem.constraints:
        if not isinstance(constraint, AbstainShare):
            kept.append(constraint)
            continue
        where = dict(constraint.where)
        for column, condition in constraint.where.items():
            if (absent := unused.get(fold(column))) and not isinstance(condition, tuple):
                listed = condition if isinstance(condition, list) else [condition]
                present = [value for value in listed if value is None or fold(value) not in absent]
                where[column] = condition if present == listed else present
        if [] not in where.values():
            kept.append(dataclasses.replace(constraint, where=where))
    return _declaring(problem, kept)


def demands_abstention(constraint: Constraint) -> bool:
    return isinstance(constraint, AbstainShare) and bool(constraint.at_least)


def must_abstain(problem: Problem) -> bool:
    return any(map(demands_abstention, problem.constraints))


def never_abstaining(problem: Problem) -> Problem:
    """The problem whose fit at an infinite cost is the rival of this one's."""
    return without(problem, demands_abstention)


def shared_by(problems: Iterable[Problem]) -> list[Constraint]:
    lists = [problem.constraints for problem in problems]
    return [constraint for first in lists[:1] for constraint in first if all(constraint in own for own in lists)]


def unmet(result: Result, evidence: Evidence, constraints: Sequence[Constraint]) -> dict[Constraint, str]:
    """The constraints that a result's rule breaks on this evidence, each with how."""
    if not constraints:
        return {}
    instance = Instance(result.problem, evidence, math.inf).declaring(constraints)
    return {item: how for item in constraints if (how := item.violation(instance, result.fitted()))}
