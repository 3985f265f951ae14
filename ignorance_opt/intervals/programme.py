"""The exact dynamic programme for intervals of a score."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.intervals.fitting import fitted_intervals, point_sums, points_of
from ignorance_opt.intervals.problem import Intervals
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.search.compiled import lean_kernel
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.simd import LANES, least, load, lowest, splat
from ignorance_opt.util.arrays import Floats, Ints


class Line(NamedTuple):
    """The distinct scores in order, each with its types' mean effect, squared error about that, weight and number."""

    mean: Floats
    spread: Floats
    weight: Floats
    types: Ints
    min_size: int


class _Runs(NamedTuple):
    """Abstaining: each point's cost, the earliest end of a run that begins there, and the values inside a run."""

    skip: Floats
    end: Ints
    value: Floats


def line_of(instance: Instance[Intervals], point: Ints) -> tuple[Line, Floats]:
    """With each point's cost of abstaining."""
    mean, spread, weight, skip = point_sums(instance, point)
    return Line(mean, spread, weight, np.bincount(point), instance.problem.min_size), skip


def run_ends(line: Line, min_abstain_size: int) -> Ints:
    """The earliest end of an abstaining run from each point. It is past the last node if there is no room for one."""
    before = np.concatenate([[0], np.cumsum(line.types)])
    return np.asarray(np.searchsorted(before, before[:-1] + min_abstain_size))


def least_scores(line: Line, skip: Floats, ends: Ints, groups: int, stop: Ints) -> tuple[Floats, _Runs]:
    """At [g, a]: the least score of the points from a on, with at most g groups."""
    value = np.zeros((groups + 1, len(skip) + LANES))
    runs = _Runs(skip, ends, value.copy())
    _programme(line, runs, value, np.full(len(skip) + LANES, np.inf), stop)
    return value, runs


def exact_intervals(instance: Instance[Intervals], monitor: Monitor) -> IntervalsRule | None:
    """The best rule that ignores side constraints, if there is time. Types with one score form one point.

    It takes time O(groups * scores^2), and memory O(groups * scores).
    """
    line, skip = line_of(instance, points_of(instance))
    n, ends = len(skip), run_ends(line, instance.problem.min_abstain_size)
    with monitor.stop_flag() as stop:
        value, runs = least_scores(line, skip, ends, min(instance.most_groups, n), stop)
        if stop[0]:
            return None
    errors = np.full(n + LANES, np.inf)
    firsts: list[int] = []
    predicts: list[bool] = []
    first, groups = 0, len(value) - 1
    while first < n:
        # A run that is long enough may go on point by point; a new one must reach its least length.
        end = first + 1 if predicts and not predicts[-1] else int(runs.end[first])
        abstaining = skip[first:end].sum() + runs.value[groups, end] if end <= n else np.inf
        predicting = bool(groups and value[groups, first] < abstaining * (1 - 1e-13))
        if predicting or not predicts or predicts[-1]:
            firsts.append(first)
            predicts.append(predicting)
        if predicting:
            block_errors(line, first, errors)
            totals = errors[first:n] + value[groups - 1, first + 1 : n + 1]
            first, groups = first + int(np.flatnonzero(totals <= totals.min() * (1 + 1e-13))[-1]), groups - 1
        first = first + 1 if predicting else end
    rule = fitted_intervals(instance, firsts, predicts)
    monitor.offer(rule, "exact")
    monitor.prove(float(value[-1, 0]))
    return rule


@lean_kernel
def block_errors(line: Line, a: int, errors: Floats) -> None:
    """Set errors[b], for b from a on, to the squared error of one mean for points a to b; infinite if too few."""
    n, outcomes = line.mean.shape
    anchor = a  # Sums are of offsets from the block's first weighted point, so distant effects cannot cancel.
    while anchor < n - 1 and line.weight[anchor] == 0.0:
        anchor += 1
    squares, size = 0.0, 0
    for b in range(a, n):
        squares += line.spread[b]
        size += line.types[b]
        errors[b] = squares if size >= line.min_size else np.inf
    for q in range(outcomes):
        mass, total, squares, origin = 1e-300, 0.0, 0.0, line.mean[anchor, q]
        for b in range(a, n):
            offset = line.mean[b, q] - origin
            mass += line.weight[b]
            total += line.weight[b] * offset
            squares += line.weight[b] * offset * offset
            errors[b] += max(0.0, squares - total * total / mass)


@lean_kernel
def _programme(line: Line, runs: _Runs, value: Floats, errors: Floats, stop: Ints) -> None:
    """value[g, a] is the least score of the points from a on, with at most g groups. Both arrays are padded."""
    n, stride = len(runs.skip), value.shape[1]
    for a in range(n - 1, -1, -1):
        if stop[0]:
            return
        end, run = min(n, runs.end[a]), 0.0 if runs.end[a] <= n else np.inf
        for b in range(a, end):
            run += runs.skip[b]
        block_errors(line, a, errors)
        for g in range(len(value)):
            even = odd = splat(run + runs.value[g, end])
            for b in range(a, n if g else a, LANES):  # Two minima in turn, so that neither waits for the other.
                even, odd = odd, least(even, load(errors, b) + load(value, (g - 1) * stride + b + 1))
            value[g, a] = lowest(least(even, odd))
            runs.value[g, a] = min(value[g, a], runs.skip[a] + runs.value[g, a + 1])
