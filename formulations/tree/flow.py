"""`flow`: a tree as a unit flow through states (a set of types, the depth left).

Each state that is reached predicts, abstains, or splits and sends a unit to each side. Leaf scores are exact
constants, so the model is linear, and without side constraints its relaxation is integral.
"""

from __future__ import annotations

import contextlib
import functools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import Order
from ignorance_opt.formulations.arcs.model import ArcCodec, define_network
from ignorance_opt.formulations.arcs.network import Arcs
from ignorance_opt.formulations.limits import MAX_NONZEROS, MAX_VARIABLES
from ignorance_opt.formulations.model import FixingCodec, PyomoModel
from ignorance_opt.formulations.parts import total
from ignorance_opt.formulations.tree.constraints import define_covariate_rows, define_order
from ignorance_opt.formulations.tree.networks import ABSTAIN, SPLIT, TreeNetwork
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.tree.constrained.tractability import graph_size, needs_branching
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.graph import Graph, TooLarge
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.util.arrays import Array, Bools

_COARSE_SIZE = 0.05
"""The `graph_size` of the searches for a good tree, where the whole graph is too large."""
_BLIND_ROUNDS = 4
"""If this many restricted models hold no tree that meets a user's rows, the full model decides whether any does."""


def build(instance: Instance[Tree]) -> PyomoModel:
    """The full model, which stays right whatever rows are added to it."""
    return full_model(instance, FlowCodec if instance.forms(Order) else ReducibleFlowCodec)


def reduced(instance: Instance[Tree], monitor: Monitor, start: TreeRule | None) -> Iterator[PyomoModel]:
    from ignorance_opt.tree.constrained.methods import coarse_tree, unconstrained_tree
    from ignorance_opt.tree.search.reduction import restricted_graphs

    grid = Grid(instance)
    plans = [] if start is None else [grid.plan(start)]
    if not needs_branching(instance):
        graphs = restricted_graphs(grid, monitor, plans)
    elif graph_size(grid) <= 1:
        graphs = _after_branching(grid, monitor, plans)
    else:
        unconstrained_tree(grid, monitor)
        if not monitor.closed:
            coarse_tree(grid, monitor, _COARSE_SIZE)
        graphs = restricted_graphs(grid, monitor, plans, unknown_rows=True)
    with contextlib.suppress(TooLarge):
        for graph, omitted_bound in graphs:
            if len(graph):
                yield flow_model(graph, FlowCodec, omitted_bound)


def _after_branching(grid: Grid, monitor: Monitor, plans: list[Plan]) -> Iterator[tuple[Graph, float]]:
    """Under constraints the library's search does the work, and the solver chooses among the trees that it leaves."""
    from ignorance_opt.tree.constrained.methods import constrained_tree

    constrained_tree(grid, monitor)
    if isinstance(monitor.rule, TreeRule) and not monitor.expired:
        graph = Graph(grid)
        for plan in *plans, grid.plan(monitor.rule):
            graph.add_plan(plan)
        yield graph, monitor.bound


def full_model(instance: Instance[Tree], codec: type[FlowCodec]) -> PyomoModel:
    graph = Graph(Grid(instance), MAX_VARIABLES)
    try:
        graph.add_everything()
        return flow_model(graph, codec)
    except TooLarge:
        raise InputError(
            f"The full flow model has over {MAX_VARIABLES:,} variables or {MAX_NONZEROS:,} non-zeros. Lower depth or "
            "thresholds."
        ) from None


def flow_model(graph: Graph, codec: type[FlowCodec], omitted_bound: float = np.inf) -> PyomoModel:
    model = pyo.ConcreteModel("flow")
    network = TreeNetwork(graph)
    arcs = network.arcs()
    define_tree(model, network, arcs)
    return PyomoModel(model, codec(network, arcs), omitted_bound)


def define_tree(model: Any, network: TreeNetwork, arcs: Arcs) -> None:
    define_network(model, network, arcs)
    if network.grid.column_rules.binds:
        define_covariate_rows(model, network.grid, splits_by_covariate(model, network))
    if network.grid.ordered:
        define_order(model, network.graph)


def splits_by_covariate(model: Any, network: TreeNetwork) -> dict[tuple[int, int], list[Any]]:
    """For each state and covariate."""
    splits_on = defaultdict(list)
    for kind in network.kinds[SPLIT:]:
        for (state, split, *_), variable in model.component(kind.variable).items():
            splits_on[state, int(network.grid.covariate[split])].append(variable)
    return splits_on


