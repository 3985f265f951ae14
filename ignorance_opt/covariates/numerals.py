"""Numbers as people write them: decimal commas, thousands separators, percentages, money and accountants' minus."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.covariates import parsing

if TYPE_CHECKING:
    import pandas as pd

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(\D|$))")
_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|INR|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|BRL|MXN|ARS|CLP|COP|PEN|ZAR|KES|NGN|GHS|"
    "UGX|TZS|ETB|EGP|XOF|XAF|CFA|FCFA|PKR|BDT|IDR|PHP|THB|VND|KRW|HKD|SGD|ILS|AED|SAR|"
    r"[Kk]r\.?|Rs\.?|Rp\.?|RM|KSh|Ksh|Tk\.?|Fr\.|Ft|S/\.?|z\u0142|K\u010d|lei|\u5186|\u5143|\uc6d0|\u0440\u0443\u0431\.?"
)
_UNIT = rf"%|[A-Z]{{0,2}}[$\u00a2-\u00a5\u058f\u09f3\u0e3f\u17db\u20a0-\u20c0\uffe0-\uffe6]|{_CODES}"
_NUMERAL = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-])?(?P<before>(?:{_UNIT}) ?)?(?P<inner>[+(-])?"
    rf"(?P<digits>[\d.,]*\d[\d.,]*(?:[eE][+-]?\d+)?)(?P<end>[)-])?(?P<after> ?(?:{_UNIT}))?(?P<close>[)-])?"
)
_NOTHING = re.compile(rf"(?P<before>(?:{_UNIT}) ?)-|-(?P<after> ?(?:{_UNIT}))")
_DRESSED = re.compile(rf"{_UNIT}|[(\uff04\uff05]|[-\u2212]\s*$", re.MULTILINE)
_SPELLINGS = {
    mark: re.compile(rf"([1-9]\d{{0,2}}(\{group}\d\d)*(\{group}\d{{3}})+|\d*)(\{mark}\d*)?([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}
_CHOICES = re.compile(r"[1-9]?\d(, ?[1-9]?\d)*|-\d+|99\d+")
"""The codes of the choices, or one that stands for no answer, such as -99."""
_SAMPLE = 300


class Written(NamedTuple):
    """What stands before and after a column's digits; and its decimal mark, then any mark between thousands."""

    before: str = ""
    after: str = ""
    marks: str = ""

    @property
    def unit(self) -> str:
        return (self.before + self.after).strip()


class _Numeral(NamedTuple):
    digits: str
    before: str
    after: str
    minus: str
    """How it is marked as negative, if it is: by "-", by "()", or by "after"."""

    @property
    def unit(self) -> str:
        return (self.before + self.after).strip()


def _numeral(cell: object) -> _Numeral | None:
    """None unless the cell is text that could be a number. A currency with a dash is an accountant's zero."""
    if not isinstance(cell, str):
        return None
    text = " ".join(_SPACES.sub("", cell.translate(parsing.MINUS_SIGNS).translate(parsing.NARROW)).split())
    if (found := _NOTHING.fullmatch(text)) and "%" not in text:
        return _Numeral("0", found["before"] or "", found["after"] or "", "")
    if not (found := _NUMERAL.fullmatch(text)) or (found["before"] and found["after"]):
        return None
    ahead, behind = (
        "".join(filter(None, found.group(*names))) for names in (("open", "sign", "inner"), ("end", "close"))
    )
    minus = {("", ""): "", ("+", ""): "", ("-", ""): "-", ("(", ")"): "()", ("", "-"): "after"}.get((ahead, behind))
    return None if minus is None else _Numeral(found["digits"], found["before"] or "", found["after"] or "", minus)


def _marks(digits: str) -> str:
    """The decimal marks under which they can be read."""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(digits))


def _witnesses(numerals: Iterable[_Numeral | None]) -> dict[str, _Numeral]:
    """For each decimal mark, a cell that can be read with that mark only."""
    return {marks: item for item in numerals if item and len(marks := _marks(item.digits)) == 1}


def _choices(values: Iterable[object]) -> list[list[int]]:
    """The cells that list several codes, such as 1,3, if all could be answers to a select-all question."""
    lists = []
    for cell in values:
        if _CHOICES.fullmatch(text := parsing.label(cell)):
            lists.append([int(code) for code in text.split(",")])
        elif text.casefold() not in parsing.MISSING:
            return []
    return [codes for codes in lists if len(codes) > 1] if all(len(set(own)) == len(own) for own in lists) else []


