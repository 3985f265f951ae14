"""Trees: 800 types, 4 continuous covariates and 6 sites unless said otherwise."""

from __future__ import annotations

import itertools
import math
from statistics import median

import numpy as np
from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread, timed
from studies import weak_study

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.search.exact import RootSearch
from ignorance_opt.tree.search.fine import fine_plan, is_fine
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.tree.search.methods import greedy_tree
from ignorance_opt.tree.search.sums import Sums
from ignorance_opt.tree.search.workspace import make_workspace


def streed() -> None:
    """Depth 4, the same splits, no abstention, equal weights. Ours is the whole call; STreeD's is its fit."""
    from pystreed import STreeDRegressor

    header("thresholds", "splits", "STreeD, s", "one thread, s", "times faster", "two threads, s", "times faster")
    new_worker(ig.Tree(), "exact")
    for thresholds in (10, 30):
        times = []
        for seed in SEEDS:
            study = ig.simulate(seed=seed)
            evidence = ig.Evidence(study.X, study.effect, 0 * study.variance)
            problem = ig.Tree(4, thresholds, min_size=1, penalty=0)
            grid = Grid(Instance(problem, evidence, math.inf))
            binary, y = grid.goes_left(grid.atom, grid.splits).astype(int), evidence.effect[:, 0]
            peer, theirs = timed(STreeDRegressor(max_depth=4, cost_complexity=0, time_limit=600).fit, binary, y)
            ours = [ig.solve(problem, evidence, math.inf, "exact", threads=threads) for threads in (1, 2)]
            np.testing.assert_allclose([result.objective for result in ours], np.mean((peer.predict(binary) - y) ** 2))
            times.append([theirs, *map(seconds, ours)])
        peers, one, two = np.array(times).T
        row(
            thresholds,
            len(grid.splits),
            median(peers),
            median(one),
            spread(peers / one),
            median(two),
            spread(peers / two),
        )


def targets() -> None:
    """Whole calls on two threads, with three outcomes."""
    limits = {"thresholds": 10, "max_groups": 5, "max_abstain_share": 0.03}
    cases = {
        "depth 4, 16 thresholds, sizes 5 and 10": (ig.Tree(4, 16, 5, 10), "exact"),
        "depth 2, every threshold": (ig.Tree(2, "all"), "exact"),
        "depth 3, every threshold": (ig.Tree(3, "all"), "exact"),
        "depth 3, 10 thresholds": (ig.Tree(3, 10), "highs"),
        "depth 3, 10 thresholds, 5 groups, 3% abstention": (ig.Tree(3, **limits), "highs"),
        "depth 4, 10 thresholds, 5 groups, 3% abstention": (ig.Tree(4, **limits), "highs"),
    }
    header("tree", "solver", "proven", "seconds", "peak MB")
    for name, (problem, solver) in cases.items():
        new_worker(ig.Tree(2), solver)
        results = [ig.solve(problem, ig.simulate(outcomes=3, seed=seed), COST, solver, threads=2) for seed in SEEDS]
        row(
            name,
            solver,
            proven(results),
            spread(map(seconds, results)),
            round(max(r.stats.peak_memory_mb for r in results)),
        )


def planted_study(seed: int, outcomes: int = 3, types: int = 800) -> ig.Evidence:
    return ig.simulate(types=types, outcomes=outcomes, seed=seed)


def _both_searches(problem: ig.Tree, evidence: ig.Evidence) -> tuple[float, float, bool]:
    """The seconds of the fine-grid search and of the sweeps, without the rest of a solve; and which `solve` takes."""
    instance = Instance(problem, evidence, COST)
    grid, stop = Grid(instance), np.zeros(1, np.int64)
    greedy_tree(Sums(grid), monitor := Monitor(instance))
    (ours, _), fine = timed(fine_plan, grid, make_workspace(Sums(grid), stop), 1, lambda _: None, lambda _: None)
    (theirs, _), sweeps = timed(RootSearch(grid, make_workspace(Sums(grid), stop), cutoff=1.000001 * monitor.score).run)
    np.testing.assert_allclose(ours, theirs, 1e-9)
    return fine, sweeps, is_fine(grid)


