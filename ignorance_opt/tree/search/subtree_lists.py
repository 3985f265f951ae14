"""Kernels that list the subtrees of a set of atoms which keep the limits, lie under a cutoff and are not dominated.

A list has a row for each subtree: its Lagrangian score, its score, its groups, what it counts towards each limit on
abstention, and its nodes in preorder. A subtree is *dominated* if another is no worse in score, groups and every share,
as swapping in the other keeps any tree feasible and no worse. `cutoffs[g]` is the cutoff on the Lagrangian score of a
subtree with g groups, and does not rise with g. If groups are not limited, they are not counted.
"""

from __future__ import annotations

from typing import NamedTuple

from ignorance_opt.search.compiled import lean_helper, lean_kernel
from ignorance_opt.tree.search.recursion import as_leaf
from ignorance_opt.tree.search.sums import COUNT
from ignorance_opt.tree.search.workspace import TreeWorkspace
from ignorance_opt.util.arrays import Floats, Ints

LAGRANGIAN, SCORE, GROUPS, SHARES = range(4)
ABSTAINS, PREDICTS = -1, -2
"""In place of a split, for a leaf."""
TOO_LONG = -1
"""In place of a list's length."""


class ListWorkspace(NamedTuple):
    sums: Floats
    """The atoms' sums without the multipliers, and their shares just before the last column."""
    multipliers: Floats
    limits: Floats
    tolerance: float
    stop: Ints
    by_bin: Floats
    parts: Floats
    leaves: Floats
    """Scratch: sums by bin, zero between calls; those of two sides and of the whole; and each side's two leaves."""


@lean_helper
def _admit(lists: ListWorkspace, whole: bool, out: Floats, count: int) -> int:
    """Admit the row after a list's end if it keeps the limits and is not dominated, and return the new length.

    `whole` trees are compared by score alone. A tie goes to the earlier row.
    """
    for j in range(len(lists.limits)):
        if out[count, SHARES + j] > lists.limits[j]:
            return count
    for i in range(count - 1, -1, -1):
        better, worse = out[count, SCORE] < out[i, SCORE] - lists.tolerance, out[count, SCORE] > out[i, SCORE]
        for c in range(GROUPS, GROUPS if whole else SHARES + len(lists.limits)):
            better |= out[count, c] < out[i, c]
            worse |= out[count, c] > out[i, c]
        if not better:
            return count
        if not worse:
            count -= 1
            for c in range(out.shape[1]):
                out[i, c], out[count, c] = out[count, c], out[count + 1, c]
    return count + 1 if count + 1 < len(out) else TOO_LONG


@lean_kernel
def join(
    lists: ListWorkspace, split: int, left: Floats, right: Floats, cutoffs: Floats, whole: bool, out: Floats, count: int
) -> int:
    """Add to a list the subtrees that a split makes of two others, and return its new length."""
    nodes = SHARES + len(lists.limits)
    size = left.shape[1] - nodes
    for i in range(len(left)):
        for j in range(len(right)):
            groups = int(left[i, GROUPS] + right[j, GROUPS])
            if groups < len(cutoffs) and left[i, LAGRANGIAN] + right[j, LAGRANGIAN] < cutoffs[groups]:
                if count == TOO_LONG or lists.stop[0]:
                    return count
                for c in range(nodes):
                    out[count, c] = left[i, c] + right[j, c]
                out[count, nodes] = split
                for c in range(nodes, nodes + size):
                    out[count, c + 1], out[count, c + 1 + size] = left[i, c], right[j, c]
                count = _admit(lists, whole, out, count)
    return count


@lean_helper
def _leaves(workspace: TreeWorkspace, lists: ListWorkspace, sums: Floats, out: Floats) -> None:
    """Two rows for a set: as a leaf that predicts, and as one that abstains."""
    limits = len(lists.limits)
    as_leaf(workspace, sums, out[0, :2])
    out[1, LAGRANGIAN] = out[1, SCORE] = out[0, 0]
    out[0, LAGRANGIAN] = out[0, SCORE] = out[0, 1]
    out[0, GROUPS], out[1, GROUPS] = workspace.limited, 0.0
    for j in range(limits):
        out[0, SHARES + j], out[1, SHARES + j] = 0.0, sums[j - limits - 1]
        out[1, LAGRANGIAN] += lists.multipliers[j] * out[1, SHARES + j]
    out[0, SHARES + limits], out[1, SHARES + limits] = PREDICTS, ABSTAINS


@lean_kernel
def begin(
    workspace: TreeWorkspace, lists: ListWorkspace, rows: Ints, stumps: bool, cutoffs: Floats, whole: bool, out: Floats
) -> int:
    """Begin a list with a set's leaves and, if wanted, its single splits. Returns its length."""
    bins, first, by_bin, parts, leaves = workspace.bins, workspace.first, lists.by_bin, lists.parts, lists.leaves
    columns, features = by_bin.shape[1], bins.shape[1] * stumps
    for c in range(columns):
        parts[2, c] = 0.0
    for row in rows:
        for c in range(columns):
            parts[2, c] += lists.sums[row, c]
        for f in range(features):
            for c in range(columns):
                by_bin[bins[row, f], c] += lists.sums[row, c]
    _leaves(workspace, lists, parts[2], leaves[0])
    count = 0
    for status in range(2):
        groups = int(leaves[0, status, GROUPS])
        if groups < len(cutoffs) and leaves[0, status, LAGRANGIAN] < cutoffs[groups]:
            for c in range(leaves.shape[2]):
                out[count, c] = leaves[0, status, c]
            count = _admit(lists, whole, out, count)
    for f in range(features):
        for split in range(first[f], first[f + 1]):
            occupied = by_bin[split, COUNT] > 0
            for c in range(columns):
                below = 0.0 if workspace.categorical[f] or split == first[f] else parts[0, c]
                parts[0, c] = below + by_bin[split, c]
                parts[1, c] = parts[2, c] - parts[0, c]
                by_bin[split, c] = 0.0
            if occupied and parts[1, COUNT] > 0:
                for side in range(2):
                    _leaves(workspace, lists, parts[side], leaves[side])
                count = join(lists, split, leaves[0], leaves[1], cutoffs, whole, out, count)
    return count
