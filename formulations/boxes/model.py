"""The Pyomo model of `boxes`. The score is the chosen box's floor plus an `excess`, which lazy rows make exact."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.rule import Rule
from ignorance_opt.formulations.boxes.lazy_rows import BoxCuts
from ignorance_opt.formulations.model import Codec, PyomoModel, Values
from ignorance_opt.formulations.parts import (
    CAP,
    constraint,
    define_objective,
    define_share_limits,
    dot,
    total,
    typical_score,
)
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import Parting
from ignorance_opt.util.arrays import Array, Bools, Ints, distinct_rows, sum_by

_CONES, _SLABS = 2.2, 1.7
"""Times the root of the number of places."""
_MOST_PLACES = 1600


def full_model(parting: Parting) -> PyomoModel:
    root = math.sqrt(min(len(parting.points), _MOST_PLACES))
    boxes = parting.boxes(int(_CONES * root), int(_SLABS * root))
    return box_model(parting, parting.floored(boxes), typical_score(parting.instance))


def box_model(parting: Parting, boxes: Boxes, typical: float, ceiling: float = math.inf) -> PyomoModel:
    """`typical` is the score of some rule. None is charged far more, which keeps huge effects out of the model."""
    cap = CAP * typical
    boxes = dataclasses.replace(boxes, floor=np.minimum(boxes.floor, cap))
    model, layout = pyo.ConcreteModel("boxes"), Layout(parting, boxes)
    define_box_choice(model, layout)
    define_sure_sides(model, layout)
    define_hyperplane(model, layout)
    define_statuses(model, layout)
    model.excess, unit = pyo.Var(bounds=(0, None)), typical / 1000
    define_objective(model, parting.instance, dot(layout.boxes.floor, model.box.values()) + unit * model.excess)
    return PyomoModel(model, BoxCodec(layout, unit, cap), ceiling, BoxCuts(parting, layout.boxes, unit, cap))


class Layout:
    """The boxes cone by cone, and within a cone by rising offset.

    A place is then surely on the second side in a cone's first few boxes, and surely on the first in its last few.
    """

    def __init__(self, parting: Parting, boxes: Boxes) -> None:
        cone = distinct_rows(np.column_stack([boxes.both, boxes.low[:, :-1], boxes.high[:, :-1]]))[1]
        order = np.lexsort([boxes.low[:, -1], cone])
        self.parting, self.boxes, self.cone = parting, boxes[order], cone[order]
        self.starts = np.unique(self.cone, return_index=True)[1]
        flat = ~(self.boxes.high[:, :-1].any(axis=1) | self.boxes.low[:, :-1].any(axis=1))
        self.none: Bools = np.asarray(flat & (self.boxes.high[:, -1] < 0))
        """The box of the rule that predicts for nobody."""


def define_box_choice(model: Any, layout: Layout) -> None:
    """from_box[b] = box[b] + from_box[b + 1] within a cone;  the cones' first `from_box` sum to 1."""
    cone = np.append(layout.cone, -1)
    model.box = pyo.Var(range(len(layout.boxes)), domain=pyo.Binary)
    model.from_box = pyo.Var(range(len(layout.boxes)), bounds=(0, 1))
    model.one_box = pyo.Constraint(expr=total(model.from_box[b] for b in layout.starts.tolist()) == 1)
    model.priority = pyo.Suffix(datatype=pyo.Suffix.INT)
    model.priority.set_value(model.box, 1)

    @constraint(model, range(len(layout.boxes)))
    def running_sum(m: Any, b: int) -> Any:
        return m.from_box[b] == m.box[b] + (m.from_box[b + 1] if cone[b + 1] == cone[b] else 0)


def define_sure_sides(model: Any, layout: Layout) -> None:
    """sure_second[p] <= side[p] <= 1 - sure_first[p], where each is the sum of the boxes in which it is so."""
    parting, running = layout.parting, list(model.from_box.values())
    first, second = layout.boxes.sure(parting.points, parting.half)
    model.places = pyo.RangeSet(0, len(parting.points) - 1)
    model.side = pyo.Var(model.places, domain=pyo.Binary)
    model.sure_first, model.sure_second = pyo.Var(model.places, bounds=(0, 1)), pyo.Var(model.places, bounds=(0, 1))

    def sum_of(last: Bools) -> Any:
        """The sum of the last few boxes of each cone, from running sums; or 1 less the rest, if that is shorter."""
        steps = np.diff(last.astype(np.int64), prepend=0)
        steps[layout.starts] = last[layout.starts]
        rest = steps.copy()
        rest[layout.starts] -= 1
        constant, steps = (0, steps) if np.count_nonzero(steps) <= np.count_nonzero(rest) else (1, rest)
        at = np.flatnonzero(steps)
        return constant + dot(steps[at], map(running.__getitem__, at.tolist()))

    model.boxes_first = pyo.Constraint(model.places, rule=lambda m, p: m.sure_first[p] == sum_of(first[:, p]))
    model.boxes_second = pyo.Constraint(model.places, rule=lambda m, p: m.sure_second[p] == 1 - sum_of(~second[:, p]))
    model.first_if_sure = pyo.Constraint(model.places, rule=lambda m, p: m.side[p] <= 1 - m.sure_first[p])
    model.second_if_sure = pyo.Constraint(model.places, rule=lambda m, p: m.side[p] >= m.sure_second[p])


