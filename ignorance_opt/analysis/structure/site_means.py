"""Scores parted into what lies within sites and between them, for a test in which each site has a random effect.

Within sites the independent units are the rows or clusters. Between sites they are the sites. A copy of the data makes
the two parts anew, each by itself. They are added up as a random-effects model weighs them, so the more the sites
differ, the less their means count.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ignorance_opt.analysis.structure.scores import Scores, capped_weights
from ignorance_opt.search.signs import DRAWS
from ignorance_opt.util.arrays import Floats, Ints, distinct_rows, mean_by, sum_by

_FEWEST_FOR_SIGNS = 12
"""Fewer sites have too few patterns of signs. Their means are rotated instead, which takes them to be normal."""
_PRIOR_UNITS, _FARTHEST, _ROUNDING = 10, 2.0, 1e-9


def with_random_sites(scores: Scores) -> Scores:
    """The scores with their `sites`; or as they are, if there is one site or signs already go to whole sites."""
    if scores.site is None or scores.units < 2 or not scores.centred.any():
        return scores
    code = _independent_sites(scores)
    if not code.any() or len(distinct_rows(np.column_stack([code, scores.unit]))[0]) == code.max() + 1:
        return scores
    sites = SiteMeans(scores, code)
    return dataclasses.replace(scores, value=sites.value, sites=sites)


def _independent_sites(scores: Scores) -> Ints:
    """Each row's site. Sites that lie mostly in one and the same cluster are not independent, and count as one."""
    import pandas as pd

    code = pd.factorize(np.asarray(scores.site))[0].astype(np.int64)
    if scores.cluster is None:
        return code
    first, piece = distinct_rows(np.column_stack([code, scores.unit]))
    most = first[np.bincount(piece, scores.share) > (0.5 + _ROUNDING) * np.bincount(code, scores.share)[code[first]]]
    name = scores.units + np.arange(code.max() + 1)
    name[code[most]] = scores.unit[most]
    return np.asarray(np.unique(name, return_inverse=True)[1][code])


