"""The bound for intervals.

Put the distinct values of the score in order. The least score of the values from j on, with at most g groups, is the
least over the first interval of that interval's score plus the least score of the rest. An interval that holds no type
changes nothing. Limits on abstention are met by extending the labels of `labels.py` from left to right, and dropping
those that the least score of the rest would take to the target. `Monotone` is relaxed.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.labels import GROUPS, SCORE, Labels, check_room
from ignorance_opt.checker.bounds.task import Floats, Task


def intervals_bound(task: Task) -> Fraction:
    task.relax("Monotone")
    values = np.array(task.study.covariates[task.study.name_of(task.settings["score"])])
    order = np.argsort(values)
    ends = np.flatnonzero(np.append(values[order][1:] != values[order][:-1], True))
    groups = min(task.settings["max_groups"], len(ends))
    task.afford(len(ends) ** 2 * (10 + groups), f"trying every interval of {len(ends):,} values")

    labels = Labels(task)
    before = np.pad(np.cumsum(labels.table[:, order], axis=1)[:, ends], ((0, 0), (1, 0)))
    rest = _least_scores(labels, before[: len(labels.leaves.table)], groups)
    if (
        rest[groups, 0] < labels.leaves.target
        and len(labels.limits.most)
        and not _any_under_target(labels, before, rest)
    ):
        return labels.leaves.score(labels.leaves.target)
    return labels.leaves.score(rest[groups, 0])


def _least_scores(labels: Labels, before: Floats, groups: int) -> Floats:
    """For each number of groups and first value. Column j of `before` has the sums over the types before value j."""
    count = before.shape[1] - 1
    rest = np.zeros((groups + 1, count + 1))
    for j in reversed(range(count)):
        labels.task.tick((1 - j / count) ** 2)
        sums = before[:, j + 1 :] - before[:, j, None]
        rest[:, j] = (labels.leaves.abstaining(sums) + rest[:, j + 1 :]).min(axis=1)
        rest[1:, j] = np.minimum(rest[1:, j], (labels.leaves.predicting(sums) + rest[:-1, j + 1 :]).min(axis=1))
    return rest


def _any_under_target(labels: Labels, before: Floats, rest: Floats) -> bool:
    parts: Floats = np.zeros((1, len(labels.most)))
    ends = np.zeros(1, dtype=np.intp)
    for j in range(1, before.shape[1]):
        labels.task.tick(j / before.shape[1])
        found = (parts + labels.of_leaves(before[:, j, None] - before[:, :j])[:, ends]).reshape(-1, parts.shape[1])
        found = found[(found <= labels.most).all(axis=1)]
        left_over = len(rest) - 1 - found[:, GROUPS].astype(np.intp)
        found = labels.undominated(found[found[:, SCORE] + rest[left_over, j] <= labels.most[SCORE]])
        parts, ends = np.vstack([parts, found]), np.append(ends, np.full(len(found), j))
        check_room(parts.size)
    return bool(ends[-1] == before.shape[1] - 1)
