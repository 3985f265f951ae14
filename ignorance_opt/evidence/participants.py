"""The participants behind evidence from an experiment."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, distinct, mean_by, sum_by


def shares_in_strata(stratum: Ints, marks: Bools, weight: Floats) -> Floats:
    """For each row, the share of its stratum's weight that each column of `marks` holds."""
    sums = sum_by(stratum, weight[:, None] * marks, int(stratum.max()) + 1)[stratum]
    return np.asarray(sums / sums.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Participants:
    """Each array has a row per participant."""

    type: Ints
    row: Ints
    """The position in the source."""
    covariates: Any
    """A frame, which `matrix` encodes."""
    matrix: Floats
    site: Array | None
    score: Floats
    """Pseudo-outcomes: their weighted mean over any set chosen by covariates estimates that set's average effect."""
    weight: Floats
    cluster: Ints | None = None
    treated: Bools | None = None
    """None, like the next two, if the user gave the scores."""
    chance: Floats | None = None
    outcome: Floats | None = None
    """Less what the stratum and any baseline covariates predict, and scaled like the scores."""
    block: Ints | None = None
    """What a region's error sums over, if not clusters: strata too small to have their means taken off count whole."""
    arm: Ints | None = None
    """With several treated arms, 0 for a control and else the arm's number. `chance` is then that of any of them."""
    arm_chance: Floats | None = None
    """Of each participant's own arm."""
    contrasts: tuple[tuple[float, ...], ...] = ()
    """For each column of the scores, how much each treated arm's effect counts in it."""
    plain_outcome: Floats | None = None
    """As `outcome`, but with the stratum's mean left in, since that mean depends on who was treated."""
    stratum: Ints | None = None
    given: Floats | None = None
    """The chance of each arm, the control's first, if the user gave them. If not, they are the strata's shares."""

    def __len__(self) -> int:
        return len(self.type)

    def take(self, chosen: Bools) -> Participants:
        parts = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        rows: Any = {name: part[chosen] for name, part in parts.items() if part is not None and name != "contrasts"}
        return dataclasses.replace(self, **rows)

    def arms(self) -> tuple[Bools, Floats, Floats]:
        """For an experiment: a column per treated arm that marks it, the chance of one's own arm, and the contrasts."""
        assert self.treated is not None and self.chance is not None
        if self.arm is None or self.arm_chance is None:
            own = np.where(self.treated, self.chance, 1 - self.chance)
            return self.treated[:, None], own, np.ones((self.score.shape[1], 1))
        contrasts = np.array(self.contrasts)
        return self.arm[:, None] == 1 + np.arange(contrasts.shape[1]), self.arm_chance, contrasts

    def arm_numbers(self) -> Ints:
        """For an experiment: 0 for a control, and from 1 for the treated arms."""
        assert self.treated is not None
        return self.treated.astype(np.int64) if self.arm is None else self.arm

    def shares_of_arms(self, weight: Floats) -> Floats:
        """For each participant, each arm's share of this weight in their stratum."""
        assert self.stratum is not None
        marks = self.arm_numbers()[:, None] == np.arange(1 + self.arms()[0].shape[1])
        return shares_in_strata(self.stratum, marks, weight)

    def reweighted(self, weight: Floats) -> Participants:
        """With other weights, and so with other chances if those are the strata's shares."""
        if self.stratum is None or self.given is not None:
            return dataclasses.replace(self, weight=weight)
        shares = self.shares_of_arms(weight)
        own = None if self.arm is None else shares[np.arange(len(self)), self.arm]
        return dataclasses.replace(self, weight=weight, chance=shares[:, 1:].sum(axis=1), arm_chance=own)

    def of_types(self, positions: Ints, types: int) -> Participants:
        """Those of some types, which are numbered anew."""
        number = np.full(types, -1)
        number[positions] = np.arange(len(positions))
        kept = self.take(number[self.type] >= 0)
        return dataclasses.replace(kept, type=number[kept.type])


@dataclass(frozen=True)
class Matching:
    """How participants are matched into types: on which features, and how many to a type."""

    features: tuple[int, ...]
    size: int
    parted: bool = False
    """Whether many participants with equal covariates are dealt at random into several types."""


@dataclass(frozen=True)
class Pieces:
    """The independent pieces of each type: its participants, or their totals by cluster. Arrays have a row each."""

    type: Ints
    cluster: Ints | None
    share: Floats
    """Of the type's weight."""
    mean: Floats


def pieces_of(people: Participants) -> Pieces:
    """A type that lies within one cluster has its participants as pieces."""
    mass = np.bincount(people.type, people.weight)
    if people.cluster is None:
        return Pieces(people.type, None, people.weight / mass[people.type], people.score)
    span = int(people.cluster.max()) + 1
    lone = np.bincount(distinct(people.type * span + people.cluster) // span) < 2
    name = np.where(lone[people.type], -1 - np.arange(len(people)), people.type * span + people.cluster)
    _, first, piece = np.unique(name, return_index=True, return_inverse=True)
    share = np.bincount(piece, people.weight) / mass[people.type[first]]
    return Pieces(
        people.type[first], people.cluster[first], share, mean_by(piece, people.score, people.weight, len(first))
    )


def mean_and_variance(pieces: Pieces) -> tuple[Floats, Floats]:
    """Each type's weighted mean, and an estimate of that mean's variance. With equal shares it is s^2 / n.

    Weighing squared deviations by a^2 / (1 - 2a), for shares a, is unbiased whatever the pieces' variances. That
    breaks down as a share nears a half, where a^2 / (1 - a) is used, which is unbiased if variances go as 1 / a.
    """
    kind, share, count = pieces.type, pieces.share, int(pieces.type.max()) + 1
    mean = mean_by(kind, pieces.mean, share, count)
    even = (np.bincount(kind, share > 0.4) == 0)[kind]
    factor = share**2 / np.maximum(1 - np.where(even, 2, 1) * share, 1e-12)
    factor /= np.where(even, 1 + np.bincount(kind, factor)[kind], 1.0)
    return mean, sum_by(kind, factor[:, None] * (pieces.mean - mean[kind]) ** 2, count)