def caveat_on_uses(changes: Changes) -> Iterator[str]:
    if changes.raised("uses").any():
        yield (
            "`uses` may be 1 for a column that the tree does not split on, so your rows on it can forbid a column but "
            'cannot require one. To require a split, put the row on built.uses, with formulation="flow".'
        )


class FlowCodec(ArcCodec):
    network: TreeNetwork

    def other_values(self, rule: TreeRule, taken: Arcs) -> dict[str, Array]:
        grid = self.network.grid
        used = grid.covariate[taken.key[taken.kind >= SPLIT, 1]]
        return {"uses": np.isin(np.arange(len(grid.instance.encoding.covariates)), used)}

    def abstains(self, pyomo: Any, position: int) -> Any:
        arcs = self.network.abstaining_on(self.arcs, position)
        return total(
            pyomo.abstain[key[0]] if kind == ABSTAIN else pyomo.stump[tuple(key)]
            for kind, key in zip(arcs.kind.tolist(), arcs.key.tolist(), strict=True)
        )

    def using(self, pyomo: Any, covariate: int) -> list[list[Any]]:
        return [splits for (_, j), splits in splits_by_covariate(pyomo, self.network).items() if j == covariate]

    def caveats(self, changes: Changes) -> Iterator[str]:
        return caveat_on_uses(changes)

    def meanings(self, variable: str, keys: Sequence[Any]) -> Sequence[Hashable] | None:
        """A state is its types and its depth. If leaves are compared, the way to it matters too."""
        if variable not in (kind.variable for kind in self.network.kinds):
            return keys
        graph = self.network.graph
        grid = graph.grid
        split = functools.cache(grid.describe_split)

        @functools.cache
        def state(number: int) -> Hashable:
            path = graph.path(number)
            inside = np.zeros(len(grid.bins), dtype=bool)
            inside[graph.rows(number)] = True
            way = frozenset(split(at)[side] for at, side in path if grid.ordered)
            return np.packbits(inside[grid.atom]).tobytes(), len(path), way

        return [(state(key[0]), split(key[1])[0], *key[2:]) if isinstance(key, tuple) else state(key) for key in keys]

    def legend(self) -> dict[str, dict[int, str]]:
        graph = self.network.graph
        sides = {split: graph.grid.describe_split(split) for split in graph.grid.splits.tolist()}
        paths = (graph.path(state) for state in range(len(graph.states)))
        states = (" and ".join(sides[split][side] for split, side in path) or "all types" for path in paths)
        return {
            "split": {split: left for split, (left, _) in sides.items()},
            "state": dict(enumerate(states)),
            "covariate": dict(enumerate(graph.grid.instance.encoding.names)),
        }


class ReducibleFlowCodec(FlowCodec, FixingCodec):
    """Added rows only remove trees, so a lower bound on the trees that a graph lacks still holds under them."""

    def fixings(self, monitor: Monitor) -> Iterator[tuple[dict[str, Bools], float]]:
        from ignorance_opt.tree.search.reduction import restricted_graphs

        graphs = restricted_graphs(self.network.grid, monitor, unknown_rows=True)
        for count, (graph, omitted_bound) in enumerate(graphs):
            if count >= _BLIND_ROUNDS and monitor.rule is None:
                break
            yield self._lacking_in(graph), omitted_bound
        if not monitor.expired:
            yield {}, np.inf

    def _lacking_in(self, graph: Graph) -> dict[str, Bools]:
        """The full model's arcs that a smaller graph lacks. That has one split for all that part a state alike."""
        full = self.network.graph
        number = [full.number.get(state.key) for state in graph.states]
        predicts = {number[state] for state in graph.predicts}
        abstains = {number[state] for state in graph.abstains}
        splits = {(number[state], split) for state, split in graph.splits}
        candidates = [(state, full.stands_for.get((state, split), split)) for state, split in full.splits]
        return {
            "predict": np.array([state not in predicts for state in full.predicts], dtype=bool),
            "abstain": np.array([state not in abstains for state in full.abstains], dtype=bool),
            "split": np.array([choice not in splits for choice in candidates], dtype=bool),
        }
