"""Branch and bound on the terms. Work is counted in operations, so that a limit on it always acts alike."""

from __future__ import annotations

import heapq
import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ignorance_opt.linear.fitting import Fit, Moments
from ignorance_opt.linear.supports.bounds import Bounds, Frame, PerspectiveBound
from ignorance_opt.linear.term_rules import NO_TERM, padded
from ignorance_opt.util.arrays import Floats, Ints

_NODE_WORK, _SMALL_SWEEP, _MOST_ENTRIES = 1e6, 2e6, 2e7
_LOST, _TIE = 1e-6, 1e-9
"""The share of the cutoff that the least multiplier may cost, and that by which a support must beat the cutoff."""
_DUAL_SHARES = 0.5, 0.2, 0.05, 0.01
_MOST_REFITS = 50
"""If a sweep finds more supports at once, its bounds are likely too low for want of the right multipliers."""


def sweep_work(free: int, room: int, size: int, outcomes: int = 1) -> float:
    """The work of going through every way to take `room` of the free terms."""
    ways = min(math.comb(free, room), 10**30)
    return (ways + 40.0 * min(math.comb(free, room - 1), 10**30)) * (size + 3 + 2 * outcomes) + size * free * free


@dataclass(order=True)
class _SupportNode:
    lower_bound: float
    order: int
    terms: Ints = field(compare=False)
    fixed: int = field(compare=False)
    slopes: Floats = field(compare=False)
    size: int = field(compare=False)
    """The most terms that its supports can have."""


