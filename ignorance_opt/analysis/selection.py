"""Choosing among problems by their loss on held-out evidence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.contest import Contest
from ignorance_opt.analysis.fits import Candidate, FitTask, fits_frame, fits_section
from ignorance_opt.analysis.splits import make_folds
from ignorance_opt.core.costs import DEFAULT_COST, Cost, describe_cost
from ignorance_opt.core.errors import InputError, Seed, choice, integer_seed
from ignorance_opt.core.problem import Problem, short_name
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, Verbatim
from ignorance_opt.results.result import Result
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
    seed: Seed = 0,
    *,
    validation: Evidence | None = None,
    split_by: str = "types",
    jobs: int | None = None,
    progress: bool | None = None,
    prefer: str = "best",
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
    prefer : {"best", "simplest"}
        Whether to choose the least loss, or the rule with the fewest groups or terms among those whose loss is within
        one paired standard error of it.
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
    candidates, simplest = named(problems), choice("prefer", prefer, ["best", "simplest"]) == "simplest"
    seed = integer_seed(seed)
    parts, settings = make_folds(evidence, folds, seed, split_by, validation), {"seed": seed, **settings}
    contest = Contest([Candidate(name, problem, cost) for name, problem in candidates], parts, settings, jobs, progress)
    winner = contest.best(contest.everyone)
    if simplest:
        excess = [loss - contest.losses[winner] for loss in contest.losses]
        winner = contest.simplest([k for k in contest.everyone if k == winner or excess[k].mean <= excess[k].error])
    name, problem = candidates[winner]
    best = solve(problem, evidence, cost, **settings)
    refit = fits_frame([FitTask(f"{name}, refitted", problem, evidence, cost)], [best])
    every, design = (
        pd.concat([contest.fits, refit], ignore_index=True),
        f"{parts.description}, at cost {describe_cost(cost)}",
    )
    return Selection(contest.table(winner), best, every, design)


def named(problems: Any) -> list[tuple[str, Problem]]:
    listed = list(problems.values() if isinstance(problems, Mapping) else problems) if np.iterable(problems) else []
    if not listed:
        raise InputError("problems must be a list of at least one problem.")
    names = [short_name(problem) for problem in listed]
    return list(zip(map(str, problems) if isinstance(problems, Mapping) else names, listed, strict=True))
