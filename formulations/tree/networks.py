"""Trees as flows. A node is a state: a set of types with the depth left. It predicts, abstains or splits."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.formulations.arcs.network import ArcKind, ArcName, Arcs, Network
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.graph import Graph
from ignorance_opt.tree.search.grid import Grid, Plan, merged
from ignorance_opt.util.arrays import Bools, Floats, Ints

PREDICT, ABSTAIN, SPLIT, STUMP = range(4)
LEFT = 1
RIGHT = 2
"""A stump's key ends with the sum of these for the sides that predict."""


class TreeNetwork(Network):
    """An arc for each choice in a graph. A split has no score, and leads to the states on its two sides."""

    kinds: tuple[ArcKind, ...] = (ArcKind("predict", 1), ArcKind("abstain", 1), ArcKind("split", 2))

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.grid = graph.grid
        self.instance = graph.grid.instance
        self.max_groups = graph.grid.groups
        self.limit_count = len(self.instance.status_limits[1])
        self.split_levels = self.grid.depth
        """How many levels of a tree are `split` arcs."""

    def arcs(self) -> Arcs:
        graph = self.graph
        predicting = list(graph.predicts)
        abstaining = list(graph.abstains)
        error = np.array([graph.states[s].predict for s in predicting], dtype=float)
        cost = np.array([graph.states[s].abstain for s in abstaining], dtype=float)
        shares = np.reshape([graph.states[s].shares for s in abstaining], (len(cost), self.limit_count))
        state, split = np.reshape(list(graph.splits), (-1, 2)).T
        left, right = np.reshape(list(graph.splits.values()), (-1, 2)).T
        free = np.zeros(len(split))
        return Arcs.joined(
            [
                Arcs.of(PREDICT, key=[predicting], score=error, groups=1, counts=self._no_counts(len(error))),
                Arcs.of(ABSTAIN, key=[abstaining], score=cost, counts=shares),
                Arcs.of(SPLIT, key=[state, split], heads=[left, right], score=free, counts=self._no_counts(len(free))),
            ]
        )

    def arcs_of(self, rule: TreeRule) -> Arcs:
        return self.arcs().named(self.names(rule))

    def _no_counts(self, arcs: int) -> Floats:
        return np.zeros((arcs, self.limit_count))

    def plan(self, rule: TreeRule) -> Plan:
        """Where the graph tells apart thresholds that part a state alike, the rule keeps its own."""
        return self.grid.plan(rule, verbatim=self.split_levels if self.graph.stands_for else 0)

    def names(self, rule: TreeRule) -> list[ArcName]:
        return self._names(self.plan(rule), 0)

    def _names(self, plan: Plan, state: int) -> list[ArcName]:
        if isinstance(plan, bool):
            return [(PREDICT if plan else ABSTAIN, state)]
        names: list[ArcName] = [(SPLIT, state, plan[0])]
        for subtree, child in zip(plan[1:], self.graph.splits.get((state, plan[0]), ()), strict=False):
            names += self._names(subtree, child)
        return names

    def rule(self, taken: Arcs, refit: bool = True) -> TreeRule:
        """A state that takes no arc, as it may once the user has removed rows, abstains."""
        chosen = {int(taken.tail[at]): at for at in np.argsort(taken.kind, kind="stable") if taken.kind[at] != ABSTAIN}

        def plan(state: int) -> Plan:
            if state not in chosen:
                return False
            at = chosen[state]
            _, split, sides = taken.key[at].tolist()
            left, right = taken.heads[at].tolist()
            if taken.kind[at] == SPLIT:
                return split, plan(left), plan(right)
            if taken.kind[at] == STUMP:
                return split, bool(sides & LEFT), bool(sides & RIGHT)
            return True

        return self.grid.rule(plan(0), tidy=refit)

    def abstaining_on(self, arcs: Arcs, position: int) -> Arcs:
        """The arcs with a leaf that abstains on one type."""
        grid = self.grid
        inside = np.zeros(len(self.graph.states), dtype=bool)
        inside[self.graph.holding(position)] = True
        near = arcs[inside[arcs.tail] & ((arcs.kind == ABSTAIN) | (arcs.kind == STUMP))]
        goes_left = grid.goes_left(grid.atom[[position]], np.arange(grid.first[-1]))[0]
        is_stump = near.kind == STUMP
        _, split, sides = near.key[is_stump].T
        predicts = np.zeros(len(near), dtype=bool)
        predicts[is_stump] = sides & np.where(goes_left[split], LEFT, RIGHT) > 0
        return near[~predicts]


