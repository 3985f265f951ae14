"""What many sets of atoms score as leaves, to full precision even beside a huge effect."""

from __future__ import annotations

import numpy as np

from ignorance_opt.tree.problem import leaf_charge
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by


class LeafScores:
    def __init__(self, grid: Grid, counts: Floats) -> None:
        """`counts` has a row for each further sum that is wanted, with a column for each type."""
        self.grid = grid
        instance = grid.instance
        y, weight = instance.summable_y, instance.weight
        columns = [np.ones(len(y)), ~instance.may_abstain, np.where(instance.may_abstain, instance.skip, 0.0), weight]
        columns += [
            leaf_charge(instance),
            weight * (y**2).sum(axis=1),
            weight[:, None] * y,
            counts.T,
        ]
        self._sums = grid.total(np.column_stack(columns))
        self._means = mean_by(grid.atom, y, weight, len(grid.bins))
        self._scatter = grid.total(weight * ((y - self._means[grid.atom]) ** 2).sum(axis=1))

    def _errors(self, masks: Bools, rows: Ints) -> Floats:
        """Each set's squared error, from deviations about its mean, which a huge effect cannot swamp."""
        weight = masks * self._sums[rows, 3]
        errors, total = masks @ self._scatter[rows], np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        for means in self._means[rows].T:
            offsets = means - means[weight.argmax(axis=1), None]
            errors += (weight * (offsets - (weight * offsets).sum(axis=1, keepdims=True) / total) ** 2).sum(axis=1)
        return np.asarray(errors)

    def __call__(self, masks: Bools, rows: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """For each row of `masks`, which picks some of the atoms `rows`: its number of types; its scores as a leaf that
        predicts and that abstains, infinite where that is not allowed; and its sums of `counts`.
        """
        sums, problem, end = masks @ self._sums[rows], self.grid.problem, 6 + len(self.grid.instance.outcomes)
        types, barred, skip, weight, charge, square = sums[:, :6].T
        weight = np.where(weight, weight, 1.0)
        error = square - (sums[:, 6:end] ** 2).sum(axis=1) / weight
        if (cancelled := error < 1e-4 * square).any():
            error[cancelled] = self._errors(masks[cancelled], rows)
        return (
            types.astype(np.int64),
            np.where(types >= problem.min_size, error + charge / weight, np.inf),
            np.where((types >= problem.min_abstain_size) & (barred == 0), skip, np.inf),
            sums[:, end:],
        )