def every_threshold() -> None:
    """Depth 3 on one thread with three outcomes, by bisection and by the sweeps that coarser grids use."""
    header("structure", "bisection, s", "sweeps, s", "times faster")
    _both_searches(ig.Tree(2, 2), ig.simulate(types=30))  # Loads the kernels.
    for study in (weak_study, planted_study):
        quick, slow, _ = np.array([_both_searches(ig.Tree(3, "all"), study(seed)) for seed in range(3)]).T
        row(study.__name__.removesuffix("_study"), spread(quick), spread(slow), spread(slow / quick))


def switch() -> None:
    """Both searches on grids to either side of the point at which `solve` changes from one to the other."""
    grids = {
        2: [(400, "all"), (1600, "all")],
        3: [(796, 40), (796, 160), (200, 20), (200, 100)],
        4: [(200, 12), (200, 48), (50, "all"), (100, "all")],
        5: [(30, "all"), (100, 8)],
    }
    header("depth", "types", "thresholds", "structure", "bisection, s", "sweeps, s", "taken, over the faster")
    _both_searches(ig.Tree(2, 2), ig.simulate(types=30))
    for depth, sizes in grids.items():
        for (types, thresholds), study in itertools.product(sizes, (weak_study, planted_study)):
            fine, sweeps, takes_fine = _both_searches(ig.Tree(depth, thresholds), study(0, 1, types))
            loss = (fine if takes_fine else sweeps) / min(fine, sweeps)
            row(depth, types, thresholds, study.__name__.removesuffix("_study"), fine, sweeps, loss)


def depth_four() -> None:
    """Every threshold on two threads with three outcomes, for at most five minutes."""
    header("structure", "seed", "status", "seconds", "gap at 60 s", "gap at the end", "peak MB")
    for study, seed in [*((planted_study, seed) for seed in range(3)), (weak_study, 0)]:
        result = ig.solve(ig.Tree(4, "all"), study(seed), COST, "exact", time_limit=300, threads=2)
        _, objective, bound = result.trace.query("seconds <= 60").iloc[-1]
        gaps = (objective - bound) / (objective + result.noise), result.gap
        name, memory = study.__name__.removesuffix("_study"), round(result.stats.peak_memory_mb)
        row(name, seed, result.status, seconds(result), *(f"{gap:.1%}" for gap in gaps), memory)


def peers() -> None:
    """Depth 3 on one thread, with one outcome and no abstention. STreeD fits the same tree from a binary column per
    threshold, for at most a minute. ConTree fits a classification tree, for whether the effect is above its median.
    """
    from pycontree import ConTree
    from pystreed import STreeDRegressor

    header("structure", "ours, s", "STreeD, s", "STreeD's error over ours", "ConTree, s")
    problem = ig.Tree(3, "all", min_size=1, penalty=0)
    for study in (weak_study, planted_study):
        x, y = study(0, 1).matrix[:, :4], study(0, 1).effect[:, 0]
        evidence = ig.Evidence(x, y, 0 * y)
        ours = [ig.solve(problem, evidence, math.inf, "exact", threads=1) for _ in "12"][1]
        grid = Grid(Instance(problem, evidence, math.inf))
        binary = grid.goes_left(grid.atom, grid.splits).astype(int)
        peer, theirs = timed(STreeDRegressor(max_depth=3, cost_complexity=0, time_limit=60).fit, binary, y)
        error = float(np.mean((peer.predict(binary) - y) ** 2)) / ours.objective
        classifying = timed(ConTree(max_depth=3).fit, x, (y > np.median(y)).astype(int))[1]
        row(study.__name__.removesuffix("_study"), seconds(ours), theirs, f"{error:.4f}", classifying)


def scaling() -> None:
    """Depth 4 on 10 thresholds and one thread, as multiples of the first row."""
    header("types", "seconds", "times the time", "peak MB", "times the memory")
    first = None
    for types in (800, 8000, 80_000):
        new_worker(ig.Tree(), "exact")
        results = [ig.solve(ig.Tree(4, 10), ig.simulate(types=types, seed=seed), COST, threads=1) for seed in SEEDS]
        assert all(result.status == "optimal" for result in results)
        time, memory = median(map(seconds, results)), max(result.stats.peak_memory_mb for result in results)
        first = first or (time, memory)
        row(types, time, time / first[0], round(memory), memory / first[1])


if __name__ == "__main__":
    main(streed, targets, every_threshold, switch, depth_four, peers, scaling)
