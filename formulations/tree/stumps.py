"""The arcs of `flow-stumps`. A *stump* is a split with its two leaves, which a state with one level left takes whole.

Swapping a stump for a leaf or stump of the same state that is no worse in score, in groups and in every limit keeps a
tree feasible and no worse. So only those that no other beats need a variable.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.formulations.arcs.model import Arcs
from ignorance_opt.tree.search.graph import Graph
from ignorance_opt.tree.search.grid import Grid, Plan, merged
from ignorance_opt.util.arrays import Bools, Floats, Ints

PREDICT, ABSTAIN, SPLIT, STUMP = range(4)
FAMILIES = ("predict", 1), ("abstain", 1), ("split", 2), ("stump", 3)
LEFT, RIGHT = 1, 2
"""A stump's key ends with the sum of these for the sides that predict."""


class Stumps:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.graph = grid, Graph(grid)
        self.graph.add_everything(last=1)
        rows, limits = grid.instance.status_limits
        self.room = limits + SHARE_TOLERANCE - np.minimum(rows, 0.0).sum(axis=1)
        """The most that one leaf can count towards each limit."""
        self.upper = self._upper_arcs()

    def _upper_arcs(self) -> Arcs:
        states, splits, width = self.graph.states, self.graph.splits, len(self.room)
        predict, abstain = np.nan_to_num(
            np.array([(s.predict, s.abstain) for s in states], dtype=float).T, nan=np.inf, posinf=np.inf
        )
        nodes, counts = np.arange(len(states)), np.array([state.shares for state in states]).reshape(len(states), width)
        keys, heads = (np.reshape(list(part), (-1, 2)).T for part in (splits, splits.values()))
        return Arcs.joined(
            [
                Arcs.of(PREDICT, [nodes], [], predict, 1, np.zeros_like(counts)),
                Arcs.of(ABSTAIN, [nodes], [], np.where((counts <= self.room).all(axis=1), abstain, np.inf), 0, counts),
                Arcs.of(SPLIT, list(keys), list(heads), np.zeros(len(splits)), 0, np.zeros((len(splits), width))),
            ]
        )

    def _stumps(self, state: int, splits: Ints | None = None) -> Arcs:
        """Those that break no limit by themselves. One that abstains on both sides is no better than its leaf."""
        rows = self.graph.rows(state)
        splits = self.grid.candidates(rows) if splits is None else splits
        left = self.grid.goes_left(rows, splits).T
        _, predict, abstain, counts = self.graph.leaves(np.vstack([left, ~left]), rows)
        (a, b), (p, q) = np.split(np.where((counts <= self.room).all(axis=1), abstain, np.inf), 2), np.split(predict, 2)
        sides = np.repeat([RIGHT, LEFT, LEFT + RIGHT], len(splits))
        score, counts = np.concatenate([a + q, p + b, p + q]), np.vstack([counts, np.zeros_like(counts[: len(splits)])])
        return Arcs.of(STUMP, [state, np.tile(splits, 3), sides], [], score, 1 + (sides == LEFT + RIGHT), counts)

    def arcs(self) -> Arcs:
        parts = [self.upper]
        for state, item in enumerate(self.graph.states):
            if item.depth == 1:
                stumps = self._stumps(state)
                parts.append(stumps[self._unbeaten(state, stumps)])
        return Arcs.joined(parts)

    def _unbeaten(self, state: int, stumps: Arcs) -> Bools:
        """Under a limit on covariates, a stump beats only those on its own covariate."""
        grid, item = self.grid, self.graph.states[state]
        leaves = [[item.predict, 1, *[0.0] * len(self.room)], [item.abstain, 0, *item.shares]]
        fixed = np.reshape([leaf for leaf in leaves if leaf[0] is not None], (-1, 2 + len(self.room)))
        table: Floats = np.vstack([fixed, np.column_stack([stumps.score, stumps.groups, stumps.counts])])
        order = np.argsort(table[:, 0], kind="stable")
        beats = np.tri(len(table), k=-1, dtype=bool)  # The arc of a column against the later one of a row.
        for column in table[order].T[1 if grid.groups is not None else 2 :]:
            beats &= column <= column[:, None]
        if grid.covariate_limit is not None:
            covariate = np.append(np.full(len(fixed), -1), grid.covariate[stumps.key[:, 1]])[order]
            beats &= (covariate == covariate[:, None]) | (covariate < 0)
        return ~np.asarray(beats.any(axis=1))[np.argsort(order)][len(fixed) :]

    def names(self, plan: Plan, state: int = 0) -> list[tuple[int, ...]]:
        """The family and key of each arc of a tree."""
        if isinstance(plan := merged(plan), bool):
            return [(PREDICT if plan else ABSTAIN, state)]
        if self.graph.states[state].depth == 1:
            return [(STUMP, state, plan[0], LEFT * bool(plan[1]) + RIGHT * bool(plan[2]))]
        left, right = self.graph.splits[state, plan[0]]
        return [(SPLIT, state, plan[0]), *self.names(plan[1], left), *self.names(plan[2], right)]

    def arcs_of(self, plan: Plan) -> Arcs:
        """A tree's arcs, even those that others beat."""
        names = self.names(plan)
        stumps = [self._stumps(name[1], np.array(name[2:3])) for name in names if name[0] == STUMP]
        near = Arcs.joined([self.upper, *stumps])
        return near[np.asarray(near.find(names))]

    def plan(self, taken: Arcs, state: int = 0) -> Plan:
        at = int((taken.tail == state).argmax())
        family, (_, split, sides), (left, right) = taken.family[at], taken.key[at].tolist(), taken.heads[at].tolist()
        if family == SPLIT:
            return split, self.plan(taken, left), self.plan(taken, right)
        return (split, bool(sides & LEFT), bool(sides & RIGHT)) if family == STUMP else bool(family == PREDICT)

    def abstaining_on(self, arcs: Arcs, position: int) -> Ints:
        """The positions of the arcs with a leaf that abstains on one type."""
        grid, inside = self.grid, np.zeros(len(self.graph.states), dtype=bool)
        inside[self.graph.holding(position)] = True
        side = np.where(grid.goes_left(grid.atom[[position]], np.arange(grid.first[-1]))[0], LEFT, RIGHT)
        stumps = np.flatnonzero(inside[arcs.tail] & (arcs.family == STUMP))
        stumps = stumps[arcs.key[stumps, 2] & side[arcs.key[stumps, 1]] == 0]
        return np.append(np.flatnonzero(inside[arcs.tail] & (arcs.family == ABSTAIN)), stumps)
