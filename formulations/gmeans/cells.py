"""What the G-means formulations share: the assignment to cells, and the way between variables and rules."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.model import Codec, Values
from ignorance_opt.formulations.parts import region_effects, region_values, total
from ignorance_opt.gmeans.cells import fitted_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule, cell_distances
from ignorance_opt.util.arrays import Array, Floats, Ints


def cell_count(instance: Instance[GMeans]) -> int:
    return min(instance.problem.cells, len(instance)) if instance.points.size else 1


def define_centroids(model: Any, instance: Instance[GMeans]) -> None:
    """min x[:, j] <= centroid[g, j] <= max x[:, j]."""
    low, high = instance.points.min(axis=0), instance.points.max(axis=0)
    model.cells = pyo.RangeSet(0, cell_count(instance) - 1)
    model.axes = pyo.Set(initialize=range(len(low)))
    model.centroid = pyo.Var(model.cells, model.axes, bounds=lambda _, g, j: (low[j], high[j]))


def define_cells(model: Any, instance: Instance[GMeans]) -> None:
    """sum_g member[i, g] = 1;  member[i, g] <= used[g]. An unused cell's centroid does not compete for types."""
    define_centroids(model, instance)
    model.types = pyo.RangeSet(0, len(instance) - 1)
    model.rivals = pyo.Set(initialize=[(g, h) for g in model.cells for h in model.cells if g != h], dimen=2)
    model.member = pyo.Var(model.types, model.cells, domain=pyo.Binary)
    model.used = pyo.Var(model.cells, domain=pyo.Binary)
    model.one_cell = pyo.Constraint(model.types, rule=lambda m, i: total(m.member[i, g] for g in m.cells) == 1)
    model.member_if_used = pyo.Constraint(model.types, model.cells, rule=lambda m, i, g: m.member[i, g] <= m.used[g])


def offset_range(instance: Instance[GMeans]) -> float:
    """Under power geometry, the most by which the constants of two cells with members can differ."""
    return float((2 * np.abs(instance.points) @ np.ptp(instance.points, axis=0)).max()) + instance.problem.margin


def big_m(instance: Instance[GMeans]) -> Floats:
    """Per type, the margin plus the most by which one cell's distance can exceed another's."""
    points = instance.points
    if instance.problem.geometry == "power":
        spread = 2 * np.abs(points) @ np.ptp(points, axis=0) + offset_range(instance)
    else:
        spread = (np.maximum(points - points.min(axis=0), points.max(axis=0) - points) ** 2).sum(axis=1)
    return np.asarray(spread + instance.problem.margin)


def numbered(cell: Ints, order: Ints) -> Ints:
    """Each type's cell, with cells numbered by their first member in `order`."""
    labels, first = np.unique(cell[order], return_index=True)
    return np.asarray(np.argsort(np.argsort(first))[np.searchsorted(labels, cell)])


class CellCodec(Codec):
    def __init__(self, instance: Instance[GMeans], order: Array) -> None:
        self.instance, self.order, self.count = instance, order, cell_count(instance)
        self.power = instance.problem.geometry == "power"

    def encode(self, rule: GMeansRule) -> dict[str, Array]:
        instance, found = self.instance, rule.locate(self.instance.matrix)
        cell = numbered(found, self.order)
        kept = found[np.unique(cell, return_index=True)[1]]
        used = np.arange(self.count) < len(kept)
        padded = np.append(kept, np.full(self.count - len(kept), kept[0]))
        values = region_values(instance, cell, np.where(used[:, None], rule.effects[padded], np.nan))
        square = (rule.centres[padded] ** 2).sum(axis=1) + rule.offsets[padded]
        return values | {
            "used": used,
            "centroid": rule.centres[padded],
            "square": square - square.min() if self.power else square,
            "product": values["predicted"][:, :, None] * values["mean"],
        }

    def decode(self, values: Values, refit: bool) -> GMeansRule:
        instance, points = self.instance, self.instance.points
        used = (values["member"].reshape(-1, self.count) > 0.5).any(axis=0)
        centres = np.clip(
            values["centroid"].reshape(self.count, points.shape[1])[used], points.min(axis=0), points.max(axis=0)
        )
        offsets = values["square"][used] - (centres**2).sum(axis=1) if self.power else np.zeros(len(centres))
        if refit:
            hint = values["predicts"][used] > 0.5 if "predicts" in values else None
            return fitted_cells(instance, centres, offsets, hint=hint)
        kept = np.unique(cell_distances(points, centres, offsets).argmin(axis=1))
        effects = region_effects(instance, values)[used][kept]
        return GMeansRule(instance.encoding, instance.outcomes, effects, instance.design, centres[kept], offsets[kept])

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[position]

    def status_index(self) -> Ints:
        return np.arange(len(self.instance))

    def legend(self) -> dict[str, dict[int, str]]:
        instance = self.instance
        return {
            "axis": dict(enumerate(instance.design.names(instance.encoding))),
            "outcome": dict(enumerate(instance.outcomes)),
        }
