"""What the test works on: for each participant, or each row of a table, a noisy measure of its own effect."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import Participants
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, sum_by

_ROWS_PER_TERM, _MOST_TERMS, _LARGE_LEVEL, _ROWS_AT_ONCE = 10, 300, 30, 20_000


@dataclass(frozen=True)
class Scores:
    """Arrays have a row for each participant or row that has weight."""

    encoding: Encoding
    matrix: Floats
    site: Array | None
    value: Floats
    weight: Floats
    cluster: Ints | None
    """Rows with one number are not independent."""

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, chosen: Bools) -> Scores:
        site, cluster = (None if part is None else part[chosen] for part in (self.site, self.cluster))
        return Scores(self.encoding, self.matrix[chosen], site, self.value[chosen], self.weight[chosen], cluster)

    def less(self, effects: Floats) -> Scores:
        left = self.value - effects
        return dataclasses.replace(self, value=np.where(np.abs(left) > 1e-11 * np.abs(effects), left, 0.0))

    @cached_property
    def unit(self) -> Ints:
        """Each row's independent unit, numbered from 0."""
        return np.arange(len(self)) if self.cluster is None else np.unique(self.cluster, return_inverse=True)[1]

    @property
    def units(self) -> int:
        return int(self.unit.max(initial=-1)) + 1

    @cached_property
    def share(self) -> Floats:
        return np.asarray(self.weight / self.weight.sum())

    @cached_property
    def centred(self) -> Floats:
        """Each row's share times its distance from the pooled effect. A distance that is only rounding is 0."""
        distance = self.value - self.value[:1]
        distance -= self.share @ distance
        return np.asarray(self.share[:, None] * np.where(np.abs(distance) > 1e-13 * np.abs(self.value), distance, 0.0))

    @cached_property
    def restored(self) -> Floats:
        """The same, with the variance back that each unit lost by pulling the pooled effect towards itself."""
        pull = sum_by(self.unit, self.share, self.units)[self.unit]
        return np.asarray(self.centred / np.sqrt(np.maximum(1 - pull, 1e-9))[:, None])


def scores_of(evidence: Evidence) -> Scores:
    if (people := evidence.participants) is None:
        rows = Scores(
            evidence.encoding, evidence.matrix, evidence.site, evidence.effect, evidence.weight, evidence.cluster
        )
        return rows.take(evidence.weight > 0)
    value = people.score if people.outcome is None else _adjusted(people, evidence.encoding)
    cluster = people.cluster if people.block is None else people.block
    return Scores(evidence.encoding, people.matrix, people.site, value, people.weight, cluster)


def _adjusted(people: Participants, encoding: Encoding) -> Floats:
    """The pooled effect, plus r (D - e) / (e (1 - e)) for the residual r of a linear fit on D, e and the covariates.

    That has each participant's effect as its mean whatever the fit is, and less noise than the plain score.
    """
    assert people.outcome is not None and people.treated is not None and people.chance is not None
    chance, (marks, own, contrasts) = people.chance, people.arms()
    terms = [
        term
        for term in Design.learn(encoding, people.matrix).terms
        if term.level is None or min(term.mean, 1 - term.mean) * len(people) >= _LARGE_LEVEL
    ]
    units = len(people) if people.cluster is None else len(np.unique(people.cluster))
    design = Design(tuple(terms) if len(terms) <= min(_MOST_TERMS, units / _ROWS_PER_TERM) else ())
    weight = people.weight / own

    def regressors(rows: Ints) -> Floats:
        return np.column_stack([marks[rows], np.ones(len(rows)), chance[rows], design.apply(people.matrix[rows])])

    parts, width = (
        np.array_split(np.arange(len(people)), 1 + len(people) // _ROWS_AT_ONCE),
        marks.shape[1] + 2 + len(design.terms),
    )
    sums = np.zeros((width, width + people.outcome.shape[1]))
    for rows in parts:
        x = regressors(rows)
        sums += (x.T * weight[rows]) @ np.column_stack([x, people.outcome[rows]])
    fit = np.linalg.pinv(sums[:, :width], 1e-11, hermitian=True) @ sums[:, width:]
    residual = people.outcome - np.vstack([regressors(rows) @ fit for rows in parts])
    residual[np.abs(residual) < 1e-11 * np.abs(people.outcome).max(axis=0)] = 0.0
    pooled, signs = (contrasts * fit[: marks.shape[1]].T).sum(axis=1), marks @ contrasts.T - ~people.treated[:, None]
    return np.asarray(pooled + residual * signs / own[:, None])
