"""How often the intervals of `compare` cover, and how often its conclusion claims a win."""

from __future__ import annotations

import math
from unittest import mock

import numpy as np
from common import header, main, row

import ignorance_opt as ig

RUNS, TYPES, TREE = 200, 240, ig.Tree(1, thresholds=7)
DESIGNS = {
    "independent types": (TYPES, 0.0),
    "unequal weights": (TYPES, 1.0),
    "40 clusters": (40, 0.0),
    "12 clusters": (12, 0.0),
}
"""The number of clusters, and the standard deviation of the logarithms of the weights."""


def draw(rng: np.random.Generator, step: float, clusters: int, spread: float) -> ig.Evidence:
    """The effect steps up where x passes 0. A cluster's types share x, and half of their noise's variance."""
    cluster = np.arange(TYPES) % clusters
    x, noise = rng.normal(size=clusters)[cluster], rng.normal(size=clusters)[cluster] + rng.normal(size=TYPES)
    effect, weight = step * (x > 0) + noise / math.sqrt(2), np.exp(spread * rng.normal(size=TYPES))
    return ig.Evidence(x[:, None], effect, np.ones(TYPES), weight, cluster=cluster if clusters < TYPES else None)


def covers(rng: np.random.Generator, design: tuple[int, float], population: np.ndarray) -> bool:
    train, held = draw(rng, 1.0, *design), draw(rng, 1.0, *design)
    found, truth = ig.compare(TREE, train, math.inf, validation=held, jobs=1), population > 0
    ours = found.result.predict(population[:, None])
    excess = np.mean((train.weight @ train.effect - truth) ** 2 - (ours - truth) ** 2)
    low, high = found.table.loc[1, ["excess_low", "excess_high"]]
    return bool(low - 1e-9 <= excess <= high + 1e-9)


def wins(rng: np.random.Generator, design: tuple[int, float], step: float) -> bool:
    return "lower than" in ig.compare(TREE, draw(rng, step, *design), math.inf, jobs=1).conclusion


def errors() -> None:
    """Against one pooled effect alone, since the forest would take most of the time."""
    header("design", "coverage", "wins on noise", "wins with a step")
    rng = np.random.default_rng(0)
    population = np.clip(rng.normal(size=50_000), -3, 3)
    with mock.patch("ignorance_opt.analysis.baselines._MOST_TERMS", 0):
        for name, design in DESIGNS.items():
            covered = np.mean([covers(rng, design, population) for _ in range(RUNS)])
            noise = np.mean([wins(rng, design, 0.0) for _ in range(RUNS)])
            step = np.mean([wins(rng, design, 1.0) for _ in range(RUNS // 4)])
            row(name, *(f"{share:.1%}" for share in (covered, noise, step)))


if __name__ == "__main__":
    main(errors)
