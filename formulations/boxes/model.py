"""The Pyomo model of `boxes`. The score is the chosen box's lower bound plus an `excess`, which lazy rows make exact.

The distinct points p are indexed by `model.places`. The variables `sure_first` and `sure_second` say that the chosen
box settles a point on that side.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.rule import Rule
from ignorance_opt.formulations.boxes.lazy_rows import BoxRows
from ignorance_opt.formulations.model import Codec, PyomoModel, Values
from ignorance_opt.formulations.parts import (
    CAP,
    TYPICAL_EXCESS,
    constraint,
    define_objective,
    define_share_limits,
    dot,
    total,
    typical_score,
)
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, distinct_rows, sum_by

_CONES = 2.2
_SLABS = 1.7
"""Both are multiplied by the root of the number of points."""
_MOST_POINTS = 1600


def full_model(rules: HyperplaneRules) -> PyomoModel:
    root = math.sqrt(min(len(rules.points), _MOST_POINTS))
    boxes = rules.boxes(int(_CONES * root), int(_SLABS * root))
    return box_model(rules, rules.bounded(boxes), typical_score(rules.instance))


def box_model(rules: HyperplaneRules, boxes: Boxes, typical: float, omitted_bound: float = math.inf) -> PyomoModel:
    """`typical` is the score of some rule. None is charged far more, which keeps huge effects out of the model."""
    layout = BoxLayout(rules, boxes, typical)
    model = pyo.ConcreteModel("boxes")
    model.places = pyo.RangeSet(0, len(rules.points) - 1)
    define_box_choice(model, layout)
    define_settled_sides(model, layout)
    define_plane_in_box(model, layout.boxes)
    define_sides_of_plane(model, layout)
    define_abstains(model, rules)
    define_first_size(model, layout)
    if layout.boxes.both.any():
        define_second_size(model, layout)
    define_statuses(model, layout)
    define_abstention_limits(model, rules)
    define_objective(model, rules.instance, define_score(model, layout))
    return PyomoModel(model, BoxCodec(layout), omitted_bound, BoxRows(rules, layout.boxes, layout.unit, layout.cap))


class BoxLayout:
    """A model's boxes cone by cone, and within a cone by rising offset.

    A point is then settled on the second side in a cone's first few boxes, and on the first side in its last few.
    """

    def __init__(self, rules: HyperplaneRules, boxes: Boxes, typical: float) -> None:
        self.rules = rules
        self.cap = CAP * typical
        self.unit = typical / TYPICAL_EXCESS
        cone = distinct_rows(np.column_stack([boxes.both, boxes.low[:, :-1], boxes.high[:, :-1]]))[1]
        order = np.lexsort([boxes.low[:, -1], cone])
        self.boxes = dataclasses.replace(boxes, lower_bound=np.minimum(boxes.lower_bound, self.cap))[order]
        self.cone = cone[order]
        self.cone_starts = np.unique(self.cone, return_index=True)[1]
        self.settled_first, self.settled_second = rules.settled_points(self.boxes)
        self.types_at = np.bincount(rules.point_of_type)


def define_box_choice(model: Any, layout: BoxLayout) -> None:
    """from_box[b] = box[b] + from_box[b + 1] within a cone;  the cones' first `from_box` sum to 1."""
    boxes = range(len(layout.boxes))
    cone_goes_on = np.append(layout.cone[1:] == layout.cone[:-1], False)
    model.box = pyo.Var(boxes, domain=pyo.Binary)
    model.from_box = pyo.Var(boxes, bounds=(0, 1))
    model.one_box = pyo.Constraint(expr=total(model.from_box[b] for b in layout.cone_starts.tolist()) == 1)
    model.priority = pyo.Suffix(datatype=pyo.Suffix.INT)
    model.priority.set_value(model.box, 1)

    @constraint(model, boxes)
    def running_sum(m: Any, b: int) -> Any:
        return m.from_box[b] == m.box[b] + (m.from_box[b + 1] if cone_goes_on[b] else 0)


