"""Standardised numeric columns, in which cells are drawn and linear rules are fitted."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.limits import refuse_over

_CELLS_AT_ONCE = 100_000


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


def _summaries(matrix: Floats, features: list[int]) -> Iterator[tuple[int, bool, float, float]]:
    """Each feature with whether it varies, its mean and its standard deviation; worked out a few at a time."""
    step = 1 + _CELLS_AT_ONCE // (len(matrix) or 1)
    for at in range(0, len(features), step):
        rows = np.ascontiguousarray(matrix.T[features[at : at + step]])
        varies = np.ptp(rows, axis=1) > 1e-14 * np.abs(rows).max(axis=1)
        parts = (part.tolist() for part in (varies, rows.mean(axis=1), rows.std(axis=1)))
        yield from zip(features[at : at + step], *parts, strict=True)


@dataclass(frozen=True)
class Design:
    """A list of terms."""

    terms: tuple[Term, ...]

    @classmethod
    def learn(cls, encoding: Encoding, matrix: Floats, features: Iterable[int] | None = None) -> Design:
        """One term per number and per level (one for two levels), leaving out those that do not vary."""
        terms, chosen = [], list(range(matrix.shape[1]) if features is None else features)
        for feature, varies, mean, scale in _summaries(matrix, chosen):
            if encoding.features[feature].levels is None:
                terms += [Term(feature, None, mean, scale)] * varies
                continue
            values = matrix[:, feature]
            levels, counts = np.unique(values, return_counts=True)
            shares = list(zip(levels.tolist(), (counts / len(values)).tolist(), strict=True))[len(levels) <= 2 :]
            terms += [Term(feature, int(level), share, math.sqrt(share * (1 - share))) for level, share in shares]
        return cls(tuple(terms))

    def check_size(self, encoding: Encoding) -> None:
        """Refuse more terms than a fit can hold in memory, and name the column that brings most."""
        if self.terms:
            feature, count = Counter(term.feature for term in self.terms).most_common(1)[0]
            advice = f"{encoding.features[feature].name!r} has {count:,} levels: merge some, or use a tree. " * (
                count > 1
            )
            refuse_over("TERMS", len(self.terms), "With a term for each level, the covariates make", advice)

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
        columns = matrix.take([term.feature for term in self.terms], axis=1).astype(np.float64, copy=False)
        for j, term in enumerate(self.terms):
            if term.level is not None:
                columns[:, j] = columns[:, j] == term.level
        columns -= self.mean
        columns /= self.scale
        return columns

    def _by_feature(self) -> Iterator[tuple[int, list[int]]]:
        for feature, group in itertools.groupby(range(len(self.terms)), lambda j: self.terms[j].feature):
            yield feature, list(group)

    def times(self, matrix: Floats, coefficients: Floats) -> Floats:
        """`apply(matrix) @ coefficients`, without a column for each level of a category."""
        used = np.flatnonzero(coefficients.any(axis=tuple(range(1, coefficients.ndim))))
        if len(used) < len(self.terms):
            return Design(tuple(self.terms[j] for j in used)).times(matrix, coefficients[used])
        if len(self.terms) <= 4 * matrix.shape[1]:
            return self.apply(matrix) @ coefficients
        total, mean, slopes = (
            np.zeros((len(matrix), *coefficients.shape[1:])),
            self.mean,
            (coefficients.T / self.scale).T,
        )
        for feature, own in self._by_feature():
            values = matrix[:, feature]
            if self.terms[own[0]].level is None:
                total += np.multiply.outer(values - mean[own[0]], slopes[own[0]])
                continue
            levels = np.array([self.terms[j].level for j in own])
            at = np.minimum(np.searchsorted(levels, values), len(own) - 1)
            total += (slopes[own][at].T * (levels[at] == values)).T - mean[own] @ slopes[own]
        return total

    def ranges(self, matrix: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each term, on the rows that the design was learned from."""
        low, high = matrix.min(axis=0), matrix.max(axis=0)
        ends = [(low[term.feature], high[term.feature]) if term.level is None else (0.0, 1.0) for term in self.terms]
        least, greatest = (np.reshape(ends, (-1, 2)).T - self.mean) / self.scale
        return least, greatest
