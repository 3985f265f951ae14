"""What the benchmark scripts share. Each script runs the parts named on its command line, or all of them."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import Any, TypeVar

import ignorance_opt as ig
from ignorance_opt.bench.measure import hardware
from ignorance_opt.solvers.worker import shut_down

T = TypeVar("T")
SEEDS = range(5)
COST = 0.15


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def seconds(result: ig.Result) -> float:
    return result.stats.seconds["total"]


def new_worker(problem: Any, solver: str) -> None:
    """Start from a worker that has loaded its code and holds no memory from earlier solves."""
    shut_down()
    ig.solve(problem, ig.simulate(types=6, sites=2), COST, solver, time_limit=120)


def spread(values: Iterable[float]) -> str:
    """The median, with the range."""
    listed = list(values)
    return f"{median(listed):.3g} ({min(listed):.3g} to {max(listed):.3g})"


def proven(results: Sequence[ig.Result]) -> str:
    return f"{sum(result.status == 'optimal' for result in results)} of {len(results)}"


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def main(*parts: Callable[[], None]) -> None:
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"Unknown part {min(unknown)!r}. The parts are: {', '.join(known)}.")
    print(", ".join(f"{name}: {value}" for name, value in hardware().items()))
    for name in sys.argv[1:] or known:
        print(f"\n## {name}\n\n{known[name].__doc__}\n")
        known[name]()
