"""Finding the table among the rows of a text file or a sheet."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.covariates import parsing
from ignorance_opt.data.sizes import check_table
from ignorance_opt.data.table import Table
from ignorance_opt.util.arrays import Array

_HEADER_SEARCH, _BATCH_CELLS = 200, 200_000
_TOTALS = {"total", "totals", "grand total", "sum"}
_IMPORT_ID = re.compile(r"""\{["']ImportId["']:""")
_QUALTRICS_TITLES = {("StartDate", "Start Date"), ("ResponseId", "Response ID"), ("V1", "ResponseID")}


def below_header(numbered: Iterable[tuple[int, list[Any]]], name: str) -> Table:
    """Skip titles, empty rows, repeated headers, remarks and a row of totals, and make the rest a table.

    Rows come with their line numbers. They are packed a batch at a time, as a list per row would take far more memory.
    """
    filled = ((line, row) for line, row in numbered if row and (str(row[0]).strip() or _filled(row)))
    first = list(itertools.islice(filled, _HEADER_SEARCH))
    if not first:
        raise InputError(f"{name} is empty.")
    top = _header_position([row for _, row in first])
    header_line, titles = first[top]
    notes = []
    if extra := _qualtrics_rows(titles, [row for _, row in first[top + 1 : top + 3]]):
        notes.append(f"Skipped {counted(extra, 'row')} below the header, in which Qualtrics describes the columns.")
    rest = itertools.chain(first[top + 1 + extra :], filled)
    header, width = [parsing.label(cell) for cell in titles], len(titles)
    grids, line_parts, remarks, repeats = [np.empty((0, width), dtype=object)], [np.empty(0, np.int64)], list[int](), 0
    while batch := list(itertools.islice(rest, 1 + _BATCH_CELLS // width)):
        body = [(line, row) for line, row in batch if row != titles]
        repeats += len(batch) - len(body)
        if width > 2:
            remarks += [line for line, row in body if len(row) == 1]
            body = [(line, row) for line, row in body if len(row) > 1]
        for line, row in body:
            if len(row) != width:
                if _filled(row[width:]):
                    raise InputError(
                        f"Line {line} of {name} has {len(row)} fields, but the header on line {header_line} has "
                        f"{width}. Does a cell hold an unquoted delimiter?"
                    )
                row[:] = (row + [""] * width)[:width]
        grids.append(_packed([row for _, row in body], width))
        line_parts.append(np.array([line for line, _ in body], dtype=np.int64))
        check_table(count := sum(map(len, grids)), count * width, name)
    grid, lines = np.concatenate(grids), np.concatenate(line_parts)
    del grids
    while width > 2 and len(grid) and _is_footnote(grid[-1].tolist()):
        remarks.append(int(lines[-1]))
        grid, lines = grid[:-1], lines[:-1]
    if repeats:
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the header.")
    if remarks:
        notes.append(f"Skipped {counted(len(remarks), 'line')} of one cell, from line {min(remarks)} on.")
    if _ends_in_totals(grid):
        notes.append(f"Skipped line {lines[-1]}, which holds totals.")
        grid, lines = grid[:-1], lines[:-1]
    columns = [j for j in range(width) if header[j] or _filled(grid[:, j].tolist())]
    grid = grid if len(columns) == width else grid[:, columns]
    frame = pd.DataFrame(grid, columns=[header[j] or f"Unnamed: {j}" for j in columns], dtype=object, copy=False)
    return Table(frame, lines, notes=notes)


def _packed(rows: list[list[Any]], width: int) -> Array:
    """The rows as an array in which equal texts are one object."""
    shared: dict[str, str] = {}
    flat = (shared.setdefault(cell, cell) if type(cell) is str else cell for row in rows for cell in row)
    return np.fromiter(flat, dtype=object, count=len(rows) * width).reshape(len(rows), width)


def _filled(row: Sequence[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in row)


def _header_position(rows: Sequence[list[Any]]) -> int:
    """The first row about as full as a typical one that is not a comment."""
    counts = [_filled(row) for row in rows]
    typical = max(Counter(counts).items(), key=lambda item: (item[0] > 1, item[1] * item[0]))[0]
    wide = [k for k, count in enumerate(counts) if count >= max(min(2, typical), typical - 1, 0.6 * max(counts))]
    return next((k for k in wide if not str(rows[k][0]).startswith("# ")), (wide or [0])[0])


def _qualtrics_rows(titles: list[Any], below: Sequence[list[Any]]) -> int:
    """How many more rows its header has: the questions' text, and then in a text file their import IDs."""
    for count, row in enumerate(below, 1):
        if any(_IMPORT_ID.match(str(cell)) for cell in row):
            return count
    pairs = zip(map(str, titles), map(str, below[0] if below else ()), strict=False)
    return int(any(pair in _QUALTRICS_TITLES for pair in pairs))


def _is_footnote(row: list[Any]) -> bool:
    """Whether a last row holds words in its first cell, and nothing else."""
    return _filled(row) == _filled(row[:1]) == 1 and bool(parsing.parse_numbers(row[:1])[1][0])


def _ends_in_totals(grid: Any) -> bool:
    """Whether the last row begins with a word such as 'Total' that is not a value of its column."""
    first = next((j for j, cell in enumerate(grid[-1]) if str(cell).strip()), None) if len(grid) > 1 else None
    if first is None or (word := parsing.fold(grid[-1, first]).rstrip(":")) not in _TOTALS:
        return False
    return word not in map(parsing.fold, set(grid[:-1, first].tolist()))
