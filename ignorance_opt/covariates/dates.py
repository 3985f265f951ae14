"""Dates and times, in cells of any kind and as numbers: days since 1970 for dates, and hours for times."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.covariates import parsing
from ignorance_opt.util.arrays import Array, Bools, Floats

DAY, HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_THEN = rf"(?:[ t]{_CLOCK}(?: ?(?:z|utc|[+-]\d\d:?\d\d))?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ISO = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_THEN}|\d{{4}}-\d\d")
_NAMED = re.compile(rf"(?:\d\d?[- ]?{_MONTH}[- ]?(?:\d\d)?\d\d|{_MONTH} (?:\d\d?,? )?\d{{4}}){_THEN}")
_NUMERIC = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|(?:(?<=[-/])|(?<=\d\d\.\d\d\.))\d\d)({_THEN})")
_SHORT_YEAR = re.compile(rf"^(\d\d?/\d\d?/|\d\d?-\d\d?-|\d\d\.\d\d\.|\d\d?[- ]?{_MONTH}[- ]?)(\d\d)({_THEN})$")
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_DAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_PARTS = {
    "%Y": r"(?P<year>(?:19|20)\d\d)",
    "%y": r"(?P<year>\d\d)",
    "%m": r"(?P<month>0?[1-9]|1[0-2])",
    "%b": f"(?P<month>{'|'.join(name[:3] for name in MONTHS)}|sept)",
    "%B": f"(?P<month>{'|'.join(MONTHS)})",
    "%d": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "%a": f"(?:{'|'.join(name[:3] for name in _DAYS)})",
    "%A": f"(?:{'|'.join(_DAYS)})",
}
_LONG = "%B %d, %Y", "%d %B %Y", "%b %d, %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y", "%d. %B %Y"
_PATTERNS = {
    pattern: re.compile(
        re.sub("%.", lambda m: _PARTS[m[0]], pattern.replace(".", r"\.")) + f"(?P<then>{_THEN})", re.IGNORECASE
    )
    for pattern in (
        *(f"{month}{mark}{year}" for month in ("%b", "%B") for mark in "-/ '" for year in ("%y", "%Y")),
        *("%m/%Y", "%m-%Y", "%Y/%m", "%Y-%b", "%Y %b", "%Y %B", "%d/%b/%Y", "%d/%b/%y", "%b-%d-%Y", "%b/%d/%Y"),
        *("%Y-%b-%d", "%Y/%b/%d", "%b %d, %y"),
        *(lead + rest for lead in ("%A, ", "%A ", "%a, ", "%a ", "") for rest in _LONG),
    )
}
"""Spellings in which a column's conditions are printed too. The others print as year-month-day."""


class ParsedDates(NamedTuple):
    """`values` are datetime64 or timedelta64, NaT where a cell is missing or is among the `words`."""

    values: Array
    words: Bools
    dayfirst: bool | None = None
    """How dates such as 01/02/2024 were read, if there were any."""
    assumed: bool = False
    short_year: str = ""
    """A cell with a two-digit year, and how it was read."""
    pattern: str = ""


