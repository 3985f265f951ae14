"""The usual measures of effect, from each arm's counts or from its mean and standard deviation."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, counted, unknown
from ignorance_opt.covariates import parsing
from ignorance_opt.data.rows import UsableRows
from ignorance_opt.evidence.arguments import Columns
from ignorance_opt.util.arrays import Floats

MEASURES = {
    "rr": "risk ratio",
    "or": "odds ratio",
    "rd": "risk difference",
    "md": "mean difference",
    "smd": "Hedges' g",
}
_SPELLINGS = {re.sub(r"[\W_]", "", key.lower()): name for short, name in MEASURES.items() for key in (short, name)}
_ADDED = 0.5


@dataclass(frozen=True)
class Arms:
    """The user's arguments. Each of `columns` is a pair: the treated arm's, and then the control arm's."""

    measure: str
    columns: Mapping[str, Columns | None]

    @property
    def name(self) -> str:
        if (key := re.sub(r"[\W_]", "", str(self.measure).lower())) not in (
            known := _SPELLINGS | {"g": MEASURES["smd"]}
        ):
            raise unknown("measure", self.measure, MEASURES.values())
        return known[key]

    @property
    def ratio(self) -> str | None:
        return self.name if self.name.endswith("ratio") else None

    def read(self, rows: UsableRows) -> tuple[pd.DataFrame, Floats]:
        """The effects and their variances, with a row per input row."""
        counts = self.name.startswith(("risk", "odds"))
        needed = ("events", "size") if counts else ("mean", "sd", "size")
        if {role for role, pair in self.columns.items() if pair is not None} != set(needed):
            raise InputError(f"The measure {self.name} takes {', '.join(needed[:-1])} and size, and nothing else.")
        values = {}
        for role in needed:
            if len(pair := rows.table.find(self.columns[role])) != 2 or pair[0] == pair[1]:
                raise InputError(f"{role} must name two columns: the treated arm's, and then the control arm's.")
            values[role] = rows.numbers(pair, role, signed=role == "mean")
        least, where = 1 if counts else 2, rows.table.where
        parsing.reject((values["size"] < least) & rows.kept[:, None], f"An arm's size is under {least}", where)
        values = {role: np.where(rows.kept[:, None], own, np.nan) for role, own in values.items()}
        effect, variance = _from_counts(rows, self.name, **values) if counts else _from_means(rows, self.name, **values)
        return pd.DataFrame({self.name: effect}), variance[:, None]


def _from_counts(rows: UsableRows, measure: str, events: Floats, size: Floats) -> tuple[Floats, Floats]:
    where = rows.table.where
    parsing.reject(events > size, "An arm has more events than its size", where)
    parsing.reject((events > 0) & (events < 1), "An arm's events are a share and not a count", where)
    if ratio := measure != MEASURES["rd"]:
        rows.drop((events == 0).all(axis=1), "with no event in either arm, which say nothing of a ratio")
        rows.drop((events == size).all(axis=1), "with only events in both arms, which say nothing of a ratio")
    empty = (events == 0) | (events == size)
    if (lifted := rows.kept & (empty.any(axis=1) if ratio else empty.all(axis=1))).any():
        rows.table.notes.append(
            f"A zero cell is in {counted(int(lifted.sum()), 'row')}, first in {where(int(lifted.argmax()))}: "
            f"{_ADDED} was added to each of their four cells{', for the variance only' * (not ratio)}."
        )
    plain, added = events / size, np.where(rows.kept, _ADDED * lifted, np.nan)[:, None]
    size = size + 2 * added
    risk = (events + added) / size
    if not ratio:
        return plain[:, 0] - plain[:, 1], (risk * (1 - risk) / size).sum(axis=1)
    odds = measure == MEASURES["or"]
    logs = np.log(risk / (1 - risk) if odds else risk)
    return logs[:, 0] - logs[:, 1], ((1 / (1 - risk) if odds else 1 - risk) / (size * risk)).sum(axis=1)


def _from_means(rows: UsableRows, measure: str, mean: Floats, sd: Floats, size: Floats) -> tuple[Floats, Floats]:
    from scipy.special import gammaln

    parsing.reject((sd == 0).all(axis=1), "Both arms have a standard deviation of 0", rows.table.where)
    if measure == MEASURES["md"]:
        return mean[:, 0] - mean[:, 1], (sd**2 / size).sum(axis=1)
    freedom = size.sum(axis=1) - 2
    correction = np.exp(gammaln(freedom / 2) - gammaln((freedom - 1) / 2)) / np.sqrt(freedom / 2)
    g = correction * (mean[:, 0] - mean[:, 1]) / np.sqrt(((size - 1) * sd**2).sum(axis=1) / freedom)
    return g, (1 / size).sum(axis=1) + g**2 / (2 * size.sum(axis=1))
