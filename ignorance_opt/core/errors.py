"""Errors, warnings and checks of arguments."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

Seed: TypeAlias = (
    "int | Sequence[int] | np.random.Generator | np.random.RandomState | np.random.BitGenerator "
    "| np.random.SeedSequence | None"
)


class InputError(ValueError):
    """Something that you gave is wrong. The message names the column, row or argument."""


class UnsupportedError(InputError):
    """A solver or an algorithm does not take this model, problem or option."""


class DataWarning(UserWarning):
    """The data were used, but not exactly as given, or a result needs a second look."""


def warn(message: str) -> None:
    """A `DataWarning` that points to the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ignorance_opt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names joined by commas, cut short when there are many."""
    shown = [str(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one."""
    options = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), options, n=1, cutoff=0.5)
    hint = f" Did you mean {options[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Available: {listing(options.values())}.")


def choice(name: str, value: object, known: Sequence[str]) -> str:
    """`value`, if it is one of `known`."""
    if not isinstance(value, str) or value not in known:
        raise unknown(name, value, known)
    return value


def integer(name: str, value: object, least: int = 0, most: float = math.inf) -> int:
    """`value` as an int within its range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if math.isinf(most) else f"from {least} to {most}"
        raise InputError(f"{name} must be an integer {span}, not {value!r}.")
    return int(value)


def integer_seed(value: Any, name: str = "seed") -> int:
    """Any seed that NumPy or scikit-learn takes, as one number that can be recorded. A generator is drawn from."""
    if isinstance(value, numbers.Integral):
        return integer(name, value)
    try:
        if isinstance(value, np.random.RandomState):
            return int(value.randint(2**31, dtype=np.int64))
        return int(np.random.default_rng(value).integers(2**31))
    except (TypeError, ValueError):
        kinds = "an integer of at least 0, a NumPy generator or seed sequence, or None"
        raise InputError(f"{name} must be {kinds}, not {value!r:.60}.") from None


def real(name: str, value: object, most: float = math.inf, *, positive: bool = False, finite: bool = True) -> float:
    """`value` as a non-negative float within its range."""
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not 0 <= number <= most or (positive and number == 0) or (finite and math.isinf(number)):
        kind = f"a {'finite, ' if finite and math.isinf(most) else ''}{'positive' if positive else 'non-negative'}"
        raise InputError(
            f"{name} must be {kind} number{'' if math.isinf(most) else f' up to {most:g}'}, not {value!r}."
        )
    return number


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{purpose} needs {package}: run `pip install {package}`, or install the [{extra}] extra of ignorance-opt."
        ) from error
