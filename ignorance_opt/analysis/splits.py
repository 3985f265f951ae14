"""Parting evidence into what a rule is fitted on and what it is judged on."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.costs import Cost, FollowUp, cost_per_type
from ignorance_opt.core.errors import InputError, Seed, choice, counted, integer, integer_seed, real, warn
from ignorance_opt.data.to_types import rematched, site_numbers
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.evidence.participants import mean_and_variance, pieces_of
from ignorance_opt.util.arrays import Bools, Floats, Ints

SPLITS = ("types", "units")
_CLUSTERS_PER_PART = 2


@dataclass(frozen=True)
class Part:
    """Some of a study's evidence, and where its types stand in the `source`; None if they were matched anew."""

    evidence: Evidence
    source: Evidence
    positions: Ints | None
    fraction: Floats | float = 1.0
    """The share of each type's units that is here."""

    @property
    def study_variance(self) -> Floats:
        """From this part alone, an estimate of each type's variance in the whole study."""
        return np.asarray(self.evidence.variance * np.reshape(self.fraction, (-1, 1)))

    def own(self, values: Floats) -> Floats:
        """From a value per type of the source to one per type here. A new type averages its participants' values."""
        if self.positions is not None:
            return values[self.positions]
        ours, all_of_them = self.evidence.participants, self.source.participants
        assert ours is not None and all_of_them is not None
        theirs = values[all_of_them.type[np.searchsorted(all_of_them.row, ours.row)]]
        return np.asarray(np.bincount(ours.type, ours.weight * theirs) / np.bincount(ours.type, ours.weight))

    def cost(self, cost: Cost) -> Floats:
        """A follow-up is sized against the whole study, however few of its units are here."""
        if isinstance(cost, FollowUp):
            return cost_per_type(cost, self.study_variance)
        return self.own(cost_per_type(cost, self.source.variance))

    def cost_by_name(self, cost: Cost) -> Cost:
        """A cost per type must follow the types into a part; any other keeps its name."""
        return cost if isinstance(cost, FollowUp) or np.ndim(cost) == 0 else self.cost(cost)


@dataclass(frozen=True)
class Folds:
    """Pairs of a training part and a held-out part. All held-out parts have one source."""

    pairs: list[tuple[Part, Part]]
    description: str
    sites: Ints | None = None
    """If whole sites were held out, that of each type of the source. They then count as a table's clusters do."""

    @property
    def source(self) -> Evidence:
        return self.pairs[0][1].source

    @property
    def _known(self) -> list[Ints]:
        return [held.positions for _, held in self.pairs if held.positions is not None]

    @property
    def table_clusters(self) -> Ints | None:
        """For a table with clusters, that of each judged type."""
        cluster = self.source.cluster if self.sites is None else self.sites
        return None if cluster is None else cluster[np.unique(np.concatenate(self._known))]

    def pooled(self, values: list[Floats]) -> tuple[Floats, Floats]:
        """From a value per held-out type and fold: each judged type's mean value, and its weight."""
        if not (known := self._known):
            people = [held.evidence.participants for _, held in self.pairs]
            weight = np.concatenate([np.bincount(part.type, part.weight) for part in people if part is not None])
            return np.concatenate(values), weight / weight.sum()
        judged, place, times = np.unique(np.concatenate(known), return_inverse=True, return_counts=True)
        weight = self.source.weight[judged]
        return np.bincount(place, np.concatenate(values)) / times, weight / weight.sum()