class StumpNetwork(TreeNetwork):
    """A *stump* is a split with its two leaves, which a state with one level left takes as one arc.

    A stump is dominated if a leaf or stump of the same state is no worse in score, in groups and in every limit. The
    swap keeps a tree feasible and no worse, so a dominated stump needs no variable.
    """

    kinds = (*TreeNetwork.kinds, ArcKind("stump", 3))

    def __init__(self, grid: Grid) -> None:
        graph = Graph(grid)
        graph.add_everything(last=1)
        super().__init__(graph)
        self.split_levels = grid.depth - 1
        rows, limits = self.instance.status_limits
        self.room = limits + SHARE_TOLERANCE - np.minimum(rows, 0.0).sum(axis=1)
        """The most that one leaf can count towards each limit."""
        upper = super().arcs()
        self.upper = upper[(upper.kind != ABSTAIN) | self._fits(upper.counts)]
        """The arcs that are no stumps."""

    def _fits(self, counts: Floats) -> Bools:
        return np.asarray((counts <= self.room).all(axis=1))

    def arcs(self) -> Arcs:
        parts = [self.upper]
        for state, item in enumerate(self.graph.states):
            if item.depth == 1:
                stumps = self._stumps(state)
                parts.append(stumps[~self._dominated(state, stumps)])
        return Arcs.joined(parts)

    def arcs_of(self, rule: TreeRule) -> Arcs:
        names = self.names(rule)
        stumps = [self._stumps(name[1], np.array([name[2]])) for name in names if name[0] == STUMP]
        return Arcs.joined([self.upper, *stumps]).named(names)

    def _stumps(self, state: int, splits: Ints | None = None) -> Arcs:
        """Those that break no limit by themselves. One that abstains on both sides is no better than its leaf."""
        atoms = self.graph.rows(state)
        splits = self.grid.candidates(atoms) if splits is None else splits
        goes_left = self.grid.goes_left(atoms, splits).T
        _, error, cost, counts = self.graph.leaves(np.vstack([goes_left, ~goes_left]), atoms)
        left_error, right_error = np.split(error, 2)
        left_cost, right_cost = np.split(np.where(self._fits(counts), cost, np.inf), 2)
        sides = np.repeat([RIGHT, LEFT, LEFT + RIGHT], len(splits))
        return Arcs.of(
            STUMP,
            key=[state, np.tile(splits, 3), sides],
            score=np.concatenate([left_cost + right_error, left_error + right_cost, left_error + right_error]),
            groups=np.where(sides == LEFT + RIGHT, 2, 1),
            counts=np.vstack([counts, self._no_counts(len(splits))]),
        )

    def _dominated(self, state: int, stumps: Arcs) -> Bools:
        """Under a limit on covariates, a stump dominates only those on its own covariate. Ties keep the first."""
        grid = self.grid
        item = self.graph.states[state]
        leaves = [[item.predict, 1, *[0.0] * self.limit_count], [item.abstain, 0, *item.shares]]
        leaf_rows = np.reshape([leaf for leaf in leaves if leaf[0] is not None], (-1, 2 + self.limit_count))
        table: Floats = np.vstack([leaf_rows, np.column_stack([stumps.score, stumps.groups, stumps.counts])])
        by_score = np.argsort(table[:, 0], kind="stable")
        criteria = table[by_score, 1:] if self.max_groups is not None else table[by_score, 2:]

        dominated_by = np.tri(len(table), k=-1, dtype=bool)  # At (i, j): whether arc j dominates arc i.
        for criterion in criteria.T:
            dominated_by &= criterion <= criterion[:, None]
        if grid.covariate_limit is not None:
            covariate = np.append(np.full(len(leaf_rows), -1), grid.covariate[stumps.key[:, 1]])[by_score]
            dominated_by &= (covariate == covariate[:, None]) | (covariate < 0)
        dominated = np.empty(len(table), dtype=bool)
        dominated[by_score] = dominated_by.any(axis=1)
        return dominated[len(leaf_rows) :]

    def _names(self, plan: Plan, state: int) -> list[ArcName]:
        plan = merged(plan)
        if isinstance(plan, bool) or self.graph.states[state].depth > 1:
            return super()._names(plan, state)
        split, left_predicts, right_predicts = plan
        return [(STUMP, state, split, (LEFT if left_predicts else 0) + (RIGHT if right_predicts else 0))]
