"""The kernels that work in whole numbers, against enumeration and against a slower dynamic programme."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from plane_cases import LAYOUTS, convex_sets, coordinates, hulls, mask_of, members, tiered

from ignorance_opt.gmeans.branch_price.plane import hull, segments_by_slope, segments_for
from ignorance_opt.gmeans.branch_price.polygons import MOST, best_polygon, least_by_anchor, make_graph, within_limit
from ignorance_opt.gmeans.tractability import on_grid
from ignorance_opt.search.simd import BLOCK

TOP = 2**31 - 1


def nearly_collinear(rng, count):
    """Points at the two ends of a diagonal of the whole grid. Many slopes differ by about 2^-62."""
    grid = rng.integers(3, size=(count, 2)) + (TOP - 2) * (np.arange(count) % 2)[:, None]
    grid = np.vstack([grid, [[0, 0], [TOP - 1, TOP - 2], [TOP, TOP - 1]]])
    return np.unique(grid if rng.random() < 0.5 else [0, TOP] + grid * [1, -1], axis=0)


def stretched(grid):
    return grid * (TOP // np.maximum(grid.max(axis=0), 1))


def small_grid(rng, seed):
    if seed % 3 == 2:
        return nearly_collinear(rng, 7)
    grid = coordinates(rng, LAYOUTS[seed % len(LAYOUTS)], 10)
    return stretched(np.unique(grid[:, :: rng.choice([1, -1])], axis=0))


def random_costs(rng, seed, count):
    """Small with many ties, or as large as is allowed: of both signs, or nearly all of one."""
    if seed % 2:
        return rng.integers(-3, 4, count)
    costs = rng.normal(rng.choice([0, 0, -2, 2]), 1, count) ** 3
    return np.trunc(costs / np.abs(costs).sum() * (MOST - 1)).astype(np.int64)


def graph_of(grid, cost, required, may_be_corner):
    """`required` are the corners of a hull that each polygon must hold."""
    ends = np.flatnonzero(required)
    segments = segments_for(grid, segments_by_slope(grid), may_be_corner, may_be_corner | (cost != 0), ends)
    span = (int(ends[0]), int(ends[-1])) if len(ends) else (len(grid), 0)
    return make_graph(grid, segments, cost, may_be_corner, *span)


@pytest.mark.parametrize("seed", tiered(3, 10, 40))
def test_slopes_that_are_equal_as_doubles_are_ordered_exactly(seed):
    grid = nearly_collinear(np.random.default_rng(seed), 16)
    slopes = {
        (u, v): Fraction(b[1] - a[1], b[0] - a[0]) if b[0] > a[0] else math.inf
        for (u, a), (v, b) in itertools.combinations(enumerate(grid.tolist()), 2)
    }
    assert len(set(map(float, slopes.values()))) < len(set(slopes.values()))
    found = [(segment % 2**14, segment // 2**14) for segment in segments_by_slope(grid).tolist()]
    assert found == sorted(slopes, key=lambda pair: (slopes[pair], pair))


@pytest.mark.parametrize("seed", tiered(3, 14, 100))
def test_hulls_and_their_corners(seed):
    grid = small_grid(np.random.default_rng(seed), seed)
    filled = hulls(grid).tolist()
    for mask, chosen in enumerate(members(np.arange(len(filled)), len(grid))):
        inside, corners = hull(grid, chosen)
        assert mask_of(inside) == filled[mask]
        assert corners.tolist() == [filled[mask & ~(1 << i)] != filled[mask] for i in range(len(grid))]


@pytest.mark.parametrize("seed", tiered(7, 42, 400))
def test_polygons_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    grid = small_grid(rng, seed)
    filled, sets, count = hulls(grid), convex_sets(grid), len(grid)
    for trial in range(12):
        cost, required = random_costs(rng, trial, count), hull(grid, rng.random(count) < trial % 3 * 0.15)[1]
        may_be_corner = required | (rng.random(count) < rng.choice([0.6, 1])) | (np.arange(count) == trial % count)
        fits = (filled[sets & mask_of(may_be_corner)] == sets) & (sets & mask_of(required) == mask_of(required))
        polygons = members(sets[fits], count)
        paid, leftmost = polygons @ cost, polygons.argmax(axis=1)
        graph = graph_of(grid, cost, required, may_be_corner)
        least = least_by_anchor(graph)
        assert {int(graph.point[a]): least[a] for a in np.flatnonzero(least <= MOST)} == {
            a: paid[leftmost == a].min() for a in set(leftmost)
        }
        for anchor in np.flatnonzero(least <= MOST).tolist():
            best = best_polygon(grid, graph, anchor)
            assert mask_of(best) in sets[fits] and cost @ best == least[anchor]
        for limit in np.sort(paid)[[0, min(2, len(paid) - 1), len(paid) // 4]].tolist():
            in_some, in_all = within_limit(grid, graph, least, limit)
            assert (in_some >= polygons[paid <= limit].any(axis=0)).all()
            assert (in_all == polygons[paid <= limit].all(axis=0)).all()
            if np.count_nonzero(paid <= limit) == 1:
                assert (in_some == in_all).all()


def slowly(grid, cost, may_be_corner):
    """The least cost from each leftmost point. It extends chains corner by corner, and sums each edge's cost anew."""
    count, index = len(grid), np.arange(len(grid))
    step = grid - grid[:, None]
    turns = step[:, :, None, 0] * step[:, None, :, 1] - step[:, :, None, 1] * step[:, None, :, 0]
    spanned = (index[:, None, None] < index) & (index <= index[:, None])
    usable = (index[:, None] < index) & may_be_corner[:, None] & may_be_corner
    total = np.zeros((count, count)) + cost[:, None]
    for side, weight in ((1, (spanned & (turns <= 0)) @ cost), (-1, -((spanned & (turns < 0)) @ cost))):
        chains = np.full((count, count, count), np.inf)  # By the first corner, the last but one, and the last.
        for u in range(count):
            bends = np.where(side * turns[:u, u, u:] <= 0, 0, np.inf)
            chains[:u, u, u:] = (chains[:u, :u, u, None] + bends).min(axis=1, initial=np.inf)
            chains[u, u] = 0
            chains[:, u] += np.where(usable[u], weight[u], np.inf)
        total += np.where(np.diag(may_be_corner), 0, chains.min(axis=1))
    return total.min(axis=1)


