"""Evidence from a table with one row per type."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.covariates import parsing
from ignorance_opt.data.arms import Arms
from ignorance_opt.data.dependence import dependence_notes, names_studies
from ignorance_opt.data.printed import Printed
from ignorance_opt.data.rows import UsableRows
from ignorance_opt.data.totals import skip_totals
from ignorance_opt.data.weighting import WEIGHTINGS, weigh
from ignorance_opt.evidence.arguments import Column, Columns
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Array

_UNEQUAL_SCALES = 10.0


@dataclass(frozen=True)
class Studies:
    """The user's arguments about what the rows are, and how much each counts."""

    covariates: Columns | None
    site: Column | None
    cluster: Column | None
    weight: Column | None
    weighting: str


def from_table(rows: UsableRows, source: Printed | Arms, studies: Studies, standardize: bool = False) -> Evidence:
    table, weighting = rows.table, choice("weighting", studies.weighting, WEIGHTINGS)
    if weighting != "equal" and studies.weight is not None:
        raise InputError(f'Give either a column of weights or weighting="{weighting}", but not both.')
    ratio = ("ratio" if source.ratio else None) if isinstance(source, Printed) else source.ratio
    if ratio and standardize:
        raise InputError("Ratios have no units, and cannot be standardised.")
    counts = None
    if isinstance(source, Arms):
        counts = table.find(source.columns["size"]) + table.find(source.columns["events"])
    skip_totals(rows, counts)
    estimates, variances = source.read(rows)
    weight = None if studies.weight is None else table.find_one("weight", studies.weight)
    weights = None if weight is None else rows.numbers([weight], "weight", signed=False)
    clusters = None if studies.cluster is None else rows.labels(table.find_one("cluster", studies.cluster), "cluster")
    sites = rows.sites(studies.site)
    frame = rows.covariates(studies.covariates, studies.site, {})
    notes, kept = rows.account(), rows.kept
    if weighting != "equal":
        complaint = (
            f"{'fixed' if weighting == 'fixed' else 'random'}-effect weights need a variance above 0, but it is 0"
        )
        parsing.reject((variances == 0) & kept[:, None], complaint, table.where)
    estimates, variances = estimates[kept], variances[kept]
    if standardize:
        if not (spread := estimates.std()).gt(0).all():
            raise InputError(f"The effects {spread.fillna(0).idxmin()!r} do not vary, so they cannot be standardised.")
        estimates, variances = estimates / spread, variances / spread.to_numpy() ** 2
    optional = (None if part is None else part[kept] for part in (weights, sites, clusters))
    evidence = Evidence(frame[kept], estimates, variances, *optional)
    if clusters is None and (names := _row_names(rows)) is not None:
        evidence.labels = names
    if weight is None:
        weigh(evidence, weighting)
    else:
        evidence.weighting = f"the column {table.names[weight]!r}"
    if standardize:
        evidence.effect_unit, evidence.scales = "standard deviations of the rows' effects", {None: spread.to_numpy()}
    if ratio:
        evidence.ratio, evidence.effect_unit = ratio, f"logs of the {ratio}"
    evidence.type_of_row = np.where(kept, np.cumsum(kept) - 1, -1)
    evidence.note(notes + scale_notes(estimates) + (dependence_notes(rows, evidence) if clusters is None else []))
    return evidence


def _row_names(rows: UsableRows) -> Array | None:
    """From the first column that names studies. Rows with one name are numbered."""
    for position in (j for j, name in enumerate(rows.table.names) if names_studies(name)):
        labels = pd.Series(parsing.read_labels(rows.table.frame.iloc[rows.kept, position]), dtype=object)
        if labels.notna().all():
            numbered = labels + " (" + (1 + labels.groupby(labels).cumcount()).astype(str).astype(object) + ")"
            return np.asarray(numbered.where(labels.duplicated(keep=False), labels), dtype=object)
    return None


def scale_notes(values: pd.DataFrame) -> list[str]:
    """A warning if one outcome's spread dwarfs another's."""
    spread = values.std()
    if not spread.max() > _UNEQUAL_SCALES * spread.min():
        return []
    return [
        f"The outcomes are in very different units: {spread.idxmax()!r} has standard deviation {spread.max():.3g} and "
        f"{spread.idxmin()!r} has {spread.min():.3g}, so the first will decide the rule. Consider standardize=True "
        "(--standardize)."
    ]
