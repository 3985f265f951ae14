"""The chances of a trial's arms, checked against what happened; and signs that its estimates may mislead."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ignorance_opt.core.errors import InputError, counted, real
from ignorance_opt.covariates import parsing
from ignorance_opt.data.rows import UsableRows
from ignorance_opt.data.treatment import as_list
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

_ODD, _IMPOSSIBLE, _FAR = 5e-3, 5e-4, 0.15
"""A propensity is warned of if its data are odd, and refused if they are all but impossible and far from it."""
_SMALL, _TINY, _FEW = 0.05, 0.01, 0.01
_QUANTILES, _LEAST_VARIANCE = (0.25, 0.5, 0.75), 5.0


def given_chances(rows: UsableRows, propensity: object, treated_arms: int) -> Floats | None:
    """A row per input row, and a column per treated arm."""
    if not (listed := as_list(propensity)):
        return None
    if len(listed) not in (1, treated_arms):
        raise InputError(f"propensity has {len(listed)} entries for {counted(treated_arms, 'treated arm')}.")
    chances = np.column_stack([_chance(rows, item) for item in listed] * (treated_arms // len(listed)))
    complaint = "The treated arms' propensities leave no chance for the control"
    parsing.reject((chances.sum(axis=1) > 1 - 1e-12) & rows.kept, complaint, rows.table.where)
    return chances


def _chance(rows: UsableRows, propensity: object) -> Floats:
    if isinstance(propensity, str):
        chance = rows.numbers(rows.table.find(propensity), "propensity")[:, 0]
        outside = ((chance <= 0) | (chance >= 1)) & rows.kept
        parsing.reject(outside, f"The propensity {propensity!r} is not strictly between 0 and 1", rows.table.where)
        return chance
    if not 0 < (number := real("propensity", propensity)) < 1:
        raise InputError(f"propensity must lie strictly between 0 and 1, not be {propensity!r}.")
    return np.full(len(rows.table), number)


class _Misfit(NamedTuple):
    p_value: float
    seen: float
    due: float
    place: str

    @property
    def impossible(self) -> bool:
        ratios = self.seen / self.due, (1 - self.seen) / (1 - self.due)
        return self.p_value < _IMPOSSIBLE and max(abs(ratio - 1) for ratio in ratios) > _FAR

    def __str__(self) -> str:
        return (
            f"The propensity says that {self.due:.1%} are in a treated arm{self.place}, but {self.seen:.1%} are, "
            "which chance hardly explains."
        )


class _Grouping(NamedTuple):
    """Each row's group, and the words for each group."""

    group: Ints
    places: Sequence[str]


def _parting(name: str, values: pd.Series[Any] | Floats) -> _Grouping:
    """By level, or by quarter of a number. Rows with no value are a group of their own."""
    import pandas as pd

    column = pd.Series(values)
    if column.dtype.kind in "fiumM" and column.nunique() > len(_QUANTILES) + 1:
        group = np.searchsorted(_QUANTILES, column.rank(pct=True).fillna(0).to_numpy(float))
        words = ["in its lowest quarter", "in its second quarter", "in its third quarter", "in its highest quarter"]
    else:
        group, levels = pd.factorize(column)
        words = [f"{level:.4g}" if isinstance(level, float) else str(level) for level in levels]
    return _Grouping(np.where(column.isna(), len(words), group), [f" where {name} is {w}" for w in (*words, "missing")])


