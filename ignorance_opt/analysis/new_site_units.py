"""The evidence on one outcome as the prediction for a new site reads it: unbiased values, each at a site."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import Participants
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by, sum_by

_BORROWED = 8.0
"""The degrees of freedom that an estimated variance borrows from a wider set, so that a tiny set cannot look exact."""
_MOST_BINS = 128


@dataclass(frozen=True)
class Column:
    """A feature that a rule may use. Its values lie in bins: a level each, or a run of neighbouring numbers."""

    feature: int
    categorical: bool
    least: Floats
    greatest: Floats
    """Of each bin."""


@dataclass(frozen=True)
class Units:
    """Participants, or the rows of a table. Each array has a row for each.

    The sampling variance of a sum of values is that of their `stated` parts, which are independent, plus the squares
    of the clusters' totals of `scatter`.
    """

    site: Ints
    """Numbered from 0, in order and with none skipped."""
    label: Ints
    """The site's number in the whole evidence."""
    share: Floats
    """Of the site's weight."""
    value: Floats
    stated: Floats
    scatter: Floats | None
    """None for a table."""
    cluster: Ints | None
    matrix: Floats
    bins: Ints
    """With a column for each of `columns`."""
    columns: tuple[Column, ...]
    lent: Floats | None = None
    """For an experiment, `stated` is in proportion to a pooled variance: the ratio of these two columns' sums."""

    @cached_property
    def sites(self) -> int:
        return int(self.site.max(initial=-1)) + 1

    def take(self, chosen: Bools) -> Units:
        """Those of some whole sites, which then borrow their variance from each other alone."""
        parts = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        rows: Any = {name: part[chosen] for name, part in parts.items() if isinstance(part, np.ndarray)}
        if self.lent is not None and (before := _pooled(self.lent)):
            rows["stated"] = np.maximum(rows["stated"] * _pooled(rows["lent"]) / before, _least(rows["value"]))
        return dataclasses.replace(self, **rows | {"site": numbered(rows["site"])})

    def totals(self, values: Floats) -> Floats:
        """Each site's sum."""
        return np.add.reduceat(values, np.searchsorted(self.site, np.arange(self.sites)))

    def by_site(self, values: Floats) -> Floats:
        """Each site's weighted mean."""
        return self.totals((self.share * values.T).T)

    @cached_property
    def site_variance(self) -> Floats:
        """The sampling variance of each site's estimate."""
        return self._of_sums(self.site, self.share)

    def variance(self, cell: Ints) -> Floats:
        """That of each cell's weighted mean, where cells lie within sites and are numbered from 0."""
        share = self.share / np.bincount(cell, self.share)[cell]
        own = self._of_sums(cell, share)
        if self.scatter is None:
            return own
        usual = np.bincount(cell, share**2 * (self.site_variance / self.by_site(self.share))[self.site])
        count = np.bincount(cell) - 1
        return np.asarray((count * own + _BORROWED * usual) / (count + _BORROWED))

    def covariance(self, pulls: Floats) -> Floats:
        """The sampling covariance of `pulls.T @ value`."""
        known = pulls.T @ (self.stated[:, None] * pulls)
        if self.scatter is None:
            return known
        parts = self.scatter[:, None] * pulls
        parts = parts if self.cluster is None else sum_by(self.cluster, parts, int(self.cluster.max()) + 1)
        return np.asarray(known + parts.T @ parts)

    def _of_sums(self, cell: Ints, share: Floats) -> Floats:
        known = sum_by(cell, share**2 * self.stated, 0)
        return known if self.scatter is None else known + _squared_totals(cell, self.cluster, share * self.scatter)[0]


def _pooled(lent: Floats) -> float:
    squares, freedom = lent.sum(axis=0)
    return float(squares / max(freedom, 1))


def _least(value: Floats) -> float:
    """A floor for variances, since an exact value would take all the weight. One outlier does not raise it."""
    spread = np.median(np.abs(value - np.median(value)))
    return float(1e-7 * (spread or np.ptp(value) or np.abs(value).max() or 1.0)) ** 2


def numbered(codes: Ints) -> Ints:
    """Integers from 0, in the same order and with none skipped."""
    if codes.max(initial=0) > 20 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _squared_totals(cell: Ints, cluster: Ints | None, parts: Floats) -> tuple[Floats, Ints]:
    """For each cell, the sum of the squares of its clusters' totals, and its number of clusters."""
    if cluster is None:
        return sum_by(cell, parts**2, 0), np.bincount(cell)
    piece = numbered(cluster * (int(cell.max()) + 1) + cell)
    owner = np.zeros(int(piece.max()) + 1, dtype=np.int64)
    owner[piece] = cell
    return sum_by(owner, np.bincount(piece, parts) ** 2, 0), np.bincount(owner)


