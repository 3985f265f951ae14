"""What the test works on: for each participant, or each row of a table, a noisy measure of its own effect."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.analysis.structure.adjustment import adjusted_scores
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import Participants
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, sum_by

if TYPE_CHECKING:
    from ignorance_opt.analysis.structure.site_means import SiteMeans

_MOST_SHARE, _MOST_TIMES_MEAN = 0.1, 2.0
"""No independent unit may hold more of the weight than the greater of that share and that multiple of the mean."""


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
    people: Participants | None = None
    """None for a table."""
    capped: int = 0
    """How many units were given less weight than the evidence gives them."""
    explained: Floats | None = None
    """The regressors of the effects that have been taken off."""
    sites: SiteMeans | None = None
    """If each site has a random effect of its own. `value` then has only a part of each site's mean."""

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, chosen: Bools) -> Scores:
        site, cluster = (None if part is None else part[chosen] for part in (self.site, self.cluster))
        weight, capped = capped_weights(self.weight[chosen], cluster)
        people = None if self.people is None else dataclasses.replace(self.people.take(chosen), weight=weight)
        rows = self.matrix[chosen], site, self.value[chosen], weight, cluster
        return Scores(self.encoding, *rows, people, max(capped, self.capped))

    def hiding(self, features: list[int]) -> Scores:
        return dataclasses.replace(self, matrix=made_constant(self.matrix, features))

    def less(self, effects: Floats, regressors: Floats) -> Scores:
        left = self.value - effects
        value = np.where(np.abs(left) > 1e-11 * np.abs(effects), left, 0.0)
        return dataclasses.replace(self, value=value, explained=regressors)

    @property
    def experiment(self) -> Participants | None:
        """The participants, if it is known how they were assigned."""
        return None if self.people is None or self.people.stratum is None else self.people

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
    """With weights that let no unit dominate."""
    if (people := evidence.participants) is None:
        rows = Scores(
            evidence.encoding, evidence.matrix, evidence.site, evidence.effect, evidence.weight, evidence.cluster
        )
        return rows.take(evidence.weight > 0)
    cluster = people.cluster if people.block is None else people.block
    weight, capped = capped_weights(people.weight, cluster)
    people = people.reweighted(weight) if capped else people
    value = values_of(people, evidence.encoding)
    return Scores(evidence.encoding, people.matrix, people.site, value, weight, cluster, people, capped)


def made_constant(matrix: Floats, features: list[int]) -> Floats:
    """A copy in which these features cannot be split on."""
    matrix = matrix.copy()
    matrix[:, features] = matrix[:1, features]
    return matrix


def values_of(people: Participants, encoding: Encoding) -> Floats:
    return people.score if people.outcome is None else adjusted_scores(people, encoding)


def capped_weights(weight: Floats, cluster: Ints | None) -> tuple[Floats, int]:
    """The weights, with those of the heaviest units cut to a common cap; and how many units that is.

    A dominant unit decides the pooled effect, so that all the others seem to deviate from it together, which random
    signs take for structure. If the effect is the same for all, any weights estimate it, so the test may choose them.
    """
    unit = np.arange(len(weight)) if cluster is None else np.unique(cluster, return_inverse=True)[1]
    mass = np.bincount(unit, weight)
    most = max(_MOST_SHARE, _MOST_TIMES_MEAN / max(1, len(mass)))
    if mass.max(initial=0.0) <= most * mass.sum() * (1 + 1e-9):
        return weight, 0
    # With the k heaviest at the cap, it solves c = most * (k c + the rest). Take the first k that tops the rest.
    ordered = np.sort(mass)
    k = np.arange(1, math.ceil(1 / most - 1e-9))
    cutoffs = most * np.cumsum(ordered)[-1 - k] / (1 - most * k)
    cap = cutoffs[np.argmax(ordered[-1 - k] <= cutoffs * (1 + 1e-9))]
    return weight * np.minimum(1, cap / mass)[unit], int(np.count_nonzero(mass > cap))