def parse_moments(values: Any, dayfirst: bool | None, expected: bool = False) -> ParsedDates | None:
    """None unless some cell is a date or a time. Times with a zone are taken to UTC.

    Unless moments are `expected`, it is also None for a column of school years (2009-10) or of ratios (1:20).
    """
    import pandas as pd

    column = pd.Series(values)
    if column.dtype.kind in "mM":
        column = column.dt.tz_convert(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else column
        return ParsedDates(column.to_numpy(f"{column.dtype.kind}8[us]"), np.zeros(len(column), dtype=bool))
    codes, distinct = parsing.factorize(column)
    if not any(_kind(cell) for cell in distinct[:50]):
        return None
    kinds, texts = [_kind(cell) for cell in distinct], [_text(cell) for cell in distinct]
    if not expected and all(_is_lookalike(text) for text, kind in zip(texts, kinds, strict=True) if kind):
        return None
    spelled, given = [_spelled(text) for text in texts], texts
    texts = [own[1] if own else text for own, text in zip(spelled, texts, strict=True)]
    short = (
        bool(_SHORT_YEAR.fullmatch(text) or (own and "%y" in own[0])) for own, text in zip(spelled, given, strict=True)
    )
    example = next((k for k, is_short in enumerate(short) if is_short), None)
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
    words = np.isnat(parsed) & np.array([parsing.fold(cell) not in parsing.MISSING | {"nat"} for cell in distinct])
    moments: Array = np.append(parsed, np.datetime64("NaT", "us"))
    moments = moments - np.datetime64(0, "us") if kind == "time" else moments
    patterns = Counter(
        own[0] if own else _short_pattern(text, bool(dayfirst))
        for own, text, read in zip(spelled, given, texts, strict=True)
        if read
    )
    pattern = max(patterns, key=patterns.__getitem__, default="")
    if "%d" not in pattern and any("%d" in other or not other for other in patterns):  # Months, and also days.
        pattern = ""
    short_year = "" if example is None else f"{distinct[example]!r} was read as {str(parsed[example])[:10]}"
    return ParsedDates(
        moments[codes], np.append(words, False)[codes], dayfirst if numeric else None, assumed, short_year, pattern
    )


def _spelled(text: str) -> tuple[str, str] | None:
    """One of the patterns, and the cell as year-month-day. A month stands for its first day."""
    if (
        len(text) > 60
        or _ISO.fullmatch(text)
        or _NUMERIC.fullmatch(text)
        or _NAMED.fullmatch(text)
        or not re.search(r"[a-z]{3}.*\d|\d.*[a-z]{3}|\d[-/]\d", text)
    ):
        return None
    for pattern, spelling in _PATTERNS.items():
        if found := spelling.fullmatch(text):
            year, month = int(found["year"]), found["month"]
            year += (1900 if year >= 69 else 2000) * (year < 100)
            number = int(month) if month.isdigit() else [name[:3].lower() for name in MONTHS].index(month[:3]) + 1
            return pattern, f"{year}-{number:02}-{int(found.groupdict().get('day', 1)):02}{found['then']}"
    return None


def _short_pattern(text: str, dayfirst: bool) -> str:
    found = _NUMERIC.fullmatch(text)
    if not found or found[2] == "/" or len(found[4]) > 2:
        return ""
    return found[2].join(["%d", "%m", "%y"] if dayfirst else ["%m", "%d", "%y"])


def _is_lookalike(text: str) -> bool:
    years = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
    return bool(re.fullmatch(r"\d:\d\d", text) or (years and (int(years[1]) + 1) % 100 == int(years[2])))


def _text(cell: object) -> str:
    return cell.isoformat().lower() if isinstance(cell, dt.date | dt.time) else parsing.fold(cell)


def _kind(cell: object) -> str | None:
    text = _text(cell)
    if _ISO.fullmatch(text) or _NAMED.fullmatch(text) or _NUMERIC.fullmatch(text) or _spelled(text):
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


def month_start(days: Floats, later: int = 0) -> Floats:
    """The first day of each one's month, or of a later month."""
    return as_numbers((as_moments(days, "date").astype("M8[M]") + np.timedelta64(later, "M")).astype("M8[us]"))


def moment_text(number: float, kind: str, pattern: str = "") -> str:
    if kind == "date" and pattern:
        date = dt.date(1970, 1, 1) + dt.timedelta(round(number))
        month, weekday = MONTHS[date.month - 1], _DAYS[date.weekday()]
        words = {"%b": month[:3], "%B": month, "%a": weekday[:3], "%A": weekday}  # The same in every locale.
        return re.sub("%.", lambda part: words.get(part[0]) or date.strftime(part[0]), pattern)
    if kind == "date":
        return str(np.datetime64(round(number), "D"))
    days, hours = divmod(number, 24) if kind == "time" else (0, 24 * number)
    stamp = np.datetime64(round(hours * 3.6e6), "ms")
    day, _, clock = str(stamp).partition("T")
    clock = clock.removesuffix(".000").removesuffix(":00")
    return f"{day} {clock}" if kind != "time" else f"{days:.0f} days {clock}" if days else clock
