"""Whatever narrows the centroids or refutes a partition must keep every true rule."""

import itertools
import math

import numpy as np
import pytest
from plane_cases import tiered

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.branch_price.finish import Finish
from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.points import make_points
from ignorance_opt.gmeans.branch_price.pricing import Multipliers
from ignorance_opt.gmeans.centroids import realise
from ignorance_opt.gmeans.exact import CellSearch
from ignorance_opt.gmeans.tightening import separating_boxes, tighten
from ignorance_opt.search.boundaries.geometry import box_rows, leading_rows, make_geometry
from ignorance_opt.search.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
GEOMETRIES = pytest.mark.parametrize("geometry", ["voronoi", "power"])
MARGIN = 1e-4


def random_functions(rng, cells, low, high, geometry):
    """Cell g has the points x where row g times (x, 1) is largest. Centroids may be on the box, or nearly coincide."""
    centres = rng.uniform(low, high, (cells, 2))
    centres = np.where(rng.random((cells, 2)) < rng.choice([0, 0.4]), np.where(centres < 0, low, high), centres)
    if rng.random() < 0.4:
        centres[1] = np.clip(centres[0] + 10 ** rng.uniform(-3.7, -1) * rng.normal(size=2), low, high)
    constants = -(centres**2).sum(axis=1) / 2 + (geometry == "power") * rng.normal(0, 0.3, cells)
    return np.column_stack([centres, constants - constants[0]])


def cells_of(functions, x):
    """Each point's cell, and whether it keeps the margin."""
    values = x @ functions[:, :2].T + functions[:, 2]
    return values.argmax(axis=1), np.diff(np.sort(values)[:, -2:])[:, 0] >= MARGIN / 2


def true_rule(seed, geometry):
    """Points, labels and functions. In every other case, many points keep the margin and no more."""
    rng, cells, high = np.random.default_rng(seed), 2 + seed % 7, np.array([2.0, 1.5])
    corners = np.array(list(itertools.product(*zip(-high, high, strict=True))))
    while True:
        functions, x = random_functions(rng, cells, -high, high, geometry), rng.uniform(-high, high, (400, 2))
        x = x[: rng.choice([4 * cells, 100, 400])]
        if seed % 2:
            rival, own = np.argsort(x @ functions[:, :2].T + functions[:, 2])[:, -2:].T
            border = functions[own] - functions[rival]
            excess = (x * border[:, :2]).sum(axis=1) + border[:, 2] - MARGIN / 2 * (1 + 1e-6)
            x = np.vstack([x, x - (excess / ((border[:, :2] ** 2).sum(axis=1) + 1e-99))[:, None] * border[:, :2]])
        x = np.vstack([corners, x[(np.abs(x) <= high).all(axis=1)]])
        labels, kept = cells_of(functions, x)
        if kept[:4].all() and len(set(labels[kept])) == cells:
            box = np.tile(high, (cells, 1))
            return make_geometry(x[kept], -box, box, MARGIN / 2, geometry == "voronoi", 1), labels[kept], functions


@GEOMETRIES
@pytest.mark.parametrize("seed", tiered(7, 42, 700))
def test_boxes_rows_and_tightened_bounds_hold_the_true_rule(seed, geometry):
    shape, labels, functions = true_rule(seed, geometry)
    rng, truth = np.random.default_rng(seed), np.append(functions, shape.lead)
    for most in (1, 3, 12):
        held = [rng.permutation(np.flatnonzero(labels == g))[:most] for g in range(len(functions))]
        node = separating_boxes(shape, held)
        for (g, h), (face, *ends) in zip(shape.pairs, node[: 7 * len(shape.pairs)].reshape(-1, 7), strict=True):
            if face >= 0:
                border = (functions[g] - functions[h]) / abs((functions[g] - functions[h])[int(face)])
                assert (ends[:3] <= border).all() and (border <= ends[3:]).all()
        lp, count = leading_rows(shape, labels, np.concatenate(held))
        assert geometry == "power" or tighten(shape, node, lp, count)
        assert (lp.low <= truth).all() and (truth <= lp.high).all()
        count = box_rows(shape, node, lp, count)
        assert count <= len(lp.rows) and (lp.rows[:count] @ truth >= lp.limits[:count] - 1e-13).all()


@GEOMETRIES
@pytest.mark.parametrize("seed", tiered(4, 14, 700))
def test_a_true_partition_is_never_refuted(seed, geometry):
    shape, labels, _ = true_rule(seed, geometry)
    found = realise(shape, labels, 12, math.inf)
    assert found is not False
    assert found is True or (cells_of(found, shape.x[:, :2])[0] == labels).all()


def finish_and_node(instance, labels, settled, labelled):
    """The node in which the settled types of the first cells are in those cells, and each point's true row in it."""
    points, point_of_type = make_points(instance, 2.0)
    row, cells = np.minimum(labels[points.first], labelled), instance.problem.cells
    allowed = (row == np.arange(labelled + 1)[:, None]) | ~(settled[points.first] & (row < labelled))
    root = Node.root(points, cells, Multipliers(np.zeros(len(points)), np.zeros(0)), np.zeros(0))
    node = Node(allowed, cells - labelled, root.choices * len(allowed), root.multipliers, root.columns * len(allowed))
    finish = Finish(CellSearch(instance, Monitor(instance)).evaluator, points, point_of_type)
    return finish, node.narrowed(points.grid, allowed), row


def instance_on(x, cells, geometry):
    return Instance(ig.GMeans(cells, 1, geometry), ig.Evidence(x, np.arange(len(x)) % 3, np.ones(len(x))), 1.0)


@GEOMETRIES
@pytest.mark.parametrize("seed", tiered(2, 14, 400))
def test_no_true_place_is_struck(seed, geometry):
    rng, cells = np.random.default_rng(seed), 2 + (seed + 2) % 7
    instance = instance_on(rng.integers(rng.choice([9, 1000]), size=(90, 2)), cells, geometry)
    x, labels, kept = instance.points, np.zeros(1), np.zeros(1, dtype=bool)
    while not (kept.all() and len(set(labels)) == cells):
        labels, kept = cells_of(random_functions(rng, cells, x.min(axis=0), x.max(axis=0), geometry), x)
    for share, labelled in ((0.15, cells), (0.6, cells), (0.4, max(2, cells - 1))):
        settled = rng.random(len(x)) < share
        settled[np.unique(labels, return_index=True)[1]] = True
        finish, node, row = finish_and_node(instance, labels, settled, labelled)
        struck = finish.struck(node, np.zeros(1, np.int64))
        assert struck is not None and struck.allowed[row, np.arange(len(row))].all()
        assert share > 0.15 or struck.spare_places < node.spare_places


@GEOMETRIES
def test_only_power_cells_make_a_wide_strip_between_two_narrow_ones(geometry):
    """Beside a narrow strip a Voronoi centroid is near the border, and the wide strip's cannot be near both."""
    x = np.array(list(itertools.product(range(20), [0, 10, 19])))
    instance, labels = instance_on(x, 5, geometry), np.searchsorted([1, 2, 16, 17], x[:, 0])
    finish, node, _ = finish_and_node(instance, labels, np.ones(len(x), dtype=bool), 5)
    assert (finish.struck(node, np.zeros(1, np.int64)) is None) == (geometry == "voronoi")
    by_point = np.empty_like(labels)
    by_point[finish.evaluator.point_of_type] = labels
    found = realise(finish.evaluator.geometries[5], by_point, 1, math.inf)
    assert found is False if geometry == "voronoi" else isinstance(found, np.ndarray)
