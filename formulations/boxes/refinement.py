"""The reduction of `boxes`: drop the boxes whose lower bound no better rule is under, and halve the lowest of the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.boxes.model import box_model
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools

_FIRST_BOXES, _GROWTH, _MOST_BOXES, _BATCH = 16, 4, 4096, 256
_OPEN_PER_AXIS, _THINNEST = 4, 2e-3
"""A box is left to the solver once it has so few open points, or is so thin, as around many points on one plane."""


def refined_models(rules: HyperplaneRules, monitor: Monitor) -> Iterator[PyomoModel]:
    monitor.offer(constant_rule(rules.instance), "constant")
    coarse = rules.boxes(8, 4)
    boxes, count = rules.bounded(coarse, _cutoff(monitor)), _FIRST_BOXES
    small = _small(rules, boxes)
    _try_middles(rules, boxes, monitor)
    while count <= _MOST_BOXES and not monitor.expired:
        order = np.argsort(boxes.lower_bound, kind="stable")
        order = order[boxes.lower_bound[order] < _cutoff(monitor)]
        boxes, small = boxes[order], small[order]
        monitor.prove(min(monitor.score, boxes.lower_bound.min(initial=math.inf)))
        if not len(boxes):
            return
        handed = len(boxes) if len(boxes) <= 2 * count else count
        if small[:handed].all():
            cutoff = boxes.lower_bound[handed:].min(initial=_cutoff(monitor))
            kept = np.arange(len(boxes)) < handed
            if monitor.rule is not None:
                _, both, plane = rules.plane(monitor.rule)
                kept[np.flatnonzero(boxes.holding(plane, both))[:1]] = True
            yield box_model(rules, boxes[kept], typical := monitor.score or 1.0, float(cutoff))
            if monitor.score < typical / 100:  # The model's units were too coarse for that rule.
                continue
            if handed == len(boxes):
                return
            count *= _GROWTH
            continue
        split = ~small & (np.cumsum(~small) <= _BATCH)
        halves = rules.bounded(boxes[split].halves(rules.points, rules.half), _cutoff(monitor))
        boxes, small = Boxes.joined([boxes[~split], halves]), np.append(small[~split], _small(rules, halves))
        _try_middles(rules, halves, monitor)


def _cutoff(monitor: Monitor) -> float:
    return monitor.score * (1 + 1e-9) + 1e-300


def _small(rules: HyperplaneRules, boxes: Boxes) -> Bools:
    first, second = boxes.settled(rules.points, rules.half)
    points, axes = rules.points.shape
    few = (~(first | second)).sum(axis=1) <= np.clip(points // 20, 1 + axes, _OPEN_PER_AXIS * (1 + axes))
    return np.asarray(few | ((boxes.high - boxes.low).max(axis=1) < _THINNEST))


def _try_middles(rules: HyperplaneRules, boxes: Boxes, monitor: Monitor) -> None:
    """Offer the rules at the middles of the lowest boxes, so that a poor start does not keep every box alive."""
    for box in np.argsort(boxes.lower_bound)[:3].tolist():
        plane = (boxes.low[box] + boxes.high[box]) / 2
        rule = rules.rule(rules.points @ plane[:-1] + plane[-1] < 0, bool(boxes.both[box]), plane[:-1])
        if not isinstance(rule, bool):
            monitor.offer(rule, "reduction")
