"""`boxes` for a linear rule that abstains on a halfspace."""

from __future__ import annotations

from collections.abc import Iterator

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.boxes.model import full_model
from ignorance_opt.formulations.boxes.refinement import refined_models
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.linear.halfspaces import Halfspaces
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule
from ignorance_opt.search.monitor import Monitor


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    return full_model(Halfspaces(instance))


def reduced(instance: Instance[SparseLinear], monitor: Monitor, start: LinearRule | None) -> Iterator[PyomoModel]:
    return refined_models(Halfspaces(instance), monitor)
