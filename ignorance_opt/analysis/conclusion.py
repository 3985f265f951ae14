"""What `analyze` returns, and how it reads."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis import baselines
from ignorance_opt.analysis.constrained import must_abstain, out_of_order
from ignorance_opt.analysis.fits import fits_section
from ignorance_opt.analysis.follow_up import FollowUpPlan
from ignorance_opt.analysis.held_out import complexity
from ignorance_opt.analysis.heterogeneity import Heterogeneity
from ignorance_opt.analysis.honest import HonestEffects
from ignorance_opt.analysis.new_site import NewSite, fit_new_site
from ignorance_opt.analysis.reported import Reported
from ignorance_opt.analysis.saved import saved_analysis
from ignorance_opt.analysis.stability import Stability
from ignorance_opt.analysis.structure.finding import StructureTest, site_features
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.rule import PiecewiseRule
from ignorance_opt.data.experiments import ONE_ARM
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.page import proof_sections, site_sections
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, Verbatim, constraints_section
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import ratio_text, rule_sentence
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Presented):
    """What `analyze` found.

    Attributes
    ----------
    structure_found : bool
        Whether `structure_test` finds that the average effect differs with the covariates.
    p_value : float
        That test's p-value.
    test : StructureTest
        The test in full, with the difference that the study could have found.
    follow_up_pays : bool
        Whether abstaining, with its cost, beats the best rule that never abstains, and also the best free use of the
        data, which is to shrink each type's own estimate.
    result : Result
        The chosen rule, with its proof. Its fitted values are not the estimates in `effects`; `predict` gives those.
    effects : HonestEffects
        Its effects, with intervals that allow for the search; with no groups, the pooled effect.
    sites : frame or None
        If there are sites or studies, a row for each one and each outcome, with its effect and the usual interval.
    heterogeneity : Heterogeneity or None
        The test of their differences, with τ and I².
    new_sites : NewSite
        The rule behind `new_site`, and how it fares with each site left out in turn.
    stability : Stability or None
        How the chosen problem's fit varies over resamples, unless none were asked for.
    plan : FollowUpPlan or None
        Whom to study further, if a follow-up pays and the cost was a `FollowUp`.
    table : frame
        A row per candidate, as for `select`.
    fits : frame
        A row per fit in the folds, with its status and gap.
    conclusion : str
        What the data show, in a few sentences.
    unmet : tuple of str
        A sentence for each constraint that the rule breaks on all the evidence, or that its estimates in `effects`
        break. The conclusion has them too.
    baselines : frame
        The held-out loss of the rule beside those of other methods.
    """

    structure_found: bool
    follow_up_pays: bool
    result: Result
    effects: HonestEffects
    stability: Stability | None
    plan: FollowUpPlan | None
    design: str
    _explained: bool | None
    """Whether the rule leaves no structure behind; None if that cannot be tested."""
    _tabulate: Callable[[], tuple[pd.DataFrame, pd.DataFrame]]
    _compare: Callable[[], pd.DataFrame]
    test: StructureTest
    sites: pd.DataFrame | None
    _constraints: tuple[Constraint, ...] = ()
    _broken: Mapping[Constraint, str] | None = None
    _legend: tuple[str, ...] = ()
    """What the candidates' names leave out."""
    heterogeneity: Heterogeneity | None = None
    evidence: Evidence | None = None
    _follow_up: str | None = None
    """If there is a wild region, the verdict on a follow-up there."""
    _seed: int = 0

    @property
    def unmet(self) -> tuple[str, ...]:
        found = [f"This rule does not meet {item!r}: {how}." for item, how in (self._broken or {}).items()]
        for item, how in out_of_order(self.result, self.effects.table["estimate"].to_numpy(float)).items():
            found.append(f"Its fitted values meet {item!r}, but with the estimates that are reported here {how}.")
        return tuple(found)

    @property
    def p_value(self) -> float:
        return self.test.p_value

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._tabulate()

    @property
    def table(self) -> pd.DataFrame:
        return self._tables[0]

    @property
    def fits(self) -> pd.DataFrame:
        return self._tables[1]

    @cached_property
    def baselines(self) -> pd.DataFrame:
        """The held-out loss on the types that the rule predicts for, beside that of other methods."""
        return self._compare()

    def predict(self, X: Any, site: Any = None) -> Floats:
        """Give each row the effect that the report shows for it.

        Parameters
        ----------
        X, site
            As for `Rule.predict`.

        Returns
        -------
        array
            Of shape (n,) for one outcome and (n, Q) for several. It is NaN where the rule abstains, where the report
            has no estimate, and at a site that was not studied if the rule goes by the site. Ratios come as ratios,
            where the rule itself predicts their logarithms.
        """
        return self._reported.predict(X, site)

    @cached_property
    def _reported(self) -> Reported:
        estimates = self.effects.table["estimate"].to_numpy(float)
        return Reported.of(self.result.fitted(), estimates, bool(self.effects.ratio), self.evidence)

    @cached_property
    def new_sites(self) -> NewSite:
        evidence = self.evidence or self.result.evidence
        if evidence is None:
            raise InputError("This analysis no longer holds its evidence. Run analyze again.")
        return fit_new_site(evidence, self.test.alpha, self._seed)

    def new_site(self, X: Any = None) -> pd.DataFrame:
        """Give the effect to expect at a site that was not studied, with an interval that includes the spread of sites.

        Its rule is not that of `result`: it never uses a site's name, and is chosen by leaving sites out.

        Parameters
        ----------
        X : frame, array or None
            The covariates. A frame needs only those that this rule uses, so if it uses none, `X` may be left out.

        Returns
        -------
        frame
            A row for each row of `X`, with `effect`, `low` and `high`. `outside` marks rows outside the data, and
            `wild` those where the evidence does not pool. With several outcomes, each has a column per outcome.

        Raises
        ------
        InputError
            If there are no sites, or too few.
        """
        return self.new_sites.predict(X)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the analysis as JSON. What `ignorance_opt.load` reads from it predicts the same, new sites included.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        parts = self.result, self._reported, self.effects.table, self.new_sites
        saved_analysis(*parts, self.conclusion, self.summary()).save(path)

    @property
    def conclusion(self) -> str:
        """The findings in a few sentences."""
        return " ".join(self._answers())

    def _answers(self) -> list[str]:
        """A paragraph on structure; on the sites and on a new one, if there are any; and on more data."""
        found = self._with_groups() if self._has_groups else self._without_groups()
        if any(ONE_ARM in note for note in self.result.warnings):
            found = f"Do not rely on this until the design is described, as too many types {ONE_ARM}. {found}"
        answers = [" ".join([found, *self.unmet])]
        if self.heterogeneity and (self._has_sites or self.heterogeneity.differ):
            raw = " This comparison makes no allowance for the covariates." * self.test.covariates_matter
            if self.structure_found and not self.test.covariates_matter and self.heterogeneity.differ:
                raw = " This p-value is for the sites alone, while the first allows for trying every covariate."
            answers.append(self.heterogeneity.sentence + raw)
        if self._has_sites:
            answers.append(self.new_sites.sentence + self._unused_for_new_site())
        return [*answers, self._follow_up or self._unpriced()]

    def _unused_for_new_site(self) -> str:
        """Names the covariates that the rule uses and a new site's effect does not, which would seem a slip."""
        new = self.new_sites
        features = [new.encoding.features[j] for own in new.forecasts.values() for j in own.features]
        used = {new.encoding.names[feature.covariate] for feature in features}
        if new.why_not or not (unused := [name for name in self._beyond_the_site() if name not in used]):
            return ""
        why = f"which {'is' if len(unused) == 1 else 'are'} not shown to help when {new._plural} are left out"
        return f" This prediction does not use {listing(unused)}, {why}."

    def _unpriced(self) -> str:
        """The verdict on a follow-up if none was set against shrinking. An analysis of version 0.3 may say it pays."""
        if self.follow_up_pays:
            return "A follow-up pays."
        if must_abstain(self.result.problem):
            return "A follow-up is not shown to pay. The rule abstains because a constraint demands it."
        return "A follow-up is not shown to pay, as no region is shown to be worth abstaining on at this cost."

    @property
    def _has_sites(self) -> bool:
        """Or studies. The rows of any other table may be types of people, which the text does not dwell on."""
        return self.heterogeneity is not None and self.heterogeneity._sites.noun != "row"

    @property
    def _has_groups(self) -> bool:
        return complexity([self.result]) > 1

    def _with_groups(self) -> str:
        p, rule = self.test._p_text(), rule_sentence(self.result)
        left = "" if self._explained else " Some structure remains that it does not capture."
        if self._explained is None:
            left = " These data cannot support a test of whether it leaves structure behind."
        if not self.structure_found:
            return (
                f"There is a wild region, where effects vary too much to predict. The rule that marks it {rule}.{left} "
                f"The test for differences in average effects gives {p}."
            )
        which = "The simplest rule tried that leaves no structure behind" if self._explained else "The chosen rule"
        if len(others := self._beyond_the_site()) < len(self.result.fitted().covariates_used):
            left += " Sites that share a group may still differ."
        if others and not self.test.covariates_matter:
            left += f" Its use of {listing(others)} may be due to chance."
        return f"{self.test._finding()} {which} {rule}.{left}"

    def _beyond_the_site(self) -> list[str]:
        """The rule's covariates that do not name the site."""
        names = set()
        if (evidence := self.evidence) is not None:
            names = {evidence.encoding.features[j].name for j in site_features(evidence)}
        return [name for name in self.result.fitted().covariates_used if name not in names]

    def _without_groups(self) -> str:
        p, wild = self.test._p_text(), self.result.abstain_share > 0
        if self.structure_found and not wild:
            cause = "its constraints may forbid that, or " * bool(self._constraints)
            return (
                f"{self.test._finding()} But no rule that was tried could use that: {cause}its minimum sizes may be "
                f"too large. {self._pooled()}"
            )
        erratic = (
            "The effects differ too much for one pooled effect to stand for them, so the rule abstains everywhere."
        )
        if self.structure_found:
            return f"{self.test._finding()} But no rule that was tried predicts well. {erratic} {self._pooled()}"
        if self.test.why_untested:
            return f"{self.test._untested_text()} {self._pooled()}"
        if wild:
            unexplained = f"The covariates are not shown to explain the differences ({p})."
            return f"{erratic} {unexplained} {self._pooled()} {self.test._power_text()}"
        return f"{self.test._finding()} {self._pooled()} {self.test._power_text()}"

    def _pooled(self) -> str:
        average = self.effects.average
        [row] = (self.effects.table if average is None else average).to_dict("records")
        if pd.isna(row["se"]):
            return "These data cannot estimate the pooled effect."
        estimate, low, high = (rounded(row[name], row["se"]) for name in ("estimate", "low", "high"))
        subject = "The pooled effect" if average is None else "Averaged over the outcomes, the pooled effect"
        unit = f" {self.effects.unit}" if self.effects.unit else ""
        if self.effects.ratio:
            estimate, low, high = (ratio_text(row[name]) for name in ("estimate", "low", "high"))
            subject, unit = subject.replace("effect", self.effects.ratio), ""
        return f"{subject} is {estimate}{unit} ({100 * (1 - self.effects.alpha):.4g}% interval {low} to {high})."

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the effects with their intervals, as a forest plot.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return self.effects.plot(ax)

    def _shown(self) -> Result:
        """The result with the report's estimates in place of its fitted values, so that a group has one figure."""
        rule, table = self.result.fitted(), self.effects.table
        if not isinstance(rule, PiecewiseRule) or table["se"].isna().any():
            return self.result
        effects, errors = rule.effects.copy(), np.full(rule.effects.shape, np.nan)
        for into, name in (effects, "estimate"), (errors, "se"):
            into[rule.region_predicts] = table[name].to_numpy().reshape(-1, len(rule.outcomes))
        regions = tuple(
            dataclasses.replace(region, se=tuple(se), estimate=(), estimate_se=())
            for region, se in zip(self.result.regions, errors.tolist(), strict=True)
        )
        return dataclasses.replace(self.result, rule=dataclasses.replace(rule, effects=effects), regions=regions)

    def _comparisons(self) -> list[Section]:
        legend = "excess is the held-out loss above the chosen rule's, with its paired standard error."
        table = self.table.drop(columns=["unproven_fits"] * (not self.table["unproven_fits"].any()))
        sections = [Section("Candidates", f"{self.design} That decides whether the rule abstains. {legend}", table)]
        sections += constraints_section(self._legend, "The candidates' constraints")
        if len(self.baselines):
            legend = "Loss on the held-out types that a rule fitted without them predicts for. "
            legend += baselines.legend(self.baselines)
            sections.append(Section("Beside other methods", legend, self.baselines))
        return [*sections, fits_section(self.fits)]

    def _sections(self, page: bool = False) -> list[Section]:
        answers = self._answers()
        sections = [Section("Conclusion", *answers)]
        shown = self._shown() if self._has_groups else self.result
        if self._has_groups:
            text = Verbatim(shown.fitted().model_class.presentation_part.text(shown.fitted(), shown.regions))
            blocks = [text] * (not page or shown is self.result)
            sections.append(Section("Rule", *blocks, picture=shown.plot, printed=[text]))
        sections += constraints_section(self._constraints)
        sections += self.effects._sections()
        if self.heterogeneity and (page or self._has_sites):
            sections += _without(" ".join(answers), [*self.heterogeneity._sections(), *self.new_sites._sections()])
        sections += self.plan._sections() if self.plan else []
        sections += self.stability._sections()[:1] if self.stability and self._has_groups else []
        proof, *notes = proof_sections(self.result, full=False)
        details = [*self.test._details(), *(self._comparisons() if page else ()), proof]
        details += site_sections(shown) if self._has_groups else []
        return [*sections, *notes, *(section.fold() for section in details)]

    def _page(self) -> tuple[str, list[Section]]:
        return "Analysis", self._sections(page=True)


def _without(said: str, sections: list[Section]) -> list[Section]:
    """The sections less any paragraph that the conclusion has, and without those that hold nothing else."""
    for section in sections:
        kept = tuple(block for block in section.blocks if not (isinstance(block, str) and block in said))
        section.blocks = section.printed = kept
    return [section for section in sections if section.blocks]
