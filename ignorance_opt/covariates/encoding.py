"""How the user's covariates become a matrix of features, for the evidence and for new rows alike."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core.errors import InputError, counted, listing
from ignorance_opt.covariates import dates, parsing, scales
from ignorance_opt.covariates.covariate import Covariate, ambiguity
from ignorance_opt.covariates.frames import from_any_library
from ignorance_opt.covariates.numerals import Numerals, Written
from ignorance_opt.util.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


_PUNCTUATION = r"(?<=[^\W\d])[-.,/](?=.)|(?<=.)[.,/](?!\d)|-(?=[^\W\d])|[\s_'\u2019\"():;!?]"
_MOST_STEPS = 200
_EVENTS = "enrolled|joined|recruited|surveyed|interviewed|randomi[sz]ed|admitted|started|ended|created|born"
_DATED = re.compile(
    rf"(?i:(?<![a-z])(date|datum|fecha|day|dob|start|end|when|{_EVENTS}|[a-z]+ed[ _](on|at))$|^date)|Date"
)


@dataclass(frozen=True)
class Feature:
    """One column of the matrix: a number, a level's code (-1 if unseen), or a 0/1 flag for a missing number."""

    name: str
    covariate: int
    levels: tuple[str | None, ...] | None = None
    flag: bool = False


@dataclass(frozen=True)
class Encoding:
    """The covariates, and whether the user named them or gave a bare array."""

    covariates: tuple[Covariate, ...]
    named: bool = True
    seen: tuple[tuple[float, ...], ...] = field(default=(), compare=False, repr=False)
    """For each covariate, the codes of the levels in the data, or its least and greatest number. Rules that earlier
    releases saved have none."""

    @cached_property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        found = []
        for position, covariate in enumerate(self.covariates):
            found.append(Feature(covariate.name, position, covariate.levels))
            if covariate.flagged:
                found.append(Feature(f"{covariate.name} is missing", position, flag=True))
        return tuple(found)

    def measure(self, feature: int) -> Covariate:
        """What says a feature's numbers: its covariate, or a plain number for a flag."""
        own = self.features[feature]
        return Covariate(own.name) if own.flag else self.covariates[own.covariate]

    def features_of(self, column: str | int) -> list[int]:
        """The features of a covariate given by name or position, its own value first."""
        position = parsing.find_column(column, self.names, "covariate")
        return [i for i, feature in enumerate(self.features) if feature.covariate == position]

    def narrowed(self, matrix: Floats) -> Encoding:
        """The same encoding, for data that hold only these rows."""
        if not len(matrix):
            return self
        ends = zip(matrix.min(axis=0).tolist(), matrix.max(axis=0).tolist(), strict=True)
        seen = tuple(
            span if feature.levels is None else tuple(np.unique(column).tolist())
            for feature, column, span in zip(self.features, matrix.T, ends, strict=True)
            if not feature.flag
        )
        return dataclasses.replace(self, seen=seen)

    def columns(self, data: Any) -> pd.DataFrame:
        """The covariates' cells among new rows. Frames are matched by column name, arrays by position."""
        frame, named = as_frame(data, len(self.covariates))
        names = [str(name) for name in frame.columns]
        if named and (self.named or set(self.names) <= set(names)):
            return frame.iloc[:, [parsing.find_column(name, names) for name in self.names]]
        if len(names) != len(self.covariates):
            raise InputError(f"X has {counted(len(names), 'column')}, but the rule was fitted on {len(self.names)}.")
        return frame

    def apply(self, data: Any, where: parsing.Where | None = None) -> Floats:
        """The feature matrix of new rows."""
        frame = self.columns(data)
        columns: list[Any] = []
        for covariate, (_, values) in zip(self.covariates, frame.items(), strict=True):
            if covariate.levels is not None:
                columns.append(covariate.codes(values))
                continue
            parsed = covariate.numbers(values, where or by_index(frame))
            columns.append(np.where(np.isnan(parsed), covariate.fill, parsed))
            if covariate.flagged:
                columns.append(np.isnan(parsed))
        return np.column_stack(columns).astype(np.float64) if columns else np.empty((len(frame), 0))


def by_index(frame: pd.DataFrame) -> parsing.Where:
    """Name a row of a frame by its index label."""
    return lambda position: f"row {frame.index[position]}"


def as_frame(data: Any, width: int | None = None) -> tuple[pd.DataFrame, bool]:
    """`data` as a frame, and whether its columns came with names. A vector is one column, or one row of `width`."""
    import pandas as pd

    data = from_any_library(data)
    try:
        if isinstance(data, dict) or (isinstance(data, pd.Series) and data.name is not None):
            data = pd.DataFrame(data)
        if isinstance(data, pd.DataFrame):
            if not isinstance(data.columns, pd.RangeIndex) or not len(data.columns):
                return data, True
            return data.set_axis([f"x{j}" for j in range(data.shape[1])], axis=1), False
        array = np.asarray(data)
        if array.dtype.kind in "US":
            array = np.asarray(data, dtype=object)
    except ValueError as error:
        raise InputError(f"X must be a table whose columns have equal lengths ({error})") from error
    if array.ndim == 1:
        array = array[None, :] if width is not None and len(array) == width > 1 else array[:, None]
    if array.ndim != 2:
        raise InputError(f"X must be a table with one row per type, not an array of shape {array.shape}.")
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])]), False


