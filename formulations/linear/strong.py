"""`strong`: each block's rows are replaced by their QR factor, so the size does not grow with the number of types.

Where the regions can be listed, the model also chooses among only those whose floor is under the best known score,
with bounds on the coefficients from the same cutoff. Types that all those regions treat alike form one block.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.arrays import Array, Bools, Ints, distinct_rows
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.linear.blocks import Blocks, LinearCodec, define_halfspace, linear_model, plain_blocks
from ignorance_opt.formulations.model import PyomoModel, Values
from ignorance_opt.formulations.parts import constraint, dot, total
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.regions import Box, Regions, list_regions, radius_box
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.search.monitor import Monitor

_FIRST_REGIONS, _GROWTH, _MOST_REGIONS = 16, 4, 20_000


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    regression = Regression(instance)
    blocks = factored_blocks(
        regression, instance.site if regression.by_site else distinct_rows(regression.plane_points)[1]
    )
    box = radius_box(regression)
    model = linear_model("strong", regression, blocks, box)
    if not regression.by_site:
        define_halfspace(model, regression, blocks)
    return PyomoModel(model, LinearCodec(regression, blocks, box))


def reduced(instance: Instance[SparseLinear], monitor: Monitor, start: LinearRule | None) -> Iterator[PyomoModel]:
    regression = Regression(instance)
    if (regions := list_regions(regression, monitor)) is None:
        return
    monitor.prove(float(regions.floors.min()))
    order, count = np.argsort(regions.floors, kind="stable"), _FIRST_REGIONS
    fallback = instance.score(constant_rule(instance))
    while count <= _MOST_REGIONS:
        cutoff = min(monitor.score, fallback) * (1 + 1e-6) + 1e-9
        chosen = order[: min(count, int(np.searchsorted(regions.floors[order], cutoff, side="right")))]
        ceiling = min(cutoff, float(regions.floors[order[len(chosen) :]].min(initial=np.inf)))
        if isinstance(monitor.rule, LinearRule):
            chosen = np.union1d(chosen, regions.find(regression.predicts(monitor.rule), order, cutoff))
        yield _choice_model(regions, chosen, regions.box(chosen, cutoff), ceiling)
        if ceiling == cutoff:
            return
        count *= _GROWTH


def _choice_model(regions: Regions, chosen: Ints, box: Box, ceiling: float) -> PyomoModel:
    regression, masks = regions.regression, regions.masks(chosen)
    members, block = distinct_rows(masks.T)
    blocks = factored_blocks(regression, block[regions.place])
    model = linear_model("strong", regression, blocks, box)
    define_region_choice(model, masks[:, members])
    return PyomoModel(model, ChoiceCodec(regions, chosen, blocks, box), ceiling)


def define_region_choice(model: Any, predicts: Bools) -> None:
    """sum_k region[k] = 1;  abstains[b] = the sum of region[k] over the listed regions k that leave out block b."""
    model.region = pyo.Var(range(len(predicts)), domain=pyo.Binary)
    model.one_region = pyo.Constraint(expr=total(model.region.values()) == 1)

    @constraint(model, model.blocks)
    def region_status(m: Any, b: int) -> Any:
        return m.abstains[b] == dot(~predicts[:, b], m.region.values())


def factored_blocks(regression: Regression, block: Ints) -> Blocks:
    """With the weighted rows and targets factored as Q R, a block's error is that of R's few rows."""
    plain = plain_blocks(regression, block)
    width, data = plain.rows.shape[1], np.column_stack([plain.rows, plain.targets])
    parts, weights, rest = [], [], np.zeros(len(plain))
    by_block = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
    for b, types in enumerate(by_block):
        part, weight = data[types], plain.weight[types]
        if len(types) > width and weight.any():
            factor: Any = np.linalg.qr(part * np.sqrt(weight / weight.sum())[:, None], mode="r")
            rest[b] = weight.sum() * np.sum(factor[width:] ** 2)
            part, weight = np.where(np.abs(factor[:width]) > 1e-12, factor[:width], 0.0), np.full(width, weight.sum())
        parts.append(part)
        weights.append(weight)
    rows, of_row = np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return Blocks(block, of_row, rows[:, :width], rows[:, width:], np.concatenate(weights), rest)


class ChoiceCodec(LinearCodec):
    def __init__(self, regions: Regions, chosen: Ints, blocks: Blocks, box: Box) -> None:
        super().__init__(regions.regression, blocks, box)
        self.regions, self.chosen = regions, chosen

    def encode_region(self, region: Halfspace | Sites, predicts: Bools) -> dict[str, Array]:
        return {"region": np.isin(self.chosen, self.regions.find(predicts, self.chosen))}

    def decode_region(self, values: Values, predicts: Bools, refit: bool) -> Halfspace | Sites:
        return self.regions.region(int(self.chosen[values["region"].argmax()]))
