"""The graph of states (a set of atoms, the depth left) whose flows are trees."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.tree.search.box_space import BoxSpace
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.tree.search.leaf_scores import LeafScores
from ignorance_opt.util.arrays import Bools, Ints, atom_keys

Key = tuple[Hashable, int]
_CHUNK = 1 << 22


class TooLarge(Exception):
    """The graph has more choices than it was allowed."""


@dataclass(slots=True)
class State:
    """A set of atoms with its scores as a leaf (None where not allowed), and one way to reach it."""

    key: Key
    types: int
    predict: float | None
    abstain: float | None
    shares: list[float]
    reached_by: tuple[int, int, int] | None
    """Parent, split and side."""

    @property
    def depth(self) -> int:
        return self.key[1]


class Graph:
    """States, and the choices open to them: predict, abstain, or a split that leads to two more states."""

    def __init__(self, grid: Grid, most_choices: float = np.inf) -> None:
        self.grid, self.most_choices, instance = grid, most_choices, grid.instance
        self.states: list[State] = []
        self.number: dict[Key, int] = {}
        self.predicts: dict[int, None] = {}
        self.abstains: dict[int, None] = {}
        self.splits: dict[tuple[int, int], tuple[int, int]] = {}
        self.stands_for: dict[tuple[int, int], int] = {}
        """For a state and one of the grid's `equivalents` that is open to it: the candidate that parts it alike."""
        self.leaves = LeafScores(grid, instance.status_limits[0])
        self._keys = atom_keys(len(grid.bins))
        self.space = BoxSpace(grid) if grid.ordered else None
        self.boxes: list[Bools] = []
        """If leaves are compared, a state is a box, and this has each one's."""
        self._states(np.ones((1, len(grid.bins)), dtype=bool), grid.everyone, grid.depth, [None])
        if not grid.may_be_root(None):
            self.states[0].predict = self.states[0].abstain = None

    def __len__(self) -> int:
        return len(self.predicts) + len(self.abstains) + len(self.splits)

    def _states(self, masks: Bools, rows: Ints, depth: int, routes: list[tuple[int, int, int] | None]) -> list[int]:
        """The number of the state for each row of `masks`."""
        types, predict, abstain, counts = self.leaves(masks, rows)
        scores: Any = (np.where(np.isfinite(score), score, None) for score in (predict, abstain))  # type: ignore[call-overload]
        numbers = []
        parts = (part.tolist() for part in (masks @ self._keys[rows], types, *scores, counts))
        for name, size, predicted, abstained, shares, route in zip(*parts, routes, strict=True):
            box = self._box(route)
            key = (tuple(name) if box is None else np.packbits(box).tobytes(), depth)
            numbers.append(self.number.setdefault(key, len(self.states)))
            if numbers[-1] == len(self.states):
                self.states.append(State(key, size, predicted, abstained, shares, route))
                self.boxes += [] if box is None else [box]
        return numbers

    def _box(self, route: tuple[int, int, int] | None) -> Bools | None:
        if self.space is None:
            return None
        return self.space.whole if route is None else self.boxes[route[0]] & self.space.sides(route[1])[route[2]]

    def path(self, state: int) -> list[tuple[int, int]]:
        """Splits and sides from the root to a state."""
        route = self.states[state].reached_by
        return [] if route is None else [*self.path(route[0]), route[1:]]

    def rows(self, state: int) -> Ints:
        rows = self.grid.everyone
        for split, side in self.path(state):
            rows = self.grid.part(rows, split)[side]
        return rows

    def holding(self, position: int) -> list[int]:
        """The states that contain one type."""
        grid = self.grid
        left = grid.goes_left(grid.atom[[position]], np.arange(grid.first[-1]))[0].tolist()
        inside = [True]
        for state in self.states[1:]:
            assert state.reached_by is not None
            parent, split, side = state.reached_by
            inside.append(inside[parent] and left[split] != side)
        return np.flatnonzero(inside).tolist()

    def add_leaves(self, state: int, predict: bool = True, abstain: bool = True) -> None:
        if predict and self.states[state].predict is not None:
            self.predicts[state] = None
        if abstain and self.states[state].abstain is not None:
            self.abstains[state] = None

    def add_splits(self, state: int, rows: Ints, splits: Ints) -> list[tuple[int, int]]:
        """Open these splits to a state, and return the two states that each leads to."""
        if len(self) + len(splits) > self.most_choices:
            raise TooLarge
        depth = self.states[state].depth - 1
        children: list[tuple[int, int]] = []
        step = 1 + _CHUNK // len(rows)
        for chunk in (splits[at : at + step] for at in range(0, len(splits), step)):
            left, numbers = self.grid.goes_left(rows, chunk).T, chunk.tolist()
            sides = (
                self._states(mask, rows, depth, [(state, split, side) for split in numbers])
                for side, mask in enumerate((left, ~left))
            )
            children += zip(*sides, strict=True)
        self.splits.update(zip(((state, split) for split in splits.tolist()), children, strict=True))
        return children

    def add_plan(self, plan: Plan, state: int = 0) -> None:
        if isinstance(plan, bool):
            self.add_leaves(state, plan, not plan)
        else:
            [children] = self.add_splits(state, self.rows(state), np.array([plan[0]]))
            for subtree, child in zip(plan[1:], children, strict=True):
                self.add_plan(subtree, child)

    def add_everything(self, last: int = 0) -> None:
        """States with `last` levels left get their leaves, but no splits."""
        grid = self.grid
        for state, item in enumerate(self.states):  # The list grows as it is read.
            self.add_leaves(state)
            if item.depth > last:
                rows = self.rows(state)
                splits = grid.choices(rows)
                splits = splits if state else splits[grid.may_be_root(splits)]
                self.add_splits(state, rows, grid.with_room(rows, splits) if grid.smallest_leaf > 1 else splits)
        if len(self) > self.most_choices:
            raise TooLarge
        if grid.instance.editable and not grid.ordered:
            self._add_equivalents()

    def _add_equivalents(self) -> None:
        """A user's row may forbid one threshold and allow another that parts a state alike, so each needs a choice."""
        for state in dict.fromkeys(state for state, _ in self.splits):
            for split, candidate, same in self.grid.equivalents(self.rows(state)):
                if children := self.splits.get((state, candidate)):
                    self.splits[state, split] = children if same else children[::-1]
                    self.stands_for[state, split] = candidate
