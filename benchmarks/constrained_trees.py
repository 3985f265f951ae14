"""Trees under declared constraints: 800 types, 4 covariates and 10 thresholds.

The graduation data are added if GRADUATION_CSV names the file. Each constraint is chosen so that the best tree without
any breaks it.
"""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable, Iterator

import numpy as np
from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread
from studies import BASELINE, graduation, weak_study

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.instance import Instance
from ignorance_opt.tree.search.grid import Grid

THRESHOLDS = 10
WARM_UP = ig.Tree(2, min_size=1, constraints=[c.Monotone("assets")])


def planted(seed: int) -> ig.Evidence:
    study = ig.simulate(seed=seed)
    return ig.Evidence(study.X.drop(columns="site"), study.effect, study.variance, study.size, study.site)


def weak(seed: int) -> ig.Evidence:
    study = weak_study(seed, outcomes=1, types=800)
    return ig.Evidence(study.X, study.effect, study.variance, site=np.arange(len(study)) % 6)


def studies() -> Iterator[tuple[str, Callable[[int], ig.Evidence], float | ig.FollowUp]]:
    yield "planted", planted, COST
    yield "weak", weak, ig.FollowUp(3)
    if "GRADUATION_CSV" in os.environ:
        yield "graduation", lambda seed: graduation(BASELINE, seed), ig.FollowUp(1)


def trends(evidence: ig.Evidence, against: bool) -> list[c.Monotone]:
    """For each covariate, from the one that is most correlated with the effect: monotone with that, or against it."""
    correlation = np.corrcoef(evidence.matrix.T, evidence.effect[:, 0])[-1, :-1]
    order = np.argsort(-np.abs(correlation))
    return [c.Monotone(evidence.encoding.names[j], bool(correlation[j] > 0) != against) for j in order]


def broken(constraints: list[c.Monotone], free: ig.Result, cost: float | ig.FollowUp) -> list[c.Monotone]:
    def breaks(constraint: c.Monotone) -> bool:
        instance = Instance(dataclasses.replace(free.problem, constraints=[constraint]), free.evidence, cost)
        return constraint.violation(instance, free.rule) is not None

    return list(filter(breaks, constraints))


def summary_row(label: list[object], results: list[ig.Result], target: float) -> None:
    within = sum(result.status == "optimal" and seconds(result) <= target for result in results)
    memory = round(max(result.stats.peak_memory_mb for result in results))
    nodes = spread(result.stats.nodes or 0 for result in results)
    row(*label, proven(results), spread(map(seconds, results)), f"{within} of {len(results)}", nodes, memory)


def _monotone(depth: int, target: float) -> None:
    header("data", "covariates", "proven", "seconds", f"in {target} s", "nodes", "peak MB")
    for name, study, cost in studies():
        for count in (1, 2):
            new_worker(WARM_UP, "exact")
            results = []
            for seed in SEEDS:
                free = ig.solve(ig.Tree(depth, THRESHOLDS), study(seed), cost)
                constraints = broken(trends(free.evidence, True) + trends(free.evidence, False), free, cost)
                chosen = list({item.column: item for item in reversed(constraints)}.values())
                chosen = [item for item in constraints if item in chosen][:count]
                assert len(chosen) == count
                problem = ig.Tree(depth, THRESHOLDS, constraints=chosen)
                results.append(ig.solve(problem, free.evidence, cost, time_limit=2 * max(target, 30), threads=1))
            summary_row([name, count], results, target)


def depth_three() -> None:
    """Monotone against the strongest trends in the data, which is the hardest direction."""
    _monotone(3, 2)


def depth_four() -> None:
    """The same at depth 4."""
    _monotone(4, 60)


def together() -> None:
    """Depth 3, monotone against the main trend, with half the disparity between sites, one group and column fewer."""
    header("data", "proven", "seconds", "in 30 s", "nodes", "peak MB")
    for name, study, cost in studies():
        new_worker(WARM_UP, "exact")
        results = []
        for seed in SEEDS:
            evidence = study(seed)
            free = ig.solve(ig.Tree(3, THRESHOLDS), evidence, cost)
            abstains = free.rule.abstains(evidence)
            shares = [np.average(abstains, weights=evidence.weight * (evidence.site == s)) for s in set(evidence.site)]
            assert np.ptp(shares) > 0
            constraints = [
                broken(trends(evidence, True), free, cost)[0],
                c.AbstainParity(evidence.site_name, within=np.ptp(shares) / 2),
                c.CovariateBudget(dict.fromkeys(evidence.encoding.names, 1), len(free.rule.covariates_used) - 1),
            ]
            groups = int(free.rule.region_predicts.sum()) - 1
            problem = ig.Tree(3, THRESHOLDS, max_groups=groups, constraints=constraints)
            results.append(ig.solve(problem, evidence, cost, time_limit=60, threads=1))
        summary_row([name], results, 30)


def scikit_learn() -> None:
    """By what percentage our squared error lies under that of scikit-learn's monotone tree, in sample.

    Both have depth 3, leaves of 5 types, the same thresholds, no penalty and no abstention. They are monotone in the
    two covariates with the strongest trends.
    """
    from sklearn.tree import DecisionTreeRegressor

    header("data", "with the trends, %", "against them, %")
    for name, study, _ in studies():
        gains: dict[bool, list[float]] = {False: [], True: []}
        for against, own in gains.items():
            for seed in SEEDS:
                evidence = study(seed)
                constraints = trends(evidence, against)[:2]
                problem = ig.Tree(3, THRESHOLDS, penalty=0, constraints=constraints)
                result = ig.solve(problem, evidence, math.inf)
                assert result.status == "optimal"
                grid = Grid(Instance(problem, evidence, math.inf))
                signs = {item.column: 1 if item.increasing else -1 for item in constraints}
                directions = [signs.get(column, 0) for column in evidence.encoding.names]
                peer = DecisionTreeRegressor(max_depth=3, min_samples_leaf=5, monotonic_cst=directions, random_state=0)
                bins, y = grid.bins[grid.atom], evidence.effect[:, 0]
                theirs = peer.fit(bins, y, evidence.weight).predict(bins)
                errors = [evidence.weight @ (fit - y) ** 2 for fit in (result.predict(evidence), theirs)]
                own.append(100 * (1 - errors[0] / errors[1]))
        row(name, *map(spread, gains.values()))


if __name__ == "__main__":
    main(depth_three, depth_four, together, scikit_learn)
