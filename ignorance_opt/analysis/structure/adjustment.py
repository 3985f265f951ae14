"""An experiment's outcomes, less a linear fit on the treatment and the covariates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.participants import Participants
from ignorance_opt.util.arrays import Floats, Ints, sum_by

_ROWS_PER_TERM, _MOST_TERMS, _LARGE_LEVEL, _ROWS_AT_ONCE = 10, 300, 30, 20_000
_ROUNDING = 1e-11


def adjusted_scores(people: Participants, encoding: Encoding) -> Floats:
    """The pooled effect, plus r (D - e) / (e (1 - e)) for the residual r of a linear fit on D, e and the covariates.

    That has each participant's effect as its mean whatever the fit is, and less noise than the plain score.
    """
    assert people.outcome is not None and people.treated is not None and people.chance is not None
    chance, (marks, own, contrasts), design = people.chance, people.arms(), _design(people, encoding)

    def regressors(rows: Ints) -> Floats:
        return np.column_stack([marks[rows], np.ones(len(rows)), chance[rows], design.apply(people.matrix[rows])])

    fit, residual = _least_squares(regressors, people.outcome, people.weight / own)
    pooled, signs = (contrasts * fit[: marks.shape[1]].T).sum(axis=1), marks @ contrasts.T - ~people.treated[:, None]
    return np.asarray(pooled + residual * signs / own[:, None])


def untreated_residuals(
    people: Participants, encoding: Encoding, stratum: Ints | None, explained: Floats | None
) -> Floats:
    """What is left of the outcomes without the effects, the strata's means and the covariates' slopes.

    Each arm has one effect, or a linear function of the columns `explained`. The arms are not weighted by their
    chances, as a fit that leans on a small arm would leave it smaller residuals than a new assignment gives it.
    """
    assert people.plain_outcome is not None
    marks, design = people.arms()[0], _design(people, encoding)
    terms = np.ones((len(people), 1)) if explained is None else explained
    group = np.zeros(len(people), np.int64) if stratum is None else stratum
    mass = np.bincount(group, people.weight)[:, None]

    def plain(rows: Ints) -> Floats:
        effects = (marks[rows, :, None] * terms[rows, None]).reshape(len(rows), -1)
        return np.column_stack([effects, terms[rows], design.apply(people.matrix[rows])])

    def means(columns: Floats, rows: Ints) -> Floats:
        return np.asarray(sum_by(group[rows], people.weight[rows, None] * columns, len(mass)) / mass)

    centres = np.sum([means(plain(rows), rows) for rows in _parts(len(people))], axis=0)
    outcome = people.plain_outcome - means(people.plain_outcome, np.arange(len(people)))[group]
    return _least_squares(lambda rows: plain(rows) - centres[group[rows]], outcome, people.weight)[1]


def _design(people: Participants, encoding: Encoding) -> Design:
    """The covariates' terms, or none if there are too many for so few units."""
    terms = [
        term
        for term in Design.learn(encoding, people.matrix).terms
        if term.level is None or min(term.mean, 1 - term.mean) * len(people) >= _LARGE_LEVEL
    ]
    units = len(people) if people.cluster is None else len(np.unique(people.cluster))
    return Design(tuple(terms) if len(terms) <= min(_MOST_TERMS, units / _ROWS_PER_TERM) else ())


def _parts(rows: int) -> list[Ints]:
    return np.array_split(np.arange(rows), 1 + rows // _ROWS_AT_ONCE)


def _least_squares(regressors: Callable[[Ints], Floats], outcome: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The coefficients and the residuals. The regressors are made a few rows at a time, to save memory."""
    parts, width = _parts(len(outcome)), regressors(np.arange(1)).shape[1]
    sums = np.zeros((width, width + outcome.shape[1]))
    for rows in parts:
        x = regressors(rows)
        sums += (x.T * weight[rows]) @ np.column_stack([x, outcome[rows]])
    fit = np.linalg.pinv(sums[:, :width], _ROUNDING, hermitian=True) @ sums[:, width:]
    residual = np.ascontiguousarray(outcome - np.vstack([regressors(rows) @ fit for rows in parts]))
    residual[np.abs(residual) < _ROUNDING * np.abs(outcome).max(axis=0)] = 0.0
    return fit, residual
