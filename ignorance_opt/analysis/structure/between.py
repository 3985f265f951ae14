"""Meta-regressions of the sites' means, each on one split or slope of a covariate that hardly varies within sites."""

from __future__ import annotations

import numpy as np

from ignorance_opt.analysis.structure.scores import Scores
from ignorance_opt.analysis.structure.thresholds import FINE, by_quantile
from ignorance_opt.util.arrays import Floats, mean_by

FEWEST_FREE = 3
"""The degrees of freedom that the sites' means need before a regression takes one."""
_MOSTLY, _MOST_LEVELS = 0.8, 200


class BetweenSites:
    """
    Attributes
    ----------
    features : list of int
        Those with most of their variance between sites.
    testable : bool
        Whether there is such a regression with two degrees of freedom or more.
    """

    def __init__(self, scores: Scores) -> None:
        assert scores.sites is not None
        self.scores, self.sites, self.features = scores, scores.sites, list[int]()
        columns, self._feature = [np.empty((len(self.sites), 0))], list[int]()
        for position, feature in enumerate(scores.encoding.features):
            means = self._site_level(scores.matrix[:, position], feature.levels is not None)
            self.features += [position] * bool(means)
            columns += (own := [self._contrasts(column) for column in means])
            self._feature += [position] * sum(part.shape[1] for part in own)
        plain = self.sites.root[:, None] * np.hstack(columns)
        left = self.sites.residual(plain)
        size = np.linalg.norm(left, axis=0)
        self._unit = left / np.where(size > 1e-7 * np.linalg.norm(plain, axis=0), size, np.inf)
        self.testable = bool(self._unit.any()) and self.sites.freedom >= FEWEST_FREE

    def _site_level(self, values: Floats, category: bool) -> list[Floats]:
        """The sites' means of a number, or of each level of a category, if the feature varies mostly between sites."""
        share, sites = self.scores.share, self.sites
        if not category:
            means, centre = mean_by(sites.code, values[:, None], share, len(sites))[:, 0], share @ values
            mostly = sites.share @ (means - centre) ** 2 > _MOSTLY * (share @ (values - centre) ** 2)
            return [means - centre] * bool(mostly and np.ptp(means) > 0)
        level = np.unique(values, return_inverse=True)[1]
        cells, cell = np.unique(level * len(sites) + sites.code, return_inverse=True)
        of_level, of_site = np.divmod(cells, len(sites))
        mass, whole = np.bincount(cell, share), np.bincount(level, share)
        if len(whole) < 2 or mass**2 @ (1 / sites.share[of_site]) - whole @ whole <= _MOSTLY * (1 - whole @ whole):
            return []
        common = np.argsort(-np.bincount(of_level), kind="stable")[: _MOST_LEVELS if len(whole) > 2 else 1]
        return [np.bincount(of_site, mass * (of_level == own)) / np.bincount(of_site, mass) for own in common]

    def _contrasts(self, means: Floats) -> Floats:
        """Its splits, and its slope with the ends pulled in. No side is a single site, unless there are only three."""
        least, ordered = max(1 + (len(means) > 3), len(means) // 20), np.sort(means)
        part, parts = by_quantile(means, FINE)
        sides = part[:, None] <= np.arange(parts - 1)
        sides = sides[:, np.minimum(sides.sum(axis=0), (~sides).sum(axis=0)) >= least]
        slope = np.clip(means, *ordered[[len(means) // 20, -1 - len(means) // 20]])
        return np.column_stack([sides, slope]) if sides.shape[1] and parts > 2 else sides.astype(np.float64)

    def _explained(self, standard: Floats) -> Floats:
        """The share of the sites' scatter, for each regression, outcome and draw."""
        scatter = np.maximum(np.sum(standard**2, axis=0), 1e-300)
        return np.asarray(np.tensordot(self._unit.T, standard, 1) ** 2 / scatter)

    def best(self, sums: Floats) -> Floats:
        """For each draw of the sites' sums: the largest squared t, with Knapp and Hartung's variance, over outcomes."""
        share = self._explained(sums / self.sites.root[:, None, None])
        return np.asarray(((self.sites.freedom - 1) * share / np.maximum(1 - share, 1e-6)).sum(axis=1).max(axis=0))

    def lined_up(self, least: float) -> str | None:
        """The covariate that accounts for most of an outcome's scatter between sites, if that share is over `least`."""
        shares = self._explained(self.sites.standard[..., None]).max(axis=(1, 2))
        if shares.max(initial=0.0) <= least:
            return None
        encoding = self.scores.encoding
        return encoding.names[encoding.features[self._feature[int(shares.argmax())]].covariate]
