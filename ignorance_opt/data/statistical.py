"""The files of statistical packages: Stata, SPSS, SAS and R."""

from __future__ import annotations

import contextlib
import io
import tempfile
from pathlib import Path
from typing import Any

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


def _read_stata(data: bytes) -> Table:
    """Value labels make a column categorical only if all its values have one; '99 = refused' leaves it numeric."""
    table = Table(pd.read_stata(io.BytesIO(data), convert_categoricals=False))
    with contextlib.suppress(ValueError):  # Labels that repeat cannot be categories; the codes remain.
        labelled = pd.read_stata(io.BytesIO(data))
        for position, (name, values) in enumerate(labelled.items()):
            if values.dtype == "category" and all(isinstance(level, str) for level in values.cat.categories):
                table.codes[position] = table.frame[name].to_numpy(dtype=np.float64)
                table.frame[name] = values.cat.as_unordered()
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
        labels, values = meta.variable_value_labels.get(name, {}), frame[name]
        if labels and set(values.dropna()) <= set(labels) and len(set(labels.values())) == len(labels):
            if values.dtype.kind == "f":
                table.codes[position] = values.to_numpy()
            frame[name] = pd.Categorical(values.map(labels), [labels[code] for code in sorted(labels)])
    return table


def _read_r(data: bytes, path: Path, encoding: str | None, name: str | int | None) -> Table:
    rdata = require("rdata", "files", "Reading R files")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: dates.as_moments(np.ma.filled(np.ma.asarray(days, dtype=float), np.nan), "date"),
        "POSIXct": lambda seconds, _: dates.as_moments(np.asarray(seconds) / 86400, "datetime"),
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
    return Table(frame.rename(columns=str).reset_index(drop=True))