def define_settled_sides(model: Any, layout: BoxLayout) -> None:
    """sure_second[p] <= side[p] <= 1 - sure_first[p], where each is the sum of the boxes that settle p on that side."""
    from_box = list(model.from_box.values())
    model.side = pyo.Var(model.places, domain=pyo.Binary)
    model.sure_first = pyo.Var(model.places, bounds=(0, 1))
    model.sure_second = pyo.Var(model.places, bounds=(0, 1))

    @constraint(model, model.places)
    def boxes_first(m: Any, p: int) -> Any:
        return m.sure_first[p] == _sum_of_boxes(layout.settled_first[:, p], from_box, layout.cone_starts)

    @constraint(model, model.places)
    def boxes_second(m: Any, p: int) -> Any:
        return m.sure_second[p] == 1 - _sum_of_boxes(~layout.settled_second[:, p], from_box, layout.cone_starts)

    model.first_if_sure = pyo.Constraint(model.places, rule=lambda m, p: m.side[p] <= 1 - m.sure_first[p])
    model.second_if_sure = pyo.Constraint(model.places, rule=lambda m, p: m.side[p] >= m.sure_second[p])


def _sum_of_boxes(chosen: Bools, from_box: list[Any], cone_starts: Ints) -> Any:
    """The sum of the chosen boxes, with a `from_box` wherever a run of them begins or ends.

    By `one_box`, it is also 1 plus the same less every cone's first `from_box`. The shorter of the two is taken.
    """
    steps = np.diff(chosen.astype(np.int64), prepend=0)
    steps[cone_starts] = chosen[cone_starts]
    steps_from_one = steps.copy()
    steps_from_one[cone_starts] -= 1
    constant = int(np.count_nonzero(steps_from_one) < np.count_nonzero(steps))
    coefficients = steps_from_one if constant else steps
    used = np.flatnonzero(coefficients)
    return constant + dot(coefficients[used], [from_box[b] for b in used.tolist()])


def define_plane_in_box(model: Any, boxes: Boxes) -> None:
    """sum_b low[b, j] * box[b] <= plane[j] <= sum_b high[b, j] * box[b]."""
    least = boxes.low.min(axis=0)
    greatest = boxes.high.max(axis=0)
    model.axes = pyo.RangeSet(0, len(least) - 1)
    model.plane = pyo.Var(model.axes, bounds=lambda _, j: (least[j], greatest[j]))
    model.box_low = pyo.Constraint(model.axes, rule=lambda m, j: m.plane[j] >= dot(boxes.low[:, j], m.box.values()))
    model.box_high = pyo.Constraint(model.axes, rule=lambda m, j: m.plane[j] <= dot(boxes.high[:, j], m.box.values()))


def define_sides_of_plane(model: Any, layout: BoxLayout) -> None:
    """Each point lies at least half of the margin to its side of the hyperplane.

    x[p] . normal + offset >= half - near[p] * side[p] - far[p] * sure_second[p]
    x[p] . normal + offset <= -half + near'[p] * (1 - side[p]) + far'[p] * sure_first[p]
    """
    x = layout.rules.points
    half = layout.rules.half
    least, greatest = layout.boxes.heights(x)
    is_open = ~(layout.settled_first | layout.settled_second)
    near_below, far_below = _big_ms(half - least, is_open)
    near_above, far_above = _big_ms(half + greatest, is_open)

    def height(p: int) -> Any:
        return dot([*x[p], 1.0], model.plane.values())

    @constraint(model, model.places)
    def first_side(m: Any, p: int) -> Any:
        return height(p) >= half - near_below[p] * m.side[p] - far_below[p] * m.sure_second[p]

    @constraint(model, model.places)
    def second_side(m: Any, p: int) -> Any:
        return height(p) <= -half + near_above[p] * (1 - m.side[p]) + far_above[p] * m.sure_first[p]


def _big_ms(needed: Floats, is_open: Bools) -> tuple[Floats, Floats]:
    """`near` covers the boxes in which a point is open, so it is small. `near` + `far` covers them all."""
    near = np.where(is_open, needed, 0.0).max(axis=0, initial=0.0)
    far = needed.max(axis=0, initial=0.0) - near
    return near, far


def define_abstains(model: Any, rules: HyperplaneRules) -> None:
    """abstains[p] = 0 if some type at p may not be abstained on."""
    barred = np.bincount(rules.point_of_type, ~rules.instance.may_abstain) > 0
    model.abstains = pyo.Var(model.places, bounds=lambda _, p: (0, int(not barred[p])))


