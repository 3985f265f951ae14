"""Trees with limits on shares and covariates: the exact search beside the reduced `flow` on HiGHS, on one thread.

The part `real` needs `GRADUATION_CSV`. A solve that ends without a proof counts with its time limit, so a ratio that
includes one understates the difference.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

from common import COST, header, main, proven, row, seconds, spread
from studies import BASELINE, graduation

import ignorance_opt as ig
from ignorance_opt.catalogue.entries import entries
from ignorance_opt.catalogue.studies import Recipe, simulated

TIME_LIMIT = 20
SEEDS = range(3)
SOLVERS = "auto", "highs"
SHAPES = ig.Tree(3, 10), ig.Tree(4, 6)
LIMITS = {
    "loose": lambda share: {"max_abstain_share": 0.8 * share},
    "hard, 5 groups": lambda share: {"max_abstain_share": 0.25 * share, "max_groups": 5},
    "each site": lambda share: {"max_site_abstain_share": 0.5 * share},
}
"""From the share on which the best tree without limits abstains."""
Case = tuple[Any, ig.Evidence, Any]


def _begin() -> None:
    """Both routes have loaded their code before any is timed."""
    for solver in SOLVERS:
        ig.solve(*ig.load_instance("tree-clear-60-d2-limits"), solver, time_limit=120)
    header("Case", "Default: proven", "Seconds", "Worst gap", "HiGHS: proven", "Seconds", "Worst gap", "Ratio of times")


def _compare(name: str, cases: Iterable[Case]) -> None:
    pairs = [[ig.solve(*case, solver, time_limit=TIME_LIMIT, threads=1) for solver in SOLVERS] for case in cases]
    for one, other in pairs:
        assert max(one.bound, other.bound) <= min(one.objective, other.objective) + 1e-7, name
    cells: list[object] = []
    for results in zip(*pairs, strict=True):
        cells += [proven(results), spread(map(seconds, results)), f"{max(result.gap for result in results):.1%}"]
    row(name, *cells, spread(seconds(other) / seconds(one) for one, other in pairs))


def _under_each_limit(name: str, studies: list[ig.Evidence], cost: Any) -> None:
    for problem in SHAPES:
        shares = [ig.solve(problem, evidence, cost).abstain_share for evidence in studies]
        for kind, limits in LIMITS.items():
            problems = [dataclasses.replace(problem, **limits(share)) for share in shares]
            _compare(f"{name}, depth {problem.depth}, {kind}", zip(problems, studies, itertools.repeat(cost)))


def collection() -> None:
    """The collection's trees with limits, three times each."""
    _begin()
    for name in entries():
        if name.startswith("tree-") and "limit" in name:
            _compare(name, [ig.load_instance(name)] * 3)


def structures() -> None:
    """800 types in 6 sites, with 4 columns and the site; 10 thresholds at depth 3, and 6 at depth 4."""
    _begin()
    for structure, cost in ("clear", COST), ("weak", ig.FollowUp(3)), ("none", ig.FollowUp(3)):
        recipes = [Recipe(f"{structure}/{seed}", "tree", structure, 800, 4, sites=6, category=True) for seed in SEEDS]
        _under_each_limit(structure, [simulated(recipe) for recipe in recipes], cost)


def real() -> None:
    """Consumption in the graduation programme by four baseline covariates, at the cost FollowUp(3); three matchings."""
    _begin()
    _under_each_limit("graduation", [graduation(BASELINE, seed) for seed in SEEDS], ig.FollowUp(3))


if __name__ == "__main__":
    main(collection, structures, real)
