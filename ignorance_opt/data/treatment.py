"""Reading who was treated."""

from __future__ import annotations

from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError, listing, unknown
from ignorance_opt.covariates import parsing
from ignorance_opt.data.table import Table
from ignorance_opt.util.arrays import Floats

_TREATED = {"1", "true", "y", "yes", "treatment", "treated"}
_CONTROL = {"0", "false", "n", "no", "control", "untreated"}


def as_list(values: object) -> list[Any]:
    return [] if values is None else list(values) if isinstance(values, list | tuple | np.ndarray) else [values]


def read_treatment(table: Table, position: int, treated: object, control: object = None) -> tuple[Floats, list[str]]:
    """0 for control, 1 and up for the treated arms, -1 for another arm, NaN for missing; and any notes."""
    if len(values := as_list(treated)) < 2:
        return _one_treated(table, position, values[0] if values else None, control)
    each = np.array([_one_treated(table, position, value, control)[0] for value in values])
    if ((each == 1).sum(axis=0) > 1).any():
        raise InputError(f"treated must list each arm once, not be {listing(values)}.")
    arms = np.where((each == 1).any(axis=0), 1.0 + (each == 1).argmax(axis=0), each[0])
    controls = [level for level in parsing.levels_of(parsing.read_labels(table.arms(position))[arms == 0]) if level]
    return arms, _pooled_note(table.names[position], controls) if control is None else []


def _pooled_note(name: str, controls: list[str]) -> list[str]:
    note = f"The values {listing(controls)} of {name!r} all count as control. To keep one, give control= (--control)."
    return [note] * (len(controls) > 1)


def _one_treated(table: Table, position: int, treated: object, control: object) -> tuple[Floats, list[str]]:
    if control is None:
        return _two_arms(table, position, treated)
    name, labels = table.names[position], parsing.read_labels(table.arms(position))
    controls = np.zeros(len(table), dtype=bool)
    for value in control if isinstance(control, (list, tuple, set)) else [control]:
        controls |= _two_arms(table, position, value, "control")[0] == 1
    others = {level for level in labels[~controls].tolist() if level is not None}
    if treated is None and len(others) != 1:
        raise InputError(
            f"Besides the control, {name!r} takes the values {listing(sorted(others))}. "
            "Choose one or several with treated= (--treated)."
        )
    arms = _two_arms(table, position, others.pop() if treated is None else treated)[0]
    if (controls & (arms == 1)).any():
        raise InputError(f"The value {treated!r} of {name!r} is given as both treated and control.")
    return np.where((arms == 0) & ~controls, -1.0, arms), []


def _two_arms(table: Table, position: int, treated: object, role: str = "treated") -> tuple[Floats, list[str]]:
    name, labels = table.names[position], parsing.read_labels(table.arms(position))
    levels = [level for level in parsing.levels_of(labels) if level is not None]
    keys = [parsing.fold(level) for level in levels]
    wanted = _TREATED if treated is None else {parsing.fold(treated)}
    known = wanted & set(keys) if treated is not None else set(keys) <= _TREATED | _CONTROL
    if not known and position in table.codes:
        numbers = table.codes[position]
        present = set(numbers[~np.isnan(numbers)].tolist())
        chosen = [number for number in present if parsing.fold(number) in wanted]
        if chosen and (treated is not None or present <= {0.0, 1.0}):
            return np.where(np.isnan(numbers), np.nan, numbers == chosen[0]), []
    if not known and treated is not None:
        raise unknown(f"value of {name!r} for {role}", treated, levels)
    if not known:
        odd = next(level for level, key in zip(levels, keys, strict=True) if key not in _TREATED | _CONTROL)
        raise InputError(
            f"The treatment {name!r} takes the values {listing(levels)} ({odd!r} first in "
            f"{table.where(labels.tolist().index(odd))}). Say which one marks the treated with treated= (--treated)."
        )
    code = parsing.level_codes(labels, levels)
    arms = np.array([key in wanted for key in keys] + [np.nan], dtype=np.float64)[code]
    controls = [level for level, key in zip(levels, keys, strict=True) if key not in wanted]
    return arms, [] if treated is None else _pooled_note(name, controls)
