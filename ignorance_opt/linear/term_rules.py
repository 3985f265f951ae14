"""What declared constraints ask of a linear rule's terms: signs, and which terms may be used together.

A set of terms is *allowed* if it stays within `max_terms` and the budgets once it has been completed by a term in each
column that it requires. Those may get a coefficient of zero, so every subset of an allowed set is allowed too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ignorance_opt.core.column_rules import ColumnRules
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import ColumnBudget, ColumnImplications, Order, StatusRows
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.search.boxes.slope_signs import SlopeSigns
from ignorance_opt.util.arrays import Bools, Ints

FORMS = StatusRows, Order, ColumnBudget, ColumnImplications
"""Those that every search and model for linear rules keeps to."""
NO_TERM = -1
"""It fills the first places of a row of terms that is shorter than the others."""
_MOST_COMBINATIONS = 200_000
_MOST_LISTED = 50_000
_COST_ROUNDING = 1e-12


def columns_of_terms(instance: Instance[SparseLinear]) -> Ints:
    """Each term's covariate."""
    features = instance.encoding.features
    return np.array([features[term.feature].covariate for term in instance.design.terms], np.int64)


def ordered_terms(instance: Instance[SparseLinear]) -> list[tuple[int, int]]:
    """Each term whose slopes have a sign, with that sign. The indicator of a column's missing cells has none."""
    position = {term.feature: j for j, term in enumerate(instance.design.terms)}
    values = ((instance.encoding.features_of(order.covariate)[0], order.sign) for order in instance.forms(Order))
    return [(position[feature], sign) for feature, sign in values if feature in position]


def slope_signs(instance: Instance[SparseLinear]) -> SlopeSigns | None:
    if not instance.forms(Order):
        return None
    count = len(instance.design.terms)
    signs = SlopeSigns(np.full((count, 1), -np.inf), np.full((count, 1), np.inf))
    for term, sign in ordered_terms(instance):
        (signs.low if sign > 0 else signs.high)[term] = 0.0
    return signs if count else None


def padded(terms: Sequence[int], width: int) -> Ints:
    return np.array([NO_TERM] * (width - len(terms)) + sorted(terms), np.int64)


def unpadded(row: Ints) -> list[int]:
    return list(row[row != NO_TERM].tolist())


