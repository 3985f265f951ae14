"""A table as it was read, with its columns found by name and its rows named as the user would look for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.numerals import Numerals, Written
from ignorance_opt.evidence.arguments import Columns
from ignorance_opt.util.arrays import Floats, Ints


@dataclass
class Table:
    frame: pd.DataFrame
    lines: Ints | None = None
    """Each row's line in a text file or sheet."""
    numerals: Numerals | None = None
    """How text cells spell numbers."""
    from_file: bool = True
    notes: list[str] = field(default_factory=list)
    codes: dict[int, Floats] = field(default_factory=dict)
    """The numbers behind columns that show value labels."""
    units: dict[int, str] = field(default_factory=dict)
    """Of the columns that have been read as numbers: "%", a currency, or nothing."""

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, position: int) -> str:
        if not self.from_file:
            return f"row {self.frame.index[position]}"
        return f"row {position + 1}" + ("" if self.lines is None else f" (line {self.lines[position]} of the file)")

    def label(self, position: int, labels: Mapping[Any, Any]) -> None:
        """Value labels make a column categorical only if all its values have one; '99 = refused' leaves it numeric.

        Codes that share a label are one category. The categories are in the order of their codes.
        """
        values = self.frame.iloc[:, position]
        if labels and values.dtype.kind != "M" and set(values.dropna()) <= set(labels):
            if values.dtype.kind in "iuf":
                self.codes[position] = values.to_numpy(np.float64, na_value=np.nan)
            levels = list(dict.fromkeys(str(labels[code]) for code in sorted(labels)))
            self.frame.isetitem(
                position, pd.Categorical(values.map({code: str(text) for code, text in labels.items()}), levels)
            )

    def find(self, columns: Columns | None) -> list[int]:
        """The positions of one column or of several."""
        listed: Any = [] if columns is None else [columns] if isinstance(columns, (str, int, np.integer)) else columns
        if not hasattr(listed, "__iter__"):
            raise InputError(f"Columns are given by name or position, not as {columns!r}.")
        return [parsing.find_column(column, self.names) for column in listed]

    def find_one(self, argument: str, column: Any) -> int:
        if not isinstance(column, (str, int, np.integer)):
            raise InputError(f"{argument} must be the name of one column, not {column!r:.60}.")
        return self.find(column if isinstance(column, str) else int(column))[0]

    def read(self, position: int, errors: bool = False) -> tuple[pd.Series[Any], Written]:
        """As `Numerals.read` has it."""
        values = self.frame.iloc[:, position]
        return (values, Written()) if self.numerals is None else self.numerals.read(values, self.where, None, errors)

    def column(self, position: int) -> pd.Series[Any]:
        """The cells, with numbers in text respelled the way Python reads them."""
        return self.read(position)[0]

    def arms(self, position: int) -> pd.Series[Any]:
        """The same, but for cells such as 10% or $5, which name an arm as they stand."""
        values = self.frame.iloc[:, position]
        try:
            respelled, written = self.read(position)
        except InputError:
            return values
        return values if written.unit else respelled

    def numbers(self, position: int, finite: bool = True, errors: bool = False) -> Floats:
        """NaN where missing."""
        values, written = (self.codes[position], Written()) if position in self.codes else self.read(position, errors)
        self.units[position] = written.unit
        return parsing.read_numbers(values, f"Column {self.names[position]!r}", self.where, finite=finite)
