"""How long `check(..., certify=True)` takes, and how much memory it needs.

The graduation data are added if GRADUATION_CSV names the file. Each check has a process of its own, on one thread.
"""

from __future__ import annotations

import math
import os
import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import constrained_linear
from common import COST, SEEDS, header, main, row, spread, timed
from studies import BASELINE, graduation

import ignorance_opt as ig
from ignorance_opt.catalogue.studies import Recipe, simulated

FIRST_TWO = [0, 1]
WITH_SITE = {"columns": 4, "sites": 6, "category": True}
CASES: dict[str, tuple[Any, str, dict[str, Any]]] = {
    "Depth 3, with limits": (ig.Tree(3, 15, max_groups=5, max_abstain_share=0.05), "tree", WITH_SITE),
    "Depth 4": (ig.Tree(4, 15), "tree", WITH_SITE),
    "Depth 4, with limits": (ig.Tree(4, 10, max_groups=5, max_abstain_share=0.05), "tree", WITH_SITE),
    "Four intervals": (ig.Intervals(0, 4), "intervals", {}),
    "Two cells in a plane": (ig.GMeans(2), "cells", {"planted": 2}),
    "2 of 8 terms, with a halfspace in two columns": (
        ig.SparseLinear(2, abstain_on=FIRST_TWO),
        "halfspace",
        {"columns": 8},
    ),
    "5 of 500 terms": (ig.SparseLinear(5, "site"), "terms", {"columns": 500, "sites": 1, "planted": 5}),
}


def sources() -> list[str]:
    return ["clear", "weak", "none", *["graduation"] * ("GRADUATION_CSV" in os.environ)]


def instance(case: str, source: str, seed: int) -> tuple[Any, ig.Evidence, Any]:
    problem, shape, data = CASES[case]
    cost = math.inf if shape == "terms" else COST if source == "clear" else ig.FollowUp(3)
    if source != "graduation":
        return problem, simulated(Recipe(f"{shape}-{source}-{seed}", shape, source, 800, **data)), cost
    if shape not in ("terms", "halfspace"):
        return problem, graduation(BASELINE[:2] if shape == "cells" else [*BASELINE, "country"], seed), cost
    wide = constrained_linear.graduation(seed, max(data["columns"], 12), 0, False)
    return (
        problem,
        ig.Evidence(wide.X.iloc[:, : data["columns"]], wide.effect, wide.variance, wide.size, ["all"] * len(wide)),
        cost,
    )


def _certified(given: Any, rule: Any) -> tuple[bool, float, float]:
    verdict, seconds = timed(ig.check, given, rule, certify=True)
    return verdict.certified, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _apart(function: Callable[..., Any], *arguments: Any) -> Any:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _checks(case: str, source: str) -> Iterator[tuple[bool, float, float]]:
    for seed in SEEDS:
        given = instance(case, source, seed)
        yield _apart(_certified, given, ig.solve(*given, time_limit=120).rule)


def real_size() -> None:
    """Seconds for the whole call on about 800 types, as the median and the range over five seeds."""
    header("Problem", *sources(), "Certified", "Peak MB")
    for case in CASES:
        runs = [list(_checks(case, source)) for source in sources()]
        certified, _, memory = zip(*(run for own in runs for run in own), strict=True)
        times = (spread(seconds for _, seconds, _ in own) for own in runs)
        row(case, *times, f"{sum(certified)} of {len(certified)}", round(max(memory)))


if __name__ == "__main__":
    main(real_size)
