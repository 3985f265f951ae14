"""The chances of a trial's arms, checked against what happened; and signs that its estimates may mislead."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ignorance_opt.core.errors import InputError, counted, real
from ignorance_opt.covariates import cells
from ignorance_opt.data.rows import Rows
from ignorance_opt.data.treatment import as_list
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

_ODD, _IMPOSSIBLE, _FAR = 5e-3, 5e-4, 0.15
"""A propensity is warned of if its data are odd, and refused if they are all but impossible and far from it."""
_SMALL, _TINY, _FEW = 0.05, 0.01, 0.01


def given_chances(rows: Rows, propensity: object, treated_arms: int) -> Floats | None:
    """A row per input row, and a column per treated arm."""
    if not (listed := as_list(propensity)):
        return None
    if len(listed) not in (1, treated_arms):
        raise InputError(f"propensity has {len(listed)} entries for {counted(treated_arms, 'treated arm')}.")
    chances = np.column_stack([_chance(rows, item) for item in listed] * (treated_arms // len(listed)))
    complaint = "The treated arms' propensities leave no chance for the control"
    cells.reject((chances.sum(axis=1) > 1 - 1e-12) & rows.kept, complaint, rows.table.where)
    return chances


def _chance(rows: Rows, propensity: object) -> Floats:
    if isinstance(propensity, str):
        chance = rows.numbers(rows.table.find(propensity), "propensity")[:, 0]
        outside = ((chance <= 0) | (chance >= 1)) & rows.kept
        cells.reject(outside, f"The propensity {propensity!r} is not strictly between 0 and 1", rows.table.where)
        return chance
    if not 0 < (number := real("propensity", propensity)) < 1:
        raise InputError(f"propensity must lie strictly between 0 and 1, not be {propensity!r}.")
    return np.full(len(rows.table), number)


class _Misfit(NamedTuple):
    p_value: float
    seen: float
    due: float
    place: str


class Assigned(NamedTuple):
    """Everybody in the file, those who dropped out too. Arms are numbered as `read_treatment` has them."""

    arm: Floats
    weight: Floats
    cluster: Ints | None
    site: Ints
    site_names: Array

    def among_kept(self, given: Floats) -> tuple[Floats, list[str], list[str]]:
        """The chances of the control and of each treated arm, given that one is in any of those; warnings, and notes.

        With other arms in the file, a propensity may be meant among all arms or among the kept ones. The data tell.
        """
        known = ((given > 0) & (given < 1)).all(axis=1) & ~np.isnan(self.arm) & (self.weight > 0) & (self.site >= 0)
        misfit, control, notes = self._misfit(given, known & (self.arm >= 0)), 1 - given.sum(axis=1), []
        if (self.arm < 0).any() and (of_all := self._misfit(given, known)).p_value > misfit.p_value:
            controls, rest = (
                np.bincount(self.site[known], (self.weight * own)[known], len(self.site_names))
                for own in (self.arm == 0, self.arm <= 0)
            )
            misfit, control = of_all, control * (controls / np.maximum(rest, 1e-300))[self.site]
            notes.append("The propensity fits the shares among all arms, and was converted to that among those kept.")
        text = (
            f"The propensity says that {misfit.due:.1%} are in a treated arm{misfit.place}, but {misfit.seen:.1%} are, "
            "which chance hardly explains. It must be the chance among the rows that you give, so it changes if arms "
            "or people were left out. Correct it, or leave it out to use the observed shares."
        )
        ratios = misfit.seen / misfit.due, (1 - misfit.seen) / (1 - misfit.due)
        if misfit.p_value < _IMPOSSIBLE and max(abs(ratio - 1) for ratio in ratios) > _FAR:
            raise InputError(text)
        chances = np.column_stack([control, given])
        with np.errstate(invalid="ignore", divide="ignore"):
            return chances / chances.sum(axis=1, keepdims=True), [text] * (misfit.p_value < _ODD), notes

    def _misfit(self, given: Floats, among: Bools) -> _Misfit:
        """The worst of any arm, in all and at each site. A cluster may have been assigned as a whole."""
        worst, weight, site = _Misfit(1.0, 0.5, 0.5, ""), self.weight[among], self.site[among]
        unit = np.arange(len(weight)) if self.cluster is None else self.cluster[among]
        for group in [0 * site, site][: (1 + (len(self.site_names) > 1)) * bool(len(site))]:
            _, first, piece = np.unique(np.column_stack([group, unit]) @ [len(among) + 1, 1], True, True)
            for number, chance in enumerate(given[among].T, 1):
                mass, seen, due = (np.bincount(group, weight * own) for own in (1, self.arm[among] == number, chance))
                variance = np.bincount(group[first], np.bincount(piece, weight * np.sqrt(chance * (1 - chance))) ** 2)
                z = np.maximum(np.abs(seen - due) - mass / np.maximum(np.bincount(group), 1) / 2, 0) / np.sqrt(
                    variance + 1e-300
                )
                k = int(z.argmax())
                p_value = max(2 * NormalDist().cdf(-z[k]), 1e-30 / (1 + z[k])) * len(z) * given.shape[1]
                place = f" at site {self.site_names[k]}" * (group is site)
                worst = min(worst, _Misfit(p_value, seen[k] / mass[k], due[k] / mass[k], place))
        return worst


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
        f"{math.floor(1 / least.min()):,} others, so effects there are noisier than their errors show. Consider "
        "leaving them out."
    )
    return [note] * (small >= _FEW or tiny > 0)
