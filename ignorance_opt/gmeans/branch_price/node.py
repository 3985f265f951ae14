"""A node of the search: where each point may be, and what each cell may do."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ignorance_opt.gmeans.branch_price.plane import hull
from ignorance_opt.gmeans.branch_price.points import Points
from ignorance_opt.gmeans.branch_price.pricing import ROUNDING, Box, Multipliers
from ignorance_opt.util.arrays import Array, Bools, Ints


@dataclass(frozen=True)
class Node:
    """A *labelled* cell is known to hold some point. The others are alike and may be empty, and share the last row."""

    allowed: Bools
    """A row per labelled cell and one for the unlabelled, with a column per point."""
    unlabelled: int
    choices: tuple[tuple[Box | None, ...], ...]
    multipliers: Multipliers
    columns: tuple[Array, ...]
    """For each row: columns to begin with, as the packed bits of their members and of whether they abstain."""
    bound: float = 0.0

    @classmethod
    def root(cls, points: Points, cells: int, multipliers: Multipliers, columns: Array) -> Node:
        means = points.mean[points.weight > 0] if points.weight.any() else points.mean
        choices = (Box(means.min(axis=0), means.max(axis=0)), *[None] * bool(points.may_abstain.any()))
        return cls(np.ones((1, len(points)), dtype=bool), cells, (choices,), multipliers, (columns,))

    @property
    def labelled(self) -> int:
        return len(self.allowed) - 1

    @property
    def required(self) -> Bools:
        """The points that are *settled* in each row. The others are *open*."""
        required = self.allowed & (self.allowed.sum(axis=0) == 1)
        required[-1] = False
        return np.asarray(required)

    @property
    def open(self) -> Bools:
        return np.asarray(~self.required.any(axis=0))

    @property
    def spare_places(self) -> int:
        """How many more places the points have than one each."""
        return int(self.allowed.sum() - self.allowed.shape[1])

    def breaks_limits(self, points: Points) -> bool:
        """Whether a limit on abstention is passed even if each point takes the status that suits that limit."""
        abstains = self.allowed[[None in choices for choices in self.choices]].any(axis=0) & points.may_abstain
        predicts = self.allowed[[any(choices) for choices in self.choices]].any(axis=0)
        least = np.where(predicts, np.minimum(points.rows, 0.0), points.rows) @ abstains
        return bool((least > points.limits + ROUNDING * np.abs(points.rows).sum(axis=1)).any())

    def narrowed(self, grid: Ints, allowed: Bools) -> Node | None:
        """With only these places for the points, and the hulls of the settled ones filled in.

        None if no rule is left, or none that predicts: the constant rule stands for those.
        """
        if not any(map(any, self.choices[: self.labelled + bool(self.unlabelled)])):
            return None
        allowed = allowed & np.array([bool(choices) for choices in self.choices])[:, None]
        allowed[-1] &= self.unlabelled > 0
        while True:
            node = dataclasses.replace(self, allowed=allowed.copy())
            for g, required in enumerate(node.required[:-1]):
                if not required.any():
                    return None
                allowed &= ~hull(grid, required)[0] | (np.arange(len(allowed)) == g)[:, None]
            if not allowed.any(axis=0).all():
                return None
            if (allowed == node.allowed).all():
                return dataclasses.replace(node, unlabelled=self.unlabelled if allowed[-1].any() else 0)

    def children(self, grid: Ints, point: int) -> list[Node]:
        """The point joins a labelled cell, or is the first of a new one. So no two nodes differ only in labels."""
        children = []
        for g in np.flatnonzero(self.allowed[:, point]):
            child = self if g < self.labelled else self._with_new_label()
            allowed = child.allowed.copy()
            allowed[:, point] = np.arange(len(allowed)) == g
            children.append(child.narrowed(grid, allowed))
        return [child for child in children if child is not None]

    def by_status(self, g: int) -> list[Node]:
        """A labelled cell predicts, or abstains."""
        halves = tuple(filter(None, self.choices[g])), (None,)
        return [dataclasses.replace(self, choices=(*self.choices[:g], half, *self.choices[g + 1 :])) for half in halves]

    def _with_new_label(self) -> Node:
        return dataclasses.replace(
            self,
            allowed=np.vstack([self.allowed, self.allowed[-1]]),
            unlabelled=self.unlabelled - 1,
            choices=(*self.choices, self.choices[-1]),
            columns=(*self.columns, self.columns[-1]),
        )
