"""The flow model, with a binary for each arc.

minimise    sum_a score[a] * arc[a]
subject to  sum of the arcs that leave n - sum of those that enter n = 1 at node 0, and else 0      (flow)
            sum_a groups[a] * arc[a] <= max_groups                                                  (group_limit)
            sum_a counts[a, r] * arc[a] <= limit[r]                                                 (share_limit, ...)
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.rule import Rule
from ignorance_opt.formulations.arcs.network import NO_HEAD, Arcs, Network
from ignorance_opt.formulations.model import Codec, Values
from ignorance_opt.formulations.parts import constraint, define_objective, define_share_limits, dot, total
from ignorance_opt.util.arrays import Array, Ints


def define_network(model: Any, network: Network, arcs: Arcs) -> None:
    arc = define_arcs(model, network, arcs)
    define_flow(model, arcs, arc)
    if network.max_groups is not None:
        model.group_limit = pyo.Constraint(expr=pyo.inequality(None, dot(arcs.groups, arc), network.max_groups))
    define_share_limits(model, network.instance, lambda row: dot(arcs.counts[:, row], arc))
    define_objective(model, network.instance, dot(arcs.score, arc))


def delete_network_rows(model: Any, network: Network) -> None:
    """So that `define_network` can state them again, over more arcs."""
    limits = [rows.name for rows in network.instance.status_rows]
    if network.max_groups is not None:
        limits.append("group_limit")
    for name in "flow", "score", "objective", *limits:
        model.del_component(name)


def define_arcs(model: Any, network: Network, arcs: Arcs) -> list[Any]:
    """A binary for each arc that has none yet. Returns them all, in the arcs' order."""
    arc = np.empty(len(arcs), dtype=object)
    for kind, (name, indices) in enumerate(network.kinds):
        own = np.flatnonzero(arcs.kind == kind)
        columns = arcs.key[own, :indices].T.tolist()
        keys = columns[0] if indices == 1 else list(zip(*columns, strict=True))
        if model.component(name) is None:
            model.add_component(name, pyo.Var(pyo.Set(initialize=keys, dimen=indices), domain=pyo.Binary))
        variable = model.component(name)
        for key in keys[len(variable) :]:
            variable.index_set().add(key)
            variable.add(key)
        arc[own] = np.fromiter(variable.values(), dtype=object, count=len(own))
    return list(arc)


def define_flow(model: Any, arcs: Arcs, arc: list[Any]) -> None:
    leaving = _by_node(arcs.tail, arc)
    entering = _by_node(arcs.heads.T.ravel(), 2 * arc)
    nodes = sorted({0, *leaving, *entering})

    @constraint(model, nodes)
    def flow(_: Any, n: int) -> Any:
        return total(leaving[n]) - total(entering[n]) == int(n == 0)


def _by_node(nodes: Ints, arc: list[Any]) -> dict[int, list[Any]]:
    grouped = defaultdict(list)
    for node, variable in zip(nodes.tolist(), arc, strict=True):
        if node != NO_HEAD:
            grouped[node].append(variable)
    return grouped


class ArcCodec(Codec):
    def __init__(self, network: Network, arcs: Arcs) -> None:
        self.network = network
        self.arcs = arcs

    def encode(self, rule: Any) -> dict[str, Array] | None:
        taken = self.arcs.find(self.network.names(rule))
        if taken is None:
            return None
        flow = np.zeros(len(self.arcs), dtype=bool)
        flow[taken] = True
        values = {name: flow[self.arcs.kind == kind] for kind, (name, _) in enumerate(self.network.kinds)}
        return values | self.other_values(rule, self.arcs[taken])

    def other_values(self, rule: Any, taken: Arcs) -> dict[str, Array]:
        """For the variables that are no arcs."""
        return {}

    def decode(self, values: Values, refit: bool) -> Rule:
        flow = np.zeros(len(self.arcs), dtype=bool)
        for kind, (name, _) in enumerate(self.network.kinds):
            flow[self.arcs.kind == kind] = values[name] > 0.5
        return self.network.rule(self.arcs[flow], refit)
