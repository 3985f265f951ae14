"""From one row per participant to types with effects and variances."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core import cells
from ignorance_opt.core.arrays import Bools, Floats, Ints, mean_by, sum_by
from ignorance_opt.core.design import Design
from ignorance_opt.core.encoding import Encoding, learn_encoding
from ignorance_opt.core.errors import DataWarning, InputError, listing, real, whole
from ignorance_opt.core.evidence import Column, Columns, Evidence, Units
from ignorance_opt.data.matching import match
from ignorance_opt.data.rows import Rows
from ignorance_opt.data.table import Table
from ignorance_opt.data.treatment import read_treatment

_FEWEST_UNITS = 4
_UNEQUAL_SCALES = 10.0


@dataclass
class Experiment:
    """The columns of an experiment, a row per input row. `rows.kept` says which are in use."""

    rows: Rows
    outcome: pd.DataFrame
    treated: Bools
    propensity: Floats | None
    covariates: pd.DataFrame
    site: pd.Series[str] | None
    notes: list[str]


def read_experiment(
    table: Table,
    outcome: Columns,
    treatment: Column,
    covariates: Columns | None,
    site: Column | None,
    propensity: float | str | None,
    treated: object,
    missing: str,
    categorical: Columns,
) -> Experiment:
    rows, outcomes, arm = Rows(table, missing), table.find(outcome), table.find_one("treatment", treatment)
    if not outcomes or len({*outcomes, arm}) <= len(outcomes):
        raise InputError("outcome must name at least one column, each once, and not the treatment.")
    values = pd.DataFrame(rows.numbers(outcomes, "outcome"), columns=[table.names[j] for j in outcomes])
    arms, notes = read_treatment(table, arm, treated)
    rows.need(np.isnan(arms), arm, "treatment")
    sites = rows.sites(site)
    chance = None
    if isinstance(propensity, str):
        chance = rows.numbers(table.find(propensity), "propensity")[:, 0]
        outside = ((chance <= 0) | (chance >= 1)) & rows.kept
        cells.reject(outside, f"The propensity {propensity!r} is not strictly between 0 and 1", table.where)
    elif propensity is not None:
        chance = np.full(len(table), real("propensity", propensity))
        if not 0 < chance[0] < 1:
            raise InputError(f"propensity must lie strictly between 0 and 1, not be {propensity!r}.")
    frame = rows.covariates(covariates, categorical, site, dict.fromkeys(outcomes, "outcome") | {arm: "treatment"})
    return Experiment(rows, values, arms == 1, chance, frame, sites, notes)


def to_types(experiment: Experiment, group_size: int, standardize: bool, seed: int) -> Evidence:
    size, seed = whole("group_size", group_size, 2), whole("seed", seed)
    site, names = _usable_sites(experiment, standardize)
    kept, notes = experiment.rows.kept, experiment.rows.account() + experiment.notes
    pseudo = _pseudo_outcomes(experiment, site, standardize)
    frame = experiment.covariates[kept]
    encoding, remarks = learn_encoding(frame)
    matrix = encoding.apply(frame)
    group = _match_within_sites(encoding, matrix, site, size, seed)
    effect, variance, units = estimates(pseudo, group)
    first = np.unique(group, return_index=True)[1]
    labels = None if experiment.site is None else pd.Series(names[site[first]], name=experiment.site.name)
    profile = _typical(frame, group)
    with warnings.catch_warnings():  # The covariates were looked at above, unit by unit.
        warnings.simplefilter("ignore", DataWarning)
        evidence = Evidence(profile, pd.DataFrame(effect, columns=experiment.outcome.columns), variance, units, labels)
    evidence.encoding, evidence.matrix, evidence.notes = encoding, encoding.apply(profile), ()
    evidence.units, evidence.type_of_row = Units(pseudo, group), np.full(len(kept), -1)
    evidence.type_of_row[kept] = group
    evidence.note(notes + remarks + _scale_notes(experiment, standardize))
    if experiment.propensity is None:
        share = sum_by(site, experiment.treated[kept], len(names))[site] / np.bincount(site)[site]
        span = f"{share.min():.3g}" + (f" to {share.max():.3g}" if np.ptp(share) else "")
        whose = "the" if experiment.site is None else "each site's"
        evidence.note([f"No propensity was given, so {whose} treated share is used ({span})."], aloud=False)
    return evidence


def estimates(pseudo: Floats, group: Ints) -> tuple[Floats, Floats, Floats]:
    """Each group's mean, the unbiased variance of that mean, and its size."""
    size = np.bincount(group).astype(np.float64)
    mean = mean_by(group, pseudo, np.ones(len(group)), len(size))
    return mean, sum_by(group, (pseudo - mean[group]) ** 2, len(size)) / (size * (size - 1))[:, None], size


