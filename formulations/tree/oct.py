"""`oct`: the big-M tree model of Bertsimas and Dunn ("Optimal classification trees", 2017), with our leaves and loss.

Each node picks an axis and a continuous threshold. An axis is a numeric feature's bin number scaled to [0, 1], so that
the thresholds make just the grid's splits; or 0 for one level of a category and 1 for the rest. The original sends
every type right at a node that does not split; here it goes left, as in `compact`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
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
from ignorance_opt.formulations.tree.compact import CompactCodec, define_limits, define_penalty, define_splits
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class Axes:
    """`x` has a row per type and a column per axis. A split has an `axis` and a `cut`, the last value to its left."""

    x: Floats
    covariate: Ints
    axis: Ints
    cut: Floats
    step: float
    """The least distance between two values on any axis."""


def axes_of(grid: Grid) -> Axes:
    feature = grid.feature[grid.splits]
    _, first, axis = np.unique(np.where(grid.categorical[feature], -1 - grid.splits, feature), True, True)
    x, cut, steps = np.zeros((len(grid.atom), len(first))), np.zeros(len(axis)), 1
    for j, split in enumerate(grid.splits[first].tolist()):
        f = int(grid.feature[split])
        if grid.categorical[f]:
            x[:, j] = grid.bins[grid.atom, f] != split
            continue
        last = len(grid.tops[f]) - 1
        x[:, j], cut[axis == j] = (
            (grid.bins[grid.atom, f] - grid.first[f]) / last,
            (grid.splits[axis == j] - grid.first[f]) / last,
        )
        steps = max(steps, last)
    return Axes(x, grid.covariate[grid.splits[first]], axis, cut, 1 / steps)


def build(instance: Instance[Tree]) -> PyomoModel:
    grid, model = Grid(instance), pyo.ConcreteModel("oct")
    axes = axes_of(grid)
    model.types = pyo.RangeSet(0, len(instance) - 1)
    model.nodes = pyo.Set(initialize=range(1, 2**grid.depth))
    model.leaves = pyo.RangeSet(2**grid.depth, 2 ** (grid.depth + 1) - 1)
    model.splits = pyo.Set(initialize=range(axes.x.shape[1]))
    define_splits(model)
    define_thresholds(model, axes, grid.depth)
    define_statuses(model, instance, model.leaves)
    define_limits(model, grid, model.split, axes.covariate)
    score = define_errors(model, instance, model.leaves) + abstention_score(model, instance)
    define_objective(model, instance, score + define_penalty(model, instance))
    return PyomoModel(model, OctCodec(grid, axes))


def define_thresholds(model: Any, axes: Axes, depth: int) -> None:
    """Each type is in one leaf, and on the right side of every threshold above it.

    sum_r member[i, r] = 1;  threshold[n] <= sum_j split[n, j]
    x[i] . split[n] <= threshold[n] + (1 - member[i, r])                        for leaves r left of node n
    x[i] . split[n] >= threshold[n] + step - (1 + step) * (1 - member[i, r])    for leaves r right of it
    """
    model.member = pyo.Var(model.types, model.leaves, domain=pyo.Binary)
    model.threshold = pyo.Var(model.nodes, bounds=(0, 1))
    model.one_leaf = pyo.Constraint(model.types, rule=lambda m, i: total(m.member[i, r] for r in m.leaves) == 1)

    @constraint(model, model.nodes)
    def threshold_if_split(m: Any, n: int) -> Any:
        return m.threshold[n] <= total(m.split[n, j] for j in m.splits)

    @constraint(model, model.types, model.leaves, range(depth))
    def side_of_threshold(m: Any, i: int, r: int, up: int) -> Any:
        n, right = r >> (up + 1), r >> up & 1
        value = dot(axes.x[i], (m.split[n, j] for j in m.splits))
        if right:
            return value >= m.threshold[n] + axes.step - (1 + axes.step) * (1 - m.member[i, r])
        return value <= m.threshold[n] + 1 - m.member[i, r]


class OctCodec(CompactCodec):
    nodes_that_part = 0

    def __init__(self, grid: Grid, axes: Axes) -> None:
        super().__init__(grid)
        self.axes = axes

    def encode(self, rule: TreeRule) -> dict[str, Array]:
        values, axes = super().encode(rule), self.axes
        chosen = values["split"]
        return values | {"split": chosen @ np.eye(axes.x.shape[1])[axes.axis], "threshold": chosen @ axes.cut}

    def decode(self, values: Values, refit: bool) -> TreeRule:
        """A node's split is the last at or below its threshold, of those that part its types as the solution does."""
        axes, nodes = self.axes, self.leaves - 1
        leaf = self.leaves + values["member"].reshape(len(axes.x), -1).argmax(axis=1)
        picked, split = values["split"].reshape(nodes, axes.x.shape[1]), np.zeros((nodes, len(axes.axis)))
        predicts, means = values["predicts"].copy(), values["mean"].reshape(self.leaves, -1).copy()
        for n in range(nodes, 0, -1):
            levels = self.grid.depth - n.bit_length()
            left, right = (leaf >> levels == 2 * n + side for side in (0, 1))
            if left.any() and right.any():
                j = int(picked[n - 1].argmax())
                highest = max(axes.x[left, j].max(), values["threshold"][n - 1] + axes.step / 1000)
                fitting = (axes.axis == j) & (axes.cut <= highest) & (axes.cut < axes.x[right, j].min())
                split[n - 1, np.flatnonzero(fitting)[-1:]] = 1
            elif right.any():  # All go right, which `compact` has no word for: move that subtree to the left.
                for below in range(levels + 1):
                    start, width = 2 * n << below, 1 << below
                    for part, shift in (
                        ((split, 1),) if below < levels else ((predicts, self.leaves), (means, self.leaves))
                    ):
                        part[start - shift : start - shift + width] = part[
                            start - shift + width : start - shift + 2 * width
                        ]
        return super().decode({**values, "split": split, "predicts": predicts, "mean": means}, refit)

    def legend(self) -> dict[str, dict[int, str]]:
        grid, first = self.grid, np.unique(self.axes.axis, return_index=True)[1]
        names = [
            grid.describe_split(split)[0]
            if grid.categorical[f]
            else grid.instance.encoding.features[grid.source[f]].name
            for split, f in zip(grid.splits[first].tolist(), grid.feature[grid.splits[first]].tolist(), strict=True)
        ]
        return super().legend() | {"split": dict(enumerate(names))}
