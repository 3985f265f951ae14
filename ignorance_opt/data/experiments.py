"""From one row per participant to evidence: reading the design, and weighting outcomes into pseudo-outcomes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, counted, integer, listing
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding, learn_encoding
from ignorance_opt.data.chances import Assigned, attrition_notes, extreme_notes, given_chances
from ignorance_opt.data.estimates import scale_notes
from ignorance_opt.data.outcomes import baseline_prediction, control_means, others_control_means, site_scales
from ignorance_opt.data.rows import UsableRows
from ignorance_opt.data.to_types import evidence_of, matched
from ignorance_opt.data.treatment import as_list, read_treatment
from ignorance_opt.evidence.arguments import Column, Columns
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import Matching, Participants, shares_in_strata
from ignorance_opt.evidence.provenance import provenance_of
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, distinct_rows

ONE_ARM = "hold one arm only"
_FEWEST_BLOCKS = 20
_FEWEST_UNITS, _OWN_MEAN, _OTHERS_MEAN = 4, 8, 4
"""A stratum is centred on its own controls if it has `_OWN_MEAN` independent ones; else its site's serve."""


@dataclass(frozen=True)
class AssignmentArguments:
    """The user's arguments about who was treated, and with what chance."""

    treatment: Column
    treated: object
    control: object
    propensity: object
    strata: Columns | None


@dataclass(frozen=True)
class Sample:
    """The user's arguments about who the participants are, and how to match them."""

    covariates: Columns | None
    site: Column | None
    cluster: Column | None
    weight: Column | None
    match_on: Columns | None
    group_size: int
    seed: int


class _Columns:
    """What experiments and scores share, with a row per input row. Reading them drops the rows that lack them."""

    def __init__(self, rows: UsableRows, sample: Sample, taken: dict[int, str]) -> None:
        table, self.rows, self.sample = rows.table, rows, sample
        self.size, self.rng = (
            integer("group_size", sample.group_size, 2),
            np.random.default_rng(sample.seed),
        )
        self.sites = rows.sites(sample.site)
        self.site, self.site_names = _numbered(
            np.full(len(table), "", dtype=object) if self.sites is None else self.sites.to_numpy()
        )
        self.cluster = None
        if sample.cluster is not None:
            self.cluster = _numbered(rows.labels(table.find_one("cluster", sample.cluster), "cluster"))[0]
        self.weight = np.ones(len(table))
        if sample.weight is not None:
            self.weight = rows.numbers([table.find_one("weight", sample.weight)], "weight", signed=False)[:, 0]
            rows.drop(self.weight == 0, "with weight 0")
        self.frame = rows.covariates(sample.covariates, sample.site, taken)

    def drop_sites(self, bad: Bools, fault: str) -> None:
        rows, names = self.rows, self.site_names
        lost = bad[self.site] & rows.kept if len(names) else np.zeros(len(self.site), dtype=bool)
        rows.named_sites.update(which := names[np.unique(self.site[lost])])
        rows.drop(
            lost, f"in an experiment {fault}" if self.sites is None else f"at sites {fault} ({listing(which, 50)})"
        )

    def count(self, chosen: Bools) -> Ints:
        """At each site, among the rows that are kept."""
        return np.bincount(self.site[chosen & self.rows.kept], minlength=len(self.site_names))

    def evidence(self, measured: Floats, names: Sequence[str], score: Floats, **arms: Any) -> Evidence:
        kept = self.rows.kept
        frame, cluster = self.frame[kept], None if self.cluster is None else self.cluster[kept]
        if cluster is not None and len(np.unique(cluster)) < _FEWEST_UNITS:
            raise InputError(
                f"There are only {counted(len(np.unique(cluster)), 'cluster')}; standard errors need {_FEWEST_UNITS}."
            )
        encoding, remarks = learn_encoding(frame)
        site, row = None if self.sites is None else self.sites.to_numpy()[kept], np.flatnonzero(kept)
        people = Participants(row, row, frame, encoding.apply(frame), site, score, self.weight[kept], cluster, **arms)
        matching = Matching(self._features(encoding), self.size)
        people = matched(people, encoding, matching, self.rng)
        evidence = evidence_of(people, encoding, names, "site" if self.sites is None else str(self.sites.name))
        evidence.matching, evidence.provenance = matching, provenance_of(measured, frame, row, cluster)
        evidence.type_of_row = np.full(len(kept), -1)
        evidence.type_of_row[kept] = people.type
        evidence.note(self.rows.account() + remarks)
        if len(quality := evidence.match_quality):
            shares = listing(
                f"{name} {max(0, share):.0%}"
                for name, share in zip(quality["covariate"], quality["captured"], strict=True)
            )
            evidence.note(
                [f"The types capture this much of each covariate's variance within sites: {shares}."], aloud=False
            )
        return evidence

    def _features(self, encoding: Encoding) -> tuple[int, ...]:
        """In the order of their names, so that the order in which covariates are listed does not matter."""
        table, wanted = self.rows.table, self.sample.match_on
        names = encoding.names if wanted is None else [table.names[position] for position in table.find(wanted)]
        if strangers := [name for name in names if name not in encoding.names]:
            raise InputError(f"match_on lists {strangers[0]!r}, which is not among the covariates.")
        return tuple(
            feature for name in sorted(set(names)) for feature in encoding.features_of(encoding.names.index(name))
        )


