"""A node of the search, and its relaxation: the best tree in what is left of the graph, at given multipliers."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ignorance_opt.search.lagrangian import DualCut
from ignorance_opt.tree.constrained import enumeration, passes
from ignorance_opt.tree.constrained.graph import BoxGraph, Subgraph
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.util.arrays import Bools, Floats, Ints

_ROUNDING = 1e-12
"""The share of the multipliers' terms that is taken off a bound."""
_STEPS_PER_CANDIDATE = 30_000
"""Testing one tree in Python takes as long as so many steps of a walk."""
_ways = functools.lru_cache(passes.ways_to_share)


@dataclass(frozen=True)
class Candidate:
    """A tree, which may break constraints. Its leaves are numbers in the whole graph."""

    plan: Plan
    predicting: Ints
    abstaining: Ints
    used: Bools
    """The covariates that it splits on."""
    cut: DualCut


class Node(NamedTuple):
    part: Subgraph
    bound: float
    multipliers: Floats
    paid: Bools
    """The covariates that all its trees use."""
    barred: Bools
    """Those that none does."""
    settled: Bools
    """The atoms whose status is the same in all."""
    required: tuple[int, ...] = ()
    """The paid covariates that the dynamic programme is made to split on."""
    known: tuple[Candidate, ...] = ()
    """Trees that were best at some multipliers, here or at its parent."""
    solved: Relaxation | None = None
    """At its multipliers, if strong branching has just solved it. A node that has to wait keeps none."""

    def holds(self, tree: Candidate) -> bool:
        """Whether it has a tree's leaves, and allows its covariates."""
        part = self.part
        for leaves, scores in (tree.predicting, part.predict), (tree.abstaining, part.abstain):
            at = np.searchsorted(part.box[:-1], leaves)
            if ((part.box[at] != leaves) | np.isinf(scores[at])).any():
                return False
        return bool(tree.used[list(self.required)].all() and not tree.used[self.barred].any())


class Relaxation:
    def __init__(self, graph: BoxGraph, node: Node, multipliers: Floats, groups: int | None) -> None:
        """`groups` is the limit on them, if there is one."""
        self.graph = graph
        self.part = part = node.part
        grid = graph.grid
        self.limits = graph.limits
        self.constant = float(multipliers @ (self.limits + _ROUNDING * (1 + np.abs(self.limits))))
        abstain, shift = part.abstain, 0.0
        if multipliers.any():
            charges = graph.counts[part.box] @ (graph.loadings @ multipliers)
            abstain = abstain + charges
            shift = float(np.minimum(grid.shares @ multipliers, 0.0).sum())
        bit = np.where(node.barred, passes.BARRED, 0)
        bit[list(node.required)] = 1 << np.arange(len(node.required))
        width = 1 if groups is None else groups + 1
        ways = _ways(width, len(node.required))
        self.costs = passes.Costs(part.predict, abstain, part.box, graph.least, shift, bit[grid.covariate], width, ways)
        self.value = np.empty((len(part.box), width << len(node.required)))
        passes.backward(part.arcs, self.costs, self.value)
        self.bound = float(self.value[0, -1]) - self.constant

    def tree(self) -> Candidate:
        """The best one. There must be one."""
        nodes = np.empty((2 << self.graph.grid.depth, 3), np.int64)
        box, _, arc = nodes[: passes.trace(self.part.arcs, self.costs, self.value, nodes)].T
        return self._candidate(box, arc)

    def each_tree(self, cutoff: Callable[[], float], steps: int) -> Iterator[Candidate | None]:
        """Those within the limits on abstention and groups, under a cutoff that may fall. None if the steps run out."""
        graph, part = self.graph, self.part
        limits = enumeration.Limits(graph.counts.take(part.box, axis=0), graph.loadings, self.limits, part.abstain)
        walk = enumeration.make_walk(graph.grid.depth, limits, self.value[0, self.costs.width - 1], steps)
        while (
            count := enumeration.walk_on(part.arcs, self.costs, self.value, limits, walk, cutoff(), self.constant)
        ) > 0:
            box, choice = walk.box[:count], walk.choice[:count]
            yield self._candidate(box, np.where(choice < 0, choice, part.arcs.first[box] + choice))
            walk.position[1] -= _STEPS_PER_CANDIDATE
        if count == enumeration.OUT_OF_WORK:
            yield None

    def _candidate(self, box: Ints, arc: Ints) -> Candidate:
        """From each node's box, and its arc or status."""
        graph, part, arcs = self.graph, self.part, self.part.arcs
        taken = dict(zip(box.tolist(), arc.tolist(), strict=True))

        def plan(box: int) -> Plan:
            if (own := taken[box]) < 0:
                return bool(own == passes.PREDICTS)
            return int(arcs.split[own]), plan(int(arcs.left[own])), plan(int(arcs.right[own]))

        predicting, abstaining = box[arc == passes.PREDICTS], box[arc == passes.ABSTAINS]
        score = math.fsum([*part.predict[predicting], *part.abstain[abstaining]])
        excess = graph.counts[part.box[abstaining]].sum(axis=0) @ graph.loadings - self.limits
        used = graph.grid.no_covariates
        used[graph.grid.covariate[arcs.split[arc[arc >= 0]]]] = True
        return Candidate(plan(0), part.box[predicting], part.box[abstaining], used, DualCut(score, excess))

    def under(self, cutoff: float) -> Subgraph:
        """The leaves and splits of the trees that may score under the cutoff, which the bound must be."""
        part, costs = self.part, self.costs
        cutoff += self.constant
        outside = np.full(self.value.shape, np.inf)
        arcs = np.zeros(len(part.arcs.split), dtype=bool)
        passes.forward(part.arcs, costs, self.value, cutoff, outside, arcs)
        left, at = part.only(arcs)
        rest = outside[at, : costs.width]
        left.predict[rest[:, min(1, costs.width - 1) :].min(axis=1) + costs.predict[at] >= cutoff] = np.inf
        left.abstain[rest.min(axis=1) + costs.abstain[at] >= cutoff] = np.inf
        return left
