"""`convex`: G-means with one convex squared error per type and linear Voronoi rows.

With a variable for each centroid's squared norm, differences of squared distances are linear, and only one row per
cell is non-convex. Power geometry drops those rows too.

For up to three cells in a plane the model is reduced: it chooses among the best partitions that lines can make, whose
scores are constants, and the solver decides which of them centroids can make too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.arrays import Array, Ints
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.gmeans.cells import CellCodec, big_m, define_cells, numbered, offset_range
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.formulations.parts import (
    abstention_score,
    constraint,
    define_errors,
    define_objective,
    define_statuses,
    dot,
    total,
)
from ignorance_opt.gmeans.partitions import best_partitions
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.search.monitor import Aside, Monitor

_ORDERED_TYPES = 40
_FIRST_PARTITIONS, _GROWTH, _MOST_PARTITIONS = 8, 6, 20_000


def build(instance: Instance[GMeans]) -> PyomoModel:
    model, order = pyo.ConcreteModel("convex"), far_apart(instance)
    define_cells(model, instance)
    define_statuses(model, instance, model.cells)
    define_nearest(model, instance)
    define_order(model, order)
    model.priority = pyo.Suffix(datatype=pyo.Suffix.INT)
    model.priority.set_value(model.predicts, 1)
    errors = define_errors(model, instance, model.cells)
    define_objective(model, instance, errors + abstention_score(model, instance))
    return PyomoModel(model, CellCodec(instance, order))


def reduced(instance: Instance[GMeans], monitor: Monitor, start: GMeansRule | None) -> Iterator[PyomoModel]:
    count, order = _FIRST_PARTITIONS, far_apart(instance)
    while count <= _MOST_PARTITIONS:
        cutoff = min(monitor.score, instance.score(constant_rule(instance)))
        if (found := best_partitions(instance, Aside(monitor, 0.8), cutoff, count)) is None:
            break
        monitor.prove(float(found.scores.min(initial=found.ceiling)))
        known = [rule for rule in (monitor.rule, constant_rule(instance)) if isinstance(rule, GMeansRule)]
        cells = np.vstack([found.cells, *(rule.locate(instance.matrix) for rule in known)])
        cells, first = np.unique([numbered(row, order) for row in cells], axis=0, return_index=True)
        scores = np.append(found.scores, [instance.score(rule) for rule in known])[first]
        model = pyo.ConcreteModel("convex")
        define_cells(model, instance)
        define_nearest(model, instance)
        define_partition_choice(model, cells)
        define_objective(model, instance, dot(scores, model.partition.values()))
        yield PyomoModel(model, PartitionCodec(instance, order, cells), found.ceiling)
        count *= _GROWTH
    yield build(instance)


def define_partition_choice(model: Any, cells: Ints) -> None:
    """member[i, g] = the sum of partition[k] over the listed partitions k that put type i in cell g."""
    model.partition = pyo.Var(range(len(cells)), domain=pyo.Binary)

    @constraint(model, model.types, model.cells)
    def partition_members(m: Any, i: int, g: int) -> Any:
        return m.member[i, g] == dot(cells[:, i] == g, m.partition.values())


def define_nearest(model: Any, instance: Instance[GMeans]) -> None:
    """d(i, g) + margin <= d(i, h) + M[i] * (2 - member[i, g] - used[h]);  square[g] = |centroid[g]|^2.

    Here d(i, g) = square[g] - 2 x[i] . centroid[g] is the squared distance less |x[i]|^2, which all cells share. Power
    cells leave `square` free.
    """
    x, margin, reach = instance.points, instance.problem.margin, big_m(instance)
    if instance.problem.geometry == "power":
        model.square = pyo.Var(model.cells, bounds=(0, offset_range(instance)))
    else:
        model.square = pyo.Var(model.cells, bounds=(0, float((x**2).max(axis=0).sum())))
        model.norm = pyo.Constraint(
            model.cells, rule=lambda m, g: m.square[g] == sum(m.centroid[g, j] ** 2 for j in m.axes)
        )

    def distance(i: int, g: int) -> Any:
        return model.square[g] - dot(2 * x[i], (model.centroid[g, j] for j in model.axes))

    @constraint(model, model.types, model.rivals)
    def nearest(m: Any, i: int, g: int, h: int) -> Any:
        return distance(i, g) + margin <= distance(i, h) + reach[i] * (2 - m.member[i, g] - m.used[h])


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
