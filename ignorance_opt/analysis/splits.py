"""Parting evidence into what a rule is fitted on and what it is judged on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.arrays import Bools, Floats, Ints
from ignorance_opt.core.costs import Cost, FollowUp, cost_per_type
from ignorance_opt.core.errors import InputError, choice, counted, real, warn, whole
from ignorance_opt.core.evidence import Evidence, checked_evidence
from ignorance_opt.data.experiments import estimates

SPLITS = ("types", "units")


@dataclass(frozen=True)
class Part:
    """Some of a study's evidence, and where its types stand in the `source`."""

    evidence: Evidence
    source: Evidence
    positions: Ints
    fraction: Floats | float = 1.0
    """The share of each type's units that is here."""

    @property
    def study_variance(self) -> Floats:
        """From this part alone, an estimate of each type's variance in the whole study."""
        return np.asarray(self.evidence.variance * np.reshape(self.fraction, (-1, 1)))

    def cost(self, cost: Cost) -> Floats:
        """A follow-up is sized against the whole study, however few of its units are here."""
        if isinstance(cost, FollowUp):
            return cost_per_type(cost, self.study_variance)
        return cost_per_type(cost, self.source.variance)[self.positions]


@dataclass(frozen=True)
class Folds:
    """Pairs of a training part and a held-out part. All held-out parts have one source."""

    pairs: list[tuple[Part, Part]]
    description: str

    @property
    def source(self) -> Evidence:
        return self.pairs[0][1].source

    def pooled(self, values: list[Floats]) -> tuple[Floats, Floats]:
        """From a value per held-out type and fold: each judged type's mean value, and its weight."""
        positions = np.concatenate([held.positions for _, held in self.pairs])
        judged, place, times = np.unique(positions, return_inverse=True, return_counts=True)
        weight = self.source.weight[judged]
        return np.bincount(place, np.concatenate(values)) / times, weight / weight.sum()


def make_folds(evidence: Evidence, folds: int, seed: int, split_by: str, validation: Evidence | None) -> Folds:
    checked_evidence(evidence)
    rng = np.random.default_rng(whole("seed", seed))
    by_units = choice("split_by", split_by, SPLITS) == "units"
    if validation is not None:
        if by_units:
            raise InputError('Give either validation evidence or split_by="units", not both.')
        both = (evidence, checked_evidence(validation, "validation"))
        train, held = (Part(item, item, np.arange(len(item))) for item in both)
        return Folds([(train, held)], f"validation evidence of {counted(len(validation), 'type')}")
    count = whole("folds", folds, 2)
    if by_units:
        rank, size = _ranks(evidence, rng)
        fold = (rank + rng.integers(count, size=len(evidence))[_units(evidence)]) % count
        usable = _usable(size, 2 * count)
        pairs = [(_of_units(evidence, fold != k, usable), _of_units(evidence, fold == k, usable)) for k in range(count)]
        return Folds(pairs, f"{count} folds of the units within each type")
    if (weighted := int(np.count_nonzero(evidence.weight))) < count:
        raise InputError(f"folds={count} is more than the {counted(weighted, 'type')}.")
    fold = _dealt(evidence, rng) % count
    pairs = [(_of_types(evidence, fold != k), _of_types(evidence, fold == k)) for k in range(count)]
    return Folds(pairs, f"{count} folds of the types")


def split(evidence: Evidence, share: float = 0.5, seed: int = 0, split_by: str = "types") -> tuple[Evidence, Evidence]:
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
        Whether to hold out whole types or, for an experiment, participants within each type.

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
    checked_evidence(evidence)
    rng = np.random.default_rng(whole("seed", seed))
    if not 0 < real("share", share, 1.0) < 1:
        raise InputError(f"share must lie strictly between 0 and 1, not be {share!r}.")
    if choice("split_by", split_by, SPLITS) == "units":
        rank, size = _ranks(evidence, rng)
        held, usable = rank < np.clip(np.round(share * size), 2, size - 2)[_units(evidence)], _usable(size, 4)
        return _of_units(evidence, ~held, usable).evidence, _of_units(evidence, held, usable).evidence
    turn = _dealt(evidence, rng)
    held = np.floor((turn + 1) * share + 1e-9) > np.floor(turn * share + 1e-9)
    if held.all() or not held.any():
        raise InputError(f"share={share} of {counted(len(evidence), 'type')} leaves one side empty.")
    return evidence.subset(~held), evidence.subset(held)


def _dealt(evidence: Evidence, rng: np.random.Generator) -> Ints:
    """Each type's turn in a random deal that goes site by site, so that every fold has its share of each site."""
    site = np.zeros(len(evidence)) if evidence.site is None else np.unique(evidence.site, return_inverse=True)[1]
    return np.argsort(np.lexsort((rng.random(len(evidence)), site, evidence.weight == 0)))


def _of_types(evidence: Evidence, chosen: Bools) -> Part:
    return Part(evidence.subset(chosen), evidence, np.flatnonzero(chosen))


def _units(evidence: Evidence) -> Ints:
    if evidence.units is None:
        raise InputError('split_by="units" needs the participants, so the evidence must come from from_experiment.')
    return evidence.units.type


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
    assert evidence.units is not None
    kind = evidence.units.type
    chosen, part = chosen & usable[kind], evidence.subset(usable)
    part.effect, part.variance, part.size = estimates(
        evidence.units.pseudo_outcome[chosen], (np.cumsum(usable) - 1)[kind[chosen]]
    )
    return Part(part, evidence, np.flatnonzero(usable), part.size / evidence.size[usable])
