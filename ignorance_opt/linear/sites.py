"""The exact search over which sites to predict for, where the supports are too many to enumerate.

A node has settled the sites of the first few batches. Its bound is what those pay, with one fit for all that are
predicted for, plus the least that each later batch can pay by itself. The node with the lowest bound is taken first.
"""

from __future__ import annotations

import heapq
import itertools
import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from ignorance_opt.core.searching import SearchEnd, SearchOutcome
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.linear.batches import Batches
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.rule import terms_of
from ignorance_opt.linear.supports.search import SupportSearch
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

_FIRST_WORK, _GROWTH, _SLICE, _HORIZON = 1e9, 8, 0.1, 600.0
_WORK_PER_SECOND = 2e10
"""More than a fast machine does in a sweep."""
_NO_CURVATURE = (
    "With no ridge, and {:,} terms for {:,} types, the bound has no curvature to use, so sets of terms are tried one "
    "by one. A small ridge, such as ridge=0.1, would bring more into reach; so would fewer terms."
)
_SITES_ALIKE = "Many sets of sites score nearly as well as the best."
_TOO_ALIKE = "Many sets of terms fit nearly as well as the best. Fewer terms, or a larger ridge, would help."


@dataclass(order=True)
class _SiteNode:
    bound: float
    order: int
    depth: int = field(compare=False)
    """The number of batches that are settled."""
    predicted: Bools = field(compare=False)
    skip: float = field(compare=False)
    error: float = field(compare=False)
    """A lower bound on the error of the predicted sites."""
    work: float = field(compare=False)
    """What its next search over supports may take; 0 once it is to be split."""
    siblings: tuple[_SiteNode, Ints] | None = field(compare=False, default=None)
    """Its parent, and the subsets for which that has yet to get a child."""


