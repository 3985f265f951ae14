"""`flow-full`: the flow model with no reduction, so that the solver does all the work."""

from __future__ import annotations

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.formulations.tree.flow import FlowCodec, full_model
from ignorance_opt.tree.problem import Tree


def build(instance: Instance[Tree]) -> PyomoModel:
    return full_model(instance, FlowCodec)
