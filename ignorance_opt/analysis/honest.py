"""A rule's effects, estimated again on evidence that had no part in choosing it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.analysis.inference import checked_alpha, normal_quantile
from ignorance_opt.analysis.regressors import influence, regressors
from ignorance_opt.core.arrays import Bools, Floats
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.evidence import Evidence, checked_evidence
from ignorance_opt.core.result import Result, Status
from ignorance_opt.core.rules import LinearRule, PiecewiseRule, Rule
from ignorance_opt.report.sections import Presented, Section

_Estimate = tuple[str, int, Floats, Floats, Floats]
"""What is estimated, from how many types; and per outcome the fitted value, the new estimate and its error."""


@dataclass(frozen=True, eq=False, repr=False)
class HonestEffects(Presented):
    """`table` has a row per outcome and predicting group or, for a linear rule, per outcome and coefficient."""

    table: pd.DataFrame
    alpha: float
    status: Status | None
    """How the solve that chose the rule ended, if a result was given."""

    def _sections(self) -> list[Section]:
        notes = [
            f"Estimates and {100 * (1 - self.alpha):.4g}% intervals from held-out evidence, beside the fitted values."
        ]
        if self.table["estimate"].isna().any():
            notes.append("NaN marks what the held-out types are too few to estimate.")
        if self.status not in (None, Status.OPTIMAL):
            notes.append(
                f"The rule was not proven optimal (status {self.status}); the intervals hold for it all the same."
            )
        return [Section("Honest effects", " ".join(notes), self.table)]


def honest_effects(fitted: Result | Rule, held_out: Evidence, alpha: float = 0.05) -> HonestEffects:
    """Keep a rule's groups or terms, and estimate its effects on `held_out`, for example from `split`.

    Each standard error is the larger of two: from the types' stated variances, and from their scatter about the fit,
    which also covers true differences between the types of a group.
    """
    if not isinstance(fitted, (Result, Rule)):
        raise InputError(f"fitted must be a result or a rule, not {type(fitted).__name__}.")
    rule, z = fitted.fitted() if isinstance(fitted, Result) else fitted, normal_quantile(checked_alpha(alpha) / 2)
    if checked_evidence(held_out, "held_out") is getattr(fitted, "evidence", None):
        raise InputError("held_out is the evidence that the rule was fitted on. Part it with split() before fitting.")
    order = np.argsort(rule.outcome_order(held_out))
    found = _coefficients(rule, held_out) if isinstance(rule, LinearRule) else _means(rule, held_out)
    rows = [
        (name, outcome, types, *figures)
        for name, types, before, estimate, error in found
        for outcome, *figures in zip(rule.outcomes, before, estimate[order], error[order], strict=True)
    ]
    first = "term" if isinstance(rule, LinearRule) else "condition"
    table = pd.DataFrame(rows, columns=[first, "outcome", "types", "fitted", "estimate", "se"])
    table["low"], table["high"] = table["estimate"] - z * table["se"], table["estimate"] + z * table["se"]
    if first == "condition":
        table.insert(0, "group", np.arange(len(table)) // len(rule.outcomes))
    return HonestEffects(table, alpha, fitted.status if isinstance(fitted, Result) else None)


def _means(rule: Rule, evidence: Evidence) -> Iterator[_Estimate]:
    assert isinstance(rule, PiecewiseRule)
    region, conditions = rule.locate(*rule.encode(evidence)), rule.conditions()
    for r in np.flatnonzero(rule.region_predicts):
        estimate, error = _least_squares(np.ones((len(evidence), 1)), evidence, region == r, np.eye(1))
        yield conditions[r], int(np.sum(region == r)), rule.effects[r], estimate[0], error[0]


def _coefficients(rule: LinearRule, evidence: Evidence) -> Iterator[_Estimate]:
    predicts, support = ~rule.abstains(evidence), rule.support
    to_users_units = np.diag(np.append(1.0, 1 / rule.design.scale[support]))
    to_users_units[0, 1:] = -(rule.design.mean / rule.design.scale)[support]
    estimates, errors = _least_squares(regressors(rule, evidence), evidence, predicts, to_users_units)
    names, before = ["intercept", *rule.coefficients.index], [rule.intercept, *rule.coefficients.to_numpy()]
    for name, value, estimate, error in zip(names, before, estimates, errors, strict=True):
        yield name, int(predicts.sum()), value, estimate, error


def _least_squares(rows: Floats, evidence: Evidence, chosen: Bools, combination: Floats) -> tuple[Floats, Floats]:
    """Combinations of the coefficients, and their errors. NaN unless the chosen types determine every coefficient."""
    chosen = chosen & (evidence.weight > 0)
    rows, effect = rows[chosen], evidence.effect[chosen]
    if len(rows) < rows.shape[1] or np.linalg.matrix_rank(rows) < rows.shape[1]:
        unknown = np.full((rows.shape[1], effect.shape[1]), np.nan)
        return unknown, unknown
    solved = influence(rows, evidence.weight[chosen])
    leverage = np.sum(rows * solved.T, axis=1)
    scatter = (effect - rows @ (solved @ effect)) ** 2 / np.maximum(1 - leverage, 1e-6)[:, None]
    solved = combination @ solved
    return solved @ effect, np.sqrt(np.maximum(solved**2 @ evidence.variance[chosen], solved**2 @ scatter))