def make_folds(evidence: Evidence, folds: int, seed: int, split_by: str, validation: Evidence | None) -> Folds:
    checked_evidence(evidence)
    rng = np.random.default_rng(seed)
    by_units = choice("split_by", split_by, SPLITS) == "units"
    if validation is not None:
        if by_units:
            raise InputError('Give either validation evidence or split_by="units", not both.')
        both = (evidence, checked_evidence(validation, "validation"))
        train, held = (Part(item, item, np.arange(len(item))) for item in both)
        return Folds([(train, held)], f"validation evidence of {counted(len(validation), 'type')}")
    count = integer("folds", folds, 2)
    if _clustered(evidence):
        fold = _dealt_clusters(evidence, rng, _CLUSTERS_PER_PART * count) % count
        parts = [
            [Part(rematched(evidence, side, rng), evidence, None) for side in (fold != k, fold == k)]
            for k in range(count)
        ]
        return Folds([(train, held) for train, held in parts], f"{count} folds of whole clusters")
    if by_units:
        rank, size = _ranks(evidence, rng)
        fold = (rank + rng.integers(count, size=len(evidence))[_units(evidence)]) % count
        usable = _usable(size, 2 * count)
        pairs = [(_of_units(evidence, fold != k, usable), _of_units(evidence, fold == k, usable)) for k in range(count)]
        return Folds(pairs, f"{count} folds of the units within each type")
    turn, noun = _dealt(evidence, rng), "type" if evidence.cluster is None else "cluster"
    if (weighted := len(np.unique(turn[evidence.weight > 0]))) < count:
        raise InputError(f"folds={count} is more than the {counted(weighted, noun)}.")
    fold = turn % count
    pairs = [(_of_types(evidence, fold != k), _of_types(evidence, fold == k)) for k in range(count)]
    return Folds(pairs, f"{count} folds of {'the types' if evidence.cluster is None else 'whole clusters'}")


def site_folds(evidence: Evidence, site: Ints, count: int, seed: int) -> Folds | None:
    """Folds of whole sites, unless they are too few. `site` has a number for each type."""
    weightless = np.bincount(site, evidence.weight) == 0
    if (count := min(count, int(np.sum(~weightless)))) < 2:
        return None
    fold = np.argsort(np.lexsort((np.random.default_rng(seed).random(len(weightless)), weightless)))[site] % count
    pairs = [(_of_types(evidence, fold != k), _of_types(evidence, fold == k)) for k in range(count)]
    return Folds(pairs, f"{count} folds of whole sites", site)


def split(evidence: Evidence, share: float = 0.5, seed: Seed = 0, split_by: str = "types") -> tuple[Evidence, Evidence]:
    """Part evidence at random into some to fit a rule on, and some to judge it on.

    Parameters
    ----------
    evidence : Evidence
        The evidence to part.
    share : float
        The share that is held out.
    seed : int
        Seeds the draw.
    split_by : {"types", "units"}
        Whether to hold out whole types or, for an experiment, participants within each type. Evidence with clusters
        is always parted by whole clusters, and each part of an experiment is matched anew.

    Returns
    -------
    tuple of Evidence
        The part to fit on, and the independent part that is held out.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> [len(part) for part in ig.split(ig.simulate(types=100), share=0.25)]
    [75, 25]
    """
    train, held = split_parts(evidence, share, integer_seed(seed), split_by)
    return train.evidence, held.evidence


def split_parts(evidence: Evidence, share: float, seed: int, split_by: str) -> tuple[Part, Part]:
    checked_evidence(evidence)
    rng = np.random.default_rng(seed)
    if not 0 < real("share", share, 1.0) < 1:
        raise InputError(f"share must lie strictly between 0 and 1, not be {share!r}.")
    by_units = choice("split_by", split_by, SPLITS) == "units"
    if _clustered(evidence):
        held = _every(_dealt_clusters(evidence, rng, math.ceil(_CLUSTERS_PER_PART / min(share, 1 - share))), share)
        return Part(rematched(evidence, ~held, rng), evidence, None), Part(
            rematched(evidence, held, rng), evidence, None
        )
    if by_units:
        rank, size = _ranks(evidence, rng)
        held, usable = rank < np.clip(np.round(share * size), 2, size - 2)[_units(evidence)], _usable(size, 4)
        return _of_units(evidence, ~held, usable), _of_units(evidence, held, usable)
    held = _every(_dealt(evidence, rng), share)
    if held.all() or not held.any():
        raise InputError(f"share={share} of {counted(len(evidence), 'type')} leaves one side empty.")
    return _of_types(evidence, ~held), _of_types(evidence, held)


