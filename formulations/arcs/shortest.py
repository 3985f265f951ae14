"""Shortest flows by dynamic programming. Every arc leads to later nodes, so one pass in each direction will do."""

from __future__ import annotations

import numpy as np

from ignorance_opt.formulations.arcs.network import NO_HEAD, Arcs
from ignorance_opt.util.arrays import Floats, Ints


class ShortestFlows:
    def __init__(self, arcs: Arcs) -> None:
        """The arcs are in the order of their tails."""
        self.arcs = arcs
        self.nodes = int(max(arcs.tail.max(), arcs.heads.max())) + 1
        self.first = np.searchsorted(arcs.tail, np.arange(self.nodes + 1))
        """Each node's first arc."""
        self.left, self.right = np.ascontiguousarray(arcs.heads.T)
        self.levels = self._levels()

    def _levels(self) -> list[tuple[Ints, slice]]:
        """Runs of nodes whose arcs all lead to later runs, with those arcs. Each is handled in one step."""
        tails = np.flatnonzero(np.diff(self.first))
        heads = np.where(self.arcs.heads == NO_HEAD, self.nodes, self.arcs.heads).min(axis=1)
        nearest_head = np.minimum.reduceat(heads, self.first[tails])
        starts = []
        level_ends = -1
        for k, (node, head) in enumerate(zip(tails.tolist(), nearest_head.tolist(), strict=True)):
            if node >= level_ends:
                starts.append(k)
                level_ends = head
            level_ends = min(level_ends, head)
        return [(run, slice(self.first[run[0]], self.first[run[-1] + 1])) for run in np.split(tails, starts[1:])]

    def _backward(self, cost: Floats) -> tuple[Floats, Floats]:
        """The least cost onwards from each node, with a last entry for `NO_HEAD`; and from each arc."""
        from_node = np.append(np.full(self.nodes, np.inf), 0.0)
        from_arc = np.empty(len(cost))
        for nodes, span in reversed(self.levels):
            from_arc[span] = cost[span] + from_node[self.left[span]] + from_node[self.right[span]]
            from_node[nodes] = np.minimum.reduceat(from_arc[span], self.first[nodes] - span.start)
        return from_node, from_arc

    def shortest(self, cost: Floats) -> tuple[float, Ints]:
        """The least cost of a flow, and its arcs. With no flow at all, the cost is infinite and there are none."""
        from_node, from_arc = self._backward(cost)
        taken = []
        waiting = [0] if np.isfinite(from_node[0]) else []
        while waiting:
            node = waiting.pop()
            arc = int(self.first[node] + from_arc[self.first[node] : self.first[node + 1]].argmin())
            taken.append(arc)
            waiting += [head for head in self.arcs.heads[arc].tolist() if head != NO_HEAD]
        return float(from_node[0]), np.array(taken, dtype=np.int64)

    def through(self, cost: Floats) -> Floats:
        """For each arc, the least cost of a flow that takes it."""
        from_node, from_arc = self._backward(cost)
        outside = np.append(0.0, np.full(self.nodes, np.inf))  # The least cost of a flow, but for what follows a node.
        for _, span in self.levels:
            arrival = outside[self.arcs.tail[span]] + cost[span]
            np.minimum.at(outside, self.left[span], arrival + from_node[self.right[span]])
            np.minimum.at(outside, self.right[span], arrival + from_node[self.left[span]])
        return np.asarray(outside[self.arcs.tail] + from_arc)
