"""Effects and their noise as papers print them: with a variance, an error or an interval, and perhaps as ratios."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, counted, real
from ignorance_opt.covariates import parsing
from ignorance_opt.data.rows import STANDARD_ERROR, UsableRows
from ignorance_opt.evidence.arguments import Columns
from ignorance_opt.util.arrays import Floats

_LOPSIDED = 0.25


@dataclass(frozen=True)
class Printed:
    """The user's arguments."""

    effect: Columns
    variance: Columns | None
    se: Columns | None
    low: Columns | None
    high: Columns | None
    level: float
    ratio: bool

    def read(self, rows: UsableRows) -> tuple[pd.DataFrame, Floats]:
        """The effects and their variances, with a row per input row."""
        given = {"variance": self.variance, STANDARD_ERROR: self.se, "low end": self.low, "high end": self.high}
        spreads = {role: rows.table.find(columns) for role, columns in given.items() if columns is not None}
        if not spreads:
            raise InputError(
                "Say how noisy the effects are: give variance or se (their standard errors), or low and high."
            )
        if list(spreads) == ["variance", STANDARD_ERROR]:
            raise InputError("Give either variance or se (the standard error), but not both.")
        if len(spreads) != 1 + (self.low is not None or self.high is not None) or (self.low is None) != (
            self.high is None
        ):
            raise InputError("Give both low and high, and then neither variance nor se.")
        effects = rows.table.find(self.effect)
        for role, own in spreads.items():
            if not effects or len(effects) != len(own):
                raise InputError(f"Give one {role} column per effect column, not {len(own)} for {len(effects)}.")
        values = self._logs(rows, effects, "effect")
        if self.low is None:
            [(role, own)] = spreads.items()
            variances = rows.numbers(own, role, signed=False) ** (1 if self.se is None else 2)
        else:
            variances = self._from_interval(
                rows, values, *(self._logs(rows, own, role) for role, own in spreads.items())
            )
        _check_units(rows, effects, [own for role, own in spreads.items() if role != "variance"])
        return pd.DataFrame(values, columns=[rows.table.names[j] for j in effects]), variances

    def _logs(self, rows: UsableRows, positions: list[int], role: str) -> Floats:
        values = rows.numbers(positions, role)
        if not self.ratio:
            return values
        advice = " If these are logarithms already, leave out ratio=True (--ratio)."
        parsing.reject((values <= 0) & rows.kept[:, None], f"A ratio's {role} is not above 0", rows.table.where, advice)
        return np.log(np.where(values > 0, values, np.nan))

    def _from_interval(self, rows: UsableRows, effect: Floats, low: Floats, high: Floats) -> Floats:
        if not 0.5 <= real("level", self.level) < 1:
            raise InputError(f"level must be a share from 0.5 up to 1, such as 0.95, not {self.level!r}.")
        kept, where = rows.kept[:, None], rows.table.where
        parsing.reject((low >= high) & kept, "The interval's low end is not under its high end", where)
        parsing.reject(((effect < low) | (effect > high)) & kept, "The effect lies outside its interval", where)
        effect, low, high = (np.where(kept, part, np.nan) for part in (effect, low, high))
        if (lopsided := (np.abs(_tilt(effect, low, high)) > _LOPSIDED).any(axis=1)).any():
            rows.table.notes.append(
                f"In {counted(int(lopsided.sum()), 'row')}, first in {where(int(lopsided.argmax()))}, the effect is "
                "far from the middle of its interval, so the variance from its width is rough."
            )
        if not self.ratio and (low[rows.kept] > 0).all() and rows.kept.sum() > 1:
            plain, logs = (np.abs(_tilt(*map(scale, (effect, low, high)))) for scale in (np.asarray, np.log))
            if np.nanmean(plain) > 0.03 and np.nanmean(logs) < np.nanmean(plain) / 3:
                rows.table.notes.append(
                    "The intervals are even on the scale of logarithms, as those of ratios are. If these are ratios, "
                    "give ratio=True (--ratio)."
                )
        return np.asarray(((high - low) / (2 * NormalDist().inv_cdf(0.5 + self.level / 2))) ** 2)


def _tilt(effect: Floats, low: Floats, high: Floats) -> Floats:
    """0 in the middle of the interval, and 1 or -1 at an end."""
    return np.asarray((2 * effect - low - high) / (high - low))


def _check_units(rows: UsableRows, effects: list[int], spreads: list[list[int]]) -> None:
    table = rows.table
    for one, other in (pair for own in spreads for pair in zip(effects, own, strict=True)):
        if (table.units[one] == "%") != (table.units[other] == "%"):
            table.notes.append(
                f"Only one of {table.names[one]!r} and {table.names[other]!r} has percent signs. 10% is read as 0.1, "
                "so check that both are on one scale."
            )
