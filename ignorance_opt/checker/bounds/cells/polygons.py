"""The cheapest convex set of points in a plane, when each point has a cost.

A set is *convex* if it holds every point in its convex hull. The points are distinct, and numbered by x and then by y.
That is their order from left to right after a slight shear, which changes no hull and makes upright pairs the steepest.

A hull's border is two chains of corners from its first point to its last: a lower one whose slopes rise, and an upper
one whose slopes fall. The set is the first point, and the later ones that are on or under the upper chain, less those
strictly under the lower one. So its cost is a sum over the edges, and each chain is a shortest path that takes edges
in order of slope. Only points of negative cost need be corners, since a convex set stays convex if a corner leaves it.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ignorance_opt.checker.bounds.task import Floats, Ints


def slope_ranks(points: Sequence[tuple[int, int]], tick: Callable[[], None]) -> Ints:
    """Entry [u, v], for u < v, orders the pairs of these sorted points by slope. Equal slopes have equal ranks.

    Two slopes that differ do so by at least 1 / width². So they still differ if multiplied by width² and rounded down.
    """
    square = (points[-1][0] - points[0][0]) ** 2
    slopes: list[int | None] = []
    for u, (x, y) in enumerate(points):
        tick()
        slopes += [(to_y - y) * square // (to_x - x) if to_x > x else None for to_x, to_y in points[u + 1 :]]
    rank = dict(zip([*sorted({slope for slope in slopes if slope is not None}), None], itertools.count()))
    ranks = np.zeros((len(points), len(points)), dtype=np.intp)
    ranks[np.triu_indices(len(points), 1)] = [rank[slope] for slope in slopes]
    return ranks


def cheapest_set(ranks: Ints, costs: Floats, tick: Callable[[], None]) -> int:
    """The least cost of a convex set, which may be empty. Costs are whole, and their magnitudes sum to under 2^51."""
    corners = np.flatnonzero(costs < 0)
    under, on_or_under = np.zeros((2, len(corners), len(corners)))
    for k, u in enumerate(corners):
        tick()
        # An edge from u to v spans the points w with u < w <= v. Such a point is under it if u to w is less steep.
        ends, later = corners[k + 1 :, None], np.arange(u + 1, len(costs))
        spanned, edge, point = later <= ends, ranks[u, ends], ranks[u, later]
        under[k, k + 1 :] = (spanned & (point < edge)) @ costs[later]
        on_or_under[k, k + 1 :] = (spanned & (point <= edge)) @ costs[later]
    edges = np.array(np.triu_indices(len(corners), 1))
    rising = edges[:, np.argsort(ranks[corners[edges[0]], corners[edges[1]]])]
    both = _chains(rising, -under, tick) + _chains(rising[:, ::-1], on_or_under, tick)
    return int((both + costs[corners]).min(initial=0))


def _chains(edges: Ints, lengths: Floats, tick: Callable[[], None]) -> Floats:
    """Entry [v, a] is the length of the shortest path from a to v that takes edges in the order given."""
    shortest = np.where(np.eye(len(lengths), dtype=bool), 0.0, np.inf)
    rows = list(shortest)
    for left, right in np.array_split(edges, 1 + edges.size // 20_000, axis=1):
        tick()
        for u, v, length in zip(left.tolist(), right.tolist(), lengths[left, right].tolist(), strict=True):
            np.minimum(rows[v], rows[u] + length, out=rows[v])
    return shortest
