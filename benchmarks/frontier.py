"""The cost frontier of trees with the default settings. The graduation data are included if GRADUATION_CSV is set."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import COST, header, main, new_worker, row, spread, timed
from studies import BASELINE, graduation, weak_study

import ignorance_opt as ig
from ignorance_opt.report.pictures.canvas import save_picture

SEEDS = range(3)


def no_structure(seed: int) -> ig.Evidence:
    """The covariates of the clear study, with effects that are noise alone."""
    study = ig.simulate(seed=seed)
    noise = np.random.default_rng([seed, 1]).normal(size=study.effect.shape)
    return ig.Evidence(study.X, np.sqrt(study.variance) * noise, study.variance, study.size, study.site)


def studies() -> Iterator[tuple[str, list[ig.Evidence]]]:
    yield "clear", [ig.simulate(seed=seed) for seed in SEEDS]
    yield "weak, three outcomes", [weak_study(seed, types=800) for seed in SEEDS]
    yield "none", [no_structure(seed) for seed in SEEDS]
    if "GRADUATION_CSV" in os.environ:
        yield "graduation", [graduation(BASELINE, seed) for seed in SEEDS]


def targets() -> None:
    """Whole calls on one thread, over all multiples of a constant cost: the median, with the range over the seeds."""
    header("structure", "types", "depth", "proven", "rules", "solves", "seconds")
    new_worker(ig.Tree(), "exact")
    for name, cases in studies():
        for depth in (3, 4):
            runs = [timed(ig.frontier, ig.Tree(depth), evidence, COST, threads=1) for evidence in cases]
            proven = f"{sum(found.status == 'optimal' for found, _ in runs)} of {len(runs)}"
            figures = zip(*((len(found), len(found.fits), seconds) for found, seconds in runs), strict=True)
            row(name, len(cases[0]), depth, proven, *map(spread, figures))


def grid() -> None:
    """Beside as many separate solves, on a logarithmic grid that spans the breakpoints. One seed and one thread."""
    header("structure", "depth", "rules", "found by the grid", "frontier, s", "grid, s", "ratio")
    new_worker(ig.Tree(), "exact")
    for name, (evidence, *_) in studies():
        for depth in (3, 4):
            found, ours = timed(ig.frontier, ig.Tree(depth), evidence, COST, threads=1)
            multiples = np.geomspace(found.breakpoints[0] / 2, 2 * found.breakpoints[-1], len(found.fits))
            runs = [timed(ig.solve, ig.Tree(depth), evidence, COST * multiple, threads=1) for multiple in multiples]
            for multiple, (result, _) in zip(multiples, runs, strict=True):
                assert math.isclose(result.objective, found.at(multiple).objective, abs_tol=1e-8 * result.noise)
            hit, theirs = len({round(result.abstain_share, 12) for result, _ in runs}), sum(run[1] for run in runs)
            row(name, depth, len(found), hit, ours, theirs, theirs / ours)


def picture() -> None:
    """Draws docs/frontier.png, the picture of the guide's example."""
    found = ig.frontier(ig.Tree(depth=2), ig.simulate(), cost=1)
    save_picture(found.plot, Path(__file__).parents[1] / "docs/frontier.png")
    print(found)


if __name__ == "__main__":
    main(targets, grid, picture)
