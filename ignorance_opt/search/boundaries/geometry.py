"""Boxes of hyperplanes, and the linear constraints under which one rule can have them all.

Cell g has an affine function f[g], and holds the points where f[g] leads every other by `lead`. For a pair of cells,
f[g] - f[h] is a positive multiple of w . x + offset, where the largest |w[j]| is 1. That j is the box's *face*, and the
other entries and the offset each have an interval. A node is one row of numbers: per pair the face (-1 if the pair
has no box), the lower ends and the upper ends; then its number of *decisions*, and those. The decision
(point * cells + g) * cells + h says that f[g] >= f[h] at that point or, if g = h, that the point is in cell g.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ignorance_opt.search.boundaries.simplex import INFEASIBLE, Simplex, make_simplex, minimise
from ignorance_opt.search.compiled import lean_helper, lean_kernel
from ignorance_opt.util.arrays import Floats, Ints, spanning_columns

_PIVOTS_PER_PAIR = 12


class Geometry(NamedTuple):
    x: Floats
    """A row per point, with a last column of ones."""
    pairs: Ints
    low: Floats
    high: Floats
    """Bounds on the functions' coefficients, a row per cell."""
    lead: float
    """Zero if points may be parted in any way, as sites may."""
    least_slope: float
    """The largest entry of the gradient of f[g] - f[h] is at least this, if both cells hold a point."""
    voronoi: bool
    """Whether f[g] = c . x - |c|^2 / 2 for a centroid c."""
    few: int
    """With no more open points than this, they are assigned one by one."""
    decisions: int
    """The most that a node can hold."""


def make_geometry(points: Floats, low: Floats, high: Floats, lead: float, voronoi: bool, few: int) -> Geometry:
    """`low` and `high` bound each cell's gradient. The first cell's constant is 0, as only differences matter."""
    cells = len(low)
    highest = float((np.abs(points) @ _steepest(low, high)).max()) + lead
    constant = np.where(np.arange(cells) > 0, highest, 0.0)
    return Geometry(
        np.ascontiguousarray(np.column_stack([points, np.ones(len(points))])),
        np.array(list(itertools.combinations(range(cells), 2)) if lead else [], dtype=np.int64).reshape(-1, 2),
        np.ascontiguousarray(np.column_stack([low, -constant])),
        np.ascontiguousarray(np.column_stack([high, constant])),
        lead,
        2 * lead / (float(np.ptp(points, axis=0).sum()) or 1.0),
        voronoi,
        min(few, len(points)),
        few + _PIVOTS_PER_PAIR * math.comb(cells, 2) if few < len(points) else len(points),
    )


def spanned(geometry: Geometry) -> Geometry:
    """The same partitions and perhaps more, in columns that do not depend on each other.

    Otherwise whole families of boxes would part the points alike. Centroids may lie off the points' span, which acts
    as an offset, so the Voronoi condition is left to the evaluator. Where a column depends on the others only up to
    rounding, the lead is lowered by the most that the rounding can give, so that no rule of the true points is lost.
    """
    points, slopes = geometry.x[:, :-1], _steepest(geometry.low[:, :-1], geometry.high[:, :-1])
    if len(kept := spanning_columns(points, geometry.lead, slopes)) == points.shape[1]:
        return geometry
    centred = points - points.mean(axis=0)
    mixing = np.linalg.lstsq(centred[:, kept], centred)[0].T
    lost = 1.001 * float((np.abs(centred - centred[:, kept] @ mixing.T) @ slopes).max())
    if lost >= geometry.lead:
        return geometry
    ends = geometry.low[:, :-1, None] * mixing, geometry.high[:, :-1, None] * mixing
    low, high = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
    return make_geometry(points[:, kept], low, high, geometry.lead - lost, False, geometry.few)


def _steepest(low: Floats, high: Floats) -> Floats:
    """The most by which two cells' gradients can differ in each entry."""
    return np.asarray(high.max(axis=0) - low.min(axis=0))


