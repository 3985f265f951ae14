"""What all problems share. A problem says what is to be found, and nothing of how."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np

from ignorance_opt.core.constraint import Constraint, constraints_for
from ignorance_opt.core.errors import InputError, choice, integer, real

if TYPE_CHECKING:
    from ignorance_opt.core.model_class import ModelClass

positive = functools.partial(integer, least=1)
share = functools.partial(real, most=1.0)
Check: TypeAlias = Callable[[str, Any], Any]


def optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def constraints_of(model: str) -> Check:
    return functools.partial(constraints_for, model)


def settle(problem: object, **checks: Check) -> None:
    for name, check in checks.items():
        object.__setattr__(problem, name, check(name, getattr(problem, name)))


def column_name(name: str, value: object) -> str | int:
    if isinstance(value, (int, np.integer)):
        return integer(name, value)
    if not isinstance(value, str):
        raise InputError(f"{name} must name a covariate or give its position, not be a {type(value).__name__}.")
    return value


def column_names(name: str, value: Any) -> tuple[str | int, ...]:
    columns = tuple(column_name(name, column) for column in (value if np.ndim(value) else [value]))
    if not columns:
        raise InputError(f"{name} must list at least one covariate.")
    return columns


class Problem:
    """The base of the frozen dataclasses that describe a class of rules. Sizes count types; shares are of weight."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    model_class: ClassVar[ModelClass[Any, Any]]
    """Set by `register`."""
    min_size: int = 1
    max_abstain_share: float | None = None
    constraints: Sequence[Constraint] = ()


MODEL_CLASSES: dict[str, ModelClass[Any, Any]] = {}
"""Every registered model class by name. The first is the default of the command and of suites."""


def default_model() -> str:
    return next(iter(MODEL_CLASSES))


def class_of(problem: object) -> ModelClass[Any, Any]:
    """The object that describes a problem's class; an error if `problem` is no problem."""
    if not isinstance(problem, Problem):
        *others, last = (f"{known.problem.__name__}(...)" for known in MODEL_CLASSES.values())
        raise InputError(f"problem must be a {', '.join(others)} or {last}, not {problem!r:.60}.")
    return problem.model_class


def make_problem(model: str, arguments: Mapping[str, Any]) -> Problem:
    """The problem of a named class, with unknown and missing arguments reported as input errors."""
    kind = MODEL_CLASSES[choice("model", model, list(MODEL_CLASSES))].problem
    fields = dataclasses.fields(kind)
    for name in arguments:
        choice(f"{model} setting", name, [field.name for field in fields])
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in arguments:
            raise InputError(f"The {model} model needs {field.name}.")
    problem: Problem = kind(**arguments)
    return problem


def short_name(problem: Problem, with_constraints: bool = True) -> str:
    """A problem as its class, its first argument and those that differ from the defaults."""
    class_of(problem)
    shown = [
        f"{field.name}={getattr(problem, field.name)!r}"
        for position, field in enumerate(dataclasses.fields(problem))
        if field.name != "constraints" and (position == 0 or getattr(problem, field.name) != field.default)
    ]
    if problem.constraints and with_constraints:
        shown.append(f"constraints={list(problem.constraints)!r}")
    return f"{type(problem).__name__}({', '.join(shown)})"
