"""`flow`: a tree as a unit flow through states (a set of types, the depth left).

Each state that is reached predicts, abstains, or splits and sends a unit to each side. Leaf scores are exact
constants, so the model is linear, and without side constraints its relaxation is integral.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.limits import MAX_VARIABLES
from ignorance_opt.formulations.model import Codec, FixingCodec, PyomoModel, Values
from ignorance_opt.formulations.parts import constraint, define_objective, define_share_limits, dot, total
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.graph import Graph, TooLarge
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.util.arrays import Array, Bools

_BLIND_ROUNDS = 4
"""If this many reduced models hold no tree that meets a user's rows, the full model decides whether any does."""


def build(instance: Instance[Tree]) -> PyomoModel:
    """The full model, which stays right whatever rows are added to it."""
    graph = full_graph(instance)
    return PyomoModel(flow_model(graph), ReducibleFlowCodec(graph))


def reduced(instance: Instance[Tree], monitor: Monitor, start: TreeRule | None) -> Iterator[PyomoModel]:
    from ignorance_opt.tree.search.reduction import widening_graphs

    grid = Grid(instance)
    for graph, ceiling in widening_graphs(grid, monitor, [] if start is None else [grid.plan(start)]):
        yield PyomoModel(flow_model(graph), FlowCodec(graph), ceiling)


def full_graph(instance: Instance[Tree]) -> Graph:
    graph = Graph(Grid(instance), MAX_VARIABLES)
    try:
        graph.add_everything()
    except TooLarge:
        raise InputError(
            f"The full flow model has over {MAX_VARIABLES:,} variables. Lower depth or thresholds."
        ) from None
    return graph


def flow_model(graph: Graph) -> Any:
    """Minimise the leaves' scores subject to the flow, sum_s predict[s] <= max_groups, and the other limits."""
    model, instance = pyo.ConcreteModel("flow"), graph.grid.instance
    model.predict = pyo.Var(list(graph.predicts), domain=pyo.Binary)
    model.abstain = pyo.Var(list(graph.abstains), domain=pyo.Binary)
    model.split = pyo.Var(pyo.Set(initialize=list(graph.splits), dimen=2), domain=pyo.Binary)
    define_flow(model, graph)
    if graph.grid.groups is not None:
        model.group_limit = pyo.Constraint(expr=(None, total(model.predict.values()), graph.grid.groups))
    shares = np.array([graph.states[s].shares for s in graph.abstains]).reshape(-1, len(instance.share_limits[1]) or 1)
    define_share_limits(model, instance, lambda row: dot(shares[:, row], model.abstain.values()))
    if graph.grid.covariate_limit is not None:
        define_covariate_limit(model, graph.grid, model.split.items())
    predicting = dot([graph.states[s].predict for s in graph.predicts], model.predict.values())
    abstaining = dot([graph.states[s].abstain for s in graph.abstains], model.abstain.values())
    define_objective(model, instance, predicting + abstaining)
    return model


def define_flow(model: Any, graph: Graph) -> None:
    """predict[s] + abstain[s] + sum_k split[s, k] = the sum of the splits that lead to s, or 1 at the root."""
    choices: list[list[Any]] = [[] for _ in graph.states]
    arrivals: list[list[Any]] = [[] for _ in graph.states]
    for leaves in (model.predict, model.abstain):
        for state, variable in leaves.items():
            choices[state].append(variable)
    for ((state, _), (left, right)), variable in zip(graph.splits.items(), model.split.values(), strict=True):
        choices[state].append(variable)
        arrivals[left].append(variable)
        arrivals[right].append(variable)

    @constraint(model, range(len(graph.states)))
    def flow(_: Any, state: int) -> Any:
        signs = [1] * len(choices[state]) + [-1] * len(arrivals[state])
        return dot(signs, choices[state] + arrivals[state]), int(state == 0)


def define_covariate_limit(model: Any, grid: Grid, splits: Iterable[tuple[tuple[int, ...], Any]]) -> None:
    """sum of split[s, k] over the splits k on covariate j <= uses[j];  sum_j uses[j] <= max_covariates."""
    splits_on = defaultdict(list)
    for (state, split, *_), variable in splits:
        splits_on[state, int(grid.covariate[split])].append(variable)
    for name in ("covariate_use", "covariate_limit"):
        model.del_component(name)
    if model.component("uses") is None:
        model.uses = pyo.Var(range(len(grid.instance.encoding.covariates)), domain=pyo.Binary)

    @constraint(model, pyo.Set(initialize=list(splits_on), dimen=2))
    def covariate_use(m: Any, state: int, j: int) -> Any:
        return total(splits_on[state, j]) <= m.uses[j]

    model.covariate_limit = pyo.Constraint(expr=total(model.uses.values()) <= grid.covariate_limit)


