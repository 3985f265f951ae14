"""`strong`: each block's rows are replaced by their QR factor, so the size does not grow with the number of types.

Where the boundary search is tractable, the model chooses among only the regions that the search leaves, with bounds on
the coefficients from the best known score. Types that all those regions treat alike form one block.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.linear.blocks import (
    Blocks,
    LinearCodec,
    define_halfspace,
    factored_blocks,
    linear_model,
    tightened,
)
from ignorance_opt.formulations.model import PyomoModel, Values
from ignorance_opt.formulations.parts import constraint, dot, total
from ignorance_opt.linear.coefficient_bounds import CoefficientBounds, cutoff_box
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.linear.tractability import point_of_type
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Array, Bools, distinct_rows

_FIRST_REGIONS, _GROWTH = 16, 4
_MOST_COLUMNS = 200
"""With more terms, building a model only to confirm the search's proof would take far longer than that proof."""
_POOREST_START = 100
"""A start that scores more than this times the best rule is left out, as it would loosen every big-M."""


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    regression = Regression(instance)
    blocks = factored_blocks(regression, point_of_type(regression))
    blocks, box = tightened(regression, blocks)
    model = linear_model("strong", regression, blocks, box)
    if not regression.by_site:
        define_halfspace(model, regression, blocks)
    return PyomoModel(model, LinearCodec(regression, blocks, box))


def reduced(instance: Instance[SparseLinear], monitor: Monitor, start: LinearRule | None) -> Iterator[PyomoModel]:
    """Regions that the search could not settle are left to the solver, those of lowest lower bound first."""
    from ignorance_opt.linear.exact import ExactSearch

    search = ExactSearch(regression := Regression(instance), monitor)
    if not search.run().exhaustive or (monitor.closed and regression.columns > _MOST_COLUMNS):
        return
    waiting, count = sorted(search.open_regions.values(), key=lambda pair: pair[0]), _FIRST_REGIONS
    while True:
        waiting = [(lower_bound, region) for lower_bound, region in waiting if lower_bound < monitor.score]
        left_out = [lower_bound for k, (lower_bound, region) in enumerate(waiting) if k >= count or region is None]
        known = [rule for rule in (start, monitor.rule) if isinstance(rule, LinearRule)]
        known = [
            rule for rule in known if instance.score(rule) <= _POOREST_START * monitor.score or rule is monitor.rule
        ]
        regions = [rule.region for rule in known] + [region for _, region in waiting[:count] if region is not None]
        if not regions:
            return
        cutoff = max(map(instance.score, known), default=monitor.score) * (1 + 1e-6)
        yield _choice_model(regression, regions, cutoff, min([max(search.cutoff, monitor.bound), *left_out]))
        if count >= len(waiting):
            return
        count, start = count * _GROWTH, None


def _choice_model(
    regression: Regression, regions: list[Halfspace | Sites], cutoff: float, cutoff: float
) -> PyomoModel:
    level, slopes = np.zeros(regression.y.shape[1]), np.zeros((regression.x.shape[1], regression.y.shape[1]))
    predicted = [regression.predicts(regression.rule(level, slopes, region)) for region in regions]
    masks, first = np.unique(predicted, axis=0, return_index=True)
    members, block = distinct_rows(masks.T)
    blocks, box = factored_blocks(regression, block), cutoff_box(regression, list(masks), cutoff)
    blocks = blocks.without(np.asarray(~masks[:, members].any(axis=0)))
    model = linear_model("strong", regression, blocks, box)
    define_region_choice(model, masks[:, members])
    return PyomoModel(model, ChoiceCodec(regression, blocks, box, [regions[k] for k in first], masks), cutoff)


def define_region_choice(model: Any, predicts: Bools) -> None:
    """sum_k region[k] = 1;  abstains[b] = the sum of region[k] over the listed regions k that leave out block b."""
    model.region = pyo.Var(range(len(predicts)), domain=pyo.Binary)
    model.one_region = pyo.Constraint(expr=total(model.region.values()) == 1)

    @constraint(model, model.blocks)
    def region_status(m: Any, b: int) -> Any:
        return m.abstains[b] == dot(~predicts[:, b], m.region.values())


class ChoiceCodec(LinearCodec):
    def __init__(
        self,
        regression: Regression,
        blocks: Blocks,
        box: CoefficientBounds,
        regions: list[Halfspace | Sites],
        masks: Bools,
    ) -> None:
        super().__init__(regression, blocks, box)
        self.regions, self.masks = regions, masks

    def encode_region(self, region: Halfspace | Sites, predicts: Bools) -> dict[str, Array]:
        return {"region": np.asarray((self.masks == predicts).all(axis=1))}

    def decode_region(self, values: Values, predicts: Bools, refit: bool) -> Halfspace | Sites:
        return self.regions[int(values["region"].argmax())]
