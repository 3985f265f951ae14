"""Evidence from a table with one row per type."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.covariates import cells
from ignorance_opt.data.rows import Rows
from ignorance_opt.evidence.arguments import Column, Columns
from ignorance_opt.evidence.evidence import Evidence

WEIGHTINGS = ("equal", "fixed", "random")
_UNEQUAL_SCALES = 10.0


def from_table(
    rows: Rows,
    effect: Columns,
    variance: Columns | None,
    se: Columns | None,
    covariates: Columns | None,
    weight: Column | None,
    site: Column | None,
    weighting: str,
    standardize: bool,
) -> Evidence:
    if variance is None and se is None:
        raise InputError("Say how noisy the effects are: give variance or se (their standard errors).")
    if variance is not None and se is not None:
        raise InputError("Give either variance or se (the standard error), but not both.")
    if choice("weighting", weighting, WEIGHTINGS) != "equal" and weight is not None:
        raise InputError(f'Give either a column of weights or weighting="{weighting}", but not both.')
    table, role = rows.table, "variance" if se is None else "standard error"
    effects, spreads = table.find(effect), table.find(variance if se is None else se)
    if not effects or len(effects) != len(spreads):
        raise InputError(f"Give one {role} column per effect column, not {len(spreads)} for {len(effects)}.")
    estimates = pd.DataFrame(rows.numbers(effects, "effect"), columns=[table.names[j] for j in effects])
    variances = rows.numbers(spreads, role, signed=False) ** (1 if se is None else 2)
    weights = None if weight is None else rows.numbers([table.find_one("weight", weight)], "weight", signed=False)
    sites = rows.sites(site)
    frame = rows.covariates(covariates, site, {})
    notes, kept = rows.account(), rows.kept
    if weighting != "equal":
        cells.reject(
            (variances == 0) & kept[:, None],
            f"{weighting}-effect weights need a variance above 0, but it is 0",
            table.where,
        )
    estimates, variances = estimates[kept], variances[kept]
    if standardize:
        if not (spread := estimates.std()).gt(0).all():
            raise InputError(f"The effects {spread.fillna(0).idxmin()!r} do not vary, so they cannot be standardised.")
        estimates, variances = estimates / spread, variances / spread.to_numpy() ** 2
    evidence = Evidence(
        frame[kept],
        estimates,
        variances,
        None if weights is None else weights[kept],
        None if sites is None else sites[kept],
    )
    evidence.weighting = (
        f"the column {table.names[table.find_one('weight', weight)]!r}" if weight is not None else "equal"
    )
    if weighting != "equal":
        _weigh_by_precision(evidence, weighting)
    evidence.effect_unit = "standard deviations of the rows' effects" if standardize else None
    evidence.type_of_row = np.where(kept, np.cumsum(kept) - 1, -1)
    evidence.note(notes + scale_notes(estimates))
    return evidence


def _weigh_by_precision(evidence: Evidence, weighting: str) -> None:
    """Outcomes share one weight per row, so their variances are averaged."""
    evidence.weighting = "fixed effect (inverse variance)"
    if weighting == "random":
        precision = 1 / evidence.variance
        total = precision.sum(axis=0)
        scatter = (precision * (evidence.effect - (precision * evidence.effect).sum(axis=0) / total) ** 2).sum(axis=0)
        scale = np.maximum(total - (precision**2).sum(axis=0) / total, 1e-300)
        evidence.between = between = np.maximum(0.0, scatter - (len(evidence) - 1)) / scale * (len(evidence) > 1)
        shown = ", ".join(f"{value:.3g}" for value in between)
        evidence.weighting = f"random effects (DerSimonian-Laird; variance between studies {shown})"
    evidence.weigh(evidence.size, 1 / (evidence.variance + evidence.between).mean(axis=1))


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