def _numbered(labels: Array) -> tuple[Ints, Array]:
    names = np.array([level for level in parsing.levels_of(labels) if level is not None], dtype=object)
    return parsing.level_codes(labels, names.tolist()), names


def from_scores(rows: UsableRows, score: Columns, sample: Sample) -> Evidence:
    if not (positions := rows.table.find(score)) or len(set(positions)) < len(positions):
        raise InputError("score must name at least one column, each once.")
    values, names = rows.numbers(positions, "score"), [rows.table.names[j] for j in positions]
    columns = _Columns(rows, sample, dict.fromkeys(positions, "score"))
    columns.drop_sites(columns.count(rows.kept) < 2, "with one unit")
    rows.account()
    return columns.evidence(values, names, values[rows.kept])


def from_experiment(
    rows: UsableRows,
    outcome: Columns,
    assignment: AssignmentArguments,
    sample: Sample,
    adjust: Columns | None,
    standardize: bool,
) -> Evidence:
    table = rows.table
    outcomes, arm = table.find(outcome), table.find_one("treatment", assignment.treatment)
    if not outcomes or len({*outcomes, arm}) <= len(outcomes):
        raise InputError("outcome must name at least one column, each once, and not the treatment.")
    values = pd.DataFrame(rows.numbers(outcomes, "outcome"), columns=[table.names[j] for j in outcomes])
    arms, notes = read_treatment(table, arm, assignment.treated, assignment.control)
    names = [parsing.label(value) for value in as_list(assignment.treated)]
    names = names if len(names) > 1 else ["the treated"]
    notes += attrition_notes(arms, values.isna().any(axis=1).to_numpy(), ["the controls", *names])
    rows.need(np.isnan(arms), arm, "treatment")
    rows.drop(arms < 0, "in other arms")
    taken, marks = dict.fromkeys(outcomes, "outcome") | {arm: "treatment"}, arms[:, None] == np.arange(len(names) + 1)
    chances, columns = given_chances(rows, assignment.propensity, len(names)), _Columns(rows, sample, taken)
    baseline, asides = None if adjust is None else rows.covariates(adjust, None, taken), list[str]()
    stratum = _strata(columns, assignment.strata, marks, needs_all=chances is None)
    _drop_unusable_sites(columns, values, marks, standardize)
    rows.account()
    if chances is not None:
        everybody = Assigned(arms, columns.weight, columns.cluster, columns.site, columns.site_names, columns.frame)
        chances, doubts, asides = everybody.among_kept(chances)
        notes += doubts
    kept = rows.kept
    trial = _Trial(columns, marks[kept], stratum[kept], None if chances is None else chances[kept])
    y = values.to_numpy()[kept]
    scales = site_scales(y, trial.controls, trial.site) if standardize else np.ones((trial.site.max() + 1, 1))
    y = (y - control_means(y, trial.controls, trial.site)) / scales[trial.site]
    y = y if baseline is None else trial.adjusted(y, baseline[kept])
    score, outcome_ready = trial.weighted(y)
    titles = [f"{name} ({own})" if len(names) > 1 else name for name in values.columns for own in names]
    measured = np.column_stack([values.to_numpy(), arms])
    evidence = columns.evidence(measured, titles, score, outcome=outcome_ready, **trial.facts(y))
    if standardize:
        sites = columns.site_names[np.unique(columns.site[kept])] if columns.sites is not None else [None]
        evidence.scales = dict(zip(sites, np.repeat(scales, len(names), axis=1), strict=True))
        evidence.effect_unit = "standard deviations of the control group"
    notes += extreme_notes(trial.chances) + ([] if standardize else scale_notes(values[kept]))
    evidence.note(notes + _one_arm_notes(evidence))
    if chances is None:
        span = f"{trial.chance.min():.3g}" + (f" to {trial.chance.max():.3g}" if np.ptp(trial.chance) > 1e-12 else "")
        whose = "each stratum's" if assignment.strata is not None else "the" if columns.sites is None else "each site's"
        asides.append(f"No propensity was given, so {whose} treated share is used ({span}).")
    evidence.note(["Effects are those of being assigned to an arm, whether or not people complied.", *asides], False)
    return evidence


