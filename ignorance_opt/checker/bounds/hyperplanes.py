"""A branch and bound over the hyperplanes that part some points with a margin.

Scale a hyperplane so that the largest entry of its normal is 1 or -1. The other entries and the offset then lie in a
box, which is halved again and again. A point's height over the hyperplane is never within the margin of zero. So if its
height is over minus the margin throughout a box, the point is on the positive side; and likewise on the negative side.
A box in which some point is on both holds no rule. The points on neither are *undecided*, and pay nothing in the bound.

Boxes on a border would always have undecided points. So when there are only a few, every way to assign them is tried.
An assignment that scores too little may be one that no hyperplane makes, so the halving then goes on.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ignorance_opt.checker.bounds.task import Bools, Floats, Ints, OutOfReach, Task, refuse_tiny
from ignorance_opt.checker.study import Column, variance

Survivors = Callable[[Bools, Bools, Bools], Bools]
"""Given rows of the points on the positive side, of those on the negative side, and of the cases to consider, it
returns the cases that may still score under the target."""
_MOST_COLUMNS, _ENTRIES_AT_ONCE = 5, 400_000
_NARROWEST = 2.0**-48
"""A box is not halved beyond this share of its range, so its centre stays exact."""


def points_of(task: Task, columns: Sequence[Column]) -> tuple[Floats, Ints]:
    """The distinct points in standardised columns, each correct to a few roundings, and each type's point."""
    if len(columns) > _MOST_COLUMNS:
        raise OutOfReach(f"its border is drawn in {len(columns)} columns, and the checker takes {_MOST_COLUMNS}")
    values = [task.study.values(column) for column in columns] or [[Fraction(0)] * len(task.study.weights)]
    points, point = np.unique(np.array(values, dtype=np.float64).T, axis=0, return_inverse=True)
    variances = [float(variance(own)) if columns else 1.0 for own in values]
    refuse_tiny(*variances)
    return (points - np.median(points, axis=0)) / np.sqrt(variances), point.ravel()


def none_survives(
    task: Task, points: Floats, margin: float, signs: Sequence[int], cases: int, survivors: Survivors
) -> bool:
    """Whether every hyperplane with this margin is ruled out. `signs` are those of the normal's largest entry."""
    columns = points.shape[1]
    task.afford(10 * len(points) * min(len(points), 40) ** columns, f"trying every border in {columns} columns")
    reach = 2.0 ** math.ceil(math.log2(np.abs(points).sum(axis=1).max() + margin + 1))
    margin = margin * (1 - 1e-6) - reach * 2.0**-44  # This covers the rounding of the points and of their heights.
    points = np.hstack([points, np.ones((len(points), 1))])
    centres, widest = np.vstack([sign * np.eye(columns, columns + 1) for sign in signs]), [1] * columns + [reach]
    waiting: list[Any] = [centres, widest - np.abs(centres), np.full((len(centres), cases), True)]
    at_once, done, sizes = 1 + _ENTRIES_AT_ONCE // (len(points) + 4 * cases), 0.0, np.abs(points)
    while len(waiting[0]):
        task.tick(done)
        centres, halves, live = (part[-at_once:] for part in waiting)
        heights, spans = centres @ points.T, halves @ sizes.T - margin
        positive, negative = heights > spans, heights < -spans
        live = survivors(positive, negative, live & ~(positive & negative).any(axis=1, keepdims=True))
        undecided = ~(positive | negative)
        counts = np.count_nonzero(undecided, axis=1)
        for count in range(1, columns + 2):
            if len(few := np.flatnonzero((counts == count) & live.any(axis=1))):
                live[few] = _in_any_assignment(positive[few], undecided[few], live[few], count, survivors)
        kept = live.any(axis=1)
        done += np.prod(halves[~kept] / widest, axis=1, where=halves[~kept] > 0).sum() / (columns * len(signs))
        centres, halves, live = centres[kept], halves[kept], live[kept]
        steps = halves / 2 * np.eye(columns + 1)[np.argmax(halves * (undecided[kept] @ sizes), axis=1)]
        if not counts[kept].all():
            return False
        if ((steps / widest).max(axis=1) < _NARROWEST).any():
            task.caveat = "some points lie too nearly on one hyperplane for it to decide their sides"
            return False
        children = (centres - steps, centres + steps), (halves - steps, halves - steps), (live, live)
        waiting = [np.vstack([part[:-at_once], *own]) for part, own in zip(waiting, children, strict=True)]
    return True


def _in_any_assignment(positive: Bools, undecided: Bools, live: Bools, count: int, survivors: Survivors) -> Bools:
    """The cases that survive some assignment, for boxes with `count` undecided points each."""
    found = np.zeros_like(live)
    for sides in itertools.product([False, True], repeat=count):
        positive[undecided] = sides * len(live)
        found |= survivors(positive, ~positive, live & ~found)
    return found
