"""Reading the cells of one column as numbers or as labels."""

from __future__ import annotations

import numbers
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ignorance_opt.core.errors import InputError, unknown
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

Where: TypeAlias = Callable[[int], str]
"""Names the row at a position the way the user would look for it."""

ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#field!", "#error!", "#error"}
    | {"#nv", "#wert!", "#bezug!", "#zahl!", "#n/d", "#valeur!", "#nombre!", "#nom?", "#valor!", "#valore!", "#n/b"}
    | {"#\u00a1div/0!", "#\u00a1valor!", "#\u00a1ref!", "#\u00a1num!", "#\u00bfnombre?", "#deel/0!", "#waarde!"}
    | {f"err:{code}" for code in range(501, 541)}
)
"""What spreadsheets write where a formula has failed."""
MISSING = ERRORS | frozenset(
    {"", ".", "..", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null"}
    | {"missing", "(missing)", "\\n"}
)
_MISSING_NUMBER = MISSING | {"none", "-nan"} | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}
NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
"""Full-width letters, digits and signs, as East Asian keyboards type them."""
MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2013\u2012\u2010\u2011\ufe63\uff0d", "-"))


def by_position(position: int) -> str:
    """Name a row of an array."""
    return f"row {position}"


def label(value: object) -> str:
    """A cell as tidy text. 3, 3.0 and ' 3 ' are one label."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(value) if isinstance(value, numbers.Integral) else str(int(float(value)))
    return " ".join(unicodedata.normalize("NFC", str(value)).replace("\u200b", "").replace("\ufeff", "").split())


def fold(value: object) -> str:
    """The key under which labels and column names match: case, width, stray spaces and a trailing .0 are ignored."""
    text = label(value).translate(NARROW).casefold()
    head, point, tail = text.partition(".")
    return head if point and head.lstrip("-").isdigit() and set(tail) == {"0"} else text


def find_column(name: str | int, names: Sequence[str], what: str = "column") -> int:
    """The position of a column given by name or position."""
    if isinstance(name, numbers.Integral) and not isinstance(name, bool):
        if not 0 <= name < len(names):
            raise InputError(f"There is no {what} at position {name}: positions run from 0 to {len(names) - 1}.")
        return int(name)
    matches: list[int] = []
    for key in (str, fold, lambda text: fold(text).replace("_", " ")):
        matches = matches or [i for i, known in enumerate(names) if key(known) == key(name)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {name!r}. Rename all but one.")
    if not matches:
        raise unknown(what, name, names)
    return matches[0]


def factorize(values: Any) -> tuple[Ints, list[Any]]:
    """Each cell's position among the distinct cells (-1 for an empty one), and those cells."""
    import pandas as pd

    try:
        codes, distinct = pd.factorize(pd.Series(values))
    except TypeError as error:
        raise InputError(f"Cells must be single numbers or labels ({error}).") from error
    return codes.astype(np.int64), distinct.tolist()


def _number(cell: object) -> float | None:
    """The cell's value, NaN if it is missing, None if it is a word."""
    text = str(cell).strip().casefold()
    if text in _MISSING_NUMBER:
        return np.nan
    if isinstance(cell, (bool, np.bool_)):
        return float(cell)
    try:
        return None if "_" in text else float(text.translate(MINUS_SIGNS))
    except ValueError:
        return None


def parse_numbers(values: Any) -> tuple[Floats, Bools]:
    """The cells as numbers (NaN where missing), and which cells are words instead."""
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64), np.zeros(len(array), dtype=bool)
    codes, distinct = factorize(values)
    parsed = [*map(_number, distinct), np.nan]
    return np.array(parsed, dtype=np.float64)[codes], np.array([value is None for value in parsed])[codes]


def read_numbers(values: Any, name: str, where: Where, advice: str = "", finite: bool = True) -> Floats:
    """The cells as numbers, NaN where missing."""
    parsed, words = parse_numbers(values)
    if words.any():
        row = int(words.argmax())
        word = np.asarray(values, dtype=object)[row]
        raise InputError(f"{name} holds {word!r} in {where(row)}, which is not a number.{advice}")
    reject(np.isinf(parsed) & finite, f"{name} is infinite", where)
    return parsed


def reject(bad: Bools, complaint: str, where: Where, advice: str = "") -> None:
    """Raise `complaint`, pointing to the first bad row, if there is one."""
    rows = np.flatnonzero(bad if bad.ndim == 1 else bad.any(axis=1))
    if len(rows):
        more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        raise InputError(f"{complaint} in {where(int(rows[0]))}{more}.{advice}")


def read_labels(values: Any) -> Array:
    """The cells as labels, None where missing. Spellings that `fold` alike take the commonest one."""
    codes, distinct = factorize(values)
    texts = [label(cell) for cell in distinct]
    keys = [fold(text) for text in texts]
    others = [key for key in keys if key not in MISSING]
    among_codes = bool(others) and all(len(key) == 2 and key.isalpha() and key != "no" for key in others)
    among_codes |= len(set(others)) > 1 and all(len(key) == 2 and key.isalpha() for key in others)
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    spelling: dict[str, str] = {}
    for position in sorted(range(len(texts)), key=lambda i: (-counts[i], texts[i])):
        key = keys[position]
        if key not in MISSING or (key == "na" and among_codes):  # Namibia, or North America
            spelling.setdefault(key, texts[position])
    return np.array([*map(spelling.get, keys), None], dtype=object)[codes]


def levels_of(labels: Array) -> tuple[str | None, ...]:
    """The distinct labels in a fixed order, with None last if some are missing."""
    found = set(labels.tolist())
    return (*sorted(found - {None}, key=fold), *([None] if None in found else []))


def level_codes(values: Any, levels: Sequence[str | None], errors_missing: bool = True) -> Ints:
    """Each cell's position among `levels`, -1 for one that is not there."""
    absent = MISSING if errors_missing else MISSING - ERRORS
    known = {fold(level): code for code, level in enumerate(levels) if level is not None}
    # A rule that was saved when width still told levels apart may hold both.
    exact = {label(level).casefold(): code for code, level in enumerate(levels) if level is not None}
    missing = levels.index(None) if None in levels else -1
    codes, distinct = factorize(values)
    keys = ((label(cell).casefold(), fold(cell)) for cell in distinct)
    found = (exact.get(text, known.get(key, missing if key in absent else -1)) for text, key in keys)
    return np.array([*found, missing])[codes]
