"""The formulations that solvers finish at a real study's size: `boxes`, `flow-stumps` and `path`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread
from studies import BASELINE, graduation, weak_study

import ignorance_opt as ig
from ignorance_opt.extend import Instance
from ignorance_opt.search.boxes.geometry import regular_boxes

PLANE, LIMITED = ig.SparseLinear(2, abstain_on=[0, 1]), ig.Tree(3, 16, max_groups=5, max_abstain_share=0.03)
CASES: dict[str, tuple[Any, dict[str, Any], str, str]] = {
    "halfspace": (PLANE, {"shape": "halfspace", "covariates": 8, "terms": 2}, "boxes", "strong"),
    "two cells": (ig.GMeans(2), {"shape": "cells", "covariates": 2}, "boxes", "convex"),
    "tree": (LIMITED, {}, "flow-stumps", "flow-full"),
    "intervals": (ig.Intervals(0, 4), {}, "path", ""),
}
"""The problem, the arguments of `simulate`, the strong formulation and the one before it."""
_TYPES, _THRESHOLDS = (12, 25, 50, 100, 200, 400, 800, 1600, 3200), (2, 4, 6, 10, 16, 24)


def _users_rows(built: ig.Built, evidence: ig.Evidence, free: np.ndarray) -> Iterator[tuple[str, Any]]:
    """Each is broken by the best rule without it, which abstains on the types marked `free`."""
    rng, (abstained, predicted) = np.random.default_rng(0), (np.flatnonzero(side) for side in (free, ~free))

    def group(size: int, share: float) -> np.ndarray:
        some = rng.permutation(abstained)[: round(size * share)]
        return np.append(some, rng.permutation(predicted)[: size - len(some)])

    def rate(types: np.ndarray) -> Any:
        return sum(built.abstains(i) for i in types) / len(types)

    yield "predict for 40 types", rate(group(40, 0.25)) == 0
    yield "at most a tenth of a group", rate(group(100, 0.2)) <= 0.1
    yield "two rates within 5 points", (-0.05, rate(group(100, 0.2)) - rate(group(300, 0.0)), 0.05)


def users_rows() -> None:
    """800 types, `built.solve` on one thread with 30 s, over three seeds. `convex` has three cells, and 60 s."""
    header("problem", "formulation", "row", "proven", "seconds", "largest gap")
    for name, (problem, data, formulation, _) in (
        CASES | {"three cells": (ig.GMeans(3), CASES["two cells"][1], "convex", "")}
    ).items():
        results: dict[str, list[ig.Result]] = {}
        for evidence in (ig.simulate(**data, seed=seed) for seed in range(3)):
            built, best = ig.build(problem, evidence, COST, formulation), ig.solve(problem, evidence, COST, threads=1)
            for label, expression in _users_rows(built, evidence, best.rule.abstains(evidence)):
                built.model.mine = pyo.Constraint(expr=expression)
                results.setdefault(label, []).append(
                    built.solve(threads=1, time_limit=30 + 30 * (formulation == "convex"))
                )
                built.model.del_component("mine")
        for label, runs in results.items():
            row(name, formulation, label, proven(runs), spread(map(seconds, runs)), f"{max(r.gap for r in runs):.1%}")


def share() -> None:
    """Three cells in a plane with max_abstain_share=0.2, by the default route on one thread."""
    problem = ig.GMeans(3, max_abstain_share=0.2)
    new_worker(problem, "exact")
    results = [ig.solve(problem, ig.simulate("cells", covariates=2, seed=seed), COST, threads=1) for seed in SEEDS]
    header("proven", "seconds")
    row(proven(results), spread(map(seconds, results)))


def _ladder(name: str, structure: str) -> Iterator[tuple[int, Any, ig.Evidence, Any]]:
    """Ever larger instances: by thresholds for trees, and else by types."""
    problem, data = CASES[name][:2]
    columns = 2 if name == "two cells" else 4
    all_rows = graduation(BASELINE[:columns]) if structure == "graduation" else None
    for size in _THRESHOLDS if name == "tree" else _TYPES:
        types = 800 if name == "tree" else size
        if all_rows is not None:
            evidence = all_rows.subset(np.random.default_rng(0).permutation(len(all_rows))[:types])
        elif structure == "weak":
            study = weak_study(0, 1, types)
            evidence = ig.Evidence(study.X[:, :columns], study.effect, study.variance)
        else:
            evidence = ig.simulate(**data, types=types)
        sized = dataclasses.replace(problem, thresholds=size) if name == "tree" else problem
        yield size if name == "tree" else len(evidence), sized, evidence, COST if all_rows is None else ig.FollowUp(3)
        if name != "tree" and len(evidence) < types:
            return


def _largest(structure: str) -> None:
    header("problem", "formulation", "root gap", "largest proven", "seconds", "next size", "its gap")
    for name, (_, _, *formulations) in CASES.items():
        solver = "scip" if "boxes" in formulations else "highs"
        for formulation in filter(None, formulations[::-1]):
            root, last, beyond = math.nan, ("none", ""), ("", "")
            for size, problem, evidence, cost in _ladder(name, structure):
                if size == (4 if name == "tree" else 100):
                    root = _root_gap(problem, evidence, cost, formulation)
                if not beyond[0]:
                    try:
                        r = ig.solve(problem, evidence, cost, solver, formulation, threads=1, reduce=False)
                    except ig.InputError:
                        beyond = str(size), "refused"
                        continue
                    last, beyond = (
                        ((str(size), f"{seconds(r):.0f}"), beyond)
                        if r.status == "optimal"
                        else (last, (str(size), f"{r.gap:.1%}"))
                    )
            row(name, formulation, f"{root:.1%}", *last, *beyond)


def _root_gap(problem: Any, evidence: ig.Evidence, cost: Any, formulation: str) -> float:
    best = ig.solve(problem, evidence, cost, threads=1)
    bound = ig.build(problem, evidence, cost, formulation).root_bound()
    return (best.objective - bound) / (best.objective + best.noise)


def planted() -> None:
    """The largest size that a solver alone proves in 60 s, and the root gap at 100 types or 4 thresholds. One seed."""
    _largest("planted")


def weak() -> None:
    """The same on weak structure."""
    _largest("weak")


def real() -> None:
    """The same on random parts of the graduation data, at the cost FollowUp(3)."""
    _largest("graduation")


def three_cells() -> None:
    """What a model with a box for each of three borders could be worth, on 800 types.

    A triple of boxes is kept unless it surely leaves some type in no cell. Its bound is what the settled types
    pay. Counts are divided by the six ways to number the cells.
    """
    evidence = ig.simulate("cells", covariates=2)
    instance, best = Instance(ig.GMeans(3), evidence, COST), ig.solve(ig.GMeans(3), evidence, COST)
    y, w, points = instance.y[:, 0], instance.weight, instance.points

    def paid(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        mass, total, square, skip = ((a * column) @ b.T for column in (w, w * y, w * y**2, instance.skip))
        return np.minimum(square - total**2 / np.maximum(mass, 1e-300), skip)

    header("boxes per border", "triples kept", "root gap", "triples under the optimum")
    for cones, slabs in (8, 8), (16, 12), (24, 16):
        boxes = regular_boxes(points, 1e-5, cones, slabs, False)[2:]
        first, second = (1.0 * settled for settled in boxes.settled(points, 1e-5))
        costs = paid(first, first), paid(second, first), paid(second, second)
        lower_bounds = []
        for a in range(len(first)):
            homeless = (first[a] * second) @ first.T + (second[a] * first) @ second.T > 0
            lower_bounds.append((costs[0][a][:, None] + costs[1][a] + costs[2])[~homeless])
        share = np.concatenate(lower_bounds) / instance.score(best.rule)
        row(len(first), f"{len(share) // 6:,}", f"{1 - share.min():.0%}", f"{(share < 1).sum() // 6:,}")


if __name__ == "__main__":
    main(users_rows, share, planted, weak, real, three_cells)
