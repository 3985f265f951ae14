"""A walk through all the trees of a node that score under a cutoff, for those within the limits on abstention.

Under tight limits a mixture of trees meets them far more cheaply than any one tree, so multipliers leave a wide gap.
Listing a million trees then takes less time than the branching that would rule them out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.search.compiled import lean_helper, lean_kernel
from ignorance_opt.tree.constrained.passes import ABSTAINS, BARRED, PREDICTS, Arcs, Costs
from ignorance_opt.util.arrays import Floats, Ints

FINISHED, OUT_OF_WORK = 0, -1
_NOTHING = -1
_BEFORE_CHOICES = ABSTAINS - 1


class Limits(NamedTuple):
    """counts @ loadings <= limits, where `counts` is summed over the abstaining leaves."""

    counts: Floats
    loadings: Floats
    limits: Floats
    abstain: Floats
    """What each box scores if it abstains, without the multipliers."""


class Walk(NamedTuple):
    """It can be taken up again. Each array has a row for each node of the present tree, in preorder."""

    box: Ints
    choice: Ints
    """Its status, or the position of its arc among the box's."""
    waiting: Ints
    """The nearest node above whose right side is still to come."""
    sums: Floats
    """Before it: a lower bound with the multipliers, the score and the groups so far, and the sums of `counts`."""
    position: Ints
    """The present node, and the steps that may yet be taken."""


def make_walk(depth: int, limits: Limits, bound: float, steps: int) -> Walk:
    nodes = 2 << depth
    sums = np.zeros((nodes, 3 + limits.counts.shape[1]))
    sums[0, 0] = bound
    choice, waiting = np.full(nodes, _BEFORE_CHOICES), np.full(nodes, _NOTHING)
    return Walk(np.zeros(nodes, np.int64), choice, waiting, sums, np.array([0, steps]))


@lean_helper
def _within(limits: Limits, sums: Floats, at: int) -> bool:
    for row in range(len(limits.limits)):
        total = 0.0
        for j in range(len(limits.loadings)):
            total += sums[at, 3 + j] * limits.loadings[j, row]
        if total > limits.limits[row]:
            return False
    return True


@lean_kernel
def walk_on(arcs: Arcs, costs: Costs, value: Floats, limits: Limits, walk: Walk, cutoff: float, constant: float) -> int:
    """Go on to the next tree that is within the limits and under the cutoff, and return its number of nodes.

    With the multipliers, such a tree scores under the cutoff plus `constant`.
    """
    at, sums, last = walk.position[0], walk.sums, costs.width - 1
    while at >= 0:
        walk.position[0], walk.position[1] = at, walk.position[1] - 1
        if walk.position[1] < 0:
            return OUT_OF_WORK
        walk.choice[at] += 1
        box, choice, waiting = walk.box[at], walk.choice[at], walk.waiting[at]
        arc, bound = arcs.first[box] + choice, sums[at, 0] - value[box, last]
        if arc >= arcs.first[box + 1]:
            at -= 1
            continue
        if choice >= 0:
            bound += value[arcs.left[arc], last] + value[arcs.right[arc], last]
            bound = np.inf if costs.bit[arcs.split[arc]] == BARRED else bound
        else:
            bound += costs.predict[box] if choice == PREDICTS else costs.abstain[box]
        if bound >= cutoff + constant or (choice == PREDICTS and 0 < last <= sums[at, 2]):
            continue
        for j in range(1, sums.shape[1]):
            sums[at + 1, j] = sums[at, j] + (limits.counts[box, j - 3] if choice == ABSTAINS and j >= 3 else 0.0)
        if choice < 0:
            sums[at + 1, 1] += costs.predict[box] if choice == PREDICTS else limits.abstain[box]
            sums[at + 1, 2] += choice == PREDICTS
        if choice >= 0:
            walk.box[at + 1], walk.waiting[at + 1] = arcs.left[arc], at
        elif waiting != _NOTHING:
            walk.box[at + 1] = arcs.right[arcs.first[walk.box[waiting]] + walk.choice[waiting]]
            walk.waiting[at + 1] = walk.waiting[waiting]
        elif sums[at + 1, 1] < cutoff and _within(limits, sums, at + 1):
            return int(at + 1)
        else:
            continue
        at += 1
        sums[at, 0], walk.choice[at] = bound, _BEFORE_CHOICES
    return FINISHED
