"""Where a bound is most easily too high: in the last digit, and for rules at the very edge of the class."""

import dataclasses
import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from instances import seeds

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.catalogue.restating import model_of, settings_of, study_of
from ignorance_opt.checker.bounds import fits, trees
from ignorance_opt.checker.bounds.certify import certify
from ignorance_opt.checker.bounds.gram import Gram
from ignorance_opt.checker.bounds.labels import Labels
from ignorance_opt.checker.bounds.leaves import Leaves
from ignorance_opt.checker.bounds.task import Hints, Task

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
ALTERNATING, STEPS = np.array([-1.0, 1, -1, 1]), [0.0, 0, 1, 1]
BY_SITE = ig.SparseLinear(1, "site", min_size=1, radius=1.0)


def task_for(seed, problem, hints=None):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(8, 3))
    x[:, 2] = x[:, 0] + 10.0 ** -rng.integers(9) * x[:, 2]
    weight = 10.0 ** -rng.integers(1 + 14 * (seed % 2), size=8) * rng.random(8)
    evidence = ig.Evidence(x, rng.normal(size=(8, 1 + seed % 3)), np.ones((8, 1 + seed % 3)), weight, ["s"] * 8)
    return Task(settings_of(problem, evidence), study_of(evidence, 1.0), Fraction(1), hints or Hints())


def exact_error(study, types, columns):
    """Weighted least squares in fractions, by Gram and Schmidt's method, as a mean over the outcomes."""

    def less(vector, basis):
        for other in basis:
            if norm := sum(study.weights[i] * other[i] ** 2 for i in types):
                slope = sum(study.weights[i] * other[i] * vector[i] for i in types) / norm
                vector = [a - slope * b for a, b in zip(vector, other, strict=True)]
        return vector

    basis = []
    for column in [[1] * len(study.weights), *map(study.values, columns)]:
        basis.append(less(column, basis))
    residuals = [less(effects, basis) for effects in zip(*study.effects, strict=True)]
    return sum(study.weights[i] * own[i] ** 2 for own in residuals for i in types) / len(residuals)


def subsets(seed):
    members = np.random.default_rng(seed).random((25, 8)) < 0.6
    return members[members.any(axis=1)]


@pytest.mark.parametrize("seed", seeds(100, quick=4))
def test_a_leaf_is_rounded_down_and_only_just(seed):
    task = task_for(seed, ig.Tree(min_size=1, penalty=1))
    leaves, weights = Leaves(task), task.study.weights
    for members in subsets(seed):
        types = np.flatnonzero(members)
        penalty = 2 * sum(weights[i] ** 2 for i in types) / sum(weights[i] for i in types)
        score = exact_error(task.study, types, []) + penalty
        found = int(leaves.predicting(leaves.table @ members)) / leaves.scale
        assert found <= score and (seed % 2 or found > min(score, 2) - 1e-8)


def test_a_leaf_of_light_types_is_rounded_down_though_their_weights_are_exact():
    effects, weight = np.random.default_rng(0).normal(30, 1, 9) * (np.arange(9) > 0), [2**30 - 8, *[1] * 8]
    evidence = ig.Evidence(np.arange(9), effects, np.zeros(9), weight)
    task = Task(settings_of(ig.Tree(min_size=1), evidence), study_of(evidence, 1.0), Fraction(1))
    leaves = Leaves(task)
    for pair in itertools.combinations(range(1, 9), 2):
        found = int(leaves.predicting(leaves.table[:, pair].sum(axis=1))) / leaves.scale
        assert found <= exact_error(task.study, pair, [])


@pytest.mark.parametrize("seed", seeds(100, quick=4))
def test_least_squares_are_rounded_down_and_only_just(seed):
    task = task_for(seed, ig.SparseLinear(2, "site"))
    gram = Gram(task)
    for members, support in itertools.product(subsets(seed), [(0, 1), (0, 2)]):
        rows = np.array([0, *(1 + j for j in support), *range(4, 4 + gram.outcomes)])
        matrix = gram.of_types(members)[np.ix_(rows, rows)] + np.diag(gram.added(rows, 0.0, 1)[0])
        error = exact_error(task.study, np.flatnonzero(members), [gram.terms[j] for j in support])
        found = int(gram.errors(matrix)) / gram.scale
        assert found <= error and (seed % 2 or support[1] == 2 or members.sum() < 5 or found > error - 1e-7)


