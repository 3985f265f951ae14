"""Leaves as boxes, and the order between them that monotonicity is about.

Each covariate's values fall into *bins*, which no split parts: the stretches between its thresholds and one for the
missing cells, or its levels. A *box* is a mask over the bins of all covariates, and holds the rows whose bins it has.
One box *precedes* another if a row of the first is at or below a row of the second in the monotone covariates, and
equal to it in the rest.
"""

from __future__ import annotations

import itertools

import numpy as np

from ignorance_opt.core.side_constraints import ORDER_TOLERANCE, Order
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.arrays import Bools, Floats, Ints, distinct_rows


class BoxSpace:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        instance = grid.instance
        self._grid_bins: dict[int, Ints] = {}
        """For each of the grid's features, the grid's bin for each bin of its covariate."""
        covariates = np.unique(grid.covariate[grid.splits]).tolist()
        ends = np.cumsum([0, *map(self._add_bins, covariates)])
        self.starts: Ints = ends[:-1]
        self.spans = {c: slice(*pair) for c, pair in zip(covariates, itertools.pairwise(ends.tolist()), strict=True)}
        self.whole: Bools = np.ones(ends[-1], dtype=bool)
        self.orders = [
            (slice(span.start, span.stop - instance.encoding.covariates[form.covariate].flagged), form.sign)
            for form in instance.forms(Order)
            if (span := self.spans.get(form.covariate))
        ]
        """The bins of each monotone covariate but for the missing one, with its direction."""
        self._sides: dict[int, Bools] = {}
        columns = np.column_stack([np.ones(len(instance)), instance.given_effect, np.abs(instance.given_effect)])
        self._weighted = grid.total(instance.weight[:, None] * columns)
        self._unweighted = grid.total(columns)

    def _add_bins(self, position: int) -> int:
        """Returns how many a covariate has."""
        grid = self.grid
        covariate = grid.instance.encoding.covariates[position]
        features = np.flatnonzero(grid.covariate[grid.first[:-1]] == position).tolist()
        if covariate.levels is not None:
            bins = grid.bins[distinct_rows(grid.bins[:, features])[0]][:, features].T
            self._grid_bins.update(zip(features, bins, strict=True))
            return len(bins[0])
        known = grid.tops[features[0]]
        values = np.append(known, [covariate.fill] * covariate.flagged)
        for f, own in zip(features, (values, np.arange(len(values)) >= len(known)), strict=False):
            self._grid_bins[f] = grid.first[f] + np.searchsorted(grid.tops[f][:-1], own)
        return len(values)

    def sides(self, split: int) -> Bools:
        """The boxes to the left and to the right of a split."""
        if split not in self._sides:
            grid = self.grid
            feature = int(grid.feature[split])
            bins = self._grid_bins[feature]
            left = bins == split if grid.categorical[feature] else bins <= split
            self._sides[split] = np.tile(self.whole, (2, 1))
            self._sides[split][:, self.spans[int(grid.covariate[split])]] = left, ~left
        return self._sides[split]

    def orders_sides(self, splits: Ints) -> Bools:
        """Whether a leaf on one side of each split can precede one on the other."""
        sides = np.reshape([self.sides(split) for split in splits.tolist()], (len(splits), 2, len(self.whole)))
        return np.asarray((self.reach(sides, 1) != sides).any(axis=(1, 2)))

    def reach(self, boxes: Bools, direction: int) -> Bools:
        """Each box, extended to all rows above it if `direction` is 1, or below it if that is -1."""
        extended = boxes.copy()
        for span, sign in self.orders:
            way = slice(None, None, sign * direction)
            extended[..., span] = np.logical_or.accumulate(extended[..., span][..., way], axis=-1)[..., way]
        return extended

    def meets(self, boxes: Bools, others: Bools) -> Bools:
        """At (a, b): whether box a and box b of the others share a row."""
        shared = np.ones((len(boxes), len(others)), dtype=bool)
        for span in self.spans.values():
            shared &= boxes[:, span].astype(np.float32) @ others[:, span].T.astype(np.float32) > 0
        return shared

    def mean_ranges(self, masks: Bools, rows: Ints) -> Floats:
        """For each set of the atoms `rows`: the least and the most that its mean effects are, but for rounding."""
        sums = masks @ self._weighted[rows]
        if (weightless := sums[:, 0] == 0).any():
            sums[weightless] = masks[weightless] @ self._unweighted[rows]
        mean, size = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
        return np.stack([mean - ORDER_TOLERANCE * size, mean + ORDER_TOLERANCE * size], axis=1)

    def reversals(self, boxes: Bools, means: Floats, others: Bools, other_means: Floats) -> Bools:
        """At (a, b): whether box a precedes box b of the others, and yet has a higher mean for some outcome."""
        higher = (means[:, None, 0] > other_means[:, 1]).any(axis=2)
        return np.asarray(higher & self.meets(self.reach(boxes, 1), others))
