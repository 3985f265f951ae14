"""Choosing among problems by their loss on held-out evidence."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.fits import Fit, fit_all, fits_frame, fits_section, unproven
from ignorance_opt.analysis.inference import mean_and_error
from ignorance_opt.analysis.splits import Folds, make_folds
from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.costs import DEFAULT_COST, Cost, describe_cost
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.loss import loss_per_type
from ignorance_opt.core.problem import Problem, short_name
from ignorance_opt.core.result import Result
from ignorance_opt.report.sections import Presented, Section, Verbatim
from ignorance_opt.solve import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Presented):
    """What `select` found.

    Attributes
    ----------
    table : frame
        A row per candidate, with its held-out loss and how far that is above the chosen one's.
    best : Result
        The chosen problem, refitted on all the evidence.
    fits : frame
        A row per fit, with its status and gap.
    """

    table: pd.DataFrame
    best: Result
    fits: pd.DataFrame
    design: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each candidate's held-out loss with its standard error.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        from ignorance_opt.report.pictures.curves import draw_selection

        return draw_selection(self.table, ax)

    def _sections(self) -> list[Section]:
        legend = (
            "excess is the loss above the chosen candidate's. Its standard error is paired, so it is the one that "
            "tells two candidates apart."
        )
        return [
            Section("Model choice", f"Held-out loss over {self.design}.", self.table, legend, picture=self.plot),
            fits_section(self.fits),
            Section("The chosen rule, refitted", Verbatim(self.best.summary()), picture=self.best.plot),
        ]


def select(
    problems: Iterable[Problem] | Mapping[str, Problem],
    evidence: Evidence,
    cost: Cost = DEFAULT_COST,
    folds: int = 3,
    seed: int = 0,
    *,
    validation: Evidence | None = None,
    split_by: str = "types",
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Selection:
    """Choose among problems by cross-validation, and refit the chosen one on all the evidence.

    Parameters
    ----------
    problems : list or mapping
        The candidates, of any classes. A mapping gives them names. A tie goes to the first.
    evidence : Evidence
        The effect estimates.
    cost : float, array or FollowUp
        The cost of abstaining.
    folds : int
        Each candidate is fitted on all folds but one and judged on that one, for each fold in turn.
    seed : int
        Seeds the folds and the solves.
    validation : Evidence or None
        Evidence to judge on, in place of folds.
    split_by : {"types", "units"}
        Whether to hold out whole types or, for an experiment, participants within each type.
    jobs : int or None
        How many fits run at once; by default as many as the cores allow.
    progress : bool or None
        Whether to show a progress bar; by default only on a terminal.
    **settings
        Passed to every `solve`.

    Returns
    -------
    Selection
        The comparison, and the chosen rule.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence(range(30), effect=[0] * 15 + [1] * 15, variance=[0.01] * 30)
    >>> ig.select([ig.Tree(0), ig.Tree(1)], evidence, cost=0.5).best.problem.depth
    1
    """
    candidates = _named(problems)
    parts, settings = make_folds(evidence, folds, seed, split_by, validation), {"seed": seed, **settings}
    costs = [(train.cost(cost), held.cost(cost)) for train, held in parts.pairs]
    fits = [
        Fit(f"{name}, fold {k + 1}", problem, train.evidence, costs[k][0])
        for name, problem in candidates
        for k, (train, _) in enumerate(parts.pairs)
    ]
    results, count = fit_all(fits, settings, jobs, progress), len(parts.pairs)
    by_candidate = [results[first : first + count] for first in range(0, len(results), count)]
    table = _table([name for name, _ in candidates], by_candidate, parts, [held for _, held in costs])
    if not np.isfinite(table["loss"]).any():
        reason = next((result.message for result in results if result.rule is None), None)
        raise InputError(
            f"No candidate has a finite held-out loss. {reason or 'Each abstains where the cost is infinite.'}"
        )
    name, problem = candidates[int(table["chosen"].to_numpy().argmax())]
    best = solve(problem, evidence, cost, **settings)
    every = fits_frame([*fits, Fit(f"{name}, refitted", problem, evidence, cost)], [*results, best])
    return Selection(table, best, every, f"{parts.description}, at cost {describe_cost(cost)}")


def _named(problems: Any) -> list[tuple[str, Problem]]:
    listed = list(problems.values() if isinstance(problems, Mapping) else problems) if np.iterable(problems) else []
    if not listed:
        raise InputError("problems must be a list of at least one problem.")
    names = [short_name(problem) for problem in listed]
    return list(zip(map(str, problems) if isinstance(problems, Mapping) else names, listed, strict=True))


def _table(names: list[str], fitted: Sequence[Sequence[Result]], parts: Folds, costs: list[Floats]) -> pd.DataFrame:
    judged = [_held_out(results, parts, costs) for results in fitted]
    figures = np.array([mean_and_error(losses, weight) for losses, weight, _ in judged])
    rounding = 1e-12 * abs(figures[:, 0].min() + fitted[0][0].noise)
    winner = int(np.argmax(figures[:, 0] <= figures[:, 0].min() + rounding))
    with np.errstate(invalid="ignore"):
        excess = np.array([mean_and_error(losses - judged[winner][0], weight) for losses, weight, _ in judged])
    return pd.DataFrame(
        {
            "candidate": names,
            "loss": figures[:, 0],
            "se": figures[:, 1],
            "excess": excess[:, 0],
            "excess_se": excess[:, 1],
            "abstain_share": [share for _, _, share in judged],
            "unproven_fits": [unproven(results) for results in fitted],
            "chosen": np.arange(len(names)) == winner,
        }
    )


def _held_out(results: Sequence[Result], parts: Folds, costs: list[Floats]) -> tuple[Floats, Floats, float]:
    """Each held-out type's loss and weight, and the share abstained on. A fit with no rule loses without limit."""
    losses, abstains = [], []
    for result, (_, held), cost in zip(results, parts.pairs, costs, strict=True):
        if result.rule is None:
            losses.append(np.full(len(cost), math.inf))
            abstains.append(np.full(len(cost), math.nan))
            continue
        prediction = result.rule.predict_evidence(held.evidence)
        losses.append(loss_per_type(prediction, held.evidence.effect, held.evidence.variance, cost))
        abstains.append(np.isnan(prediction[:, 0]).astype(np.float64))
    values, weight = parts.pooled(losses)
    return values, weight, float(weight @ parts.pooled(abstains)[0])