def _ascending(lists: list[list[int]]) -> bool:
    """Whether the codes run upwards from 1, as survey software writes them."""
    return bool(lists) and all(codes[0] > 0 and codes == sorted(codes) for codes in lists)


class Numerals:
    """Decides the decimal mark: as given, else from the column itself, else from the other columns.

    '1,234' and '1.234' can each be read two ways. With nothing to go by, a point is a decimal point only where that
    is `usual`, a comma in a sum of money parts thousands, and anything else is an error. The other columns do not
    settle money such as '1.400 EUR', or '$1.400' beside '$900', since it is often typed as text in a way of its own.
    """

    def __init__(self, frame: pd.DataFrame, decimal: str | None, usual: bool) -> None:
        self.frame, self.decimal, self.usual = frame, decimal, usual

    @cached_property
    def _mark_of_file(self) -> str | None:
        """Where points are usual, a column that may list choices counts only if no other tells, and it is unsorted."""
        marks: set[str] = set()
        doubtful: set[str] = set()
        for _, values in self.frame.iloc[:_SAMPLE].items():
            sample = values.tolist() if values.dtype.kind == "O" else []
            if not (self.usual and (lists := _choices(sample))):
                marks.update(_witnesses(map(_numeral, sample)))
            elif not _ascending(lists):
                doubtful.add(",")
        marks = marks or doubtful
        return marks.pop() if len(marks) == 1 else None

    def lists_choices(self, values: pd.Series[Any], notes: list[str]) -> bool:
        """Whether a covariate's commas part the answers to a select-all question. A note says so, or that they may."""
        if values.dtype.kind != "O" or not (lists := _choices(parsing.factorize(values)[1])):
            return False
        longest = max(lists, key=len)
        mark = self.decimal or self._mark_of_file
        found = f"Covariate {str(values.name)!r} has cells such as '{','.join(map(str, longest))}'"
        if len(longest) > 2 or (mark == "." and _ascending(lists)):
            notes.append(
                f"{found}, which were read as answers to a select-all question, with a category for each combination. "
                "If they are numbers, write them with decimal points."
            )
            return True
        if mark == "." or (mark is None and _ascending(lists)):
            notes.append(
                f"{found}, which were read as numbers with a decimal comma. If they are answers to a select-all "
                "question, list the column under categorical= (--categorical)."
            )
        return False

    def read(
        self, values: pd.Series[Any], where: parsing.Where, known: Written | None = None, errors: bool = False
    ) -> tuple[pd.Series[Any], Written]:
        """The cells with numbers respelled the way Python reads them, and how they were written. 10% becomes 0.1.

        `known` is how the column was written when a rule was fitted. Brackets round all of a column of standard
        `errors` are no minus.
        """
        import pandas as pd

        if values.dtype.kind != "O" or (isinstance(values.dtype, pd.CategoricalDtype) and known is None):
            return values, Written()
        codes, distinct = parsing.factorize(values)
        joined = "\n".join(cell for cell in distinct if isinstance(cell, str))
        plain = "," not in joined and not _SPACES.search(joined) and not _DRESSED.search(joined)
        usual_mark = known.marks[:1] if known and known.marks else self._mark_of_file
        if plain and (self.decimal == "." or (self.usual and not self.decimal and usual_mark != ",")):
            return values, Written()
        column = _Column(str(values.name), codes, distinct, where)
        if column.rows(list(map(bool, column.numerals))) < parsing.parse_numbers(values)[1].sum() / 2:
            return values, Written()
        if (negative := column.minus_marks(errors, known is not None)) is None:
            return values, Written()
        model, mark = column.one_unit(), self._mark(column, usual_mark, bool(known and known.marks))
        group, respelled = ".,".replace(mark, ""), list(distinct)
        for k, item in enumerate(column.numerals):
            if item and mark in _marks(item.digits):
                digits = item.digits.replace(group, "").replace(mark, ".")
                head, _, power = digits.lower().partition("e")
                digits = f"{head}e{int(power or 0) - 2}" if item.unit == "%" else digits
                respelled[k] = "-" * (item.minus in negative) + digits
        grouped = group * any(item and group in item.digits for item in column.numerals) or " " * bool(
            _SPACES.search(joined)
        )
        series = pd.Series(np.array([*respelled, None], dtype=object)[codes], index=values.index, name=values.name)
        return series, Written(model.before, model.after, mark + grouped)

    def _mark(self, column: _Column, usual_mark: str | None, settled: bool) -> str:
        witnesses = _witnesses(column.numerals)
        if len(witnesses) == 2 and not self.decimal:
            raise column.mixes("decimal marks", witnesses["."], witnesses[","])
        if mark := self.decimal or next(iter(witnesses), None):
            return mark
        unsure = [
            item for item in column.numerals if item and len(_marks(item.digits)) == 2 and not item.digits.isdigit()
        ]
        money = [item for item in unsure if item.unit not in ("", "%")]
        if money and all("," in item.digits for item in money) and usual_mark != ",":
            return "."
        hundreds = any(item and re.fullmatch(r"\d{3}", item.digits) for item in column.numerals)
        sums = [
            item
            for item in money
            if (usual_mark or ".") in item.digits and (hundreds or (item.after and usual_mark != ","))
        ]
        unsure = [item for item in unsure if "," in item.digits or ("." in item.digits and not self.usual)]
        if unsure := sums * (not settled) + unsure * (usual_mark is None):
            raise InputError(
                f"Column {column.name!r} is ambiguous: {column.locate(unsure[0])} may have a decimal mark or a "
                'thousands separator. Give decimal="," or decimal="." (--decimal).'
            )
        return usual_mark or "."


