"""Standardised numeric columns, in which cells are drawn and linear rules are fitted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.encoding import Encoding


@dataclass(frozen=True)
class Term:
    """A feature, or the indicator of one of its levels, with its mean and standard deviation over the types."""

    feature: int
    level: int | None
    mean: float
    scale: float

    def name(self, encoding: Encoding) -> str:
        feature = encoding.features[self.feature]
        if feature.levels is None or self.level is None:
            return f"[{feature.name}]" if feature.flag else feature.name
        level = feature.levels[self.level]
        return f"[{feature.name} is missing]" if level is None else f"[{feature.name} = {level}]"


@dataclass(frozen=True)
class Design:
    """A list of terms."""

    terms: tuple[Term, ...]

    @classmethod
    def learn(cls, encoding: Encoding, matrix: Floats, features: Iterable[int] | None = None) -> Design:
        """One term per number and per level (one for two levels), leaving out those that do not vary."""
        terms = []
        for feature in range(matrix.shape[1]) if features is None else features:
            levels: list[int | None] = [None]
            if encoding.features[feature].levels is not None:
                levels = [int(level) for level in np.unique(matrix[:, feature])]
                levels = levels[1:] if len(levels) == 2 else levels
            for level in levels:
                values = matrix[:, feature] if level is None else (matrix[:, feature] == level).astype(np.float64)
                if np.ptp(values) > 1e-14 * np.abs(values).max():
                    terms.append(Term(feature, level, float(values.mean()), float(values.std())))
        return cls(tuple(terms))

    @classmethod
    def read(cls, saved: Mapping[str, Any]) -> Design:
        """From its saved form."""
        return cls(tuple(Term(**term) for term in saved["terms"]))

    @property
    def mean(self) -> Floats:
        return np.array([term.mean for term in self.terms])

    @property
    def scale(self) -> Floats:
        return np.array([term.scale for term in self.terms])

    def names(self, encoding: Encoding) -> list[str]:
        return [term.name(encoding) for term in self.terms]

    def apply(self, matrix: Floats) -> Floats:
        """The standardised columns of a feature matrix."""
        columns = np.empty((len(matrix), len(self.terms)))
        for j, term in enumerate(self.terms):
            values = matrix[:, term.feature]
            columns[:, j] = ((values if term.level is None else values == term.level) - term.mean) / term.scale
        return columns
