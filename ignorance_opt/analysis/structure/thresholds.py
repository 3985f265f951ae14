"""The splits that the test tries, as bins whose sums add up to the splits' sides."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.analysis.structure.scores import Scores
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

FINE, COARSE = 19, 9
"""The thresholds of a numeric covariate, for one split and for two levels of them."""
_LEAF_SHARE, _FEWEST_IN_LEAF, _FEWEST_RARE = 0.05, 5, 20


def least_leaf(rows: int) -> int:
    """A twentieth of the rows, and five if there are enough."""
    return max(min(_FEWEST_IN_LEAF, max(2, rows // 4)), math.floor(_LEAF_SHARE * rows))


def rare_groups(scores: Scores) -> list[Bools]:
    """For each covariate that has one value in nearly all rows: the other rows, too few for a leaf but 20 or more."""
    columns = (scores.matrix[:, j] for j, feature in enumerate(scores.encoding.features) if not feature.flag)
    others = (values != np.median(values) for values in columns if least_leaf(len(scores)) > _FEWEST_RARE)
    return [own for own in others if _FEWEST_RARE <= own.sum() < least_leaf(len(scores))]


class Cuts:
    """Each feature that varies has bins, numbered in one sequence. Bin s stands for a split, but for each feature's
    last, which stands for all rows. The split sends left the bins up to s or, for a category, the bin s alone.

    Attributes
    ----------
    bins : array
        A row per feature, with each row's bin.
    into, last, feature : array
        For each bin: the later one whose side holds it, or -1; its feature's last; and its feature's row of `bins`.
    """

    def __init__(self, scores: Scores, thresholds: int) -> None:
        rows, into, self.features = list[Array](), list[int](), list[int]()
        for position, feature in enumerate(scores.encoding.features):
            values, first = np.ascontiguousarray(scores.matrix[:, position]), len(into)
            ordered = feature.levels is None
            own, count = by_quantile(values, thresholds) if ordered else _by_level(values, least_leaf(len(values)))
            if count > 1:
                rows.append((first + own).astype(np.int32))
                into += [first + (k + 1 if ordered else count - 1) for k in range(count - 1)] + [-1]
                self.features.append(position)
        self.bins: Array = np.array(rows, np.int32).reshape(len(rows), len(scores))
        self.into: Ints = np.array(into, np.int64)
        ends = np.flatnonzero(self.into < 0)
        self.feature: Ints = np.searchsorted(ends, np.arange(len(into)))
        self.last: Ints = ends[self.feature]

    def __len__(self) -> int:
        return len(self.into)

    def left(self, sums: Floats, first: int = 0) -> Floats:
        """From sums by bin, along the first axis and from the bin `first` on, to sums by the left side of a split."""
        sums = sums.copy()
        for s, target in enumerate(self.into[first : first + len(sums)].tolist()):
            if target >= 0:
                sums[target - first] += sums[s]
        return sums


def by_quantile(values: Floats, thresholds: int) -> tuple[Ints, int]:
    """The same parts as a `Tree` with so many thresholds has."""
    ordered = np.sort(values)
    tops = ordered[np.append(ordered[1:] > ordered[:-1], True)]
    if len(tops) > thresholds + 1:
        cuts = np.quantile(ordered, np.arange(1, thresholds + 1) / (thresholds + 1))
        tops = np.unique(np.append(tops[np.searchsorted(tops, cuts, side="right") - 1], tops[-1]))
    return np.searchsorted(tops, values), len(tops)


def _by_level(values: Floats, least: int) -> tuple[Ints, int]:
    """Levels too small to be a leaf share the last bin. Of two levels, one is enough for a split."""
    _, level, sizes = np.unique(values, return_inverse=True, return_counts=True)
    large = (sizes >= least) & (np.arange(len(sizes)) < len(sizes) - (len(sizes) <= 2))
    return np.where(large, np.cumsum(large) - 1, large.sum())[level], int(large.sum()) + 1
