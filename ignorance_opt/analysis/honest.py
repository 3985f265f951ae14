"""A rule's effects, estimated again on evidence that had no part in choosing it."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ignorance_opt.analysis.inference import checked_alpha
from ignorance_opt.analysis.sites import Sites, sites_of
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.model_class import Estimand
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.between import random_weighting
from ignorance_opt.evidence.estimation import Estimate, effect_among, effect_in_table, head_counts
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.pictures.findings import draw_forest
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Block, Section
from ignorance_opt.results.regions import RATIOS, left_by, people_text, sent
from ignorance_opt.results.result import Result, Status
from ignorance_opt.util.arrays import Bools, Floats, distinct

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COUNTS = ("types", "participants", "treated", "controls", "clusters")
_WIDE = 6.0
"""A half-width in standard errors. With 30% of a large study set aside, the usual interval reaches about 3.6."""
_PLENTY = 50
"""With fewer units than this, a group has too few to set any aside."""


@dataclass(frozen=True, eq=False, repr=False)
class HonestEffects(Presented):
    """What `honest_effects` found.

    Attributes
    ----------
    table : frame
        A row per outcome and predicting group or, for a linear rule, per outcome and coefficient. It has the fitted
        value, the held-out estimate, its standard error and its interval; and for an experiment, the numbers of people.
        For ratios those are logarithms, and `ratio`, `ratio_low` and `ratio_high` their exponentials.
    average : frame or None
        With several outcomes, the same for the effect averaged over them.
    """

    table: pd.DataFrame
    alpha: float
    status: Status | None
    """How the solve that chose the rule ended, if a result was given."""
    unit: str | None = None
    average: pd.DataFrame | None = None
    held_out: bool = True
    """False for estimates from all the evidence."""
    searched: bool = False
    """Whether the intervals are widened to allow for the search."""
    ratio: str | None = None
    scope: str = ""
    """A sentence on whose average the intervals are for."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimates with their intervals, as a forest plot.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return self._draw(self._rows(), "condition" if "condition" in self.table else "term", ax)

    def _draw(self, rows: pd.DataFrame, names: str, ax: Axes | None = None) -> Axes:
        return draw_forest(rows, names, axis_label(self.alpha, self.unit, self.ratio), ax)

    def _rows(self) -> pd.DataFrame:
        """The table, with each group's or term's average after its outcomes."""
        rows = pd.concat([self.table, self.average], ignore_index=True) if self.average is not None else self.table
        rows = rows if self.held_out else rows.drop(columns="fitted")
        return rows.iloc[np.argsort(pd.factorize(rows.iloc[:, 0])[0], kind="stable")]

    def _blocks(self) -> list[Block]:
        """Long conditions and counts are said once, above the table of estimates."""
        rows, counts = as_shown(self._rows()), [name for name in _COUNTS if name in self.table]
        if not self.held_out:
            return [rows.drop(columns=["group", *counts, *["outcome"] * (self.average is None)], errors="ignore")]
        if "group" not in rows:
            return [rows]
        groups = {
            f"group {row['group']}": f"{row['condition']} ({people_text({name: row[name] for name in counts})})"
            for row in rows.to_dict("records")
        }
        return [groups, rows.drop(columns=["condition", *counts])]

    def _wider_than_held_out(self) -> bool:
        if not self.searched:
            return False
        rows = self.table[self.table.filter(_COUNTS).min(axis=1) >= _PLENTY]
        return bool((rows["high"] - rows["estimate"] > _WIDE * rows["se"]).any())

    def _sections(self) -> list[Section]:
        source = "held-out evidence, beside the fitted values" if self.held_out else "all the evidence"
        notes = [f"Estimates and {100 * (1 - self.alpha):.4g}% intervals from {source}."]
        why = "and to hold all at once" if len(self.table) > 1 else "which might have found groups"
        notes += [f"They are wider than usual, to allow for the search, {why}."] * self.searched
        notes += ["A share set aside (share=0.3, --share) may give narrower ones."] * self._wider_than_held_out()
        notes += [self.scope] * bool(self.scope)
        if self.table["estimate"].isna().any():
            notes.append("No estimate is shown where the data are too few, or the arms do not overlap.")
        if self.ratio:
            notes.append(f"Each is a {self.ratio}{', or its factor per unit of a term' * ('term' in self.table)}.")
        elif self.unit:
            notes.append(f"Effects are in {self.unit}.")
        if self.status not in (None, Status.OPTIMAL):
            notes.append(
                f"The rule was not proven optimal (status {self.status}); the intervals hold for it all the same."
            )
        return [
            Section(
                "Honest effects",
                " ".join(notes),
                *(
                    self._blocks()
                    if len(self.table)
                    else ["The rule predicts nowhere, so there is nothing to estimate."]
                ),
                picture=self.plot if len(self.table) else None,
            )
        ]


