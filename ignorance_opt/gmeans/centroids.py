"""Whether centroids can make a given partition, and which."""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
import time
from collections.abc import Iterable, Iterator

import numpy as np

from ignorance_opt.gmeans.tightening import separating_boxes, tighten
from ignorance_opt.search.boundaries.geometry import Geometry, blank_node, box_rows, faces, leading_rows
from ignorance_opt.search.boundaries.simplex import INFEASIBLE, OPTIMAL, make_simplex, minimise
from ignorance_opt.util.arrays import Floats, Ints

_ENOUGH = 0.99
"""The share of the margin that centroids must keep to be accepted. It is above what `violation` asks."""
_HULL_FROM, _HULL_AXES, _POLISH_FROM = 40, 5, 16


def outer_points(points: Floats, labels: Ints) -> Ints:
    """The corners of each cell's convex hull. Leads are linear, so if these keep the margin then all points do."""
    kept = []
    for cell in np.unique(labels):
        members = np.flatnonzero(labels == cell)
        if points.shape[1] == 1:
            members = members[[points[members].argmin(), points[members].argmax()]]
        elif len(members) > _HULL_FROM and points.shape[1] <= _HULL_AXES:
            from scipy.spatial import ConvexHull, QhullError

            with contextlib.suppress(QhullError):  # A flat cell keeps all its points.
                members = members[ConvexHull(points[members]).vertices]
        kept.append(members)
    return np.unique(np.concatenate(kept))


def realise(geometry: Geometry, labels: Ints, most_nodes: int, deadline: float) -> Floats | bool:
    """Each cell's function, if some rule makes this partition; False if none does; True if that was not decided.

    For power cells one linear programme decides. Voronoi cells add that each border bisects its two centroids, so the
    borders' boxes are halved until the programme has no solution, or has one that true centroids can follow.
    """
    lp, count = leading_rows(geometry, labels, np.arange(len(labels)))
    if (status := minimise(lp, count)) != OPTIMAL:
        return status != INFEASIBLE
    functions = lp.x[:-1].reshape(geometry.low.shape).copy()
    if not geometry.voronoi:
        return functions
    waiting, undecided, chosen = [(0.0, 0, blank_node(geometry), functions)], False, np.arange(len(labels))
    clock = itertools.count()
    for visited in range(most_nodes):
        if not waiting or time.monotonic() > deadline:
            break
        *_, node, functions = heapq.heappop(waiting)
        guesses = [_same_cells(geometry, functions), functions[:, :-1]]
        if (visited >= _POLISH_FROM and visited.bit_count() <= 2) or (visited == 1 and len(functions) > 3):
            guesses.append(_polished(geometry, labels, chosen, functions[:, :-1]))
        for found in map(_functions_of, guesses):
            if _least_lead(found, geometry.x[chosen], labels[chosen]) >= _ENOUGH * geometry.lead:
                return found
        children: Iterable[Floats] = _halves(geometry, node, functions)
        if not visited:
            chosen = outer_points(geometry.x[:, :-1], labels)
            lp, count = leading_rows(geometry, labels, chosen)
            if geometry.x.shape[1] == 3:  # In a plane, the hulls give each border a narrow box at once.
                children = [separating_boxes(geometry, [chosen[labels[chosen] == g] for g in range(len(functions))])]
                if not tighten(geometry, children[0], lp, count):
                    return False
        for child in children:
            status = minimise(lp, box_rows(geometry, child, lp, count))
            undecided |= status not in (OPTIMAL, INFEASIBLE)
            if status == OPTIMAL:  # The largest lead goes first, and of leads that are alike, the newest.
                rank = -round(20 * math.log(lp.x[-1]))
                heapq.heappush(waiting, (rank, -next(clock), child, lp.x[:-1].reshape(functions.shape).copy()))
    return undecided or bool(waiting)


def _functions_of(centroids: Floats) -> Floats:
    return np.column_stack([centroids, -(centroids**2).sum(axis=1) / 2])


