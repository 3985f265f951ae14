"""`boxes` against enumeration: its optimum, each box's lower bound, and each lazy row."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from brute_force import (
    abstaining,
    best_cells,
    best_linear,
    best_statuses,
    groups_of,
    predicting,
    regression,
    sides,
    standardised,
    within_share,
)
from instances import MIP_SOLVERS, assert_proves, random_cost, random_evidence, seeds, slow_if

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import highest_score
from ignorance_opt.formulations.boxes.model import box_model
from ignorance_opt.formulations.gmeans.boxes import TwoCells
from ignorance_opt.linear import halfspaces, tractability
from ignorance_opt.linear.halfspaces import Halfspaces
from ignorance_opt.search.boxes.geometry import regular_boxes

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def case(seed, types, columns=3):
    """Even seeds have two cells, and odd ones a halfspace. The settings, ties, outliers and outcomes take turns."""
    turn, linear = seed // 2, seed % 2
    base = random_evidence(seed, types, columns if linear else 2, 1 + turn % 2, values=4 if turn % 3 == 1 else None)
    effect = base.effect + (turn % 5 == 3) * 40.0 * (np.arange(types) == 1)[:, None]
    evidence = ig.Evidence(base.X, effect, base.variance, base.size * (np.arange(types) != turn % 11), base.site)
    size, share = 1 + turn % 4, 0.25 if turn % 4 == 1 else None
    problem = ig.GMeans(2, size, ["voronoi", "power"][turn % 2], max_abstain_share=share)
    if linear:
        radius, ridge = 0.15 if turn % 3 == 2 else 50.0, 0.1 * (turn % 4 == 3)
        problem = ig.SparseLinear([1, 2, None, 0][turn % 4], "halfspace", ["x0", "x1"], size, radius, ridge, share)
    return problem, evidence, *random_cost(turn, evidence)


def objective_of(problem, evidence, costs, second, both):
    first, rest = np.flatnonzero(~second), np.flatnonzero(second)
    if both:
        return predicting(evidence, first, problem.min_size) + predicting(evidence, rest, problem.min_size)
    if 0 < len(first) < problem.min_size or not within_share(evidence, rest, problem.max_abstain_share):
        return math.inf
    fit = predicting(evidence, first, 0) if len(first) else 0.0
    if len(first) and isinstance(problem, ig.SparseLinear):
        x = standardised(evidence.X)
        supports = itertools.combinations(range(3), 3 if problem.max_terms is None else problem.max_terms)
        fit = min(regression(problem, evidence, x[:, list(support)], first) for support in supports)
    return fit + abstaining(evidence, rest, costs)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("seed", seeds(24, quick=2))
def test_against_enumeration(seed, solver):
    problem, evidence, cost, costs = case(seed, 9)
    optimum = (best_linear if seed % 2 else best_cells)(problem, evidence, costs)
    for reduce in (False, True):
        result = ig.solve(problem, evidence, cost, solver, "boxes", None, reduce=reduce)
        assert_proves(result, optimum)
        assert reduce or result.stats.proved_by == solver


@pytest.mark.parametrize("seed", [*seeds(24, quick=4), *slow_if(range(25, 48, 2), lambda seed: seed > 27)])
def test_no_bound_and_no_row_removes_a_rule_and_each_row_is_exact(seed, monkeypatch):
    """Few boxes, so that each has many open points and many rules. Later seeds list only two supports in a box."""
    if seed >= 24:
        monkeypatch.setattr(tractability, "_FEW_SUPPORTS", 0)
        monkeypatch.setattr(halfspaces, "_FOR_BOUNDS", 2)
        monkeypatch.setattr(halfspaces, "_FOR_ROWS", 2)
    problem, evidence, cost, costs = case(seed, 24)
    instance = Instance(problem, evidence, cost)
    rules = (Halfspaces if seed % 2 else TwoCells)(instance)
    boxes = rules.bounded(regular_boxes(rules.points, rules.half, 8, 3, not seed % 2))
    model = box_model(rules, boxes, max(1.0, highest_score(instance) / 100))  # No rule then reaches the cap.
    arrays, points = model.arrays(), []
    excess, explicit = arrays.variables["excess"].start, arrays.changed(separators=())
    for second, both in itertools.product(sides(evidence.X[["x0", "x1"]])[::3], (False, True)[: 2 - seed % 2]):
        objective = objective_of(problem, evidence, costs, second, both)
        rule = math.isfinite(objective) and rules.rule(second[rules.members], both, np.zeros(2))
        if not isinstance(rule, bool):
            points.append(x := arrays.pack(model.codec.encode(rule)))
            assert instance.to_objective(arrays.objective(x)) == pytest.approx(objective, abs=1e-7)
            assert explicit.violation(x) is None
    points, cut = np.array(points), 0
    for x in points[points[:, excess] > 0.01][::5]:
        low = np.where(np.arange(len(x)) == excess, 0.999 * x[excess] - 0.005, x)
        rows = arrays.lazy_rows(low)
        cut += len(rows) > 0
        assert len(rows) and not any(rows.excess(rows.times(other), 1e-7).any() for other in points)
    assert cut or not instance.may_abstain.any()


@pytest.mark.parametrize("seed", seeds(8, quick=2))
def test_with_many_boxes_against_every_line(seed):
    evidence, problem = random_evidence(seed, 40, outcomes=1 + seed % 2), ig.GMeans(2, 3, "power")
    optimum = min(best_statuses(problem, evidence, np.full(40, 0.2), groups_of(side)) for side in sides(evidence.X))
    assert_proves(ig.solve(problem, evidence, 0.2, "scip", "boxes", None, reduce=seed % 4 > 1), optimum)


@pytest.mark.parametrize("geometry", ["voronoi", "power"])
def test_a_wide_margin_is_kept_exactly(geometry):
    """The best cut is near the edge, where Voronoi centroids are too close together for the margin."""
    evidence = ig.Evidence([0, 1, 2, 3, 4, 5, 6, 7], [5, 0, 0, 0, 0, 0, 0, 0], [0] * 8)
    result = ig.solve(ig.GMeans(2, 1, geometry, 0.4), evidence, math.inf, "highs", "boxes", None, reduce=False)
    assert_proves(result, 0.0 if geometry == "power" else 12.5 / 8)


@pytest.mark.slow
@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_it_conforms(solver):
    problems = [ig.GMeans(1, 1), ig.GMeans(2, 1), ig.SparseLinear(2, min_size=3, radius=0.3, max_abstain_share=0.5)]
    assert extend.check_formulation("boxes", solver, problems)


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "reduce"), [([0, 1], False), ([0, 1, 2], True)])
def test_at_real_size_it_agrees_with_the_boundary_search(columns, reduce):
    problem, evidence = ig.SparseLinear(2, abstain_on=columns), ig.simulate("halfspace", 800, 8, terms=2, seed=7)
    optimum = ig.solve(problem, evidence, 0.15, "exact", gap=1e-8).objective
    assert_proves(ig.solve(problem, evidence, 0.15, "scip", "boxes", time_limit=None, reduce=reduce), optimum)


def test_what_it_cannot_take_names_what_can(tmp_path):
    evidence = random_evidence(0, 20)
    for problem, other in (
        (ig.GMeans(3), "convex"),
        (ig.GMeans(2, margin=0), "convex"),
        (ig.SparseLinear(1, "site"), "strong"),
    ):
        with pytest.raises(ig.InputError, match=f'boxes formulation is for .* Use formulation="{other}"'):
            ig.solve(problem, evidence, formulation="boxes")
    with pytest.raises(ig.InputError, match=r'only a relaxation.*formulation="convex"'):
        ig.build(ig.GMeans(2), evidence, formulation="boxes").write(tmp_path / "boxes.mps")


def collinear(seed, types):
    """Two columns and their sum, a multiple, or a category's indicators."""
    base = random_evidence(seed, types, values=[None, 4][seed % 2])
    a, b = base.X["x0"], base.X["x1"]
    kind = np.array(list("pqr"))[np.arange(types) % 3]
    columns = [{"a": a, "c": 7 - 2 * a}, {"a": a, "b": b, "c": a + 3 * b}, {"a": a, "b": b, "c": -a}, {"kind": kind}]
    columns.append({"a": a, "b": b, "c": a - b, "d": 2 * a, "e": b**2})
    return ig.Evidence(pd.DataFrame(columns[seed % 5]), base.effect, base.variance, base.size)


