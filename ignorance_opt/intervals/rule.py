"""The fitted interval rule."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.rule import PiecewiseRule
from ignorance_opt.util.arrays import Array, Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class IntervalsRule(PiecewiseRule):
    """Fitted intervals of one covariate.

    Attributes
    ----------
    cuts : array
        The borders in increasing order. A value on a cut belongs to the interval below.
    effects : array
        A row per interval and a column per outcome, with NaN for an interval that abstains.
    score : str
        The name of the covariate that is cut.
    """

    feature: int
    cuts: Floats

    @property
    def score(self) -> str:
        """The name of the covariate that is cut."""
        return self.encoding.features[self.feature].name

    def features_used(self) -> list[int]:
        return [self.feature] * bool(len(self.cuts))

    def locate(self, matrix: Floats, site: Array | None = None) -> Ints:
        return np.asarray(np.searchsorted(self.cuts, matrix[:, self.feature]))

    def conditions(self) -> list[str]:
        covariate = self.encoding.covariates[self.encoding.features[self.feature].covariate]
        sides = [covariate.sides(cut) for cut in self.cuts.tolist()]
        if not sides:
            return ["all types"]
        inner = []
        for (_, above), (below, _) in itertools.pairwise(sides):
            sign, low = above.split(" ", 1)
            inner.append(f"{low} {sign.replace('>', '<')} {self.score} {below}")
        return [f"{self.score} {sides[0][0]}", *inner, f"{self.score} {sides[-1][1]}"]