class SiteSearch:
    """If the problem does not abstain by site, all types count as one site."""

    def __init__(self, regression: Regression, monitor: Monitor) -> None:
        self.regression, self.monitor, instance = regression, monitor, regression.instance
        self.site = instance.site * regression.by_site
        self.batches, self.count = Batches(regression, self.site), int(self.site.max()) + 1
        rows, limits = instance.status_limits
        self.counts, self.limits = sum_by(self.site, rows.T, self.count), limits + SHARE_TOLERANCE
        self.later: Floats = np.zeros(len(self.batches.sites) + 1)
        self.heap: list[_SiteNode] = []
        self.order, self.settled = itertools.count(), math.inf
        self.given_up = False
        self.deadline = (
            min(monitor.deadline, time.monotonic() + _HORIZON) if monitor.may_stop_early else monitor.deadline
        )
        self.obstacle: str | None = None
        """Why the last search over supports that was left open was hard."""

    def run(self) -> SearchOutcome:
        monitor, batches, now = self.monitor, self.batches, time.monotonic()
        if len(batches.sites) > 1:
            batches.fill(monitor.score, terms_of(monitor.rule), now + (self.deadline - now) / 2)
        self.later[:-1] = np.cumsum(batches.least[::-1])[::-1]
        self.heap, monitor.nodes = [_SiteNode(self.later[0], 0, 0, np.zeros(self.count, dtype=bool), 0.0, 0.0, 0.0)], 0
        while self.heap and self.heap[0].bound < self._goal() and not self.given_up:
            self._prove()
            if time.monotonic() >= self.deadline:
                return SearchOutcome(SearchEnd.STOPPED, self.obstacle or _SITES_ALIKE)
            node = heapq.heappop(self.heap)
            if node.siblings is not None:
                self._add_child(*node.siblings)
            if node.work:
                self._search(replace(node, siblings=None))
            else:
                self._split(node)
        self._prove()
        if self.settled >= self._goal():
            return SearchOutcome(SearchEnd.FINISHED)
        if self.obstacle is None:
            return SearchOutcome(SearchEnd.IMPRECISE)
        return SearchOutcome(SearchEnd.STOPPED, self.obstacle)

    def _goal(self) -> float:
        return self.monitor.score * (1 - 0.9 * max(self.monitor.gap * (self.monitor.rule is not None), 1e-8))

    def _prove(self, own: float = math.inf) -> None:
        self.monitor.prove(min(own, self.settled, self.monitor.score, *(node.bound for node in self.heap[:1])))

    def _split(self, node: _SiteNode) -> None:
        """Children are made one at a time, in the order of their bounds. None is made that must break a limit."""
        batches, depth = self.batches, node.depth
        abstained = np.isin(np.arange(self.count), np.concatenate([[], *batches.sites[:depth]])) & ~node.predicted
        least = self.counts[abstained].sum(axis=0) + ~batches.subsets[depth] @ self.counts[batches.sites[depth]]
        least += sum(np.minimum(self.counts[own], 0.0).sum(axis=0) for own in batches.sites[depth + 1 :])
        order = np.argsort(batches.skips[depth] + batches.lower_bounds[depth], kind="stable")
        self._add_child(replace(node, siblings=None), order[(least[order] <= self.limits).all(axis=1)])

    def _add_child(self, parent: _SiteNode, subsets: Ints) -> None:
        if not len(subsets):
            return
        batches = self.batches
        depth = parent.depth
        subset = subsets[0]
        predicted = parent.predicted.copy()
        predicted[batches.sites[depth]] = batches.subsets[depth][subset]
        skip, error = parent.skip + batches.skips[depth][subset], parent.error + batches.lower_bounds[depth][subset]
        bound = max(parent.bound, float(skip + error + self.later[depth + 1]))
        joined = depth + 1 == len(batches.sites) or (subset and parent.predicted.any())
        siblings = parent, subsets[1:]
        work = _FIRST_WORK if joined else 0.0
        child = _SiteNode(bound, next(self.order), depth + 1, predicted, skip, error, work, siblings)
        heapq.heappush(self.heap, child)

    def _search(self, node: _SiteNode) -> None:
        """Raise a node's bound by one fit for its sites. A complete rule is searched until another node is lower."""
        regression, monitor, predicts = self.regression, self.monitor, node.predicted[self.site]
        complete, paid = node.depth == len(self.batches.sites), node.skip + self.later[node.depth]
        if complete and not (predicts.any() and regression.allowed(predicts)):  # The constant rule predicts for none.
            return
        search = self.batches.search(predicts, monitor.score - paid, terms_of(monitor.rule), complete)
        while complete and not search.done and time.monotonic() < self.deadline:
            self._offer(search, node)
            self._prove(bound := max(node.bound, paid + search.lower_bound))
            lowest = not self.heap or self.heap[0].bound >= min(bound, self._goal())
            if bound >= self._goal() or self._hopeless(search) or not (lowest or search.work < node.work):
                break
            search.run(math.inf, min(self.deadline, time.monotonic() + _SLICE))
        if complete:
            self._offer(search, node)
        else:
            search.run(node.work, self.deadline)
        monitor.nodes = (monitor.nodes or 0) + max(1, search.nodes)
        error = max(node.error, search.lower_bound)
        bound, work = max(node.bound, paid + error), complete * _GROWTH * max(node.work, search.work)
        if complete and (search.done or self._hopeless(search)):
            self.settled, self.given_up = min(self.settled, bound), not search.done and bound < self._goal()
        else:
            heapq.heappush(self.heap, replace(node, bound=bound, error=error, work=work))
        if complete and not search.done and bound < self._goal():
            terms, types = regression.columns, np.count_nonzero(predicts)
            self.obstacle = (
                _NO_CURVATURE.format(terms, types) if terms >= types and not regression.problem.ridge else _TOO_ALIKE
            )

    def _hopeless(self, search: SupportSearch) -> bool:
        """Whether to stop early, as the bound stands still until a sweep ends that is too long."""
        return self.monitor.may_stop_early and search.stalled > _WORK_PER_SECOND * (self.deadline - time.monotonic())

    def _offer(self, search: SupportSearch, node: _SiteNode) -> None:
        regression, fit = self.regression, search.best
        if node.skip + fit.error < self.monitor.score * (1 - 1e-10):
            region = regression.sites(node.predicted) if regression.by_site else regression.flat_region(True)
            self.monitor.offer(regression.rule(fit.level, fit.slopes, region), "exact")
