"""Solving a problem."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import Seed
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.engine.reporting import result_of, warn_about
from ignorance_opt.engine.run import run
from ignorance_opt.engine.settings import AnySolver, WarmStart, checked_settings
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.results.result import Result


def solve(
    problem: Problem,
    evidence: Evidence,
    cost: Cost = DEFAULT_COST,
    solver: AnySolver = "auto",
    formulation: str | Formulation = "auto",
    warm_start: WarmStart = "auto",
    time_limit: float | None = 60,
    gap: float = 1e-4,
    threads: int | None = None,
    seed: Seed = 0,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    *,
    memory_limit: float | None = 4,
    reduce: bool = True,
) -> Result:
    """Find the best rule of a problem's class, with a bound that says how far from the best it can be.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals or SparseLinear
        The class of rules to search.
    evidence : Evidence
        The effect estimates to fit.
    cost : float, array or FollowUp
        The cost of abstaining on a type, in squared units of the effect. `math.inf` forbids abstaining.
    solver : str, Solver, function or Algorithm
        "highs", "scip" or "gurobi"; "exact" or "heuristic", which use no MIP solver; "auto"; "pyomo:NAME" for any
        solver that Pyomo knows; a MIP solver of your own; or a function or an algorithm of your own that finds
        rules (see `ignorance_opt.extend`).
    formulation : str or Formulation
        The MIP model to give the solver: one that `ignorance-opt solvers` lists, or one of your own.
    warm_start : str, Rule, Result, function, Algorithm or None
        The rule to begin from: "auto", "greedy", "exact", "pruned", "smooth", a rule of your own, a function or an
        algorithm that finds one, or none. If `solver` is your own algorithm, "auto" gives it no start.
    time_limit : float or None
        Wall seconds for the whole call. At the limit, and on Ctrl-C, the best rule so far comes back.
    gap : float
        The value of (objective - bound) / (objective + noise) at which a rule counts as optimal.
    threads : int or None
        How many threads to use. None takes every core.
    seed : int, Generator or None
        Seeds the heuristics and the solver. Any seed that NumPy takes will do, here and in every other function. From
        one that is not an integer, such a number is drawn, and recorded in `Result.settings`. One seed and one
        thread give one result, unless a time limit cuts in.
    options : mapping or None
        The named MIP solver's own settings.
    verbose : bool
        Whether to copy the solver's log to standard error.
    memory_limit : float or None
        Gigabytes at which the solve is stopped, with the best rule so far.
    reduce : bool
        If false, the solver works alone: it gets the full model, no bound of the library's is mixed in, and nothing
        stops it early. Give `warm_start=None` as well to withhold the library's rule.

    Returns
    -------
    Result
        The rule, its recomputed objective, the bound, and how they were reached.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence([1, 2, 3, 4], effect=[0, 0, 1, 1], variance=[0.01] * 4)
    >>> result = ig.solve(ig.Tree(depth=1, min_size=2), evidence, cost=0.1)
    >>> print(result.status, result.rule.conditions())
    optimal ['x0 <= 2', 'x0 >= 3']
    """
    began = time.monotonic()
    settings = checked_settings(
        solver, formulation, warm_start, time_limit, gap, threads, seed, options, verbose, memory_limit, reduce
    )
    record = run(Instance(problem, evidence, cost), settings, began)
    result = result_of(record, evidence, cost)
    warn_about(result, evidence)
    return result
