"""Dates and times, in cells of any kind and as numbers: days since 1970 for dates, and hours for times."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.covariates import cells
from ignorance_opt.util.arrays import Array, Bools, Floats

DAY, HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_THEN = rf"(?:[ t]{_CLOCK}(?: ?(?:z|utc|[+-]\d\d:?\d\d))?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ISO = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_THEN}|\d{{4}}-\d\d")
_NAMED = re.compile(rf"(?:\d\d?[- ]?{_MONTH}[- ]?(?:\d\d)?\d\d|{_MONTH} (?:\d\d?,? )?\d{{4}}){_THEN}")
_NUMERIC = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|(?<=/)\d\d)({_THEN})")


_SHORT_YEAR = re.compile(rf"^(\d\d?/\d\d?/|\d\d?[- ]?{_MONTH}[- ]?)(\d\d)({_THEN})$")


class Moments(NamedTuple):
    """`values` are datetime64 or timedelta64, NaT where a cell is missing or is among the `words`."""

    values: Array
    words: Bools
    dayfirst: bool | None = None
    """How dates such as 01/02/2024 were read, if there were any."""
    assumed: bool = False
    short_years: bool = False


def parse_moments(values: Any, dayfirst: bool | None, expected: bool = False) -> Moments | None:
    """None unless some cell is a date or a time. Times with a zone are taken to UTC.

    Unless moments are `expected`, it is also None for a column of school years (2009-10) or of ratios (1:20).
    """
    import pandas as pd

    column = pd.Series(values)
    if column.dtype.kind in "mM":
        column = column.dt.tz_convert(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else column
        return Moments(column.to_numpy(f"{column.dtype.kind}8[us]"), np.zeros(len(column), dtype=bool))
    codes, distinct = cells.factorize(column)
    if not any(_kind(cell) for cell in distinct[:50]):
        return None
    kinds, texts = [_kind(cell) for cell in distinct], [_text(cell) for cell in distinct]
    if not expected and all(_is_lookalike(text) for text, kind in zip(texts, kinds, strict=True) if kind):
        return None
    short_years = any(_SHORT_YEAR.fullmatch(text) for text in texts)
    texts = [_SHORT_YEAR.sub(lambda m: f"{m[1]}{19 if int(m[2]) >= 69 else 20}{m[2]}{m[3]}", text) for text in texts]
    numeric, assumed = [found for text in texts if (found := _NUMERIC.fullmatch(text))], False
    if numeric and dayfirst is None:
        first, second = (max(int(found[part]) for found in numeric) for part in (1, 3))
        assumed = first <= 12 and second <= 12 and any(int(found[1]) != int(found[3]) for found in numeric)
        dayfirst = first > 12 or (second <= 12 and numeric[0][2] != "/")
    kind = "time" if kinds.count("time") > kinds.count("date") else "date"
    texts = [_year_first(text, bool(dayfirst)) if own == kind else "" for text, own in zip(texts, kinds, strict=True)]
    prefix = "1970-01-01 " * (kind == "time")
    stamps = pd.Series([prefix + text.upper() if text else None for text in texts], dtype=object)
    parsed = pd.to_datetime(stamps, format="mixed", errors="coerce", utc=True).dt.tz_convert(None).to_numpy("M8[us]")
    words = np.isnat(parsed) & np.array([cells.fold(cell) not in cells.MISSING | {"nat"} for cell in distinct])
    moments: Array = np.append(parsed, np.datetime64("NaT", "us"))
    moments = moments - np.datetime64(0, "us") if kind == "time" else moments
    return Moments(moments[codes], np.append(words, False)[codes], dayfirst if numeric else None, assumed, short_years)


def _is_lookalike(text: str) -> bool:
    years = re.fullmatch(r"(\d{4})-(\d\d)", text)
    return bool(re.fullmatch(r"\d:\d\d", text) or (years and (int(years[1]) + 1) % 100 == int(years[2])))


def _text(cell: object) -> str:
    return cell.isoformat().lower() if isinstance(cell, dt.date | dt.time) else cells.fold(cell)


def _kind(cell: object) -> str | None:
    text = _text(cell)
    if _ISO.fullmatch(text) or _NAMED.fullmatch(text) or _NUMERIC.fullmatch(text):
        return "date"
    return "time" if re.fullmatch(_CLOCK, text) else None


def _year_first(text: str, dayfirst: bool) -> str:
    if not (found := _NUMERIC.fullmatch(text)):
        return text
    day, month = (int(found[part]) for part in ((1, 3) if dayfirst else (3, 1)))
    return f"{found[4]}-{month:02}-{day:02}{found[5]}" if month <= 12 else ""


def as_numbers(moments: Array) -> Floats:
    return np.asarray(moments / HOUR if moments.dtype.kind == "m" else (moments - np.datetime64(0, "us")) / DAY)


def as_moments(numbers: Floats, kind: str) -> Array:
    span = np.round(np.asarray(numbers) * (3.6e9 if kind == "time" else 8.64e10)).astype("m8[us]")
    return np.asarray(span if kind == "time" else np.datetime64(0, "us") + span)


def moment_text(number: float, kind: str) -> str:
    if kind == "date":
        return str(np.datetime64(round(number), "D"))
    days, hours = divmod(number, 24) if kind == "time" else (0, 24 * number)
    stamp = np.datetime64(round(hours * 3.6e6), "ms")
    day, _, clock = str(stamp).partition("T")
    clock = clock.removesuffix(".000").removesuffix(":00")
    return f"{day} {clock}" if kind != "time" else f"{days:.0f} days {clock}" if days else clock
