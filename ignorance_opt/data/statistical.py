"""The files of statistical packages: Stata, SPSS, SAS and R."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, require
from ignorance_opt.covariates import cells, dates
from ignorance_opt.data.table import Table
from ignorance_opt.util.limits import refuse_over

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def package_of(path: Path, data: bytes) -> str | None:
    """Which package wrote these bytes, if any did."""
    if data.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and data[2:3] == b"\x01"):
        return "Stata"
    if data.startswith((b"$FL2", b"$FL3")):
        return "SPSS"
    if data.startswith((_SAS, b"HEADER RECORD*******LIB")):
        return "SAS"
    return "R" if data.startswith((b"RDX2\n", b"RDX3\n", b"X\n\0\0\0")) else None


def read_package(package: str, data: bytes, path: Path, encoding: str | None, name: str | int | None) -> Table:
    if package == "Stata":
        return _read_stata(data)
    return _read_r(data, path, encoding, name) if package == "R" else _read_spss_or_sas(package, data, path, encoding)


def _label(table: Table, position: int, labels: Mapping[Any, Any]) -> None:
    """Value labels make a column categorical only if all its values have one; '99 = refused' leaves it numeric.

    Codes that share a label are one category. The categories are in the order of their codes.
    """
    values = table.frame.iloc[:, position]
    if labels and values.dtype.kind != "M" and set(values.dropna()) <= set(labels):
        if values.dtype.kind in "iuf":
            table.codes[position] = values.to_numpy(np.float64, na_value=np.nan)
        levels = list(dict.fromkeys(str(labels[code]) for code in sorted(labels)))
        table.frame.isetitem(
            position, pd.Categorical(values.map({code: str(text) for code, text in labels.items()}), levels)
        )


def _read_stata(data: bytes) -> Table:
    reader: Any = pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True)
    with reader:  # pandas has no public way to tell which set of labels a column has.
        table, sets, names = Table(reader.read()), reader.value_labels(), reader._lbllist
    for position, name in enumerate(names):
        used = set(table.frame.iloc[:, position].dropna()) if name in sets else ()
        _label(table, position, {code: text for code, text in sets.get(name, {}).items() if code in used})
    return table


def _read_spss_or_sas(package: str, data: bytes, path: Path, encoding: str | None) -> Table:
    """Value labels count as Stata's do. Values that the file declares missing are so."""
    library = require("pyreadstat", "files", f"Reading {package} files")
    read = library.read_sav if package == "SPSS" else library.read_sas7bdat if data[0] == 0 else library.read_xport
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "table").write_bytes(data)
        shape = read(str(copy), metadataonly=True, encoding=encoding)[1]
        refuse_over("CELLS", (shape.number_rows or 0) * shape.number_columns, f"{path} holds")
        frame, meta = read(str(copy), encoding=encoding)
    table = Table(frame)
    for position, name in enumerate(frame.columns):
        _label(table, position, meta.variable_value_labels.get(name, {}))
    return table


def _read_r(data: bytes, path: Path, encoding: str | None, name: str | int | None) -> Table:
    rdata = require("rdata", "files", "Reading R files")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: dates.as_moments(np.ma.filled(np.ma.asarray(days, dtype=float), np.nan), "date"),
        "POSIXct": lambda seconds, _: dates.as_moments(np.asarray(seconds) / 86400, "datetime"),
        "integer64": _r_integers,
        "haven_labelled": _r_labelled,
        "haven_labelled_spss": _r_labelled,
        "labelled": _r_labelled,
        "data.frame": _r_frame,
        "data.table": _r_frame,
    }
    parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RDX") else ".rds")
    content: Any = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path} holds no data frame.")
    if name is None and len(frames) > 1:
        raise InputError(f"{path} has several data frames ({', '.join(frames)}). Name one with sheet= (--sheet).")
    frame = list(frames.values())[cells.find_column(name or 0, list(frames), "data frame")]
    table = Table(frame.rename(columns=str).reset_index(drop=True))
    for position, labels in enumerate(frame.attrs.get("labels", ())):
        _label(table, position, labels)
    table.frame.attrs = {}
    return table


class _Labelled(NamedTuple):
    values: Any
    labels: dict[Any, str]


def _r_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    from rdata.conversion import dataframe_constructor

    bare = {name: own.values if isinstance(own, _Labelled) else own for name, own in columns.items()}
    frame: pd.DataFrame = dataframe_constructor(bare, attributes)
    frame.attrs["labels"] = [own.labels if isinstance(own, _Labelled) else {} for own in columns.values()]
    return frame


def _r_labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    """As the haven package reads Stata and SPSS files. Values that are declared missing are so."""
    column = pd.Series(np.ma.filled(values.astype(float), np.nan) if values.dtype.kind in "iuf" else np.asarray(values))
    absent = column.isin(np.asarray(attributes.get("na_values", ())).tolist())
    if "na_range" in attributes:
        absent |= column.between(*np.asarray(attributes["na_range"]))
    codes: Any = attributes.get("labels", ())
    names = np.asarray(next(iter(codes.coords.values()))).tolist() if hasattr(codes, "coords") else []
    labels = {code: name for code, name in zip(np.atleast_1d(codes).tolist(), names, strict=False) if pd.notna(code)}
    return _Labelled(column.mask(absent).to_numpy(), labels)


def _r_integers(values: Any, _: Mapping[str, Any]) -> Any:
    """The bit64 package keeps each in the bits of a double, with the least one for missing."""
    whole = np.ascontiguousarray(np.ma.getdata(values), np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
