"""Which sets of covariates a rule may use, from all of an instance's budgets and implications together."""

from __future__ import annotations

from typing import Any

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import BUDGET_TOLERANCE, ColumnBudget, ColumnImplications
from ignorance_opt.util.arrays import Bools, Ints

_SETS_PER_MAXIMAL = 10


class ColumnRules:
    """A set of covariates is a mask over them. Each method also takes a matrix, with a set in each row."""

    def __init__(self, instance: Instance[Any], most_columns: int | None = None) -> None:
        count = len(instance.encoding.covariates)
        budgets = [(budget.costs, budget.limit) for budget in instance.forms(ColumnBudget)]
        budgets += [] if most_columns is None else [(np.ones(count), most_columns)]
        self.costs = np.reshape([costs for costs, _ in budgets], (len(budgets), count))
        self.limits = np.array([limit for _, limit in budgets]) * (1 + BUDGET_TOLERANCE)
        pairs = [pair for form in instance.forms(ColumnImplications) for pair in form.pairs]
        self.binds = bool(budgets or pairs)
        self.needs = np.eye(count, dtype=bool)
        """At (j, k): whether a rule that uses covariate j must use k, directly or through others."""
        for column, other in pairs:
            self.needs[self.needs[:, column]] |= self.needs[other]

    def closure(self, used: Bools) -> Bools:
        """With all that they require."""
        requiring = np.flatnonzero(self.needs.sum(axis=1) > 1)
        return np.asarray(used | used[..., requiring] @ self.needs[requiring])

    def affordable(self, used: Bools) -> Bools:
        return np.asarray((used @ self.costs.T <= self.limits).all(axis=-1))

    def allows(self, used: Bools) -> Bools:
        return np.asarray(self.affordable(used) & (self.closure(used) == used).all(axis=-1))

    def addable(self, used: Bools, barred: Bools) -> Bools:
        """The covariates that may join one set, with all that they require, if those `barred` are never used."""
        return np.asarray(self.affordable(self.needs | self.closure(used)) & ~(self.needs & barred).any(axis=1))

    def maximal_sets(self, columns: Ints, most: int) -> Bools | None:
        """The affordable sets of these covariates that no other can join, a row each; None if they are over `most`."""
        single = np.eye(len(self.needs), dtype=bool)[columns]
        free = ~self.costs[:, columns].any(axis=0)
        sets = np.asarray(single[free].any(axis=0, keepdims=True))
        for own in single[~free]:
            sets = np.vstack([(sets | own)[self.affordable(sets | own)], sets])
            if len(sets) > _SETS_PER_MAXIMAL * most:
                return None
        for own in single[~free]:
            sets = sets[sets[:, own.argmax()] | ~self.affordable(sets | own)]
        return sets if len(sets) <= most else None