def define_first_size(model: Any, layout: BoxLayout) -> None:
    """The first side has `min_size` types, but in the box of the rule that predicts for nobody."""
    boxes = layout.boxes
    instance = layout.rules.instance
    zero_normal = ~(boxes.high[:, :-1].any(axis=1) | boxes.low[:, :-1].any(axis=1))
    predicts_none = dot(zero_normal & (boxes.high[:, -1] < 0), model.box.values())
    size = len(instance) - dot(layout.types_at, model.side.values())
    model.min_size = pyo.Constraint(expr=size >= instance.problem.min_size * (1 - predicts_none))


def define_second_size(model: Any, layout: BoxLayout) -> None:
    """`both` is the sum of the boxes in which both sides predict. The second side then has `min_size` types too."""
    size = dot(layout.types_at, model.side.values())
    model.both = pyo.Var(bounds=(0, 1))
    model.boxes_both = pyo.Constraint(expr=model.both == dot(layout.boxes.both, model.box.values()))
    model.min_size_second = pyo.Constraint(expr=size >= layout.rules.instance.problem.min_size * model.both)


def define_statuses(model: Any, layout: BoxLayout) -> None:
    """abstains[p] = side[p] * (1 - both), as three linear rows; or just side[p], if no box has `both`."""
    if not layout.boxes.both.any():
        model.status = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] == m.side[p])
        return
    model.status_if_second = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] <= m.side[p])
    model.status_if_one = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] <= 1 - m.both)
    model.status = pyo.Constraint(model.places, rule=lambda m, p: m.abstains[p] >= m.side[p] - m.both)


def define_abstention_limits(model: Any, rules: HyperplaneRules) -> None:
    """sum_p share[p, k] * abstains[p] <= limit[k]."""
    share = sum_by(rules.point_of_type, rules.instance.status_limits[0].T, len(rules.points))
    define_share_limits(model, rules.instance, lambda k: dot(share[:, k], model.abstains.values()))


def define_score(model: Any, layout: BoxLayout) -> Any:
    """sum_b lower_bound[b] * box[b] + unit * excess."""
    model.excess = pyo.Var(bounds=(0, None))
    return dot(layout.boxes.lower_bound, model.box.values()) + layout.unit * model.excess


class BoxCodec(Codec):
    def __init__(self, layout: BoxLayout) -> None:
        self.layout = layout
        self.rules = layout.rules

    def encode(self, rule: Rule) -> dict[str, Array] | None:
        layout = self.layout
        second, both, plane = self.rules.plane(rule)
        holding = layout.boxes.holding(plane, both)
        if not holding.any():
            return None
        box = int(holding.argmax())
        every = np.arange(len(layout.boxes))
        score = min(self.rules.instance.score(rule), layout.cap)
        return {
            "box": every == box,
            "from_box": (layout.cone == layout.cone[box]) & (every <= box),
            "side": second,
            "sure_first": layout.settled_first[box],
            "sure_second": layout.settled_second[box],
            "plane": plane,
            "abstains": second & (not both),
            "both": np.array(both),
            "excess": np.array(max(0.0, score - layout.boxes.lower_bound[box]) / layout.unit),
        }

    def decode(self, values: Values, refit: bool) -> Rule:
        """Sides that no rule is known to make decode to the constant rule, which claims nothing."""
        both = bool(self.layout.boxes.both[values["box"].argmax()])
        rule = self.rules.rule(values["side"] > 0.5, both, values["plane"][:-1])
        return constant_rule(self.rules.instance) if isinstance(rule, bool) else rule

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[int(self.rules.point_of_type[position])]

    def status_index(self) -> Ints:
        return self.rules.point_of_type

    def legend(self) -> dict[str, dict[int, str]]:
        types = [np.flatnonzero(self.rules.point_of_type == p).tolist() for p in range(len(self.rules.points))]
        return {
            "axis": dict(enumerate([*self.rules.axis_names(), "the offset"])),
            "place": {p: f"the types at {', '.join(map(str, members))}" for p, members in enumerate(types)},
        }
