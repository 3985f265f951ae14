"""Branch and bound for the best monotone subtree of one box. It is depth first, and eliminates arcs at every node."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ignorance_opt.tree.constrained import branching
from ignorance_opt.tree.constrained.graph import BoxGraph, Subgraph
from ignorance_opt.tree.constrained.node import Node, Relaxation
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.util.arrays import Floats

TIE = 5e-10
"""The share of the incumbent's score by which a tree must beat it."""
_LEAST_RISE = 1e-3
"""The share of a node's gap that is added to each child's rise, so that one of zero does not hide the other."""
_FEW_BOXES = 10_000
"""With no more than this, threads would spend their time waiting for the interpreter."""
_SOLVED_LEVELS = 2
"""The graph already has the optimum of every box with no more levels left than this."""


class OrderedSearch:
    """It looks for a subtree that scores under `score`, which then becomes that of the best one found."""

    groups: int | None = None

    def __init__(self, graph: BoxGraph, part: Subgraph, levels: int, score: float) -> None:
        self.graph = graph
        self.grid = grid = graph.grid
        self.monitor = graph.monitor
        self.levels = levels
        self.score = score
        self.plan: Plan | None = None
        nothing = grid.no_covariates
        uncounted = np.count_nonzero(grid.shares, axis=1) == 0
        self.stack = [Node(part, 0.0, np.zeros(grid.shares.shape[1]), nothing, nothing, uncounted)]
        self.left_open = math.inf
        """A lower bound on the nodes that could be neither closed nor split."""

    @property
    def cutoff(self) -> float:
        return self.score * (1 - TIE)

    @property
    def bound(self) -> float:
        return min(self.cutoff, self.left_open, *(node.bound for node in self.stack))

    @property
    def stopped(self) -> bool:
        return self.monitor.expired or self.monitor.closed

    def run(self) -> None:
        if self.graph.space.orders and self.levels > _SOLVED_LEVELS + 1:
            self._solve_sides()
        while self.stack and not self.stopped:
            node = self.stack.pop()
            if node.bound < self.cutoff:
                self.monitor.nodes = (self.monitor.nodes or 0) + 1
                children = sorted(self.children(node), key=lambda child: -child.bound)
                self.stack += [child._replace(solved=None) for child in children[:-1]] + children[-1:]
            self.report()

    def report(self) -> None:
        """Called whenever the bound may have risen."""
        return

    def offer(self, plan: Plan, score: float) -> None:
        """A monotone tree."""
        if score < self.score:
            self.plan, self.score = plan, score

    def relaxed(self, node: Node, multipliers: Floats) -> Relaxation:
        return node.solved or Relaxation(self.graph, node, multipliers, self.groups)

    def children(self, node: Node) -> list[Node]:
        relaxation = self.relaxed(node, node.multipliers)
        if relaxation.bound >= self.cutoff:
            return []
        tree = relaxation.tree()
        if not len(pairs := branching.reversals(self.graph, tree)):
            self.offer(tree.plan, tree.cut.score)
            return []
        node = node._replace(part=relaxation.under(self.cutoff), bound=relaxation.bound, solved=None)
        return self.strongest(node, branching.on_order(self.graph, node, pairs))

    def _solve_sides(self) -> None:
        """Solve each side of each first split alone, as far as the cutoff needs, and keep its optimum as a bound.

        If the split is not on a monotone covariate, the two sides' best trees join to its best tree.
        """
        graph = self.graph
        root = self.stack[0]
        part, arcs = root.part, root.part.arcs
        value = Relaxation(graph, root, root.multipliers, None).value[:, 0]
        sides = np.column_stack([arcs.left, arcs.right])[: arcs.first[1]]
        monotone = graph.space.orders_sides(arcs.split[: len(sides)])
        every_arc = np.ones(len(arcs.split), dtype=bool)
        bounds = value[sides]
        for arc in np.lexsort((bounds.sum(axis=1), monotone)).tolist():
            plans: list[Plan | None] = [None, None]
            for side in np.argsort(-bounds[arc]).tolist():
                if bounds[arc].sum() >= self.cutoff or self.stopped:
                    break
                own, _ = part.only(every_arc, sides[arc, side])
                room = self.cutoff * (1 + 2 * TIE) - bounds[arc, 1 - side]
                search = OrderedSearch(graph, own, self.levels - 1, room)
                search.run()
                bounds[arc, side] = max(bounds[arc, side], search.bound)
                graph.least[own.box[0]] = max(graph.least[own.box[0]], search.bound)
                plans[side] = search.plan
            left, right = plans
            if left is not None and right is not None and not monotone[arc]:
                self.offer((int(arcs.split[arc]), left, right), float(bounds[arc].sum()) / (1 - TIE))
            leaf = min(part.predict[0], part.abstain[0])
            self.stack = [root._replace(bound=float(bounds.sum(axis=1).min(initial=leaf)))]
            self.report()

    def strongest(self, node: Node, ways: Sequence[Callable[[], list[Node]]]) -> list[Node]:
        """Strong branching: of these ways to make children, that with the greatest product of their bounds' rises.

        The choice does not depend on the number of threads.
        """

        def bounded(way: Callable[[], list[Node]]) -> list[Node]:
            solved = ((child, self.relaxed(child, child.multipliers)) for child in way())
            return [child._replace(bound=max(node.bound, own.bound), solved=own) for child, own in solved]

        threads = self.monitor.threads if len(node.part.box) > _FEW_BOXES else 1
        each = self.graph.pool.map if threads > 1 else map
        batches = (each(bounded, ways[at : at + threads]) for at in range(0, len(ways), threads))
        best: list[Node] = []
        most = -1.0
        for children in itertools.chain.from_iterable(batches):
            if any(child.bound >= self.cutoff for child in children):
                return children
            least_rise = _LEAST_RISE * (self.cutoff - node.bound)
            if (rise := math.prod(child.bound - node.bound + least_rise for child in children)) > most:
                best, most = children, rise
        return best