def blank_node(geometry: Geometry) -> Floats:
    """The node with no boxes and nothing assigned."""
    step = 1 + 2 * geometry.x.shape[1]
    node = np.zeros(len(geometry.pairs) * step + 1 + geometry.decisions)
    node[: len(geometry.pairs) * step : step] = -1
    return node


def faces(geometry: Geometry, ordered: bool) -> list[Floats]:
    """The boxes that together hold every hyperplane through the points, as parts of a node.

    If `ordered`, cells are numbered by the first entry of their gradient, so w[0] >= 0.
    """
    width, boxes = geometry.x.shape[1], []
    furthest = float(np.abs(geometry.x[:, :-1]).sum(axis=1).max())
    for face, sign in itertools.product(range(width - 1), (1.0, -1.0)):
        high = np.append(np.ones(width - 1), furthest)
        low = -high
        low[0] = 0.0 if ordered else -1.0
        low[face] = high[face] = sign
        if low[0] >= 0 or not ordered:
            boxes.append(np.concatenate([[face], low, high]))
    return boxes


def roots(geometry: Geometry) -> Iterator[Floats]:
    """Nodes that together hold every rule."""
    blank = blank_node(geometry)
    if len(geometry.x) <= geometry.few:
        yield blank
        return
    for boxes in itertools.product(faces(geometry, ordered=True), repeat=len(geometry.pairs)):
        yield np.concatenate([*boxes, blank[-1 - geometry.decisions :]])


@lean_helper
def decision(code: float, cells: int) -> tuple[int, int, int]:
    """The point, g and h."""
    return int(code) // (cells * cells), int(code) // cells % cells, int(code) % cells


@lean_helper
def _new_row(lp: Simplex, row: int, limit: float) -> None:
    for j in range(len(lp.x)):
        lp.rows[row, j] = 0.0
    lp.limits[row] = limit


@lean_helper
def _norm_rows(geometry: Geometry, lp: Simplex, row: int) -> int:
    """Two Voronoi cells' constants differ by half the difference of their centroids' squared norms.

    Within the programme's bounds a square is under its secant and over its tangent at the middle. That says little
    unless the bounds have been tightened, so only then are the rows written.
    """
    (cells, width), tightened = geometry.low.shape, False
    for g in range(cells):
        tightened |= lp.high[g * width] - lp.low[g * width] < geometry.high[g, 0] - geometry.low[g, 0]
    for g in range(0, cells * width * tightened, width):
        for h in range(0, cells * width, width):
            if h != g:
                _new_row(lp, row, -1e-12)
                lp.rows[row, g + width - 1], lp.rows[row, h + width - 1] = 2.0, -2.0
                for j in range(width - 1):
                    middle = (lp.low[h + j] + lp.high[h + j]) / 2
                    lp.rows[row, g + j], lp.rows[row, h + j] = lp.low[g + j] + lp.high[g + j], -2 * middle
                    lp.limits[row] += lp.low[g + j] * lp.high[g + j] - middle * middle
                row += 1
    return row


