"""From participants to types: matching, and what each type then holds."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.data.matching import match, spanning_clusters
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import Matching, Participants, mean_and_variance, pieces_of
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by, sum_by

_FEWEST_CLUSTERS = 4


def matched(people: Participants, encoding: Encoding, matching: Matching, rng: np.random.Generator) -> Participants:
    """The participants with their types. Those at a site with fewer than two are left out.

    Covariates are standardised within each site, so that none rules the distance because of its units there.
    """
    site = site_numbers(people)
    if (alone := np.bincount(site)[site] < 2).any():
        people, site = people.take(~alone), site[~alone]
    if not len(people):
        raise InputError("No site has two participants, which a variance needs.")
    group, groups, order = np.empty(len(site), dtype=np.int64), 0, np.argsort(site, kind="stable")
    for units in np.split(order, np.flatnonzero(np.diff(site[order])) + 1):
        rows = people.matrix[units]
        design = Design.learn(encoding, rows, matching.features)
        if len(units) * sum(term.level is not None for term in design.terms) > 2e8:
            widest = max(
                (encoding.features[f] for f in matching.features), key=lambda feature: len(feature.levels or ())
            )
            raise InputError(f"Covariate {widest.name!r} has too many categories to match on. Is it an identifier?")
        # Rounding keeps the last bits of the sums, which depend on the order of the rows, from deciding a tie.
        points = design.apply(rows).round(9)
        local = match(points, matching.size, rng)
        if matching.parted:
            size = np.bincount(local)
            rank = np.argsort(np.lexsort((rng.random(len(local)), local))) - (np.cumsum(size) - size)[local]
            pieces = np.maximum(1, size // matching.size)
            local = (np.cumsum(pieces) - pieces)[local] + rank % pieces[local]
            points = points + 1e-6 * rng.random((int(pieces.sum()), points.shape[1]))[local]
        if people.cluster is not None:
            local = spanning_clusters(points, local, people.cluster[units], _FEWEST_CLUSTERS, rng)
        group[units] = groups + local
        groups += int(local.max()) + 1
    return dataclasses.replace(people, type=group)


def site_numbers(people: Participants) -> Ints:
    if people.site is None:
        return np.zeros(len(people), np.int64)
    return parsing.level_codes(people.site, parsing.levels_of(people.site))


def evidence_of(people: Participants, encoding: Encoding, outcomes: Sequence[str], site_name: str) -> Evidence:
    effect, variance = mean_and_variance(pieces_of(people))
    first, profile = np.unique(people.type, return_index=True)[1], _typical(people.covariates, people.type, encoding)
    labels = None if people.site is None else pd.Series(people.site[first], name=site_name)
    with warnings.catch_warnings():  # The covariates were looked at unit by unit.
        warnings.simplefilter("ignore", DataWarning)
        evidence = Evidence(profile, pd.DataFrame(effect, columns=list(outcomes)), variance, None, labels)
    evidence.weigh(np.bincount(people.type).astype(np.float64), sum_by(people.type, people.weight, len(effect)))
    evidence.encoding, evidence.matrix, evidence.notes = encoding, encoding.apply(profile), ()
    evidence.participants = people
    return evidence


def rematched(evidence: Evidence, chosen: Bools, rng: np.random.Generator) -> Evidence:
    """Evidence from some of the participants, who are matched among themselves."""
    assert evidence.participants is not None and evidence.matching is not None
    people = matched(evidence.participants.take(chosen), evidence.encoding, evidence.matching, rng)
    part = evidence_of(people, evidence.encoding, evidence.outcomes, evidence.site_name)
    part.matching, part.notes, part.effect_unit = evidence.matching, evidence.notes, evidence.effect_unit
    part.study_sites, part.scales = evidence.all_sites(), evidence.scales
    part.provenance = evidence.provenance.take(np.isin(evidence.participants.row, people.row))
    return part


def _typical(frame: pd.DataFrame, group: Ints, encoding: Encoding) -> pd.DataFrame:
    """Each group's median or commonest level; missing where most of its units are."""
    typical: dict[Any, Any] = {}
    for covariate, (name, values) in zip(encoding.covariates, frame.items(), strict=True):
        if covariate.levels is not None:
            width = len(values.cat.categories) + 1
            pairs, counts = np.unique(
                group * width + values.cat.codes.to_numpy().astype(np.int64) + 1, return_counts=True
            )
            order = np.lexsort((-counts, pairs // width))
            commonest = pairs[order][np.unique(pairs[order] // width, return_index=True)[1]] % width - 1
            typical[name] = pd.Categorical.from_codes(commonest, values.cat.categories)
        else:
            plain = covariate.kind == "number"
            numbers = pd.Series(values.to_numpy(float) if plain else covariate.numbers(values, parsing.by_position))
            medians = numbers.groupby(group).median().where(numbers.isna().groupby(group).mean() <= 0.5)
            typical[name] = covariate.cells_for(np.asarray(medians, dtype=np.float64))
    return pd.DataFrame(typical, index=pd.RangeIndex(int(group.max()) + 1))


def match_quality(evidence: Evidence) -> pd.DataFrame:
    people, matching, rows = evidence.participants, evidence.matching, []
    assert people is not None and matching is not None
    site = site_numbers(people)
    for position, covariate in enumerate(evidence.encoding.covariates):
        feature = evidence.encoding.features_of(position)[0]
        within_types, within_sites = (
            _scatter(people.matrix[:, feature], group, covariate.levels is not None) for group in (people.type, site)
        )
        rows.append(
            (covariate.name, feature in matching.features, 1 - within_types / within_sites if within_sites else 1.0)
        )
    return pd.DataFrame(rows, columns=["covariate", "matched", "captured"])


def _scatter(values: Floats, group: Ints, categorical: bool) -> float:
    """The variance within groups; for a category, that of its levels' indicators."""
    size = np.bincount(group)
    if categorical:
        width = int(values.max()) + 2
        pairs, counts = np.unique(group * width + values.astype(np.int64) + 1, return_counts=True)
        squares = len(group) - float(np.sum(counts**2 / size[pairs // width]))
    else:
        squares = float(
            np.sum((values - mean_by(group, values[:, None], np.ones(len(group)), len(size))[group, 0]) ** 2)
        )
    return squares / max(1, len(group) - int(np.count_nonzero(size)))
