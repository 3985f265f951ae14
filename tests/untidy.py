"""Seeded evidence with every kind of covariate, for the checker and for files of instances."""

import math

import numpy as np
import pandas as pd

import ignorance_opt as ig


def untidy_evidence(seed, types=26):
    """It has missing cells, many levels, nearly constant columns, sites that are numbers, ties and zero weights."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(20, 60, types).astype(float),
            "day": pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.uniform(0, 25, types).round(seed % 3), "D"),
            "grade": pd.Categorical.from_codes(rng.integers(3, size=types), ["low", "mid", "top"], ordered=True),
            "kind": rng.permutation(np.resize(list("aBcDefGhi")[: [9, 4, 7][seed % 3]], types)).astype(object),
            "nearly": 1e6 + 10.0 ** -(seed % 4 + 4) * rng.normal(size=types),
            "constant": 0.3 + rng.integers(2, size=types) * 2.0**-54,
        }
    )
    effect = (frame["age"] > 40) + 0.8 * frame["kind"].isin(["a", "D"]) + 0.5 * frame["grade"].cat.codes
    effect += (frame["nearly"] > 1e6) * (seed % 2)
    for name in ("age", "day", "grade", "kind"):
        frame.loc[absent := rng.permutation(types)[:3], name] = None
        effect[absent] += rng.normal()
    effect = effect.to_numpy()[:, None] + 0.3 * rng.normal(size=(types, 1 + seed % 2))
    effect[0] *= [1, 1e5][seed % 7 == 6]
    even = seed % 5 == 2
    variance = np.full(effect.shape, 0.1) if even else rng.uniform(0.02, 0.1, effect.shape)
    sizes = np.ones(types) if even else rng.integers(0, 6, types)
    evidence = ig.Evidence(frame, effect.round(0 if even else 3), variance, sizes, np.arange(types) % 3)
    if seed % 4 == 1:
        evidence.weigh(evidence.size, 1 / (variance[:, 0] + 0.05))
    return evidence


def untidy_cost(rng, evidence):
    shapes = evidence.effect.shape, len(evidence)
    costs = [ig.FollowUp(0.3), 0.4, math.inf, *(rng.choice([0, 0.2, 1, 1, 1, 3, math.inf], shape) for shape in shapes)]
    return costs[rng.integers(len(costs))]
