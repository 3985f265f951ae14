"""The columns, values and ranges that constraints name: checked as they are given, then found in the evidence."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ignorance_opt.core.errors import InputError, unknown
from ignorance_opt.core.instance import Instance
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.covariate import Covariate
from ignorance_opt.util.arrays import Floats

Value: TypeAlias = str | int | float | bool | None
Range: TypeAlias = tuple[Value, Value]
"""Both ends belong to it, and None leaves one open."""


def named(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a column's name, not {value!r:.60}. An array's columns are 'x0', 'x1', ...")
    return str(value)


def is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def plain_value(name: str, value: object) -> Value:
    """A cell as JSON keeps it. A date becomes text, which the evidence reads."""
    import pandas as pd

    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, float) and math.isinf(value):
        raise InputError(f"{name} holds {value}, which no cell does.")
    if isinstance(value, float) and math.isnan(value):
        return None
    if not isinstance(value, str | int | float | None):
        raise InputError(f"{name} must hold numbers, levels or dates, not {value!r:.60}.")
    return value


def checked_range(name: str, value: Any) -> Range:
    """From a pair, a mapping with `low` or `high`, or a range of integers."""
    if isinstance(value, range) and value.step == 1:
        value = value.start, value.stop - 1
    elif isinstance(value, Mapping) and value and set(value) <= {"low", "high"}:
        value = value.get("low"), value.get("high")
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"{name} must be a range (low, high), with None for an open end, not {value!r:.60}.")
    ends = zip(value, (-math.inf, math.inf), strict=True)
    low, high = (None if isinstance(end, float) and end == far else plain_value(name, end) for end, far in ends)
    if isinstance(low, int | float) and isinstance(high, int | float) and low > high:
        raise InputError(f"{name} runs from {low} down to {high}. Give the lower end first.")
    return low, high


def covariate_position(instance: Instance[Any], column: str) -> int:
    names = instance.encoding.names
    if instance.sites and parsing.find_column(column, _with_site(instance)) == len(names):
        raise InputError(
            f"The site {instance.site_name!r} is not among the covariates, so no rule can use it. "
            "List it under covariates (--covariates) too."
        )
    return parsing.find_column(column, names)


def ordered_covariate(instance: Instance[Any], column: str, purpose: str) -> Covariate:
    covariate = instance.encoding.covariates[covariate_position(instance, column)]
    if covariate.levels is not None:
        raise InputError(
            f"{purpose} needs an order, but the categories of {covariate.name!r} have none. Make it a number or an "
            "ordered category, as with ordered= (--ordered)."
        )
    return covariate


def _with_site(instance: Instance[Any]) -> list[str]:
    names = instance.encoding.names
    return names + [instance.site_name] * (bool(instance.sites) and instance.site_name not in names)


def column_of(instance: Instance[Any], column: str) -> tuple[Covariate, Floats]:
    """A covariate or the site, with each type's number or level code. A missing cell is NaN."""
    position = parsing.find_column(column, _with_site(instance))
    if position == len(instance.encoding.names):
        site = Covariate(instance.site_name, instance.study_sites)
        return site, site.codes(instance.site_labels).astype(np.float64)
    covariate = instance.encoding.covariates[position]
    own, *flag = instance.encoding.features_of(position)
    values = instance.matrix[:, own]
    if covariate.levels is not None and None in covariate.levels:
        return covariate, np.where(values == covariate.levels.index(None), np.nan, values)
    return covariate, np.where(instance.matrix[:, flag].any(axis=1), np.nan, values)


def number_of(covariate: Covariate, value: Value) -> float:
    """A value as `column_of` has it."""
    if value is None:
        return math.nan
    if levels := [level for level in covariate.levels or covariate.order if level is not None]:
        code = int(parsing.level_codes([value], levels)[0])
        if code < 0:
            raise unknown(f"level of {covariate.name!r}:", value, levels)
        return float(code)
    return float(covariate.numbers([value], lambda _: "a constraint", strict=True)[0])


def ends_of(covariate: Covariate, ends: Range) -> tuple[float, float]:
    if covariate.levels is not None:
        raise InputError(
            f"The range {ends!r} needs an order, but the categories of {covariate.name!r} have none. To list "
            f"levels, use square brackets: {list(ends)!r}."
        )
    low = -math.inf if ends[0] is None else number_of(covariate, ends[0])
    high = math.inf if ends[1] is None else number_of(covariate, ends[1])
    if not low <= high:
        raise InputError(f"The range {ends!r} holds no value of {covariate.name!r}. Give the lower end first.")
    return low, high


def value_text(covariate: Covariate, number: float) -> str:
    if math.isnan(number):
        return "(missing)"
    return covariate.text(number) if covariate.levels is None else str(covariate.levels[int(number)])
