"""Lagrangian bounds for the limits that the recursion cannot carry.

A multiplier on each share limit turns it into a higher cost of abstaining, which the recursion solves exactly. A limit
or a budget on covariates is met by treating each allowed set of them as a branch with multipliers of its own.
"""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.search.lagrangian import DualCut, DualPoint, dual_ascent
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.search.exact import RootSearch, Stopped
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.methods import offer_plan
from ignorance_opt.tree.search.sums import SKIP, Sums
from ignorance_opt.tree.search.workspace import make_workspace
from ignorance_opt.util.arrays import Bools, Floats, Ints

_SHARE_OF_TIME = 0.5
_ROUNDING = 4
"""How many of the search's tolerances are taken off a bound."""


class Subproblem(NamedTuple):
    """The best tree at some multipliers."""

    plan: Plan
    constant: float
    """Multipliers times limits. A feasible tree scores at least its score with the multipliers, less this."""
    search: RootSearch | None
    """The finished search. Only a lone branch keeps one, to bound memory."""


@dataclass
class Branch:
    """The trees on some features; on all, if these are None."""

    features: Bools | None
    best: DualPoint[Subproblem]


class TreeDual:
    def __init__(self, sums: Sums, monitor: Monitor, stop: Ints) -> None:
        self.sums = sums
        self.grid = sums.grid
        self.monitor = monitor
        self.stop = stop
        self.priced = (self.grid.instance.status_limits[0] >= 0).all(axis=1)
        """The limits that get a multiplier. The others could make a cost negative, which the recursion cannot take."""
        self.shares = self.grid.shares[:, self.priced]
        self.limits = self.grid.instance.status_limits[1][self.priced] + SHARE_TOLERANCE
        self.feature_sets = self.grid.feature_sets() or [None]
        self.branches: list[Branch] = []

    @property
    def bound(self) -> float:
        return max(0.0, min(branch.best.bound for branch in self.branches))

    def run(self) -> None:
        """Bound every branch, then raise the bounds, lowest first. Raises `Stopped` at the deadline."""
        monitor = self.monitor
        zero = np.zeros(len(self.limits))
        self.branches = [Branch(features, self._solve(features, zero)) for features in self.feature_sets]
        monitor.prove(self.bound)
        until = monitor.share_of_time(_SHARE_OF_TIME)
        constant_tree = self._cut(bool(self.grid.instance.most_groups))
        largest = self.sums.cutoff / self.sums.lightest
        for branch in sorted(self.branches, key=lambda branch: branch.best.bound) if len(self.limits) else ():
            solve = functools.partial(self._solve, branch.features)
            for best in dual_ascent(solve, branch.best, lambda: largest, [constant_tree]):
                if best is not branch.best:
                    branch.best = best
                    monitor.prove(self.bound)
                if best.bound >= monitor.score or time.monotonic() > until:
                    break

    def finished_search(self, branch: Branch) -> RootSearch:
        """At the branch's best multipliers."""
        search = branch.best.solution.search
        if search is None:
            search = self._search(branch.features, branch.best.multipliers)
            search.run()
        return search

    def _search(
        self, features: Bools | None, multipliers: Floats, on_bound: Callable[[float], None] | None = None
    ) -> RootSearch:
        table = self.sums.table.copy()
        table[:, SKIP] += self.shares @ multipliers
        workspace = make_workspace(self.sums, self.stop, table=table, features=features, groups=self.grid.groups)
        first_and_only = len(self.feature_sets) == 1 and not multipliers.any()
        return RootSearch(self.grid, workspace, self.monitor.threads, self._offer if first_and_only else None, on_bound)

    def _solve(self, features: Bools | None, multipliers: Floats) -> DualPoint[Subproblem]:
        alone = len(self.feature_sets) == 1

        def on_bound(score: float) -> None:
            if alone:
                self.monitor.prove(score - constant)

        search = self._search(features, multipliers, on_bound)
        constant = float(multipliers @ self.limits) + _ROUNDING * search.workspace.tolerance
        score, plan = search.run()
        on_bound(score)
        if score - constant < self.monitor.score:
            self._offer(plan, "priced" if multipliers.any() else "exact")
        solution = Subproblem(plan, constant, search if alone else None)
        return DualPoint(multipliers, score - constant, self._cut(plan), solution)

    def _offer(self, plan: Plan, source: str = "exact") -> None:
        offer_plan(self.sums, self.monitor, plan, source)

    def _cut(self, plan: Plan) -> DualCut:
        score = 0.0
        excess = -self.limits
        for predicts, rows in self.grid.leaves(plan, self.grid.everyone):
            predicting, abstaining = self.sums.leaf_scores(self.sums.table[rows].sum(axis=0))
            score += float(predicting if predicts else abstaining)
            if not predicts:
                excess = excess + self.shares[rows].sum(axis=0)
        return DualCut(score, excess)


def lagrangian_trees(sums: Sums, monitor: Monitor) -> None:
    """Offer the trees that the subproblems find. Mending the best tree without the limits does far worse."""
    with monitor.stop_flag() as stop, contextlib.suppress(Stopped):
        TreeDual(sums, monitor, stop).run()