class Assigned(NamedTuple):
    """Everybody in the file, those who dropped out too. Arms are numbered as `read_treatment` has them."""

    arm: Floats
    weight: Floats
    cluster: Ints | None
    site: Ints
    site_names: Array
    covariates: pd.DataFrame

    def among_kept(self, given: Floats) -> tuple[Floats, list[str], list[str]]:
        """The chances of the control and of each treated arm, given that one is in any of those; warnings, and notes.

        With other arms in the file, a propensity may be meant among all arms or among the kept ones. The data tell.
        """
        known = ((given > 0) & (given < 1)).all(axis=1) & ~np.isnan(self.arm) & (self.weight > 0) & (self.site >= 0)
        kept, control, notes = known & (self.arm >= 0), 1 - given.sum(axis=1), []
        sites = _Grouping(self.site, [f" at site {name}" for name in self.site_names])
        whole = [_Grouping(0 * self.site, [""]), sites][: 1 + (len(self.site_names) > 1)]
        misfit = self._misfit(given, kept, whole)
        if (self.arm < 0).any() and (of_all := self._misfit(given, known, whole)).p_value > misfit.p_value:
            controls, rest = (
                np.bincount(self.site[known], (self.weight * own)[known], len(self.site_names))
                for own in (self.arm == 0, self.arm <= 0)
            )
            misfit, control = of_all, control * (controls / np.maximum(rest, 1e-300))[self.site]
            notes.append("The propensity fits the shares among all arms, and was converted to that among those kept.")
        text = (
            f"{misfit} It must be the chance among the rows that you give, so it changes if arms "
            "or people were left out. Correct it, or leave it out to use the observed shares."
        )
        if misfit.impossible:
            raise InputError(text)
        chances = np.column_stack([control, given])
        with np.errstate(invalid="ignore", divide="ignore"):
            chances /= chances.sum(axis=1, keepdims=True)
        doubts = self._doubts_within(chances[:, 1:], kept, converted=bool(notes))
        return chances, [text] if misfit.p_value < _ODD else doubts, notes

    def _doubts_within(self, chances: Floats, kept: Bools, converted: bool) -> list[str]:
        """A propensity can be right on average and wrong for everybody, so it is checked in parts of the trial too."""
        advice = (
            "It must be each person's chance of that arm, not of the control. If the file has arms that you leave out, "
            "give the chance among the arms that are kept, or list every treated arm with its own propensity."
        )
        by_chance = [_parting("the propensity", own) for own in chances.T if len(np.unique(own[kept])) > 1]
        by_covariate = (_parting(repr(name), values) for name, values in self.covariates.items())
        own, other = (self._misfit(chances, kept, parts, _LEAST_VARIANCE) for parts in (by_chance, by_covariate))
        worst = own if own.impossible else min(own, other)
        if own.impossible or (converted and worst.p_value < _IMPOSSIBLE):
            raise InputError(f"{worst} {advice}")
        return [f"{worst} {advice}"] * (worst.p_value < _ODD)

    def _misfit(self, given: Floats, among: Bools, partings: Iterable[_Grouping], least: float = 0.0) -> _Misfit:
        """The worst of any arm in any group whose count of that arm has a variance of `least` or more."""
        found = list(self._misfits(given, among, partings, least)) if among.any() else []
        worst = min(found, default=_Misfit(1.0, 0.5, 0.5, ""))
        return worst._replace(p_value=worst.p_value * max(1, len(found)))

    def _misfits(self, given: Floats, among: Bools, partings: Iterable[_Grouping], least: float) -> Iterator[_Misfit]:
        """A cluster may have been assigned as a whole."""
        weight, arm = self.weight[among], self.arm[among]
        for groups, places in partings:
            group, first, piece = groups[among], np.arange(len(weight)), np.arange(len(weight))
            if self.cluster is not None:
                _, first, piece = np.unique(group * (len(among) + 1) + self.cluster[among], True, True)
            for number, chance in enumerate(given[among].T, 1):
                spread = np.sqrt(chance * (1 - chance))
                mass, seen, due = (np.bincount(group, weight * own) for own in (1, arm == number, chance))
                variance = np.bincount(group[first], np.bincount(piece, weight * spread) ** 2)
                z = np.maximum(np.abs(seen - due) - mass / np.maximum(np.bincount(group), 1) / 2, 0)
                z *= (np.bincount(group[first], spread[first] ** 2) >= least) / np.sqrt(variance + 1e-300)
                if mass[k := int(z.argmax())]:
                    p_value = max(2 * NormalDist().cdf(-z[k]), 1e-30 / (1 + float(z[k]))) * len(z)
                    yield _Misfit(p_value, seen[k] / mass[k], due[k] / mass[k], places[k])


def attrition_notes(arm: Floats, lost: Bools, names: Sequence[str]) -> list[str]:
    """A warning if the outcome is missing more often in one arm than in another. `names` begins with the control."""
    known = arm >= 0
    size, gone = (np.bincount(arm[known].astype(np.int64), own, len(names)) for own in (None, lost[known]))
    if not size.all():
        return []
    rate, pooled = gone / size, (gone[1:] + gone[0]) / (size[1:] + size[0])
    error, apart = np.sqrt(pooled * (1 - pooled) * (1 / size[1:] + 1 / size[0])), np.abs(rate[1:] - rate[0])
    rates = ", ".join(f"{own:.1%} of {name}" for name, own in zip(names, rate, strict=True))
    note = (
        f"Dropping out differs between the arms: the outcome is missing for {rates}. Those who are left may no longer "
        "be comparable, which biases every effect."
    )
    return [note] * bool(((apart > -NormalDist().inv_cdf(0.005) * error) & (apart >= _FEW)).any())


def extreme_notes(chances: Floats) -> list[str]:
    """A warning if some participants had almost no chance of an arm."""
    least = chances.min(axis=1)
    small, tiny = (float(np.mean(least < limit)) for limit in (_SMALL, _TINY))
    note = (
        f"Some propensities are extreme: {small:.1%} of the participants have a chance under {_SMALL} of one arm, "
        f"{tiny:.1%} under {_TINY}, and the least is {least.min():.2g}. One of them can count for "
        f"{math.floor(1 / least.min()):,} others, so effects there are noisier than their errors show."
    )
    note += " Consider leaving them out." * (small < 0.5)
    return [note] * (small >= _FEW or tiny > 0)
