"""`flow-stumps`: the flow model, with one variable for each last split and its leaves that no other beats."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.arcs.model import Arcs, define_arcs, define_flow
from ignorance_opt.formulations.arcs.reduction import widening_arcs
from ignorance_opt.formulations.limits import MAX_VARIABLES
from ignorance_opt.formulations.model import PrunedCodec, PyomoModel, Values
from ignorance_opt.formulations.parts import total
from ignorance_opt.formulations.tree.flow import caveat_on_uses, define_covariate_limit, graph_legend
from ignorance_opt.formulations.tree.stumps import FAMILIES, SPLIT, Stumps
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.util.arrays import Array, Ints


def build(instance: Instance[Tree]) -> PyomoModel:
    stumps = Stumps(Grid(instance))
    if len(arcs := stumps.arcs()) > MAX_VARIABLES:
        raise InputError(
            f"The full flow-stumps model has over {MAX_VARIABLES:,} variables. Lower thresholds, or solve with "
            "reduce=True."
        )
    return stump_model(stumps, arcs)


def reduced(instance: Instance[Tree], monitor: Monitor, start: TreeRule | None) -> Iterator[PyomoModel]:
    stumps = Stumps(grid := Grid(instance))

    def arcs_of(rule: Any) -> Arcs:
        return stumps.arcs_of(grid.plan(rule))

    widening = widening_arcs(stumps.arcs(), grid.groups, monitor, lambda taken: grid.rule(stumps.plan(taken)), arcs_of)
    for arcs, ceiling in widening:
        yield stump_model(stumps, arcs, ceiling)


def stump_model(stumps: Stumps, arcs: Arcs, ceiling: float = np.inf) -> PyomoModel:
    model, codec = pyo.ConcreteModel("flow-stumps"), StumpCodec(stumps, arcs)
    define_rows(model, stumps.grid, arcs)
    model.abstains = pyo.Var(range(len(stumps.grid.instance)), bounds=(0, 1))
    model.status = pyo.Constraint(pyo.Any)
    return PyomoModel(model, codec, ceiling)


def define_rows(model: Any, grid: Grid, arcs: Arcs) -> None:
    define_flow(model, grid.instance, arcs, define_arcs(model, arcs, FAMILIES), grid.groups)
    if grid.covariate_limit is not None:
        define_covariate_limit(model, grid, [*model.split.items(), *model.stump.items()])


class StumpCodec(PrunedCodec):
    unpruned = ("split", "uses")

    def __init__(self, stumps: Stumps, arcs: Arcs) -> None:
        self.stumps, self.arcs, self.grid = stumps, arcs, stumps.grid

    def _plan(self, rule: TreeRule) -> Plan:
        """A stump has one variable for all thresholds that part its state alike."""
        return self.grid.plan(rule, verbatim=self.grid.depth - 1 if self.stumps.graph.stands_for else 0)

    def encode(self, rule: TreeRule) -> dict[str, Array] | None:
        grid = self.grid
        plan = self._plan(rule)
        if (taken := self.arcs.find(self.stumps.names(plan))) is None:
            return None
        used = grid.covariate[self.arcs.key[taken[self.arcs.family[taken] >= SPLIT], 1]]
        uses = np.isin(np.arange(len(grid.instance.encoding.covariates)), used)
        return self.arcs.values(FAMILIES, taken) | {"uses": uses, "abstains": grid.abstains(plan)}

    def decode(self, values: Values, refit: bool) -> TreeRule:
        return self.grid.rule(self.stumps.plan(self.arcs.taken(FAMILIES, values)), tidy=refit)

    def abstains(self, pyomo: Any, position: int) -> Any:
        """abstains[i] = the sum of the arcs that abstain on i. These rows are long, so each is made on demand."""
        if position not in pyomo.status:
            self._define_status(pyomo, position)
        return pyomo.abstains[position]

    def _define_status(self, pyomo: Any, position: int) -> None:
        arcs = self.arcs[self.stumps.abstaining_on(self.arcs, position)]
        variables = [
            pyomo.abstain[key[0]] if family < SPLIT else pyomo.stump[tuple(key)]
            for family, key in zip(arcs.family.tolist(), arcs.key.tolist(), strict=True)
        ]
        pyomo.status[position] = pyomo.abstains[position] == total(variables)

    def definitions(self, pyomo: Any) -> list[Any]:
        return list(pyomo.status.values())

    def caveats(self, changes: Changes) -> Iterator[str]:
        if changes.constrains("split"):
            yield (
                "In flow-stumps, `split` leaves out the last level of splits, so your rows on it do not hold there. "
                'To constrain every split of the tree, use formulation="flow".'
            )
        yield from caveat_on_uses(changes)

    def status_index(self) -> Ints:
        return np.arange(len(self.grid.instance))

    def admit(self, pyomo: Any, rule: TreeRule) -> None:
        plan = self._plan(rule)
        missing = [self.arcs.find([name]) is None for name in self.stumps.names(plan)]
        self.arcs = Arcs.joined([self.arcs, self.stumps.arcs_of(plan)[np.array(missing)]])
        define_rows(pyomo, self.grid, self.arcs)
        for position in list(pyomo.status):
            self._define_status(pyomo, position)

    def legend(self) -> dict[str, dict[int, str]]:
        sides = {1: "the left side predicts", 2: "the right side predicts", 3: "both sides predict"}
        return graph_legend(self.stumps.graph) | {"sides": sides}
