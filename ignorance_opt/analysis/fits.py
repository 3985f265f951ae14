"""The many fits behind one analysis."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ignorance_opt.analysis.splits import Folds
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.errors import InputError, counted, real
from ignorance_opt.core.problem import Problem
from ignorance_opt.data.simulate import simulate
from ignorance_opt.engine.algorithms import own_algorithm
from ignorance_opt.engine.batch import checked_names, in_parallel, job_count, progress_bar
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.sections import Section
from ignorance_opt.results.result import Result, Status
from ignorance_opt.solve import solve
from ignorance_opt.tree.problem import Tree

DEFAULT_M = (1, 2, 3, 4, 5, 6, 7)


class Candidate(NamedTuple):
    name: str
    problem: Problem
    cost: Cost


POOLED = Candidate("one pooled effect", Tree(0, min_size=1), math.inf)


@dataclass(frozen=True)
class FitTask:
    """One solve to be made. `label` says which, in the output."""

    label: str
    problem: Problem
    evidence: Evidence
    cost: Cost


def fit_all(
    fits: Sequence[FitTask], settings: Mapping[str, Any], jobs: int | None, progress: bool | None
) -> list[Result]:
    """The results in order. Fits that run side by side get one thread each, unless `threads` is set."""
    checked_names(settings)
    count = min(len(fits), job_count(jobs, settings.get("threads")))
    if count != 1 and len(fits) > 1 and settings.get("threads") is None:
        settings = {**settings, "threads": 1}
    results: dict[int, Result] = {}
    finishing = in_parallel(functools.partial(_solve, settings), fits, count)
    with progress_bar(len(fits), "Fitting", progress) as bar, contextlib.closing(finishing):
        for position, result in finishing:
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            results[position] = result
            bar.update()
    return [results[position] for position in range(len(fits))]


def _solve(settings: Mapping[str, Any], fit: FitTask) -> Result:
    return solve(fit.problem, fit.evidence, fit.cost, **settings)


def fit_folds(
    candidates: Sequence[Candidate], parts: Folds, settings: Mapping[str, Any], jobs: int | None, progress: bool | None
) -> tuple[list[list[Result]], pd.DataFrame]:
    """Each candidate's result on each fold's training part, and a table of those fits."""
    fits = [
        FitTask(f"{name}, fold {k + 1}", problem, train.evidence.types_only(), train.cost(cost))
        for name, problem, cost in candidates
        for k, (train, _) in enumerate(parts.pairs)
    ]
    results, count = fit_all(fits, settings, jobs, progress), len(parts.pairs)
    by_candidate = [results[first : first + count] for first in range(0, len(results), count)]
    return by_candidate, fits_frame([fit.label for fit in fits], results)


def warm_up(problems: Iterable[Problem], settings: Mapping[str, Any]) -> None:
    """Compile each class's search now, so that a short time limit is not spent on that."""
    if own_algorithm(settings.get("solver")) is not None:  # It might run until the time limit.
        return
    patient = {name: value for name, value in settings.items() if name in ("solver", "threads")}
    for problem in {type(problem): problem for problem in problems}.values():
        with contextlib.suppress(InputError):
            solve(problem.model_class.search_part.small_problem(problem), simulate(types=8, sites=2), 1.0, **patient)


def fits_frame(labels: Sequence[str], results: Sequence[Result]) -> pd.DataFrame:
    return pd.DataFrame(
        [
            (
                label,
                str(result.status),
                result.gap,
                result.stats.solver,
                result.stats.seconds["total"],
                result.message,
            )
            for label, result in zip(labels, results, strict=True)
        ],
        columns=["fit", "status", "gap", "solver", "seconds", "message"],
    )


def unproven(results: Iterable[Result]) -> int:
    return sum(result.status is not Status.OPTIMAL for result in results)


def fits_section(fits: pd.DataFrame) -> Section:
    """Says that every fit was proven, or lists those that were not."""
    short, every = fits[fits["status"] != Status.OPTIMAL], counted(len(fits), "fit")
    if short.empty:
        return Section("Fits", f"All {every} were proven optimal.")
    infeasible = int((short["status"] == Status.INFEASIBLE).sum())
    parts = [f"{infeasible} of {every} had no rule within the limits and constraints"] * bool(infeasible)
    if stopped := len(short) - infeasible:
        parts.append(f"{stopped} of {every} stopped short of optimal, so a better rule may exist")
    warning = ", and ".join(parts) + ":"
    reasons = [message for message in short["message"].unique() if message]
    return Section("Fits", warning, short[["fit", "status", "gap"]], *reasons[:3])


def checked_grid(m: Any) -> list[float]:
    """Follow-up sizes in increasing order."""
    sizes = sorted({real("Each follow-up size m", size) for size in (m if np.iterable(m) else [m])})
    if not sizes:
        raise InputError("m must list at least one follow-up size.")
    return sizes
