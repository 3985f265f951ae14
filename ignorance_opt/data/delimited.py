"""CSV and TSV files as people save them: the encoding, the delimiter and the quotes."""

from __future__ import annotations

import codecs
import contextlib
import csv
import functools
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ignorance_opt.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,|"
_SAMPLE = 1 << 16
_READABLE = "CSV, TSV, Stata, SPSS, SAS, R, Excel and Parquet files can be read."


def decode(data: bytes, encoding: str | None, name: str) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    notes = []
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding or marked:
            if not encoding and not data.startswith(tuple(mark for mark, _ in _MARKS)):
                raise InputError(f"{name} is not a text table. {_READABLE}") from None
            raise InputError(f"{name} is not valid {encoding or marked} text ({error}).") from None
        damaged = data.decode("utf-8", errors="replace")
        guess = _east_asian(data)
        hint = f" It may be in a code page for another script, such as {guess} (--encoding {guess})." * bool(guess)
        if len(re.findall(r"[^\x00-\x7f\ufffd]", damaged)) > damaged.count("\ufffd"):
            if guess and not _nearly_all_valid(damaged):
                raise InputError(f"{name} is not UTF-8.{hint}") from None
            line = damaged.count("\n", 0, damaged.index("\ufffd")) + 1
            raise InputError(
                f"{name} is UTF-8 but for a stray byte on line {line}. Correct it, or give --encoding."
            ) from None
        text = data.decode("cp1252", errors="replace")
        sample = re.search(r"\w*[^\x00-\x7f]+\w*", text)
        notes.append(
            f"{name} is not UTF-8, so it was read as Windows-1252, which gives {sample[0] if sample else ''!r}. "
            f"If that looks wrong, give its encoding (--encoding).{hint}"
        )
        if "\ufffd" in text and "\0" not in text:
            raise InputError(
                f"{name} is neither UTF-8 nor Windows-1252. Give its encoding (--encoding).{hint}"
            ) from None
    if "\0" in text.rstrip("\0"):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name} is not a text table (NUL on line {line}). {_READABLE}")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), notes


def _east_asian(data: bytes) -> str | None:
    """An encoding that reads the whole file, if its bytes beyond ASCII come in runs, unlike a European text's."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data[: 16 * _SAMPLE])]
    for codec in ("gbk", "shift_jis", "big5", "euc_kr") if runs and sum(runs) >= 2.5 * len(runs) else ():
        with contextlib.suppress(UnicodeError):
            data.decode(codec)
            return codec
    return None


def _nearly_all_valid(text: str) -> bool:
    """Much two-byte East Asian text is valid UTF-8 by accident, but not nine tenths of it."""
    letters = re.findall(r"[^\x00-\x7f]", text[: 16 * _SAMPLE])
    return letters.count("\ufffd") <= 0.1 * len(letters) + 1 < len(letters) / 2


def split_rows(text: str, name: str) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """The rows as they are read, each with the line on which it begins; and the delimiter."""
    declared = re.match(r'"?sep=(.)"?[ \t]*(\r\n|\r|\n)', text, re.IGNORECASE)
    body, first = (text[declared.end() :], 2) if declared else (text, 1)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda mark: _regularity(body[:_SAMPLE], mark))
    # Dataverse and R's write.table escape a quote with a backslash. In other files, a text may end in one.
    if '\\"' in body:
        doubled = re.sub(r'\\(["\\])', lambda found: '""' if found[1] == '"' else "\\", body)
        body = min(body, doubled, key=lambda option: len(_misquoted(option, delimiter)))

    def rows() -> Iterator[tuple[int, list[str]]]:
        reader, last, line = _reader(body, delimiter), first, first
        misquoted = functools.cache(lambda: _misquoted(body, delimiter))
        try:
            for row in reader:
                yield line, row
                last, line = line, first + reader.line_num
                holds_a_row = line - last > 1 and "".join(row).count(delimiter) >= len(row) - 1
                if holds_a_row and last - first in misquoted():
                    raise InputError(f"{name} has a quotation mark on line {last} that is not closed in its cell.")
        except csv.Error as error:
            raise InputError(
                f"{name} cannot be read from line {line} on: is a quotation mark left open? ({error})"
            ) from None
        if line - last > 1 and body.count('"') % 2:
            raise InputError(f"{name} has a quotation mark on line {last} that is never closed.")

    return rows(), delimiter


def _misquoted(text: str, delimiter: str) -> set[int]:
    """The lines, counted from 0, that begin a row in which a quoted cell does not end with its closing mark."""
    reader = _reader(text, delimiter, strict=True)
    lines: set[int] = set()
    while True:
        line = reader.line_num
        try:
            if next(reader, None) is None:
                return lines
        except csv.Error:
            lines.add(line)


def _pieces(text: str) -> Iterator[io.StringIO]:
    """Whole lines, a few at a time, because a `StringIO` takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _SAMPLE) + 1 or len(text)
        yield io.StringIO(text[start:end], newline="")
        start = end


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    lines = itertools.chain.from_iterable(_pieces(text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _regularity(sample: str, delimiter: str) -> int:
    """How many rows have the commonest number of fields above one."""
    try:
        widths = Counter(len(row) for row in _reader(sample, delimiter) if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)
