"""Constraints on which covariates a rule uses: those that a tree splits on, or that a linear rule has a term in."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ignorance_opt.constraints.naming import covariate_position, is_collection, named
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError, listing, real
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import settle
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import BUDGET_TOLERANCE, ColumnBudget, ColumnImplications

_MODELS = "tree", "linear"


def _costs(name: str, costs: Any) -> dict[str, float]:
    if not hasattr(costs, "items") or not len(costs):
        raise InputError(f"{name} must map at least one column to its cost, not be {costs!r:.60}.")
    return {named(f"Each key of {name}", key): real(f"The cost of {key!r}", cost) for key, cost in costs.items()}


def _several(name: str, columns: Any) -> tuple[str, ...]:
    listed = sorted(columns, key=str) if isinstance(columns, set | frozenset) else columns
    names = tuple(named(f"Each of {name}", column) for column in listed) if is_collection(listed) else ()
    if len(set(names)) < 2:
        raise InputError(f"{name} must list at least two columns, not be {columns!r:.60}.")
    return names


def _used(instance: Instance[Any], rule: Rule, columns: Sequence[str]) -> list[str]:
    in_use = rule.columns_in_use()
    return [column for column in columns if covariate_position(instance, column) in in_use]


@dataclass(frozen=True, repr=False)
class CovariateBudget(Constraint):
    """Limit the total cost of the covariates that a tree splits on, or that a linear rule has terms in.

    Parameters
    ----------
    costs : mapping
        What each column costs. It is paid once, however many splits, levels or terms the column has, and covers the
        indicator of its missing cells. A column that is not listed is free.
    at_most : float
        The budget.

    Examples
    --------
    >>> from ignorance_opt import constraints as c
    >>> c.CovariateBudget({"assets": 3, "consumption": 10}, at_most=10)
    CovariateBudget({'assets': 3.0, 'consumption': 10.0}, at_most=10.0)
    """

    costs: Mapping[str, float] = field(hash=False)
    at_most: float
    models = _MODELS

    def __post_init__(self) -> None:
        settle(self, costs=_costs, at_most=real)

    def forms(self, instance: Instance[Any]) -> Iterator[ColumnBudget]:
        positions = [covariate_position(instance, column) for column in self.costs]
        if len(set(positions)) < len(positions):
            raise InputError(f"{self!r} gives one column two costs.")
        costs = np.zeros(len(instance.encoding.covariates))
        costs[positions] = list(self.costs.values())
        yield ColumnBudget("covariate_budget", costs, self.at_most)

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        used = _used(instance, rule, list(self.costs))
        total = math.fsum(self.costs[column] for column in used)
        return f"it spends {total:g} on {listing(used)}" if total > self.at_most * (1 + BUDGET_TOLERANCE) else None


@dataclass(frozen=True, repr=False)
class Requires(Constraint):
    """Let a tree or a linear rule use one column only if it uses another too.

    Parameters
    ----------
    column : str
        The column that needs the other, such as an interaction.
    other : str
        The column that it needs. A tree may split on it anywhere. A linear rule's term in it counts towards
        `max_terms` and any budget, but may get a coefficient of zero.

    Examples
    --------
    >>> from ignorance_opt import constraints as c
    >>> c.Requires("age_squared", "age")
    Requires('age_squared', other='age')
    """

    column: str
    other: str
    models = _MODELS

    def __post_init__(self) -> None:
        settle(self, column=named, other=named)

    def forms(self, instance: Instance[Any]) -> Iterator[ColumnImplications]:
        pair = covariate_position(instance, self.column), covariate_position(instance, self.other)
        if pair[0] == pair[1]:
            raise InputError(f"{self!r} names one column twice.")
        yield ColumnImplications("requires", (pair,))

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        alone = _used(instance, rule, [self.column, self.other]) == [self.column]
        return f"it uses {self.column} without {self.other}" if alone else None


@dataclass(frozen=True, repr=False)
class Together(Constraint):
    """Let a tree or a linear rule use all of some columns or none of them.

    Parameters
    ----------
    columns : list of str
        Two or more columns, each of which requires the others in the sense of `Requires`.

    Examples
    --------
    >>> from ignorance_opt import constraints as c
    >>> c.Together(["latitude", "longitude"])
    Together(('latitude', 'longitude'))
    """

    columns: Sequence[str]
    models = _MODELS

    def __post_init__(self) -> None:
        settle(self, columns=_several)

    def forms(self, instance: Instance[Any]) -> Iterator[ColumnImplications]:
        """Each requires the next, round a cycle."""
        positions = list(dict.fromkeys(covariate_position(instance, column) for column in self.columns))
        if len(positions) < 2:
            raise InputError(f"{self!r} names one column twice.")
        yield ColumnImplications("together", tuple(zip(positions, [*positions[1:], positions[0]], strict=True)))

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        used = _used(instance, rule, self.columns)
        unused = [column for column in self.columns if column not in used]
        return f"it uses {listing(used)} without {listing(unused)}" if used and unused else None
