"""Planning a follow-up study: whom to study, and how large it can be within a budget."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ignorance_opt.analysis.fits import DEFAULT_M, FitTask, checked_grid, fit_all, fits_frame, fits_section
from ignorance_opt.analysis.plan_checks import PlanChecks, settings_of
from ignorance_opt.core.costs import FollowUp, amounts_per_type
from ignorance_opt.core.errors import InputError, counted, real
from ignorance_opt.core.problem import Problem
from ignorance_opt.covariates.encoding import as_frame
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, constraints_section
from ignorance_opt.results.result import Result, Status
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.files import check_suffix, csv_text, write_text


class _Checked(Presented):
    """What a plan and a budget say about themselves."""

    _checks: PlanChecks | None

    @property
    def follow_up_pays(self) -> bool | None:
        return self._checks.pays if self._checks else None

    @property
    def caveats(self) -> tuple[str, ...]:
        return self._checks.caveats if self._checks else ()

    @property
    def rematched(self) -> pd.DataFrame | None:
        return self._checks.rematched if self._checks else None


@dataclass(frozen=True, eq=False, repr=False)
class FollowUpPlan(_Checked):
    """Whom a follow-up study should cover, and how many further units it needs.

    Attributes
    ----------
    m : float
        The size of the follow-up, as a multiple of the present study.
    types : frame
        A row per type that the rule abstains on, with its present and further units.
    regions, sites : frame
        The same, totalled by abstaining region and by site.
    more_units : float
        The further units in all.
    more_clusters : float or None
        For an experiment with clusters, m times those that have participants in these types. For a table with
        clusters it is 0, since the same studies are repeated.
    follow_up_pays : bool or None
        Whether `breakeven` shows that a follow-up of this size pays; None if that was not checked.
    caveats : tuple of str
        That verdict in words and, for an experiment, how far the basin depends on the matching.
    rematched : frame or None
        For an experiment, a row per refit on another matching: its `group_size`, the further participants that it asks
        for, and the `overlap` of its basin with this one. These three attributes refit the rule when first read.
    """

    m: float
    types: pd.DataFrame
    regions: pd.DataFrame
    sites: pd.DataFrame
    more_units: float
    status: Status
    more_clusters: float | None = None
    _study: str = ""
    """The kind of study that the cost assumes."""
    _checks: PlanChecks | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `types` as CSV.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        check_suffix(path, "CSV")
        write_text(path, csv_text(self.types))

    def _sections(self, caveats: bool = True) -> list[Section]:
        text = f"At m = {self.m:g}: {self.more_units:,.10g} more units, in {counted(len(self.types), 'type')}."
        text += f" {self._study}"
        if self.types.empty:
            text = "The rule predicts for every type, so no follow-up is needed."
        if self.status is not Status.OPTIMAL:
            text += f" The rule was not proven optimal (status {self.status})."
        tables = [table for table in (self.regions, self.sites) if len(table)]
        return [Section("Follow-up plan", text, *self.caveats * (caveats and not self.types.empty), *tables)]


@dataclass(frozen=True, eq=False, repr=False)
class Budget(_Checked):
    """What `within_budget` found.

    Attributes
    ----------
    m : float or None
        The largest follow-up size whose plan fits the budget, or None if none does.
    result, plan
        The rule fitted at that size, and its plan.
    table : frame
        A row per size, with what its plan would cost.
    fits : frame
        A row per fit, with its status and gap.
    follow_up_pays, caveats, rematched
        As for a `FollowUpPlan`, among the sizes that were tried.
    """

    budget: float
    m: float | None
    result: Result | None
    plan: FollowUpPlan | None
    table: pd.DataFrame
    fits: pd.DataFrame
    _checks: PlanChecks | None = None

    def _sections(self) -> list[Section]:
        verdict = (
            "No size tried fits: try a smaller m."
            if self.m is None
            else f"The largest size that fits is m = {self.m:g}."
        )
        chosen = Section(f"Follow-up within a budget of {self.budget:,.10g}", self.table, verdict, *self.caveats)
        declared = constraints_section(self.result.problem.constraints if self.result else ())
        return [chosen, *declared, *(self.plan._sections(caveats=False) if self.plan else []), fits_section(self.fits)]


def _units(units: ArrayLike | None, evidence: Evidence) -> Floats:
    return evidence.size if units is None else amounts_per_type("units", units, (len(evidence), 1))


def follow_up_plan(
    result: Result,
    evidence: Evidence | None = None,
    m: float | None = None,
    units: ArrayLike | None = None,
    *,
    check: bool | None = None,
) -> FollowUpPlan:
    """List the types that a rule abstains on, each with the further units that a follow-up study needs there.

    Parameters
    ----------
    result : Result
        The fitted rule.
    evidence : Evidence or None
        The types to plan for; by default those that the rule was fitted on.
    m : float or None
        Each type needs this times its present units; by default the size in the fit's `FollowUp` cost.
    units : array or None
        Each type's present units; by default the weights as given, which for an experiment are participants.
    check : bool or None
        Whether the summary may refit the rule about 30 times, to say if a follow-up pays and how far the basin depends
        on the matching. By default it does if the fit took under two seconds.

    Returns
    -------
    FollowUpPlan
        The plan by type, by region and by site.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence(range(6), effect=[0, 0, 0, 5, -5, 5], variance=[0.1] * 6, weight=[10] * 6)
    >>> ig.follow_up_plan(ig.solve(ig.Tree(1, min_size=3, penalty=0), evidence, ig.FollowUp(2))).more_units
    60.0
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be the result of a solve, not {type(result).__name__}.")
    rule, m = result.fitted(), result.settings["follow_up"] if m is None else m
    if m is None:
        raise InputError("The rule was not fitted at a FollowUp cost, so give the follow-up size m.")
    if evidence is None and result.evidence is None:
        raise InputError("A loaded result holds no evidence, so give the evidence to plan for.")
    evidence, size = checked_evidence(result.evidence if evidence is None else evidence), FollowUp(m).m
    basin, region = np.flatnonzero(rule.abstains(evidence)), rule.locate(*rule.encode(evidence))
    present, variance = _units(units, evidence)[basin], evidence.variance[basin].mean(axis=1)
    types = pd.DataFrame({"type": basin, "condition": np.array(rule.conditions(), dtype=object)[region[basin]]})
    if evidence.site is not None:
        types["site"] = evidence.site[basin]
    types = types.assign(
        units=present, more_units=size * present, se_now=np.sqrt(variance), se_after=np.sqrt(variance / (size + 1))
    )
    regions, sites = (_totals(types, column) for column in ("condition", "site"))
    people, clusters, more_clusters = evidence.participants, 0, None
    if (cluster := (people or evidence).cluster) is not None:
        own = np.arange(len(evidence)) if people is None else people.type
        members = pd.DataFrame({"type": own, "cluster": cluster}).drop_duplicates().merge(types, on="type")
        # A table's row is part of one study, so a count of studies by row would add up to too many.
        tables = (types, "type"), (regions, "condition"), (sites, "site")
        for table, column in tables[people is None : 2 + ("site" in types)]:
            table["clusters"] = table[column].map(members.groupby(column)["cluster"].nunique()).astype(float)
            table["more_clusters"] = (0.0 if people is None else size) * table["clusters"]
        clusters = int(members["cluster"].nunique())
        more_clusters = 0.0 if people is None else size * clusters
    profile = as_frame(evidence.X)[0].iloc[basin].reset_index(drop=True)
    profile = profile.drop(columns=[] if evidence.site is None else [evidence.site_name], errors="ignore")
    types = types.join(profile.rename(columns={name: f"{name} (covariate)" for name in types}))
    study = _study_text(evidence, size, clusters, counts=bool((present != 1).any()))
    fitted_on = result.evidence
    if fitted_on is None and rule.fitted_on is not None and rule.fitted_on.saved() == evidence.provenance.saved():
        fitted_on = evidence
    checks = PlanChecks(result, fitted_on, size, sorted({*DEFAULT_M, size}), _wanted(check), settings_of(result))
    if people is not None and evidence is not fitted_on:
        checks = dataclasses.replace(checks, planned=evidence)
    more_units = float(size * present.sum())
    return FollowUpPlan(size, types, regions, sites, more_units, result.status, more_clusters, study, checks)


