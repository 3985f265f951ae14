"""A rule applied to the rows of a table."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import counted, warn
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.covariate import Covariate
from ignorance_opt.data.table import Table
from ignorance_opt.util.arrays import Array, Bools, Floats


class Effects(Protocol):
    """Estimates that take the place of a rule's fitted values."""

    def predict_encoded(self, matrix: Floats, site: Array | None = None) -> Floats: ...

    def unplaced(self, matrix: Floats) -> Bools: ...


def predicted_rows(rule: Rule, table: Table, ratio: bool = False, effects: Effects | None = None) -> pd.DataFrame:
    """The table's columns, then each row's group, whether the rule abstains, and a prediction per outcome.

    If those are the logarithms of a `ratio`, the ratios follow. A row that `effects` cannot place has empty cells.
    """
    site = None
    if (column := rule.model_class.presentation_part.site_column(rule)) is not None:
        site = table.frame.iloc[:, table.find(column)[0]].to_numpy()
    encoded = rule.encode_and_warn(covariates_in(table, rule.encoding.covariates), site)
    groups, predictions = rule.groups_encoded(*encoded), (effects or rule).predict_encoded(*encoded)
    names = ["prediction"] if len(rule.outcomes) == 1 else [f"prediction {name}" for name in rule.outcomes]
    added = {"group": groups, "abstains": groups < 0, **dict(zip(names, predictions.T, strict=True))}
    if effects and (unplaced := effects.unplaced(encoded[0])).any():
        added |= {name: pd.Series(added[name], dtype=object).mask(unplaced) for name in ("group", "abstains")}
    added |= {name.replace("prediction", "ratio", 1): np.exp(added[name]) for name in names if ratio}
    return with_columns(table, added)


def covariates_in(table: Table, covariates: Iterable[Covariate]) -> pd.DataFrame:
    """These columns, read as they were when a rule was fitted. It warns of what was filled in."""
    columns, notes = {}, list(table.notes)
    for covariate in covariates:
        [position] = table.find(covariate.name)
        if covariate.levels is None:
            plain = covariate.kind == "number"
            given = table.codes[position] if plain and position in table.codes else table.frame.iloc[:, position]
            values = covariate.numbers(given, table.where, numerals=table.numerals)
            columns[covariate.name] = values if plain else covariate.cells_for(values)
            if absent := int(pd.isna(values).sum()):
                fill = f"{covariate.fill:.6g}" if plain else covariate.text(covariate.fill)
                notes.append(f"{covariate.name!r} is missing in {counted(absent, 'row')}: taken as {fill}.")
            continue
        columns[covariate.name] = table.frame.iloc[:, position].to_numpy()
    for note in notes:
        warn(note)
    return pd.DataFrame(columns, index=range(len(table)))


def with_columns(table: Table, added: Mapping[str, Any]) -> pd.DataFrame:
    """The table's own columns, ready to be written, and then these."""
    rows = table.frame.set_axis(_distinct(table.names, set(added)), axis=1).reset_index(drop=True)
    dates = rows.select_dtypes(["datetime", "datetimetz", "timedelta"]).columns
    rows = rows.astype(dict.fromkeys(dates, str))
    for name in rows.columns[rows.dtypes == np.dtype(object)]:
        rows[name] = rows[name].map(
            lambda cell: str(cell) if isinstance(cell, dt.date | dt.time | dt.timedelta) else cell
        )
    return rows.assign(**added)


def _distinct(names: list[str], taken: set[str]) -> list[str]:
    """An input column whose name is taken is kept under a longer one."""
    distinct = []
    for name in names:
        while name in taken:
            name += " (input)"
        taken.add(name)
        distinct.append(name)
    return distinct
