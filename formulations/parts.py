"""Constraint families that several formulations share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, highest_score
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.side_constraints import BUDGET_TOLERANCE, SHARE_TOLERANCE, ColumnBudget, ColumnImplications
from ignorance_opt.util.arrays import Floats

_PER_MILLE = 1000.0
CAP = 300
"""A model whose errors are worked out beforehand charges no rule more than this many times a typical score."""
TYPICAL_EXCESS = 1000
"""A typical score, in the units of such a model's variable `excess`."""


def typical_score(instance: Instance[Problem]) -> float:
    """For a full model. A user's rows may leave only rules that are far worse than the constant one."""
    if math.isfinite(instance.cutoff):
        return 1.0
    constant = max(1.0, instance.score(constant_rule(instance)))
    return float(np.clip(highest_score(instance) / CAP, constant, 10 * constant))


def constraint(model: Any, *indices: Any) -> Callable[[Callable[..., Any]], Any]:
    """Pyomo's `@model.Constraint(...)`, with a type: adds a family of rows under the function's name."""
    decorator: Callable[[Callable[..., Any]], Any] = model.Constraint(*indices)
    return decorator


def dot(coefficients: Any, variables: Iterable[Any]) -> Any:
    """A linear expression, built in one step."""
    pairs = zip(np.asarray(coefficients, dtype=np.float64).tolist(), variables, strict=True)
    return LinearExpression([MonomialTermExpression(pair) for pair in pairs if pair[0]])


def total(variables: Iterable[Any]) -> Any:
    return LinearExpression(list(variables))


def define_objective(model: Any, instance: Instance[Problem], score: Any) -> None:
    """objective = unit * score - noise. `score` is free of units, and is what solvers get."""
    model.score = pyo.Expression(expr=score)
    model.objective = pyo.Objective(expr=instance.unit * model.score - instance.noise)


def define_share_limits(model: Any, instance: Instance[Problem], abstained: Callable[[int], Any]) -> None:
    """abstained(row) <= limit[row], for each row of `instance.status_limits`.

    `abstained(row)` is the share that counts towards that limit. Rows are in thousandths, so that a solver's tolerance
    is finer than the one by which rules are checked.
    """
    limits = instance.status_limits[1] + SHARE_TOLERANCE / 2

    def within(row: int) -> Any:
        return pyo.inequality(None, _PER_MILLE * abstained(row), _PER_MILLE * limits[row])

    first = 0
    for family in instance.status_rows:
        rows = {k: within(first + k) for k in range(len(family.limits))}
        first += len(rows)
        if family.name == "share_limit":
            model.share_limit = pyo.Constraint(expr=rows[0])
        else:
            model.add_component(family.name, pyo.Constraint(list(rows), rule=rows))


def define_column_rules(model: Any, instance: Instance[Problem]) -> None:
    """Given a binary `uses[j]` for each covariate j.

    sum_j cost[j] * uses[j] <= at_most                 (covariate_budget)
    uses[j] <= uses[k] if j requires k                 (requires, together)
    """
    families: dict[str, list[Any]] = {}
    for budget in instance.forms(ColumnBudget):
        too_dear = budget.costs > budget.limit * (1 + BUDGET_TOLERANCE)
        shares = np.where(too_dear, 2.0, budget.costs / (budget.limit or 1.0))  # So that no unit of cost matters.
        spent = dot(_PER_MILLE * shares, model.uses.values())
        limit = _PER_MILLE * (1 + BUDGET_TOLERANCE / 2)
        families.setdefault(budget.name, []).append(pyo.inequality(None, spent, limit))
    for form in instance.forms(ColumnImplications):
        families.setdefault(form.name, []).extend(model.uses[j] <= model.uses[k] for j, k in form.pairs)
    for name, rows in families.items():
        model.add_component(name, pyo.Constraint(range(len(rows)), rule=dict(enumerate(rows))))


def define_indicator(block: Any, groups: list[list[Any]]) -> None:
    """A binary `used` that is 1 just when some of these binaries are. At most one of each group can be."""
    block.used = pyo.Var(domain=pyo.Binary)
    block.if_any = pyo.Constraint(range(len(groups)), rule=lambda b, k: total(groups[k]) <= b.used)
    block.only_if_any = pyo.Constraint(expr=block.used <= total(binary for group in groups for binary in group))


