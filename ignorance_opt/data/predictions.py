"""A rule applied to the rows of a table."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import counted, warn
from ignorance_opt.core.rule import Rule
from ignorance_opt.data.table import Table


def predicted_rows(rule: Rule, table: Table, ratio: bool = False) -> pd.DataFrame:
    """The table's columns, then each row's group, whether the rule abstains, and a prediction per outcome.

    If those are the logarithms of a `ratio`, the ratios follow.
    """
    columns, notes = {}, list(table.notes)
    for covariate in rule.encoding.covariates:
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
    site = None
    if (column := rule.model_class.presentation_part.site_column(rule)) is not None:
        site = table.frame.iloc[:, table.find(column)[0]].to_numpy()
    encoded = rule.encode_and_warn(pd.DataFrame(columns, index=range(len(table))), site)
    groups, predictions = rule.groups_encoded(*encoded), rule.predict_encoded(*encoded)
    names = ["prediction"] if len(rule.outcomes) == 1 else [f"prediction {name}" for name in rule.outcomes]
    added = {"group": groups, "abstains": groups < 0, **dict(zip(names, predictions.T, strict=True))}
    added |= {name.replace("prediction", "ratio", 1): np.exp(added[name]) for name in names if ratio}
    for note in notes:
        warn(note)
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
