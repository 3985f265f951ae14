"""The search over supports, and each of its bounds, against the plain fit of every support."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from brute_force import regression, standardised
from instances import seeds

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.supports import search
from ignorance_opt.linear.supports.bounds import Bounds
from ignorance_opt.linear.supports.curvature import split
from ignorance_opt.linear.supports.search import SupportSearch

TROUBLES = ["none", "wide", "twins", "levels", "outlier", "huge slope", "ties", "nearly collinear", "noise"]


@functools.cache
def enumerated(seed):
    rng, trouble = np.random.default_rng(seed), TROUBLES[seed % len(TROUBLES)]
    types, columns, size, outcomes = (
        9 if trouble == "wide" else 40,
        11,
        2 + seed % 2 + (seed % 5 == 0),
        1 + seed % 4 // 3,
    )
    x = rng.normal(size=(types, columns)) + rng.uniform(0, 1.5) * rng.normal(size=(types, 1))
    if trouble == "ties":
        x = (x > 0.5) * 1.0
        x[:, 0] = np.arange(types) == 0
    if trouble in ("twins", "nearly collinear"):
        x[:, 1], x[:, 4] = x[:, 0], x[:, 2] - x[:, 3]
        x += (trouble != "twins") * 10.0 ** rng.integers(-9, -2) * rng.normal(size=x.shape)
    if trouble == "levels":
        x[:, :3], x[:, 3:8] = np.eye(3)[np.arange(types) % 3], np.eye(5)[rng.permutation(types) % 5]
    y = (trouble != "noise") * x[:, [0, 3, 7]] @ rng.normal(size=(3, outcomes)) + rng.normal(size=(types, outcomes))
    y = y.round() if trouble == "ties" else y
    y[3] += 1e8 * (trouble == "outlier")
    y += 1e6 * (trouble == "huge slope") * x[:, [5]]
    evidence = ig.Evidence(pd.DataFrame(x).add_prefix("x"), y, np.full(y.shape, 0.1), 10.0 ** rng.uniform(0, 2, types))
    radius = 1e8 if trouble == "huge slope" else [50.0, 50.0, 0.4, 1e5][seed // 2 % 4]
    problem = ig.SparseLinear(size, radius=radius, ridge=0.05 * (seed % 7 < 2 and trouble != "huge slope"))
    instance, rows = Instance(problem, evidence, math.inf), np.arange(seed % 2, types)
    noise, points = evidence.weight[rows].sum() * 0.1, standardised(evidence.X)
    errors = {
        support: (regression(problem, evidence, points[:, support], rows) + noise) / instance.unit
        for support in itertools.combinations(range(columns), size)
    }
    return instance, np.isin(np.arange(types), rows), errors


def case(seed):
    """The moments of some types, and the error of every support in the units of the score."""
    instance, chosen, errors = enumerated(seed)
    return Moments(Regression(instance), chosen, precise=True), errors


@pytest.fixture(params=["sweeps", "relaxations"])
def method(request, monkeypatch):
    if request.param == "relaxations":
        monkeypatch.setattr(search, "sweep_work", lambda *_: math.inf)
    return request.param


@pytest.mark.parametrize("seed", seeds(180, quick=18))
def test_the_best_support_and_the_leading_ones(seed, method):
    moments, errors = case(seed)
    ranked, poor = sorted(errors.values()), max(errors, key=errors.get)
    found = SupportSearch(moments, start=poor)
    while not found.done:
        assert found.lower_bound <= ranked[0] * (1 + 1e-7)
        found.run(found.work + 1)
    assert found.best.error == pytest.approx(ranked[0], rel=1e-6) and found.lower_bound == pytest.approx(
        ranked[0], rel=1e-6
    )
    assert SupportSearch(moments, 0.9 * ranked[0], poor).run().lower_bound == pytest.approx(0.9 * ranked[0])

    leading = SupportSearch(moments, ranked[20], poor, most=8).run()
    kept = list(map(tuple, leading.supports.tolist()))
    assert len(set(kept)) == len(kept) <= 8
    assert all(bound <= errors[support] * (1 + 1e-7) for support, bound in zip(kept, leading.lower_bounds, strict=True))
    assert all(error * (1 + 1e-7) >= leading.rest for support, error in errors.items() if support not in kept)


@pytest.mark.parametrize("seed", seeds(90, quick=18))
def test_no_support_of_a_node_is_under_its_bound_or_its_screening_bounds(seed):
    (moments, errors), rng = case(seed), np.random.default_rng(seed)
    size, best = moments.regression.terms, min(errors.values())
    bounds = Bounds(moments, rng.choice([1e-6, 0.1]) * best / moments.regression.radius**2)
    for frame in filter(None, (bounds.frame(np.arange(11), thorough) for thorough in (False, True))):
        for fixed in range(size):
            terms = rng.permutation(11)[: rng.integers(size + 1, 12)]
            start = rng.normal(size=(moments.y.shape[1], len(terms)))
            relaxed = bounds.relaxed(frame, terms, fixed, start, best)
            gains = dict(zip(terms.tolist(), relaxed.gains, strict=True))
            paid = np.sort(relaxed.gains[fixed:])[fixed - size :].sum()
            for more in itertools.combinations(terms[fixed:].tolist(), size - fixed):
                bound = relaxed.lower_bound + (paid - sum(gains[term] for term in more)) * (1 - 1e-9)
                assert bound <= errors[tuple(sorted([*terms[:fixed].tolist(), *more]))] * (1 + 1e-7)


@pytest.mark.parametrize("rows", [40, 300])
def test_a_split_holds_for_every_sparse_vector_and_finds_curvature_where_the_matrix_is_singular(rows):
    x = np.random.default_rng(rows).normal(size=(rows, 50)) * np.geomspace(0.1, 10, 50)
    x[:, 1] = 3 * x[:, 0]
    matrix, diagonal = split(x, x.T @ x, 3, 0.0)
    supports = np.array(list(itertools.combinations(range(50), 3)))
    left = (x.T @ x - matrix - np.diag(diagonal))[supports[:, :, None], supports[:, None]]
    assert np.linalg.eigvalsh(left).min() > -1e-9 and np.linalg.eigvalsh(matrix).min() > -1e-9
    assert np.median(diagonal / (x**2).sum(axis=0)) > 0.1 and diagonal.min() > -1e-9


def wide_study(types, columns, seed=0):
    return ig.simulate("sites", types, columns, terms=4, wild=0, seed=seed)


@pytest.mark.parametrize(("types", "columns", "ridge"), [(300, 150, 0.0), (300, 400, 0.0), (100, 600, 0.1)])
def test_screening_leaves_few_nodes(types, columns, ridge):
    result = ig.solve(ig.SparseLinear(4, ridge=ridge), wide_study(types, columns), math.inf)
    assert result.status == "optimal" and result.rule.support.tolist() == list(range(columns - 4, columns))
    assert result.stats.nodes < 200


def test_without_curvature_few_terms_are_swept_and_more_get_advice():
    evidence = wide_study(40, 300)
    assert ig.solve(ig.SparseLinear(3), evidence, math.inf).status == "optimal"
    result = ig.solve(ig.SparseLinear(8), evidence, math.inf)
    assert result.status == "feasible" and "A small ridge" in result.message


def test_a_small_radius_gives_a_bound_without_curvature():
    evidence = wide_study(40, 300)
    with pytest.warns(ig.DataWarning, match="binds"):
        assert ig.solve(ig.SparseLinear(8, radius=0.2), evidence, math.inf, time_limit=10).gap < 0.01
