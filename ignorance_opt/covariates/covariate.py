"""One of the user's columns: what kind it is, how its cells become numbers, and how those numbers are said."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError, listing, warn
from ignorance_opt.covariates import dates, parsing
from ignorance_opt.covariates.numerals import Numerals, Written, spelled
from ignorance_opt.util.arrays import Floats, Ints


@dataclass(frozen=True)
class Covariate:
    """It is categorical if it has `levels`, where None is the missing level. Any other is read as a number."""

    name: str
    levels: tuple[str | None, ...] | None = None
    fill: float = 0.0
    flagged: bool = False
    """Whether a numeric column had missing cells, and so has an indicator feature."""
    kind: str = "number"
    """Or "date", "datetime", "time" or "ordered"."""
    order: tuple[str, ...] = ()
    """An ordered category's levels, whose numbers are their positions."""
    dayfirst: bool | None = field(default=None, compare=False)
    grain: str = field(default="any", compare=False)
    """Or "whole" or "binary", if the numbers seen were so. It changes only how cuts are said."""
    written: Written = field(default=Written(), compare=False)
    """How its numbers were written, if not the way Python does."""
    pattern: str = ""
    """How its dates were written, in the codes of `strftime`. With no day in it, they count as whole months."""
    errors_missing: bool = field(default=False, compare=False)
    """Whether a level such as #DIV/0! is missing. In rules from older releases it is a level like any other."""

    @property
    def is_moment(self) -> bool:
        return self.kind in ("date", "datetime", "time")

    @property
    def _monthly(self) -> bool:
        return bool(self.pattern) and "%d" not in self.pattern

    def codes(self, values: Any) -> Ints:
        """For a category, each cell's position among the levels; -1 for one that is not there."""
        return parsing.level_codes(values, self.levels or (), self.errors_missing)

    def numbers(
        self, values: Any, where: parsing.Where, strict: bool = False, numerals: Numerals | None = None
    ) -> Floats:
        """NaN where missing. A level outside the order is an error if `strict`, and else missing with a warning."""
        name = f"Covariate {self.name!r}"
        if self.kind == "ordered":
            codes = parsing.level_codes(values, (*self.order, None))
            if (codes < 0).any():
                word = np.asarray(values, dtype=object)[int(codes.argmin())]
                known = f" Its order has only {listing(self.order)}."
                parsing.reject((codes < 0) & strict, f"{name} holds {word!r}", where, known)
                warn(f"{name} holds {word!r}, which is taken as missing.{known}")
            return np.where((codes < 0) | (codes == len(self.order)), np.nan, codes)
        if not self.is_moment:
            return self._amounts(values, where, numerals)
        moments, noun = dates.parse_moments(values, self.dayfirst, True), "time" if self.kind == "time" else "date"
        if moments is None or (moments.values.dtype.kind == "m") != (noun == "time"):
            parsing.reject(~np.equal(parsing.read_labels(values), np.array(None)), f"{name} is not a {noun}", where)
            return np.full(len(values), np.nan)
        parsing.reject(moments.words, f"{name} is not a {noun}", where)
        if moments.assumed:
            warn(ambiguity(self.name, bool(moments.dayfirst)))
        numbers = dates.as_numbers(moments.values)
        return dates.month_start(numbers) if self._monthly else np.floor(numbers) if self.kind == "date" else numbers

    def _amounts(self, values: Any, where: parsing.Where, numerals: Numerals | None) -> Floats:
        """`numerals` are those of the file that the cells are from, if any."""
        import pandas as pd

        name, unit = f"Covariate {self.name!r}", self.written.unit
        if not (numerals or self.written.marks):
            return parsing.read_numbers(values, name, where)
        reader = numerals or Numerals(pd.DataFrame(), None, usual=True)
        known = self.written._replace(marks="") if numerals and not unit else self.written
        respelled, written = reader.read(pd.Series(values, name=self.name), where, known)
        if written.unit and (written.unit != unit if unit else written.unit == "%" and abs(self.fill) > 1):
            raise InputError(f"{name} is in {written.unit} here, but was in {unit or 'plain numbers'} for the rule.")
        numbers = parsing.read_numbers(respelled, name, where)
        if unit == "%" and not written.unit and (np.abs(numbers) > max(1.5, 10 * abs(self.fill))).any():
            warn(f"{name} was in percent, so a plain number is taken as a share: 10% is 0.1. Some here are over 1.")
        return numbers

    def cells_for(self, numbers: Floats) -> Any:
        """A column that `numbers` reads back; rounded if this one holds integers."""
        import pandas as pd

        numbers = numbers if self.grain == "any" else np.round(numbers)
        if self.kind == "ordered":
            return pd.Categorical.from_codes(
                np.nan_to_num(numbers, nan=-1).astype(int), pd.Index(self.order), ordered=True
            )
        return dates.as_moments(numbers, self.kind) if self.is_moment else numbers

    @property
    def unit(self) -> str:
        """What the number counts, unless it is the user's own."""
        units = {
            "number": "as a share of 1" * (self.written.unit == "%"),
            "ordered": "as rank from 0",
            "time": "in hours",
        }
        return units.get(self.kind, "in days since 1970")

    def text(self, number: float) -> str:
        if self.is_moment:
            return dates.moment_text(number, self.kind, self.pattern)
        if self.kind != "ordered":
            return spelled(number, self.written) if self.written.unit else repr(float(number)).removesuffix(".0")
        nearest = self.order[min(max(round(number), 0), len(self.order) - 1)]
        return nearest if float(number).is_integer() else f"rank {number:g} (nearest {nearest})"

    def sides(self, cut: float) -> tuple[str, str]:
        """The conditions for being at most the cut, and for being above it."""
        if self._monthly:
            return f"<= {self.text(math.floor(cut))}", f">= {self.text(dates.month_start(np.array([cut]), 1)[0])}"
        if self.grain == "any" or self.written.unit == "%":
            return f"<= {self.text(cut)}", f"> {self.text(cut)}"
        if self.grain == "binary" and not self.written.unit and 0 <= cut < 1:
            return "= 0", "= 1"
        return f"<= {self.text(math.floor(cut))}", f">= {self.text(math.floor(cut) + 1)}"


def ambiguity(name: str, dayfirst: bool) -> str:
    return (
        f"The dates in {name!r} could be day first or month first, and were read {'day' if dayfirst else 'month'} "
        "first. Say which they are with dayfirst= (--dayfirst or --monthfirst)."
    )
