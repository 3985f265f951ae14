"""How the user's covariates become a matrix of features, for the evidence and for new rows alike."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core import cells
from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.errors import InputError, counted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Covariate:
    """One of the user's columns. It is categorical if it has `levels`, where None is the missing level."""

    name: str
    levels: tuple[str | None, ...] | None = None
    fill: float = 0.0
    flagged: bool = False
    """Whether a numeric column had missing cells, and so has an indicator feature."""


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

    def features_of(self, column: str | int) -> list[int]:
        """The features of a covariate given by name or position, its own value first."""
        position = cells.find_column(column, self.names, "covariate")
        return [i for i, feature in enumerate(self.features) if feature.covariate == position]

    def apply(self, data: Any, where: cells.Where | None = None) -> Floats:
        """The feature matrix of new rows. Frames are matched by column name, arrays by position."""
        frame, named = as_frame(data, len(self.covariates))
        names = [str(name) for name in frame.columns]
        by_name = named and (self.named or set(self.names) <= set(names))
        if not by_name and len(names) != len(self.covariates):
            raise InputError(f"X has {counted(len(names), 'column')}, but the rule was fitted on {len(self.names)}.")
        columns: list[Any] = []
        for position, covariate in enumerate(self.covariates):
            values = frame.iloc[:, cells.find_column(covariate.name, names) if by_name else position]
            if covariate.levels is not None:
                columns.append(cells.level_codes(values, covariate.levels))
                continue
            parsed = cells.read_numbers(values, f"Covariate {covariate.name!r}", where or by_index(frame))
            columns.append(np.where(np.isnan(parsed), covariate.fill, parsed))
            if covariate.flagged:
                columns.append(np.isnan(parsed))
        return np.column_stack(columns).astype(np.float64) if columns else np.empty((len(frame), 0))


def by_index(frame: pd.DataFrame) -> cells.Where:
    """Name a row of a frame by its index label."""
    return lambda position: f"row {frame.index[position]}"


def as_frame(data: Any, width: int | None = None) -> tuple[pd.DataFrame, bool]:
    """`data` as a frame, and whether its columns came with names. A vector is one column, or one row of `width`."""
    import pandas as pd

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


def tidy_covariates(frame: pd.DataFrame, where: cells.Where, categorical: Collection[int] = ()) -> pd.DataFrame:
    """Decide what each column is: floats with NaN for missing, or a pandas category."""
    import pandas as pd

    names = [str(name) for name in frame.columns]
    tidy: dict[str, Any] = {}
    for position, name in enumerate(names):
        if name in tidy:
            raise InputError(f"Covariate {name!r} is given twice.")
        values = frame.iloc[:, position]
        if values.dtype.kind in "mMc":
            raise InputError(f"Covariate {name!r} holds {values.dtype} values. Convert it to plain numbers or text.")
        labelled = position in categorical or isinstance(values.dtype, pd.CategoricalDtype)
        labelled = labelled or pd.api.types.infer_dtype(values) == "boolean"
        if not labelled:
            parsed, words = cells.parse_numbers(values)
            labelled = bool(words.sum() > np.sum(~np.isnan(parsed)))
        if labelled:
            labels = cells.read_labels(values)
            tidy[name] = pd.Categorical(labels, [level for level in cells.levels_of(labels) if level is not None])
        else:
            advice = " Correct the cell, or list the column under `categorical` if it holds categories."
            tidy[name] = cells.read_numbers(values, f"Covariate {name!r}", where, advice)
    return pd.DataFrame(tidy, index=pd.RangeIndex(len(frame)))


def learn_encoding(tidy: pd.DataFrame, named: bool = True) -> tuple[Encoding, list[str]]:
    """The encoding of a frame from `tidy_covariates`, and what the user should know about it."""
    covariates, notes = [], []
    for column, values in tidy.items():
        name, absent = str(column), int(values.isna().sum())
        if values.dtype == "category":
            levels = (*values.cat.remove_unused_categories().cat.categories, *([None] if absent else []))
            covariates.append(Covariate(name, levels))
            identifies = len(levels) > 0.9 * len(tidy)
        else:
            fill = float(values.median()) if absent < len(tidy) else 0.0
            covariates.append(Covariate(name, fill=fill, flagged=absent > 0))
            if absent:
                notes.append(
                    f"Covariate {name!r} is missing in {counted(absent, 'row')}: filled with its median, {fill:.6g}, "
                    f"and flagged by the indicator '{name} is missing'."
                )
            identifies = _numbers_identify(name, values.to_numpy())
        if identifies and len(tidy) >= 20:
            notes.append(
                f"Covariate {name!r} looks like an identifier: nearly every row has its own value. "
                "A rule that uses it will not carry over to new rows."
            )
    return Encoding(tuple(covariates), named), notes


def _numbers_identify(name: str, values: Floats) -> bool:
    if (values != np.round(values)).any() or len(np.unique(values)) < 0.9 * len(values):
        return False
    return bool(np.ptp(values) < 1.2 * len(values) or re.search(r"(^|[\W_])id|id$|^unnamed", name, re.IGNORECASE))
