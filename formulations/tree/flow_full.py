"""`flow-full`: the flow model with no reduction, so that the solver does all the work."""

from __future__ import annotations

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problems import Tree
from ignorance_opt.formulations.model import Model
from ignorance_opt.formulations.tree.flow import FlowCodec, flow_model, full_graph


def build(instance: Instance[Tree]) -> Model:
    graph = full_graph(instance)
    return Model(flow_model(graph), FlowCodec(graph))
