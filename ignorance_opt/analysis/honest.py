"""A rule's effects, estimated again on evidence that had no part in choosing it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.analysis.inference import checked_alpha, normal_quantile
from ignorance_opt.analysis.regressors import influence
from ignorance_opt.core.arrays import Bools, Floats
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.evidence import Evidence, checked_evidence
from ignorance_opt.core.result import Result, Status
from ignorance_opt.core.rule import Rule
from ignorance_opt.report.sections import Presented, Section

_Estimate = tuple[str, int, Floats, Floats, Floats]
"""What is estimated, from how many types; and per outcome the fitted value, the new estimate and its error."""


@dataclass(frozen=True, eq=False, repr=False)
class HonestEffects(Presented):
    """What `honest_effects` found.

    Attributes
    ----------
    table : frame
        A row per outcome and predicting group or, for a linear rule, per outcome and coefficient. It has the fitted
        value, the held-out estimate, its standard error and its interval.
    """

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
    """Keep a rule's groups or terms, and estimate its effects again on evidence that had no part in choosing it.

    Each standard error is the larger of two: from the types' stated variances, and from their scatter about the fit,
    which also covers true differences between the types of a group.

    Parameters
    ----------
    fitted : Result or Rule
        The rule.
    held_out : Evidence
        Independent evidence, for example from `split`.
    alpha : float
        The intervals cover with probability 1 - alpha.

    Returns
    -------
    HonestEffects
        The estimates and their intervals.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> train, held_out = ig.split(ig.Evidence(range(40), effect=[0] * 20 + [1] * 20, variance=[0.01] * 40))
    >>> result = ig.solve(ig.Tree(1, thresholds={0: [19.5]}), train, cost=0.5)
    >>> ig.honest_effects(result, held_out).table["estimate"].round(2).tolist()
    [0.0, 1.0]
    """
    if not isinstance(fitted, (Result, Rule)):
        raise InputError(f"fitted must be a result or a rule, not {type(fitted).__name__}.")
    rule, z = fitted.fitted() if isinstance(fitted, Result) else fitted, normal_quantile(checked_alpha(alpha) / 2)
    if checked_evidence(held_out, "held_out") is getattr(fitted, "evidence", None):
        raise InputError("held_out is the evidence that the rule was fitted on. Part it with split() before fitting.")
    order = np.argsort(rule.outcome_order(held_out))
    found = _estimates(rule, held_out)
    rows = [
        (name, outcome, types, *figures)
        for name, types, before, estimate, error in found
        for outcome, *figures in zip(rule.outcomes, before, estimate[order], error[order], strict=True)
    ]
    first = rule.model_class.estimates
    table = pd.DataFrame(rows, columns=[first, "outcome", "types", "fitted", "estimate", "se"])
    table["low"], table["high"] = table["estimate"] - z * table["se"], table["estimate"] + z * table["se"]
    if rule.model_class.effects(rule) is not None:
        table.insert(0, "group", np.arange(len(table)) // len(rule.outcomes))
    return HonestEffects(table, alpha, fitted.status if isinstance(fitted, Result) else None)


def _estimates(rule: Rule, evidence: Evidence) -> Iterator[_Estimate]:
    matrix, site = rule.encode(evidence)
    region = rule.locate(matrix, site)
    for estimand in rule.model_class.estimands(rule):
        chosen = region == estimand.region
        found = _least_squares(estimand.regressors(matrix), evidence, chosen, estimand.to_users_units)
        for name, value, estimate, error in zip(estimand.names, estimand.fitted, *found, strict=True):
            yield name, int(chosen.sum()), value, estimate, error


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
