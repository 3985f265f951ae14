"""Sparse linear rules, on one thread."""

from __future__ import annotations

import math

import numpy as np
from common import COST, SEEDS, header, main, new_worker, row, seconds

import ignorance_opt as ig


def heuristic() -> None:
    """800 types and 200 covariates, with 5 terms planted and a wild halfspace to be found among all 200."""
    from abess import LinearRegression

    problem = ig.SparseLinear(5)
    new_worker(problem, "heuristic")
    header("seed", "seconds", "planted terms found", "types on the right side", "squared error over abess's")
    for seed in SEEDS:
        evidence = ig.simulate("halfspace", 800, 200, terms=5, seed=seed)
        x, y = evidence.X.to_numpy(), evidence.effect[:, 0]
        found = ig.solve(problem, evidence, COST, "heuristic")
        right = np.mean(found.rule.abstains(evidence) == (x[:, 0] + 0.5 * x[:, 1] > 1.15))
        ours = ig.solve(problem, ig.Evidence(x, y, 0 * y), math.inf, "heuristic").objective
        theirs = np.mean((LinearRegression(support_size=5).fit(x, y).predict(x) - y) ** 2)
        row(seed, seconds(found), int(np.sum(found.rule.support >= 195)), f"{right:.1%}", f"{ours / theirs:.6f}")


if __name__ == "__main__":
    main(heuristic)