def define_hyperplane(model: Any, layout: Layout) -> None:
    """The hyperplane lies in the chosen box, and each place at least `half` to its side of it.

    x[p] . normal + offset >= half - near[p] * side[p] - far[p] * sure_second[p]
    x[p] . normal + offset <= -half + near[p] * (1 - side[p]) + far[p] * sure_first[p]

    `near` need only cover the boxes in which the place is open, so it is small. `near` + `far` covers them all.
    """
    boxes, x, half = layout.boxes, layout.parting.points, layout.parting.half
    low, high = boxes.low.min(axis=0), boxes.high.max(axis=0)
    model.axes = pyo.RangeSet(0, x.shape[1])
    model.plane = pyo.Var(model.axes, bounds=lambda _, j: (low[j], high[j]))
    model.box_low = pyo.Constraint(model.axes, rule=lambda m, j: m.plane[j] >= dot(boxes.low[:, j], m.box.values()))
    model.box_high = pyo.Constraint(model.axes, rule=lambda m, j: m.plane[j] <= dot(boxes.high[:, j], m.box.values()))
    (least, greatest), (first, second) = boxes.heights(x), boxes.sure(x, half)
    reach = np.maximum(np.stack([half - least, half + greatest]), 0.0)
    near = (reach * ~(first | second)).max(axis=1)
    far = reach.max(axis=1) - near

    def height(p: int) -> Any:
        return dot([*x[p], 1.0], model.plane.values())

    @constraint(model, model.places)
    def first_side(m: Any, p: int) -> Any:
        return height(p) >= half - near[0, p] * m.side[p] - far[0, p] * m.sure_second[p]

    @constraint(model, model.places)
    def second_side(m: Any, p: int) -> Any:
        return height(p) <= -half + near[1, p] * (1 - m.side[p]) + far[1, p] * m.sure_first[p]


def define_statuses(model: Any, layout: Layout) -> None:
    """abstains[p] = side[p] * (1 - both), where `both` is the sum of the boxes in which both sides predict.

    Each side that predicts has `min_size` types, and the limits on abstention hold.
    """
    parting, instance = layout.parting, layout.parting.instance
    places, fewest = len(parting.points), instance.problem.min_size
    barred, size = np.bincount(parting.place, ~instance.may_abstain) > 0, np.bincount(parting.place)
    model.abstains = pyo.Var(model.places, bounds=lambda _, p: (0, int(not barred[p])))
    second = dot(size, model.side.values())
    model.min_size = pyo.Constraint(expr=len(instance) - second >= fewest * (1 - dot(layout.none, model.box.values())))
    if layout.boxes.both.any():
        model.both = pyo.Var(bounds=(0, 1))
        model.boxes_both = pyo.Constraint(expr=model.both == dot(layout.boxes.both, model.box.values()))
        model.min_size_second = pyo.Constraint(expr=second >= fewest * model.both)
        model.status_if_second = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] <= m.side[p])
        model.status_if_one = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] <= 1 - m.both)
        model.status = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] >= m.side[p] - m.both)
    else:
        model.status = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] == m.side[p])
    counts = sum_by(parting.place, instance.status_limits[0].T, places)
    define_share_limits(model, instance, lambda row: dot(counts[:, row], model.abstains.values()))


class BoxCodec(Codec):
    def __init__(self, layout: Layout, unit: float, cap: float) -> None:
        self.layout, self.parting, self.unit, self.cap = layout, layout.parting, unit, cap

    def encode(self, rule: Rule) -> dict[str, Array] | None:
        parting, boxes = self.parting, self.layout.boxes
        second, both, plane = parting.plane(rule)
        if not (holding := boxes.holding(plane, both)).any():
            return None
        box, every = int(holding.argmax()), np.arange(len(boxes))
        sure_first, sure_second = boxes[box : box + 1].sure(parting.points, parting.half)
        return {
            "box": every == box,
            "from_box": (self.layout.cone == self.layout.cone[box]) & (every <= box),
            "side": second,
            "sure_first": sure_first,
            "sure_second": sure_second,
            "plane": plane,
            "abstains": second & (not both),
            "both": np.array(both),
            "excess": np.array(max(0.0, min(parting.instance.score(rule), self.cap) - boxes.floor[box]) / self.unit),
        }

    def decode(self, values: Values, refit: bool) -> Rule:
        """Sides that no rule is known to make decode to the constant rule, which claims nothing."""
        both = bool(self.layout.boxes.both[values["box"].argmax()])
        rule = self.parting.rule(values["side"] > 0.5, both, values["plane"][:-1])
        return constant_rule(self.parting.instance) if isinstance(rule, bool) else rule

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[int(self.parting.place[position])]

    def status_index(self) -> Ints:
        return self.parting.place

    def legend(self) -> dict[str, dict[int, str]]:
        types = [np.flatnonzero(self.parting.place == p).tolist() for p in range(len(self.parting.points))]
        return {
            "axis": dict(enumerate([*self.parting.axis_names(), "the offset"])),
            "place": {p: f"the types at {', '.join(map(str, members))}" for p, members in enumerate(types)},
        }
