"""The fitted interval rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.arrays import Array, Floats, Ints
from ignorance_opt.core.rules.base import PiecewiseRule, exact_text


@dataclass(frozen=True, eq=False, repr=False)
class IntervalsRule(PiecewiseRule):
    """Intervals of one feature between increasing `cuts`. A value on a cut belongs to the interval below."""

    feature: int
    cuts: Floats

    @property
    def score(self) -> str:
        return self.encoding.features[self.feature].name

    def locate(self, matrix: Floats, site: Array | None = None) -> Ints:
        return np.asarray(np.searchsorted(self.cuts, matrix[:, self.feature]))

    def conditions(self) -> list[str]:
        cuts = [exact_text(cut) for cut in self.cuts]
        if not cuts:
            return ["all types"]
        inner = [f"{cuts[i]} < {self.score} <= {cuts[i + 1]}" for i in range(len(cuts) - 1)]
        return [f"{self.score} <= {cuts[0]}", *inner, f"{self.score} > {cuts[-1]}"]
