"""`convex`: G-means with one convex squared error per type and linear Voronoi rows.

With a variable for each centroid's squared norm, differences of squared distances are linear, and only one row per
cell is non-convex. Power geometry drops those rows too.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.arrays import Ints
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problems import GMeans
from ignorance_opt.formulations.gmeans.cells import CellCodec, big_m, define_cells, offset_range
from ignorance_opt.formulations.model import Model
from ignorance_opt.formulations.parts import (
    abstention_score,
    define_errors,
    define_objective,
    define_statuses,
    dot,
    total,
)

_ORDERED_TYPES = 40


def build(instance: Instance[GMeans]) -> Model:
    model, order = pyo.ConcreteModel("convex"), far_apart(instance)
    define_cells(model, instance)
    define_statuses(model, instance, model.cells)
    define_nearest(model, instance)
    define_order(model, order)
    errors = define_errors(model, instance, model.cells)
    define_objective(model, instance, errors + abstention_score(model, instance))
    return Model(model, CellCodec(instance, order))


def define_nearest(model: Any, instance: Instance[GMeans]) -> None:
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

    @model.Constraint(model.types, model.rivals)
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
    """Break the symmetry: cells are numbered by their first member."""
    first, later = order[:_ORDERED_TYPES].tolist(), list(model.cells)[1:]

    @model.Constraint(range(len(first)), later)
    def cell_order(m: Any, k: int, g: int) -> Any:
        return m.member[first[k], g] <= total(m.member[i, g - 1] for i in first[:k])

    model.used_order = pyo.Constraint(later, rule=lambda m, g: m.used[g] <= m.used[g - 1])
