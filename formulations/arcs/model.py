"""The table of arcs, and its Pyomo model.

A unit of flow enters node 0. Each node that it reaches takes one of its arcs, which passes a unit to each of its heads.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.parts import constraint, define_objective, define_share_limits, dot
from ignorance_opt.util.arrays import Array, Floats, Ints

NO_HEAD = -1
Families = Sequence[tuple[str, int]]
"""The name of each family's variable, and how many entries of an arc's key index it."""


@dataclass(frozen=True)
class Arcs:
    """Each array has a row per arc."""

    family: Ints
    key: Ints
    """Three numbers that name the arc within its family. The first is the node that it leaves."""
    heads: Ints
    """Two later nodes, or `NO_HEAD`."""
    score: Floats
    groups: Ints
    counts: Floats
    """What it counts towards each of the instance's `status_limits`."""

    @classmethod
    def of(cls, family: int, key: Sequence[Any], heads: Sequence[Any], score: Any, groups: Any, counts: Any) -> Arcs:
        """From columns, where one number stands for all rows. Arcs with an infinite score are left out."""
        size = len(score)

        def block(columns: Sequence[Any], width: int, blank: int) -> Ints:
            padded = [*columns, *[blank] * (width - len(columns))]
            return np.column_stack([np.broadcast_to(column, size) for column in padded]).astype(np.int64)

        family_of, groups = block([family, groups], 2, 0).T
        return cls(family_of, block(key, 3, 0), block(heads, 2, NO_HEAD), score, groups, counts)[np.isfinite(score)]

    @classmethod
    def joined(cls, parts: Sequence[Arcs]) -> Arcs:
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in dataclasses.fields(cls)))

    def __getitem__(self, chosen: Array | slice) -> Arcs:
        return Arcs(*(getattr(self, item.name)[chosen] for item in dataclasses.fields(self)))

    def __len__(self) -> int:
        return len(self.score)

    @property
    def tail(self) -> Ints:
        return self.key[:, 0]

    def find(self, wanted: Sequence[tuple[int, ...]]) -> Ints | None:
        """The positions of the arcs with these families and keys; None if one is missing."""
        near = np.flatnonzero(np.isin(self.tail, [name[1] for name in wanted]))
        names = np.column_stack([self.family[near], self.key[near]])
        found = [near[(names[:, : len(name)] == name).all(axis=1)] for name in wanted]
        return np.array([at[0] for at in found]) if all(map(len, found)) else None

    def values(self, families: Families, taken: Ints) -> dict[str, Array]:
        flow = np.isin(np.arange(len(self)), taken)
        return {name: flow[self.family == k] for k, (name, _) in enumerate(families)}

    def taken(self, families: Families, values: Any) -> Arcs:
        """The inverse of `values`."""
        positions = [np.flatnonzero(self.family == k)[values[name] > 0.5] for k, (name, _) in enumerate(families)]
        return self[np.concatenate(positions)]


def define_arcs(model: Any, arcs: Arcs, families: Families) -> list[Any]:
    """A binary for each arc that has none yet. Returns them all, in the arcs' order."""
    variables = np.empty(len(arcs), dtype=object)
    for k, (name, width) in enumerate(families):
        own = np.flatnonzero(arcs.family == k)
        keys = arcs.key[own, 0].tolist() if width == 1 else list(map(tuple, arcs.key[own, :width].tolist()))
        if model.component(name) is None:
            model.add_component(name, pyo.Var(pyo.Set(initialize=keys, dimen=width), domain=pyo.Binary))
        family = model.component(name)
        for key in keys[len(family) :]:
            family.index_set().add(key)
            family.add(key)
        variables[own] = np.fromiter(family.values(), dtype=object, count=len(own))
    return list(variables)


def define_flow(model: Any, instance: Instance[Any], arcs: Arcs, variables: list[Any], most_groups: int | None) -> None:
    """Minimise the arcs' scores subject to these rows and the limits on abstention, in place of any from before.

    sum of the arcs that leave a node = sum of those that enter it, or 1 at node 0
    sum_a groups[a] * arc[a] <= max_groups
    """
    limits = ["group_limit"] * (most_groups is not None) + [rows.name for rows in instance.status_rows]
    for name in "flow", "score", "objective", *limits:
        model.del_component(name)
    nodes = np.concatenate([[0], arcs.tail, arcs.heads.T.ravel()])
    signs, owners = np.repeat([0, 1, -1, -1], [1, *[len(arcs)] * 3]), np.append(0, np.tile(np.arange(len(arcs)), 3))
    order = np.argsort(nodes, kind="stable")
    met, first = np.unique(nodes[order], return_index=True)
    entries = {node: at for node, at in zip(met.tolist(), np.split(order, first[1:]), strict=True) if node != NO_HEAD}

    @constraint(model, list(entries))
    def flow(_: Any, node: int) -> Any:
        at = entries[node][signs[entries[node]] != 0]
        return dot(signs[at], map(variables.__getitem__, owners[at].tolist())), int(node == 0)

    if most_groups is not None:
        model.group_limit = pyo.Constraint(expr=(None, dot(arcs.groups, variables), most_groups))
    define_share_limits(model, instance, lambda row: dot(arcs.counts[:, row], variables))
    define_objective(model, instance, dot(arcs.score, variables))
