"""The dynamic programme on a graph of boxes: the best tree, and the arcs that a good tree can take.

A box has a value for each *demand*: a number of groups that its subtree may have at most, and a set of required
columns that it must split on, as bits. Demand d stands for the set d // width and the number d % width.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.search.compiled import lean_kernel
from ignorance_opt.util.arrays import Array, Floats, Ints

PREDICTS, ABSTAINS = -1, -2
"""In place of an arc, for a leaf."""
BARRED = -1
"""In place of a split's bit."""


class Arcs(NamedTuple):
    """The splits of each box, which lead to later boxes. Box 0 is the root."""

    first: Ints
    """Where each box's arcs begin, and last their number."""
    split: Array
    left: Array
    right: Array


class Costs(NamedTuple):
    predict: Floats
    abstain: Floats
    """What each box scores as a leaf; infinite where that is ruled out."""
    box: Ints
    least: Floats
    shift: float
    """No subtree of a box scores less than least[box] + shift, where `box` has its number in the whole graph."""
    bit: Ints
    """For each of the grid's splits: the bit of its column if that is required, 0 if not, or `BARRED`."""
    width: int
    """One more than the limit on groups. With no limit it is 1, and groups are not counted."""
    ways: Ints
    """A row for each way to share out a demand: the demand, the split's bit, and the demands on its two sides."""


def ways_to_share(width: int, columns: int) -> Ints:
    """With so many required columns."""
    return np.array(
        [
            (wanted * width + groups, bit, part * width + given, (wanted & ~bit & ~part) * width + groups - given)
            for bit in [0, *(1 << k for k in range(columns))]
            for wanted in range(1 << columns)
            for part in range(1 << columns)
            if not part & ~(wanted & ~bit)
            for groups in range(width)
            for given in range(groups + 1)
        ]
    )


@lean_kernel
def backward(arcs: Arcs, costs: Costs, value: Floats) -> None:
    """Set value[box, demand] to the least score of a subtree."""
    ways, width = costs.ways, costs.width
    for d in range(value.shape[1]):
        no_abstaining, no_predicting = 0.0 if d < width else np.inf, 0.0 if min(1, width - 1) <= d < width else np.inf
        for box in range(len(value)):
            value[box, d] = min(costs.abstain[box] + no_abstaining, costs.predict[box] + no_predicting)
    for box in range(np.searchsorted(arcs.first, arcs.first[-1]) - 1, -1, -1):
        begin, end = arcs.first[box], arcs.first[box + 1]
        for k in range(len(ways) if end > begin else 0):
            d, bit, on_left, on_right = ways[k, 0], ways[k, 1], np.uint64(ways[k, 2]), np.uint64(ways[k, 3])
            best = value[box, d]
            for arc in range(np.uint64(begin), np.uint64(end)):  # Unsigned indices need no test for being negative.
                score = value[arcs.left[arc], on_left] + value[arcs.right[arc], on_right]
                best = score if score < best and costs.bit[arcs.split[arc]] == bit else best
            value[box, d] = max(best, costs.least[costs.box[box]] + costs.shift)


@lean_kernel
def trace(arcs: Arcs, costs: Costs, value: Floats, tree: Ints) -> int:
    """Fill `tree` with the best one, a row for each node: its box, its demand, and its arc or status.

    Nodes come level by level, and ties go to a leaf. Returns their number.
    """
    ways, at, count = costs.ways, 0, 1
    tree[0, 0], tree[0, 1] = 0, value.shape[1] - 1
    while at < count:
        box, d = tree[at, 0], tree[at, 1]
        best, tree[at, 2], way = costs.abstain[box] if d < costs.width else np.inf, ABSTAINS, 0
        if min(1, costs.width - 1) <= d < costs.width and costs.predict[box] <= best:
            best, tree[at, 2] = costs.predict[box], PREDICTS
        for arc in range(arcs.first[box], arcs.first[box + 1]):
            for k in range(len(ways)):
                if ways[k, 0] == d and ways[k, 1] == costs.bit[arcs.split[arc]]:
                    score = value[arcs.left[arc], ways[k, 2]] + value[arcs.right[arc], ways[k, 3]]
                    if score + 1e-14 * abs(score) < best:
                        best, tree[at, 2], way = score, arc, k
        if tree[at, 2] >= 0:
            tree[count, 0], tree[count, 1] = arcs.left[tree[at, 2]], ways[way, 2]
            tree[count + 1, 0], tree[count + 1, 1] = arcs.right[tree[at, 2]], ways[way, 3]
            count += 2
        at += 1
    return count


@lean_kernel
def forward(arcs: Arcs, costs: Costs, value: Floats, cutoff: float, outside: Floats, kept: Array) -> None:
    """Mark in `kept` the arcs of the trees that score under the cutoff.

    outside[box, demand], which comes in infinite, becomes the least that the rest of such a tree scores.
    """
    ways = costs.ways
    outside[0, outside.shape[1] - 1] = 0.0
    for box in range(np.searchsorted(arcs.first, arcs.first[-1])):
        begin, end = arcs.first[box], arcs.first[box + 1]
        for k in range(len(ways) if end > begin else 0):
            rest, bit, on_left, on_right = outside[box, ways[k, 0]], ways[k, 1], ways[k, 2], ways[k, 3]
            for arc in range(begin, end if rest + value[box, ways[k, 0]] < cutoff else begin):
                left, right = arcs.left[arc], arcs.right[arc]
                one, other = value[left, on_left], value[right, on_right]
                if rest + one + other < cutoff and costs.bit[arcs.split[arc]] == bit:
                    kept[arc] = True
                    outside[left, on_left] = min(outside[left, on_left], rest + other)
                    outside[right, on_right] = min(outside[right, on_right], rest + one)


@lean_kernel
def compact(arcs: Arcs, kept: Array, number: Array, boxes: Ints, out: Arcs) -> int:
    """Copy the kept arcs to `out`, and list in `boxes` those that they reach from the root. Returns their number.

    `number` comes in as 0 for the root, which may be any box, and -1 for the others.
    """
    count, arc_count = 0, 0
    for box in range(len(number)):
        if number[box] < 0:
            continue
        boxes[count], number[box], out.first[count] = box, count, arc_count
        count += 1
        for arc in range(arcs.first[box], arcs.first[box + 1]):
            if kept[arc]:
                left, right = arcs.left[arc], arcs.right[arc]
                out.split[arc_count], out.left[arc_count], out.right[arc_count] = arcs.split[arc], left, right
                number[left] = number[right] = 0
                arc_count += 1
    out.first[count] = arc_count
    for arc in range(arc_count):
        out.left[arc], out.right[arc] = number[out.left[arc]], number[out.right[arc]]
    return count
