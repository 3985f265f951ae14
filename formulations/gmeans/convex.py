"""`convex`: G-means with one convex squared error per type and linear Voronoi rows.

With a variable for each centroid's squared norm, differences of squared distances are linear, and only one row per
cell is non-convex. Power geometry drops those rows too.

Where an exact search is tractable the model is reduced: it chooses among the few partitions that the search leaves,
whose scores are constants, and has Voronoi rows only for the corners of their cells.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.gmeans.cells import (
    CellCodec,
    big_m,
    define_cells,
    define_centroids,
    numbered,
    offset_range,
)
from ignorance_opt.formulations.model import PyomoModel, Values
from ignorance_opt.formulations.parts import (
    abstention_score,
    constraint,
    define_errors,
    define_objective,
    define_statuses,
    dot,
    total,
)
from ignorance_opt.gmeans.cells import partition_score
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Array, Floats, Ints

_ORDERED_TYPES = 40


def build(instance: Instance[GMeans]) -> PyomoModel:
    model, order = pyo.ConcreteModel("convex"), far_apart(instance)
    define_cells(model, instance)
    define_statuses(model, instance, model.cells)
    define_squares(model, instance)
    define_nearest(model, instance)
    define_order(model, order)
    model.priority = pyo.Suffix(datatype=pyo.Suffix.INT)
    model.priority.set_value(model.predicts, 1)
    errors = define_errors(model, instance, model.cells)
    define_objective(model, instance, errors + abstention_score(model, instance))
    return PyomoModel(model, CellCodec(instance, order))


def reduced(instance: Instance[GMeans], monitor: Monitor, start: GMeansRule | None) -> Iterator[PyomoModel]:
    from ignorance_opt.gmeans.exact import CellSearch

    search = CellSearch(instance, monitor)
    if not search.run().exhaustive:
        return
    order, evaluator = np.arange(len(instance)), search.evaluator
    known = [
        rule.locate(instance.matrix) for rule in (start, monitor.rule, constant_rule(instance)) if rule is not None
    ]
    undecided = [labels[evaluator.point_of_type] for _, labels in evaluator.undecided.values()]
    cells = np.unique([numbered(row, order) for row in known + undecided], axis=0)
    scores = np.array([partition_score(instance, row) for row in cells])
    cells, scores = cells[np.isfinite(scores)], scores[np.isfinite(scores)]
    if not len(cells):
        return
    model = pyo.ConcreteModel("convex")
    define_centroids(model, instance)
    define_squares(model, instance)
    define_partition_choice(model, instance, cells)
    define_objective(model, instance, dot(scores, model.partition.values()))
    yield PyomoModel(model, PartitionCodec(instance, order, cells), max(search.finished_cutoff, monitor.bound))


def define_partition_choice(model: Any, instance: Instance[GMeans], cells: Ints) -> None:
    """sum_k partition[k] = 1;  d(i, g) + margin <= d(i, h) + M[i] * (1 - partition[k]).

    The second row is there for each corner i of a cell g of partition k, and each other cell h that k uses.
    """
    from ignorance_opt.gmeans.centroids import outer_points

    x, margin, big_ms = instance.points, instance.problem.margin, big_m(instance)
    model.partition = pyo.Var(range(len(cells)), domain=pyo.Binary)
    model.one_partition = pyo.Constraint(expr=total(model.partition.values()) == 1)
    rows = [
        (k, i, h)
        for k, cell in enumerate(cells)
        if cell.any()
        for i in outer_points(x, cell).tolist()
        for h in range(cell.max() + 1)
        if h != cell[i]
    ]

    @constraint(model, pyo.Set(initialize=rows, dimen=3))
    def nearest(m: Any, k: int, i: int, h: int) -> Any:
        return _distance(m, x[i], cells[k, i]) + margin <= _distance(m, x[i], h) + big_ms[i] * (1 - m.partition[k])


def define_squares(model: Any, instance: Instance[GMeans]) -> None:
    """square[g] = |centroid[g]|^2. Power cells leave `square` free."""
    if instance.problem.geometry == "power":
        model.square = pyo.Var(model.cells, bounds=(0, offset_range(instance)))
    else:
        model.square = pyo.Var(model.cells, bounds=(0, float((instance.points**2).max(axis=0).sum())))
        model.norm = pyo.Constraint(
            model.cells, rule=lambda m, g: m.square[g] == sum(m.centroid[g, j] ** 2 for j in m.axes)
        )


def _distance(model: Any, point: Floats, g: int) -> Any:
    """d(i, g) = square[g] - 2 x[i] . centroid[g]: the squared distance less |x[i]|^2, which all cells share."""
    return model.square[g] - dot(2 * point, (model.centroid[g, j] for j in model.axes))


def define_nearest(model: Any, instance: Instance[GMeans]) -> None:
    """d(i, g) + margin <= d(i, h) + M[i] * (2 - member[i, g] - used[h]), for cells g and h that differ."""
    x, margin, big_ms = instance.points, instance.problem.margin, big_m(instance)

    @constraint(model, model.types, model.rivals)
    def nearest(m: Any, i: int, g: int, h: int) -> Any:
        return _distance(m, x[i], g) + margin <= _distance(m, x[i], h) + big_ms[i] * (2 - m.member[i, g] - m.used[h])


def far_apart(instance: Instance[GMeans]) -> Ints:
    """The types, beginning with a few that are far from each other and so likely to be in different cells."""
    x = instance.points
    order, distance = [int((x**2).sum(axis=1).argmax())], np.full(len(x), np.inf)
    while len(order) < min(len(x), _ORDERED_TYPES):
        distance = np.minimum(distance, ((x - x[order[-1]]) ** 2).sum(axis=1))
        distance[order] = -1.0
        order.append(int(distance.argmax()))
    return np.concatenate([order, np.setdiff1d(np.arange(len(x)), order)]).astype(np.int64)


def define_order(model: Any, order: Ints) -> None:
    """Break the symmetry by numbering cells by their first member in `order`.

    member[order[k], g] <= sum of member[i, g - 1] over the types i before it;  used[g] <= used[g - 1]
    """
    first, later = order[:_ORDERED_TYPES].tolist(), list(model.cells)[1:]

    @constraint(model, range(len(first)), later)
    def cell_order(m: Any, k: int, g: int) -> Any:
        return m.member[first[k], g] <= total(m.member[i, g - 1] for i in first[:k])

    model.used_order = pyo.Constraint(later, rule=lambda m, g: m.used[g] <= m.used[g - 1])


class PartitionCodec(CellCodec):
    def __init__(self, instance: Instance[GMeans], order: Ints, cells: Ints) -> None:
        super().__init__(instance, order)
        self.cells = cells

    def encode(self, rule: GMeansRule) -> dict[str, Array]:
        values = super().encode(rule)
        return values | {"partition": (self.cells == values["member"].argmax(axis=1)).all(axis=1)}

    def decode(self, values: Values, refit: bool) -> GMeansRule:
        member = np.eye(self.count)[self.cells[values["partition"].argmax()]]
        return super().decode({**values, "member": member}, refit=True)
