"""The greedy tree and its pruning. They use NumPy alone, so they are ready at once."""

from __future__ import annotations

import math
import time

import numpy as np

from ignorance_opt.core.side_constraints import Order
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.sums import EFFECT, NEVER, SQUARE, WEIGHT, Sums
from ignorance_opt.util.arrays import Floats, Ints

SURE_LEVELS = 3
"""So many levels are made even past the deadline, as constraints may allow no smaller tree."""


def greedy_plan(sums: Sums, deadline: float = math.inf) -> Plan:
    """Take the split with the best two leaves at each node, then undo the splits that did not pay.

    It keeps to the limits on covariates, and takes a split that a constraint calls for before any other.
    """
    grid = sums.grid
    rules = grid.column_rules
    used = grid.no_covariates

    def open_splits(rows: Ints, at_root: bool) -> Ints:
        splits = grid.candidates(rows)
        if rules.binds:
            splits = splits[grid.addable(used)[grid.covariate[splits]]]
        if at_root and not grid.may_be_root(None):
            return splits[grid.may_be_root(splits)]
        owed = (rules.closure(used) & ~used)[grid.covariate[splits]]
        return splits[owed] if owed.any() else splits

    def grow(rows: Ints, depth: int) -> tuple[float, Plan]:
        total = sums.table[rows].sum(axis=0)
        predict, abstain = map(float, sums.leaf_scores(total))
        leaf = min(predict, abstain), predict <= abstain
        sure = bool(grid.instance.declared) and grid.depth - depth < SURE_LEVELS
        if not depth or (time.monotonic() > deadline and not sure):
            return leaf
        splits = open_splits(rows, depth == grid.depth)
        left = grid.left_sums(sums.table, rows)[splits]
        scores = _stump_scores(sums, splits, left, total - left)
        if not len(splits) or scores.min() >= NEVER:
            return leaf
        split = int(splits[np.argmax(scores <= scores.min() + sums.tolerance)])
        used[grid.covariate[split]] = True
        (one, low), (other, high) = (grow(part, depth - 1) for part in grid.part(rows, split))
        pays = one + other < leaf[0] - sums.tolerance
        return (one + other, (split, low, high)) if pays or grid.needs_splits else leaf

    return grow(grid.everyone, grid.depth)[1]


def _stump_scores(sums: Sums, splits: Ints, left: Floats, right: Floats) -> Floats:
    """From the sums on each side. Two sides whose means are in the wrong order do not both predict."""
    grid = sums.grid
    (left_predicts, left_abstains), (right_predicts, right_abstains) = map(sums.leaf_scores, (left, right))
    both_predict = left_predicts + right_predicts
    for order in grid.instance.forms(Order):
        rise = right[:, EFFECT:SQUARE] * left[:, [WEIGHT]] - left[:, EFFECT:SQUARE] * right[:, [WEIGHT]]
        own = grid.feature[splits] == grid.instance.encoding.features_of(order.covariate)[0]
        both_predict[own & (order.sign * rise < 0).any(axis=1)] = NEVER
    one_predicts = np.minimum(left_predicts + right_abstains, left_abstains + right_predicts)
    return np.asarray(np.minimum(both_predict, np.minimum(one_predicts, left_abstains + right_abstains)))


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
