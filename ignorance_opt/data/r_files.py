"""The data frames in R's files.

The rdata package parses the file. Its converter is not used, because it fails on other objects that a file may hold,
such as functions and linear models, and builds a column from only the first of its classes.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, require
from ignorance_opt.covariates import dates, parsing
from ignorance_opt.data.code_pages import Decoder
from ignorance_opt.data.table import Table
from ignorance_opt.util.arrays import Floats

_VECTORS = ("LGL", "INT", "REAL", "CPLX", "STR")
_SECONDS_IN_A_DAY = 86_400


def read_r(data: bytes, path: Path, encoding: str | None, sheet: str | int | None) -> Table:
    parser = require("rdata.parser", "files", "Reading R files")
    is_workspace = data.startswith(b"RD")
    try:
        parsed = parser.parse_data(data, extension=".rda" if is_workspace else ".rds")
    except (NotImplementedError, RecursionError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} holds an R object that cannot be read, such as a fitted glm, or else is damaged ({error}). "
            "In R, save the data frame alone with saveRDS."
        ) from error
    reader = _Reader(Decoder(path, encoding, parsed.extra.encoding), parser.CharFlags)
    objects = {path.stem: parsed.object}
    if is_workspace:
        objects = reader.pairs(parsed.object)
    elif _kind(parsed.object) == "VEC" and not reader.is_frame(parsed.object):
        objects = dict(reader.elements(parsed.object))
    frames = {name: item for name, item in objects.items() if reader.is_frame(item)}
    if not frames:
        raise InputError(f"{path} holds no data frame.")
    if sheet is None and len(frames) > 1:
        raise InputError(f"{path} has several data frames ({', '.join(frames)}). Name one with sheet= (--sheet).")
    return reader.table(list(frames.values())[parsing.find_column(sheet or 0, list(frames), "data frame")])


def _kind(item: Any) -> str:
    return str(item.info.type.name)


def _floats(item: Any) -> Floats:
    return np.ma.filled(np.ma.asarray(item.value, dtype=float), np.nan)


class _Reader:
    """Turns the parser's objects, each of which has a value and a list of attributes, into columns."""

    def __init__(self, decoder: Decoder, flags: Any) -> None:
        self.decoder = decoder
        self.marks = {int(flags.UTF8 | flags.ASCII): "utf-8", int(flags.LATIN1): "cp1252"}
        self.notes: list[str] = []

    def text(self, item: Any) -> str | None:
        """R marks some strings with their encoding, and takes Latin-1 to mean Windows-1252."""
        if item.value is None:
            return None
        for mark, codec in self.marks.items():
            if item.info.gp & mark:
                return str(item.value.decode(codec, errors="backslashreplace"))
        return self.decoder.decode(item.value)

    def pairs(self, item: Any) -> dict[str, Any]:
        """A linked list by its names, such as a workspace or an object's attributes."""
        found = {}
        while item is not None and _kind(item) == "LIST":
            symbol = item.tag.referenced_object or item.tag
            found[str(self.text(symbol.value))] = item.value[0]
            item = item.value[1]
        return found

    def attribute(self, item: Any, name: str) -> list[Any]:
        found = self.pairs(item.attributes).get(name)
        return [] if found is None else self.vector(found).tolist()

    def elements(self, item: Any) -> list[tuple[str, Any]]:
        names = self.attribute(item, "names") or range(1, len(item.value) + 1)
        return list(zip(map(str, names), item.value, strict=True))

    def is_frame(self, item: Any) -> bool:
        return _kind(item) == "VEC" and "data.frame" in self.attribute(item, "class")

    def table(self, frame: Any) -> Table:
        columns = [column for name, item in self.elements(frame) for column in self.columns(name, item)]
        if not columns:
            return Table(pd.DataFrame())
        table = Table(pd.concat([values for values, _ in columns], axis=1), notes=self.notes + self.decoder.notes)
        for position, (_, labels) in enumerate(columns):
            table.label(position, labels)
        return table

    def columns(self, name: str, item: Any) -> Iterator[tuple[pd.Series[Any], dict[Any, Any]]]:
        """Each with its value labels. A matrix or an inner frame gives several, named as `write.csv` names them."""
        if self.is_frame(item):
            for inner, element in self.elements(item):
                yield from self.columns(f"{name}.{inner}", element)
        elif "POSIXlt" in self.attribute(item, "class"):
            yield _clock_times(item).rename(name), {}
        elif _kind(item) in _VECTORS:
            values = self.typed(item)
            height = (self.attribute(item, "dim") or [len(values)])[0]
            if height == len(values):
                yield values.rename(name), self.value_labels(item)
                return
            margins = self.pairs(item.attributes).get("dimnames")
            titles = margins and margins.value[1].value and self.vector(margins.value[1]).tolist()
            for j, title in enumerate(titles or range(1, len(values) // height + 1)):
                yield values.iloc[j * height : (j + 1) * height].reset_index(drop=True).rename(f"{name}.{title}"), {}
        elif all(cell.value is None or (_kind(cell) in _VECTORS and len(cell.value) == 1) for cell in item.value):
            yield pd.Series([None if cell.value is None else self.typed(cell)[0] for cell in item.value], name=name), {}
        else:
            self.notes.append(f"Skipped the column {name!r}, whose cells are lists.")

    def vector(self, item: Any) -> pd.Series[Any]:
        """The bare values, whatever their class."""
        if _kind(item) == "STR":
            return pd.Series([self.text(cell) for cell in item.value], dtype=object)
        if _kind(item) in ("LGL", "INT"):
            return pd.Series(_floats(item)).astype("boolean" if _kind(item) == "LGL" else "Int32")
        return pd.Series(item.value)

    def typed(self, item: Any) -> pd.Series[Any]:
        """The values as any of their classes has them. Hmisc and `I()` put a class of their own in front."""
        classes = self.attribute(item, "class")
        if "factor" in classes:
            levels = pd.Series(self.attribute(item, "levels"), dtype=object)
            kind = pd.CategoricalDtype(pd.Index(levels.dropna().unique()), "ordered" in classes)
            return levels.reindex(_floats(item) - 1).reset_index(drop=True).astype(kind)
        if "Date" in classes:
            return pd.Series(dates.as_moments(_floats(item), "date"))
        if "POSIXct" in classes:
            return pd.Series(dates.as_moments(_floats(item) / _SECONDS_IN_A_DAY, "datetime"))
        if "integer64" in classes:  # The bit64 package keeps each in the bits of a double, with the least for missing.
            whole = np.ascontiguousarray(item.value, np.float64).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        values = self.vector(item)
        if declared := self.attribute(item, "na_values"):  # As the haven package reads SPSS files.
            values = values.mask(values.isin(declared))
        if declared := self.attribute(item, "na_range"):
            values = values.mask(values.between(*declared).fillna(False))
        return values

    def value_labels(self, item: Any) -> dict[Any, Any]:
        labels = self.pairs(item.attributes).get("labels")
        if labels is None or not {"labelled", "haven_labelled"} & set(self.attribute(item, "class")):
            return {}
        pairs = zip(self.vector(labels).tolist(), self.attribute(labels, "names"), strict=False)
        return {code: name for code, name in pairs if pd.notna(code)}


def _clock_times(item: Any) -> pd.Series[Any]:
    """R's POSIXlt is a list of parts, whose months count from 0 and years from 1900."""
    second, minute, hour, day, month, year = map(_floats, item.value[:6])
    first = ((year - 70) * 12 + month).astype("m8[M]") + np.datetime64("1970-01")
    return pd.Series(first + dates.as_moments((day - 1) * 24 + hour + minute / 60 + second / 3600, "time"))
