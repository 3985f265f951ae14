"""Finding constraints that cannot hold together, and naming the declared ones that leave no rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ignorance_opt.core.errors import listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.problem import short_name
from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.util.arrays import distinct_rows, sum_by

T = TypeVar("T")
_MOST_NAMED = 30
_CLEAR_EXCESS = 1e-6
"""A share by which the rows must be broken for the linear programme's own tolerance not to matter."""


def plainly_infeasible(instance: Instance[Any]) -> bool:
    """Whether the declared constraints can be seen to leave no rule without any search."""
    if not instance.declared:
        return False
    return _shares_contradict(instance) or instance.model_class.search_part.plainly_infeasible(instance)


def _shares_contradict(instance: Instance[Any]) -> bool:
    """Whether the limits on abstention cannot hold even if any part of any type may be abstained on."""
    if not (instance.forms(StatusRows) and violation(instance, constant_rule(instance))):
        return False
    from scipy.optimize import linprog

    rows, limits = instance.status_limits
    rows = rows * instance.may_abstain
    _, pattern = distinct_rows(np.round(rows / np.where(instance.weight, instance.weight, 1.0), 9).T)
    alike = sum_by(pattern, rows.T, int(pattern.max()) + 1).T  # Types that count in the same proportions are one.
    count = alike.shape[1]
    excess = linprog(
        c=np.append(np.zeros(count), 1.0),
        A_ub=np.column_stack([alike, -np.ones(len(limits))]),
        b_ub=limits,
        bounds=[(0.0, 1.0)] * count + [(0.0, None)],
    )
    return bool(excess.success and (excess.fun or 0.0) > _CLEAR_EXCESS)


def irreducible(
    members: Sequence[T], infeasible: Callable[[list[T]], bool | str], groups: Sequence[Sequence[T]]
) -> tuple[list[T], dict[int, str]]:
    """Of members that cannot hold together, a subset that cannot either, and that needs each one which is in `groups`.

    Each group is dropped if it can be, and else each half of it in turn. Like QuickXplain, that takes O(k log(n / k))
    tests to find k of n members. Members go only on a proof, so what is kept is infeasible whenever the tests give out.
    A test that cannot decide returns the reason, and those are returned by the positions of the members in doubt.
    """
    kept = list(members)
    doubts: dict[int, str] = {}

    def sift(part: Sequence[T], verdict: bool | str | None = None) -> bool:
        """Says whether the whole part was dropped. The `verdict` on what is kept without it may be known."""
        nonlocal kept
        if verdict is None:
            dropped = set(map(id, part))
            others = [member for member in kept if id(member) not in dropped]
            if (verdict := infeasible(others)) is True:
                kept = others
                return True
        if len(part) > 1:
            half = len(part) // 2
            sift(part[half:], verdict if sift(part[:half]) else None)
        elif isinstance(verdict, str):
            doubts[id(part[0])] = verdict
        return False

    for group in filter(None, groups):
        sift(group)
    return kept, {k: doubts[id(member)] for k, member in enumerate(kept) if id(member) in doubts}


def together(names: Sequence[str]) -> str:
    *firsts, last = names
    return f"{listing(firsts, _MOST_NAMED)} and {last} together" if firsts else last


def named_conflict(instance: Instance[Any], infeasible: Callable[[Instance[Any]], bool]) -> str:
    """`infeasible` is false when in doubt."""
    declared = instance.declared
    kept, _ = irreducible(declared, lambda some: bool(some) and infeasible(instance.declaring(some)), [declared])
    names = together([repr(constraint) for constraint in kept])
    barred = "" if instance.may_abstain.all() else " An infinite cost forbids abstaining on a type."
    return f"No rule of {short_name(instance.problem, with_constraints=False)} meets {names}.{barred}"