def define_statuses(model: Any, instance: Instance[Problem], regions: Any) -> None:
    """Given `member[i, r]`, each region r predicts or abstains as a whole.

    predicted[i, r] = member[i, r] * predicts[r]      (three linear rows, as one factor is binary)
    abstains[i] + sum_r predicted[i, r] = 1
    sum_i predicted[i, r] >= min_size * predicts[r]
    """
    model.predicts = pyo.Var(regions, domain=pyo.Binary)
    model.predicted = pyo.Var(model.types, regions, bounds=(0, 1))
    model.abstains = pyo.Var(model.types, bounds=lambda _, i: (0, int(instance.may_abstain[i])))

    @constraint(model, model.types, regions)
    def predicted_if_member(m: Any, i: int, r: int) -> Any:
        return m.predicted[i, r] <= m.member[i, r]

    @constraint(model, model.types, regions)
    def predicted_if_predicts(m: Any, i: int, r: int) -> Any:
        return m.predicted[i, r] <= m.predicts[r]

    @constraint(model, model.types, regions)
    def predicted_if_both(m: Any, i: int, r: int) -> Any:
        return m.predicted[i, r] >= m.member[i, r] + m.predicts[r] - 1

    @constraint(model, model.types)
    def one_status(m: Any, i: int) -> Any:
        return m.abstains[i] + total(m.predicted[i, r] for r in regions) == 1

    @constraint(model, regions)
    def min_size(m: Any, r: int) -> Any:
        return total(m.predicted[i, r] for i in m.types) >= instance.problem.min_size * m.predicts[r]

    define_share_limits(model, instance, lambda row: dot(instance.status_limits[0][row], model.abstains.values()))


def abstention_score(model: Any, instance: Instance[Problem]) -> Any:
    """sum_i skip[i] * abstains[i]."""
    return dot(np.where(instance.may_abstain, instance.skip, 0.0), model.abstains.values())


def define_errors(model: Any, instance: Instance[Problem], regions: Any) -> Any:
    """One `error` per type and outcome, at least its distance to the `mean` that predicts it.

    error[i, q] >= mean[r, q] - y[i, q] - (max y - y[i, q]) * (1 - predicted[i, r])
    error[i, q] >= y[i, q] - mean[r, q] - (y[i, q] - min y) * (1 - predicted[i, r])

    A best mean lies between the least and the greatest effect, so these big-Ms cut off no optimum. Returns the score
    sum_iq weight[i] * error[i, q]^2 / Q.
    """
    y = instance.y
    low = instance.y.min(axis=0)
    high = instance.y.max(axis=0)
    above = high - y
    below = y - low
    model.outcomes = pyo.RangeSet(0, y.shape[1] - 1)
    model.mean = pyo.Var(regions, model.outcomes, bounds=lambda _, r, q: (low[q], high[q]))
    model.error = pyo.Var(model.types, model.outcomes, bounds=lambda _, i, q: (0, max(above[i, q], below[i, q])))

    @constraint(model, model.types, regions, model.outcomes)
    def error_above(m: Any, i: int, r: int, q: int) -> Any:
        return m.error[i, q] >= m.mean[r, q] - y[i, q] - above[i, q] * (1 - m.predicted[i, r])

    @constraint(model, model.types, regions, model.outcomes)
    def error_below(m: Any, i: int, r: int, q: int) -> Any:
        return m.error[i, q] >= y[i, q] - m.mean[r, q] - below[i, q] * (1 - m.predicted[i, r])

    weight = instance.weight / y.shape[1]
    return pyo.quicksum(weight[i] * error**2 for (i, _), error in model.error.items())


def region_values(instance: Instance[Problem], region: Any, effects: Floats) -> dict[str, Any]:
    """Values for `member` and for the variables above, from each type's region and each region's effects."""
    predicts = ~np.isnan(effects[:, 0])
    member = np.eye(len(effects))[region]
    mean = np.clip(
        np.nan_to_num((effects - instance.centre) / instance.scale), instance.y.min(axis=0), instance.y.max(axis=0)
    )
    return {
        "member": member,
        "predicts": predicts,
        "predicted": member * predicts,
        "abstains": ~predicts[region],
        "mean": mean,
        "error": np.abs(mean[region] - instance.y) * predicts[region, None],
    }


def region_effects(instance: Instance[Problem], values: Any) -> Floats:
    """Each region's effects in the user's units, from `mean` and `predicts`."""
    means = values["mean"].reshape(len(values["predicts"]), -1)
    return np.where(values["predicts"][:, None] > 0.5, instance.centre + instance.scale * means, np.nan)