def _dealt(evidence: Evidence, rng: np.random.Generator) -> Ints:
    """Each type's turn in a random deal that goes site by site, so that every fold has its share of each site.

    The rows of a table's cluster share a turn.
    """
    site = np.zeros(len(evidence)) if evidence.site is None else np.unique(evidence.site, return_inverse=True)[1]
    own = np.arange(len(evidence)) if evidence.cluster is None else evidence.cluster
    _, first, unit = np.unique(own, return_index=True, return_inverse=True)
    weightless = np.bincount(unit, evidence.weight) == 0
    return np.asarray(np.argsort(np.lexsort((rng.random(len(first)), site[first], weightless)))[unit])


def _every(turn: Ints, share: float) -> Bools:
    """The turns, evenly spread, that make up a share."""
    return np.asarray(np.floor((turn + 1) * share + 1e-9) > np.floor(turn * share + 1e-9))


def _clustered(evidence: Evidence) -> bool:
    return evidence.participants is not None and evidence.participants.cluster is not None


def _dealt_clusters(evidence: Evidence, rng: np.random.Generator, fewest: int) -> Ints:
    """Each participant's cluster's turn in a deal that goes by site and arm."""
    people = evidence.participants
    assert people is not None and people.cluster is not None
    _, first, cluster = np.unique(people.cluster, return_index=True, return_inverse=True)
    if len(first) < fewest:
        raise InputError(f"This split needs {fewest} clusters, and there are {len(first)}. Use fewer folds.")
    arm = (
        np.zeros(len(first))
        if people.treated is None
        else np.bincount(cluster, people.treated) / np.bincount(cluster) > 0.5
    )
    return np.asarray(np.argsort(np.lexsort((rng.random(len(first)), arm, site_numbers(people)[first])))[cluster])


def resampled(evidence: Evidence, share: float, rng: np.random.Generator) -> Part:
    """A random share of the independent rows: clusters, participants or types. Participants are matched anew."""
    if evidence.participants is None:
        return _of_types(evidence, _every(_dealt(evidence, rng) + rng.integers(100), share))
    turn = _dealt_clusters(evidence, rng, 2) if _clustered(evidence) else rng.permutation(len(evidence.participants))
    chosen = _every(turn + rng.integers(100), share)
    if evidence.matching is None:  # Each participant is a type.
        return _of_types(evidence, chosen)
    return Part(rematched(evidence, chosen, rng), evidence, None)


def _of_types(evidence: Evidence, chosen: Bools) -> Part:
    return Part(evidence.subset(chosen), evidence, np.flatnonzero(chosen))


def _units(evidence: Evidence) -> Ints:
    if evidence.participants is None:
        raise InputError('split_by="units" needs the participants, so the evidence must come from from_experiment.')
    return evidence.participants.type


def _ranks(evidence: Evidence, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Each unit's place in a random order of its type, and each type's number of units."""
    kind = _units(evidence)
    size = np.bincount(kind)
    return np.argsort(np.lexsort((rng.random(len(kind)), kind))) - (np.cumsum(size) - size)[kind], size


def _usable(size: Ints, fewest: int) -> Bools:
    need = f"Splitting within types needs {fewest} units in a type, two for each variance"
    if not (size >= fewest).any():
        raise InputError(f"{need}, and the largest type has {size.max()}. Raise group_size, or lower folds.")
    if lost := int((size < fewest).sum()):
        warn(f"{need}: left out {counted(lost, 'smaller type')}.")
    return size >= fewest


def _of_units(evidence: Evidence, chosen: Bools, usable: Bools) -> Part:
    """The types keep their weights, so that both sides estimate the same loss."""
    people, part = evidence.participants, evidence.subset(usable)
    assert people is not None and part.participants is not None
    chosen = chosen[usable[people.type]]
    part.participants, part.provenance = part.participants.take(chosen), part.provenance.take(chosen)
    part.effect, part.variance = mean_and_variance(pieces_of(part.participants))
    part.size = np.bincount(part.participants.type).astype(np.float64)
    return Part(part, evidence, np.flatnonzero(usable), part.size / evidence.size[usable])
