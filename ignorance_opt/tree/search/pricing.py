"""Lagrangian bounds for the limits that the recursion cannot carry.

A price on each share limit turns it into a higher cost of abstaining, which the recursion solves exactly. A tree within
the limits pays at most the prices times the limits, so the priced optimum less that *rebate* is a bound. A limit on
covariates is met by treating each allowed set of them as a branch with prices of its own.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.prices import next_prices
from ignorance_opt.tree.search.arena import make_arena
from ignorance_opt.tree.search.exact import RootSearch, Stopped
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.methods import offer_plan
from ignorance_opt.tree.search.sums import SKIP, Sums
from ignorance_opt.util.arrays import Bools, Floats, Ints

_MOST_BRANCHES = 2000
_MOST_ITERATIONS = 60


@dataclass
class Branch:
    """The trees on some features. Each feasible one scores at least its priced score less `rebate`."""

    features: Bools | None
    prices: Floats
    bound: float = -math.inf
    rebate: float = 0.0
    plan: Plan = False
    search: RootSearch | None = None


class Pricing:
    def __init__(self, sums: Sums, monitor: Monitor, stop: Ints) -> None:
        self.sums, self.grid, self.monitor, self.stop = sums, sums.grid, monitor, stop
        self.shares, self.limits = self.grid.shares, self.grid.instance.share_limits[1] + SHARE_TOLERANCE
        self.branches = [Branch(features, np.zeros(len(self.limits))) for features in self._feature_sets()]

    def _feature_sets(self) -> list[Bools | None]:
        grid, most = self.grid, self.grid.covariate_limit
        covariates = np.unique(grid.covariate[grid.splits]).tolist()
        if most is None or math.comb(len(covariates), most) > _MOST_BRANCHES:
            return [None]
        owner = grid.covariate[grid.first[:-1]]
        return [np.isin(owner, chosen) for chosen in itertools.combinations(covariates, most)]

    @property
    def bound(self) -> float:
        return max(0.0, min(branch.bound for branch in self.branches))

    def run(self) -> None:
        """Bound every branch, then raise the bounds for up to half the time left. Raises `Stopped` at the deadline."""
        for branch in self.branches:
            self._evaluate(branch, branch.prices)
        until = (time.monotonic() + self.monitor.deadline) / 2
        for branch in sorted(self.branches, key=lambda branch: branch.bound) if len(self.limits) else ():
            self._improve(branch, until)

    def solved(self, branch: Branch) -> RootSearch:
        """The finished search at the branch's best prices. Only a lone branch keeps one, to bound memory."""
        if branch.search is not None:
            return branch.search
        search = self._search(branch, branch.prices)
        search.run()
        return search

    def _search(self, branch: Branch, prices: Floats, on_bound: Callable[[float], None] | None = None) -> RootSearch:
        table = self.sums.table.copy()
        table[:, SKIP] += self.shares @ prices
        arena = make_arena(self.sums, self.stop, table=table, features=branch.features, groups=self.grid.groups)
        first_and_only = len(self.branches) == 1 and not prices.any()
        return RootSearch(self.grid, arena, self.monitor.threads, self._offer if first_and_only else None, on_bound)

    def _offer(self, plan: Plan, source: str = "exact") -> None:
        offer_plan(self.sums, self.monitor, plan, source)

    def _evaluate(self, branch: Branch, prices: Floats) -> Plan:
        def on_bound(score: float) -> None:
            if len(self.branches) == 1:
                self.monitor.prove(score - rebate)

        search = self._search(branch, prices, on_bound)
        rebate = float(prices @ self.limits) + 4 * search.arena.tolerance
        score, plan = search.run()
        if score - rebate > branch.bound:
            branch.bound, branch.rebate, branch.prices, branch.plan = score - rebate, rebate, prices, plan
            branch.search = search if len(self.branches) == 1 else None
            self.monitor.prove(self.bound)
        if score - rebate < self.monitor.score:
            self._offer(plan, "priced" if prices.any() else "exact")
        return plan

    def _improve(self, branch: Branch, until: float) -> None:
        planes = [self._plane(branch.plan), self._plane(bool(self.grid.instance.most_groups))]
        for _ in range(_MOST_ITERATIONS):
            if branch.bound >= self.monitor.score or time.monotonic() > until:
                return
            if (prices := next_prices(planes, self.sums.ceiling / self.sums.lightest, branch.bound)) is None:
                return
            planes.append(self._plane(self._evaluate(branch, prices)))

    def _plane(self, plan: Plan) -> tuple[float, Floats]:
        """A tree's score, and how far it is over each limit."""
        score, excess = 0.0, -self.limits
        for predicts, rows in self.grid.leaves(plan, self.grid.everyone):
            score += float(self.sums.leaf_scores(self.sums.table[rows].sum(axis=0))[0 if predicts else 1])
            excess = excess if predicts else excess + self.shares[rows].sum(axis=0)
        return score, excess


def priced_tree(sums: Sums, monitor: Monitor) -> None:
    """Offer the trees that are met while the limits are priced. Mending the best tree without them does far worse."""
    with monitor.stop_flag() as stop, contextlib.suppress(Stopped):
        Pricing(sums, monitor, stop).run()
