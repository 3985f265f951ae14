"""Evidence from a table with one row per type."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.evidence import Column, Columns, Evidence
from ignorance_opt.data.rows import Rows
from ignorance_opt.data.table import Table


def from_table(
    table: Table,
    effect: Columns,
    variance: Columns | None,
    se: Columns | None,
    covariates: Columns | None,
    weight: Column | None,
    site: Column | None,
    missing: str,
    categorical: Columns,
) -> Evidence:
    if (variance is None) == (se is None):
        raise InputError("Give either variance or se (the standard error), but not both.")
    rows, role = Rows(table, missing), "variance" if se is None else "standard error"
    effects, spreads = table.find(effect), table.find(variance if se is None else se)
    if not effects or len(effects) != len(spreads):
        raise InputError(f"Give one {role} column per effect column, not {len(spreads)} for {len(effects)}.")
    estimates = rows.numbers(effects, "effect")
    variances = rows.numbers(spreads, role, signed=False) ** (1 if se is None else 2)
    weights = None if weight is None else rows.numbers([table.find_one("weight", weight)], "weight", signed=False)
    sites = rows.sites(site)
    frame = rows.covariates(covariates, categorical, site, {})
    notes, kept = rows.account(), rows.kept
    evidence = Evidence(
        frame[kept],
        pd.DataFrame(estimates[kept], columns=[table.names[j] for j in effects]),
        variances[kept],
        None if weights is None else weights[kept],
        None if sites is None else sites[kept],
    )
    evidence.type_of_row = np.where(kept, np.cumsum(kept) - 1, -1)
    evidence.note(notes)
    return evidence
