"""Solving a problem."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import warn
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problems import Problem
from ignorance_opt.core.result import Result
from ignorance_opt.engine.run import run
from ignorance_opt.engine.settings import WarmStart, checked_settings


def solve(
    problem: Problem,
    evidence: Evidence,
    cost: Cost = DEFAULT_COST,
    solver: str = "auto",
    formulation: str = "auto",
    warm_start: WarmStart = "auto",
    time_limit: float | None = 60,
    gap: float = 1e-4,
    threads: int | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    *,
    memory_limit: float | None = 4,
) -> Result:
    """Find the best rule of a problem's class, with a bound that says how far from the best it can be.

    Args:
        cost: of abstaining: a number, an array, `FollowUp(m)`, or `math.inf` to forbid it.
        solver: "highs", "scip" or "gurobi"; "exact" or "heuristic", which use no MIP solver; or "auto".
        formulation: the MIP model; `ignorance-opt solvers` lists them.
        warm_start: "auto", "greedy", "exact", "pruned", "smooth", a rule or result of your own, or None.
        time_limit: wall seconds for the whole call. At the limit, and on Ctrl-C, the best rule so far comes back.
        gap: (objective - bound) / (objective + noise) at which a rule counts as optimal.
        threads: None for every core.
        options: the named MIP solver's own settings.
        verbose: copy the solver's log to standard error.
        memory_limit: gigabytes at which the solve is stopped, with the best rule so far.
    """
    began = time.monotonic()
    settings = checked_settings(
        solver, formulation, warm_start, time_limit, gap, threads, seed, options, verbose, memory_limit
    )
    ledger = run(Instance(problem, evidence, cost), settings, began)
    result = ledger.result(evidence, cost)
    for message in ledger.warnings():
        warn(message)
    return result
