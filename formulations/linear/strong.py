"""`strong`: each block's rows are replaced by their QR factor, so the size does not grow with the number of types.

Where the boundary search is tractable, the model chooses among only the regions that the search leaves, with bounds on
the coefficients from the best known score. Types that all those regions treat alike form one block.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.linear.blocks import (
    Blocks,
    LinearCodec,
    factored_blocks,
    full_model,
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
from ignorance_opt.search.restricted import Restricted, cutoff_of, growing, lowest
from ignorance_opt.util.arrays import Array, Bools, distinct_rows

_FIRST_REGIONS = 16
_COEFFICIENT_SLACK = 1e-6
"""The share of a known rule's score that keeps its coefficients strictly within their bounds."""
_MOST_COLUMNS = 200
"""With more terms, building a model only to confirm the search's proof would take far longer than that proof."""
_POOREST_START = 100
"""A start that scores more than this times the best rule is left out, as it would loosen every big-M."""


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    regression = Regression(instance)
    blocks = factored_blocks(regression, point_of_type(regression))
    blocks, box = tightened(regression, blocks)
    return PyomoModel(full_model("strong", regression, blocks, box), LinearCodec(regression, blocks, box))


def reduced(instance: Instance[SparseLinear], monitor: Monitor, start: LinearRule | None) -> Iterator[PyomoModel]:
    """Regions that the search could not settle are left to the solver, those with the lowest bounds first."""
    from ignorance_opt.linear.exact import ExactSearch

    regression = Regression(instance)
    search = ExactSearch(regression, monitor)
    if not search.run().exhaustive or (monitor.closed and regression.columns > _MOST_COLUMNS):
        return
    open_regions = [region for _, region in search.open_regions.values()]
    bounds = np.array([bound for bound, _ in search.open_regions.values()])
    undrawn = np.array([region is None for region in open_regions], dtype=bool)
    undrawn_bound = float(bounds[undrawn].min(initial=math.inf))  # No model can hold a region without a hyperplane.

    def restrict(size: int) -> Restricted[PyomoModel]:
        chosen = lowest(bounds, size, cutoff_of(monitor))
        known = _known_rules(monitor, start if size == _FIRST_REGIONS else None)
        candidates = [rule.region for rule in known] + [open_regions[k] for k in chosen.kept]
        regions = [region for region in candidates if region is not None]
        if not regions:
            return Restricted(None, last=True)
        worst_known = max(map(instance.score, known), default=monitor.score)
        omitted_bound = min(max(search.omitted_bound, monitor.bound), chosen.omitted_bound, undrawn_bound)
        model = _choice_model(regression, regions, worst_known * (1 + _COEFFICIENT_SLACK), omitted_bound)
        return Restricted(model, chosen.last)

    yield from growing(restrict, monitor, _FIRST_REGIONS)


def _known_rules(monitor: Monitor, start: LinearRule | None) -> list[LinearRule]:
    """The start, unless it is very poor, and the incumbent."""
    known = []
    if isinstance(start, LinearRule) and monitor.instance.score(start) <= _POOREST_START * monitor.score:
        known.append(start)
    if isinstance(monitor.rule, LinearRule):
        known.append(monitor.rule)
    return known


def _choice_model(
    regression: Regression, regions: list[Halfspace | Sites], cutoff: float, omitted_bound: float
) -> PyomoModel:
    """The coefficients are bounded so as to hold every rule on these regions that scores under `cutoff`."""
    level = np.zeros(regression.y.shape[1])
    slopes = np.zeros((regression.x.shape[1], regression.y.shape[1]))
    predicted = [regression.predicts(regression.rule(level, slopes, region)) for region in regions]
    masks, first = np.unique(predicted, axis=0, return_index=True)
    members, block = distinct_rows(masks.T)
    never_predicted = np.asarray(~masks[:, members].any(axis=0))
    blocks = factored_blocks(regression, block).without(never_predicted)
    box = cutoff_box(regression, list(masks), cutoff)
    model = linear_model("strong", regression, blocks, box)
    define_region_choice(model, masks[:, members])
    return PyomoModel(model, ChoiceCodec(regression, blocks, box, [regions[k] for k in first], masks), omitted_bound)


def define_region_choice(model: Any, predicts: Bools) -> None:
    """sum_k region[k] = 1;  abstains[b] = the sum of region[k] over the regions k that leave out block b."""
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
        self.regions = regions
        self.masks = masks

    def encode_region(self, region: Halfspace | Sites, predicts: Bools) -> dict[str, Array]:
        return {"region": np.asarray((self.masks == predicts).all(axis=1))}

    def decode_region(self, values: Values, predicts: Bools, refit: bool) -> Halfspace | Sites:
        return self.regions[int(values["region"].argmax())]