def naming(evidence: Evidence, code: Ints) -> list[str]:
    """The categories that no two sites share a level of, and so only name the sites."""
    matrix, found = (evidence.participants or evidence).matrix, []
    for feature, values in zip(evidence.encoding.features, matrix.T, strict=True):
        if feature.levels is not None:
            level = numbered(values.astype(np.int64))
            found += [feature.name] * int(numbered(code * len(feature.levels) + level).max() == level.max())
    return found


def units_of(evidence: Evidence, code: Ints, barred: Collection[str] = ()) -> list[Units]:
    """For each outcome. `code` gives the sites, and `barred` the covariates that name them."""
    people = evidence.participants
    weight, matrix = (evidence.weight, evidence.matrix) if people is None else (people.weight, people.matrix)
    usable = weight > 0
    if people is not None and people.treated is not None:
        for arm in np.unique(arms := people.arm_numbers()):
            usable &= np.bincount(code, weight * (arms == arm))[code] > 0
    if not usable.any():
        return []
    kept = np.flatnonzero(usable)[np.argsort(code[usable], kind="stable")]
    site, weight, matrix = numbered(code[kept]), weight[kept], matrix[kept]
    share = weight / np.bincount(site, weight)[site]
    columns, bins = [], []
    for j, feature in enumerate(evidence.encoding.features):
        values, rank = np.unique(matrix[:, j], return_inverse=True)
        if evidence.encoding.names[feature.covariate] not in barred and len(values) > 1:
            count = len(values) if feature.levels is not None else min(len(values), _MOST_BINS)
            own = np.arange(len(values)) * count // len(values)
            ends = np.searchsorted(own, np.arange(count + 1))
            columns.append(Column(j, feature.levels is not None, values[ends[:-1]], values[ends[1:] - 1]))
            bins.append(own[rank])
    binned = np.array(bins, dtype=np.int64).reshape(len(bins), len(site)).T
    found = []
    for q in range(len(evidence.outcomes)):
        if people is None:
            value, stated = evidence.effect[kept, q], evidence.variance[kept, q]
            stated = np.maximum(stated, stated[stated > 0].min(initial=stated.max()))  # No estimate is exact.
            scatter = cluster = lent = None
        else:
            value, stated, scatter, cluster, lent = _scores(people, kept, q, site, share)
        noise = np.maximum(stated, _least(value)), scatter, cluster
        found.append(Units(site, code[kept], share, value, *noise, matrix, binned, tuple(columns), lent))
    return found


def _scores(
    people: Participants, kept: Ints, q: int, site: Ints, share: Floats
) -> tuple[Floats, Floats, Floats, Ints | None, Floats]:
    """Values whose mean at a site is its difference between the arms, and the two parts of their noise."""
    sites = int(site.max()) + 1
    if people.treated is None or people.outcome is None:
        arms, sign, value = 1, np.ones(len(site)), people.score[kept, q]
        residual = value - np.bincount(site, share * value)[site]
    else:
        _, chance, contrasts = people.arms()
        signs, arm = np.append(-contrasts[q].sum(), contrasts[q]), people.arm_numbers()[kept]
        chance, outcome = chance[kept], people.outcome[kept, q]
        arms, sign, cell = len(signs), signs[arm] / chance, site * len(signs) + arm
        means = mean_by(cell, outcome[:, None], share / chance, sites * arms)[:, 0]
        residual = sign * (outcome - means[cell])
        value = (np.nan_to_num(means).reshape(sites, arms) @ signs)[site] + residual
    cluster = people.cluster if people.block is None else people.block
    cluster = None if cluster is None else cluster[kept]
    squares, count = _squared_totals(site, cluster, share * residual)
    if (count <= arms).all():  # Each site is one cluster, whose shared error is part of the spread between sites.
        cluster, (squares, count) = None, _squared_totals(site, None, share * residual)
    freedom = np.maximum(count - arms, 0)
    lent = np.column_stack([(freedom > 0) * count * squares / np.bincount(site, (share * sign) ** 2), freedom])
    own, borrowed = (freedom > 0) * count / (freedom + _BORROWED), _BORROWED / (freedom + _BORROWED)
    noise = _pooled(lent) * borrowed[site] * sign**2, np.sqrt(own)[site] * residual, cluster
    return value, *noise, share[:, None] * lent[site]
