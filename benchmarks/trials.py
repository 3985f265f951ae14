"""Estimates from participants, by simulation."""

from __future__ import annotations

import itertools
import resource
import warnings

import numpy as np
import pandas as pd
from common import header, main, row, timed
from studies import DESIGNS, dependent_table, honest_errors

import ignorance_opt as ig

REPLICATIONS = 500


def coverage() -> None:
    """Honest effects in the two leaves of the true split, over 500 trials of 2,000."""
    header("design", "mean errors", "their Monte Carlo errors", "coverage of 95% intervals")
    for design in DESIGNS:
        errors, covered = map(
            np.array, zip(*(honest_errors(design, seed) for seed in range(REPLICATIONS)), strict=True)
        )
        figures = errors.mean(axis=0), errors.std(axis=0) / REPLICATIONS**0.5
        row(design, *(" and ".join(f"{value:.3f}" for value in pair) for pair in figures), f"{covered.mean():.1%}")


def dependent() -> None:
    """Tables with up to 12 effects a study and no true effect, 500 a row, with `cluster=` and without."""
    header("studies", "weighting", "cluster", "the pooled effect is covered", "each side of a cut", "structure found")
    known = {name: [-1, 1] * 5 for name in "abc"} | {"y": [0, 1] * 5, "v": [0] * 10}
    rules = [
        ig.solve(ig.Tree(depth), ig.Evidence.from_table(known, "y", "v", list("abc")), np.inf, "heuristic").rule
        for depth in (0, 1)
    ]
    ways = ("equal", "study"), ("reml", "study"), ("reml", None)
    for studies, (weighting, cluster) in itertools.product((15, 50), ways):
        shares = []
        for seed in range(REPLICATIONS):
            table = dependent_table(seed, studies)
            evidence = ig.Evidence.from_table(table, "y", "v", list("abc"), cluster=cluster, weighting=weighting)
            covered = (ig.honest_effects(rule, evidence).table.eval("low <= 0 <= high").mean() for rule in rules)
            shares.append((*covered, ig.structure_test(evidence, draws=199, threads=1).structure_found))
        row(studies, weighting, cluster or "", *(f"{share:.1%}" for share in np.mean(shares, axis=0)))


def adjustment() -> None:
    """The spread of the pooled estimate over 200 trials of 3,000, with a baseline that explains 80% of the variance."""
    estimates = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        rows = pd.DataFrame({"x": rng.random(3000), "before": rng.normal(size=3000), "d": rng.integers(2, size=3000)})
        rows["y"] = 2 * rows["before"] + 0.5 * rows["d"] + rng.normal(size=3000)
        fits = (ig.Evidence.from_experiment(rows, "y", "d", ["x"], adjust=adjust) for adjust in (None, ["before"]))
        ancova = np.linalg.lstsq(rows[["d", "before"]].assign(one=1), rows["y"])[0][0]
        estimates.append(
            [*(ig.solve(ig.Tree(0), item, np.inf, "heuristic").table["estimate"][0] for item in fits), ancova]
        )
    header("unadjusted", "adjusted", "ANCOVA")
    row(*map(float, np.std(estimates, axis=0)))


def size() -> None:
    """From rows in 40 clusters to honest effects, with the peak memory of the whole process."""
    header("rows", "seconds", "peak MB")
    for people in (100_000, 1_000_000):
        row(
            people,
            timed(honest_errors, DESIGNS[3], 0, people)[1],
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ig.DataWarning)
    main(coverage, dependent, adjustment, size)
