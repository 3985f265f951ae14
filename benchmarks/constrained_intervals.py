"""Intervals and G-means under declared constraints, at the size of a real study.

Every constraint binds: it is chosen so that the optimum without it breaks it. Set GRADUATION_CSV to include the
graduation data.
"""

from __future__ import annotations

import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread
from studies import BASELINE, weak_study

import ignorance_opt as ig
from ignorance_opt import constraints as c

TYPES = 800
LIMIT = 60
Study = tuple[ig.Evidence, float]


def planted(seed: int, outcomes: int = 1, types: int = TYPES, sites: int = 3) -> Study:
    return ig.simulate("tree", types=types, covariates=4, outcomes=outcomes, sites=sites, seed=seed), COST


def weak(seed: int, outcomes: int = 1, types: int = TYPES) -> Study:
    """The cost is near the variance of the true effects, so that the best rule abstains on some types."""
    study = weak_study(seed, outcomes, types)
    return ig.Evidence(study.X, study.effect, study.variance, site=[f"s{i % 3}" for i in range(types)]), 0.02


def graduation(seed: int, outcomes: int = 1) -> Study:
    """The cost is a tenth of the variance of the estimates."""
    warnings.simplefilter("ignore", ig.DataWarning)
    names = ["ctotal_pcmonth_end", "ctotal_pcmonth_fup", "iagri_month_end"][:outcomes]
    source = os.environ["GRADUATION_CSV"], names, "treatment", BASELINE, "country"
    evidence = ig.Evidence.from_experiment(*source, missing="drop", seed=seed)
    return evidence, 0.1 * float(evidence.effect.var(axis=0).mean())


def data() -> Iterator[Callable[..., Study]]:
    yield from (planted, weak)
    if "GRADUATION_CSV" in os.environ:
        yield graduation


def abstained(result: ig.Result, evidence: ig.Evidence, members: Any = slice(None)) -> float:
    return float(np.average(result.rule.groups(evidence)[members] < 0, weights=evidence.weight[members]))


def monotone(result: ig.Result, evidence: ig.Evidence) -> c.Monotone:
    """Increasing, unless the rule is so already."""
    means = result.rule.effects[result.rule.region_predicts]
    return c.Monotone(result.rule.score, increasing=bool((np.diff(means, axis=0) < 0).any()))


def share(result: ig.Result, evidence: ig.Evidence) -> c.AbstainShare:
    """Half of what the rule abstains on at the first site; or, if that is next to nothing, a tenth to a fifth."""
    site = min(evidence.site)
    now, where = abstained(result, evidence, evidence.site == site), {evidence.site_name: site}
    return c.AbstainShare(where, at_most=now / 2) if now > 0.05 else c.AbstainShare(where, 0.2, at_least=0.1)


def parity(result: ig.Result, evidence: ig.Evidence) -> c.AbstainParity:
    """Half of the rule's widest difference between sites."""
    shares = [abstained(result, evidence, evidence.site == site) for site in set(evidence.site)]
    return c.AbstainParity(evidence.site_name, within=float(np.ptp(shares)) / 2)


def constrained(problem: Any, study: Study, kinds: tuple[Callable[..., Any], ...], solver: str) -> list[ig.Result]:
    """The optimum, then that with one more constraint at a time, each chosen to break the one before."""
    evidence, cost = study
    results = [ig.solve(problem, evidence, cost, solver, time_limit=LIMIT)]
    for kind in kinds:
        problem = dataclasses.replace(problem, constraints=[*problem.constraints, kind(results[-1], evidence)])
        results.append(ig.solve(problem, evidence, cost, solver, time_limit=LIMIT))
    return results


def table(cases: list[tuple[str, Any, Callable[[int], Study], tuple[Any, ...]]], solver: str = "auto") -> None:
    header("Case", "Constraints", "Proven", "Seconds", "Gap, %", "Score over the unconstrained, %")
    for name, problem, study, kinds in cases:
        runs = [constrained(problem, study(seed), kinds, solver) for seed in SEEDS]
        last = [run[-1] for run in runs]
        rises = (100 * (run[-1].objective - run[0].objective) / (run[0].objective + run[0].noise) for run in runs)
        gaps = (100 * result.gap if result.rule else math.inf for result in last)
        names = ", ".join(kind.__name__ for kind in kinds)
        row(name, names, proven(last), spread(map(seconds, last)), spread(gaps), spread(rises))


def warm_up() -> None:
    """Load the kernels and the solver."""
    problem = ig.Intervals(0, 8)
    new_worker(problem, "auto")
    constrained(problem, planted(0, types=60), (monotone, share), "auto")


def order() -> None:
    """Monotone intervals with 8 groups."""
    warm_up()
    table([(study.__name__, ig.Intervals(0, 8), study, (monotone,)) for study in data()])


def limits() -> None:
    """Intervals with 8 groups and limits on abstention, on the reduced `path` model."""
    warm_up()
    mixes = (share, parity), (monotone, share), (monotone, share, parity)
    table([(study.__name__, ig.Intervals(0, 8), study, kinds) for kinds in mixes for study in data()])


def outcomes() -> None:
    """Intervals with 8 groups that are monotone in each of three outcomes."""
    warm_up()
    problem = ig.Intervals(0, 8)
    table([(study.__name__, problem, lambda seed, study=study: study(seed, 3), (monotone,)) for study in data()])


def sizes() -> None:
    """Monotone intervals with 8 groups, on more types."""
    warm_up()
    table([
        (f"{study.__name__}, {n:,} types", ig.Intervals(0, 8), lambda seed, s=study, n=n: s(seed, 1, n), (monotone,))
        for n in (3000, 10_000)
        for study in (planted, weak)
    ])  # fmt: skip


def cells() -> None:
    """The G-means heuristic. The last column compares it with its own rule without constraints."""
    new_worker(ig.GMeans(), "heuristic")
    cases = [(f"{s.__name__}, {k} cells", ig.GMeans(k), s, (share, parity)) for k in (4, 8) for s in data()]
    table(cases, "heuristic")


def sites() -> None:
    """Two cells in two columns by the boundary search. Parity over k sites has k (k - 1) rows."""
    new_worker(ig.GMeans(2), "exact")

    def study(count: int) -> Callable[[int], Study]:
        return lambda seed: (ig.simulate("cells", types=TYPES, covariates=2, sites=count, seed=seed), COST)

    table([(f"{k} sites, {g} cells", ig.GMeans(g), study(k), (parity,)) for g in (2, 3) for k in (2, 6, 12)], "exact")


if __name__ == "__main__":
    main(order, limits, outcomes, sizes, cells, sites)
