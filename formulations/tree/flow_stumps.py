"""`flow-stumps`: the flow model, with one variable for each last split and its leaves that is not dominated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.arcs.model import delete_network_rows
from ignorance_opt.formulations.arcs.network import Arcs
from ignorance_opt.formulations.arcs.reduction import restricted_arcs
from ignorance_opt.formulations.limits import MAX_VARIABLES
from ignorance_opt.formulations.model import PrunedCodec, PyomoModel
from ignorance_opt.formulations.tree.flow import FlowCodec, define_tree
from ignorance_opt.formulations.tree.networks import LEFT, RIGHT, StumpNetwork
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.arrays import Array, Ints

_SIDES = {LEFT: "the left side predicts", RIGHT: "the right side predicts", LEFT + RIGHT: "both sides predict"}


def build(instance: Instance[Tree]) -> PyomoModel:
    network = StumpNetwork(Grid(instance))
    arcs = network.arcs()
    if len(arcs) > MAX_VARIABLES:
        raise InputError(
            f"The full flow-stumps model has over {MAX_VARIABLES:,} variables. Lower thresholds, or solve with "
            "reduce=True."
        )
    return stump_model(network, arcs)


def reduced(instance: Instance[Tree], monitor: Monitor, start: TreeRule | None) -> Iterator[PyomoModel]:
    network = StumpNetwork(Grid(instance))
    for arcs, omitted_bound in restricted_arcs(network, monitor):
        yield stump_model(network, arcs, omitted_bound)


def stump_model(network: StumpNetwork, arcs: Arcs, omitted_bound: float = np.inf) -> PyomoModel:
    """The rows of `status` are long, so each is made only when the user asks for its variable."""
    model = pyo.ConcreteModel("flow-stumps")
    define_tree(model, network, arcs)
    model.abstains = pyo.Var(range(len(network.instance)), bounds=(0, 1))
    model.status = pyo.Constraint(pyo.Any)
    return PyomoModel(model, StumpCodec(network, arcs), omitted_bound)


class StumpCodec(FlowCodec, PrunedCodec):
    unpruned = ("split", "uses")

    def other_values(self, rule: TreeRule, taken: Arcs) -> dict[str, Array]:
        return super().other_values(rule, taken) | {"abstains": self.network.grid.abstains(self.network.plan(rule))}

    def abstains(self, pyomo: Any, position: int) -> Any:
        if position not in pyomo.status:
            self._define_status(pyomo, position)
        return pyomo.abstains[position]

    def _define_status(self, pyomo: Any, i: int) -> None:
        """abstains[i] = the sum of the arcs with a leaf that abstains on type i."""
        pyomo.status[i] = pyomo.abstains[i] == super().abstains(pyomo, i)

    def using(self, pyomo: Any, covariate: int) -> list[list[Any]]:
        raise InputError('flow-stumps leaves out splits that rows on a column may need. Use formulation="flow".')

    def status_index(self) -> Ints:
        return np.arange(len(self.network.instance))

    def definitions(self, pyomo: Any) -> list[Any]:
        return list(pyomo.status.values())

    def admit(self, pyomo: Any, rule: TreeRule) -> None:
        network = self.network
        missing = np.array([self.arcs.find([name]) is None for name in network.names(rule)])
        self.arcs = Arcs.joined([self.arcs, network.arcs_of(rule)[missing]])
        delete_network_rows(pyomo, network)
        for name in ("covariate_use", "covariate_limit") if network.grid.covariate_limit is not None else ():
            pyomo.del_component(name)
        define_tree(pyomo, network, self.arcs)
        for i in list(pyomo.status):
            self._define_status(pyomo, i)

    def caveats(self, changes: Changes) -> Iterator[str]:
        if changes.constrains("split"):
            yield (
                "In flow-stumps, `split` leaves out the last level of splits, so your rows on it do not hold there. "
                'To constrain every split of the tree, use formulation="flow".'
            )
        yield from super().caveats(changes)

    def legend(self) -> dict[str, dict[int, str]]:
        return super().legend() | {"sides": _SIDES}
