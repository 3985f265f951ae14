"""The files of statistical packages: Stata, SPSS, SAS and R."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ignorance_opt.core.errors import require
from ignorance_opt.data.code_pages import Decoder
from ignorance_opt.data.r_files import read_r
from ignorance_opt.data.table import Table
from ignorance_opt.util.limits import refuse_over

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_R = re.compile(rb"RD[XA][23]\n|X\n\0\0\0|A\n[23]\n\d{6}\n\d{6}\n")
_STATA_IN_UTF8 = tuple(b"<stata_dta><header><release>%d" % release for release in (118, 119))
_BYTE_FOR_BYTE = "ISO-8859-1"
"""Text that was read in this encoding can be turned back into its bytes."""


def package_of(path: Path, data: bytes) -> str | None:
    """Which package wrote these bytes, if any did."""
    if data.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and data[2:3] == b"\x01"):
        return "Stata"
    if data.startswith((b"$FL2", b"$FL3")):
        return "SPSS"
    if data.startswith((_SAS, b"HEADER RECORD*******LIB")):
        return "SAS"
    return "R" if _R.match(data) else None


def read_package(package: str, data: bytes, path: Path, encoding: str | None, name: str | int | None) -> Table:
    if package == "Stata":
        return _read_stata(data, path, encoding)
    return read_r(data, path, encoding, name) if package == "R" else _read_spss_or_sas(package, data, path, encoding)


def _labelled(frame: pd.DataFrame, labels: Sequence[Mapping[Any, Any]], decoder: Decoder | None) -> Table:
    """`labels` has each column's value labels. Give a `decoder` if the text was read byte for byte."""

    def text(cell: Any) -> Any:
        if decoder is None or not isinstance(cell, str) or cell.isascii() or max(cell) > "\xff":
            return cell
        return decoder.decode(cell.encode(_BYTE_FOR_BYTE))

    table = Table(frame.rename(columns=text))
    for position, own in enumerate(labels):
        values = frame.iloc[:, position]
        if decoder and values.dtype.kind == "O":
            table.frame.isetitem(position, values.map({cell: text(cell) for cell in values.unique()}).array)
        table.label(position, {text(code): text(label) for code, label in own.items()})
    if decoder:
        table.notes += decoder.notes
    return table


def _read_stata(data: bytes, path: Path, encoding: str | None) -> Table:
    """pandas reads files from before Stata 14 byte for byte. So it does invalid UTF-8 in later ones, and warns."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnicodeWarning)
        reader: Any = pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True)
        with reader:
            frame = reader.read()
            sets = reader.value_labels()
            names = getattr(reader, "_lbllist", None)  # Each column's set of labels. This list is private to pandas.
        if isinstance(names, list) and len(names) == frame.shape[1]:
            labels = [sets.get(name, {}) for name in names]
        else:
            labels = [_stata_labels(data, frame[name], notes) if sets else {} for name in frame.columns]
    for position, own in enumerate(labels):
        if own:
            labels[position] = {code: own[code] for code in own.keys() & set(frame.iloc[:, position].dropna())}
    is_utf8 = data.startswith(_STATA_IN_UTF8) and not any(item.category is UnicodeWarning for item in caught)
    table = _labelled(frame, labels, None if is_utf8 else Decoder(path, encoding))
    table.notes += notes
    return table


def _stata_labels(data: bytes, codes: pd.Series[Any], notes: list[str]) -> dict[Any, str]:
    """One column's value labels by public means, which read the file again."""
    if codes.dtype.kind not in "iuf":
        return {}
    try:
        shown = pd.read_stata(io.BytesIO(data), columns=[str(codes.name)]).iloc[:, 0]
    except ValueError:
        notes.append(f"This release of pandas cannot read the value labels of {codes.name!r}, so it holds their codes.")
        return {}
    return {code: label for code, label in zip(codes, shown, strict=True) if isinstance(label, str)}


def _read_spss_or_sas(package: str, data: bytes, path: Path, encoding: str | None) -> Table:
    """Value labels count as Stata's do. Values that the file declares missing are so."""
    library = require("pyreadstat", "files", f"Reading {package} files")
    read = library.read_sav if package == "SPSS" else library.read_sas7bdat if data[0] == 0 else library.read_xport
    decoder = None
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "table").write_bytes(data)
        shape = read(str(copy), metadataonly=True, encoding=_BYTE_FOR_BYTE)[1]
        refuse_over("CELLS", (shape.number_rows or 0) * shape.number_columns, f"{path} holds")
        try:
            frame, meta = read(str(copy), encoding=encoding)
        except (UnicodeError, library.ReadstatError):  # If the text is not the cause, this fails again.
            frame, meta = read(str(copy), encoding=_BYTE_FOR_BYTE)
            decoder = Decoder(path, encoding)
    return _labelled(frame, [meta.variable_value_labels.get(name, {}) for name in frame.columns], decoder)
