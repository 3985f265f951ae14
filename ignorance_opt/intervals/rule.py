"""The fitted interval rule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.arrays import Array, Floats, Ints
from ignorance_opt.core.rule import PiecewiseRule, exact_text


@dataclass(frozen=True, eq=False, repr=False)
class IntervalsRule(PiecewiseRule):
    """Fitted intervals of one covariate.

    Attributes
    ----------
    cuts : array
        The borders in increasing order. A value on a cut belongs to the interval below.
    effects : array
        A row per interval and a column per outcome, with NaN for an interval that abstains.
    """

    feature: int
    cuts: Floats

    @property
    def score(self) -> str:
        """The name of the covariate that is cut."""
        return self.encoding.features[self.feature].name

    def locate(self, matrix: Floats, site: Array | None = None) -> Ints:
        return np.asarray(np.searchsorted(self.cuts, matrix[:, self.feature]))

    def conditions(self) -> list[str]:
        cuts = [exact_text(cut) for cut in self.cuts]
        if not cuts:
            return ["all types"]
        inner = [f"{cuts[i]} < {self.score} <= {cuts[i + 1]}" for i in range(len(cuts) - 1)]
        return [f"{self.score} <= {cuts[0]}", *inner, f"{self.score} > {cuts[-1]}"]