@pytest.mark.parametrize("seed", range(10))
def test_with_collinear_columns_the_boxes_hold_every_partition_at_its_margin_and_none_that_parts_nothing(seed):
    rules = TwoCells(Instance(ig.GMeans(2, 1), collinear(seed, 12), 1.0))
    boxes, heights = rules.boxes(20, 3), rules.points - rules.points.mean(axis=0)
    assert np.abs(heights @ boxes.low[2:, :-1].T).max(axis=0).min() > 0.01
    for normal in np.random.default_rng(seed).normal(size=(40, heights.shape[1])):
        moved, opposite = rules.faces.onto(normal)
        given = heights @ normal / np.abs(normal).max()
        scale = (heights @ moved) @ given / (given @ given)
        assert scale > 1 - 1e-9 and heights @ moved == pytest.approx(scale * given, abs=1e-7)
        plane = np.append(moved, -np.mean(rules.points @ moved))
        assert boxes.holding(plane, False).any() and boxes.holding(-plane if opposite else plane, True).any()


@pytest.mark.parametrize("seed", slow_if([0, 1, 2, 3, 6, 7], lambda seed: seed > 0))
def test_collinear_columns_against_the_boundary_search(seed):
    evidence = collinear(seed, 14)
    for problem in ig.GMeans(2, 2, ["voronoi", "power"][seed % 3 > 0]), ig.SparseLinear(1, min_size=2):
        optimum = ig.solve(problem, evidence, 0.3, "exact", gap=1e-7).objective
        for reduce in True, False:
            assert_proves(ig.solve(problem, evidence, 0.3, "scip", "boxes", reduce=reduce), optimum)