def _strata(columns: _Columns, strata: Columns | None, marks: Bools, needs_all: bool) -> Ints:
    """Strata lie within sites. If their shares are to be the propensities, those that lack an arm are dropped."""
    rows = columns.rows
    if not (labels := [rows.labels(position, "stratum") for position in rows.table.find(strata)]):
        return columns.site
    first, stratum = distinct_rows(np.column_stack([columns.site, *(_numbered(part)[0] for part in labels)]))
    one_arm = np.any([np.bincount(stratum, rows.kept & mark) == 0 for mark in marks.T], axis=0)
    lost = one_arm[stratum] & rows.kept & needs_all
    labels = labels if columns.sites is None else [columns.sites.to_numpy(), *labels]
    names = listing("/".join(part[row] for part in labels) for row in first[np.unique(stratum[lost])])
    rows.drop(lost, f"in strata {_lacking(marks)} ({names})")
    return stratum


def _lacking(marks: Bools) -> str:
    return "with only one arm" if marks.shape[1] == 2 else "with an arm missing"


def _drop_unusable_sites(columns: _Columns, values: pd.DataFrame, marks: Bools, standardize: bool) -> None:
    counts = np.array([columns.count(mark) for mark in marks.T])
    columns.drop_sites((counts == 0).any(axis=0), _lacking(marks))
    columns.drop_sites(counts.sum(axis=0) < _FEWEST_UNITS, f"with fewer than {_FEWEST_UNITS} units")
    if standardize:
        controls = columns.rows.kept & marks[:, 0]
        varies = values[controls].groupby(columns.site[controls]).nunique().min(axis=1) > 1
        flat = ~np.isin(np.arange(len(columns.site_names)), varies.index[varies])
        columns.drop_sites(flat, "whose control outcomes do not vary, so cannot be standardised")


