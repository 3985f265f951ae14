"""What `analyze` returns, and how it reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from ignorance_opt.analysis.fits import fits_section
from ignorance_opt.analysis.follow_up import FollowUpPlan
from ignorance_opt.analysis.honest import HonestEffects
from ignorance_opt.analysis.stability import Stability
from ignorance_opt.data.experiments import ONE_ARM
from ignorance_opt.report.page import proof_sections, rule_section, site_sections
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, Verbatim
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import rule_sentence
from ignorance_opt.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Presented):
    """What `analyze` found.

    Attributes
    ----------
    structure_found : bool
        Whether held-out data prefer a rule that uses the covariates to one that treats all types alike.
    follow_up_pays : bool
        Whether abstaining, with its cost, beats the best rule that never abstains, the pooled effect among them.
    result : Result
        The chosen rule. If there is structure, it was fitted without the evidence that `effects` come from.
    effects : HonestEffects
        Its effects, from evidence that had no part in choosing its groups; with no structure, the pooled effect.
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
    baselines : frame
        The held-out loss of the rule beside those of other methods.
    """

    structure_found: bool
    follow_up_pays: bool
    result: Result
    effects: HonestEffects
    stability: Stability | None
    plan: FollowUpPlan | None
    table: pd.DataFrame
    fits: pd.DataFrame
    design: str
    _covariates_tried: bool
    _compare: Callable[[], pd.DataFrame]

    @cached_property
    def baselines(self) -> pd.DataFrame:
        """The held-out loss on the types that the rule predicts for, beside that of other methods."""
        return self._compare()

    @property
    def conclusion(self) -> str:
        """The findings in two or three sentences."""
        if self.structure_found:
            found = f"The covariates matter: the simplest rule that held-out data support {rule_sentence(self.result)}."
        elif not self._covariates_tried:
            found = (
                "No structure was found, but no candidate used a covariate in any fold: its minimum sizes may be too "
                "large for so few types, or the covariates may not vary."
            )
        elif self.result.abstain_share:
            found = (
                "No structure was found, and the effects differ too much for one pooled effect to stand for them. "
                f"{self._pooled()}"
            )
        else:
            found = (
                "No structure was found: on held-out data, no rule that was tried does clearly better than one pooled "
                f"effect. {self._pooled()}"
            )
        if any(ONE_ARM in note for note in self.result.warnings):
            found = f"Do not rely on this until the design is described, as too many types {ONE_ARM}. {found}"
        if self.follow_up_pays:
            return (
                f"{found} A follow-up pays: with its cost included, abstaining beats each rule tried that never does."
            )
        return f"{found} A follow-up is not shown to pay."

    def _pooled(self) -> str:
        average = self.effects.average
        [row] = (self.effects.table if average is None else average).to_dict("records")
        if pd.isna(row["se"]):
            return "These data cannot estimate that effect."
        estimate, low, high = (rounded(row[name], row["se"]) for name in ("estimate", "low", "high"))
        subject = "That effect" if average is None else "Averaged over the outcomes, that effect"
        unit = f" {self.effects.unit}" if self.effects.unit else ""
        return f"{subject} is {estimate}{unit} ({100 * (1 - self.effects.alpha):.4g}% interval {low} to {high})."

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the honest effects as a forest plot.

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

    def _between_rule_and_proof(self) -> list[Section]:
        sections = self.effects._sections()
        sections += self.stability._sections()[:1] if self.stability and self.structure_found else []
        sections += self.plan._sections() if self.plan else []
        legend = "excess is the held-out loss above the chosen rule's, with its paired standard error."
        table = self.table.drop(columns=["unproven_fits"] * (not self.table["unproven_fits"].any()))
        sections.append(Section("How the rule was chosen", f"{self.design} {legend}", table))
        if len(self.baselines):
            legend = (
                "Loss on the held-out types that the rule predicts for. Empirical Bayes about CART also uses each "
                "type's own estimate, so it cannot predict for a new type."
                if "CART" in set(self.baselines["method"])
                else "Loss on the held-out types that the rule predicts for. scikit-learn would add CART and a forest."
            )
            sections.append(Section("Beside other methods", legend, self.baselines))
        return [*sections, fits_section(self.fits)]

    def _sections(self) -> list[Section]:
        rule = self.result.fitted()
        text = Section("Rule", Verbatim(rule.model_class.text(rule, self.result.regions)))
        middle = self._between_rule_and_proof()
        return [Section("Conclusion", self.conclusion), text, *middle, *proof_sections(self.result, full=False)]

    def _page(self) -> tuple[str, list[Section]]:
        conclusion, _, *rest = self._sections()
        sites = site_sections(self.result) if self.structure_found else []
        return "Analysis", [conclusion, rule_section(self.result), *rest, *sites]