def _polished(geometry: Geometry, labels: Ints, chosen: Ints, centroids: Floats) -> Floats:
    """Raise the least lead by linear programmes in which each squared norm is replaced by its tangent."""
    (cells, width), x, own = geometry.low.shape, geometry.x[chosen], labels[chosen]
    lp, count = leading_rows(geometry, labels, chosen)
    rows, lead, step = lp.rows[:count, :-1].reshape(count, cells, width).copy(), -math.inf, 0.1
    low, high = lp.low[:-1].reshape(cells, width), lp.high[:-1].reshape(cells, width)
    low[:, -1], high[:, -1], lp.low[-1] = 0.0, 0.0, -1e6
    for _ in range(25):
        tangent = rows - rows[:, :, -1:] * np.column_stack([centroids, np.ones(cells)])
        lp.rows[:count, :-1] = tangent.reshape(count, -1)
        lp.limits[:count] = rows[:, :, -1] @ _functions_of(centroids)[:, -1]
        low[:, :-1] = np.maximum(centroids - step, geometry.low[:, :-1])
        high[:, :-1] = np.minimum(centroids + step, geometry.high[:, :-1])
        minimise(lp, count)
        moved = np.clip(lp.x[:-1].reshape(cells, width), low, high)[:, :-1]
        if (reached := _least_lead(_functions_of(moved), x, own)) > lead:
            centroids, lead = moved, reached
        else:
            step /= 3
    return centroids


def _least_lead(functions: Floats, x: Floats, labels: Ints) -> float:
    values, own = x @ functions.T, (np.arange(len(x)), labels)
    leads = values[own][:, None] - values
    leads[own] = np.inf
    return float(leads.min())


def _same_cells(geometry: Geometry, functions: Floats) -> Floats:
    """Centroids in the box, as far apart as may be, whose Voronoi cells are those of these functions; if there are any.

    With gradients a, they are t a + v, and the condition on each constant is linear in the scale t and the shift v.
    """
    a, constant, (low, high) = functions[:, :-1], functions[:, -1], (geometry.low[0, :-1], geometry.high[0, :-1])
    cells, axes = a.shape
    half = (a**2).sum(axis=1) / 2
    bisects = np.column_stack([a[1:] - a[0], half[1:] - half[0]])
    inside = np.column_stack([np.tile(np.eye(axes), (cells, 1)), a.ravel()])
    limits = [constant[0] - constant[1:], constant[1:] - constant[0], np.tile(low, cells), -np.tile(high, cells)]
    lp = make_simplex(np.append(np.full(axes, -1e4), 0.0), np.full(axes + 1, 1e4), sum(map(len, limits)))
    lp.rows[:], lp.limits[:], lp.cost[-1] = np.vstack([bisects, -bisects, inside, -inside]), np.concatenate(limits), -1
    minimise(lp, len(lp.rows))
    return np.asarray(np.clip(lp.x[-1] * a + lp.x[:-1], low, high))


def _halves(geometry: Geometry, node: Floats, functions: Floats) -> Iterator[Floats]:
    """Split the box of the border that is furthest from bisecting its centroids."""
    width, (first, second) = functions.shape[1], functions[geometry.pairs.T]
    middle = np.column_stack([(first + second)[:, :-1] / 2, np.ones(len(first))])
    pair = int(np.abs(((first - second) * middle).sum(axis=1)).argmax())
    at = pair * (1 + 2 * width)
    box = node[at : at + 1 + 2 * width]
    if box[0] < 0:
        boxes = faces(geometry, ordered=False)
    else:
        j = 1 + int(((box[1 + width :] - box[1 : 1 + width]) * (np.abs(middle[pair]) + 0.5)).argmax())
        boxes = [box.copy(), box.copy()]
        boxes[0][j] = boxes[1][j + width] = (box[j] + box[j + width]) / 2
    for part in boxes:
        yield np.concatenate([node[:at], part, node[at + len(part) :]])
