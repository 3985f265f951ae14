"""What to know before acting on a plan: whether a follow-up pays, and how far its basin rests on the matching."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.breakeven import BreakEven, breakeven
from ignorance_opt.analysis.fits import FitTask, fit_all, unproven
from ignorance_opt.core.costs import FollowUp
from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.data.to_types import rematched
from ignorance_opt.engine.settings import solver_names
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.regions import sent
from ignorance_opt.results.result import UNDER_ADDED_ROWS, Result

_QUICK_SECONDS = 2.0
_SEEDS = 4
_LOW_OVERLAP = 0.5


@dataclass(frozen=True)
class PlanChecks:
    """Nothing is fitted until it is asked for. With no `sizes`, whether a follow-up pays is taken as known."""

    result: Result
    evidence: Evidence | None
    """What the rule was fitted on, if that is at hand."""
    m: float | None
    sizes: Sequence[float]
    wanted: bool | None
    settings: Mapping[str, Any]
    jobs: int | None = None
    progress: bool | None = None
    planned: Evidence | None = None
    """What the plan is for, if that is an experiment and not what the rule was fitted on."""

    @property
    def _obstacle(self) -> str | None:
        seconds = self.result.stats.seconds
        working = seconds.get("total", 0.0) - seconds.get("setup", 0.0) - seconds.get("compile", 0.0)
        if self.wanted is False:
            return "the check was turned off"
        if self.evidence is None:
            return "that needs the evidence that the rule was fitted on"
        if self.result.scope.endswith(UNDER_ADDED_ROWS):
            return "a refit would lack any constraints that were added to the model"
        if self.wanted is None and working > _QUICK_SECONDS:
            return "the refits would take a while (check=True makes them)"
        return None

    @cached_property
    def _break_even(self) -> BreakEven | str:
        """Or else why there is none."""
        if obstacle := self._obstacle:
            return f"Whether a follow-up pays was not checked, as {obstacle}. The break-even analysis tests it."
        assert self.evidence is not None
        options: dict[str, Any] = {"jobs": self.jobs, "progress": self.progress, **self.settings}
        try:
            return breakeven(self.result.problem, self.evidence, self.sizes, **options)
        except InputError as error:
            return f"Whether a follow-up pays could not be checked. {error}"

    @property
    def pays(self) -> bool | None:
        if not self.sizes:
            return True
        if isinstance(found := self._break_even, str):
            return None
        return self.m is not None and found.m_star_held_out <= self.m

    def _paying_text(self) -> str:
        if isinstance(found := self._break_even, str):
            return found
        rivals = "both never abstaining and shrinking each type's own estimate, which is free"
        if not found.follow_up_pays:
            tried = " to ".join(dict.fromkeys(f"{size:g}" for size in (min(self.sizes), max(self.sizes))))
            return (
                f"No size of follow-up is shown to pay (m = {tried}): on held-out data none clearly beats {rivals}. "
                "Any basin may be noise."
            )
        if self.pays:
            return f"A follow-up of this size pays: on held-out data it beats {rivals}."
        smaller = "" if self.m is None else f", and so not at m = {self.m:g}"
        return f"A follow-up is shown to pay only from m = {found.m_star_held_out:g} on{smaller}."

    @property
    def _matched(self) -> bool:
        """Types that were dealt into smaller ones are the covariates' own cells, which no matching moves."""
        if self.evidence is None:
            return any(region.people for region in self.result.regions)
        return self.evidence.matching is not None and not self.evidence.matching.parted

    @cached_property
    def rematched(self) -> pd.DataFrame | None:
        """A row for each other matching, with the basin that the same problem then has."""
        size, evidence = self.result.settings.get("follow_up"), self.evidence
        if self._obstacle or not self._matched or size is None or self.m is None:
            return None
        assert evidence is not None and evidence.participants is not None and evidence.matching is not None
        people, usual, fits = evidence.participants, evidence.matching.size, []
        sizes = [usual] * _SEEDS + sorted({max(2, usual // 2), 2 * usual} - {usual})
        for k, group_size in enumerate(sizes):
            other, rng = copy.copy(evidence), np.random.default_rng([self.settings.get("seed", 0), k + 1])
            other.matching = dataclasses.replace(evidence.matching, size=group_size)
            types = rematched(other, np.ones(len(people), dtype=bool), rng).types_only()
            fits.append(FitTask(f"matching {k + 1}", self.result.problem, types, FollowUp(size)))
        rule, rows = self.result.fitted(), []
        ours = ~rule.region_predicts[sent(rule, evidence)[1]]
        for fit, refit in zip(fits, fit_all(fits, self.settings, self.jobs, self.progress), strict=True):
            figures: list[Any] = [math.nan] * 3
            if refit.rule is not None:
                theirs = ~refit.rule.region_predicts[sent(refit.rule, evidence)[1]]
                either = people.weight @ (ours | theirs)
                counted_in = fit.evidence if self.planned is None else self.planned
                more = self.m * counted_in.size @ refit.rule.abstains(counted_in)
                figures = [refit.abstain_share, more, people.weight @ (ours & theirs) / either if either else 1.0]
            rows.append([*figures, unproven([refit])])
        table = pd.DataFrame(rows, columns=["abstain_share", "more_participants", "overlap", "unproven_fits"])
        table.insert(0, "group_size", sizes)
        return table

    def _matching_text(self) -> str:
        if (table := self.rematched) is None:
            why = self._obstacle or "the rule was not fitted at a FollowUp cost"
            return f"The basin may depend on the matching's seed and on group_size. That was not measured, as {why}."
        seeds, sizes = table[:_SEEDS], table[_SEEDS:]
        text = [f"With {_SEEDS} other seeds for the matching, {_basins_text(seeds)}."]
        text += [f"With a group_size of {size}, {_basins_text(own)}." for size, own in sizes.groupby("group_size")]
        text.append("The overlap is the share of the participants in either basin who are in both.")
        if seeds["overlap"].mean() < _LOW_OVERLAP:
            text.append("So whom this plan studies is largely an accident of the matching.")
        if stopped := int(table["unproven_fits"].sum()):
            text.append(f"{counted(stopped, 'refit')} had no rule that was proven optimal.")
        return " ".join(text)

    @property
    def caveats(self) -> tuple[str, ...]:
        paying = [self._paying_text()] if self.sizes else []
        return (*paying, *([self._matching_text()] if self._matched and self.m is not None else []))


def _basins_text(rows: pd.DataFrame) -> str:
    if rows["overlap"].isna().all():
        return "no rule meets the limits"
    more, overlap = (
        " to ".join(dict.fromkeys(format(end, style) for end in (rows[name].min(), rows[name].max())))
        for name, style in (("more_participants", ",.0f"), ("overlap", ".0%"))
    )
    return f"the plan asks for {more} more participants, and its basin overlaps this one by {overlap}"


def settings_of(result: Result) -> dict[str, Any]:
    """Those of its solve that a refit can take. A solver of the user's own is known only by its name."""
    names = ["time_limit", "gap", "seed", *["solver", "options"] * (result.settings.get("solver") in solver_names())]
    return {name: result.settings[name] for name in names if name in result.settings}
