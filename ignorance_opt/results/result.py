"""What a solve returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.composition import site_composition
from ignorance_opt.results.regions import Region, regions_frame, site_shares
from ignorance_opt.util.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DIGEST = "instance"
"""The entry of `Result.settings` with a digest of the problem, the data, the costs and any rows added to the model."""
EARLIER = "earlier solve"
"""Who is credited with a bound that came with the start."""
UNDER_ADDED_ROWS = ", under any constraints added to the model"
"""How the scope of a built model's result ends."""


class Status(StrEnum):
    """Why a solve ended. Each member equals its name in lower case.

    Attributes
    ----------
    OPTIMAL
        The recomputed gap is within the requested one.
    FEASIBLE
        There is a rule, but no such proof: a heuristic finished, a limit on memory, size or in the options was reached,
        or the numbers were too extreme to certify. `Result.message` says which.
    TIME_LIMIT, INTERRUPTED
        The deadline or Ctrl-C stopped the solve, which keeps the best rule and bound so far.
    INFEASIBLE
        No rule meets the limits.
    SOLVER_ERROR
        The solver crashed, was over its licence, or contradicted a known rule.
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    SOLVER_ERROR = "solver_error"


@dataclass(frozen=True)
class Start:
    """The warm start. `accepted` is true only if a solver or search was seen to take it."""

    source: str | None = None
    objective: float | None = None
    accepted: bool = False
    note: str = ""


@dataclass(frozen=True)
class Stats:
    """How a result was reached. Sizes are those of the last model solved; `seconds` has an entry per phase."""

    solver: str
    version: str = ""
    formulation: str | None = None
    variables: int | None = None
    constraints: int | None = None
    nodes: int | None = None
    rounds: int = 0
    """How many models were handed to the MIP solver."""
    found_by: str | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    peak_memory_mb: float | None = None
    pruning_error: float | None = None
    """For the greedily pruned tree, its objective less that of the best tree with no limit on groups."""
    solver_bound: float | None = None
    """The MIP solver's own bound, with nothing of the library's mixed in; None if it gave none that can be trusted."""
    proved_by: str | None = None
    """The solver's name if its work was needed to close the gap; else "exact", "reduction", "floor" or "limits".

    It is "earlier solve" if the bound that came with the start was needed.
    """
    reduction_seconds: float = 0.0
    """The part of `seconds["build"]` that the reduction took."""
    lacks: tuple[str, ...] = ()
    """What the solver could not be given, or does not report."""
    lazy_rows: int | None = None
    """How many were added, if the model has any. `seconds["separate"]` went into finding them."""
    simplex_iterations: int | None = None
    """Over all models; None if the solver does not count them, or had to be killed."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fitted rule together with its proof, as `solve` returns it.

    Attributes
    ----------
    status : Status
        How the solve ended.
    rule : Rule or None
        The best rule found.
    objective, loss : float
        The rule's loss with and without its regularisation, recomputed from its own predictions. With no rule they are
        infinite.
    bound : float
        No rule within `scope` has a lower objective.
    abs_gap, gap : float
        objective - bound, and that over objective + `noise`.
    noise : float
        The weighted mean variance of the evidence.
    abstain_share : float
        The share of the weight that the rule abstains on.
    message : str
        Why the solve ended, unless it simply finished.
    scope : str
        The class of rules that the bound holds for, in words.
    table : frame
        A row per leaf, cell, interval or side, with its condition, group, types, share, effects and standard errors.
        For an experiment it also has the participants' estimates and counts.
    site_overlap : frame
        For each two sites, the share of their weight that falls in the same groups.
    site_composition : frame
        For each group and site, the group's effects, its share of the site, and the site's share of it.
    trace : frame
        The seconds, objective and bound at each improvement.
    start
        The warm start's `source` and `objective`, whether it was `accepted`, and a `note` if not.
    stats
        The route (`solver`, `version`, `formulation`, and what the solver `lacks`); the last model's `variables` and
        `constraints`; the work (`nodes`, `simplex_iterations`, `rounds`, `lazy_rows`, `seconds` by phase,
        `reduction_seconds`, `peak_memory_mb`); the credit (`found_by`, `proved_by`, `solver_bound`); and a pruned
        tree's `pruning_error`.
    problem, settings, versions, warnings, evidence
        What went in. The evidence is not saved with the result.
    """

    status: Status
    rule: Rule | None
    objective: float
    loss: float
    bound: float
    gap: float
    abs_gap: float
    noise: float
    abstain_share: float
    problem: Problem
    start: Start
    stats: Stats
    settings: dict[str, Any]
    scope: str
    """The class of rules that the bound holds for."""
    message: str
    """Why the solve ended, unless it simply finished."""
    warnings: tuple[str, ...]
    regions: tuple[Region, ...]
    history: tuple[tuple[float, float, float], ...]
    versions: dict[str, str]
    evidence: Evidence | None = None
    """The evidence that was fitted. It is not saved."""

    @property
    def trace(self) -> pd.DataFrame:
        """Seconds, best objective and best bound at each improvement."""
        import pandas as pd

        return pd.DataFrame(list(self.history), columns=["seconds", "objective", "bound"], dtype=float)

    @property
    def table(self) -> pd.DataFrame:
        """One row per leaf, cell, interval or side: condition, group, types, share, effects and standard errors."""
        return regions_frame(self.fitted(), self.regions)

    @property
    def site_overlap(self) -> pd.DataFrame:
        """For each pair of sites, the sum over the groups and the basin of the smaller of their two shares there."""
        import pandas as pd

        shares = site_shares(self.fitted(), self.regions)
        return pd.DataFrame({site: shares.clip(upper=own, axis=0).sum() for site, own in shares.items()})

    @property
    def site_composition(self) -> pd.DataFrame:
        """A row per group and site: the group's effects, its `share_of_site`, and the site's `share_of_group`."""
        return site_composition(self.fitted(), self.regions)

    def fitted(self) -> Rule:
        """The rule, or an error that says why there is none."""
        if self.rule is None:
            raise InputError(f"This result has no rule (status {self.status}). {self.message}".strip())
        return self.rule

    def predict(self, X: Any, site: Any = None) -> Floats:
        """Predict with the rule.

        Parameters
        ----------
        X, site
            As for `Rule.predict`.

        Returns
        -------
        array
            The predictions, with NaN where the rule abstains.
        """
        return self.fitted().predict(X, site)

    def summary(self) -> str:
        """Describe the result in words.

        Returns
        -------
        str
            The rule in your names and units, then its proof and any warnings.
        """
        from ignorance_opt.report.text import summary

        return summary(self)

    def plot(self, kind: str = "rule", ax: Axes | None = None, evidence: Evidence | None = None) -> Axes:
        """Draw the result with matplotlib.

        Parameters
        ----------
        kind : {"rule", "trace", "sites", "overlap"}
            The rule itself, the objective and bound over time, each site's share in each group, or `site_overlap`.
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.
        evidence : Evidence or None
            The types to show as points. A loaded result has none of its own.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        from ignorance_opt.report.pictures.results import draw_result

        return draw_result(self, kind, ax, self.evidence if evidence is None else evidence)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page with the rule, the proof, the warnings and the settings.

        Parameters
        ----------
        path : str or path
            The file to write. If its name ends in .tex, it is a LaTeX document without the pictures.
        """
        from ignorance_opt.report.page import write_result_page

        write_result_page(self, path)

    def latex(self, section: str | None = None) -> str:
        """Give the report's tables as LaTeX, to include in a paper that loads booktabs and graphicx.

        Parameters
        ----------
        section : str or None
            The title of the section whose tables are wanted; by default, all.

        Returns
        -------
        str
            The tables, with the text that goes with them as comments.
        """
        from ignorance_opt.report.page import result_latex

        return result_latex(self, section)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `ignorance_opt.load`. The file appears whole or not at all.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        from ignorance_opt.results.storage import save

        save(self, path)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, objective {self.objective:.6g}, bound {self.bound:.6g}, gap {self.gap:.3g}>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from ignorance_opt.report.page import fragment, result_sections

        return fragment(result_sections(self, full=False))
