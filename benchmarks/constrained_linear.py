"""Linear rules under constraints that the unconstrained optimum breaks, at about 800 types."""

from __future__ import annotations

import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread
from studies import BASELINE, weak_study

import ignorance_opt as ig
from ignorance_opt import constraints as c

TIME_LIMIT = 30


def planted(seed: int, columns: int, terms: int, wild: bool) -> ig.Evidence:
    return ig.simulate("halfspace", 800, columns, terms=terms, wild=2.0 * wild, seed=seed)


def with_columns(evidence: ig.Evidence, frame: pd.DataFrame, columns: int, seed: int) -> ig.Evidence:
    """With these covariates, and columns of noise up to that number."""
    noise = np.random.default_rng([seed, columns]).normal(size=(len(frame), columns - frame.shape[1]))
    frame = pd.concat([frame.reset_index(drop=True), pd.DataFrame(noise).add_prefix("noise")], axis=1)
    return ig.Evidence(frame, evidence.effect, evidence.variance, evidence.size)


def weak(seed: int, columns: int, terms: int, wild: bool) -> ig.Evidence:
    evidence = weak_study(seed, outcomes=1, types=800)
    return with_columns(evidence, pd.DataFrame(evidence.X).add_prefix("x"), columns, seed)


def graduation(seed: int, columns: int, terms: int, wild: bool) -> ig.Evidence:
    """Four baseline covariates, their products in pairs, and the squares of the first two."""
    warnings.simplefilter("ignore", ig.DataWarning)
    source = os.environ["GRADUATION_CSV"], "ctotal_pcmonth_end", "treatment"
    evidence = ig.Evidence.from_experiment(*source, BASELINE, "country", missing="drop", seed=seed)
    frame = evidence.X[BASELINE].astype(float)
    pairs = [*itertools.combinations(BASELINE, 2), *((name, name) for name in BASELINE[:2])]
    products = {f"{one} * {other}": frame[one] * frame[other] for one, other in pairs}
    return with_columns(evidence, frame.assign(**products), columns, seed)


def studies() -> Iterator[Callable[..., ig.Evidence]]:
    yield from (planted, weak)
    if "GRADUATION_CSV" in os.environ:
        yield graduation


def broken_by(rule: Any, evidence: ig.Evidence) -> list[Any]:
    """Its strongest term requires a column that it lacks, and its second and its weakest must change their signs."""
    slopes = pd.Series(rule.slopes[rule.support, 0], rule.coefficients.index)
    first, second, *_, last = slopes.abs().sort_values(ascending=False).index
    unused = next(name for name in evidence.X if name not in slopes)
    return [c.Requires(first, unused), *(c.Monotone(name, slopes[name] < 0) for name in (second, last))]


def compare(columns: int, terms: int, abstains: bool) -> None:
    header("Data", "Unconstrained, s", "Constrained, s", "Proven", "Within 5 s", "Largest gap", "Peak memory, MB")
    for study in studies():
        new_worker(ig.SparseLinear(1, abstain_on=[0, 1]), "exact")
        free, bound = [], []
        for seed in SEEDS:
            evidence = study(seed, columns, terms, abstains)
            cost = math.inf if not abstains else COST if study is planted else ig.FollowUp(1)
            options: dict[str, Any] = {"max_terms": terms, "abstain_on": [0, 1]}
            free.append(ig.solve(ig.SparseLinear(**options), evidence, cost, time_limit=TIME_LIMIT))
            problem = ig.SparseLinear(**options, constraints=broken_by(free[-1].rule, evidence))
            bound.append(ig.solve(problem, evidence, cost, time_limit=TIME_LIMIT))
        quick = sum(result.status == "optimal" and seconds(result) <= 5 for result in bound)
        row(
            study.__name__,
            spread(map(seconds, free)),
            spread(map(seconds, bound)),
            proven(bound),
            f"{quick} of {len(bound)}",
            f"{max(result.gap for result in bound):.2%}",
            round(max(result.stats.peak_memory_mb for result in bound)),
        )


def halfspace() -> None:
    """3 of 12 terms with a halfspace in two columns, under one `Requires` and two signs."""
    compare(12, 3, abstains=True)


def many_terms() -> None:
    """5 of 500 terms with no abstention, under one `Requires` and two signs."""
    compare(500, 5, abstains=False)


if __name__ == "__main__":
    main(halfspace, many_terms)
