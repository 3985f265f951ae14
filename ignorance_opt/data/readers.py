"""Frames and files to tables."""

from __future__ import annotations

import bz2
import contextlib
import gc
import gzip
import io
import itertools
import lzma
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import pandas as pd

from ignorance_opt.core.errors import InputError, choice, require
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.frames import from_any_library
from ignorance_opt.covariates.numerals import Numerals
from ignorance_opt.data.code_pages import checked_encoding
from ignorance_opt.data.delimited import decode, split_rows
from ignorance_opt.data.layout import below_header
from ignorance_opt.data.sizes import check_archive, check_parquet, check_stream
from ignorance_opt.data.statistical import package_of, read_package
from ignorance_opt.data.table import Table
from ignorance_opt.evidence.arguments import Source
from ignorance_opt.util.limits import limit, refuse_over

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x09\x04\x06\x00")
"""The first bytes of the files of Excel 2007 and later, of Excel 5 to 2003, and of Excel 4."""


def read_table(
    source: Source, encoding: str | None = None, decimal: str | None = None, sheet: str | int | None = None
) -> Table:
    """A file's kind is told from its first bytes, so a wrong suffix does no harm."""
    if decimal is not None:
        choice("decimal mark", decimal, [".", ","])
    source = from_any_library(source)
    if isinstance(source, (pd.DataFrame, dict)):
        frame = pd.DataFrame(source)
        table = Table(frame, numerals=Numerals(frame, decimal, usual=True), from_file=False)
    elif isinstance(source, (str, os.PathLike)):
        table = _read_file(Path(source).expanduser(), encoding, decimal, sheet)
    else:
        raise InputError(
            f"source must be a pandas, polars or Arrow table, or a file's path, not {type(source).__name__}."
        )
    if not len(table):
        raise InputError(f"{'The table' if isinstance(source, (pd.DataFrame, dict)) else source} has no rows of data.")
    return table


def _contents(path: Path) -> bytes:
    """The file's bytes, unpacked. They are counted before they are kept."""
    try:
        with path.open("rb") as file:
            refuse_over("BYTES", os.fstat(file.fileno()).st_size, f"{path} holds")
            data = b"".join(
                itertools.islice(iter(lambda: file.read(1 << 20), b""), int(min(limit("BYTES"), 1e15)) // (1 << 20) + 2)
            )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    for module, mark, kind in ((gzip, b"\x1f\x8b", "gzip"), (bz2, b"BZh", "bzip2"), (lzma, b"\xfd7zXZ\0", "xz")):
        if data.startswith(mark) and (kind != "bzip2" or data[4:10] == b"1AY&SY"):
            with _reading(path, kind), module.open(io.BytesIO(data)) as packed:
                check_stream(packed, f"Unpacked, {path}")
                return bytes(module.decompress(data))
    check_stream(io.BytesIO(data), path)
    return data


def _read_file(path: Path, encoding: str | None, decimal: str | None, sheet: str | int | None) -> Table:
    data = _contents(path)
    if data.startswith(b"PAR1"):
        parquet = require("pyarrow.parquet", "files", "Reading Parquet")
        with _reading(path, "Parquet"):
            check_parquet(parquet.read_metadata(io.BytesIO(data)), path)
            frame = pd.read_parquet(io.BytesIO(data))
        frame = frame.reset_index(drop=frame.index.names == [None])
        return Table(frame, numerals=Numerals(frame, decimal, usual=True))
    if package := package_of(path, data):
        with _reading(path, package):
            table = read_package(package, data, path, encoding, sheet)
        table.numerals = Numerals(table.frame, decimal, usual=True)
        return table
    if data.startswith(_WORKBOOKS):
        return _read_workbook(path, data, encoding, decimal, sheet)
    text, notes = decode(data, encoding, str(path))
    del data
    with _collector_paused():
        rows, delimiter = split_rows(text, str(path))
        table = below_header(rows, str(path))
    table.numerals, table.notes = Numerals(table.frame, decimal, usual=delimiter != ";"), notes + table.notes
    return table


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """The garbage collector would scan a million new row lists again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextlib.contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"{path} cannot be read as a {kind} file: it is damaged, or of another kind ({error})."
        ) from error


def _read_workbook(
    path: Path, data: bytes, encoding: str | None, decimal: str | None, sheet: str | int | None
) -> Table:
    engine: Literal["openpyxl", "xlrd"] = "openpyxl" if data.startswith(b"PK") else "xlrd"
    require(engine, "files", "Reading Excel files")
    options = {}
    if engine == "xlrd" and encoding:  # Workbooks from before Excel 97 are in a code page, which they may not record.
        options["encoding_override"] = checked_encoding(encoding)
    with _reading(path, "Excel"):
        if engine == "openpyxl":
            check_archive(data, path)
        with pd.ExcelFile(io.BytesIO(data), engine, engine_kwargs=options) as book:
            sheets = pd.read_excel(book, sheet_name=None, header=None, dtype=object, na_filter=False)
    names = list(sheets)
    if sheet is None:
        filled = [name for name in names if min(sheets[name].shape) > 1] or names[:1]
        if len(filled) > 1:
            raise InputError(
                f"{path} has tables on several sheets ({', '.join(filled)}). Name one with sheet= (--sheet)."
            )
        sheet = filled[0]
    rows = sheets[names[parsing.find_column(sheet, names, "sheet")]].fillna("").to_numpy().tolist()
    table = below_header(enumerate(rows, 1), str(path))
    table.numerals = Numerals(table.frame, decimal, usual=True)
    return table
