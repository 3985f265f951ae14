"""Seeded random evidence, and what many tests check of a result."""

import math

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.solvers.registry import SOLVERS

MIP_SOLVERS = [
    pytest.param(name, marks=pytest.mark.skipif(not solver.installed(), reason=f"{name} is not installed"))
    for name, solver in SOLVERS.items()
]


def slow_if(cases, is_slow):
    """Parameters for a test, of which the README's command runs only some."""
    return [pytest.param(case, marks=[pytest.mark.slow] * bool(is_slow(case))) for case in cases]


def exhaustive_if(cases, is_exhaustive):
    """Parameters for a test, of which .ci/run runs only some."""
    return [pytest.param(case, marks=[pytest.mark.exhaustive] * bool(is_exhaustive(case))) for case in cases]


def seeds(count, quick):
    """The first few are always run, and the rest before a release."""
    return exhaustive_if(range(count), lambda seed: seed >= quick)


def random_evidence(seed, types, columns=2, outcomes=1, values=None, category=False, sites=3):
    """Unequal weights and a wild region. With few `values`, there are ties and duplicate rows."""
    rng = np.random.default_rng(seed)
    x = (
        rng.random((types, columns)).round(3)
        if values is None
        else rng.integers(values, size=(types, columns)) / values
    )
    frame = pd.DataFrame(x, columns=[f"x{j}" for j in range(columns)])
    effect = 0.8 * (x[:, :1] > 0.45) + 0.4 * x[:, -1:] + 0.25 * rng.normal(size=(types, outcomes))
    effect += 1.5 * (x[:, -1:] > 0.7) * rng.normal(size=effect.shape)
    if category:
        frame["kind"] = rng.choice(["a", "b", "c"], types)
        effect += 0.6 * (frame[["kind"]] == "b").to_numpy()
    site = [f"s{k}" for k in rng.permutation(types) % sites]
    return ig.Evidence(frame, effect.round(2), rng.uniform(0.02, 0.1, effect.shape), rng.integers(1, 12, types), site)


def with_indicators(evidence):
    """For enumeration: where a column is constant but for missing values, its indicator takes its place."""
    frame = evidence.X.apply(lambda values: values.isna().astype(float) if values.isna().any() else values)
    frame = frame.apply(lambda values: values.cat.codes.astype(float) if values.dtype == "category" else values)
    return ig.Evidence(frame, evidence.effect, evidence.variance, evidence.size, evidence.site)


def random_cost(seed, evidence):
    """One of each kind in turn, with its value per type."""
    kind, count = seed % 4, len(evidence)
    if kind == 0:
        return ig.FollowUp(0.5), evidence.variance.mean(axis=1) / 1.5
    if kind == 1:
        return 0.15, np.full(count, 0.15)
    if kind == 2:
        costs = np.random.default_rng(seed).choice([0.0, 0.1, 0.4, math.inf], count, p=[0.1, 0.5, 0.3, 0.1])
        return costs, costs
    return (math.inf, np.full(count, math.inf)) if seed % 8 == 7 else (0.3, np.full(count, 0.3))


def assert_proves(result, optimum, gap=1e-4):
    if math.isinf(optimum):
        assert result.status == "infeasible" and result.rule is None
        return
    scale = optimum + result.noise
    assert result.status == "optimal", result.message
    assert optimum - 1e-7 * scale - 1e-12 <= result.objective <= optimum + 1.01 * gap * scale + 1e-12
    assert result.bound <= optimum + 1e-6 * scale + 1e-12


def assert_brackets(result, optimum):
    slack = 1e-6 * (optimum + result.noise) + 1e-12
    assert math.isfinite(result.gap)
    assert result.bound - slack <= optimum <= result.objective + slack


def trial(seed, units=240):
    """Two sites with unequal treated shares and levels. The effect is 0.5 everywhere."""
    rng = np.random.default_rng(seed)
    site = np.arange(units) % 2
    chance = np.where(site, 0.3, 0.5)
    treated = rng.random(units) < chance
    outcome = 100 * site + 0.5 * treated + rng.normal(size=units)
    columns = {"y": outcome, "d": 1 * treated, "x": rng.normal(size=units), "z": rng.integers(3, size=units)}
    return pd.DataFrame(columns | {"site": np.where(site, "north", "south"), "p": chance})


def types_of(frame, outcome="y", covariates=("x", "z"), **options):
    return ig.Evidence.from_experiment(frame, outcome, "d", covariates, "site", **options)
