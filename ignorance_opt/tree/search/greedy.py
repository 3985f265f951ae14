"""The greedy tree, and the repair of any tree to a problem's limits. NumPy alone, so it is ready at once."""

from __future__ import annotations

import math
import time

import numpy as np

from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.sums import NEVER, Sums
from ignorance_opt.util.arrays import Floats, Ints


def greedy_plan(sums: Sums, deadline: float = math.inf) -> Plan:
    """Take the split with the best two leaves at each node, then undo the splits that did not pay."""
    grid = sums.grid
    used: set[int] = set()

    def grow(rows: Ints, depth: int) -> tuple[float, Plan]:
        total = sums.table[rows].sum(axis=0)
        predict, abstain = map(float, sums.leaf_scores(total))
        leaf = min(predict, abstain), predict <= abstain
        if not depth or time.monotonic() > deadline:
            return leaf
        splits = grid.candidates(rows)
        if len(used) == grid.covariate_limit:
            splits = splits[np.isin(grid.covariate[splits], list(used))]
        left = grid.left_sums(sums.table, rows)[splits]
        halves = [np.minimum(*sums.leaf_scores(side)) for side in (left, total - left)]
        scores = halves[0] + halves[1]
        if not len(splits) or scores.min() >= NEVER:
            return leaf
        split = int(splits[np.argmax(scores <= scores.min() + sums.tolerance)])
        used.add(int(grid.covariate[split]))
        (one, low), (other, high) = (grow(part, depth - 1) for part in grid.part(rows, split))
        return (one + other, (split, low, high)) if one + other < leaf[0] - sums.tolerance else leaf

    return grow(grid.everyone, grid.depth)[1]


def pruned_plan(sums: Sums, plan: Plan, groups: int) -> Plan:
    """The paper's greedy pruning: keep the partition, and let only the `groups` leaves that gain most predict."""
    grid = sums.grid
    predict, abstain = sums.leaf_scores(
        np.array([sums.table[rows].sum(axis=0) for _, rows in grid.leaves(plan, grid.everyone)])
    )
    kept = np.argsort(predict - abstain, kind="stable")[:groups]
    statuses = iter([leaf in kept and bool(predict[leaf] < abstain[leaf]) for leaf in range(len(predict))])

    def relabel(plan: Plan) -> Plan:
        return next(statuses) if isinstance(plan, bool) else (plan[0], relabel(plan[1]), relabel(plan[2]))

    return relabel(plan)


_FRONTIER = 64
Option = tuple[float, int, Floats, frozenset[int], Plan]
"""A subtree's score, groups, use of each share limit, covariates and plan."""


def repaired_plan(sums: Sums, plan: Plan) -> Plan | None:
    """A good tree within all limits among those made from `plan` by cutting branches and changing leaves' statuses."""
    grid, shares, limits = sums.grid, sums.grid.shares, sums.grid.instance.share_limits[1]
    barred = grid.total(~grid.instance.may_abstain) > 0
    most_groups = math.inf if grid.groups is None else grid.groups
    most_covariates = math.inf if grid.covariate_limit is None else grid.covariate_limit

    def options(plan: Plan, rows: Ints) -> list[Option]:
        predict, abstain = map(float, sums.leaf_scores(sums.table[rows].sum(axis=0)))
        found: list[Option] = [(predict, 1, np.zeros(len(limits)), frozenset(), True)]
        found.append((NEVER if barred[rows].any() else abstain, 0, shares[rows].sum(axis=0), frozenset(), False))
        if not isinstance(plan, bool):
            split, used = plan[0], {int(grid.covariate[plan[0]])}
            left, right = (options(child, part) for child, part in zip(plan[1:], grid.part(rows, split), strict=True))
            found += [
                (a[0] + b[0] + sums.tolerance, a[1] + b[1], a[2] + b[2], a[3] | b[3] | used, (split, a[4], b[4]))
                for a in left
                for b in right
            ]
        kept: list[Option] = []
        for option in sorted(found, key=lambda option: option[0]):
            score, groups, share, covariates, tree = option
            if score >= NEVER or groups > most_groups or len(covariates) > most_covariates:
                continue
            room = len(kept) < _FRONTIER or isinstance(tree, bool)
            if room and (share <= limits + 1e-10).all() and not any(dominates(other, option) for other in kept):
                kept.append(option)
        return kept

    def dominates(better: Option, worse: Option) -> bool:
        fewer_groups = grid.groups is None or better[1] <= worse[1]
        fewer_covariates = grid.covariate_limit is None or better[3] <= worse[3]
        return fewer_groups and fewer_covariates and bool((better[2] <= worse[2]).all())

    return next((option[4] for option in options(plan, grid.everyone)), None)
