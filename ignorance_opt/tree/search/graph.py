"""The graph of states (a set of atoms, the depth left) whose flows are trees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.tree.problem import leaf_charge
from ignorance_opt.tree.search.grid import Grid, Plan
from ignorance_opt.util.arrays import Bools, Floats, Ints, atom_keys, mean_by

Key = tuple[int, int, int]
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
        return self.key[2]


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
        y, weight = instance.summable_y, instance.weight
        columns = [np.ones(len(y)), ~instance.may_abstain, np.where(instance.may_abstain, instance.skip, 0.0), weight]
        columns += [
            leaf_charge(instance),
            weight * (y**2).sum(axis=1),
            weight[:, None] * y,
            instance.status_limits[0].T,
        ]
        self._sums, self._keys = grid.total(np.column_stack(columns)), atom_keys(len(grid.bins))
        self._means = mean_by(grid.atom, y, weight, len(grid.bins))
        self._scatter = grid.total(weight * ((y - self._means[grid.atom]) ** 2).sum(axis=1))
        self._states(np.ones((1, len(grid.bins)), dtype=bool), grid.everyone, grid.depth, [None])

    def __len__(self) -> int:
        return len(self.predicts) + len(self.abstains) + len(self.splits)

    def _errors(self, masks: Bools, rows: Ints) -> Floats:
        """Each set's squared error, from deviations about its mean, which a huge effect cannot swamp."""
        weight = masks * self._sums[rows, 3]
        errors, total = masks @ self._scatter[rows], np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        for means in self._means[rows].T:
            offsets = means - means[weight.argmax(axis=1), None]
            errors += (weight * (offsets - (weight * offsets).sum(axis=1, keepdims=True) / total) ** 2).sum(axis=1)
        return np.asarray(errors)

    def leaves(self, masks: Bools, rows: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """For each row of `masks`, which picks some of the atoms `rows`: its number of types; its scores as a leaf that
        predicts and that abstains, infinite where that is not allowed; and what it counts towards each limit.
        """
        sums, problem, end = masks @ self._sums[rows], self.grid.problem, 6 + len(self.grid.instance.outcomes)
        types, barred, skip, weight, charge, square = sums[:, :6].T
        weight = np.where(weight, weight, 1.0)
        error = square - (sums[:, 6:end] ** 2).sum(axis=1) / weight
        if (cancelled := error < 1e-4 * square).any():
            error[cancelled] = self._errors(masks[cancelled], rows)
        return (
            types.astype(np.int64),
            np.where(types >= problem.min_size, error + charge / weight, np.inf),
            np.where((types >= problem.min_abstain_size) & (barred == 0), skip, np.inf),
            sums[:, end:],
        )

    def _states(self, masks: Bools, rows: Ints, depth: int, routes: list[tuple[int, int, int] | None]) -> list[int]:
        """The number of the state for each row of `masks`."""
        types, predict, abstain, counts = self.leaves(masks, rows)
        scores: Any = (np.where(np.isfinite(score), score, None) for score in (predict, abstain))  # type: ignore[call-overload]
        numbers = []
        parts = (part.tolist() for part in (masks @ self._keys[rows], types, *scores, counts))
        for (low, high), size, predicted, abstained, shares, route in zip(*parts, routes, strict=True):
            key = (low, high, depth)
            numbers.append(self.number.setdefault(key, len(self.states)))
            if numbers[-1] == len(self.states):
                self.states.append(State(key, size, predicted, abstained, shares, route))
        return numbers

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
        smallest = min(
            grid.problem.min_size, grid.problem.min_abstain_size if grid.instance.may_abstain.any() else np.inf
        )
        for state, item in enumerate(self.states):  # The list grows as it is read.
            self.add_leaves(state)
            if item.depth > last:
                rows = self.rows(state)
                splits = grid.candidates(rows)
                if smallest > 1:
                    sizes = grid.left_sums(grid.count[:, None], rows)[splits, 0]
                    splits = splits[np.minimum(sizes, item.types - sizes) >= smallest]
                self.add_splits(state, rows, splits)
        if len(self) > self.most_choices:
            raise TooLarge
        if grid.instance.editable:
            self._add_equivalents()

    def _add_equivalents(self) -> None:
        """A user's row may forbid one threshold and allow another that parts a state alike, so each needs a choice."""
        for state in dict.fromkeys(state for state, _ in self.splits):
            for split, candidate, same in self.grid.equivalents(self.rows(state)):
                if children := self.splits.get((state, candidate)):
                    self.splits[state, split] = children if same else children[::-1]
                    self.stands_for[state, split] = candidate
