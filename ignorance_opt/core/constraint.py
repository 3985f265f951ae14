"""What all declared constraints share. The kinds themselves are in `ignorance_opt.constraints`."""

from __future__ import annotations

import ast
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from ignorance_opt.core.errors import InputError, choice, listing

if TYPE_CHECKING:
    from ignorance_opt.core.instance import Instance
    from ignorance_opt.core.rule import Rule
    from ignorance_opt.core.side_constraints import SideConstraint

KINDS: dict[str, type[Constraint]] = {}
"""Every kind of constraint, by the name of its class."""
_EXAMPLE = "Monotone('age')"


class UnreadableConstraint(InputError):
    """Text that is not a call with literal arguments."""


class Constraint(ABC):
    """The base of the frozen dataclasses that a problem takes as `constraints`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    models: ClassVar[tuple[str, ...] | None] = None
    """The names of the model classes that take it; None for all."""

    def __init_subclass__(cls) -> None:
        KINDS[cls.__name__] = cls

    @abstractmethod
    def forms(self, instance: Instance[Any]) -> Iterable[SideConstraint]:
        """What searches and models are told. Raises `InputError` if it names what the evidence lacks."""

    @abstractmethod
    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        """How a finished rule breaks it, if it does. This makes no use of `forms`, so that each checks the other."""

    def warnings(self, instance: Instance[Any]) -> Iterable[str]:
        """What the user should know about its meaning on these data."""
        return ()

    def saved(self) -> dict[str, Any]:
        """In a form that JSON and TOML keep."""
        return {"kind": type(self).__name__, **dataclasses.asdict(self)}

    def __repr__(self) -> str:
        """The call that makes it, which is also how the command takes it."""
        first, *others = dataclasses.fields(self)
        shown = [repr(getattr(self, first.name))]
        shown += [f"{item.name}={value!r}" for item in others if (value := getattr(self, item.name)) != item.default]
        return f"{type(self).__name__}({', '.join(shown)})"


def constraints_for(model: str, name: str, value: Any) -> tuple[Constraint, ...]:
    """As `read_constraints`, for one model class."""
    constraints = read_constraints(name, value)
    for constraint in constraints:
        if constraint.models is not None and model not in constraint.models:
            raise InputError(
                f"{type(constraint).__name__} is not for the {model} model. It is for: {listing(constraint.models)}."
            )
    return constraints


def read_constraints(name: str, value: Any) -> tuple[Constraint, ...]:
    """One constraint or several, without repeats. Each may be an object, its saved form, or its text."""
    if value is None:
        return ()
    listed = [value] if isinstance(value, Constraint | Mapping | str) or not isinstance(value, Iterable) else value
    constraints: list[Constraint] = []
    for item in listed:
        if (constraint := read_constraint(item, name)) not in constraints:
            constraints.append(constraint)
    return tuple(constraints)


def read_constraint(given: object, name: str = "constraints") -> Constraint:
    if isinstance(given, Constraint):
        return given
    if isinstance(given, str):
        return _made(*_parsed(given))
    if isinstance(given, Mapping) and "kind" in given:
        return _made(given["kind"], [], {key: value for key, value in given.items() if key != "kind"})
    raise InputError(f"{name} must list constraints from ig.constraints, such as {_EXAMPLE}, not {given!r:.60}.")


def _parsed(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """The name and the arguments of a call. Only literal values are read, and nothing is run."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name | ast.Attribute):
            name = call.func.id if isinstance(call.func, ast.Name) else call.func.attr  # As in c.Monotone.
            keywords = {str(item.arg): ast.literal_eval(item.value) for item in call.keywords}
            return name, [ast.literal_eval(argument) for argument in call.args], keywords
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise UnreadableConstraint(
        f"Cannot read the constraint {text!r:.80}. Write it as in Python, with names in quotes: {_EXAMPLE}."
    )


def _made(name: object, arguments: list[Any], keywords: dict[str, Any]) -> Constraint:
    kind = KINDS[choice("constraint", name, list(KINDS))]
    fields = dataclasses.fields(kind)
    for keyword in keywords:
        choice(f"argument of {name}", keyword, [item.name for item in fields])
    if len(arguments) > len(fields) or any(item.name in keywords for item in fields[: len(arguments)]):
        raise InputError(f"{name} takes one value for each of {listing(item.name for item in fields)}.")
    for item in fields[len(arguments) :]:
        if item.default is dataclasses.MISSING and item.name not in keywords:
            raise InputError(f"{name} needs {item.name}.")
    return kind(*arguments, **keywords)
