"""The reduction of `boxes`: drop the boxes whose floor no better rule is under, and halve the lowest of the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.boxes.model import box_model
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.parting import Parting
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools

_FIRST_BOXES, _GROWTH, _MOST_BOXES, _BATCH = 16, 4, 4096, 256
_OPEN_PER_AXIS, _THINNEST = 4, 2e-3
"""A box is left to the solver once it has so few open places, or is so thin, as around many places on one plane."""


def refined_models(parting: Parting, monitor: Monitor) -> Iterator[PyomoModel]:
    monitor.offer(constant_rule(parting.instance), "constant")
    coarse = parting.boxes(8, 4)
    boxes, count = parting.floored(coarse, _cutoff(monitor)), _FIRST_BOXES
    small = _small(parting, boxes)
    _try_middles(parting, boxes, monitor)
    while count <= _MOST_BOXES and not monitor.expired:
        order = np.argsort(boxes.floor, kind="stable")
        order = order[boxes.floor[order] < _cutoff(monitor)]
        boxes, small = boxes[order], small[order]
        monitor.prove(min(monitor.score, boxes.floor.min(initial=math.inf)))
        if not len(boxes):
            return
        handed = len(boxes) if len(boxes) <= 2 * count else count
        if small[:handed].all():
            ceiling = boxes.floor[handed:].min(initial=_cutoff(monitor))
            kept = np.arange(len(boxes)) < handed
            if monitor.rule is not None:
                _, both, plane = parting.plane(monitor.rule)
                kept[np.flatnonzero(boxes.holding(plane, both))[:1]] = True
            yield box_model(parting, boxes[kept], typical := monitor.score or 1.0, float(ceiling))
            if monitor.score < typical / 100:  # The model's units were too coarse for that rule.
                continue
            if handed == len(boxes):
                return
            count *= _GROWTH
            continue
        split = ~small & (np.cumsum(~small) <= _BATCH)
        halves = parting.floored(boxes[split].halves(parting.points, parting.half), _cutoff(monitor))
        boxes, small = Boxes.joined([boxes[~split], halves]), np.append(small[~split], _small(parting, halves))
        _try_middles(parting, halves, monitor)


def _cutoff(monitor: Monitor) -> float:
    return monitor.score * (1 + 1e-9) + 1e-300


def _small(parting: Parting, boxes: Boxes) -> Bools:
    first, second = boxes.sure(parting.points, parting.half)
    places, axes = parting.points.shape
    few = (~(first | second)).sum(axis=1) <= np.clip(places // 20, 1 + axes, _OPEN_PER_AXIS * (1 + axes))
    return np.asarray(few | ((boxes.high - boxes.low).max(axis=1) < _THINNEST))


def _try_middles(parting: Parting, boxes: Boxes, monitor: Monitor) -> None:
    """Offer the rules at the middles of the lowest boxes, so that a poor start does not keep every box alive."""
    for box in np.argsort(boxes.floor)[:3].tolist():
        plane = (boxes.low[box] + boxes.high[box]) / 2
        rule = parting.rule(parting.points @ plane[:-1] + plane[-1] < 0, bool(boxes.both[box]), plane[:-1])
        if not isinstance(rule, bool):
            monitor.offer(rule, "reduction")
