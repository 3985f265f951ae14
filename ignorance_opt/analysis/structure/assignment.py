"""How an experiment's treatment was assigned, as far as is needed to assign it again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.evidence.participants import Participants
from ignorance_opt.search.assignments import draw_arms
from ignorance_opt.search.signs import DRAWS
from ignorance_opt.util.arrays import Array, Floats, Ints, distinct, distinct_rows, sum_by

_NEAR_HALF, _SAME_CHANCE = 0.05, 1e-9


@dataclass(frozen=True)
class Assignment:
    """A *unit* is what was assigned as one: a participant, or a cluster. Units are numbered in the order of strata."""

    unit: Ints
    """Of each participant."""
    arm: Ints
    """Of each unit, like the next."""
    stratum: Ints
    places: Floats
    """How many units each stratum has in each arm. If `independent`, each unit is a stratum and has its chances."""
    independent: bool

    @property
    def chances(self) -> Floats:
        """A row per participant, and a column per arm."""
        return np.asarray((self.places / self.places.sum(axis=1, keepdims=True))[self.stratum[self.unit]])

    def observed(self) -> Array:
        """Each participant's arm, repeated for `DRAWS` draws."""
        return np.repeat(self.arm[self.unit, None].astype(np.int16), DRAWS, axis=1)

    def drawn(self, seed: tuple[int, ...]) -> Array:
        """Each participant's arm in `DRAWS` new assignments."""
        uniform = np.random.default_rng(seed).random((len(self.arm), DRAWS), np.float32)
        arms = np.empty(uniform.shape, np.int16)
        draw_arms(self.stratum, self.places, uniform, np.empty((DRAWS, self.places.shape[1])), arms)
        return arms[self.unit]


def assignment_of(people: Participants) -> Assignment:
    """Arms are shuffled within strata. If chances vary within strata, or units span them, each is drawn alone."""
    assert people.stratum is not None
    arm, stratum = people.arm_numbers(), np.unique(people.stratum, return_inverse=True)[1]
    first, unit = distinct_rows(np.column_stack([_assigned_together(people), arm]))
    order = np.argsort(stratum[first], kind="stable")
    first, unit = first[order], np.argsort(order)[unit]
    chances = people.given if people.given is not None else people.shares_of_arms(1 / np.bincount(unit)[unit])
    usual = chances[np.unique(stratum, return_index=True)[1]][stratum]
    if (stratum != stratum[first][unit]).any() or np.abs(chances - usual).max() > _SAME_CHANCE:
        return Assignment(unit, arm[first], np.arange(len(first)), np.ascontiguousarray(chances[first]), True)
    marks = arm[first, None] == np.arange(chances.shape[1])
    return Assignment(unit, arm[first], stratum[first], sum_by(stratum[first], marks, int(stratum.max()) + 1), False)


def _assigned_together(people: Participants) -> Ints:
    """The clusters, if most of the smallest arm shares its cluster with no other arm; or else the participants."""
    if people.cluster is None:
        return np.arange(len(people))
    arm, cluster = people.arm_numbers(), people.cluster
    size, counts = np.bincount(cluster), np.bincount(arm)
    smallest = arm == np.where(counts > 0, counts, len(arm)).argmin()
    whole = (np.bincount(cluster, smallest) == size)[cluster[smallest & (size[cluster] > 1)]]
    return cluster if 2 * whole.sum() >= len(whole) else np.arange(len(people))


def is_lopsided(people: Participants) -> bool:
    """Whether it is anything but two arms with chances near a half. Only there is a new assignment a random sign."""
    assert people.chance is not None
    if people.arm is not None or np.abs(people.chance - 0.5).max() > _NEAR_HALF + _SAME_CHANCE:
        return True
    return bool(np.abs(assignment_of(people).chances - 0.5).max() > _NEAR_HALF + _SAME_CHANCE)


def fewest_in_an_arm(people: Participants) -> int:
    """Of the participants, or of the clusters if there are any."""
    arm, count = people.arm_numbers(), people.arms()[0].shape[1] + 1
    if people.cluster is not None:
        arm = distinct(people.cluster * count + arm) % count
    return int(np.bincount(arm, minlength=count).min())