def tidy_covariates(
    frame: pd.DataFrame,
    where: parsing.Where,
    notes: list[str],
    categorical: Collection[int] = (),
    dayfirst: bool | None = None,
    numerals: Numerals | None = None,
) -> pd.DataFrame:
    """Decide what each column is: floats with NaN for missing, dates, times, or a category, which may be ordered.

    How each column was written is kept in `attrs["read"]`, so that new rows can be read the same way. Without
    `numerals` there is no way to give a decimal mark, so text is respelled only if that is not in doubt.
    """
    import pandas as pd

    tidy: dict[str, Any] = {}
    readings = dict(frame.attrs.get("read", {}))
    reader = numerals or Numerals(frame, None, usual=True)
    for position, name in enumerate(map(str, frame.columns)):
        if name in tidy:
            raise InputError(f"Covariate {name!r} is given twice.")
        values = frame.iloc[:, position]
        if values.dtype.kind == "c":
            raise InputError(f"Covariate {name!r} holds {values.dtype} values. Convert it to plain numbers or text.")
        if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered and position not in categorical:
            tidy[name] = in_order(values, list(values.dtype.categories), name, where)
            continue
        labelled = position in categorical or isinstance(values.dtype, pd.CategoricalDtype)
        labelled = labelled or pd.api.types.infer_dtype(values) == "boolean"
        moments = None if labelled or values.dtype.kind in "iuf" else dates.parse_moments(values, dayfirst, False)
        if moments is not None and not moments.words.any():
            tidy[name] = moments.values
            readings.setdefault(name, {"dayfirst": moments.dayfirst, "pattern": moments.pattern})
            notes += [ambiguity(name, bool(moments.dayfirst))] * moments.assumed
            if moments.short_year:
                notes.append(
                    f"The two-digit years in {name!r} were taken to lie from 1969 to 2068: {moments.short_year}."
                )
            continue
        if moments is not None and moments.words.sum() < np.sum(~np.isnat(moments.values)):
            row = int(moments.words.argmax())
            notes.append(
                f"Covariate {name!r} mostly holds dates or times, but {values.iloc[row]!r} in {where(row)} is none, so "
                "it was read as categories. Correct the cell to have it in order."
            )
        if not labelled and parsing.parse_numbers(values)[1].any() and (order := scales.as_ranges(_few_levels(values))):
            tidy[name] = in_order(values, order, name, where)
            notes.append(f"Covariate {name!r} holds ranges, so it was put in the order {listing(order)}.")
            continue
        labelled = labelled or reader.lists_choices(values, notes)
        if not labelled:
            with contextlib.suppress(*() if numerals else (InputError,)):
                values, written = reader.read(values, where)
                readings |= {name: {"written": written}} if written.marks else {}
            parsed, words = parsing.parse_numbers(values)
            labelled = bool(words.sum() > np.sum(~np.isnan(parsed)))
        if labelled:
            labels = parsing.read_labels(values := frame.iloc[:, position])
            if (
                position not in categorical
                and name not in readings
                and (order := scales.likely_order(_few_levels(values)))
            ):
                notes.append(
                    f"Covariate {name!r} looks ordered, but was read as categories, which a rule cannot cut in order. "
                    f"List its levels under ordered= (--ordered), perhaps as {listing(order)}; or list it under "
                    "categorical= to keep it so."
                )
            readings[name] = {}
            tidy[name] = pd.Categorical(labels, [level for level in parsing.levels_of(labels) if level is not None])
        else:
            advice = " Correct the cell, or list the column under `categorical` if it holds categories."
            tidy[name] = parsing.read_numbers(values, f"Covariate {name!r}", where, advice)
    result = pd.DataFrame(tidy, index=pd.RangeIndex(len(frame)))
    result.attrs = {"read": readings} if readings else {}
    return result


def _few_levels(values: Any) -> list[str]:
    """The distinct labels, unless they are too many for a scale."""
    distinct = parsing.factorize(values)[1]
    return list(filter(None, parsing.levels_of(parsing.read_labels(distinct)))) if len(distinct) <= _MOST_STEPS else []


def in_order(values: Any, levels: Sequence[Any], name: str, where: parsing.Where) -> Any:
    """The cells as an ordered category."""
    order = tuple(parsing.label(level) for level in levels)
    if not order or len(set(map(parsing.fold, order))) < len(order):
        raise InputError(f"The order of {name!r} must list each level once, not be {listing(order) or 'empty'}.")
    covariate = Covariate(name, kind="ordered", order=order)
    return covariate.cells_for(covariate.numbers(values, where, strict=True))


