"""Categories whose levels look as if they had an order."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

from ignorance_opt.covariates import dates, parsing

_AMOUNT = r"[^\w\s<>=+(.,-]?\s?(\d+(?:,\d{3})*(?:\.\d+)?)\s?(k\b)?\s?[^\w\s<>=+)-]?"
_UNIT = r"(?:\s?[^\W\d]+\.?)?"
_BELOW = re.compile(rf"(?:<=?|\u2264|under|below|less than|fewer than|up to)\s?{_AMOUNT}{_UNIT}")
_OR_LESS = re.compile(rf"{_AMOUNT}{_UNIT} (?:or|and) (?:less|fewer|under|below|younger)")
_ABOVE = re.compile(rf"(?:>=?|\u2265|over|above|more than|at least)\s?{_AMOUNT}{_UNIT}")
_OR_MORE = re.compile(rf"{_AMOUNT}(?:\+{_UNIT}|{_UNIT}(?:\s?\+| (?:or|and) (?:more|over|above|older|up)))")
_BETWEEN = re.compile(rf"{_AMOUNT}(?:-|\s-\s|\s?to\s){_AMOUNT}{_UNIT}")
_BRACKETED = re.compile(r"(?!\(\S*\)$)[\[(](-?[\d.]+),\s?(-?[\d.]+)[\])]")
_COUNTED = re.compile(r"(\d+(?:\.\d+)?)(?:st|nd|rd|th)?(\D*)")
_SIGNED = re.compile(r"(-?\d+(?:\.\d+)?)%?(?: to | - |-)(-?\d+(?:\.\d+)?)%?")
_SHORT = re.compile(r"[^\w\s-]?\s?(-?\d+(?:\.\d+)?)\s?(k|m|mn|b|bn)?\s?[^\w\s]?")
_POWERS = {None: 1, "k": 1e3, "m": 1e6, "mn": 1e6, "b": 1e9, "bn": 1e9}
_DAY = re.compile(r"(\d\d?)\.?[ /-]?([a-z]{3,})\.?|([a-z]{3,})\.?[ /-]?(\d\d?)")
_QUARTER = re.compile(r"(?=.*(\d{4}))(?=.*q([1-4]))[\dq /-]{6,7}")
_SCALES = [
    scale.split(",")
    for scale in (
        "none,very low,lowest,low,lower,medium,middle,moderate,average,higher,high,highest,very high",
        "none,very small,small,medium,large,very large",
        "none,mild,moderate,severe,very severe",
        "never,rarely,seldom,occasionally,sometimes,often,usually,always",
        "very poor,very bad,poor,bad,fair,average,good,very good,excellent",
        "strongly disagree,disagree,somewhat disagree,neutral,neither agree nor disagree,somewhat agree,agree,"
        "strongly agree",
    )
] + [[name.lower()[:width] for name in dates.MONTHS] for width in (3, None)]


def _span(level: str) -> tuple[float, float] | None:
    """The least and the greatest number that a level such as 18-24, 65+ or 3 stands for."""
    text = parsing.fold(level).translate(parsing.MINUS_SIGNS)
    if found := _BRACKETED.fullmatch(text):
        ends = parsing.parse_numbers(found.groups())[0]
        return ends[0], ends[1]
    for patterns, low, high in (
        ((_BELOW, _OR_LESS), -math.inf, None),
        ((_ABOVE, _OR_MORE), None, math.inf),
        ((_BETWEEN, re.compile(_AMOUNT)), None, None),
    ):
        if found := next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None):
            parts = found.groups()
            amounts = [
                float(a.replace(",", "")) * (1000 if k else 1) for a, k in zip(parts[::2], parts[1::2], strict=True)
            ]
            return low or amounts[0], high or amounts[-1]
    return None


def as_ranges(levels: Sequence[str]) -> list[str] | None:
    """The levels in order, if there are three or more, all are numbers or ranges, some are ranges, and none overlap."""
    if len(levels) < 3 or not all(map(_span, levels)):
        return None
    spans = sorted((span, level) for level in levels if (span := _span(level)))
    sound = all(low <= high for (low, high), _ in spans) and any(low < high for (low, high), _ in spans)
    apart = all(one[1] <= other[0] and one != other for (one, _), (other, _) in itertools.pairwise(spans))
    return [level for _, level in spans] if sound and apart else None


def _signed(key: str) -> tuple[float, ...] | None:
    """A range such as -10 to -5."""
    found = _SIGNED.fullmatch(key.translate(parsing.MINUS_SIGNS))
    return (float(found[1]), float(found[2])) if found and float(found[1]) < float(found[2]) else None


def _shortened(key: str) -> tuple[float, ...] | None:
    """An amount such as $10k or 1.5M."""
    return (float(found[1]) * _POWERS[found[2]],) if (found := _SHORT.fullmatch(key)) else None


def _day(key: str) -> tuple[float, ...] | None:
    """A day with no year, such as 15-Jan."""
    if not (found := _DAY.fullmatch(key)):
        return None
    months = (k for k, name in enumerate(dates.MONTHS) if name.lower().startswith(found[2] or found[3]))
    return next(((month, int(found[1] or found[4])) for month in months), None)


def likely_order(levels: Sequence[str]) -> list[str] | None:
    """A guess, for three or more levels: mostly ranges, or counts of one thing, amounts, dates or a scale."""
    keys = {parsing.fold(level): level for level in levels}
    if len(keys) < 3:
        return None
    for scale in _SCALES:
        if len(known := [keys[word] for word in scale if word in keys]) >= max(3, len(keys) - 1):
            return known
    spans = sorted((span, level) for level in levels if (span := _span(level)))
    if len(spans) >= max(3, len(keys) - 2) and any(low != high for (low, high), _ in spans):
        return [level for _, level in spans]
    if all(quarters := [_QUARTER.fullmatch(key) for key in keys]):
        return [keys[found[0]] for found in sorted(filter(None, quarters), key=re.Match.groups)]
    for place in (_signed, _day, _shortened)[: 2 + any(re.search("[a-z]", key) for key in keys)]:
        if all(map(place, keys)):
            return [keys[key] for key in sorted(keys, key=lambda key: place(key) or ())]
    counts = list(filter(None, map(_COUNTED.fullmatch, keys)))
    if len(counts) == len(keys) and len(units := {found[2].rstrip("s") for found in counts}) == 1 and any(units):
        return [keys[found[0]] for found in sorted(counts, key=lambda found: float(found[1]))]
    return None
