"""The best rule of each family, on the scores and on copies of them with other signs.

A split's *gain* is the squared difference between its sides' means over the variance of that difference, summed over
outcomes. Variances come from squares, which signs leave alone, so a gain is the square of a fixed linear form.
"""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from ignorance_opt.analysis.structure.between import BetweenSites
from ignorance_opt.analysis.structure.scores import Scores
from ignorance_opt.analysis.structure.site_means import SiteMeans
from ignorance_opt.analysis.structure.thresholds import COARSE, FINE, Cuts, least_leaf, rare_groups
from ignorance_opt.search.signs import DRAWS, ROWS_AT_ONCE, SIGNS, add_signed, best_two_levels
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, sum_by

ONE_SPLIT, TWO_LEVELS, SLOPE, LEVELS = "one split", "two levels of splits", "one slope", "the levels of a category"
BETWEEN = "one split or slope between sites"
MOST_PAIRED = 40
"""With more features than this, trees of two levels are not tried."""
_TAILS, _FEWEST_FOR_TWO, _SPLITS_SAMPLED = 0.025, 40, 5


class Families:
    """
    Attributes
    ----------
    names : list of str
        The families that have a rule for these covariates.
    work : int
        The additions that one draw takes.
    """

    def __init__(self, scores: Scores, thresholds: int | None = None, for_tails: int = 0) -> None:
        """With a number of `thresholds`, it has only single splits on that grid. No side is under `for_tails` rows."""
        self.scores, self.fine = scores, Cuts(scores, thresholds or FINE)
        self.for_tails, self.least = for_tails, max(least_leaf(len(scores)), for_tails)
        stumps_only = thresholds is not None
        self.facts = np.column_stack([np.ones(len(scores)), scores.share, scores.share**2, scores.restored**2])
        """What each row adds to a side's size, weight, squared weight and variances."""
        self.totals, self.unit_share = self.facts.sum(axis=0), sum_by(scores.unit, scores.share, scores.units)
        self.sides = self.fine.left(self.by_bin(self.fine, self.facts))
        self.stumps = self._factors(self.sides, self.sides[self.fine.last])
        self.design_effect = self._design_effects()
        self.stumps[..., :2] /= np.sqrt(self.design_effect[self.fine.features])[self.fine.feature, None, None]
        self.x = np.array([*(() if stumps_only else self._slopes()), np.ones(len(scores))])
        self.rare = [] if stumps_only else [own for own in rare_groups(scores) if own.sum() >= for_tails]
        self.rare_sides = [own @ self.facts for own in self.rare]
        self.levels = [] if stumps_only else self._levels()
        paired = not stumps_only and 0 < len(self.fine.features) <= MOST_PAIRED and len(scores) >= _FEWEST_FOR_TWO
        self.coarse = Cuts(scores, COARSE) if paired else None
        self.roots, self.below = self._two_levels(self.coarse) if self.coarse else (np.empty(0), np.empty(0))
        self.between = None if scores.sites is None or stumps_only else BetweenSites(scores)
        present = {ONE_SPLIT: self.stumps.any(), TWO_LEVELS: self.below.any(), SLOPE: len(self.x) - 1}
        present |= {BETWEEN: self.between is not None and self.between.testable, LEVELS: len(self.levels)}
        self.names = [name for name, has in present.items() if has]
        self._lay_out()

    def by_bin(self, cuts: Cuts, values: Floats) -> Floats:
        return sum((sum_by(own, values, len(cuts)) for own in cuts.bins), np.zeros((len(cuts), values.shape[1])))

    def _factors(self, left: Floats, whole: Floats) -> Floats:
        """From the facts of left sides and wholes to (u, v) for each outcome; 0 where a side is too small."""
        right = whole - left
        allowed = (np.minimum(left[..., :1], right[..., :1]) > self.least - 0.5) & (right[..., 1:2] > 1e-12)
        one, other = (1 / np.where(allowed, side[..., 1:2], 1.0) for side in (left, right))
        variance = self.variance(left) * one**2 + self.variance(right) * other**2
        return np.stack([one + other, other], axis=-1) * (allowed / np.sqrt(variance))[..., None]

    def variance(self, side: Floats) -> Floats:
        """Of a side's sum. It is at least the side's due share of all rows' variance, by weight or squared weight.

        Skewed scores that happen to miss their long tail have both a low mean and low squares. Random signs cannot
        imitate that, so without that least variance such a side would be found too often.
        """
        return np.asarray(np.maximum(side[..., 3:], np.maximum(self._due(side) * self.totals[3:], 1e-280)))

    def _due(self, side: Floats) -> Floats:
        return np.asarray((side[..., 1:3] / self.totals[1:3]).min(axis=-1, keepdims=True))

    def _design_effects(self) -> Floats:
        """For each feature, how many times clusters or sites multiply its splits' variance. Gains are divided by it."""
        scores, cuts, effects = self.scores, self.fine, np.ones(self.scores.matrix.shape[1])
        for k, feature in enumerate(cuts.features if scores.cluster is not None or scores.sites else ()):
            own = np.flatnonzero(cuts.feature == k)
            if scores.sites:
                sides = cuts.left(np.eye(len(own)), own[0])[:-1][:: 1 + (len(own) - 2) // _SPLITS_SAMPLED]
                effects[feature] = np.mean([scores.sites.design_effect(side[cuts.bins[k] - own[0]]) for side in sides])
                continue
            cell, variance = (cuts.bins[k] - own[0]) * np.int64(scores.units) + scores.unit, 0.0
            for q, values in enumerate(scores.restored.T):
                left = cuts.left(sum_by(cell, values, len(own) * scores.units).reshape(len(own), -1), own[0])
                variance += np.sum((self.stumps[own, q, :1] * left - self.stumps[own, q, 1:2] * left[-1]) ** 2)
            effects[feature] = variance / max(1, int(np.count_nonzero(self.stumps[own, :, 0]))) or 1.0
        return effects

    def _slopes(self) -> list[Floats]:
        """Each number with over two values, centred, and with its tails pulled in so that no few rows carry a slope."""
        scores, columns, variances = self.scores, [], []
        tail = min(0.5, max(_TAILS, self.for_tails / len(scores) / 2))
        for position in self.fine.features:
            values = scores.matrix[:, position]
            if scores.encoding.features[position].levels is None:
                values = np.clip(values, *np.quantile(values, [tail, 1 - tail], method="nearest"))
                if ((values > values.min()) & (values < values.max())).any():
                    columns.append(x := (values - scores.share @ values) / np.ptp(values))
                    sums = x[:, None] * scores.restored
                    if scores.sites:
                        sums *= np.sqrt(scores.sites.design_effect(x))
                    else:
                        sums = sum_by(scores.unit, sums, scores.units)
                    variances.append(np.sum(sums**2, axis=0))
        self.slope_scale = 1 / np.maximum(np.reshape(variances, (len(columns), scores.value.shape[1])), 1e-300)
        return columns

    def _levels(self) -> list[tuple[Ints, Floats]]:
        """Each row's level and each level's weight: for rare groups, and categories of over two levels that repeat."""
        found = [own.astype(np.int64) for own in self.rare]
        for position, feature in enumerate(self.scores.encoding.features):
            if feature.levels is not None:
                level = np.unique(self.scores.matrix[:, position], return_inverse=True)[1]
                found += [level] * bool(2 < level.max() + 1 < len(level))
        return [(level, np.bincount(level, self.scores.share).astype(np.float64)) for level in found]

    def _two_levels(self, cuts: Cuts) -> tuple[Floats, Floats]:
        size, first = len(cuts), np.append(0, np.flatnonzero(cuts.into < 0) + 1)
        corners = np.zeros((size, size, self.facts.shape[1]))
        for a, b in itertools.combinations_with_replacement(range(len(cuts.bins)), 2):
            high, wide = first[a + 1] - first[a], first[b + 1] - first[b]
            cell = (cuts.bins[a] - first[a]) * wide + cuts.bins[b] - first[b]
            block = sum_by(cell, self.facts, high * wide).reshape(high, wide, -1)
            corners[first[a] : first[a + 1], first[b] : first[b + 1]] = block
            corners[first[b] : first[b + 1], first[a] : first[a + 1]] = block.swapaxes(0, 1)
        corners = cuts.left(cuts.left(corners).swapaxes(0, 1))
        left, whole = corners[np.arange(size), cuts.last], corners[-1, -1]
        sides = [self._factors(corners, left[:, None]), self._factors(left - corners, (whole - left)[:, None])]
        roots, below = self._factors(left, whole), np.ascontiguousarray(np.stack(sides, axis=1))
        own = np.sqrt(self.design_effect[cuts.features])[cuts.feature, None, None]
        roots[..., :2] /= own
        # Below a split within sites, even a split between sites compares only a part of each site.
        below[..., :2] /= np.maximum(own, np.minimum(own, 1)[:, None, None]) if self.scores.sites else own
        return roots, below

    def _lay_out(self) -> None:
        """The table has the pairs of coarse bins, then the fine bins, the levels, sites, slopes and total."""
        coarse = self.coarse.bins if self.coarse and TWO_LEVELS in self.names else self.fine.bins[:0]
        size = len(self.coarse or ()) * bool(len(coarse))
        groups = [*self.levels, *([(sites.code, sites.share)] if (sites := self.scores.sites) else [])]
        self.starts = size**2 + np.cumsum([0, len(self.fine), *(len(weight) for _, weight in groups)])
        levels = [level + start for (level, _), start in zip(groups, self.starts[1:], strict=False)]
        self.bins: Array = np.array([*coarse, *(self.fine.bins + np.int32(size**2)), *levels], np.int32)
        pairs = [(a, b, size) for a, b in itertools.combinations_with_replacement(range(len(coarse)), 2)]
        self.pairs = np.array([*pairs, *((k, k, 0) for k in range(len(coarse), len(self.bins)))], np.int64)
        self.work = (len(self.scores) * (len(self.pairs) + len(self.x) + 1) + 10 * size**2) * self.scores.value.shape[1]
        self.site_shares: Any = self._site_shares(sites) if sites else None

    def _site_shares(self, sites: SiteMeans) -> Any:
        """A sparse matrix with the part of each site's weight that lies in each cell of the table."""
        import pandas as pd
        from scipy import sparse

        part, keys, values = self.scores.share / sites.share[sites.code], [], []
        for a, b, stride in self.pairs:
            entry, own = pd.factorize((self.bins[a].astype(np.int64) * stride + self.bins[b]) * len(sites) + sites.code)
            keys.append(own)
            values.append(np.bincount(entry, part))
        entries = np.concatenate(values), np.divmod(np.concatenate(keys), len(sites))
        cells = sparse.csr_array(entries, shape=(self.starts[-1], len(sites)))
        return sparse.vstack([cells, sparse.csr_array(sites.means(self.x.T).T)], format="csr")

    def _set_site_means(self, table: Floats, seed: tuple[int, ...] | None) -> None:
        """Shift the rows of each site so that its mean is that of the copies with this seed, or else of the data."""
        if sites := self.scores.sites:
            shifts = sites.sums(sites.drawn(seed)) - table[self.starts[-2] : self.starts[-1]]
            table += (self.site_shares @ shifts.reshape(len(sites), -1)).reshape(table.shape)

    def _sums(self, values: Floats, words: Ints, seed: tuple[int, ...] | None = None) -> tuple[Floats, Floats]:
        """For one word per unit: the table without its pairs, and the best trees of two levels."""
        table, best = np.zeros((self.starts[-1] + len(self.x), values.shape[1], DRAWS)), np.zeros(DRAWS)
        signed, own = np.empty(ROWS_AT_ONCE * DRAWS), words if self.scores.cluster is None else words[self.scores.unit]
        add_signed(np.ascontiguousarray(values), own, SIGNS, self.bins, self.pairs, self.x, signed, table)
        if self.scores.sites and seed:
            table *= self.scores.sites.rescaling(table[self.starts[-2] : self.starts[-1]])
        self._set_site_means(table, seed)
        if self.coarse and TWO_LEVELS in self.names:
            best_two_levels(table, self.coarse.into, self.coarse.last, self.below, self.roots, best)
        return table[self.starts[0] :].copy(), best

    def _drawn(self, seeds: list[tuple[int, ...]]) -> tuple[Floats, Floats]:
        words = (np.random.default_rng(seed).integers(1 << DRAWS, size=self.scores.units) for seed in seeds)
        values = itertools.repeat((self.scores.sites or self.scores).restored)
        tables, best = zip(*map(self._sums, values, words, seeds), strict=True)
        return np.concatenate(tables, axis=2), np.concatenate(best)

    def observed(self) -> Floats:
        """The statistics of the scores as they are."""
        return self._statistics(*self._sums(self.scores.centred, np.zeros(self.scores.units, np.int64)))[:1]

    def drawn(self, seeds: list[tuple[int, ...]]) -> Floats:
        """A row for each of the `DRAWS` draws of each seed, scaled as if it varied about its mean as the data do."""
        table, two_levels = self._drawn(seeds)
        for side, start in zip(self.rare_sides, self.starts[1:] - self.starts[0], strict=False):
            # A rare group is ranked among its own copies alone, so they must vary as much as its least variance says.
            table[start + 1] *= np.sqrt(self.variance(side) / np.maximum(side[3:], 1e-280))[:, None]
        if self.scores.sites:  # Their copies keep that scatter as they are made.
            return self._statistics(table, two_levels)
        ours, theirs = self._scatter
        ratio = np.mean((theirs[:, None] - table[-1] ** 2) / ours[:, None], axis=0)
        return np.asarray(self._statistics(table, two_levels) / np.maximum(ratio, 1e-9)[:, None])

    @cached_property
    def _scatter(self) -> Floats:
        """Between units and for each outcome: of the scores, and of a draw before it is centred."""
        scores = self.scores
        sums = (sum_by(scores.unit, values, scores.units) for values in (scores.centred, scores.restored))
        return np.array([(1 / self.unit_share) @ own**2 + 1e-9 * self.totals[3:] + 1e-300 for own in sums])

    def best_by_feature(self, values: Floats) -> Floats:
        """For these weighted scores: the root of the greatest gain of a split on each feature that varies."""
        left, best = self.fine.left(self.by_bin(self.fine, values)), np.zeros(len(self.fine.features))
        z = self.stumps[..., 0] * left - self.stumps[..., 1] * left[self.fine.last]
        np.maximum.at(best, self.fine.feature, np.linalg.norm(z, axis=1))
        return best

    def largest_errors(self, features: Bools, seeds: list[tuple[int, ...]]) -> Floats:
        """In each draw, the largest error of the mean of any side of a split on those, in its standard errors."""
        left, facts, allowed = self.fine.left(self._drawn(seeds)[0][:-1]), self.sides, self.stumps[:, 0, 0] > 0
        allowed &= features[self.fine.feature]
        sides = (left, facts), (left[self.fine.last] - left, facts[self.fine.last] - facts)
        errors = [(sums[allowed] ** 2 / np.maximum(own[allowed, 3:, None], 1e-300)) for sums, own in sides]
        return np.asarray(np.sqrt(np.max(errors, axis=(0, 1, 2), initial=0.0)))

    def _statistics(self, table: Floats, two_levels: Floats, variances: tuple[Floats, Floats] | None = None) -> Floats:
        """A column for each family but that of levels, and then one for each of its categories.

        `variances` has those of each draw as multiples of the scores' own: for the splits, and for the rows of `x`.
        """
        starts, columns = self.starts - self.starts[0], []
        of_splits, of_x = variances or (np.ones(1), np.ones((len(self.x), 1, 1)))
        if ONE_SPLIT in self.names:
            left = self.fine.left(table[: starts[1]])
            z = self.stumps[..., :1] * left - self.stumps[..., 1:2] * left[self.fine.last]
            columns.append((z**2 / of_splits).sum(axis=1).max(axis=0))
        columns += [two_levels] * (TWO_LEVELS in self.names)
        if SLOPE in self.names:
            slopes = table[starts[-1] : -1] ** 2 * self.slope_scale[..., None] / of_x[:-1]
            columns.append(slopes.sum(axis=1).max(axis=0))
        if self.between and BETWEEN in self.names:
            columns.append(self.between.best(table[starts[-2] : starts[-1]]))
        scale = 1 / np.maximum(self.totals[3:], 1e-300)
        for (_, weight), start in zip(self.levels, starts[1:], strict=False):
            sums = table[start : start + len(weight)]
            scatter = (sums**2 / weight[:, None, None]).sum(axis=0) - sums.sum(axis=0) ** 2
            columns.append(scale @ (scatter / of_x[-1]))
        return np.column_stack(columns)
