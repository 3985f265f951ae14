"""`paper`: the MIQCP as printed, with its bilinear objective and quadratic Voronoi rows.

Two things are added. Without the margin, coinciding centroids satisfy every Voronoi row and leave the assignment
free. With it, a cell needs a switch to stay unused.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.gmeans.cells import CellCodec, big_m, define_cells, offset_range
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.formulations.parts import abstention_score, constraint, define_objective, define_statuses
from ignorance_opt.gmeans.problem import GMeans


def build(instance: Instance[GMeans]) -> PyomoModel:
    model = pyo.ConcreteModel("paper")
    define_cells(model, instance)
    define_statuses(model, instance, model.cells)
    define_products(model, instance)
    define_nearest(model, instance)
    y, weight = instance.y, instance.weight / instance.y.shape[1]
    errors = pyo.quicksum(
        weight[i] * (model.mean[g, q] * product - 2 * y[i, q] * product + y[i, q] ** 2 * model.predicted[i, g])
        for (i, g, q), product in model.product.items()
    )
    define_objective(model, instance, errors + abstention_score(model, instance))
    return PyomoModel(model, CellCodec(instance, np.arange(len(instance))))


def define_products(model: Any, instance: Instance[GMeans]) -> None:
    """product = predicted * mean, by the four rows of a product with a binary, where top = max |y|.

    |product[i, g, q]| <= top * predicted[i, g];  |product[i, g, q] - mean[g, q]| <= top * (1 - predicted[i, g])
    """
    top = float(np.abs(instance.y).max())
    model.outcomes = pyo.RangeSet(0, instance.y.shape[1] - 1)
    model.mean = pyo.Var(model.cells, model.outcomes, bounds=(-top, top))
    model.product = pyo.Var(model.types, model.cells, model.outcomes, bounds=(-top, top))

    @constraint(model, model.types, model.cells, model.outcomes, [-1, 1])
    def product_off(m: Any, i: int, g: int, q: int, sign: int) -> Any:
        return sign * m.product[i, g, q] <= top * m.predicted[i, g]

    @constraint(model, model.types, model.cells, model.outcomes, [-1, 1])
    def product_on(m: Any, i: int, g: int, q: int, sign: int) -> Any:
        return sign * (m.product[i, g, q] - m.mean[g, q]) <= top * (1 - m.predicted[i, g])


def define_nearest(model: Any, instance: Instance[GMeans]) -> None:
    """|x[i] - centroid[g]|^2 + margin <= |x[i] - centroid[h]|^2 + M[i] * (2 - member[i, g] - used[h])."""
    x, margin, big_ms = instance.points, instance.problem.margin, big_m(instance)
    power = instance.problem.geometry == "power"
    if power:
        model.square = pyo.Var(model.cells, bounds=(0, offset_range(instance)))

    def distance(i: int, g: int) -> Any:
        if power:
            return model.square[g] - 2 * sum(x[i, j] * model.centroid[g, j] for j in model.axes)
        return sum((x[i, j] - model.centroid[g, j]) ** 2 for j in model.axes)

    @constraint(model, model.types, model.rivals)
    def nearest(m: Any, i: int, g: int, h: int) -> Any:
        return distance(i, g) + margin <= distance(i, h) + big_ms[i] * (2 - m.member[i, g] - m.used[h])