class SiteMeans:
    """
    Attributes
    ----------
    code, share, units : array
        Each row's site; and each site's share of the weight, and number of rows or clusters.
    root : array
        For each site, the root of its mean's precision, up to a factor.
    freedom : int
        The degrees of freedom that the sites' means have left after the pooled effect and any rule are fitted.
    standard : array
        The sites' means less that fit, times `root`. They have about equal variances.
    value : array
        Each row's score, with only as much of its site's mean as counts.
    restored : array
        Each row's share times its distance from its site's mean, with the variance back that this distance lost.
    """

    def __init__(self, scores: Scores, code: Ints) -> None:
        self.code, self.share, self._scores = code, np.bincount(code, scores.share).astype(np.float64), scores
        first, self._piece = distinct_rows(np.column_stack([code, scores.unit]))
        self._piece_site, self.units = code[first], np.bincount(code[first])
        value = scores.centred / scores.share[:, None]
        within = self._within(value)
        self.restored = self._restored(within)
        self._scatter = scores.share @ within**2, (1 / scores.share) @ self.restored**2
        means, sampling = self.means(value), self._sampling_variances(value)
        fitted = np.ones((len(self), 1))
        if scores.explained is not None:
            fitted = np.column_stack([fitted, self.means(scores.explained)])
        variance = np.column_stack([_with_spread(*own, fitted) for own in zip(means.T, sampling.T, strict=True)])
        typical = variance.mean(axis=0)
        self.root = np.sqrt(capped_weights(1 / (variance / typical)[:, value.any(axis=0)].mean(axis=1), None)[0])
        self._fitted = _basis(self.root[:, None] * fitted)
        self.freedom = len(self) - self._fitted.shape[1]
        self._free = np.maximum(1 - np.sum(self._fitted**2, axis=1), _ROUNDING)
        self.standard = self.residual(self.root[:, None] * means) * (self.freedom > 0)
        if not self.rotated:  # A site far from the rest would be as far in every copy, and hide all else.
            farthest = _FARTHEST * np.sqrt(np.mean(self.standard**2, axis=0))
            self.standard = self.residual(np.clip(self.standard, -farthest, farthest))
        self._to_sums = self.root[:, None] * (self.share**2 @ sampling) / typical
        self.value = within + (self.sums(self.standard[..., None])[..., 0] / self.share[:, None])[code]
        self._scale = np.abs(self.value).max(axis=0) + ~self.value.any(axis=0)
        self._squares = np.sum((scores.share[:, None] * self.value / self._scale) ** 2, axis=1)

    def __len__(self) -> int:
        return len(self.share)

    def means(self, columns: Floats) -> Floats:
        return np.asarray(sum_by(self.code, self._scores.share[:, None] * columns, len(self)) / self.share[:, None])

    def residual(self, columns: Floats) -> Floats:
        """Of columns with a row per site that are scaled like `standard`."""
        return np.asarray(columns - np.tensordot(self._fitted, np.tensordot(self._fitted.T, columns, 1), 1))

    def sums(self, standard: Floats) -> Floats:
        """What each site's weighted scores add up to, for each outcome and draw."""
        return np.asarray(self._to_sums[..., None] * standard)

    @property
    def rotated(self) -> bool:
        """Whether copies rotate the sites' means, as they are too few for random signs."""
        return len(self) < _FEWEST_FOR_SIGNS

    def drawn(self, seed: tuple[int, ...] | None) -> Floats:
        """`DRAWS` copies of `standard` along a last axis, which scatter as much as it does; with no seed, itself."""
        if seed is None:
            return np.asarray(self.standard[..., None])
        rng = np.random.default_rng([*seed, 1])
        if not self.rotated:
            signs = rng.choice([-1.0, 1.0], (len(self), 1, DRAWS))
            copies = self.residual((self.standard / np.sqrt(self._free)[:, None])[..., None] * signs)
            scatter = np.sum(self.standard**2, axis=0)[:, None] / np.maximum(np.sum(copies**2, axis=0), 1e-300)
            return np.asarray(copies * np.sqrt(scatter))
        rest = np.linalg.svd(self._fitted)[0][:, self._fitted.shape[1] :]
        left, _, right = np.linalg.svd(rng.normal(size=(DRAWS, self.freedom, self.freedom)))
        return np.asarray(np.moveaxis(rest @ left @ right @ rest.T @ self.standard, 0, -1))

    def rescaling(self, sums: Floats) -> Floats:
        """What makes copies of `restored`, with these sums by site, scatter within sites as much as the data do."""
        ours, theirs = (own[:, None] for own in self._scatter)
        left = theirs - np.tensordot(1 / self.share, sums**2, 1)
        return np.asarray(np.sqrt(ours / np.maximum(left, 1e-6 * theirs + 1e-300)))

    def design_effect(self, column: Floats) -> float:
        """The variance of the scores' sum times this column, as a multiple of what independent rows would give."""
        scores, means = self._scores, self.means(column[:, None])
        within = sum_by(scores.unit, (column[:, None] - means[self.code]) * self.restored, scores.units)
        contrast = self.residual(means * self._to_sums / self._scale) ** 2
        squares = self.standard**2 / self._free[:, None]
        between = contrast * (squares.mean(axis=0) if self.rotated else squares)
        variance = float(np.sum((within / self._scale) ** 2) + between.sum())
        plain = float((column - scores.share @ column) ** 2 @ self._squares)
        return variance / plain if variance > _ROUNDING * plain > 0 else 1.0

    def _within(self, value: Floats) -> Floats:
        """Less the sites' means. A rule's effects are fitted again, since differences between sites biased them."""
        scores, within = self._scores, value - self.means(value)[self.code]
        if scores.explained is not None:
            root = np.sqrt(scores.share)[:, None]
            centres = mean_by(self.code, scores.explained, scores.share, len(self))  # Exact for a site's constants.
            basis = _basis(root * (scores.explained - centres[self.code]))
            within -= basis @ (basis.T @ (root * within)) / root
        return np.where(np.abs(within) > 1e-11 * np.abs(value).max(axis=0), within, 0.0)

    def _restored(self, within: Floats) -> Floats:
        """A cluster pulls its site's mean towards its own mean, and loses nothing of what varies inside it."""
        share, pieces = self._scores.share, len(self._piece_site)
        pull = np.bincount(self._piece, share) / self.share[self._piece_site]
        more = mean_by(self._piece, within, share, pieces) * (np.maximum(1 - pull, _ROUNDING) ** -0.5 - 1)[:, None]
        return np.asarray(share[:, None] * (within + more[self._piece]))

    def _sampling_variances(self, value: Floats) -> Floats:
        """Of the sites' means. A site with few units takes most of its noise from the others."""
        totals = sum_by(self._piece, self.restored, len(self._piece_site))
        noise = sum_by(self._piece_site, totals**2, len(self)) / self.share[:, None]
        freedom = self.units[:, None] - 1.0
        pooled = np.sum(freedom * noise, axis=0) / freedom.sum()
        pooled += _ROUNDING * (self._scores.share**2 @ value**2) + ~value.any(axis=0)
        return np.asarray((freedom * noise + _PRIOR_UNITS * pooled) / (freedom + _PRIOR_UNITS) / self.share[:, None])


def _basis(columns: Floats) -> Floats:
    """Orthonormal columns with the same span."""
    left, sizes, _ = np.linalg.svd(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300), full_matrices=False)
    return np.asarray(left[:, sizes > _ROUNDING * sizes.max(initial=0.0)])


def _with_spread(means: Floats, sampling: Floats, fitted: Floats) -> Floats:
    """The sampling variances plus one between sites, which errs on the high side.

    With few sites its usual estimate is often 0 by chance, and a large site then seems far too precise. So this is
    Paule and Mandel's estimate with two degrees of freedom fewer, and never below the variance of a mean of all sites.
    """
    from scipy.optimize import brentq

    freedom = len(means) - _basis(fitted).shape[1]
    target = max(freedom - 2, freedom / 2, 0.5)

    def excess(between: float) -> float:
        root = (sampling + between) ** -0.5
        basis = _basis(root[:, None] * fitted)
        return float(np.sum((root * means - basis @ (basis.T @ (root * means))) ** 2)) - target

    least, most = float(np.median(sampling)) / len(means), float(means @ means) / target
    return sampling + (brentq(excess, least, 2 * most, xtol=1e-9 * least, rtol=1e-6) if excess(least) > 0 else least)