def learn_encoding(tidy: pd.DataFrame, named: bool = True) -> tuple[Encoding, list[str]]:
    """The encoding of a frame from `tidy_covariates`, and what the user should know about it."""
    covariates, notes = [], []
    seen: list[tuple[float, ...]] = []
    for column, values in tidy.items():
        name, absent = str(column), int(values.isna().sum())
        if values.dtype == "category" and not values.cat.ordered:
            levels = (*values.cat.remove_unused_categories().cat.categories, *([None] if absent else []))
            covariates.append(Covariate(name, levels, errors_missing=True))
            seen.append(tuple(range(len(levels))))
            identifies = len(levels) > 0.9 * len(tidy)
            notes += _lookalikes(name, levels)
        else:
            covariate, span = _numeric(name, values, tidy.attrs.get("read", {}).get(name, {}))
            covariates.append(covariate)
            seen.append(span)
            if absent:
                fill = (
                    f"{covariate.fill:.6g}"
                    if covariate.kind == "number" and not covariate.written.unit
                    else covariate.text(covariate.fill)
                )
                notes.append(
                    f"Covariate {name!r} is missing in {counted(absent, 'row')}: filled with its median, {fill}, "
                    f"and flagged by the indicator '{name} is missing'."
                )
            identifies = covariate.kind == "number" and _numbers_identify(name, values.to_numpy())
            if covariate.kind == "number":
                numbers = values.dropna().to_numpy()
                notes += _serial_dates(name, numbers) + _months(name, numbers)
        if identifies and len(tidy) >= 20:
            notes.append(
                f"Covariate {name!r} looks like an identifier: nearly every row has its own value. "
                "A rule that uses it will not carry over to new rows."
            )
    return Encoding(tuple(covariates), named, tuple(seen)), notes


def _numeric(name: str, values: pd.Series[Any], read: dict[str, Any]) -> tuple[Covariate, tuple[float, float]]:
    """With its least and greatest number."""
    order = tuple(values.cat.categories) if values.dtype == "category" else ()
    kind = "ordered" if order else {"M": "datetime", "m": "time"}.get(values.dtype.kind, "number")
    written, pattern = Written(*read.get("written", ())), read.get("pattern", "")
    covariate = Covariate(name, kind=kind, order=order, dayfirst=read.get("dayfirst"), written=written, pattern=pattern)
    numbers = values.to_numpy(float) if kind == "number" else covariate.numbers(values, parsing.by_position)
    known = numbers[~np.isnan(numbers)]
    fill = float(np.median(known)) if len(known) else 0.0
    whole = bool((known == np.round(known)).all() and np.abs(known).max(initial=0) < 1e15)
    if whole and kind in ("ordered", "datetime"):
        kind, fill = "ordered" if order else "date", float(round(fill))
    grain = "any" if not whole or kind == "time" else "whole"
    if kind == "number" and whole and fill.is_integer() and set(np.unique(known).tolist()) == {0, 1}:
        grain = "binary"
    elif len(known) < len(numbers) and not fill.is_integer():  # A cut may part the filled rows from both neighbours.
        grain = "any"
    span = float(known.min(initial=fill)), float(known.max(initial=fill))
    return dataclasses.replace(covariate, fill=fill, flagged=len(known) < len(numbers), kind=kind, grain=grain), span


def _lookalikes(name: str, levels: Sequence[str | None]) -> list[str]:
    """Signs and the points inside numbers carry meaning, and so do not count as punctuation."""
    spellings: dict[str, list[str]] = {}
    for level in filter(None, levels):
        key = re.sub(_PUNCTUATION, "", parsing.fold(level))
        spellings.setdefault(key, []).append(level)
    alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    note = f"Covariate {name!r} has categories that differ only by punctuation, and were kept apart: {listing(alike)}."
    return [note] * bool(alike)


def _serial_dates(name: str, values: Floats) -> list[str]:
    """A spreadsheet that has lost a column's format saves its dates as days since 30 December 1899."""
    if not (_DATED.search(name) and len(values) and values.min() >= 20_000 and values.max() < 60_000):
        return []
    day = dates.moment_text(np.floor(values[0]) - 25_569, "date")
    return [
        f"Covariate {name!r} was read as plain numbers, but they may be a spreadsheet's dates: {values[0]:g} would be "
        f"{day}. Their order is right either way. Format the column as dates to have conditions printed as such."
    ]


def _months(name: str, values: Floats) -> list[str]:
    """11.2022 is a number too, but as one it comes after 01.2023."""
    if not len(values) or values.min() < 1 or values.max() >= 13:
        return []
    years = values % 1 * 10_000
    if not (np.allclose(years, np.round(years), rtol=0, atol=1e-6) and years.min() > 1950 and years.max() < 2050):
        return []
    return [
        f"Covariate {name!r} was read as plain numbers, but they may be months, such as {values[0]:07.4f}. As numbers "
        "they are out of order. Write them like 11/2022 or 2022-11 to have them read as months."
    ] * bool(np.ptp(years) > 0.5 and np.ptp(np.floor(values)) > 0)


def _numbers_identify(name: str, values: Floats) -> bool:
    if (values != np.round(values)).any() or len(np.unique(values)) < 0.9 * len(values):
        return False
    return bool(np.ptp(values) < 1.2 * len(values) or re.search(r"(^|[\W_])id|id$|^unnamed", name, re.IGNORECASE))