class _Column:
    """A column's distinct cells, each as a numeral or None."""

    def __init__(self, name: str, codes: Any, distinct: list[Any], where: parsing.Where) -> None:
        self.name, self.codes, self.distinct, self.where = name, codes, distinct, where
        self.numerals = [_numeral(cell) for cell in distinct]

    def rows(self, chosen: list[bool]) -> int:
        return int(np.array([*chosen, False])[self.codes].sum())

    def locate(self, item: _Numeral) -> str:
        position = self.numerals.index(item)
        return f"{self.distinct[position].strip()!r} in {self.where(int(np.argmax(self.codes == position)))}"

    def mixes(self, what: str, one: _Numeral, other: _Numeral, advice: str = "") -> InputError:
        return InputError(f"Column {self.name!r} mixes {what}: {self.locate(one)} and {self.locate(other)}.{advice}")

    def minus_marks(self, errors: bool, expected: bool) -> tuple[str, ...] | None:
        """The marks that make a number negative here; None if the cells may be labels, like (1), (2) or 3-, 3, 3+."""
        ways = {item.minus: item for item in self.numerals if item}
        typed = any(not isinstance(cell, str) for cell in self.distinct)
        if set(ways) == {"()"} and not typed and errors:
            return ()
        if set(ways) == {"()"} and not (typed or expected or ways["()"].unit):
            return None
        if "after" in ways and any(str(cell).strip().endswith("+") for cell in self.distinct):
            return None
        if "()" in ways and "-" in ways:
            raise self.mixes("minus signs and brackets", ways["-"], ways["()"], " Are the bracketed numbers negative?")
        return "-", "()", "after"

    def one_unit(self) -> _Numeral:
        """A cell with the column's unit. Among percentages, a bare 12 could be 12% or 1,200%."""
        units = {item.unit: item for item in reversed(self.numerals) if item and item.unit}
        if len(units) > 1:
            one, other, *_ = units.values()
            raise self.mixes("units", one, other, " Convert them to one.")
        if "%" in units:
            for item in self.numerals:
                if item and not item.unit and not re.fullmatch(r"0?[.,]\d+|[01]([.,]0*)?", item.digits):
                    raise self.mixes("percentages and plain numbers", units["%"], item)
        return next(iter(units.values()), _Numeral("", "", "", ""))


def spelled(number: float, written: Written) -> str:
    """In full, and the way that its column was written."""
    from decimal import Decimal

    digits = f"{Decimal(repr(abs(float(number)))).scaleb(2 * (written.unit == '%')).normalize():,f}"
    whole, _, part = digits.partition(".")
    money = bool(part) and written.unit != "%"
    digits = whole.replace(",", written.marks[1:]) + (written.marks[0] + part.ljust(2 * money, "0")) * bool(part)
    return f"{'-' * (number < 0)}{written.before}{digits}{written.after}"