class SupportSearch:
    """Finds the best support whose error is under a cutoff, and bounds the others.

    Attributes
    ----------
    best : Fit
        The best fit met so far, which need not be under the cutoff.
    supports, lower bounds : array
        If `most` > 1: that many of the supports whose lower bounds are lowest and under the cutoff, in rising order.
    """

    def __init__(self, moments: Moments, cutoff: float = math.inf, start: Sequence[int] = (), most: int = 1) -> None:
        self.moments, self.size, self.most = moments, moments.regression.terms, most
        self.rules = moments.regression.rules
        self.best: Fit = moments.best_subset(start, swaps=not len(start))
        self.cutoff = min(cutoff, self.best.error) if most == 1 else cutoff
        self.supports, self.lower_bounds = np.empty((0, self.size), np.int64), np.empty(0)
        least = _LOST * min(cutoff, self.best.error) / moments.regression.radius**2
        self.bounds = Bounds(moments, max(least, self.best.shrinkage))
        self.work = _NODE_WORK + moments.x.size * (10 + len(moments.squares) / 4)
        self._relaxed_work = self._swept_work = 0.0
        self.nodes, self._entries, self._order = 0, 0, itertools.count()
        self._heap: list[_SupportNode] = []
        self._stack: list[_SupportNode] = []
        self._sweeping: tuple[float, Callable[[], bool]] | None = None
        self._frame: Frame | None = None
        self._split = False
        self.stalled = 0.0
        """If there is no curvature: the work of the one sweep that is then left, during which the bound stands."""
        required = self.rules.required if self.rules else False
        self._terms = terms = np.flatnonzero((moments.squares > moments.flat) | required | (most > 1))
        self._split_work = 3 * _NODE_WORK + (300 + 2.0 * min(len(terms), len(moments.x))) * len(terms) ** 2
        if self.size and (self.rules or self.size < len(terms)):
            self._push(0.0, terms, 0, np.zeros((moments.y.shape[1], len(terms))))
        elif most == 1:
            self._consider(moments.fit(terms[: self.size].tolist()))
        else:
            self._record(terms[None, : self.size], np.array([self.best.error]))

    @property
    def done(self) -> bool:
        return not (self._heap or self._stack or self._sweeping)

    @property
    def rest(self) -> float:
        """No support errs less than this, but for those in `supports`."""
        waiting = [node.lower_bound for node in (*self._heap[:1], *self._stack)]
        return min([self.cutoff * (1 - _TIE), *waiting, *(self._sweeping or ())[:1]])

    @property
    def lower_bound(self) -> float:
        """No support errs less than this."""
        return max(0.0, float(self.lower_bounds.min(initial=self.rest)))

    def run(self, most_work: float = math.inf, deadline: float = math.inf) -> SupportSearch:
        """Go on until it is done, or has done this much work in all."""
        while not self.done and (self.work < most_work or not self.nodes) and time.monotonic() < deadline:
            if self._sweeping is not None:
                self._sweeping = self._sweeping if self._sweeping[1]() else None
                continue
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            self._entries -= node.slopes.size
            if node.lower_bound < self._goal():
                self._visit(node)
        return self

    def _goal(self) -> float:
        return self.cutoff * (1 - _TIE) if self.cutoff > 1e-28 * self.moments.total else -math.inf

    def _push(self, lower_bound: float, terms: Ints, fixed: int, slopes: Floats) -> None:
        """The lowest bound goes first, which raises it soonest; but depth first once memory is short."""
        size = self.size
        if lower_bound >= self._goal():
            return
        if self.rules:
            if (propagated := self.rules.propagated(terms, fixed)) is None:
                return
            kept, fixed = propagated
            terms, slopes = terms[kept], slopes[:, kept]
            size = self.rules.most_terms(terms[:fixed], terms[fixed:])
            if size == fixed:
                self._settle(terms[:fixed].tolist())
                return
        if len(terms) >= size:
            node = _SupportNode(lower_bound, -next(self._order), terms, fixed, slopes, size)
            self._entries += slopes.size
            if self._stack or self._entries + 100 * len(self._heap) > _MOST_ENTRIES:
                self._stack.append(node)
            else:
                heapq.heappush(self._heap, node)

    def _settle(self, support: list[int]) -> None:
        """Take in a node's only support."""
        self.work += _NODE_WORK
        self._consider(fit := self.moments.fit(support))
        if self.most > 1 and fit.error < self.cutoff:
            self._record(padded(support, self.size)[None], np.array([fit.error * (1 - _TIE)]))

    def _consider(self, fit: Fit) -> None:
        if fit.error < self.best.error:
            self.best = fit
            self.cutoff = min(self.cutoff, fit.error) if self.most == 1 else self.cutoff

    def _record(self, supports: Ints, lower_bounds: Floats) -> None:
        """Take in supports that a sweep could not rule out."""
        if self.most == 1:
            for at in np.argsort(lower_bounds).tolist():
                if lower_bounds[at] >= self._goal():
                    return
                self.work += _NODE_WORK
                self._consider(self.moments.fit(supports[at].tolist()))
        elif len(lower_bounds):
            empty = np.full((len(supports), self.size - supports.shape[1]), NO_TERM)
            supports = np.vstack([self.supports, np.hstack([empty, np.sort(supports)])])
            lower_bounds = np.append(self.lower_bounds, lower_bounds)
            order = np.argsort(lower_bounds, kind="stable")
            self.cutoff = float(lower_bounds[order[self.most :]].min(initial=self.cutoff))
            self.supports, self.lower_bounds = supports[order[: self.most]], lower_bounds[order[: self.most]]

    def _visit(self, node: _SupportNode) -> None:
        """Sweep a node if that is cheap, or if relaxations have had twice the work of sweeps. Else bound it."""
        self.nodes += 1
        free, room = len(node.terms) - node.fixed, node.size - node.fixed
        work = sweep_work(free, room, node.size, len(node.slopes))
        allowed = max(_SMALL_SWEEP, self._relaxed_work / 2 - self._swept_work, self._split_work * (self.nodes == 1))
        if room in (1, free) or work <= allowed:
            self._sweep(node, work)
            return
        if (frame := self._framed()) is None:
            node.lower_bound, self.stalled = max(node.lower_bound, self._radius_bound(node)), work
            self._sweep(node, work)
            return
        relaxed = self.bounds.relaxed(frame, node.terms, node.fixed, node.slopes, self._goal(), node.size)
        self._relaxed_work += relaxed.work + _NODE_WORK
        self.work += relaxed.work + _NODE_WORK
        if relaxed.lower_bound < self._goal():
            self._branch(node, relaxed)

    def _framed(self) -> Frame | None:
        """The ridge alone serves until the work done with it would have paid for a better split."""
        if self.nodes == 1 and self.bounds.ridge > 1e-3 * self.moments.squares.mean():
            self._frame = self.bounds.frame(self._terms, thorough=False)
        if not self._split and (self._frame is None or self._relaxed_work > self._split_work):
            self._frame, self._split = self.bounds.frame(self._terms, thorough=True) or self._frame, True
            self.work += self._split_work
        return self._frame

    def _radius_bound(self, node: _SupportNode) -> float:
        """A larger multiplier gives curvature, but a larger dual constant. That pays if the radius is small enough."""
        lower_bound, slopes = 0.0, node.slopes
        for share in _DUAL_SHARES:
            bounds = Bounds(self.moments, share * min(self.cutoff, self.best.error) / self.moments.regression.radius**2)
            if (frame := bounds.frame(node.terms, thorough=False)) is not None:
                relaxed = bounds.relaxed(frame, node.terms, 0, slopes, lower_bound, node.size)
                lower_bound = max(lower_bound, relaxed.lower_bound)
                slopes = relaxed.slopes
                self.work = self.work + relaxed.work
        return lower_bound

    def _sweep(self, node: _SupportNode, work: float) -> None:
        parts = self.bounds.swept(node.terms, node.fixed, self._goal, node.size)
        each = min(work, 2e8)

        def step() -> bool:
            if (part := next(parts, None)) is None or node.lower_bound >= self._goal():
                return False
            self.work, self._swept_work = self.work + each + _NODE_WORK, self._swept_work + each
            if len(refused := self._refused(node, *part)):
                self._branch_on_commonest(node, refused)
                return False
            self._record(*part)
            return True

        self._sweeping = node.lower_bound, step

    def _refused(self, node: _SupportNode, supports: Ints, lower_bounds: Floats) -> Ints:
        """The finds that a sweep should be given up for. One that is not allowed may hide a better part that is."""
        if self.rules and len(supports):
            chosen = np.zeros((len(supports), len(self.moments.squares)), dtype=bool)
            np.put_along_axis(chosen, supports, True, axis=1)
            if not (allowed := self.rules.allows(chosen)).all():
                return supports[~allowed]
        if self.bounds.signs and self.most == 1 and node.size > node.fixed + 1 and len(supports) > _MOST_REFITS:
            self._consider(self.moments.fit(supports[lower_bounds.argmin()].tolist()))
            if np.count_nonzero(under := lower_bounds < self._goal()) > _MOST_REFITS:
                return supports[under]
        return supports[:0]

    def _branch_on_commonest(self, node: _SupportNode, supports: Ints) -> None:
        """Of the free terms that most of these supports have, fix or drop the one that fits best alone."""
        free = np.arange(node.fixed, len(node.terms))
        terms, moments = node.terms[free], self.moments
        count = np.bincount(supports.ravel(), minlength=len(moments.squares))[terms]
        alone = (moments.cross[terms] ** 2).sum(axis=1) / np.where(moments.squares > 0, moments.squares, 1.0)[terms]
        self._divide(node, free[np.lexsort([-alone, -count])], node.slopes, node.lower_bound, node.lower_bound)

    def _divide(self, node: _SupportNode, free: Ints, slopes: Floats, if_dropped: float, if_taken: float) -> None:
        """One child drops the first of the terms at these positions, and one takes it. Both may have the rest."""
        order = np.concatenate([np.arange(node.fixed), free])
        for child, bound, count in (np.delete(order, node.fixed), if_dropped, 0), (order, if_taken, 1):
            self._push(bound, node.terms[child], node.fixed + count, slopes[:, child])

    def _branch(self, node: _SupportNode, relaxed: PerspectiveBound) -> None:
        """Screen the free terms, and then fix or drop the one with the largest slope.

        Taking a term in place of the least one counted raises the bound by the difference of their gains.
        """
        fixed, room, lower_bound = node.fixed, node.size - node.fixed, max(node.lower_bound, relaxed.lower_bound)
        gains, sizes = relaxed.gains[fixed:], (relaxed.slopes[:, fixed:] ** 2).sum(axis=0)
        sizes *= self.moments.squares[node.terms[fixed:]] + self.bounds.ridge
        if self.most == 1 and (self.nodes.bit_count() == 1 or self.nodes % 256 == 0):
            likely = node.terms[fixed:][np.argsort(-sizes)[:room]]
            self._consider(self.moments.best_subset([*node.terms[:fixed].tolist(), *likely.tolist()]))
        first_out, last_in = np.partition(gains, [-room - 1, -room])[[-room - 1, -room]]
        taken = relaxed.lower_bound + np.maximum(last_in - gains, 0)
        dropped = relaxed.lower_bound + np.maximum(gains - first_out, 0)
        kept = np.flatnonzero(taken < self._goal())
        if len(kept) < room:
            return
        first = kept[np.argmax(np.where(dropped[kept] >= self._goal(), np.inf, sizes[kept]))]
        free = fixed + np.append(first, kept[kept != first])
        self._divide(node, free, relaxed.slopes, max(lower_bound, dropped[first]), max(lower_bound, taken[first]))
