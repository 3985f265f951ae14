"""`perspective`: the `strong` model, with each term's square divided by its binary wherever the score has that square.

That is the ridge and the radius, and as much of the error as can be split off the types that must be predicted for.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.linear.blocks import Blocks, LinearCodec, factored_blocks, full_model, tightened
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.formulations.parts import constraint, total
from ignorance_opt.linear.coefficient_bounds import CoefficientBounds
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule
from ignorance_opt.linear.tractability import point_of_type
from ignorance_opt.util.arrays import Array

_SPLIT, _LEAST_CURVATURE = 0.9, 1e-6
"""The share of the least eigenvalue that is split off. More would leave rows that are nearly dependent."""


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    regression = Regression(instance)
    blocks, box = tightened(regression, factored_blocks(regression, point_of_type(regression)))
    blocks, curvature = split_curvature(regression, blocks)
    model = full_model("perspective", regression, blocks, box, lambda m: define_cones(m, regression, box, curvature))
    return PyomoModel(model, PerspectiveCodec(regression, blocks, box))


def split_curvature(regression: Regression, blocks: Blocks) -> tuple[Blocks, float]:
    """Write the error of the blocks that must be predicted for as that of fewer rows, plus curvature * |slopes|^2."""
    predicted, width = (blocks.total(~regression.instance.may_abstain) > 0)[blocks.of_row], blocks.rows.shape[1]
    weight = float(blocks.weight[predicted].sum()) / width
    if np.count_nonzero(predicted) < width or width == 1 or not weight:
        return blocks, 0.0
    data = np.column_stack([blocks.rows, blocks.targets])[predicted]
    data = np.sqrt(blocks.weight[predicted] / weight)[:, None] * data
    factor: Any = np.linalg.qr(data, mode="r")
    left, values, right = np.linalg.svd(factor[1:width, 1:width])
    if values[-1] ** 2 < _LEAST_CURVATURE * max(values[0], abs(factor[0, 0])) ** 2:
        return blocks, 0.0
    curvature, before = _SPLIT * values[-1] ** 2, float(np.sum(factor[1:, width:] ** 2))
    lowered = np.sqrt(values**2 - curvature)[:, None]
    factor[1:width, 1:width] = lowered * right
    factor[1:width, width:] = values[:, None] / lowered * (left.T @ factor[1:width, width:])
    owner, rest = blocks.of_row[predicted][0], blocks.rest.copy()
    rest[owner] += weight * (before - np.sum(factor[1:width, width:] ** 2))
    parts = {
        "of_row": np.full(width, owner),
        "rows": factor[:width, :width],
        "targets": factor[:width, width:],
        "weight": np.full(width, weight),
    }
    joined = {name: np.concatenate([getattr(blocks, name)[~predicted], part]) for name, part in parts.items()}
    return dataclasses.replace(blocks, rest=rest, **joined), weight * float(curvature)


def _unit(regression: Regression) -> float:
    """Of the slopes in the cones, so that a solver's tolerance does not swallow a small radius."""
    return min(1.0, max(regression.radius, 1e-4))


def define_cones(model: Any, regression: Regression, box: CoefficientBounds, curvature: float) -> Any:
    """sum_q slope[j, q]^2 <= square[j] * selected[j];  sum_j square[j] <= radius^2.

    Returns (ridge + curvature) * sum_j square[j], their part of the score.
    """
    unit = _unit(regression)
    most = (np.minimum(box.furthest, regression.radius) / unit) ** 2
    model.square = pyo.Var(model.terms, bounds=lambda _, j: (0, most[j]))

    @constraint(model, model.terms)
    def cone(m: Any, j: int) -> Any:
        return sum((m.slope[j, q] / unit) ** 2 for q in m.outcomes) <= m.square[j] * m.selected[j]

    if most.sum() > (regression.radius / unit) ** 2:
        model.radius = pyo.Constraint(expr=total(model.square.values()) <= (regression.radius / unit) ** 2)
    return (regression.problem.ridge + curvature) * unit**2 * total(model.square.values())


class PerspectiveCodec(LinearCodec):
    def encode(self, rule: LinearRule) -> dict[str, Array] | None:
        values = super().encode(rule)
        return values and values | {"square": ((values["slope"] / _unit(self.regression)) ** 2).sum(axis=1)}
