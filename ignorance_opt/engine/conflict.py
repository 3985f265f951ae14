"""Naming the declared constraints that leave no rule."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.problem import short_name
from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.util.arrays import distinct_rows, sum_by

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


def named_conflict(instance: Instance[Any], infeasible: Callable[[Instance[Any]], bool]) -> str:
    """Drop in turn each constraint without which there is still no rule. `infeasible` is false when in doubt."""
    kept = list(instance.declared)
    for constraint in instance.declared:
        others = [other for other in kept if other is not constraint]
        if others and infeasible(instance.declaring(others)):
            kept = others
    *firsts, last = map(repr, kept)
    names = f"{', '.join(firsts)} and {last} together" if firsts else last
    barred = "" if instance.may_abstain.all() else " An infinite cost forbids abstaining on a type."
    return f"No rule of {short_name(instance.problem, with_constraints=False)} meets {names}.{barred}"
