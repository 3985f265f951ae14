"""What analyses do with a problem's constraints: add some, drop those that a rival cannot meet, and test a rule."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.constraints import AbstainShare, Monotone
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem, class_of
from ignorance_opt.core.rule import PiecewiseRule
from ignorance_opt.covariates.parsing import find_column, fold
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Floats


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
    instance = Instance(_declaring(result.problem, []), evidence, math.inf).declaring(constraints)
    return {item: how for item in constraints if (how := item.violation(instance, result.fitted()))}


def out_of_order(result: Result, estimates: Floats) -> dict[Constraint, str]:
    """The same for `Monotone`, with new estimates of each group or term in place of the fitted values."""
    orders = [item for item in result.problem.constraints if isinstance(item, Monotone)]
    if not orders or result.evidence is None:
        return {}
    rule = result.fitted()
    estimates = estimates.reshape(-1, len(rule.outcomes))
    if isinstance(rule, PiecewiseRule):
        effects = rule.effects.copy()
        effects[rule.region_predicts] = estimates
        estimated = dataclasses.replace(result, rule=dataclasses.replace(rule, effects=effects))
        return unmet(estimated, result.evidence, orders)
    terms = [name for estimand in rule.model_class.inference_part.estimands(rule) for name in estimand.names]
    by_term, names = dict(zip(terms, estimates, strict=False)), rule.encoding.names
    signed: dict[Monotone, Any] = {item: by_term.get(names[find_column(item.column, names)], 0.0) for item in orders}
    return {
        item: "its coefficient has the other sign"
        for item, slopes in signed.items()
        if np.any(slopes < 0 if item.increasing else slopes > 0)
    }