def paying_plan(result: Result, evidence: Evidence, m: float) -> FollowUpPlan:
    """For a follow-up that is already known to pay."""
    plan = follow_up_plan(result, evidence, m)
    assert plan._checks is not None
    return dataclasses.replace(plan, _checks=dataclasses.replace(plan._checks, sizes=()))


def _wanted(check: object) -> bool | None:
    if check is not None and not isinstance(check, bool | np.bool_):
        raise InputError(f"check must be True, False or None, not {check!r:.60}.")
    return None if check is None else bool(check)


def _study_text(evidence: Evidence, m: float, clusters: int, counts: bool) -> str:
    """The cost is the error of these very types' effects, so a follow-up must measure them again."""
    if evidence.participants is None:
        rows = f"these rows, which come from {counted(clusters, 'cluster')}," if clusters else "these rows"
        times = f"{m:g} times " * (m != 1)
        return (
            f"Measure each of {rows} again, with the same population, treatment and outcome, in a new sample {times}"
            "as large as its first. Other studies would have other true effects, and would not do."
        ) + " No sample sizes were given, so a unit is one row's present sample." * (not counts)
    text = "They are new participants with the covariates of these types"
    text += "." if evidence.site is None else ", at the same sites."
    if clusters:
        text += f" They must come from {m * clusters:,.10g} new clusters: more in the same ones add little."
    return text


