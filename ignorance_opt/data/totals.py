"""Rows of totals and subtotals in a table of studies, which would count those studies twice."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import listing
from ignorance_opt.covariates import parsing
from ignorance_opt.data.dependence import names_studies
from ignorance_opt.data.rows import UsableRows
from ignorance_opt.data.table import Table
from ignorance_opt.util.arrays import Bools, Floats

_TOTAL = re.compile(
    r"^ *((I-V|D\+L|M-H) )?((grand |sub[- ]?)?totals?|overall(, \w+)?|pooled( [ORH]R| S?MD)?|all (studies|trials)"
    r"|(overall|pooled|summary|combined) (effect( size)?|estimate|result)s?|summary|combined"
    r"|(re|fe|(random|fixed|common)[- ]effects?) model( for .*)?)"
    r" *([(\[](?!\d{4}[a-z]?[)\]]).*[)\]]|[:*])? *$",
    re.IGNORECASE | re.MULTILINE,
)
"""With a year in brackets, the word is the name of a trial or of an author."""
_ALSO_CATEGORIES = ("combined", "summary")
_COUNT = re.compile(r"(^|[\W_])(total|events?|n|size|participants)($|[\W\d_])")
_MOST_ROWS = 10_000
"""A longer table is no review's, and is not searched."""
_MANY_STUDIES = 3
_MANY_COLUMNS = 4


def skip_totals(rows: UsableRows, counts: list[int] | None) -> None:
    """Skip the rows that a name or sums show to be totals, and warn of those where that could be chance.

    `counts` are the columns of sizes and events. If they are not given, they are told from their names.
    """
    table = rows.table
    if len(table) > _MOST_ROWS:
        return
    named = np.zeros(len(table), dtype=bool)
    certain = named.copy()
    doubtful = named.copy()
    for position in range(len(table.names)):
        if (found := _called_totals(table.frame.iloc[:, position])).any() and not found.all():
            named |= found
            if _have_no_other_name(table, position, found):
                certain |= found
            elif found.sum() == 1 or _stand_out(table, found):
                doubtful |= found
    if counts is None:
        counts = [j for j, name in enumerate(table.names) if _COUNT.search(parsing.fold(name))]
    values = _whole_numbers(table, counts)
    for row in np.flatnonzero(certain).tolist():
        if values[row].any() and not _adds_up_neighbours(values * ~named[:, None], values[row], row):
            certain[row] = False
            doubtful[row] = True
    listed = np.flatnonzero(values.any(axis=1) & ~certain)
    for order in (listed, listed[::-1]):
        if not (found := _sums(table, values, order.tolist())).any():
            continue
        columns = values[found].all(axis=0).sum()
        signs = [
            len(listed) - found.sum() >= _MANY_STUDIES,
            columns >= _MANY_COLUMNS,
            named[found].all(),
            columns > 1 and _stand_out(table, found, ~certain),
        ]
        certain |= found & (sum(map(bool, signs)) > 1)
        doubtful |= found & any(signs)
    if certain.any():
        table.notes.append(
            f"Skipped totals in {_places(table, certain)}. If one is a study, give it another name or place."
        )
        rows.skip(certain)
    if (doubtful := doubtful & ~certain).any():
        table.notes.append(
            f"These may hold totals, but were kept: {_places(table, doubtful)}. If they do, remove them, or their "
            "studies count twice."
        )


def _places(table: Table, chosen: Bools) -> str:
    return listing(map(table.where, np.flatnonzero(chosen).tolist()))


def _called_totals(values: pd.Series[Any]) -> Bools:
    if values.dtype.kind != "O" or not _TOTAL.search("\n".join(map(str, parsing.factorize(values)[1]))):
        return np.zeros(len(values), dtype=bool)
    return np.array([bool(_TOTAL.fullmatch(parsing.label(cell))) for cell in values.tolist()])


def _have_no_other_name(table: Table, position: int, found: Bools) -> bool:
    """Whether the word stands in place of a study's name. In a column of categories, 'Total' may be one of them."""
    if naming := [j for j, name in enumerate(table.names) if names_studies(name)]:
        has_name = np.any([_filled(table.frame.iloc[:, j]) for j in naming], axis=0)
        return position in naming or bool((has_name != found).all())
    if any(parsing.fold(cell) in _ALSO_CATEGORIES for cell in table.frame.iloc[found, position]):
        return False
    others = [parsing.fold(cell) for cell in table.frame.iloc[~found, position]]
    return len(set(others)) == len(others) >= max(_MANY_STUDIES, found.sum())


def _adds_up_neighbours(studies: Floats, counts: Floats, row: int) -> bool:
    """Whether any of a row's counts is the sum of those in a run of rows just above or just below it."""
    runs = np.cumsum(studies[:row][::-1], axis=0), np.cumsum(studies[row + 1 :], axis=0)
    return any(((sums == counts) & (counts > 0)).any() for sums in runs)


def _filled(values: pd.Series[Any]) -> Bools:
    return np.asarray(pd.notna(parsing.read_labels(values.astype(object).map(str).where(values.notna()))))


def _stand_out(table: Table, found: Bools, among: Bools | bool = True) -> bool:
    """Whether these rows leave a column empty that all the others fill, or fill one that they all leave empty."""
    others = ~found & among
    for _, values in table.frame.items():
        filled = _filled(values)
        if len(set(filled[found])) == len(set(filled[others])) == 1 and filled[found][0] != filled[others][0]:
            return True
    return False


def _whole_numbers(table: Table, positions: list[int]) -> Floats:
    """Those of the columns that hold counts, with 0 where one is missing."""
    columns = [np.zeros(len(table))]
    for position in positions:
        digits = [re.sub(r"[ ,.](?=\d{3}\b)", "", parsing.label(cell)) for cell in table.frame.iloc[:, position]]
        values = np.nan_to_num(parsing.parse_numbers(digits)[0], posinf=0, neginf=0)
        if (values >= 0).all() and (values % 1 == 0).all():
            columns.append(values)
    return np.column_stack(columns)


def _sums(table: Table, values: Floats, order: list[int]) -> Bools:
    """The rows that add up the studies or subtotals before them in `order`; none if any study is left over.

    A row with the counts of a single study is its subtotal only if the two differ in which cells are empty.
    """
    found = np.zeros(len(table), dtype=bool)
    subtotals: list[int] = []
    studies: list[int] = []
    running = np.zeros(values.shape[1])
    longest = 0
    for row in order:
        adds_up = np.array_equal(running, values[row])
        if adds_up and len(studies) == 1:
            adds_up = not np.array_equal(_filled(table.frame.iloc[row]), _filled(table.frame.iloc[studies[0]]))
        if adds_up:
            longest = max(longest, len(studies))
            subtotals.append(row)
            studies.clear()
            running[:] = 0
        elif not studies and (np.cumsum(values[subtotals[::-1]], axis=0) == values[row]).all(axis=1).any():
            subtotals.clear()
        else:
            studies.append(row)
            running += values[row]
            continue
        found[row] = True
    return found & (longest > 1 and not studies)