class _Trial:
    """The design, with a row per participant who is kept."""

    def __init__(self, columns: _Columns, marks: Bools, stratum: Ints, chances: Floats | None) -> None:
        """`marks` and `chances` have a column for the control and for each treated arm."""
        kept, treated, self.rng = columns.rows.kept, ~marks[:, 0], np.random.default_rng([columns.sample.seed, 1])
        self.marks, self.treated, self.arm = marks, treated, marks.argmax(axis=1)
        self.site, self.stratum = (np.unique(part, return_inverse=True)[1] for part in (columns.site[kept], stratum))
        self.weight = columns.weight[kept]
        self.controls = self.weight * ~treated
        self.cluster = np.arange(len(treated)) if columns.cluster is None else columns.cluster[kept]
        self.given = chances
        self.chances = shares_in_strata(self.stratum, marks, self.weight) if chances is None else chances
        self.chance, self.own_chance = self.chances[:, 1:].sum(axis=1), self.chances[marks]

    def facts(self, y: Floats) -> dict[str, Any]:
        """For the participants' record."""
        facts, count = {"treated": self.treated, "chance": self.chance, "block": self.blocks()}, self.marks.shape[1] - 1
        facts |= {"stratum": self.stratum, "given": self.given, "plain_outcome": np.repeat(y, count, axis=1)}
        contrasts = tuple(map(tuple, np.tile(np.eye(count), (y.shape[1], 1)).tolist()))
        return facts | ({"arm": self.arm, "arm_chance": self.own_chance, "contrasts": contrasts} if count > 1 else {})

    def adjusted(self, y: Floats, baseline: pd.DataFrame) -> Floats:
        encoding = learn_encoding(baseline)[0]
        matrix = encoding.apply(baseline)
        design = Design.learn(encoding, matrix)
        design.check_size(encoding)
        clusters = np.unique(self.cluster, return_inverse=True)[1]
        fold = self.rng.permutation(int(clusters.max()) + 1)[clusters]
        return y - baseline_prediction(
            y, design.apply(matrix), self.weight, self.marks.shape[1] * self.stratum + self.arm, fold
        )

    def _independent_controls(self) -> Ints:
        """In each participant's stratum."""
        span = int(self.cluster.max()) + 1
        pairs = np.unique((self.stratum * span + self.cluster)[~self.treated]) // span
        return np.bincount(pairs, minlength=int(self.stratum.max()) + 1)[self.stratum]

    def blocks(self) -> Ints | None:
        """Summed over a pair or a small stratum, the two arms' errors cancel what the stratum has in common."""
        small, span = self._independent_controls() < _OTHERS_MEAN, int(self.cluster.max()) + 1
        nested = len(np.unique(self.stratum * span + self.cluster)) == len(np.unique(self.cluster))
        if not nested or len(np.unique(self.stratum[small])) < _FEWEST_BLOCKS:
            return None
        return np.where(small, span + self.stratum, self.cluster)

    def weighted(self, y: Floats) -> tuple[Floats, Floats]:
        """The pseudo-outcomes, and the centred outcomes from which regions' effects are estimated.

        Centring on a control mean leaves the estimand alone, and takes out most of the noise of weighting. Both have
        a column for each outcome and treated arm.
        """
        independent, controls = self._independent_controls()[:, None], self.controls
        by_site = control_means(y, controls, self.site)
        centred = y - np.where(independent >= _OWN_MEAN, control_means(y, controls, self.stratum), by_site)
        signs = (1.0 * self.marks[:, 1:] - self.marks[:, :1]) / self.own_chance[:, None]
        score = (centred[:, :, None] * signs[:, None]).reshape(len(y), -1)
        if not self.stratum.any():
            return score, np.repeat(centred, signs.shape[1], axis=1)
        by_site = others_control_means(y, controls, self.site, self.cluster, by_site)
        by_stratum = others_control_means(y, controls, self.stratum, self.cluster, by_site)
        return score, np.repeat(y - np.where(independent >= _OTHERS_MEAN, by_stratum, by_site), signs.shape[1], axis=1)


def _one_arm_notes(evidence: Evidence) -> list[str]:
    """A warning if far more types hold one arm only than independent assignment would make."""
    people = evidence.participants
    assert people is not None and people.treated is not None and people.chance is not None
    if people.cluster is not None:
        return []
    ones = np.bincount(people.type, people.treated)
    seen = int(np.sum((ones == 0) | (ones == evidence.size)))
    due = sum(
        float(np.exp(np.bincount(people.type, np.log(part))).sum()) for part in (people.chance, 1 - people.chance)
    )
    if seen < due + 4 * math.sqrt(due + 1) or seen < 0.05 * len(evidence):
        return []
    return [
        f"{seen / len(evidence):.0%} of the types {ONE_ARM}, where chance would make "
        f"{due / len(evidence):.0%}. Either a covariate decides who was treated, or whole groups were randomised and a "
        "covariate describes them: then give cluster= (--cluster). As it is, those types' effects are biased and their "
        "variances too small."
    ]