class TermRules:
    """An instance's budgets and implications, for terms. A column with no term, as it is constant, cannot be used."""

    def __init__(self, instance: Instance[SparseLinear]) -> None:
        rules = ColumnRules(instance)
        self.costs = rules.costs
        self.limits = rules.limits
        self.requiring = np.flatnonzero(rules.needs.sum(axis=1) > 1)
        self.needs = rules.needs[self.requiring]
        self.column = columns_of_terms(instance)
        self._with_terms, self._first_term = np.unique(self.column, return_index=True)
        every = np.arange(len(self.column))
        self.present = self._columns(every)
        self.required = np.isin(self.column, np.nonzero(self.needs)[1])
        """The terms that may have to be in a rule for the sake of another."""
        self.size = len(every) if instance.problem.max_terms is None else instance.problem.max_terms
        """No allowed set has more terms."""
        self.usable = every[self.addable([], every)]
        self.size = self.most_terms([], self.usable)

    @classmethod
    def of(cls, instance: Instance[SparseLinear]) -> TermRules | None:
        has_rules = any(isinstance(form, ColumnBudget | ColumnImplications) for form in instance.added)
        return cls(instance) if has_rules else None

    def _columns(self, terms: Ints | list[int]) -> Bools:
        return np.bincount(self.column[terms], minlength=self.costs.shape[1]) > 0

    def _closure(self, used: Bools) -> Bools:
        return np.asarray(used | used[..., self.requiring] @ self.needs)

    def allows(self, chosen: Bools) -> Bools:
        """For each row of a matrix over the terms."""
        used = np.zeros((len(chosen), len(self.present)), dtype=bool)
        used[:, self._with_terms] = np.logical_or.reduceat(chosen, self._first_term, axis=1)
        paid = self._closure(used)
        within_size = chosen.sum(axis=1) + (paid & ~used).sum(axis=1) <= self.size
        affordable = (paid @ self.costs.T <= self.limits).all(axis=1)
        return np.asarray(within_size & affordable & ~(paid & ~self.present).any(axis=1))

    def completion(self, terms: Ints) -> Ints:
        """The first term of each column that these require and lack."""
        used = self._columns(terms)
        return np.asarray(self._first_term[(self._closure(used) & ~used)[self._with_terms]])

    def addable(self, chosen: Ints | list[int], others: Ints) -> Bools:
        """Which of the other terms may join an allowed set, if what they require must come from those too."""
        used = self._columns(chosen)
        paid = self._closure(used)
        places = np.where(paid & ~used, 0, 1)
        costs = self.costs * ~paid
        brought = self.needs & ~paid
        places[self.requiring] = np.maximum(places[self.requiring], brought.sum(axis=1))
        costs[:, self.requiring] = self.costs @ brought.T
        fits = places <= self.size - len(chosen) - np.count_nonzero(paid & ~used)
        fits &= (costs.T + self.costs @ paid <= self.limits).all(axis=1)
        fits[self.requiring] &= ~(self.needs & ~(used | self._columns(others))).any(axis=1)
        return np.asarray(fits[self.column[others]])

    def most_terms(self, chosen: Ints | list[int], others: Ints) -> int:
        """A bound on the size of an allowed set of the chosen terms and some others. Terms share a column's cost."""
        paid = self._closure(self._columns(chosen))
        column = self.column[others]
        shares = (self.costs * ~paid)[:, column] / np.bincount(column)[column]
        left = self.limits * (1 + _COST_ROUNDING) - self.costs @ paid
        affordable = (np.sort(shares, axis=1).cumsum(axis=1) <= left[:, None]).all(axis=0)
        return min(self.size, len(chosen) + int(affordable.sum()))

    def propagated(self, terms: Ints, fixed: int) -> tuple[Ints, int] | None:
        """For the completed sets that have the first `fixed` of these terms, which are allowed, and no terms but these.

        Returns the positions of the terms that they can have, and the number of the first that they all have; or None
        if there is no such set.
        """
        used = self._columns(terms[:fixed])
        lacking = self._closure(used) & ~used
        free = fixed + np.flatnonzero(self.addable(terms[:fixed], terms[fixed:]))
        choices = np.bincount(self.column[terms[free]], minlength=len(used))
        if (lacking & (choices == 0)).any():
            return None
        forced = (lacking & (choices == 1))[self.column[terms[free]]]
        return np.concatenate([np.arange(fixed), free[forced], free[~forced]]), fixed + int(forced.sum())

    def without(self, terms: Sequence[int], dropped: Sequence[int]) -> list[int]:
        """The terms that are left once those that needed the dropped ones have gone too."""
        kept = np.setdiff1d(terms, dropped)
        lost = self._columns(list(dropped)) & ~self._columns(kept)
        return list(kept[~np.isin(self.column[kept], self.requiring[(self.needs & lost).any(axis=1)])].tolist())

    @cached_property
    def maximal(self) -> Ints | None:
        """The allowed sets that no term can join, a row each; None if they are too many to list."""
        if not self.size:
            return np.zeros((1, 0), np.int64)
        if math.comb(len(self.usable), self.size) > _MOST_COMBINATIONS or (sets := self._candidates()) is None:
            return None
        full = sets.sum(axis=1) == self.size
        short = sets[~full]
        for term in self.usable if len(short) else ():
            short = short[short[:, term] | ~self.allows(short | (np.arange(len(self.column)) == term))]
        rows, terms = np.nonzero(np.vstack([sets[full], short]))
        listed = np.full((rows[-1] + 1, self.size), NO_TERM)
        listed[rows, np.arange(len(rows)) - np.searchsorted(rows, rows)] = terms
        return np.sort(listed, axis=1)

    def _candidates(self) -> Bools | None:
        """Take or leave each term in turn, until a set is full or may have all the terms that are left."""
        every = np.arange(len(self.column))
        left = np.isin(every, self.usable)
        growing = np.zeros((1, len(every)), dtype=bool)
        finished: list[Bools] = []
        count = 0
        for term in self.usable:
            takes_all = self.allows(growing | left)
            finished.append(growing[takes_all] | left)
            growing = growing[~takes_all]
            taken = growing | (every == term)
            taken = taken[self.allows(taken)]
            full = taken.sum(axis=1) == self.size
            finished.append(taken[full])
            growing = np.vstack([growing, taken[~full]])
            left[term] = False
            count += len(finished[-1]) + len(finished[-2])
            if count + len(growing) > _MOST_LISTED:
                return None
        return np.vstack([*finished, growing])