def _totals(types: pd.DataFrame, column: str) -> pd.DataFrame:
    if column not in types:
        return pd.DataFrame(columns=[column, "types", "units", "more_units"])
    return types.groupby(column, as_index=False).agg(
        types=("type", "size"), units=("units", "sum"), more_units=("more_units", "sum")
    )


def within_budget(
    problem: Problem,
    evidence: Evidence,
    budget: float,
    m: Iterable[float] = DEFAULT_M,
    *,
    units: ArrayLike | None = None,
    unit_cost: ArrayLike = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
    check: bool | None = None,
    **settings: Any,
) -> Budget:
    """Fit at the cost `FollowUp(m)` for each m, and take the largest size whose plan can be paid for.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals or SparseLinear
        The class of rules.
    evidence : Evidence
        The effect estimates.
    budget : float
        The most that a plan may cost.
    m : list of float
        The follow-up sizes to try.
    units, check
        As for `follow_up_plan`.
    unit_cost : float or array
        The price of one further unit, for all types or for each.
    jobs, progress, **settings
        As for `select`.

    Returns
    -------
    Budget
        The chosen size, with its rule and its plan.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence(range(6), effect=[0, 0, 0, 5, -5, 5], variance=[0.1] * 6, weight=[10] * 6)
    >>> ig.within_budget(ig.Tree(1, min_size=3, penalty=0), evidence, budget=100, m=[1, 3, 5]).m
    3.0
    """
    sizes, limit, wanted = checked_grid(m), real("budget", budget), _wanted(check)
    present = _units(units, checked_evidence(evidence))
    price = amounts_per_type("unit_cost", unit_cost, (len(evidence), 1))
    fits = [FitTask(f"m = {size:g}", problem, evidence, FollowUp(size)) for size in sizes]
    results = fit_all(fits, settings, jobs, progress)
    needed = np.array(
        [size * present * item.fitted().abstains(evidence) for size, item in zip(sizes, results, strict=True)]
    )
    affordable = needed @ price <= limit * (1 + 1e-12)
    table = pd.DataFrame(
        {
            "m": sizes,
            "abstain_share": [result.abstain_share for result in results],
            "more_units": needed.sum(axis=1),
            "spending": needed @ price,
            "within_budget": affordable,
            "status": [str(result.status) for result in results],
        }
    )
    statuses = fits_frame([fit.label for fit in fits], results)
    checks = PlanChecks(results[0], evidence, None, sizes, wanted, settings, jobs, progress)
    if not affordable.any():
        return Budget(limit, None, None, None, table, statuses, checks)
    last = int(np.flatnonzero(affordable)[-1])
    checks = dataclasses.replace(checks, result=results[last], m=sizes[last])
    plan = dataclasses.replace(follow_up_plan(results[last], evidence, sizes[last], present), _checks=checks)
    return Budget(limit, sizes[last], results[last], plan, table, statuses, checks)
