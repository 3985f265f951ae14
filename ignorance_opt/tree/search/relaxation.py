"""The relaxed problem that bounds the search over fine grids, and the table that its kernels read.

A leaf's penalty is a weighted mean of its atoms' rates c, so adding an atom can lower it. The relaxed problem has no
minimum sizes, caps the rates at C, and charges a leaf of weight W

    min c + Σ w·(c - min c) / max(W, W0),

which is no more than its penalty. Adding an atom lowers that by at most w·(C - c)/W0, so each atom is charged that
amount more, in every leaf and in the true problem too. Relaxed scores then only rise with the set, and all trees of
the whole data are shifted alike. A small W0 keeps the relaxed penalty close to the true one, while a large W0 keeps the
shift, and with it the loss for each skipped threshold, small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.search.simd import LANES
from ignorance_opt.tree.search.sums import CHARGE, COUNT, EFFECT, SKIP, SQUARE, WEIGHT
from ignorance_opt.tree.search.workspace import TreeWorkspace
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

MASS, SKIPPED, EXCESS, EFFECTS = 0, 1, 2, 3
"""Columns: weight, cost of abstaining less the squares, w·(c - min c), weighted effects; then types, the true
penalty's numerator, and the squares with the shift."""
_CAP_QUANTILE, _SHIFT_SHARE = 0.8, 0.125
"""C among the rates, and the most that the shift adds to a known score. Both affect only the speed."""


class RelaxedProblem(NamedTuple):
    bins: Array
    """A row per feature."""
    categorical: Bools
    sums: Floats
    stop: Ints
    outcomes: int
    min_size: float
    min_abstain_size: float
    lightest: float
    least_penalty: float
    per_weight: float
    """1/W0."""
    tolerance: float
    shift: float
    """What every tree of the whole data scores here above its true score."""


def make_relaxation(workspace: TreeWorkspace, score: float) -> RelaxedProblem:
    """`score` is that of a good tree."""
    sums, weight = workspace.sums, workspace.sums[:, WEIGHT]
    rate = sums[:, CHARGE] / np.maximum(weight, workspace.lightest)
    cap = float(np.quantile(rate, _CAP_QUANTILE, weights=weight, method="inverted_cdf"))
    rate = np.minimum(rate, cap)
    shortfall, per_weight = weight * (cap - rate), 1 / workspace.lightest
    if shortfall.any():
        per_weight = min(per_weight, _SHIFT_SHARE * max(score, 0.0) / float(shortfall.sum()))
    table = np.column_stack(
        [
            sums[:, [WEIGHT, SKIP]],
            weight * (rate - rate.min()),
            sums[:, [*range(EFFECT, EFFECT + workspace.outcomes), COUNT, CHARGE]],
            sums[:, SQUARE] + per_weight * shortfall,
        ]
    )
    return RelaxedProblem(
        np.ascontiguousarray(workspace.bins.T),
        workspace.categorical,
        np.ascontiguousarray(np.pad(table, ((0, 0), (0, -table.shape[1] % LANES)))),
        workspace.stop,
        workspace.outcomes,
        workspace.min_size,
        workspace.min_abstain_size,
        workspace.lightest,
        float(rate.min()),
        per_weight,
        workspace.tolerance,
        per_weight * float(shortfall.sum()),
    )
