"""The kernels for monotone intervals: a dynamic programme with a Pareto front in each state.

A *label* stands for intervals of the points from one node on. It holds their score and, for each level, the ceiling
that they put on earlier intervals. A label is dominated if another has no higher score and no lower ceiling. A front
is sorted by score, so with one level it is sorted by ceiling too, and is searched by bisection.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.intervals.order import MASS, ROUNDING, TOTAL, UNWEIGHTED, WEIGHTED
from ignorance_opt.intervals.programme import Line, block_errors
from ignorance_opt.search.compiled import inlined, lean_helper, lean_kernel
from ignorance_opt.util.arrays import Floats, Ints

SCORE, REST, PREDICTS, CEILING = range(4)
"""The columns of a label. `REST` is the row of the label that follows its first interval. Each level has a ceiling."""


class Stretch(NamedTuple):
    """The points in one direction, with their costs of abstaining, `run_ends` and `level_terms`."""

    line: Line
    skip: Floats
    ends: Ints
    terms: Floats


class Fronts(NamedTuple):
    labels: Floats
    rows: Ints
    """At [g, a]: where the front of node a with at most g groups begins and ends."""


class Workspace(NamedTuple):
    errors: Floats
    sums: Floats
    low: Floats
    high: Floats
    label: Floats
    running: Floats
    """The front of the labels that begin by abstaining."""


@inlined
def _copy(source: Floats, i: int, target: Floats, j: int) -> None:
    for c in range(source.shape[1]):
        target[j, c] = source[i, c]


@inlined
def _no_lower(one: Floats, i: int, other: Floats, j: int) -> bool:
    no_lower = True
    for c in range(CEILING, one.shape[1]):
        no_lower &= one[i, c] >= other[j, c]
    return no_lower


@lean_helper
def _insert(labels: Floats, first: int, end: int, label: Floats) -> int:
    """Add a label to the front in these rows, unless it is dominated. Returns the front's new end."""
    at, top, sorted_twice = first, end, labels.shape[1] <= CEILING + 1
    while at < top:
        middle = (at + top) // 2
        at, top = (middle + 1, top) if labels[middle, SCORE] <= label[0, SCORE] else (at, middle)
    for i in range(at - 1, max(first, at - 1 if sorted_twice else first) - 1, -1):
        if _no_lower(labels, i, label, 0):
            return end
    free = at  # The labels up to the first that it dominates move back by one, and the later ones close up.
    while free < (min(end, at + 1) if sorted_twice else end) and not _no_lower(label, 0, labels, free):
        free += 1
    free = end if sorted_twice and free > at else free
    for i in range(free, at, -1):
        _copy(labels, i - 1, labels, i)
    _copy(label, 0, labels, at)
    kept = free + 1
    for i in range(free + 1, end):
        if not _no_lower(label, 0, labels, i):
            if sorted_twice and kept == i:
                return end
            _copy(labels, i, labels, kept)
            kept += 1
    return kept


@lean_helper
def _first_above(labels: Floats, first: int, end: int, floor: Floats, most: float) -> int:
    """The first of these rows that scores under `most` and has no ceiling under `floor`; or `end`."""
    top = end
    while len(floor) == 1 and first < top:
        middle = (first + top) // 2
        first, top = (middle + 1, top) if labels[middle, CEILING] < floor[0] else (first, middle)
    for i in range(first, end):
        if labels[i, SCORE] >= most:
            break
        above = True
        for k in range(len(floor)):
            above &= labels[i, CEILING + k] >= floor[k]
        if above:
            return i
    return end


@inlined
def _add_point(terms: Floats, point: int, first: bool, sums: Floats) -> None:
    for k in range(len(sums)):
        for weighting in range(2):
            for term in range(3):
                sums[k, weighting, term] = terms[point, k, weighting, term] + (0 if first else sums[k, weighting, term])


@inlined
def _set_ranges(sums: Floats, low: Floats, high: Floats) -> None:
    """As `level_ranges`."""
    for k in range(len(sums)):
        own = WEIGHTED if sums[k, WEIGHTED, MASS] > 0 else UNWEIGHTED
        low[k] = (sums[k, own, TOTAL] - sums[k, own, ROUNDING]) / sums[k, own, MASS]
        high[k] = (sums[k, own, TOTAL] + sums[k, own, ROUNDING]) / sums[k, own, MASS]


@lean_helper
def _abstain(stretch: Stretch, fronts: Fronts, g: int, a: int, most: float, size: int, work: Workspace) -> int:
    """Take the running front, of this size, back from node a + 1 to a. Returns its new size, or -1 if it is full."""
    n, labels, running, label = len(stretch.skip), fronts.labels, work.running, work.label
    for i in range(size):
        running[i, SCORE] += stretch.skip[a]
    while size and running[size - 1, SCORE] >= most:
        size -= 1
    cost = 0.0
    for b in range(a + 1, stretch.ends[a + 1] if a + 1 < n else n + 1):  # Longer runs are in the front already.
        cost += stretch.skip[b - 1]
        for i in range(fronts.rows[g, b, 0], fronts.rows[g, b, 1] if b >= stretch.ends[a] else 0):
            if (labels[i, PREDICTS] or b == n) and labels[i, SCORE] + cost < most:
                if size == len(running):
                    return -1
                _copy(labels, i, label, 0)
                label[0, SCORE], label[0, REST], label[0, PREDICTS] = labels[i, SCORE] + cost, i, 0.0
                size = _insert(running, 0, size, label)
    return size


