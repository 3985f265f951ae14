"""The constraint that predictions move one way with a covariate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.constraints import naming
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import settle
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import ORDER_TOLERANCE, Order
from ignorance_opt.intervals.problem import Intervals
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.linear.rule import LinearRule
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.util.arrays import Bools, mean_by


def _truth(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


@dataclass(frozen=True, repr=False)
class Monotone(Constraint):
    """Make the predictions of a tree, of intervals or of a linear rule never fall, or never rise, with a column.

    It holds for every outcome, with the other columns held fixed, and across any region where the rule abstains.
    Groups keep their own means. For a linear rule it fixes the sign of the column's coefficient.

    Parameters
    ----------
    column : str
        A column of numbers, dates or ordered levels. A row in which it is missing is not compared with one in which
        it is known.
    increasing : bool
        Whether the predictions never fall as it rises. If false, they never rise.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence({"age": [1, 2, 3, 4]}, effect=[0, 3, 1, 4], variance=[0] * 4)
    >>> problem = ig.Tree(2, min_size=1, constraints=[ig.constraints.Monotone("age")])
    >>> ig.solve(problem, evidence, cost=float("inf")).predict(evidence)
    array([0., 2., 2., 4.])
    """

    column: str
    increasing: bool = True
    models = "tree", "intervals", "linear"

    def __post_init__(self) -> None:
        settle(self, column=naming.named, increasing=_truth)

    def forms(self, instance: Instance[Any]) -> Iterator[Order]:
        naming.ordered_covariate(instance, self.column, "Monotone")
        yield Order("monotone", naming.covariate_position(instance, self.column), 1 if self.increasing else -1)

    def warnings(self, instance: Instance[Any]) -> Iterator[str]:
        problem, encoding = instance.problem, instance.encoding
        if isinstance(problem, Intervals) and encoding.features_of(problem.score) != encoding.features_of(self.column):
            yield f"Intervals depend on their score alone, so {self!r} limits nothing."

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        feature = rule.encoding.features_of(self.column)[0]
        sign = 1 if self.increasing else -1
        if isinstance(rule, LinearRule):
            own = [j for j, term in enumerate(rule.design.terms) if term.feature == feature]
            return "its coefficient has the other sign" if (sign * rule.slopes[own] < 0).any() else None
        if isinstance(rule, IntervalsRule):
            position = sign * np.arange(len(rule.effects)) * (rule.feature == feature)
            precedes = position[:, None] < position
        else:
            assert isinstance(rule, TreeRule)
            precedes = _leaf_order(instance, rule, [item for item in instance.declared if isinstance(item, Monotone)])
        region = rule.locate(instance.matrix)
        size = mean_by(region, np.abs(instance.given_effect), instance.weight, len(rule.effects))
        rounding = ORDER_TOLERANCE * np.nan_to_num(size)
        higher = ((rule.effects - rounding)[:, None] > rule.effects + rounding).any(axis=2)
        for first, second in np.argwhere(precedes & higher):
            conditions = rule.conditions()
            return f"it predicts more where {conditions[first]} than where {conditions[second]}"
        return None


def _leaf_order(instance: Instance[Any], rule: TreeRule, orders: list[Monotone]) -> Bools:
    """At (a, b): whether some row in leaf a is at or below some row in leaf b, and equal in the other columns."""
    paths = list(rule.paths())
    precedes = np.ones((len(paths), len(paths)), dtype=bool)
    for position in rule.columns_in_use():
        covariate = rule.encoding.covariates[position]
        own, *flag = features = rule.encoding.features_of(position)
        if covariate.levels is None:  # One value from each stretch between the tree's thresholds stands for them all.
            cuts = {split.value for path in paths for split, _ in path if split.feature == own}
            known = np.array([*sorted(cuts), np.inf])
        else:
            known = np.unique(instance.matrix[:, own])
        values = np.append(known, [covariate.fill] * len(flag))
        missing = np.arange(len(values)) >= len(known)
        flags = missing.astype(np.float64)

        inside = np.ones((len(paths), len(values)), dtype=bool)
        for leaf, path in enumerate(paths):
            for split, side in path:
                if split.feature in features:
                    inside[leaf] &= rule.goes_left(split, values if split.feature == own else flags) != side
        at_or_below = np.eye(len(values), dtype=bool)
        for order in orders:
            if rule.encoding.features_of(order.column)[0] == own:
                rises = (values[:, None] < values) & ~missing[:, None] & ~missing
                at_or_below |= rises if order.increasing else rises.T
        precedes &= inside @ at_or_below @ inside.T
    return precedes
