"""Narrow bounds on the borders and the centroids, once each cell in a plane is known to hold some points."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ignorance_opt.search.boundaries.geometry import (
    Geometry,
    blank_node,
    box_rows,
    decision_rows,
    make_geometry,
    most_box_rows,
)
from ignorance_opt.search.boundaries.simplex import INFEASIBLE, Simplex, dual_bound, make_simplex, minimise
from ignorance_opt.search.compiled import lean_helper, lean_kernel
from ignorance_opt.util.arrays import Floats, Ints

_STEEPEST = 16.0
"""The largest entry of w in a box."""
_ROUNDS, _SHRINKS, _NARROWEST = 12, 0.9, 1e-6


def separating_boxes(geometry: Geometry, held: Sequence[Ints]) -> Floats:
    """In a plane, the node whose boxes hold every line between the points that each cell is known to hold.

    Here the face need not be the largest entry of w. A pair whose lines can turn too far gets no box.
    """
    node, x = blank_node(geometry), geometry.x[:, :-1]
    for pair, (g, h) in enumerate(geometry.pairs if x.shape[1] == 2 else ()):
        apart, boxes = (x[held[g], None] - x[held[h]]).reshape(-1, 2), []
        for face, sign in itertools.product(range(2), (1.0, -1.0)):
            # The other entry t of w must give sign * apart[face] + t * apart[other] >= 0, for every two points.
            along, across = sign * apart[:, face], apart[:, 1 - face]
            least = (-along[across > 0] / across[across > 0]).max(initial=-np.inf)
            most = (-along[across < 0] / across[across < 0]).min(initial=np.inf)
            if -_STEEPEST < least <= most < _STEEPEST:
                ends = np.full((2, 2), sign)
                ends[:, 1 - face] = least - 1e-12, most + 1e-12
                offsets = -(x[held[g]] @ ends.T).max(axis=1).min(), -(x[held[h]] @ ends.T).min(axis=1).max()
                box = [face, *ends[0], offsets[0] - 1e-9, *ends[1], offsets[1] + 1e-9]
                boxes.append((max(-least, most), box))
        if boxes:
            node[7 * pair : 7 * pair + 7] = min(boxes)[1]
    return node


@lean_helper
def _least(lp: Simplex, count: int, j: int, sign: float) -> float:
    """A lower bound on sign * x[j], which is infinite if the rows have no solution. It replaces the costs."""
    others = 0.0
    for k in range(len(lp.x)):
        lp.cost[k] = sign if k == j else 1e-7 * np.cos(1.0 + k * k)  # These keep ties out of the ratio test.
        others += 0.0 if k == j else max(lp.cost[k] * lp.low[k], lp.cost[k] * lp.high[k])
    return np.inf if minimise(lp, count) == INFEASIBLE else dual_bound(lp) - others - _NARROWEST


@lean_kernel
def _tighten(geometry: Geometry, node: Floats, lp: Simplex, count: int) -> bool:
    (cells, width), count = geometry.low.shape, decision_rows(geometry, node, lp, count)
    for _ in range(_ROUNDS):
        before = after = 0.0
        for j in range(cells * width):
            if j % width < width - 1:
                before += lp.high[j] - lp.low[j]
                rows = box_rows(geometry, node, lp, count)
                low = _least(lp, rows, j, 1.0)
                high = -np.inf if low == np.inf else -_least(lp, rows, j, -1.0)
                if low > high:
                    return False
                lp.low[j], lp.high[j] = max(lp.low[j], low), min(lp.high[j], high)
                after += lp.high[j] - lp.low[j]
        if after > _SHRINKS * before:
            break
    return True


def tighten(geometry: Geometry, node: Floats, lp: Simplex, count: int) -> bool:
    """Narrow the programme's bounds on Voronoi centroids, by minimising and maximising each coordinate in turn.

    It holds the first `count` rows and those of the node. Narrower bounds make the rows tighter, so it goes on while
    they shrink. Returns False if no centroids are left.
    """
    return _tighten(geometry, node, lp._replace(cost=lp.cost.copy()), count)


def load_kernel() -> None:
    geometry = make_geometry(np.eye(2), np.zeros((2, 2)), np.ones((2, 2)), 0.1, True, 2)
    lp = make_simplex(geometry.low.ravel(), geometry.high.ravel(), most_box_rows(geometry))
    tighten(geometry, blank_node(geometry), lp, 0)
