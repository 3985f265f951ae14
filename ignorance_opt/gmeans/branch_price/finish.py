"""Where the cells' true shape comes in: convex sets need not be the cells of any centroids."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.plane import hull
from ignorance_opt.gmeans.branch_price.points import Points
from ignorance_opt.gmeans.evaluator import CellEvaluator
from ignorance_opt.gmeans.tightening import separating_boxes, tighten
from ignorance_opt.search.boundaries.geometry import Geometry, blank_node, realisable
from ignorance_opt.search.boundaries.point_sums import PointSums
from ignorance_opt.search.boundaries.simplex import Simplex
from ignorance_opt.search.boundaries.sweep import Sweep
from ignorance_opt.search.compiled import lean_kernel
from ignorance_opt.util.arrays import Bools, Floats, Ints

FEW = 24
"""With no more open points than this, the boundary search assigns them one by one."""
_CORNERS_PER_CELL = 20
_TIGHTEN_FROM = 4
"""Fewer power cells than this are nearly always Voronoi cells too."""


@lean_kernel
def _strike(
    geometry: Geometry, node: Floats, lp: Simplex, allowed: Bools, unknown: Bools, functions: Floats, stop: Ints
) -> bool:
    """Strike each unknown pair of a cell and a point that no power cells with the node's decisions can have.

    Cells that are found for one pair vouch for many others. Returns False if there are no such cells at all.
    """
    (cells, width), at = geometry.low.shape, len(node) - 1 - geometry.decisions
    if not realisable(geometry, node, lp, functions, functions):
        return False
    node[at] += 1
    for point in range(len(geometry.x)):
        for g in range(cells):
            if not unknown[g, point] or stop[0]:
                continue
            node[at + int(node[at])] = (point * cells + g) * cells + g
            allowed[g, point] = realisable(geometry, node, lp, functions, functions)
            for other in range(point + 1, len(geometry.x) * allowed[g, point]):
                leader, most = 0, -np.inf
                for h in range(cells):
                    value = 0.0
                    for j in range(width):
                        value += functions[h * width + j] * geometry.x[other, j]
                    if value > most:
                        leader, most = h, value
                unknown[leader, other] = False
    node[at] -= 1
    return True


class NodeSweep(Sweep):
    """The boundary search within one node, on one thread. The corners of its cells' hulls are the first decisions."""

    def __init__(self, points: PointSums, geometry: Geometry, patterns: Sequence[int]) -> None:
        super().__init__(points, geometry, patterns)
        room = FEW + _CORNERS_PER_CELL * len(geometry.low)
        self.geometry = self.geometry._replace(few=min(FEW, len(geometry.x) - 1), decisions=room)
        self.node = blank_node(self.geometry)
        self.allowed = np.ones((len(geometry.low), len(geometry.x)), dtype=bool)

    def hold(self, corners: Sequence[Ints]) -> None:
        """Corners beyond the room are left out, which only relaxes the node."""
        cells, at = len(corners), len(self.node) - 1 - self.geometry.decisions
        kept = [points[:: 1 + (len(points) - 1) // _CORNERS_PER_CELL] for points in corners]
        decisions = np.concatenate([(points * cells + g) * cells + g for g, points in enumerate(kept)])
        self.node = separating_boxes(self.geometry, corners)
        self.node[at : at + 1 + len(decisions)] = len(decisions), *decisions

    def confine(self, allowed: Bools, corners: Sequence[Ints]) -> bool:
        """False if no Voronoi centroids can give the corners to their cells."""
        self.hold(corners)
        self.allowed = np.ascontiguousarray(allowed)
        lp = self._workspaces_of(0)[2]
        lp.low[:], lp.high[:] = self.geometry.low.ravel(), self.geometry.high.ravel()
        return not self.geometry.voronoi or len(corners) < _TIGHTEN_FROM or tighten(self.geometry, self.node, lp, 0)

    def strike(self, open_points: Bools, stop: Ints) -> bool:
        lp, functions = self._workspaces_of(0)[2], np.zeros(self.geometry.low.size)
        return _strike(self.geometry, self.node, lp, self.allowed, self.allowed & open_points, functions, stop)

    def _roots(self) -> Iterator[Floats]:
        self._workspaces_of(0)[0].pool[: self.allowed.shape[1], 1] = (1 << np.arange(len(self.allowed))) @ self.allowed
        yield self.node.copy()


class Finish:
    """Between the nodes and the boundary search, which numbers the points in its own way and may hold more of them."""

    def __init__(self, evaluator: CellEvaluator, points: Points, point_of_type: Ints) -> None:
        self.evaluator, self.grid, self.sweeps = evaluator, points.grid, evaluator.sweeps(NodeSweep)
        self.ours = point_of_type[np.unique(evaluator.point_of_type, return_index=True)[1]]
        """For each point of the boundary search, the point of the nodes that holds it."""
        self.theirs = np.unique(self.ours, return_index=True)[1]
        """For each point of the nodes, one point of the boundary search."""

    def _corners(self, node: Node) -> list[Ints]:
        return [self.theirs[hull(self.grid, required)[1]] for required in node.required[:-1]]

    def struck(self, node: Node, stop: Ints) -> Node | None:
        """Without the places that a linear programme refutes. It leaves the unlabelled cells out, as a relaxation."""
        if node.labelled < 2:
            return node
        sweep = self.sweeps[node.labelled]
        corners = self._corners(node)
        if not (sweep.confine(node.allowed[:-1, self.ours], corners) and sweep.strike(node.open[self.ours], stop)):
            return None
        return node.narrowed(self.grid, np.vstack([sweep.allowed[:, self.theirs], node.allowed[-1]]))

    def takes(self, node: Node) -> bool:
        return not node.unlabelled and int(node.open[self.ours].sum()) <= FEW

    def run(self, node: Node, cutoff: Callable[[], float]) -> bool:
        """For the node that `struck` last gave: evaluate each partition that may score under the cutoff.

        Returns False if the deadline came first.
        """
        if node.labelled < 2:  # That is the constant rule.
            return True
        sweep = self.sweeps[node.labelled]
        sweep.allowed = node.allowed[:-1, self.ours]
        sweep.hold(self._corners(node))
        return sweep.run(cutoff, self.evaluator, self.evaluator.monitor.deadline, 1)
