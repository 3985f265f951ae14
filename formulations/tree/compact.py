"""`compact`: the polynomial-size tree model, with a choice of split per node and a route per type and leaf.

Nodes are numbered from 1, with children 2n and 2n + 1. A node that does not split sends every type left.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.model import Codec, PyomoModel, Values
from ignorance_opt.formulations.parts import (
    abstention_score,
    constraint,
    define_errors,
    define_objective,
    define_statuses,
    dot,
    region_effects,
    region_values,
    total,
)
from ignorance_opt.formulations.tree.constraints import define_covariate_rows
from ignorance_opt.formulations.tree.flow import caveat_on_uses
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.tree.problem import Tree, leaf_charge
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.util.arrays import Array, Floats, Ints, sum_by


def build(instance: Instance[Tree]) -> PyomoModel:
    grid = Grid(instance)
    model = pyo.ConcreteModel("compact")
    model.types = pyo.RangeSet(0, len(instance) - 1)
    model.nodes = pyo.Set(initialize=range(1, 2**grid.depth))
    model.leaves = pyo.RangeSet(2**grid.depth, 2 ** (grid.depth + 1) - 1)
    model.splits = pyo.Set(initialize=grid.splits.tolist())
    define_splits(model)
    define_routes(model, grid)
    define_statuses(model, instance, model.leaves)
    define_limits(model, grid, model.split, grid.covariate)
    score = define_errors(model, instance, model.leaves) + abstention_score(model, instance)
    define_objective(model, instance, score + define_penalty(model, instance))
    return PyomoModel(model, CompactCodec(grid))


def define_splits(model: Any) -> None:
    """sum_s split[n, s] <= sum_s split[parent of n, s], and <= 1 at the root: a node splits only if its parent does."""
    model.split = pyo.Var(model.nodes, model.splits, domain=pyo.Binary)

    @constraint(model, model.nodes)
    def one_split(m: Any, n: int) -> Any:
        return total(m.split[n, s] for s in m.splits) <= (total(m.split[n // 2, s] for s in m.splits) if n > 1 else 1)


def define_routes(model: Any, grid: Grid) -> None:
    """Each type reaches one leaf. On a grid its side of each split is a constant, so routing needs no big-M.

    sum_r member[i, r] = 1
    goes_right[i, n] = sum of split[n, s] over the splits s that send i right
    membership below n's right child <= goes_right[i, n];  below its left child <= 1 - goes_right[i, n]
    """
    right_of = [grid.splits[~left].tolist() for left in grid.goes_left(grid.atom, grid.splits)]
    model.member = pyo.Var(model.types, model.leaves, bounds=(0, 1))
    model.goes_right = pyo.Var(model.types, model.nodes, bounds=(0, 1))

    def reaches(i: int, node: int) -> Any:
        levels = grid.depth + 1 - node.bit_length()
        return total(model.member[i, leaf] for leaf in range(node << levels, (node + 1) << levels))

    model.one_leaf = pyo.Constraint(model.types, rule=lambda _, i: reaches(i, 1) == 1)

    @constraint(model, model.types, model.nodes)
    def direction(m: Any, i: int, n: int) -> Any:
        return m.goes_right[i, n] == total(m.split[n, s] for s in right_of[i])

    @constraint(model, model.types, model.nodes)
    def route_right(m: Any, i: int, n: int) -> Any:
        return reaches(i, 2 * n + 1) <= m.goes_right[i, n]

    @constraint(model, model.types, model.nodes)
    def route_left(m: Any, i: int, n: int) -> Any:
        return reaches(i, 2 * n) <= 1 - m.goes_right[i, n]


def define_limits(model: Any, grid: Grid, split: Any, covariate: Ints) -> None:
    """The limits on abstaining leaves, on groups and on covariates.

    member[i, r] <= occupied[r];  sum_i member[i, r] >= min_abstain_size * (occupied[r] - predicts[r])
    sum_r predicts[r] <= max_groups
    """
    if grid.problem.min_abstain_size > 1:
        model.occupied = pyo.Var(model.leaves, domain=pyo.Binary)
        model.occupancy = pyo.Constraint(
            model.types, model.leaves, rule=lambda m, i, r: m.member[i, r] <= m.occupied[r]
        )

        @constraint(model, model.leaves)
        def min_abstain_size(m: Any, r: int) -> Any:
            size = total(m.member[i, r] for i in m.types)
            return size >= grid.problem.min_abstain_size * (m.occupied[r] - m.predicts[r])

    if grid.groups is not None:
        model.group_limit = pyo.Constraint(expr=total(model.predicts.values()) <= grid.groups)
    if grid.column_rules.binds:
        columns = range(len(grid.instance.encoding.covariates))
        on = {(n, j): [split[n, s] for s in model.splits if covariate[s] == j] for n in model.nodes for j in columns}
        define_covariate_rows(model, grid, on)


def _highest_rate(instance: Instance[Tree]) -> float:
    return float(np.max(leaf_charge(instance) / np.where(instance.weight, instance.weight, 1.0)))


def define_penalty(model: Any, instance: Instance[Tree]) -> Any:
    """A leaf's penalty is the ratio of its charge to its weight, which is made linear by multiplying out.

    charged[i, r] <= penalty[r];  charged[i, r] <= predicted[i, r]      (so at most their product)
    sum_i weight[i] * charged[i, r] >= sum_i charge[i] * predicted[i, r]
    """
    top = _highest_rate(instance)
    if not top:
        return 0.0
    model.penalty = pyo.Var(model.leaves, bounds=(0, 1))  # In units of the highest rate.
    model.charged = pyo.Var(model.types, model.leaves, bounds=(0, 1))
    model.charged_by_leaf = pyo.Constraint(
        model.types, model.leaves, rule=lambda m, i, r: m.charged[i, r] <= m.penalty[r]
    )

    @constraint(model, model.types, model.leaves)
    def charged_if_predicted(m: Any, i: int, r: int) -> Any:
        return m.charged[i, r] <= m.predicted[i, r]

    @constraint(model, model.leaves)
    def penalty_ratio(m: Any, r: int) -> Any:
        paid = dot(len(instance) * instance.weight, (m.charged[i, r] for i in m.types))
        return paid >= dot(len(instance) * leaf_charge(instance) / top, (m.predicted[i, r] for i in m.types))

    return top * total(model.penalty.values())


class CompactCodec(Codec):
    nodes_that_part = 1
    """At how many of the first nodes every split has types on both sides."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.instance = grid.instance
        self.leaves = 2**grid.depth

    def encode(self, rule: TreeRule) -> dict[str, Array]:
        grid = self.grid
        instance = self.instance
        split = np.zeros((self.leaves, len(grid.splits)))
        leaf = np.empty(len(grid.bins), dtype=np.int64)
        waiting = [(1, grid.plan(rule, verbatim=grid.depth), grid.everyone)]
        while waiting:
            node, plan, rows = waiting.pop()
            if isinstance(plan, bool):
                leaf[rows] = (node << (grid.depth + 1 - node.bit_length())) - self.leaves
            else:
                split[node] = grid.splits == plan[0]
                waiting += zip((2 * node, 2 * node + 1), plan[1:], grid.part(rows, plan[0]), strict=True)
        region = leaf[grid.atom]
        effects = np.full((self.leaves, len(instance.outcomes)), np.nan)
        effects[region] = instance.predict(rule)
        values = region_values(instance, region, effects)
        weight, charge = (sum_by(region, part, self.leaves) for part in (instance.weight, leaf_charge(instance)))
        penalty = values["predicts"] * charge / np.where(weight, weight, 1.0) / (_highest_rate(instance) or 1.0)
        return values | {
            "split": split[1:],
            "goes_right": ~grid.goes_left(grid.atom, grid.splits) @ split[1:].T,
            "occupied": values["member"].any(axis=0),
            "uses": np.isin(
                np.arange(len(instance.encoding.covariates)), grid.covariate[grid.splits[split.any(axis=0)]]
            ),
            "penalty": penalty,
            "charged": values["predicted"] * penalty,
        }

    def decode(self, values: Values, refit: bool) -> TreeRule:
        grid = self.grid
        effects = region_effects(self.instance, values)
        chosen = values["split"].reshape(self.leaves - 1, len(grid.splits)) > 0.5
        reached: list[Floats] = []

        def plan(node: int, rows: Ints) -> Plan:
            if node >= self.leaves:
                reached.append(effects[node - self.leaves])
                return not np.isnan(reached[-1][0])
            if not chosen[node - 1].any():
                return plan(2 * node, rows)
            split = int(grid.splits[chosen[node - 1].argmax()])
            left, right = grid.part(rows, split)
            if len(left) and len(right):
                return split, plan(2 * node, left), plan(2 * node + 1, right)
            return plan(2 * node + (not len(left)), rows)

        rule = grid.rule(plan(1, grid.everyone), tidy=refit)
        return rule if refit else dataclasses.replace(rule, effects=np.array(reached))

    def status_index(self) -> Ints:
        return np.arange(len(self.grid.instance))

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[position]

    def using(self, pyomo: Any, covariate: int) -> list[list[Any]]:
        raise InputError(
            "A split of this formulation may send all its types one way, and so not be in the tree. For built.uses, "
            'use formulation="flow".'
        )

    def caveats(self, changes: Changes) -> Iterator[str]:
        required = changes.raised("split").reshape(self.leaves - 1, -1) if self.leaves > 1 else np.empty((0, 0))
        if required[self.nodes_that_part :].any():
            yield (
                "In this formulation a split may send all its types one way. It then meets your rows on `split` but is "
                'not in the tree. With formulation="flow", every split parts its types.'
            )
        yield from caveat_on_uses(changes)

    def legend(self) -> dict[str, dict[int, str]]:
        return {
            "split": {split: self.grid.describe_split(split)[0] for split in self.grid.splits.tolist()},
            "covariate": dict(enumerate(self.instance.encoding.names)),
            "outcome": dict(enumerate(self.instance.outcomes)),
        }
