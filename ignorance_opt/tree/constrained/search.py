"""The search for the whole tree, which adds the limits on abstention, groups and covariates to monotonicity."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.core.membership import highest_score
from ignorance_opt.search.lagrangian import DualPoint, dual_ascent
from ignorance_opt.search.master import compiled_master
from ignorance_opt.tree.constrained import branching
from ignorance_opt.tree.constrained.graph import BoxGraph
from ignorance_opt.tree.constrained.node import Candidate, Node
from ignorance_opt.tree.constrained.ordered import TIE, OrderedSearch
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.util.arrays import Bools, Floats, Ints

_LARGEST_MULTIPLIER = 100
"""Times the incumbent's score."""
_GROWTH = 4
"""A node's multipliers are at most about this many times its parent's, which keeps the first ones tried sensible."""
_STEPS = 1_000_000
"""The most that the enumeration of one node may take."""
_MOST_VALUES, _MOST_REQUIRED = 50_000_000, 8
"""Each required column doubles the dynamic programme's table. A node that needs a larger one is left open."""
_KNOWN = 12
"""How many trees a node hands down, from which its children's multipliers are first chosen."""


class _Pruned(Exception):
    """A bound has reached the cutoff."""


class BranchAndBound(OrderedSearch):
    """The incumbent is the monitor's."""

    def __init__(self, graph: BoxGraph, source: str = "exact") -> None:
        grid = graph.grid
        self.source = source
        self.given_up = False
        super().__init__(graph, graph.whole, grid.depth, graph.monitor.score)
        self.groups = grid.groups or None
        self.priced = bool(grid.shares.any())
        root = self.stack[0]
        self.stack = [root._replace(barred=~grid.addable(root.paid))]

    @property
    def cutoff(self) -> float:
        """The multipliers are only nearly the best, so with them it allows for the gap."""
        monitor = self.monitor
        if monitor.rule is None:
            return monitor.score
        return monitor.score * (1 - max(1.5 * TIE, 0.9 * monitor.gap * self.priced))

    def report(self) -> None:
        self.monitor.prove(self.bound)

    def offer(self, plan: Plan, score: float) -> None:
        if score < self.monitor.score:
            self.monitor.offer(self.grid.rule(plan), self.source)

    def children(self, node: Node) -> list[Node]:
        values = len(node.part.box) * ((self.groups or 0) + 1) << len(node.required)
        if len(node.required) > _MOST_REQUIRED or (node.required and values > _MOST_VALUES):
            self.left_open = min(self.left_open, node.bound)
            self.given_up = True
            return []
        if (bounded := self._bounded(node)) is None:
            return []
        node, tree = bounded
        if not self.grid.column_rules.allows(tree.used):
            return self.strongest(node, [lambda: branching.on_columns(self.graph, node, tree)])
        if len(pairs := branching.reversals(self.graph, tree)):
            return self.strongest(node, branching.on_order(self.graph, node, pairs))
        if self.priced and self._enumerated(node):
            return []
        if len(atoms := self._atoms_in_doubt(node, tree)):
            return self.strongest(node, [lambda: branching.on_status(self.graph, node, atoms)])
        if (tree.cut.excess > 0).any():
            return []
        if node.multipliers.any():
            return [node._replace(multipliers=0 * node.multipliers)]
        self.left_open = min(self.left_open, node.bound)  # Only rounding can have kept its tree from being taken.
        return []

    def _bounded(self, node: Node) -> tuple[Node, Candidate] | None:
        """The node at its best multipliers, less the arcs that those rule out, and its tree; None if it is pruned."""
        known = {tree.cut.excess.tobytes(): tree for tree in node.known if node.holds(tree)}
        cuts = [tree.cut for tree in known.values()]
        highest = -math.inf
        scale = min(self.monitor.score, highest_score(self.grid.instance))
        largest = min(_LARGEST_MULTIPLIER * scale, _GROWTH * (scale + node.multipliers.max(initial=0.0)))

        def solve(multipliers: Floats) -> DualPoint[Candidate]:
            nonlocal node, highest
            relaxation = self.relaxed(node, multipliers)
            if relaxation.bound < self.cutoff:
                self._offer_if_allowed(tree := relaxation.tree())
            if relaxation.bound >= self.cutoff:
                raise _Pruned
            known[tree.cut.excess.tobytes()] = tree
            if relaxation.bound > highest:
                highest = relaxation.bound
                node = node._replace(part=relaxation.under(self.cutoff), bound=max(node.bound, highest), solved=None)
            return DualPoint(multipliers, relaxation.bound, tree.cut, tree)

        try:
            best = solve(node.multipliers)
            if (best.cut.excess > 0).any() or node.multipliers.any():
                for point in dual_ascent(solve, best, lambda: largest, cuts, compiled_master):
                    best = point
                    if self.monitor.expired:
                        break
        except _Pruned:
            return None
        ranked = sorted(known.values(), key=lambda tree: tree.cut.score + best.multipliers @ tree.cut.excess)
        kept = tuple(ranked[:_KNOWN]) if self.priced else ()
        return node._replace(multipliers=best.multipliers, known=kept), best.solution

    def _enumerated(self, node: Node) -> bool:
        """Offer the node's trees one by one. Returns whether that came to an end, and left none under the cutoff."""
        for tree in self.relaxed(node, node.multipliers).each_tree(lambda: self.cutoff, _STEPS):
            if tree is None:
                return False
            if self._offer_if_allowed(tree) and tree.cut.score < self.cutoff:
                self.left_open = min(self.left_open, tree.cut.score)
        return True

    def _offer_if_allowed(self, tree: Candidate) -> bool:
        """Returns whether it was offered."""
        allowed = bool(
            tree.cut.score < self.monitor.score * (1 - TIE)
            and (tree.cut.excess <= 0).all()
            and self.grid.column_rules.allows(tree.used)
            and not len(branching.reversals(self.graph, tree))
        )
        if allowed:
            self.offer(tree.plan, tree.cut.score)
        return allowed

    def _abstains(self, tree: Candidate) -> Bools:
        abstains = np.zeros(len(self.grid.bins), dtype=bool)
        for predicts, rows in self.grid.leaves(tree.plan, self.grid.everyone):
            abstains[rows] = not predicts
        return abstains

    def _atoms_in_doubt(self, node: Node, tree: Candidate) -> Ints:
        """Those on which the next best tree with other statuses differs; or else those that could mend a limit."""
        own = self._abstains(tree)
        for other in node.known:
            if (differing := (self._abstains(other) != own) & ~node.settled).any():
                return np.flatnonzero(differing)
        if not (tree.cut.excess > 0).any():
            return np.empty(0, np.int64)
        counts = self.grid.shares[:, tree.cut.excess.argmax()]
        return np.flatnonzero(np.where(own, counts > 0, counts < 0) & ~node.settled)