@lean_kernel
def box_rows(geometry: Geometry, node: Floats, lp: Simplex, row: int) -> int:
    """Write the constraints of a node's boxes from `row` on, and return the number of rows then in use.

    A box is a cone for f[g] - f[h], which is linear. These rows tie the pairs together: three hyperplanes of one rule
    must meet. Between Voronoi cells, the centroids' midpoint m must also lie on the hyperplane. The most that
    w[j] * m[j] can be is convex in m[j], so its secant over the bounds on m[j] is a valid linear stand-in.
    """
    width = geometry.x.shape[1]
    for pair in range(len(geometry.pairs)):
        at = pair * (1 + 2 * width)
        face, g, h = int(node[at]), geometry.pairs[pair, 0] * width, geometry.pairs[pair, 1] * width
        if face < 0:
            continue
        sign = node[at + 1 + face]
        largest = 1.0  # A box that was fitted to known points may reach beyond its face.
        for j in range(width - 1):
            largest = max(largest, -node[at + 1 + j], node[at + 1 + width + j])
        _new_row(lp, row, geometry.least_slope / largest)
        lp.rows[row, g + face], lp.rows[row, h + face] = sign, -sign
        row += 1
        for side in range(2):
            way, near, far = 1.0 - 2 * side, at + 1 + side * width, at + 1 + (1 - side) * width
            for j in range(width):
                if j != face:
                    _new_row(lp, row, 0.0)
                    end = way * sign * node[near + j]
                    lp.rows[row, g + j], lp.rows[row, h + j] = way, -way
                    lp.rows[row, g + face], lp.rows[row, h + face] = -end, end
                    row += 1
            if geometry.voronoi:
                _new_row(lp, row, -way * node[far + width - 1] - 1e-12)
                for j in range(width - 1):
                    low, high = (lp.low[g + j] + lp.low[h + j]) / 2, (lp.high[g + j] + lp.high[h + j]) / 2
                    bottom = max(way * node[near + j] * low, way * node[far + j] * low)
                    top = max(way * node[near + j] * high, way * node[far + j] * high)
                    slope = (top - bottom) / (high - low)
                    lp.rows[row, g + j] = lp.rows[row, h + j] = slope / 2
                    lp.limits[row] -= bottom - slope * low
                row += 1
    return _norm_rows(geometry, lp, row) if geometry.voronoi else row


@lean_helper
def decision_rows(geometry: Geometry, node: Floats, lp: Simplex, row: int) -> int:
    """Like `box_rows`, for the node's decisions."""
    cells, width = geometry.low.shape
    at = len(geometry.pairs) * (1 + 2 * width)
    for k in range(int(node[at])):
        point, g, rival = decision(node[at + 1 + k], cells)
        for h in range(cells):
            if h != g and (rival == g or rival == h):  # noqa: SIM109
                _new_row(lp, row, geometry.lead if rival == g else 0.0)
                for j in range(width):
                    lp.rows[row, g * width + j] = geometry.x[point, j]
                    lp.rows[row, h * width + j] = -geometry.x[point, j]
                row += 1
    return row


@lean_helper
def realisable(geometry: Geometry, node: Floats, lp: Simplex, guess: Floats, witness: Floats) -> bool:
    """False only if no rule has the node's boxes and its decisions. `guess` is tried first, as a `witness`."""
    row = decision_rows(geometry, node, lp, box_rows(geometry, node, lp, 0))
    fits = True
    for k in range(row):
        short = lp.limits[k]
        for j in range(len(guess)):
            short -= lp.rows[k, j] * guess[j]
        fits &= short < 1e-9
    if not fits and minimise(lp, row) == INFEASIBLE:
        return False
    for j in range(len(guess)):
        witness[j] = guess[j] if fits else lp.x[j]
    return True


def most_box_rows(geometry: Geometry) -> int:
    return len(geometry.pairs) * (2 * len(geometry.x.T) + 3)


def leading_rows(geometry: Geometry, labels: Ints, chosen: Ints) -> tuple[Simplex, int]:
    """The programme that maximises the least lead of some points' own cells, and its number of rows.

    Its variables are the functions' coefficients, then that lead. It has room for the rows of boxes.
    """
    cells, width = geometry.low.shape
    point, rival = np.nonzero(labels[chosen, None] != np.arange(cells))
    point, count = chosen[point], len(point)
    most = float(2 * geometry.high.max() + geometry.lead)
    low, high = np.append(geometry.low, geometry.lead), np.append(geometry.high, most)
    lp, rows = make_simplex(low, high, count + most_box_rows(geometry)), np.zeros((count, cells, width))
    rows[np.arange(count), labels[point]], rows[np.arange(count), rival] = geometry.x[point], -geometry.x[point]
    lp.rows[:count, :-1], lp.rows[:count, -1], lp.cost[-1] = rows.reshape(count, -1), -1.0, -1.0
    return lp, count