@lean_helper
def _predict(stretch: Stretch, fronts: Fronts, g: int, a: int, most: float, work: Workspace) -> bool:
    """Add to the front at [g, a] the labels that begin by predicting. Returns whether there was room."""
    labels, rows, label, low, high = fronts.labels, fronts.rows, work.label, work.low, work.high
    errors, sums, terms = work.errors, work.sums, stretch.terms
    block_errors(stretch.line, a, errors)
    for b in range(a + 1, len(stretch.skip) + 1):
        _add_point(terms, b - 1, b == a + 1, sums)
        i, end, error = rows[g - 1, b, 0], rows[g - 1, b, 1], errors[b - 1]
        if i == end or labels[i, SCORE] + error >= most:
            continue
        _set_ranges(sums, low, high)
        i = _first_above(labels, i, end, low, most - error)
        while i < end:
            if rows[g, a, 1] == len(labels):
                return False
            label[0, SCORE], label[0, REST], label[0, PREDICTS] = labels[i, SCORE] + error, i, 1.0
            lowered = False
            for k in range(len(high)):
                label[0, CEILING + k] = min(high[k], labels[i, CEILING + k])
                lowered |= labels[i, CEILING + k] < high[k]
            rows[g, a, 1] = _insert(labels, rows[g, a, 0], rows[g, a, 1], label)
            # Only a tie within rounding lets a worse label give a higher ceiling.
            i = _first_above(labels, i + 1, end, low, most - error) if lowered else end
    return True


@lean_kernel
def fill_fronts(stretch: Stretch, fronts: Fronts, most: Floats, work: Workspace, stop: Ints) -> bool:
    """Keep the labels that score under most[0, g, a], or most[1, g, a] within a run. Returns whether it finished."""
    n, labels, rows, top = len(stretch.skip), fronts.labels, fronts.rows, 1
    for c in range(labels.shape[1]):
        labels[0, c] = 0.0 if c < CEILING else np.inf
    for g in range(len(rows)):
        rows[g, n, 0], rows[g, n, 1], size = 0, 1, 0
        for a in range(n - 1, -1, -1):
            size = _abstain(stretch, fronts, g, a, most[1, g, a], size, work)
            if stop[0] or size < 0 or top + size > len(labels):
                return False
            rows[g, a, 0] = top
            for i in range(size):
                if work.running[i, SCORE] < most[0, g, a]:
                    _copy(work.running, i, labels, top)
                    top += 1
            rows[g, a, 1] = top
            if g and most[0, g, a] > -np.inf and not _predict(stretch, fronts, g, a, most[0, g, a], work):
                return False
            top = rows[g, a, 1]
    return True


@lean_kernel
def join_fronts(stretch: Stretch, onward: Fronts, mirrored: Fronts, least: Floats, work: Workspace, stop: Ints) -> None:
    """Lower least[a, b] to the best score of a rule that predicts from a to b, and least[b, a] for abstaining.

    A ceiling of the mirrored stretch, with its sign changed, is a floor for later intervals.
    """
    n, groups, floor = len(stretch.skip), len(onward.rows) - 1, work.low
    for a in range(n):
        if stop[0]:
            return
        block_errors(stretch.line, a, work.errors)
        cost, last = 0.0, stretch.ends[stretch.ends[a]] if stretch.ends[a] < n else n + 1
        for b in range(a + 1, n + 1):
            cost += stretch.skip[b - 1]
            _add_point(stretch.terms, b - 1, b == a + 1, work.sums)
            _set_ranges(work.sums, work.low, work.high)
            for k in range(len(floor)):
                work.high[k] = -work.high[k]
            for g in range(groups):
                before, after = mirrored.rows[g, n - a], onward.rows[groups - 1 - g, b]
                if before[0] == before[1] or after[0] == after[1]:
                    continue
                room = least[a, b] - work.errors[b - 1]
                i = _first_above(
                    mirrored.labels, before[0], before[1], work.high, room - onward.labels[after[0], SCORE]
                )
                if i < before[1]:
                    j = _first_above(onward.labels, after[0], after[1], work.low, room - mirrored.labels[i, SCORE])
                    if j < after[1]:
                        least[a, b] = mirrored.labels[i, SCORE] + work.errors[b - 1] + onward.labels[j, SCORE]
            for g in range(groups + 1 if stretch.ends[a] <= b < last else 0):
                before, after = mirrored.rows[g, n - a], onward.rows[groups - g, b]
                for i in range(before[0], before[1]):
                    for k in range(len(floor)):
                        floor[k] = -mirrored.labels[i, CEILING + k]
                    so_far = mirrored.labels[i, SCORE] + cost
                    j = _first_above(onward.labels, after[0], after[1], floor, least[b, a] - so_far)
                    if j < after[1]:
                        least[b, a] = so_far + onward.labels[j, SCORE]
