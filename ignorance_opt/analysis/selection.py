"""Choosing among problems by their loss on held-out evidence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.constrained import shared_by, with_added
from ignorance_opt.analysis.contest import Contest
from ignorance_opt.analysis.fits import Candidate, fits_frame, fits_section
from ignorance_opt.analysis.splits import make_folds
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.costs import DEFAULT_COST, Cost, describe_cost
from ignorance_opt.core.errors import InputError, Seed, choice, integer_seed
from ignorance_opt.core.problem import Problem, short_name
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, Verbatim, constraints_section
from ignorance_opt.results.result import Result
from ignorance_opt.solve import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_IN_A_NAME = 44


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
    _legend: tuple[str, ...] = ()
    """What the candidates' names leave out."""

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

        return draw_selection(self.table, ax, self._legend)

    def _sections(self) -> list[Section]:
        legend = (
            "excess is the loss above the chosen candidate's. Its standard error is paired, so it is the one that "
            "tells two candidates apart."
        )
        picture = self.best.plot if self.best.rule else None
        return [
            Section("Model choice", f"Held-out loss over {self.design}.", self.table, legend, picture=self.plot),
            *constraints_section(self._legend),
            fits_section(self.fits),
            Section("The chosen rule, refitted", Verbatim(self.best.summary()), picture=picture),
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
    winner = (contest.simplest_near_best if simplest else contest.best)(contest.everyone)
    name, problem = candidates[winner]
    best = solve(problem, evidence, cost, **settings)
    refit = fits_frame([f"{name}, refitted"], [best])
    every, design = (
        pd.concat([contest.fits, refit], ignore_index=True),
        f"{parts.description}, at cost {describe_cost(cost)}",
    )
    listed = [problem for _, problem in candidates]
    return Selection(contest.table(winner), best, every, design, legend_of(listed))


def named(problems: Any, added: Sequence[Constraint] = ()) -> list[tuple[str, Problem]]:
    """A name shows only the constraints that not all the problems have, and by their numbers if they are long."""
    listed = list(problems.values() if isinstance(problems, Mapping) else problems) if np.iterable(problems) else []
    if not listed:
        raise InputError("problems must be a list of at least one problem.")
    names = [short_name(problem, with_constraints=False) for problem in listed]
    listed = [with_added(problem, added) for problem in listed]
    differing, numbered = _differing(listed), _are_long(listed)
    for k, problem in enumerate(listed):
        own = [(number, item) for number, item in enumerate(differing, 1) if item in problem.constraints]
        if own:
            names[k] += " with " + ", ".join(f"[{number}]" if numbered else repr(item) for number, item in own)
    return list(zip(map(str, problems) if isinstance(problems, Mapping) else names, listed, strict=True))


def _differing(problems: Sequence[Problem]) -> list[Constraint]:
    shared = shared_by(problems)
    return list(dict.fromkeys(item for problem in problems for item in problem.constraints if item not in shared))


def _are_long(problems: Sequence[Problem]) -> bool:
    differing = _differing(problems)
    lengths = (sum(len(repr(item)) for item in problem.constraints if item in differing) for problem in problems)
    return max(lengths, default=0) > _LONGEST_IN_A_NAME


def legend_of(problems: Sequence[Problem]) -> tuple[str, ...]:
    """The constraints that the candidates' names leave out."""
    lines = [f"all: {item!r}" for item in shared_by(problems)]
    lines += [f"[{number}]: {item!r}" for number, item in enumerate(_differing(problems), 1) if _are_long(problems)]
    return tuple(lines)