def axis_label(alpha: float, unit: str | None, ratio: str | None) -> str:
    return f"{ratio or 'estimate'} and {100 * (1 - alpha):.4g}% interval" + f", in {unit}" * bool(unit and not ratio)


def as_shown(rows: pd.DataFrame) -> pd.DataFrame:
    """Ratios take the place of their logarithms."""
    return rows.drop(columns=[*RATIOS, "fitted", "se"], errors="ignore") if "ratio" in rows else rows


def honest_effects(fitted: Result | Rule, held_out: Evidence, alpha: float = 0.05) -> HonestEffects:
    """Keep a rule's groups or terms, and estimate its effects again on evidence that had no part in choosing it.

    For an experiment, each estimate comes from the held-out participants whom the rule sends to that region, and its
    error allows for clusters. For a table, the error is the larger of two: from the stated variances, and from the
    types' scatter about the fit, which also covers true differences between the types of a group. Under random
    effects, the weights and the stated variances have the τ² that is left within the groups.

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
    rule, provenance = (
        fitted.fitted() if isinstance(fitted, Result) else fitted,
        checked_evidence(held_out, "held_out").provenance,
    )
    if rule.fitted_on is not None and (shared := rule.fitted_on.overlap(provenance)):
        raise InputError(
            f"held_out shares {shared} with the evidence that the rule was fitted on, so its intervals would be too "
            "narrow. Part the evidence with split() before fitting."
        )
    return estimated_effects(
        rule, held_out, checked_alpha(alpha), fitted.status if isinstance(fitted, Result) else None
    )


def estimated_effects(
    rule: Rule,
    evidence: Evidence,
    alpha: float,
    status: Status | None,
    held_out: bool = True,
    log_tail: Floats | float | None = None,
) -> HonestEffects:
    """Honest only if the evidence had no part in choosing the rule, or if `log_tail` allows for that part.

    It is the logarithm of the chance that one interval may miss, or each quantity's; otherwise that chance is alpha.
    """
    order, rows = [*np.argsort(rule.outcome_order(evidence)), len(rule.outcomes)], []
    within, freedom = left_by(rule, evidence)
    estimates = list(_estimates(rule, _with_average(within), log_tail is not None))
    sizes = [len(estimand.names) for estimand, _, _ in estimates]
    tails = np.split(np.zeros(sum(sizes)) + (math.log(alpha) if log_tail is None else log_tail), np.cumsum(sizes))
    for (estimand, counts, found), tail in zip(estimates, tails, strict=False):
        doubted = dataclasses.replace(found, freedom=np.minimum(found.freedom, freedom))  # τ² is itself an estimate.
        figures = interval_figures(doubted, tail, evidence.ratio)
        for k, (name, before) in enumerate(zip(estimand.names, estimand.fitted, strict=True)):
            for outcome, value, q in zip([*rule.outcomes, "(average)"], [*before, np.mean(before)], order, strict=True):
                own = {rule.model_class.inference_part.estimates: name, "outcome": outcome, "fitted": value}
                rows.append({**own, **counts, **{column: values[k, q] for column, values in figures.items()}})
    usual = [rule.model_class.inference_part.estimates, "outcome", "types", "fitted", "estimate", "se", "low", "high"]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*usual, *(rows[0] if rows else ())])))
    if rule.model_class.presentation_part.effects(rule) is not None:
        table.insert(0, "group", np.arange(len(table)) // len(order))
    is_average = np.arange(len(table)) % len(order) == len(rule.outcomes)
    table, average = (table[side].reset_index(drop=True) for side in (~is_average, is_average))
    facts = evidence.effect_unit, average if len(order) > 2 else None, held_out, log_tail is not None, evidence.ratio
    return HonestEffects(table, alpha, status, *facts, _scope(evidence, math.isfinite(freedom) and sum(sizes) > 1))


def sampled(evidence: Evidence, sites: Sites) -> bool:
    """Whether each site lies within one independent unit, so that errors take the sites as a sample from many."""
    cluster = evidence.cluster if evidence.participants is None else evidence.participants.cluster
    unit = np.arange(len(sites.code)) if cluster is None else cluster
    return len(distinct(unit * len(sites.names) + sites.code)) == len(distinct(sites.code))


def _scope(evidence: Evidence, residual: bool) -> str:
    sites = sites_of(evidence)
    if sites is None or len(sites.names) < 2 or (sites.noun == "row" and random_weighting(evidence) is None):
        return ""
    if not sampled(evidence, sites):
        return "They are for the average at these sites, and do not allow for how other sites would differ."
    one, many = ("site", "sites") if sites.noun == "site" else ("study", "studies")
    left = f" The variance between {many} is that which the rule leaves unexplained." * residual
    return f"They are for the average over all {many} like these, and not for any one {one}.{left}"


def interval_figures(found: Estimate, log_tail: Floats | float, ratio: str | None) -> dict[str, Floats]:
    """The estimates, their errors and their intervals, each with a row per quantity and a column per outcome."""
    from scipy.special import ndtri_exp, stdtrit

    freedom, each = np.minimum(found.freedom, 1e12), log_tail - math.log(2)
    reach = -np.minimum(stdtrit(freedom, np.exp(np.maximum(each, -600))), ndtri_exp(each))[:, None] * found.error
    figures = {"estimate": found.value, "se": found.error, "low": found.value - reach, "high": found.value + reach}
    return figures | {name: np.exp(np.minimum(figures[log], 700)) for log, name in RATIOS.items() if ratio}


def _with_average(evidence: Evidence) -> Evidence:
    """The mean of the outcomes as one more. A table does not say how its outcomes' errors correlate, so the stated
    variance is that for independent ones; the error from the types' scatter sees any correlation.
    """

    def widened(values: Floats, factor: float = 1.0) -> Floats:
        return np.column_stack([values, factor * values.mean(axis=1)])

    wide, people = copy.copy(evidence), evidence.participants
    wide.effect, wide.between = widened(evidence.effect), 0.0
    wide.variance = widened(evidence.variance + evidence.between, 1 / len(evidence.outcomes))
    if people is not None:
        outcome = None if people.outcome is None else widened(people.outcome)
        contrasts = (*people.contrasts, tuple(np.mean(people.contrasts, axis=0))) if people.contrasts else ()
        wide.participants = dataclasses.replace(
            people, score=widened(people.score), outcome=outcome, contrasts=contrasts
        )
    return wide


def _estimates(rule: Rule, evidence: Evidence, far_out: bool) -> Iterator[tuple[Estimand, dict[str, int], Estimate]]:
    matrix, site = rule.encode(evidence)
    region = rule.locate(matrix, site)
    features, where = (matrix, region) if evidence.participants is None else sent(rule, evidence)
    for estimand in rule.model_class.inference_part.estimands(rule):
        chosen = where == estimand.region
        rows = estimand.regressors(features[chosen])
        counts, found = estimate_among(evidence, chosen, rows, estimand.to_users_units, far_out)
        yield estimand, {"types": int(np.sum(region == estimand.region))} | counts, found


def estimate_among(
    evidence: Evidence, chosen: Bools, rows: Floats, combination: Floats, far_out: bool
) -> tuple[dict[str, int], Estimate]:
    """Combinations of the coefficients of some rows, among the chosen participants or else types."""
    if evidence.participants is not None:
        there = evidence.participants.take(chosen)
        return head_counts(there), effect_among(there, rows, combination)
    weighted = evidence.weight > 0
    rows, chosen = rows[weighted[chosen]], chosen & weighted
    stated = (evidence.variance + evidence.between)[chosen]
    cluster = None if evidence.cluster is None else evidence.cluster[chosen]
    found = effect_in_table(rows, evidence.effect[chosen], stated, evidence.weight[chosen], combination, cluster)
    if cluster is not None:
        return {"clusters": len(np.unique(cluster))}, found
    return {}, found if far_out else dataclasses.replace(found, freedom=np.full(len(combination), math.inf))
