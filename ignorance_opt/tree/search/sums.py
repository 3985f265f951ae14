"""The additive sums from which any leaf's score follows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.problem import leaf_charge
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.narrowing import narrowed

COUNT, WEIGHT, CHARGE, SKIP, EFFECT, SQUARE = 0, 1, 2, 3, 4, -1
"""Columns: types, weight, penalty numerator, cost of abstaining less `SQUARE`, weighted effects, weighted squares."""
NEVER = 1e200
"""The score of what is not allowed. It is finite so that kernels may add to it."""


class Sums:
    """One row per atom, padded to a multiple of eight columns.

    A leaf's sums come from differences, so one huge term would swamp the rest. Two changes prevent that without moving
    the optimum. No type pays more to abstain than a cutoff above a known rule's score; and a gap between effects too
    wide for any good leaf to span is narrowed. Both only lower scores, so bounds stay valid.
    """

    def __init__(self, grid: Grid, cutoff: float | None = None) -> None:
        self.grid, instance = grid, grid.instance
        weight, outcomes = instance.weight, instance.y.shape[1]
        self.lightest = float(weight[weight > 0].min())
        self.min_size = float(grid.problem.min_size if instance.most_groups else NEVER)
        self.min_abstain_size = float(grid.problem.min_abstain_size if instance.may_abstain.any() else NEVER)
        self.cutoff = next(Monitor(instance).cutoffs()) if cutoff is None else cutoff
        """More than the best tree scores."""
        y = narrowed(instance.summable_y, weight, self.cutoff)
        skip = np.minimum(instance.skip, self.cutoff) if instance.may_abstain.any() else np.zeros(len(instance))
        square = weight * (y**2).sum(axis=1)
        padding = np.zeros((len(y), -(EFFECT + outcomes + 1) % 8))
        columns = [np.ones(len(y)), weight, leaf_charge(instance), skip - square, weight[:, None] * y, padding, square]
        self.table: Floats = grid.total(np.column_stack(columns))
        self.tolerance = 1e-13 * float(square.sum() + skip.sum() + leaf_charge(instance).sum())
        """Scores closer than this are tied."""

    def leaf_scores(self, sums: Floats) -> tuple[Floats, Floats]:
        """The scores of predicting and of abstaining, for sums along the last axis."""
        explained = (sums[..., EFFECT:SQUARE] ** 2).sum(axis=-1)
        predict = sums[..., SQUARE] + (sums[..., CHARGE] - explained) / np.maximum(sums[..., WEIGHT], self.lightest)
        return (
            np.where(sums[..., COUNT] >= self.min_size, predict, NEVER),
            np.where(sums[..., COUNT] >= self.min_abstain_size, sums[..., SQUARE] + sums[..., SKIP], NEVER),
        )


def ever_finer(grid: Grid, monitor: Monitor, drop: float = 1000) -> Iterator[Sums]:
    """Sums under each of the monitor's cutoffs."""
    return (Sums(grid, cutoff) for cutoff in monitor.cutoffs(drop))
