"""The functions that make a rule for an algorithm or a codec."""

import itertools
import math

import numpy as np
import pytest
from brute_force import best_intervals, best_statuses, groups_of
from instances import random_cost, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import extend


def allowed_objective(instance, rule):
    return math.inf if extend.violation(instance, rule) else instance.objective(rule)


@pytest.mark.parametrize("seed", seeds(40, 4))
def test_a_tree_of_scikit_learns_predicts_the_same(seed):
    regressor = pytest.importorskip("sklearn.tree").DecisionTreeRegressor(max_depth=3, random_state=0)
    evidence = random_evidence(seed, 40, outcomes=1 + seed % 2, values=5 if seed % 3 else None, category=True)
    problem = ig.Tree(3, "all", 1, category_splits=["single", "sets"][seed // 2 % 2])
    instance = extend.Instance(problem, evidence, math.inf)
    fitted = regressor.fit(instance.points, evidence.effect, sample_weight=instance.weight).tree_

    def nested(k):
        if fitted.children_left[k] < 0:
            return None
        return fitted.feature[k], fitted.threshold[k], nested(fitted.children_left[k]), nested(fitted.children_right[k])

    rule = extend.tree_rule(instance, nested(0))
    np.testing.assert_allclose(instance.predict(rule).squeeze(), regressor.predict(instance.points), atol=1e-12)


def test_a_threshold_moves_to_the_nearest_on_the_grid_and_an_idle_split_is_dropped():
    evidence = ig.Evidence(np.arange(10), np.arange(10), np.zeros(10))
    instance = extend.Instance(ig.Tree(2, {0: [2.5, 7.5]}, 1), evidence, 1)
    rule = extend.tree_rule(instance, (0, instance.points[6, 0], (0, 99, False, True), (0, -99, False, True)))
    np.testing.assert_array_equal(instance.predict(rule)[:, 0], [np.nan] * 8 + [8.5] * 2)


@pytest.mark.parametrize("seed", seeds(40, 4))
def test_the_best_cuts_with_default_statuses_are_the_optimum(seed):
    evidence = random_evidence(seed, 8, outcomes=1 + seed % 2, values=5 if seed % 3 else None)
    cost, costs = random_cost(seed, evidence)
    problem = ig.Intervals("x0", 1 + seed % 3, 1 + seed % 2, 1 + seed // 2 % 2)
    instance = extend.Instance(problem, evidence, cost)
    values = np.unique(extend.cut_covariate(instance))
    choices = (cuts for count in range(len(values)) for cuts in itertools.combinations(values[:-1], count))
    best = min(allowed_objective(instance, extend.intervals_rule(instance, cuts)) for cuts in choices)
    assert best == pytest.approx(best_intervals(problem, evidence, costs))


def test_given_cuts_and_statuses_are_kept_but_for_those_that_part_nothing():
    evidence = ig.Evidence([1, 2, 3, 4, 5], [1, 3, 0, 0, 7], [0] * 5)
    instance = extend.Instance(ig.Intervals(0, min_size=1), evidence, 1)
    rule = extend.intervals_rule(instance, [0, 2.25, 3.5, 3.75, 4, 9], [False, True, False, True, False, True, False])
    assert rule.cuts.tolist() == [2.25, 4.5]
    np.testing.assert_array_equal(rule.effects[:, 0], [2, np.nan, 7])


@pytest.mark.parametrize("seed", seeds(40, 4))
def test_cells_have_the_nearest_types_and_the_best_statuses(seed):
    evidence = random_evidence(seed, 14, outcomes=1 + seed % 2, values=4 if seed % 3 else None)
    cost, costs = random_cost(seed, evidence)
    problem = ig.GMeans(4, 2, "power", max_abstain_share=[None, 0.4][seed % 2])
    instance, rng = extend.Instance(problem, evidence, cost), np.random.default_rng(seed)
    centroids, offsets = rng.uniform(-1, 1, (4, 2)), rng.random(4)
    nearest = (((instance.points[:, None] - centroids) ** 2).sum(axis=2) + offsets).argmin(axis=1)
    rule = extend.gmeans_rule(instance, centroids, offsets=offsets)
    assert allowed_objective(instance, rule) == pytest.approx(
        best_statuses(problem, evidence, costs, groups_of(nearest))
    )

    predicts = np.array([True, False, False, True])
    given = extend.gmeans_rule(instance, centroids, predicts, offsets)
    np.testing.assert_array_equal(given.groups(evidence.X) >= 0, predicts[nearest])


@pytest.mark.parametrize("centroids", [[[-1 + 1e-7], [1]], [[-9], [8]]], ids=["within the margin", "outside the box"])
def test_centroids_that_are_not_allowed_give_way_to_others_for_the_same_cells(centroids):
    instance = extend.Instance(ig.GMeans(2, 1), ig.Evidence([1, 2, 3, 4, 5], [0, 0, 1, 1, 5], [0] * 5), 9)
    labels = np.abs(instance.points - np.array(centroids).T).argmin(axis=1)
    rule = extend.gmeans_rule(instance, centroids, [True, False])
    assert extend.violation(instance, rule) is None
    np.testing.assert_array_equal(np.isnan(instance.predict(rule)[:, 0]), labels)


def grid_rule(instance, plan):
    return extend.Grid(instance).rule(plan)


def test_a_leaf_may_be_the_outcome_of_a_numpy_comparison():
    instance = extend.Instance(ig.Tree(1, min_size=1), ig.Evidence([1, 2], [3, 4], [0, 0]), 1)
    rule = grid_rule(instance, (np.int64(0), np.True_, np.False_))
    np.testing.assert_allclose(rule.predict([[1], [2]]), [3, np.nan])


@pytest.mark.parametrize(
    ("problem", "function", "arguments", "message"),
    [
        (ig.Intervals(0), extend.intervals_rule, [[0.5, 0.2]], "increasing"),
        (ig.Intervals(0), extend.intervals_rule, [[math.nan]], "finite"),
        (ig.Intervals(0), extend.intervals_rule, [["low"]], "array of numbers"),
        (ig.Intervals(0), extend.intervals_rule, [[0.5], [True]], "each of the 2 intervals"),
        (ig.GMeans(2), extend.gmeans_rule, [[0, 1]], "the 2 columns"),
        (ig.GMeans(2), extend.gmeans_rule, [np.eye(2), None, [0]], "offsets"),
        (ig.Tree(), extend.tree_rule, [(0, True, True)], "A tree must be"),
        (ig.Tree(), extend.tree_rule, [(2, 0.0, True, True)], "column"),
        (ig.Tree(), extend.tree_rule, [(0, [0.0, 1.0], True, True)], "one number"),
        (ig.Intervals(0), extend.intervals_rule, [[0.3, 0.6], [0, 1, 2]], "not list their numbers"),
        (ig.SparseLinear(1), extend.linear_rule, [[0], range(12)], "not list their numbers"),
        (ig.Tree(), grid_rule, [(0, 0.5, True, True)], "A plan must be"),
        (ig.Tree(), grid_rule, [(-1, True, True)], "split must be"),
        (ig.GMeans(2), grid_rule, [True], "is GMeans, not Tree"),
        (ig.Tree(), extend.gmeans_rule, [np.eye(2)], "is Tree, not GMeans"),
        (ig.Tree(), extend.linear_rule, [[0]], "is Tree, not SparseLinear"),
    ],
)
def test_bad_arguments(problem, function, arguments, message):
    with pytest.raises(ig.InputError, match=message):
        function(extend.Instance(problem, random_evidence(0, 12), 0.1), *arguments)
