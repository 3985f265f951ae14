"""A follow-up beside the first study: in the same units, and with the type that each of its rows measures."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ignorance_opt.core.errors import InputError, counted, listing
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.parsing import by_position, fold, read_numbers, reject
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import Participants, Pieces, mean_and_variance, pieces_of
from ignorance_opt.results.regions import sent
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Array, Floats, Ints, distinct_rows, mean_by, sum_by


def in_first_units(second: Evidence, result: Result, first: Evidence | None) -> tuple[Evidence, list[str]] | None:
    """The follow-up in the rule's units, with notes; None if those are not known.

    Each wave that was standardised was divided by its own standard deviations, and a basin's are not the whole study's.
    """
    ratio, unit = result.settings.get("ratio"), result.settings.get("effect_unit")
    if bool(ratio) != bool(second.ratio) or len({ratio, second.ratio} - {"ratio"}) > 1:
        ours, theirs = (f"logs of the {own}" if own else "differences" for own in (ratio, second.ratio))
        raise InputError(f"The rule's effects are {ours}, but the follow-up's are {theirs}. Read both in the same way.")
    if ratio or not (unit or second.effect_unit):
        return second, []
    wanted = first.scales if first is not None else None
    if (unit and wanted is None) or (second.effect_unit and second.scales is None):
        return None
    order, ones = result.fitted().outcome_order(second), np.ones(len(second.outcomes))
    scales = {site and fold(site): own[order] for site, own in (wanted or {None: ones}).items()}
    if second.site is None and None not in scales:
        raise InputError("The first study was standardised within sites, so read the follow-up with site= too.")
    sites, factors, new = [None] * len(second) if second.site is None else second.site.tolist(), {}, []
    for site in dict.fromkeys(sites):
        own = ones if second.scales is None else second.scales[site if site in second.scales else None]
        if (scale := scales.get(site and fold(site), scales.get(None))) is None:
            new.append(site)
        factors[site] = ones if scale is None else own / scale
    if new and second.effect_unit != unit:
        raise InputError(
            f"The first study was standardised within sites, and had none named {listing(new)}. Read the follow-up "
            "with standardize=True, or leave those sites out."
        )
    factor, scaled = np.array([factors[site] for site in sites]), copy.copy(second)
    scaled.effect, scaled.variance = second.effect * factor, second.variance * factor**2
    scaled.effect_unit, scaled.scales = unit, None
    if (people := second.participants) is not None:
        parts: Any = {name: getattr(people, name) for name in ("score", "outcome", "plain_outcome")}
        parts = {name: values * factor[people.type] for name, values in parts.items() if values is not None}
        scaled.participants = dataclasses.replace(people, **parts)
    notes = ["The follow-up was put in the first study's units."]
    return scaled, notes + [f"The new sites ({listing(new)}) keep their own standard deviations."] * bool(new)


def identified(rule: Rule, first: Evidence, matrix: Floats, site: Array | None) -> Ints:
    """The first wave's type for each row of features that the rule abstains on, or -1.

    In a table it is the only type with those covariates and that site. In an experiment it is that of the nearest
    participant, among the types of the same site and region.
    """
    ours, types = rule.encode(first)
    region, where = rule.locate(ours, types), rule.locate(matrix, site)
    places = np.zeros(len(first) + len(matrix), np.int64)
    if first.site is not None and site is not None:
        places = pd.factorize(pd.Series([*first.site, *site]).map(fold))[0]
    theirs, places = places[len(first) :], places[: len(first)]
    found, people = np.full(len(matrix), -1), first.participants
    if people is None or first.matching is None:
        key = distinct_rows(np.vstack([np.column_stack([ours, places]), np.column_stack([matrix, theirs])]))[1]
        only = np.full(len(key), -1)
        only[key[: len(first)]] = np.arange(len(first))
        found = np.where(np.bincount(key[: len(first)], minlength=len(key)) == 1, only, -1)[key[len(first) :]]
    elif first.site is None or site is not None:
        features = sent(rule, first)[0]
        for place, r in set(zip(theirs.tolist(), where.tolist(), strict=True)):
            there, asked = places[people.type] == place, (theirs == place) & (where == r)
            if not rule.region_predicts[r] and (near := there & (region[people.type] == r)).any():
                design = Design.learn(rule.encoding, features[there], first.matching.features)
                known, new = (np.pad(design.apply(rows), ((0, 0), (0, 1))) for rows in (features[near], matrix[asked]))
                found[asked] = people.type[near][KDTree(known).query(new)[1]]
    return np.where(rule.region_predicts[where], -1, found)


def given_types(types: Any, second: Evidence, count: int) -> Ints:
    """The user's type for each row of a table, or of its source. A missing one is -1."""
    if second.participants is not None:
        raise InputError("types is for a table. Participants are given the type of the nearest in the first study.")
    values = np.ravel(np.asarray(types, dtype=object))
    if len(values) != len(second) and second.type_of_row is not None and len(values) == len(second.type_of_row):
        values = values[second.type_of_row >= 0]
    if len(values) != len(second):
        raise InputError(f"types has length {len(values)}, but the follow-up has {counted(len(second), 'row')}.")
    numbers = np.nan_to_num(read_numbers(values, "types", by_position), nan=-1.0)
    complaint = f"types must hold positions among the first study's {counted(count, 'type')}, but does not"
    reject((numbers % 1 != 0) | (numbers < -1) | (numbers >= count), complaint, by_position)
    return numbers.astype(np.int64)


def both_waves(first: Evidence, second: Evidence, own: Ints, order: list[int]) -> tuple[Floats, Floats]:
    """Each first-wave type's estimate and variance from both waves. `own` has the type of each new row or participant.

    Two experiments' participants are pooled. Otherwise estimates are weighted by their inverse variances. `order` has
    the follow-up's column for each of the first wave's outcomes.
    """
    people, effect, variance = second.participants, second.effect[:, order], second.variance[:, order]
    if people is not None:
        people = dataclasses.replace(people, type=own, score=people.score[:, order]).take(own >= 0)
        if first.participants is not None:
            return mean_and_variance(_together(first.participants, people))
        people = people.take(np.bincount(people.type, minlength=1)[people.type] > 1)
        if not len(people):
            return first.effect, first.variance
        own, number = np.unique(people.type, return_inverse=True)
        effect, variance = mean_and_variance(pieces_of(dataclasses.replace(people, type=number)))
    kind = np.concatenate([np.arange(len(first)), own[own >= 0]])
    effect = np.vstack([first.effect, effect[own >= 0]])
    precision = 1 / np.maximum(np.vstack([first.variance, variance[own >= 0]]), 1e-150)
    means = [mean_by(kind, effect[:, [q]], precision[:, q], len(first)) for q in range(len(order))]
    return np.hstack(means), 1 / sum_by(kind, precision, len(first))


def _together(first: Participants, second: Participants) -> Pieces:
    """Each participant counts once, whatever the scale of a wave's sampling weights. The waves share no cluster."""
    waves = first, second
    clusters = [np.arange(len(own)) if own.cluster is None else own.cluster for own in waves]
    mean_weights = [mean_by(w.type, w.weight[:, None], np.ones(len(w)), first.type.max() + 1)[:, 0] for w in waves]
    return pieces_of(
        dataclasses.replace(
            first,
            type=np.concatenate([own.type for own in waves]),
            score=np.vstack([own.score for own in waves]),
            weight=np.concatenate([own.weight / mean[own.type] for own, mean in zip(waves, mean_weights, strict=True)]),
            cluster=np.concatenate([clusters[0], clusters[0].max() + 1 + clusters[1]]),
        )
    )