def caveat_on_uses(changes: Changes) -> Iterator[str]:
    if changes.raised("uses").any():
        yield (
            "`uses` may be 1 for a column that the tree does not split on, so your rows on it can forbid a column but "
            'cannot require one. To require a split, put the row on `split`, with formulation="flow".'
        )


class FlowCodec(Codec):
    def __init__(self, graph: Graph) -> None:
        self.graph, self.grid = graph, graph.grid

    def encode(self, rule: TreeRule) -> dict[str, Array] | None:
        graph = self.graph
        predicted, abstained, splits = set[int](), set[int](), set[tuple[int, int]]()
        waiting = [(0, self.grid.plan(rule, verbatim=self.grid.depth if graph.stands_for else 0))]
        while waiting:
            state, plan = waiting.pop()
            if isinstance(plan, bool):
                (predicted if plan else abstained).add(state)
            elif (state, plan[0]) in graph.splits:
                splits.add((state, plan[0]))
                waiting += zip(graph.splits[state, plan[0]], plan[1:], strict=True)
            else:
                return None
        used = [self.grid.covariate[split] for _, split in splits]
        return {
            "predict": np.array([state in predicted for state in graph.predicts]),
            "abstain": np.array([state in abstained for state in graph.abstains]),
            "split": np.array([choice in splits for choice in graph.splits]),
            "uses": np.isin(np.arange(len(self.grid.instance.encoding.covariates)), used),
        }

    def decode(self, values: Values, refit: bool) -> TreeRule:
        graph = self.graph
        predicted = set(np.array(list(graph.predicts), dtype=np.int64)[values["predict"] > 0.5].tolist())
        choices = list(graph.splits)
        chosen = dict(choices[k] for k in np.flatnonzero(values["split"] > 0.5))

        def plan(state: int) -> Plan:
            if state not in chosen:
                return state in predicted
            left, right = graph.splits[state, chosen[state]]
            return chosen[state], plan(left), plan(right)

        return self.grid.rule(plan(0), tidy=refit)

    def abstains(self, pyomo: Any, position: int) -> Any:
        return total(pyomo.abstain[state] for state in self.graph.holding(position) if state in self.graph.abstains)

    def caveats(self, changes: Changes) -> Iterator[str]:
        yield from caveat_on_uses(changes)

    def legend(self) -> dict[str, dict[int, str]]:
        return graph_legend(self.graph)


def graph_legend(graph: Graph) -> dict[str, dict[int, str]]:
    sides = {split: graph.grid.describe_split(split) for split in graph.grid.splits.tolist()}
    paths = (graph.path(state) for state in range(len(graph.states)))
    return {
        "split": {split: left for split, (left, _) in sides.items()},
        "state": dict(enumerate(" and ".join(sides[s][side] for s, side in path) or "all types" for path in paths)),
        "covariate": dict(enumerate(graph.grid.instance.encoding.names)),
    }


class ReducibleFlowCodec(FlowCodec, FixingCodec):
    """Added rows only remove trees, so a tree that the reduction leaves out still scores at least its ceiling."""

    def fixings(self, monitor: Monitor) -> Iterator[tuple[dict[str, Bools], float]]:
        from ignorance_opt.tree.search.reduction import widening_graphs

        full = self.graph
        candidates = [(state, full.stands_for.get((state, split), split)) for state, split in full.splits]
        for count, (graph, ceiling) in enumerate(widening_graphs(self.grid, monitor, unknown_rows=True)):
            if count >= _BLIND_ROUNDS and monitor.rule is None:
                break
            number = [full.number.get(state.key) for state in graph.states]
            kept: list[tuple[str, Any, set[Any]]] = [
                ("predict", full.predicts, {number[state] for state in graph.predicts}),
                ("abstain", full.abstains, {number[state] for state in graph.abstains}),
                ("split", candidates, {(number[state], split) for state, split in graph.splits}),
            ]
            yield (
                {name: np.array([item not in some for item in every], dtype=bool) for name, every, some in kept},
                ceiling,
            )
        if not monitor.expired:
            yield {}, np.inf
