"""Numbers as people write them: decimal commas, thousands separators."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError
from ignorance_opt.covariates import cells

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(\D|$))")
_NUMERAL = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")
_SPELLINGS = {
    mark: re.compile(rf"[+-]?([1-9]\d{{0,2}}(\{group}\d{{3}})+|\d*)(\{mark}\d*)?([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}
_SAMPLE = 300


def _numeral(cell: object) -> str | None:
    """The cell without spaces between digits, if it is text that could be a number."""
    if not isinstance(cell, str):
        return None
    text = _SPACES.sub("", cell.strip().translate(cells.MINUS_SIGNS))
    return text if _NUMERAL.fullmatch(text) else None


def _marks(text: str) -> str:
    """The decimal marks under which a numeral can be read."""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text))


def _witnesses(column: Iterable[object]) -> dict[str, str]:
    """For each decimal mark, a cell that can be read with that mark only."""
    return {marks: text for text in filter(None, map(_numeral, column)) if len(marks := _marks(text)) == 1}


class Numerals:
    """Decides the decimal mark: as given, else from the column itself, else from the other columns.

    '1,234' and '1.234' can each be read two ways. With nothing to go by, a point is a decimal point only where that
    is `usual`, and anything else is an error.
    """

    def __init__(self, frame: pd.DataFrame, decimal: str | None, usual: bool) -> None:
        self.frame, self.decimal, self.usual = frame, decimal, usual

    @cached_property
    def _mark_of_file(self) -> str | None:
        samples = (self.frame.iloc[:_SAMPLE, j] for j in range(self.frame.shape[1]))
        marks = {mark for sample in samples for mark in _witnesses(sample.tolist())}
        return marks.pop() if len(marks) == 1 else None

    def respell(self, values: pd.Series[Any], where: cells.Where) -> pd.Series[Any]:
        if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype):
            return values
        codes, distinct = cells.factorize(values)
        joined = "\n".join(cell for cell in distinct if isinstance(cell, str))
        only_points = "," not in joined and not _SPACES.search(joined)
        if only_points and (self.decimal == "." or (self.usual and not self.decimal and self._mark_of_file != ",")):
            return values
        texts = [_numeral(cell) for cell in distinct]
        if (
            np.array([text is not None for text in texts] + [False])[codes].sum()
            < cells.parse_numbers(values)[1].sum() / 2
        ):
            return values

        def locate(text: str) -> str:
            return f"{text!r} in {where(int(np.argmax(codes == texts.index(text))))}"

        witnesses = _witnesses(texts)
        if len(witnesses) == 2 and not self.decimal:
            raise InputError(
                f"Column {values.name!r} mixes decimal marks: {locate(witnesses['.'])} and {locate(witnesses[','])}."
            )
        mark = self.decimal or next(iter(witnesses), None) or self._mark_of_file
        unsure = [
            text
            for text in texts
            if text and len(_marks(text)) == 2 and ("," in text or ("." in text and not self.usual))
        ]
        if mark is None and unsure:
            raise InputError(
                f"Column {values.name!r} is ambiguous: {locate(unsure[0])} may have a decimal mark or a thousands "
                'separator. Give decimal="," or decimal="." (--decimal).'
            )
        mark = mark or "."
        respelled = [
            text.replace(".,".replace(mark, ""), "").replace(mark, ".") if text and mark in _marks(text) else cell
            for text, cell in zip(texts, distinct, strict=True)
        ]
        return pd.Series(np.array([*respelled, None], dtype=object)[codes], index=values.index, name=values.name)