def _usable_sites(experiment: Experiment, standardize: bool) -> tuple[Ints, Any]:
    """Drop the sites that cannot give an estimate. Returns the kept units' site numbers, and the sites' names."""
    rows, labels = experiment.rows, np.full(len(experiment.treated), "") if experiment.site is None else experiment.site
    names = np.array(
        [level for level in cells.levels_of(np.asarray(labels, dtype=object)) if level is not None], dtype=object
    )
    site = cells.level_codes(labels, names.tolist())
    treated, control = (
        np.bincount(site[rows.kept & (experiment.treated == arm)], minlength=len(names)) for arm in (True, False)
    )
    faults = {
        "with only one arm": (treated == 0) | (control == 0),
        f"with fewer than {_FEWEST_UNITS} units": treated + control < _FEWEST_UNITS,
    }
    if standardize:
        controls = rows.kept & ~experiment.treated
        varies = experiment.outcome[controls].groupby(site[controls]).nunique().min(axis=1) > 1
        faults["whose control outcomes do not vary, so cannot be standardised"] = ~np.isin(
            np.arange(len(names)), varies.index[varies]
        )
    for fault, bad in faults.items():
        lost = bad[site] & rows.kept if len(names) else np.zeros(len(site), dtype=bool)
        which = listing(names[np.unique(site[lost])], 50)
        rows.named_sites.update(names[site[lost]])
        rows.drop(lost, f"in an experiment {fault}" if experiment.site is None else f"at sites {fault} ({which})")
    return site[rows.kept], names


def _pseudo_outcomes(experiment: Experiment, site: Ints, standardize: bool) -> Floats:
    """Inverse-probability weighting, after centring on the site's control mean, which leaves it far less noisy."""
    kept = experiment.rows.kept
    outcome, treated = experiment.outcome.to_numpy()[kept], experiment.treated[kept]
    controls = pd.DataFrame(outcome[~treated]).groupby(site[~treated])
    outcome = outcome - controls.mean().loc[site].to_numpy()
    if standardize:
        outcome /= controls.std().loc[site].to_numpy()
    chance = np.bincount(site, treated)[site] / np.bincount(site)[site]
    chance = chance if experiment.propensity is None else experiment.propensity[kept]
    return np.asarray(outcome * np.where(treated, 1 / chance, -1 / (1 - chance))[:, None])


def _match_within_sites(encoding: Encoding, matrix: Floats, site: Ints, size: int, seed: int) -> Ints:
    """Covariates are standardised within each site, so that none rules the distance because of its units there."""
    group, groups, rng = np.empty(len(site), dtype=np.int64), 0, np.random.default_rng(seed)
    order = np.argsort(site, kind="stable")
    for units in np.split(order, np.flatnonzero(np.diff(site[order])) + 1):
        rows = matrix[units]
        if (
            len(units) * sum(len(np.unique(rows[:, f])) for f, item in enumerate(encoding.features) if item.levels)
            > 2e8
        ):
            widest = max(encoding.features, key=lambda feature: len(feature.levels or ()))
            raise InputError(f"Covariate {widest.name!r} has too many categories to match on. Is it an identifier?")
        # Rounding keeps the last bits of the sums, which depend on the order of the rows, from deciding a tie.
        points = Design.learn(encoding, rows).apply(rows).round(9)
        group[units] = groups + match(points, size, rng)
        groups = int(group[units].max()) + 1
    return group


def _typical(frame: pd.DataFrame, group: Ints) -> pd.DataFrame:
    """Each group's median or commonest level; missing where most of its units are."""
    typical: dict[Any, Any] = {}
    for name, values in frame.items():
        if values.dtype == "category":
            width = len(values.cat.categories) + 1
            pairs, counts = np.unique(
                group * width + values.cat.codes.to_numpy().astype(np.int64) + 1, return_counts=True
            )
            order = np.lexsort((-counts, pairs // width))
            commonest = pairs[order][np.unique(pairs[order] // width, return_index=True)[1]] % width - 1
            typical[name] = pd.Categorical.from_codes(commonest, values.cat.categories)
        else:
            typical[name] = values.groupby(group).median().where(values.isna().groupby(group).mean() <= 0.5).to_numpy()
    return pd.DataFrame(typical, index=pd.RangeIndex(int(group.max()) + 1))


def _scale_notes(experiment: Experiment, standardize: bool) -> list[str]:
    spread = experiment.outcome[experiment.rows.kept].std()
    if standardize or not spread.max() > _UNEQUAL_SCALES * spread.min():
        return []
    return [
        f"The outcomes are in very different units: {spread.idxmax()!r} has standard deviation {spread.max():.3g} and "
        f"{spread.idxmin()!r} has {spread.min():.3g}, so the first will decide the rule. Consider standardize=True "
        "(--standardize)."
    ]