@pytest.mark.parametrize("seed", tiered(1, 6, 100))
def test_polygons_from_several_blocks_of_anchors(seed):
    rng, large = np.random.default_rng(seed), 2.0**40
    small = np.unique(rng.integers(rng.choice([12, 1000]), size=(140, 2)), axis=0)
    small = small[np.sort(rng.permutation(len(small))[: 2 * BLOCK + 14])]
    grid, count = stretched(small), len(small)
    cost, required = random_costs(rng, seed, count), np.zeros(count, dtype=bool)
    required[rng.integers(2 * BLOCK, count, size=seed % 3)] = True
    may_be_corner = required | (rng.random(count) < 0.9)
    graph, bonus = graph_of(grid, cost, required, may_be_corner), large * required

    def reference(extra):
        return slowly(small, cost - bonus + extra, may_be_corner) + bonus.sum()

    least, expected = least_by_anchor(graph), reference(0)
    assert graph.anchors > BLOCK and expected[graph.point[graph.anchors :]].min(initial=large) > MOST
    assert (np.minimum(least, MOST + 1) == np.minimum(expected[graph.point[: graph.anchors]], MOST + 1)).all()
    limit = int(np.sort(least)[3])
    in_some, in_all = within_limit(grid, graph, least, limit)
    for anchor in np.flatnonzero(least <= limit).tolist():
        best = best_polygon(grid, graph, anchor)
        assert cost @ best == least[anchor] and (in_all <= best).all() and (best <= in_some).all()
    for point in rng.permutation(np.flatnonzero(~in_some))[:2]:
        assert reference(-large * (np.arange(count) == point)).min() + large > limit
    for point in rng.permutation(np.flatnonzero(in_all))[:2]:
        assert reference(large * (np.arange(count) == point)).min() > limit


def test_the_grid_keeps_a_lattices_lines():
    lattice = np.array(list(itertools.product(range(4), range(3))))
    assert (hulls(on_grid(lattice * [0.1, 7 / 3] - 0.7)) == hulls(lattice)).all()


@pytest.mark.parametrize("seed", tiered(3, 12, 100))
def test_the_grid_keeps_cells_convex(seed):
    """Some points are on a cell's border to within the margin, and some differ only in their last digits."""
    rng, columns, margin = np.random.default_rng(seed), 1 + bool(seed % 3), 1e-7
    centres, x = rng.uniform(-2, 2, (4, columns)), rng.uniform(-3, 3, (200, columns))
    normal = centres[1] - centres[0]
    lead = (x[:100] - centres[:2].mean(axis=0)) @ normal - 0.51 * margin * rng.choice([-1, 1], 100)
    x[:100] -= lead[:, None] * normal / (normal @ normal)
    x = np.vstack([x, x[::10] * (1 + 1e-15)])
    distances = ((x[:, None] - centres) ** 2).sum(axis=2)
    kept = np.diff(np.sort(distances)[:, :2])[:, 0] >= margin
    grid, cell = on_grid(x[kept]), distances[kept].argmin(axis=1)
    assert grid.min() >= 0 and grid.max() <= TOP
    distinct, point = np.unique(grid, axis=0, return_inverse=True)
    for g in set(cell):
        inside = hull(distinct, np.isin(np.arange(len(distinct)), point[cell == g]))[0]
        assert (inside[point] == (cell == g)).all()
