"""Constraints on who is abstained on."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ignorance_opt.constraints import naming
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import optional, settle, share
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE, StatusRows
from ignorance_opt.util.arrays import Bools, Floats

_MOST_GROUPS = 50
"""Parity has a row for each ordered pair of groups."""


def _conditions(name: str, where: Any) -> dict[str, Any]:
    """Each column's range as a tuple, its values as a list, or its one value."""
    if not isinstance(where, Mapping):
        raise InputError(f"{name} must map columns to a value, a list or a range, not be {where!r:.60}.")
    conditions: dict[str, Any] = {}
    for column, given in where.items():
        own = f"{name}[{naming.named(f'Each key of {name}', column)!r}]"
        if isinstance(given, tuple | range | Mapping):
            conditions[column] = naming.checked_range(f"{own}, unless it is a list of values,", given)
        elif naming.is_collection(given):
            values = [naming.plain_value(own, value) for value in given]
            conditions[column] = sorted(values, key=repr) if isinstance(given, set | frozenset) else values
            if not values:
                raise InputError(f"{own} lists no value.")
        else:
            conditions[column] = naming.plain_value(own, given)
    return conditions


def _abstains(instance: Instance[Any], rule: Rule) -> Bools:
    return rule.groups_encoded(instance.matrix, instance.site_labels) < 0


def _shares(instance: Instance[Any], members: Bools) -> Floats:
    """Each type's share of the members' weight."""
    return np.asarray(instance.weight * members / instance.weight[members].sum())


@dataclass(frozen=True, repr=False)
class AbstainShare(Constraint):
    """Limit the share of some types' weight that is abstained on. It is for every class of rules.

    Parameters
    ----------
    where : mapping
        The types that meet all of its conditions. It maps each column, or the site, to a value, a list of values, or
        a range. A range is a tuple `(low, high)` that includes both ends, with None for an open one. The value None
        picks the missing cells, which no range holds. With `{}` it is all types.
    at_most, at_least : float or None
        The limits, from 0 to 1. Give one or both.

    Examples
    --------
    >>> from ignorance_opt import constraints as c
    >>> c.AbstainShare({"site": ["Ghana", "Peru"], "age": (60, None)}, at_most=0.1)
    AbstainShare({'site': ['Ghana', 'Peru'], 'age': (60, None)}, at_most=0.1)
    """

    where: Mapping[str, Any] = field(hash=False)
    at_most: float | None = None
    at_least: float | None = None

    def __post_init__(self) -> None:
        settle(self, where=_conditions, at_most=optional(share), at_least=optional(share))
        if self.at_most is None and self.at_least is None:
            raise InputError("AbstainShare needs at_most or at_least.")

    def _members(self, instance: Instance[Any]) -> Bools:
        """Those with weight."""
        members = instance.weight > 0
        for column, condition in self.where.items():
            covariate, values = naming.column_of(instance, column)
            if isinstance(condition, tuple):
                low, high = naming.ends_of(covariate, condition)
                members &= (low <= values) & (values <= high)
            else:
                listed = condition if isinstance(condition, list) else [condition]
                numbers = [naming.number_of(covariate, value) for value in listed]
                members &= np.isin(values, numbers) | (np.isnan(values) & np.isnan(numbers).any())
        return members

    def forms(self, instance: Instance[Any]) -> Iterator[StatusRows]:
        if (members := self._members(instance)).any():
            for sign, limit in (1, self.at_most), (-1, self.at_least):
                if limit is not None:
                    yield StatusRows("abstain_share", sign * _shares(instance, members)[None], np.array([sign * limit]))

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        if not (members := self._members(instance)).any():
            return None
        abstained = float(np.average(_abstains(instance, rule)[members], weights=instance.weight[members]))
        too_much = self.at_most is not None and abstained > self.at_most + SHARE_TOLERANCE
        too_little = self.at_least is not None and abstained < self.at_least - SHARE_TOLERANCE
        return f"it abstains on {abstained:.4g} of their weight" if too_much or too_little else None

    def warnings(self, instance: Instance[Any]) -> Iterator[str]:
        if not self._members(instance).any():
            yield f"No type with any weight meets the conditions of {self!r}, so it limits nothing."

    def saved(self) -> dict[str, Any]:
        """JSON cannot tell a tuple from a list, so a range is saved as a mapping."""
        where = {
            column: {"low": own[0], "high": own[1]} if isinstance(own, tuple) else own
            for column, own in self.where.items()
        }
        return super().saved() | {"where": where}


@dataclass(frozen=True, repr=False)
class AbstainParity(Constraint):
    """Abstain on nearly the same share of each group. It is for every class of rules.

    Parameters
    ----------
    column : str
        A covariate with at most 50 values, or the site. Each value makes a group, and so do the missing cells.
    within : float
        The most by which the shares of two groups' weight that are abstained on may differ, from 0 to 1.

    Examples
    --------
    >>> from ignorance_opt import constraints as c
    >>> c.AbstainParity("sex", within=0.05)
    AbstainParity('sex', within=0.05)
    """

    column: str
    within: float

    def __post_init__(self) -> None:
        settle(self, column=naming.named, within=share)

    def _groups(self, instance: Instance[Any]) -> list[tuple[str, Bools]]:
        """Those with weight, each with its name."""
        covariate, values = naming.column_of(instance, self.column)
        distinct = np.unique(values[instance.weight > 0])
        if len(distinct) > _MOST_GROUPS:
            raise InputError(
                f"AbstainParity compares at most {_MOST_GROUPS} groups, but {covariate.name!r} has {len(distinct):,} "
                "values. Put them in bands, or use AbstainShare with ranges."
            )
        return [
            (naming.value_text(covariate, value), np.isnan(values) if np.isnan(value) else values == value)
            for value in distinct
        ]

    def forms(self, instance: Instance[Any]) -> Iterator[StatusRows]:
        shares = [_shares(instance, members) for _, members in self._groups(instance)]
        if rows := [one - other for one, other in itertools.permutations(shares, 2)]:
            yield StatusRows("abstain_parity", np.array(rows), np.full(len(rows), self.within))

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        abstains = _abstains(instance, rule)
        shares = [
            (float(np.average(abstains[members], weights=instance.weight[members])), name)
            for name, members in self._groups(instance)
        ]
        (least, spared), (most, hit) = min(shares), max(shares)
        if most - least <= self.within + SHARE_TOLERANCE:
            return None
        return f"it abstains on {most:.4g} of the weight of {hit}, and on {least:.4g} of that of {spared}"
