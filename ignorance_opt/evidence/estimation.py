"""Effects estimated from participants or from a table, with standard errors that allow for clusters."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ignorance_opt.evidence.participants import Participants
from ignorance_opt.util.arrays import Floats, Ints, sum_by

_LOPSIDED, _UNLIKELY = 2 / 3, 3.5


@dataclass(frozen=True)
class Estimate:
    """A row per quantity and a column per outcome; NaN where the participants do not determine them."""

    value: Floats
    error: Floats
    freedom: Floats
    """The degrees of freedom of each row's errors."""


def _unknown(quantities: int, outcomes: int) -> Estimate:
    nothing = np.full((quantities, outcomes), np.nan)
    return Estimate(nothing, nothing, np.full(quantities, np.nan))


def robust_fit(x: Floats, y: Floats, weight: Floats, cluster: Ints | None, wanted: Floats) -> Estimate:
    """Weighted least squares, for the combinations of coefficients in the rows of `wanted`.

    Errors have the bias-reducing correction of Bell and McCaffrey (CR2, or HC2 without clusters), and their degrees of
    freedom. With the regressors made orthonormal, a cluster's leverage is a small matrix M, and its correction is
    (I - M)^(-1/2).
    """
    root = np.sqrt(weight)[:, None]
    scales, axes = np.linalg.eigh((root * x).T @ (root * x))
    if len(x) <= x.shape[1] or scales[0] <= 1e-11 * scales[-1]:
        return _unknown(len(wanted), y.shape[1])
    z, wanted = root * x @ (axes / np.sqrt(scales)), wanted @ (axes / np.sqrt(scales))
    fit = z.T @ (root * y)
    residual, values, errors, freedoms = root * y - z @ fit, wanted @ fit, [], []
    if cluster is None:
        group, count, room = np.arange(len(z)), len(z), 1 - (z**2).sum(axis=1)
    else:
        group = np.unique(cluster, return_inverse=True)[1]
        count, k = int(group.max()) + 1, z.shape[1]
        leverage = np.stack([sum_by(group, z * z[:, [a]], count) for a in range(k)], axis=1)
        used, directions = np.linalg.eigh(leverage)
        room = 1 - used
    if room.min() < 1e-9:  # One participant or cluster alone determines a coefficient, so its noise cannot be seen.
        return dataclasses.replace(_unknown(len(wanted), y.shape[1]), value=values)
    for combination in wanted:
        if cluster is None:
            pull = z @ combination / np.sqrt(room)
        else:
            corrected = np.einsum("gab,gb->ga", directions, combination @ directions / np.sqrt(room))
            pull = (z * corrected[group]).sum(axis=1)
        errors.append(np.sqrt((sum_by(group, pull[:, None] * residual, count) ** 2).sum(axis=0)))
        own, shared = sum_by(group, pull**2, count), sum_by(group, pull[:, None] * z, count)
        lost = (shared**2).sum(axis=1)
        freedoms.append((own - lost).sum() ** 2 / ((own**2 - 2 * own * lost).sum() + np.sum((shared.T @ shared) ** 2)))
    return Estimate(values, np.array(errors), np.array(freedoms))


def effect_among(people: Participants, regressors: Floats, to_users_units: Floats) -> Estimate:
    """The effect as a linear function of the regressors: the difference between the arms' fits, each weighted up to
    stand for everybody. For a constant, that is the difference in means. Several treated arms are fitted together,
    so the error of their average allows for the shared controls.
    """
    if people.treated is None or people.chance is None or people.outcome is None:
        return robust_fit(regressors, people.score, people.weight, people.cluster, to_users_units)
    if not overlaps(people):
        return _unknown(len(to_users_units), people.score.shape[1])
    marks, own, contrasts = people.arms()
    x = np.column_stack([regressors, *(regressors * mark[:, None] for mark in marks.T)])
    distinct, which = np.unique(contrasts, axis=0, return_inverse=True)
    wanted = np.kron(np.pad(distinct, ((0, 0), (1, 0))), to_users_units).astype(np.float64)
    found = robust_fit(
        x, people.outcome, people.weight / own, people.cluster if people.block is None else people.block, wanted
    )
    rows, columns = np.arange(len(wanted)).reshape(len(distinct), -1)[which.ravel()].T, np.arange(len(contrasts))
    return Estimate(found.value[rows, columns], found.error[rows, columns], found.freedom[rows].min(axis=1))


def effect_in_table(
    x: Floats, effect: Floats, stated: Floats, weight: Floats, wanted: Floats, cluster: Ints | None = None
) -> Estimate:
    """Each error is the larger of two: from the stated variances, and from the scatter of rows or clusters.

    For independent rows only what the scatter adds is estimated, so only that part costs degrees of freedom, by
    Satterthwaite's rule. A lone cluster shows no scatter, so its rows are taken to share their whole error.
    """
    if len(x) < x.shape[1] or np.linalg.matrix_rank(x) < x.shape[1]:
        return _unknown(len(wanted), effect.shape[1])
    solved = np.linalg.pinv(x.T @ (weight[:, None] * x), 1e-12, hermitian=True) @ (weight[:, None] * x).T
    pulls, robust = wanted @ solved, robust_fit(x, effect, weight, cluster, wanted)
    known = pulls**2 @ stated
    if cluster is not None and np.isnan(robust.error).any():
        group, count = np.unique(cluster, return_inverse=True)[1], len(np.unique(cluster))
        shared = [(sum_by(group, np.abs(own)[:, None] * np.sqrt(stated), count) ** 2).sum(axis=0) for own in pulls]
        return Estimate(pulls @ effect, np.sqrt(shared), np.full(len(wanted), math.inf))
    if cluster is not None:
        return Estimate(pulls @ effect, np.maximum(np.sqrt(known), robust.error), robust.freedom)
    room = np.maximum(1 - np.sum(x * solved.T, axis=1), 1e-6)[:, None]
    variance = np.maximum(known, pulls**2 @ ((effect - x @ (solved @ effect)) ** 2 / room))
    estimated = (1 - known / np.maximum(variance, 1e-300)).max(axis=1)
    freedom = np.nan_to_num(robust.freedom, nan=1.0) / np.maximum(estimated, 1e-6) ** 2
    return Estimate(pulls @ effect, np.sqrt(variance), freedom)


def overlaps(people: Participants) -> bool:
    """False if an arm is missing, or has under two thirds of its due and that is far more than chance would do."""
    if people.treated is None or people.chance is None:
        return True
    if people.treated.all() or not people.treated.any():
        return False
    draws = len(people) if people.cluster is None else len(np.unique(people.cluster))
    due, seen = float(people.chance.mean()), float(people.treated.mean())
    unlikely = abs(seen - due) > _UNLIKELY * math.sqrt(due * (1 - due) / draws)
    return not (unlikely and min(seen / due, (1 - seen) / (1 - due)) < _LOPSIDED)


def head_counts(people: Participants) -> dict[str, int]:
    counts = {"participants": len(people)}
    if people.treated is not None:
        counts = {"treated": int(people.treated.sum()), "controls": int((~people.treated).sum())}
    return counts if people.cluster is None else counts | {"clusters": len(np.unique(people.cluster))}
