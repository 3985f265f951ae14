"""G-means and intervals, on one thread."""

from __future__ import annotations

import math
import warnings

import numpy as np
from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.cells import fitted_cells
from ignorance_opt.gmeans.smooth import SmoothCells

THREE = ig.GMeans(3, min_size=2)


def planar(types: int) -> list[ig.Evidence]:
    return [ig.simulate("cells", types, 2, seed=seed) for seed in SEEDS]


def largest() -> None:
    """Three cells in the plane by the full `convex` model on SCIP, 60 s each."""
    new_worker(THREE, "scip")
    header("types", "proven", "seconds")
    for types in (20, 30):
        results = [ig.build(THREE, evidence, COST).solve("scip", threads=1, reduce=False) for evidence in planar(types)]
        row(types, proven(results), spread(map(seconds, results)))


def heuristic() -> None:
    """800 types, 10 covariates, 16 cells. Objectives; the baselines are the best of ten starts. SCIP has 20 s."""
    from sklearn.cluster import KMeans

    problem = ig.GMeans(16)
    new_worker(problem, "heuristic")
    header("seed", "seconds", "heuristic", "gradient descent", "k-means", "SCIP's start", "SCIP", "SCIP, s")
    for seed in SEEDS:
        evidence = ig.simulate("cells", 800, 10, seed=seed)
        instance, ours = Instance(problem, evidence, COST), ig.solve(problem, evidence, COST, "heuristic")
        starts = [KMeans(16, n_init=1, random_state=k).fit(instance.points).cluster_centers_ for k in range(10)]
        descended = [SmoothCells(instance).descend(centres, 0.3, 0.001, 200) for centres in starts]
        baselines = (
            min(instance.objective(fitted_cells(instance, centres, np.zeros(16))) for centres in layouts)
            for layouts in (descended, starts)
        )
        mip = ig.solve(problem, evidence, COST, "scip", time_limit=20, threads=1)
        row(seed, seconds(ours), ours.objective, *baselines, mip.start.objective, mip.objective, seconds(mip))
        new_worker(problem, "heuristic")


def intervals() -> None:
    """10,000 types and 10 groups. With the effects as score and no abstention, the optimum is ckwrap's."""
    import ckwrap

    warnings.filterwarnings("ignore", "The score", ig.DataWarning)
    new_worker(ig.Intervals(0), "exact")
    plain, same, differences = [], [], []
    for seed in SEEDS:
        evidence = ig.simulate(types=10_000, seed=seed)
        y = evidence.effect[:, 0]
        plain.append(ig.solve(ig.Intervals(0, 10), evidence, COST))
        same.append(ig.solve(ig.Intervals(0, 10, 1), ig.Evidence(y, y, 0 * y), math.inf))
        differences.append(abs(same[-1].objective / (ckwrap.ckmeans(y, 10).withinss.sum() / len(y)) - 1))
    header("score", "proven", "seconds", "largest relative difference from ckwrap")
    row("a covariate, with abstention", proven(plain), spread(map(seconds, plain)), "")
    row("the effects, without", proven(same), spread(map(seconds, same)), float(max(differences)))


if __name__ == "__main__":
    main(largest, heuristic, intervals)
