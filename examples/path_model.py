"""A tree formulation written against `ignorance_opt.extend` alone: set partitioning over root-to-leaf paths.

A *path* is a series of splits, each with the side taken, and ends in a leaf that predicts or abstains. The model picks
paths so that every type is on exactly one, and so that paths through the same node use the same split there. The idea
is from Firat and others, "Column generation based heuristic for learning classification trees" (2020).

Nodes are numbered from 1, with children 2n and 2n + 1. Run this file to check the formulation against enumeration.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ignorance_opt import TreeRule, extend


@dataclass(frozen=True)
class Path:
    steps: tuple[tuple[int, int], ...]
    """The node and the split at each level."""
    leaf: int
    predicts: bool
    types: np.ndarray
    score: float


def paths_from(grid: extend.Grid, atoms: np.ndarray, node: int = 1, steps: tuple = ()) -> Iterator[Path]:
    """An atom is a set of types that no split parts; `grid.atom` has each type's."""
    types = np.isin(grid.atom, atoms)
    for predicts, score in zip((True, False), extend.leaf_scores(grid.instance, types), strict=True):
        if score < math.inf:
            yield Path(steps, node, predicts, types, score)
    if len(steps) == grid.depth:
        return
    splits = grid.candidates(atoms).tolist()
    if grid.instance.editable:  # A user's row may forbid one threshold, and allow another that parts the atoms alike.
        splits += [split for split, _, _ in grid.equivalents(atoms)]
    for split in splits:
        for side, part in enumerate(grid.part(atoms, split)):
            yield from paths_from(grid, part, 2 * node + side, (*steps, (node, split)))


class Paths(extend.Formulation):
    name, model = "paths", "tree"

    def oversize(self, instance: extend.Instance) -> str | None:
        grid = extend.Grid(instance)
        count = 2 * (2 * len(grid.splits)) ** grid.depth
        return f"up to {count:,} paths. Lower depth or thresholds" if count > 200_000 else None

    def build(self, instance: extend.Instance) -> extend.PyomoModel:
        grid, model = extend.Grid(instance), pyo.ConcreteModel("paths")
        paths = list(paths_from(grid, grid.everyone))
        steps = sorted({step for path in paths for step in path.steps})
        model.path = pyo.Var(range(len(paths)), domain=pyo.Binary)
        model.split = pyo.Var(pyo.Set(initialize=steps, dimen=2), domain=pyo.Binary)
        define_tree(model, grid, paths)
        define_limits(model, grid, paths)
        extend.define_objective(model, instance, sum(path.score * model.path[k] for k, path in enumerate(paths)))
        return extend.PyomoModel(model, PathCodec(grid, paths, steps))


def define_tree(model: Any, grid: extend.Grid, paths: list[Path]) -> None:
    """Each type is on one path; each node has at most one split; a leaf's path uses the splits of the nodes above."""
    model.cover, model.one_split, model.agree = pyo.ConstraintList(), pyo.ConstraintList(), pyo.ConstraintList()
    for i in np.unique(grid.atom, return_index=True)[1]:
        model.cover.add(sum(model.path[k] for k, path in enumerate(paths) if path.types[i]) == 1)
    for node in {node for node, _ in model.split}:
        model.one_split.add(sum(chosen for (n, _), chosen in model.split.items() if n == node) <= 1)
    through = defaultdict(list)
    for k, path in enumerate(paths):
        for step in path.steps:
            through[step, path.leaf].append(model.path[k])
    for (step, _), chosen in through.items():
        model.agree.add(sum(chosen) <= model.split[step])


def define_limits(model: Any, grid: extend.Grid, paths: list[Path]) -> None:
    """The limits on groups, on abstention overall and by site, and on the covariates that are split on."""
    model.limits, problem = pyo.ConstraintList(), grid.instance.problem
    rows = [] if problem.max_groups is None else [([path.predicts for path in paths], problem.max_groups)]
    for counts, most in zip(*grid.instance.share_limits, strict=True):
        rows.append(([1000 * counts[path.types].sum() * (not path.predicts) for path in paths], 1000 * most))
    for row, most in rows:
        if any(row):
            model.limits.add(sum(float(entry) * model.path[k] for k, entry in enumerate(row) if entry) <= most)
    if problem.max_covariates is not None and len(model.split):
        model.uses = pyo.Var(range(grid.covariate.max() + 1), domain=pyo.Binary)
        model.limits.add(sum(model.uses.values()) <= problem.max_covariates)
        for (_, split), chosen in model.split.items():
            model.limits.add(chosen <= model.uses[grid.covariate[split]])


class PathCodec(extend.Codec):
    """A *plan* is a tree on the grid: True or False for a leaf that predicts or not, or (split, left, right)."""

    def __init__(self, grid: extend.Grid, paths: list[Path], steps: list[tuple[int, int]]) -> None:
        self.grid, self.paths, self.steps = grid, paths, steps

    def encode(self, rule: TreeRule) -> dict[str, np.ndarray]:
        verbatim = self.grid.depth if self.grid.instance.editable else 0
        leaves, waiting = set(), [(1, self.grid.plan(rule, verbatim), ())]
        while waiting:
            node, plan, steps = waiting.pop()
            if isinstance(plan, bool):
                leaves.add((steps, node, plan))
            else:
                waiting += [(2 * node + side, plan[1 + side], (*steps, (node, plan[0]))) for side in (0, 1)]
        taken = {step for steps, _, _ in leaves for step in steps}
        used = [self.grid.covariate[split] for _, split in taken]
        return {
            "path": np.array([(path.steps, path.leaf, path.predicts) in leaves for path in self.paths]),
            "split": np.array([step in taken for step in self.steps]),
            "uses": np.isin(np.arange(self.grid.covariate.max() + 1), used),
        }

    def decode(self, values: dict[str, np.ndarray], refit: bool) -> TreeRule:
        chosen = [path for path, value in zip(self.paths, values["path"], strict=True) if value > 0.5]
        splits, leaves = dict(step for path in chosen for step in path.steps), {path.leaf: path for path in chosen}

        def plan(node: int) -> Any:
            return leaves[node].predicts if node in leaves else (splits[node], plan(2 * node), plan(2 * node + 1))

        return self.grid.rule(plan(1), tidy=refit)

    def abstains(self, pyomo: Any, position: int) -> Any:
        return sum(pyomo.path[k] for k, path in enumerate(self.paths) if path.types[position] and not path.predicts)


if __name__ == "__main__":
    print(extend.check_formulation(Paths()))
