"""Finding the table among the rows of a text file or a sheet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core import cells
from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.data.table import Table

_HEADER_SEARCH = 200
_TOTALS = {"total", "totals", "grand total", "sum"}


def below_header(rows: Sequence[list[Any]], lines: Sequence[int], name: str) -> Table:
    """Skip titles, empty rows, repeated headers, remarks and a row of totals, and make the rest a table."""
    kept = [i for i, row in enumerate(rows) if row and (str(row[0]).strip() or _filled(row))]
    if not kept:
        raise InputError(f"{name} is empty.")
    top = _header_position([rows[i] for i in kept[:_HEADER_SEARCH]])
    header, notes = [cells.label(cell) for cell in rows[kept[top]]], []
    body, width = [i for i in kept[top + 1 :] if rows[i] != rows[kept[top]]], len(header)
    if repeats := len(kept) - top - 1 - len(body):
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the header.")
    if remarks := _remarks(rows, body, width):
        notes.append(f"Skipped {counted(len(remarks), 'line')} of one cell, from line {lines[min(remarks)]} on.")
        body = [i for i in body if i not in remarks]
    for i in (i for i in body if len(rows[i]) != width):
        if _filled(rows[i][width:]):
            raise InputError(
                f"Line {lines[i]} of {name} has {len(rows[i])} fields, but the header on line {lines[kept[top]]} has "
                f"{width}. Does a cell hold an unquoted delimiter?"
            )
        rows[i][:] = (rows[i] + [""] * width)[:width]
    grid = np.array([rows[i] for i in body], dtype=object).reshape(len(body), width)
    if _ends_in_totals(grid):
        notes.append(f"Skipped line {lines[body[-1]]}, which holds totals.")
        grid, body = grid[:-1], body[:-1]
    columns = [j for j in range(width) if header[j] or _filled(grid[:, j].tolist())]
    frame = pd.DataFrame(grid[:, columns], columns=[header[j] or f"Unnamed: {j}" for j in columns], dtype=object)
    return Table(frame, np.array([lines[i] for i in body], dtype=np.int64), notes=notes)


def _filled(row: Sequence[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in row)


def _header_position(rows: Sequence[list[Any]]) -> int:
    """The first row about as full as a typical one that is not a comment."""
    counts = [_filled(row) for row in rows]
    typical = max(Counter(counts).items(), key=lambda item: (item[0] > 1, item[1] * item[0]))[0]
    wide = [k for k, count in enumerate(counts) if count >= max(min(2, typical), typical - 1, 0.6 * max(counts))]
    return next((k for k in wide if not str(rows[k][0]).startswith("# ")), (wide or [0])[0])


def _remarks(rows: Sequence[list[Any]], body: list[int], width: int) -> set[int]:
    """Lines with no delimiter, and footnotes under the table."""
    if width <= 2:
        return set()
    remarks = {i for i in body if len(rows[i]) == 1}
    for i in reversed(body):
        if _filled(rows[i]) > 1 or not _filled(rows[i][:1]) or not cells.parse_numbers(rows[i][:1])[1][0]:
            break
        remarks.add(i)
    return remarks


def _ends_in_totals(grid: Any) -> bool:
    """Whether the last row begins with a word such as 'Total' that is not a value of its column."""
    first = next((j for j, cell in enumerate(grid[-1]) if str(cell).strip()), None) if len(grid) > 1 else None
    if first is None or (word := cells.fold(grid[-1, first]).rstrip(":")) not in _TOTALS:
        return False
    return word not in map(cells.fold, set(grid[:-1, first].tolist()))
