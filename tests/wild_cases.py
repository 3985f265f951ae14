"""Seeded tiny problems with huge outliers, extreme costs and extreme weights, checked against enumeration.

`python tests/wild_cases.py FIRST LAST` solves the cases of those seeds on every route, and lists each false claim.
Names of formulations after those keep it to their routes, and `prices` keeps it to branch and price.
"""

import dataclasses
import math
import sys
import time
import warnings
from collections import Counter
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
from brute_force import best_cells, best_intervals, best_linear, best_tree

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.registry import formulations_of
from ignorance_opt.gmeans.branch_price import finish, search
from ignorance_opt.gmeans.exact import CellSearch
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.registry import SOLVERS


def wild_case(seed):
    """The problem, evidence, cost and optimum."""
    rng, kind = np.random.default_rng(seed), seed % 5
    types, outcomes, unit = (
        int(rng.integers(3, 10 if kind in (0, 1, 4) else 7)),
        int(rng.integers(1, 3)),
        10.0 ** rng.choice([0, 0, -5, 4]),
    )
    x = rng.integers(4, size=(types, 2)) if rng.random() < 0.5 else rng.random((types, 2)).round(2)
    effect = (x[:, :1] > np.median(x[:, 0])) + 0.5 * rng.normal(size=(types, outcomes)).round(2) * (rng.random() < 0.9)
    effect[rng.integers(types, size=rng.integers(3))] += rng.choice([-1, 1]) * 10.0 ** rng.integers(2, 10)
    variance = rng.uniform(0.02, 0.3, effect.shape) * (rng.random() < 0.8)
    weight = 10 ** rng.uniform(0, 6, types) if rng.random() < 0.4 else rng.integers(1, 9, types)
    costs = [np.full(types, 0.3), np.full(types, math.inf), np.zeros(types), rng.choice([0, 0.2, 2, math.inf], types)]
    cost = unit**2 * costs[rng.choice(4, p=[0.4, 0.25, 0.05, 0.3])]
    evidence = ig.Evidence(
        pd.DataFrame(x, columns=["a", "b"]), unit * effect, unit**2 * variance, weight, np.arange(types) % 3
    )
    share, size = rng.choice([None, None, 0.3]), int(rng.integers(1, 3))
    if kind == 0:
        problem = ig.Tree(
            int(rng.integers(1, 3)),
            "all",
            size,
            int(rng.integers(1, 3)),
            rng.choice([0, 1.0]),
            rng.choice([None, 2]),
            share,
        )
        return problem, evidence, cost, best_tree(problem, evidence, cost)
    if kind == 1:
        problem = ig.Intervals("a", int(rng.integers(1, 4)), size)
        return problem, evidence, cost, best_intervals(problem, evidence, cost)
    if kind == 2:
        cells = int(rng.integers(2, 4))
        problem = ig.GMeans(
            cells, size, "power" if cells == 3 else rng.choice(["power", "voronoi"]), max_abstain_share=share
        )
        return problem, evidence, cost, best_cells(problem, evidence, cost)
    radius = float(10 * np.sqrt(evidence.effect.var(axis=0).sum()) or 1) if rng.random() < 0.7 else 3 * unit
    abstain = "site" if kind == 4 else "halfspace"
    problem = ig.SparseLinear(int(rng.integers(1, 3)), abstain, None, size, radius, rng.choice([0, 0.05]), share)
    return problem, evidence, cost, best_linear(problem, evidence, cost)


def routes(problem, seed):
    """The default route, the heuristic, and each formulation on each solver, with starts and reductions in turn."""
    yield {}
    if problem.model_class.search_part.has_heuristic:
        yield {"solver": "heuristic"}
    pairs = [(item, solver) for item in formulations_of(problem).values() for solver in SOLVERS.values()]
    for k, (item, solver) in enumerate(pairs, seed // 5):
        if solver.installed() and solver.can_solve(item.needs_for(problem)):
            yield {
                "solver": solver.name,
                "formulation": item.name,
                "warm_start": [None, "auto"][k % 2],
                "reduce": k % 4 < 2,
            }


def by_prices(seed, problem, evidence, cost, optimum):
    """Branch and price on a G-means case, and on its evidence with four power cells. Each route is as in `check`.

    `ig.solve` would give cases this small to the boundary search, so the search is called directly. In turn it goes
    without its heuristic, which could hide a false bound, and leaves only one point for the boundary search to finish.
    """
    larger = dataclasses.replace(problem, cells=4, geometry="power")
    for k, (one, best) in enumerate([(problem, optimum), (larger, best_cells(larger, evidence, cost))], seed // 5):
        instance, rounds, few = Instance(one, evidence, cost), k % 2 == 0, [1, finish.FEW][k % 4 // 2]
        monitor = Monitor(instance, time.monotonic() + 60)
        heuristic = search.round_columns if rounds else lambda *_: None
        with mock.patch.object(search, "round_columns", heuristic), mock.patch.object(finish, "FEW", few):
            outcome = CellSearch(instance, monitor).run(budget=0)
        result = SimpleNamespace(
            status="optimal" if monitor.closed else "feasible",
            objective=instance.objective(monitor.rule),
            bound=instance.to_objective(monitor.bound),
            message=outcome.reason,
            noise=instance.noise,
            problem=one,
            evidence=evidence,
        )
        yield {"search": "prices", "heuristic": rounds, "few": few}, result, best, list(faults(result, best, False))


def faults(result, optimum, by_default):
    """What is false in a result. The default route must also end in a proof."""
    slack = 1e-6 * (optimum + result.noise) + 1e-13 * result.noise + (1e-14 * np.abs(result.evidence.effect).max()) ** 2
    if result.bound > optimum + slack:
        yield "false bound"
    if result.status == "optimal" and result.objective > optimum + 1.01e-4 * (optimum + result.noise) + slack:
        yield "false optimum"
    if result.objective < optimum - slack:
        yield "beats enumeration"
    if result.status in ("solver_error", "infeasible") or (by_default and result.status != "optimal"):
        yield str(result.status)


def check(seed, time_limit=1.0, every=1, only=()):
    """Each route with its result and its faults."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ig.DataWarning)
        problem, evidence, cost, optimum = wild_case(seed)
        for k, route in enumerate(routes(problem, seed)):
            if route.get("formulation") in only if only else not k or (k + seed // 5) % every == 0:
                result = ig.solve(problem, evidence, cost, threads=1, time_limit=time_limit if k else 60, **route)
                yield route, result, optimum, list(faults(result, optimum, not route))
        if isinstance(problem, ig.GMeans) and (not only or "prices" in only):
            yield from by_prices(seed, problem, evidence, cost, optimum)


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        for route, result, optimum, found in check(seed, only=sys.argv[3:]):
            counts.update(["solves", f"status {result.status}", *found])
            if found:
                print(
                    seed,
                    found,
                    type(result.problem).__name__,
                    *route.values(),
                    repr(result),
                    f"right {optimum:.6g}",
                    result.message,
                    flush=True,
                )
    print(dict(counts))
    sys.exit(any(name != "solves" and not name.startswith("status") for name in counts))
