"""What the tree kernels work on.

Kernels describe a set of atoms by a *value vector*: entry 0 is the score of abstaining on all of it, and entry g the
best score with at least one and at most g predicting leaves. With no limit on groups there are two entries, and
entry 1 allows any number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.tree.search.sums import CHARGE, NEVER, Sums
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, atom_keys

CACHE_BYTES = 256 << 20


class TreeWorkspace(NamedTuple):
    bins: Array
    first: Ints
    categorical: Bools
    sums: Floats
    keys: Array
    cache: Array
    stop: Ints
    min_size: float
    min_abstain_size: float
    lightest: float
    tolerance: float
    outcomes: int
    width: int
    limited: bool
    monotone: bool
    """Whether adding atoms can only raise a value, which holds with no penalty and minimum sizes of 1."""


def make_workspace(
    sums: Sums,
    stop: Ints,
    *,
    table: Floats | None = None,
    features: Bools | None = None,
    groups: int | None = None,
    cache_bytes: int = CACHE_BYTES,
) -> TreeWorkspace:
    """`table` replaces the sums, and only `features` are split on."""
    grid = sums.grid
    table = sums.table if table is None else table
    sizes = sums.min_size, sums.min_abstain_size
    bins, splits = grid.bins, len(grid.splits)
    if features is not None:
        bins = np.where(features, bins, grid.first[:-1].astype(np.int32))
        splits = int(features[grid.feature[grid.splits]].sum())
    width = 2 if groups is None else max(2, groups + 1)
    sets = 4 * (2.0 * splits + 1) ** max(0, grid.depth - 2) / max(1, grid.depth - 2)
    slots = 2 ** int(np.log2(max(2, min(sets, cache_bytes / (8 * (width + 2))))))
    monotone = not table[:, CHARGE].any() and all(size in (1, NEVER) for size in sizes)
    return TreeWorkspace(
        bins,
        grid.first,
        grid.categorical,
        table,
        atom_keys(len(bins)),
        np.zeros((slots, width + 2), dtype=np.uint64),
        stop,
        *sizes,
        sums.lightest,
        max(sums.tolerance, 1e-14 * float(np.abs(table[:, CHARGE:]).sum())),
        len(grid.instance.outcomes),
        width,
        groups is not None,
        monotone,
    )


def relaxed(workspace: TreeWorkspace) -> TreeWorkspace:
    """The same problem without the penalty and the minimum sizes.

    It is nowhere higher, since every tree stays allowed and pays no more. It is monotone, since a tree for a set also
    serves any subset, whose leaves then have no more error.
    """
    sums = workspace.sums.copy()
    sums[:, CHARGE] = 0.0
    return workspace._replace(
        sums=sums,
        cache=np.zeros((max(2, len(workspace.cache) // 4), workspace.width + 2), dtype=np.uint64),
        min_size=NEVER if workspace.min_size == NEVER else 1.0,
        min_abstain_size=NEVER if workspace.min_abstain_size == NEVER else 1.0,
        monotone=True,
    )
