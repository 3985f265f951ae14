"""Splits, model choice and honest effects."""

import math

import numpy as np
import pandas as pd
import pytest
from instances import random_evidence, trial, types_of

import ignorance_opt as ig
from ignorance_opt.analysis.splits import make_folds


def planted(seed, types=300):
    rng = np.random.default_rng(seed)
    x = rng.integers(4, size=(types, 3))
    truth = np.where(x[:, 0] > 1, 1.0 * (x[:, 1] > 1), 2.0 + (x[:, 2] > 0))
    return ig.Evidence(x, truth + 0.5 * rng.normal(size=types), np.full(types, 0.25))


@pytest.mark.slow
def test_a_planted_depth_is_selected_in_most_seeds():
    depths = [
        ig.select([ig.Tree(d) for d in (1, 2, 4)], planted(seed), 0.5, seed=seed).best.problem.depth
        for seed in range(10)
    ]
    assert depths.count(2) >= 8


def test_the_table_is_the_held_out_loss():
    evidence, costs = random_evidence(0, 60), np.linspace(0.1, 0.5, 60)
    problems = {"tree": ig.Tree(2), "cuts": ig.Intervals("x0"), "line": ig.SparseLinear(1, "site")}
    found = ig.select(problems, evidence, costs, seed=4)
    for (name, problem), (_, row) in zip(problems.items(), found.table.iterrows(), strict=True):
        losses = np.full(60, np.nan)
        for train, held in make_folds(evidence, 3, 4, "types", None).pairs:
            assert not set(train.positions) & set(held.positions)
            guess, rows = (
                ig.solve(problem, train.evidence, costs[train.positions]).predict(held.evidence),
                held.positions,
            )
            errors = (guess - evidence.effect[rows, 0]) ** 2 - evidence.variance[rows, 0]
            losses[rows] = np.where(np.isnan(guess), costs[rows], errors)
        assert (row["candidate"], row["loss"]) == (name, pytest.approx(evidence.weight @ losses))
        assert row["se"] == pytest.approx(np.linalg.norm(evidence.weight * (losses - row["loss"])), rel=0.02)
    assert found.best.problem == problems[found.table["candidate"][found.table["loss"].idxmin()]]
    assert found.best.evidence is evidence and "All 10 fits were proven" in found.summary()


def test_validation_evidence_replaces_the_folds():
    train, validation = planted(0), planted(1, 100)
    found = ig.select([ig.Tree(2)], train, validation=validation, solver="highs")
    assert found.table["loss"][0] == pytest.approx(found.best.rule.loss(validation)) and set(found.fits["solver"]) == {
        "highs"
    }


def test_fits_that_stopped_short_show():
    found = ig.select([ig.GMeans(4), ig.Tree(1), ig.Tree(1, min_size=999)], planted(0, 60), math.inf, time_limit=0)
    assert found.table["unproven_fits"].tolist() == [3, 3, 3] and found.table["loss"][2] == math.inf
    assert "stopped short of optimal" in found.summary() and "time_limit" in found.summary()


def test_units_are_split_within_types():
    evidence = types_of(trial(0, 2000))
    first, second = ig.split(evidence, split_by="units")
    assert (first.effect + second.effect) / 2 == pytest.approx(evidence.effect) and (first.size == 5).all()
    for train, held in make_folds(evidence, 3, 0, "units", None).pairs:
        for part in (train, held):  # A follow-up costs the same on average, however few units estimate it.
            assert part.cost(ig.FollowUp(1)).mean() == pytest.approx(evidence.variance.mean() / 2, rel=0.2)
    assert ig.select([ig.Tree(0), ig.Tree(3)], evidence, split_by="units").best.problem.depth == 0


def test_types_are_split_evenly_by_site():
    first, second = ig.split(random_evidence(0, 60), share=0.25)
    assert len(first) == 45 and pd.Series(second.site).value_counts().tolist() == [5, 5, 5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "folds"),
        ({"folds": 99}, "30 types"),
        ({"split_by": "units"}, "from_experiment"),
        ({"time_limt": 1}, "Did you mean 'time_limit'"),
        ({"solver": "scipp"}, "Did you mean 'scip'"),
        ({"problems": []}, "at least one"),
        ({"problems": ["tree"]}, "must be a Tree"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ig.InputError, match=message):
        ig.select(**{"problems": [ig.Tree(1)], "evidence": planted(0, 30)} | arguments)


def test_honest_intervals_cover_what_in_sample_ones_miss():
    """There is no effect at all, so every group that the search finds is noise."""
    covered = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        train, held = ig.split(ig.Evidence(rng.random((300, 3)), rng.normal(size=300), np.ones(300)), seed=seed)
        result = ig.solve(ig.Tree(2, penalty=0), train, math.inf)
        honest, fitted = ig.honest_effects(result, held).table.dropna(), result.table
        covered.append(
            [((honest["low"] < 0) & (honest["high"] > 0)).mean(), (fitted["effect"].abs() < 1.96 * fitted["se"]).mean()]
        )
    assert np.mean(covered, axis=0)[0] > 0.9 > 0.6 > np.mean(covered, axis=0)[1]
    with pytest.raises(ig.InputError, match="fitted on"):
        ig.honest_effects(result, train)


def test_honest_coefficients_are_least_squares_on_the_held_out_types():
    train, held = ig.split(ig.simulate("sites", 240, 4, terms=2))
    result = ig.solve(ig.SparseLinear(2, "site"), train, 0.15)
    table, rows = ig.honest_effects(result, held).table, ~result.rule.abstains(held)
    root = np.sqrt(held.weight[rows])[:, None]
    expected = np.linalg.lstsq(root * held.X.assign(one=1.0)[["one", "x2", "x3"]][rows], root * held.effect[rows])[0]
    assert table["term"].tolist() == ["intercept", "x2", "x3"] and table["estimate"].to_numpy() == pytest.approx(
        expected[:, 0]
    )
    assert table["se"].between(0.015, 0.04).all()
