"""The reduction of `boxes`: drop the boxes that hold no better rule, and halve the most promising of the rest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.boxes.model import box_model
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.search.boxes.box_queue import FIRST_CONES, FIRST_SLABS, BoxQueue
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.restricted import Restricted, cutoff_of, growing, lowest
from ignorance_opt.util.arrays import Bools, Ints

_FIRST_BOXES = 16
_MOST_BOXES = 4096
_HALVED_AT_ONCE = 256
_MIDDLES_TRIED = 3
_OPEN_ONE_IN = 20
_OPEN_PER_AXIS = 4
_THINNEST = 2e-3


def refined_models(rules: HyperplaneRules, monitor: Monitor) -> Iterator[PyomoModel]:
    monitor.offer(constant_rule(rules.instance), "constant")
    coarse = rules.bounded(rules.boxes(FIRST_CONES, FIRST_SLABS), cutoff_of(monitor))
    _try_middles(rules, coarse, monitor)
    queue = BoxQueue(rules, coarse)
    yield from growing(lambda size: _refine(queue, monitor, size), monitor, _FIRST_BOXES, _MOST_BOXES)


def _refine(queue: BoxQueue, monitor: Monitor, size: int) -> Restricted[PyomoModel]:
    """The model of the most promising boxes, if they are all small. Otherwise halve some, for the next call."""
    cutoff = cutoff_of(monitor)
    queue.prune(cutoff)
    monitor.prove(min(monitor.score, queue.least_bound))
    if not len(queue):
        return Restricted(None, last=True)
    small = _small(queue)
    chosen = lowest(queue.boxes.lower_bound, size, cutoff)
    if small[chosen.kept].all():
        boxes = queue.boxes[np.union1d(chosen.kept, _box_of_incumbent(queue, monitor))]
        omitted_bound = min(chosen.omitted_bound, cutoff)  # The pruned boxes are left out too.
        return Restricted(box_model(queue.rules, boxes, monitor.score or 1.0, omitted_bound), chosen.last)
    large = queue.pop(np.flatnonzero(~small)[:_HALVED_AT_ONCE])
    _try_middles(queue.rules, queue.add_halves(large, cutoff), monitor)
    return Restricted(None, last=False, full=False)


def _small(queue: BoxQueue) -> Bools:
    """A box is left to the solver once it has few open points, or is thin, as around many points on one plane."""
    points, axes = queue.rules.points.shape
    few = np.clip(points // _OPEN_ONE_IN, 1 + axes, _OPEN_PER_AXIS * (1 + axes))
    return np.asarray((queue.open_count <= few) | (queue.boxes.widths < _THINNEST))


def _box_of_incumbent(queue: BoxQueue, monitor: Monitor) -> Ints:
    """Its position, if there is one. The solver needs that box for its warm start."""
    if monitor.rule is None:
        return np.zeros(0, np.int64)
    _, both, plane = queue.rules.plane(monitor.rule)
    return np.flatnonzero(queue.boxes.holding(plane, both))[:1]


def _try_middles(rules: HyperplaneRules, boxes: Boxes, monitor: Monitor) -> None:
    """Offer the rules at the middles of the lowest boxes, so that a poor start does not keep every box alive."""
    for box in np.argsort(boxes.lower_bound)[:_MIDDLES_TRIED].tolist():
        plane = (boxes.low[box] + boxes.high[box]) / 2
        second = rules.points @ plane[:-1] + plane[-1] < 0
        rule = rules.rule(second, bool(boxes.both[box]), plane[:-1])
        if not isinstance(rule, bool):
            monitor.offer(rule, "reduction")
