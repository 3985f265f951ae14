"""The kernels that compare leaves: which of them a branch deletes, and the best monotone trees of two levels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.search.compiled import inlined, lean_helper, lean_kernel
from ignorance_opt.tree.constrained.passes import Arcs
from ignorance_opt.util.arrays import Array, Floats, Ints

_NO_LEAF = -1


class Leaves(NamedTuple):
    """Each array has a row for each box. Bins are packed in words."""

    bins: Array
    above: Array
    """Its bins, extended to all rows above it."""
    means: Floats
    """Its `BoxSpace.mean_ranges`."""
    covariates: Array
    """The bins of each covariate."""


@inlined
def _meets(one: Array, a: int, other: Array, b: int, covariates: Array) -> bool:
    meets = True
    if covariates.shape[1] == 1:  # The usual case, in a loop that has no branch.
        both = one[a, 0] & other[b, 0]
        for c in range(len(covariates)):
            meets &= both & covariates[c, 0] != 0
        return meets
    for c in range(len(covariates)):
        shared = False
        for word in range(covariates.shape[1]):
            shared |= one[a, word] & other[b, word] & covariates[c, word] != 0
        meets &= shared
    return meets


@lean_kernel
def delete(leaves: Leaves, region: Array, outcome: int, low: float, high: float, scores: Floats) -> None:
    """Make infinite the scores of the boxes that meet a region, unless their mean is above `low` and at most `high`.

    With a negative `outcome`, the means do not matter.
    """
    means, bins, covariates = leaves.means, leaves.bins, leaves.covariates
    for box in range(len(scores)):
        beyond = outcome < 0 or (means[box, 0, outcome] > high) | (means[box, 1, outcome] <= low)
        scores[box] = np.inf if beyond & _meets(bins, box, region, 0, covariates) else scores[box]


@inlined
def _reversed(leaves: Leaves, a: int, b: int) -> bool:
    """Whether either box precedes the other, and has a higher mean."""
    if a == _NO_LEAF or b == _NO_LEAF:
        return False
    higher = lower = False
    for q in range(leaves.means.shape[2]):
        higher |= leaves.means[a, 0, q] > leaves.means[b, 1, q]
        lower |= leaves.means[b, 0, q] > leaves.means[a, 1, q]
    return (higher and _meets(leaves.above, a, leaves.bins, b, leaves.covariates)) or (
        lower and _meets(leaves.above, b, leaves.bins, a, leaves.covariates)
    )


@lean_helper
def _stumps(
    leaves: Leaves, arcs: Arcs, predict: Floats, abstain: Floats, box: int, cutoff: float, scores: Floats, own: Ints
) -> int:
    """List a box's monotone trees of up to one split that score under the cutoff, each with its predicting leaves."""
    scores[0], own[0, 0], own[0, 1] = abstain[box], _NO_LEAF, _NO_LEAF
    scores[1], own[1, 0], own[1, 1] = predict[box], box, _NO_LEAF
    count = 2
    for arc in range(arcs.first[box], arcs.first[box + 1]):
        left, right = arcs.left[arc], arcs.right[arc]
        for sides in range(1, 4):
            a, b = left if sides & 1 else _NO_LEAF, right if sides & 2 else _NO_LEAF
            score = (predict[left] if sides & 1 else abstain[left]) + (predict[right] if sides & 2 else abstain[right])
            if score < cutoff and not _reversed(leaves, a, b):
                scores[count], own[count, 0], own[count, 1] = score, a, b
                count += 1
    return count


@lean_kernel
def solve_two_levels(
    leaves: Leaves, arcs: Arcs, predict: Floats, abstain: Floats, boxes: Ints, least: Floats, scores: Floats, own: Ints
) -> None:
    """Set `least` to the best monotone tree's score, for boxes with one level left or two whose sides have theirs.

    `scores` and `own` are workspaces for `_stumps`, one for each side.
    """
    for box in boxes:
        best = min(predict[box], abstain[box])
        for arc in range(arcs.first[box], arcs.first[box + 1]):
            left, right = arcs.left[arc], arcs.right[arc]
            if least[left] + least[right] >= best:
                continue
            lefts = _stumps(leaves, arcs, predict, abstain, left, best - least[right], scores[0], own[0])
            rights = _stumps(leaves, arcs, predict, abstain, right, best - least[left], scores[1], own[1])
            for i in range(lefts):
                a, b = own[0, i, 0], own[0, i, 1]
                for j in range(rights if scores[0, i] + least[right] < best else 0):
                    if scores[0, i] + scores[1, j] < best:
                        clash = False
                        for k in range(4):
                            clash = clash or _reversed(leaves, b if k & 1 else a, own[1, j, k >> 1])
                        best = best if clash else scores[0, i] + scores[1, j]
        least[box] = best
