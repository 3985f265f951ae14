"""Branch and price for G-means: whole calls of solver="exact" at gap 1e-4, on one thread unless a part says otherwise.

The studies are drawn like the collection's. `real` reads the file named in GRADUATION_CSV.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from typing import Any

from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread, timed
from studies import BASELINE, graduation

import ignorance_opt as ig
from ignorance_opt.catalogue.entries import entries
from ignorance_opt.catalogue.studies import Recipe, simulated
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans import tractability
from ignorance_opt.gmeans.exact import CellSearch
from ignorance_opt.search.monitor import Monitor

HEADER = ("problem", "proven", "seconds", "gap in %", "the heuristic's excess in %", "peak MB")


def study(structure: str, cells: int, seed: int, types: int = 800, outcomes: int = 1) -> tuple[ig.Evidence, Any]:
    """With its cost. At most six cells are planted."""
    name = f"cells-{structure}-{types}-c{cells}/{seed}"
    evidence = simulated(Recipe(name, "cells", structure, types, outcomes=outcomes, planted=min(cells, 6)))
    return evidence, COST if structure == "clear" else ig.FollowUp(3)


def _measure(name: str, problem: ig.GMeans, studies: Iterable[tuple], limit: float = 60, threads: int = 1) -> None:
    new_worker(problem, "exact")
    results = [ig.solve(problem, *data, "exact", threads=threads, time_limit=limit) for data in studies]
    excess = [100 * (r.start.objective - r.objective) / (r.objective + r.noise) for r in results]
    memory = round(max(r.stats.peak_memory_mb for r in results))
    gaps = spread(100 * r.gap for r in results)
    row(name, proven(results), spread(map(seconds, results)), gaps, spread(excess), memory)


def _seeds(structure: str, cells: int, limit: float = 60) -> None:
    studies = [study(structure, cells, seed) for seed in SEEDS]
    _measure(f"{structure}, {cells} cells", ig.GMeans(cells), studies, limit)


def proofs() -> None:
    """Five seeds of 800 types."""
    header(*HEADER)
    for cells in (4, 5, 6):
        _seeds("clear", cells)
    _seeds("weak", 4, 120)


def gaps() -> None:
    """Five seeds of 800 types, with 60 s: pure noise, and more cells than were planted."""
    header(*HEADER)
    _seeds("none", 4)
    _seeds("clear", 8)


def real() -> None:
    """Consumption in the graduation programme by baseline consumption and income: five matchings, with 60 s."""
    header(*HEADER)
    studies = [(graduation(BASELINE[:2], seed), ig.FollowUp(3)) for seed in SEEDS]
    _measure("4 cells", ig.GMeans(4), studies)
    _measure("3 cells", ig.GMeans(3), studies[:1])


def beyond() -> None:
    """Four cells and one seed, with 60 s: more types, more outcomes, and a limit that binds."""
    header(*HEADER)
    for types in (2000, 8000):
        _measure(f"clear, {types} types", ig.GMeans(4), [study("clear", 4, 0, types)])
    for outcomes in (3, 6):
        _measure(f"clear, {outcomes} outcomes", ig.GMeans(4), [study("clear", 4, 0, outcomes=outcomes)])
    _measure("clear, 15% abstention", ig.GMeans(4, max_abstain_share=0.15), [study("clear", 4, 0)])


def threads() -> None:
    """One seed of weak structure, on one thread and on two."""
    header(*HEADER)
    for count in (1, 2):
        _measure(f"{count} threads", ig.GMeans(4), [study("weak", 4, 0)], threads=count)


def _alone(instance: Instance, budget: float, limit: float) -> tuple[Monitor, float]:
    monitor = Monitor(instance, time.monotonic() + limit)
    return monitor, timed(CellSearch(instance, monitor).run, budget)[1]


def confirm() -> None:
    """Each search alone, from the constant rule and with 40 s, on the collection's instances that suit both."""
    header("instance", "boundary search", "branch and price", "agree")
    for name, entry in entries().items():
        if not isinstance(entry.problem, ig.GMeans):
            continue
        instance = Instance(entry.problem, entry.evidence(), entry.cost)
        fits = tractability.can_price(instance) and not tractability.too_large(*instance.y.shape)
        if not (fits and tractability.suits_boundaries(instance)):
            continue
        runs = [_alone(instance, budget, 40) for budget in (math.inf, 0)]
        agree = max(monitor.bound for monitor, _ in runs) <= min(monitor.score for monitor, _ in runs) * (1 + 1e-9)
        figures = [took if monitor.closed else f"gap {1 - monitor.bound / monitor.score:.1%}" for monitor, took in runs]
        row(name, *figures, agree)


if __name__ == "__main__":
    main(proofs, gaps, real, beyond, threads, confirm)
