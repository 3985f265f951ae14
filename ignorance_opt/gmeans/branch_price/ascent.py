"""Raising a node's bound: the first multipliers, and rounds of column generation.

Gaps, temperatures and tolerances are in *average costs*: the score of a good rule, divided by the number of points.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.points import Points
from ignorance_opt.gmeans.branch_price.pool import packed
from ignorance_opt.gmeans.branch_price.pricing import Multipliers
from ignorance_opt.gmeans.branch_price.relaxation import Evaluation, Relaxation, Setting, Tools
from ignorance_opt.util.arrays import Bools, Ints, mean_by, sum_by

_GAIN_PER_CELL = 20
"""About what one more cell gains by fitting noise."""
_TEMPERATURE, _STEP = 0.1, 0.2
_WIDE_GAP, _LARGEST_SCALE, _NARROWEST_GAP = 20.0, 4.0, 0.01
_STEPS_AT_ROOT, _STEPS_IN_NODES = 15, 8


def begin(
    points: Points, cells: int, cell: Ints, abstains: Bools, average: float, tools: Tools
) -> tuple[Setting, Node]:
    """From a known rule's cells. A multiplier begins as what its point pays there, plus a share of what a cell gains.

    A point that pays much has its multiplier moved in longer steps, which matters with heavy tails.
    """
    means = mean_by(cell, points.mean, points.weight, len(abstains))
    paid = np.where(abstains[cell], points.skip, points.errors(means[cell]))
    size = np.abs(paid) + average
    cover = paid + _GAIN_PER_CELL * average * size / sum_by(cell, size, len(abstains))[cell]
    per_entry = np.count_nonzero(points.rows, axis=1) / np.maximum(np.abs(points.rows).sum(axis=1), 1e-100)
    steps = np.append(np.maximum(cover / average, 1.0), np.maximum(per_entry, 1e-100) ** 2)
    used = np.unique(cell)
    columns = packed(cell == used[:, None], abstains[used])
    root = Node.root(points, cells, Multipliers(cover, np.zeros(len(points.limits))), columns)
    return Setting(points, average, steps, points.rows * abstains[cell], tools), root


def ascend(relaxation: Relaxation, cutoff: Callable[[], float], stall: float) -> Iterator[Evaluation]:
    """The best evaluation so far, after each round. It ends once a round closes less than this share of the gap."""
    average, known, best = relaxation.setting.average, relaxation.node.bound, None

    def gap() -> float:
        return max((cutoff() - known) / average, _NARROWEST_GAP)

    if not (known and all(map(len, relaxation.pools))):
        best = relaxation.evaluate(0.01 * gap() * average, cutoff())
        yield best
    while not relaxation.setting.tools.expired():
        _generate(relaxation, gap(), cutoff())
        latest = relaxation.evaluate(_tolerance(gap()) * average, cutoff())
        gain = abs(latest.bound - known) if best is None else latest.bound - best.bound
        best = latest if best is None or gain > 0 else best
        known = max(known, best.bound)
        yield best
        if not gain > stall * (cutoff() - best.bound) > 0:
            return


def _tolerance(gap: float) -> float:
    """Of each cell's least reduced cost. A finer one halves more boxes of means."""
    return max(0.02 * gap, min(0.1 * gap, 0.02))


def _generate(relaxation: Relaxation, gap: float, cutoff: float) -> None:
    """One round of steps. They are long and smooth while the gap is wide, and end early if the node looks beaten."""
    setting, inner = relaxation.setting, relaxation.node.labelled > 0
    scale = min(math.sqrt(max(gap / _WIDE_GAP, 1.0)), _LARGEST_SCALE)
    beaten = cutoff + 0.2 * min(gap, 1.0) * setting.average if inner else math.inf
    for _ in range(_STEPS_IN_NODES if inner else _STEPS_AT_ROOT):
        relaxation.move(scale * min(_TEMPERATURE, 0.05 * gap), scale * _STEP)
        relaxation.generate()
        if setting.tools.expired() or relaxation.estimate > beaten:
            return
