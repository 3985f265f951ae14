"""The rows of declared constraints that the tree models share. Barred splits need none, as they have no variable."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.side_constraints import ColumnImplications
from ignorance_opt.formulations.limits import MAX_NONZEROS
from ignorance_opt.formulations.parts import constraint, define_column_rules, total
from ignorance_opt.tree.search.graph import Graph, TooLarge
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.arrays import Ints

_PAIRS_AT_ONCE = 1 << 22


def define_covariate_rows(model: Any, grid: Grid, splits_on: Mapping[tuple[int, int], list[Any]]) -> None:
    """`splits_on[n, j]` has the splits of node n on covariate j, of which a tree takes at most one.

    sum of splits_on[n, j] <= uses[j]                        (covariate_use)
    uses[j] <= sum_n sum of splits_on[n, j]                  (covariate_split, if one covariate requires another)
    sum_j uses[j] <= max_covariates                          (covariate_limit)
    """
    covariates = range(len(grid.instance.encoding.covariates))
    if model.component("uses") is None:
        model.uses = pyo.Var(covariates, domain=pyo.Binary)

    @constraint(model, pyo.Set(initialize=list(splits_on), dimen=2))
    def covariate_use(m: Any, n: int, j: int) -> Any:
        return total(splits_on[n, j]) <= m.uses[j]

    if grid.instance.forms(ColumnImplications):

        @constraint(model, covariates)
        def covariate_split(m: Any, j: int) -> Any:
            return m.uses[j] <= total(split for (_, k), splits in splits_on.items() if k == j for split in splits)

    if grid.covariate_limit is not None:
        model.covariate_limit = pyo.Constraint(expr=total(model.uses.values()) <= grid.covariate_limit)
    define_column_rules(model, grid.instance)


def define_order(model: Any, graph: Graph) -> None:
    """M * predict[s] + sum of predict[t] over the t in C(s) <= M.

    C(s) has the leaves that s precedes and whose means are lower, but for those that overlap s, which the flow already
    keeps apart from it. M is the most of them that one tree can have.
    """
    space, grid = graph.space, graph.grid
    assert space is not None
    states = list(graph.predicts)
    boxes = np.reshape([graph.boxes[s] for s in states], (len(states), len(space.whole))).astype(bool)
    rows = map(graph.rows, states)
    means = np.array([space.mean_ranges(np.ones((1, len(atoms)), dtype=bool), atoms)[0] for atoms in rows])
    conflicts: dict[int, Ints] = {}
    nonzeros = 0
    step = 1 + _PAIRS_AT_ONCE // (len(states) + 1)
    for at in range(0, len(states), step):
        own = slice(at, at + step)
        found = space.reversals(boxes[own], means[own], boxes, means) & ~space.meets(boxes[own], boxes)
        nonzeros += int(found.sum())
        if nonzeros > MAX_NONZEROS:
            raise TooLarge
        conflicts |= {s: np.flatnonzero(row) for s, row in zip(states[own], found, strict=True) if row.any()}
    leaves = [model.predict[s] for s in states]

    @constraint(model, list(conflicts))
    def monotone(m: Any, s: int) -> Any:
        most = max(1, min(len(conflicts[s]), grid.instance.most_groups - 1))
        return most * m.predict[s] + total(leaves[t] for t in conflicts[s].tolist()) <= most