def test_the_rounding_of_a_gram_matrix_and_of_each_elimination_is_allowed_for():
    """Each must lie under the exact one by a matrix whose diagonal dominates."""
    gram = Gram(task_for(0, ig.SparseLinear(3, "site")))
    rows, everyone = np.arange(5), np.full(8, True)
    matrix = gram.of_types(everyone) + np.diag(gram.added(rows, 0.0, 1)[0])
    exact, whole = np.vectorize(Fraction)(gram.rows), np.vectorize(Fraction)(matrix)
    remainder = whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / whole[0, 0]
    for difference in (exact.T @ exact - whole, remainder - np.vectorize(Fraction)(gram.eliminated(matrix))):
        assert (2 * difference.diagonal() >= np.abs(difference).sum(axis=1)).all()


def test_huge_multipliers_leave_the_cutoff_exact():
    hints = Hints(limit_multipliers=lambda subproblem, count: [1e300] * count)
    labels = Labels(task_for(0, ig.Tree(1, max_groups=7, max_abstain_share=0.9), hints))
    multipliers = trees._multipliers(labels, np.eye(8, dtype=bool), np.arange(8))
    assert multipliers.min() >= 1 and multipliers @ labels.most < 2**52


def overwriting(matrix, outcomes, room, target):
    matrix[:] = 1e14 * np.eye(len(matrix))


TWINS = pd.DataFrame({"a": STEPS, "b": STEPS})
BUDGET = c.CovariateBudget({"a": 1 + 0.9e-9, "b": 2}, at_most=1)
NEAR = np.array([-1, 0, 0.99e-4 * math.sqrt(0.5), 1])
EDGES = {
    "radius": (BY_SITE, ALTERNATING, 1.001 * ALTERNATING, math.inf, (0.001 - 0.999e-6) ** 2),
    "sites that differ by a NUL": (dataclasses.replace(BY_SITE, max_terms=0), STEPS, [0, 0, 5, -5], 1.0, 0.5),
    "tiny cells": (ig.GMeans(2, 1, margin=4.0), 1.7e-162 * ALTERNATING, [0, 1, 0.2, 1], math.inf, 0.005),
    "tiny term": (dataclasses.replace(BY_SITE, radius=0.5), 1.7e-162 * ALTERNATING, ALTERNATING, math.inf, 0.25),
    "tiny effects": (
        dataclasses.replace(BY_SITE, radius=1.2e-162),
        ALTERNATING,
        1e-161 * ALTERNATING,
        math.inf,
        8e-323,
    ),
    "share": (ig.Tree(1, 1, 1, max_abstain_share=0.5 - 9e-10), ALTERNATING, [5, 0, -5, 0], 1.0, 0.5),
    "margin": (ig.GMeans(2, 1, margin=4.08), ALTERNATING, [0, 1, 0.2, 1], math.inf, 0.005),
    "band": (ig.SparseLinear(0, min_size=1), NEAR, [0, 0, 5, -5], 1.0, 0.5),
    "budget": (ig.Tree(1, 1, 1, constraints=[BUDGET]), TWINS, [0, 0.2, 1, 1], math.inf, 0.005),
    "twins": (
        ig.Tree(1, {"a": [0], "b": [0]}, 1, constraints=[c.RootSplit("b")]),
        TWINS,
        [0, 0.2, 1, 1],
        math.inf,
        0.005,
    ),
    "a hint that writes": (BY_SITE, TWINS, [0, 0.2, 1, 1], math.inf, 0.005),
}
"""Each has the score of some rule that `check` accepts."""


@pytest.mark.parametrize("edge", EDGES)
def test_no_bound_is_above_a_rule_at_the_edge_of_the_class(edge, monkeypatch):
    problem, x, effect, cost, attained = EDGES[edge]
    evidence = ig.Evidence(x, effect, np.zeros(4), site=pd.Series(["a", "a", "a\0", "a\0"], dtype=object))
    monkeypatch.setattr(fits, "_MOST_LISTED", 1)
    arguments = model_of(problem), settings_of(problem, evidence, cost), study_of(evidence, cost)
    found = certify(*arguments, Fraction(attained) * Fraction(1001, 1000), Fraction(0), Hints(factor=overwriting))
    assert found.outcome == ("out of reach" if "tiny" in edge else "weak bound")
    assert (found.bound or 0) <= attained * (1 + 1e-12)
