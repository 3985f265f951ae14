"""The arcs of a flow model, and the network that gives them their meaning."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.util.arrays import Array, Floats, Ints

NO_HEAD = -1
ArcName: TypeAlias = tuple[int, ...]
"""An arc's kind, followed by its key."""


class ArcKind(NamedTuple):
    variable: str
    indices: int
    """How many entries of an arc's key index that variable."""


@dataclass(frozen=True)
class Arcs:
    """Each array has a row per arc."""

    kind: Ints
    key: Ints
    """Three numbers that name the arc within its kind. The first is its tail, the node that it leaves."""
    heads: Ints
    """Two later nodes, or `NO_HEAD`."""
    score: Floats
    groups: Ints
    counts: Floats
    """What it counts towards each of the instance's `status_limits`."""

    @classmethod
    def of(
        cls, kind: int, *, key: Sequence[Any], heads: Sequence[Any] = (), score: Floats, groups: Any = 0, counts: Floats
    ) -> Arcs:
        """From columns, where one number stands for all rows. Arcs with an infinite score are left out."""

        def block(columns: Sequence[Any], width: int, blank: int = 0) -> Ints:
            padded = [*columns, *[blank] * (width - len(columns))]
            return np.column_stack([np.broadcast_to(column, len(score)) for column in padded]).astype(np.int64)

        arcs = cls(
            block([kind], 1)[:, 0], block(key, 3), block(heads, 2, NO_HEAD), score, block([groups], 1)[:, 0], counts
        )
        return arcs[np.isfinite(score)]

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

    def distinct(self) -> Arcs:
        """Each once, in the order of their names."""
        _, first = np.unique(np.column_stack([self.kind, self.key]), axis=0, return_index=True)
        return self[first]

    def find(self, wanted: Sequence[ArcName]) -> Ints | None:
        """The positions of these arcs; None if one is missing."""
        near = np.flatnonzero(np.isin(self.tail, [name[1] for name in wanted]))
        names = np.column_stack([self.kind[near], self.key[near]])
        found = [near[(names[:, : len(name)] == name).all(axis=1)] for name in wanted]
        return np.array([at[0] for at in found]) if all(map(len, found)) else None

    def named(self, wanted: Sequence[ArcName]) -> Arcs:
        found = self.find(wanted)
        assert found is not None
        return self[found]


class Network(ABC):
    """A class of rules as flows. A unit enters node 0, and each node that it arrives at takes one of its arcs.

    An arc passes a unit to each of its heads. So a flow is a path if no arc has two heads, and else a tree.
    """

    instance: Instance[Any]
    kinds: Sequence[ArcKind]
    max_groups: int | None

    @abstractmethod
    def arcs(self) -> Arcs:
        """Those of the full model."""

    @abstractmethod
    def names(self, rule: Any) -> list[ArcName]:
        """The arcs that a rule takes."""

    @abstractmethod
    def rule(self, taken: Arcs, refit: bool = True) -> Rule:
        """The inverse of `names`."""

    @abstractmethod
    def arcs_of(self, rule: Any) -> Arcs:
        """A rule's arcs, even any that the full model leaves out."""
