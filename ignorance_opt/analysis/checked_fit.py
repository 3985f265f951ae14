"""A fitted rule with a quick look at held-out data, for the command `fit`."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

from ignorance_opt.analysis.contest import Contest
from ignorance_opt.analysis.fits import Candidate
from ignorance_opt.analysis.held_out import pooled_loss
from ignorance_opt.analysis.honest import estimated_effects
from ignorance_opt.analysis.simplest import Fitter
from ignorance_opt.analysis.splits import make_folds, split
from ignorance_opt.analysis.stability import stability
from ignorance_opt.analysis.structure.finding import structure_test
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.problem import short_name
from ignorance_opt.report.page import proof_sections, rule_section
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, constraints_section
from ignorance_opt.report.text import effect_text, rule_sentence, wrapped
from ignorance_opt.results.result import Result, Status
from ignorance_opt.solve import solve

_QUICK_SECONDS, _ALPHA, _SHARE, _RESAMPLES = 2.0, 0.05, 0.3, 10


class Checked(Presented):
    """Does nothing more if the fit took longer than a moment, or the evidence is too small to part."""

    def __init__(self, result: Result, cost: Cost, settings: Mapping[str, Any]) -> None:
        assert result.evidence is not None
        self.result, self.evidence, self.cost = result, result.evidence, cost
        self.settings = {**settings, "time_limit": min(settings["time_limit"], 2 * _QUICK_SECONDS), "verbose": False}
        if not isinstance(settings["warm_start"], str | None):  # A saved rule may have seen the held-out data.
            self.settings["warm_start"] = "auto"
        working = result.stats.seconds["total"] - result.stats.seconds["setup"]
        self.quick = result.status is Status.OPTIMAL and working < _QUICK_SECONDS
        self.verdict = "Not compared with pooling, as that would take a while; `ignorance-opt analyze` does."
        if self.quick:
            try:
                self.verdict = self._compared()
            except InputError as error:
                self.quick, self.verdict = False, f"Not compared with pooling. {error}"

    def _compared(self) -> str:
        parts = make_folds(self.evidence, 3, self.settings["seed"], "types", None)
        contest = Contest([Candidate("rule", self.result.problem, self.cost)], parts, self.settings, 1, False)
        excess = contest.losses[0] - pooled_loss(parts)
        figures = f"{effect_text(excess.mean, excess.error)} against pooling, over {parts.description}"
        if excess.upper(_ALPHA) < 0:
            if doubt := self._sites_may_explain_it():
                return (
                    "Rules like this one predict held-out data from the same sites better than pooling does: the loss "
                    f"changes by {figures}. Chance differences between sites may be the reason. {doubt}"
                )
            return f"On held-out data, rules like this one beat one pooled effect: the loss changes by {figures}."
        return (
            f"On held-out data, rules like this one do not clearly beat one pooled effect: the loss changes by "
            f"{figures}. Its groups may be noise; `ignorance-opt analyze` looks for a simpler rule."
        )

    def _sites_may_explain_it(self) -> str | None:
        """Every fold holds every site, so a rule gains there from chance differences between sites too."""
        if len(self.evidence.all_sites()) < 2:
            return None
        test = structure_test(self.evidence, _ALPHA, self.settings["seed"], threads=self.settings.get("threads"))
        if not test.sites_differ:
            return None
        if not test.covariates_matter:
            return test._finding()
        used = set(self.result.fitted().features_used()) & set(Fitter(self.evidence, self.settings).proxies(_ALPHA))
        names = listing(self.evidence.encoding.features[own].name for own in sorted(used))
        return f"Some covariates matter, but the rule's use of {names} may stand for the sites." if used else None

    def summary(self) -> str:
        return f"{self.result.summary()}\n\n{wrapped(self.verdict)}"

    def _sections(self) -> list[Section]:
        result, extra = self.result, []
        with contextlib.suppress(InputError):
            if self.quick:
                train, held = split(self.evidence, _SHARE, self.settings["seed"])
                refit = solve(result.problem, train.types_only(), self.cost, **self.settings)
                [effects] = estimated_effects(refit.fitted(), held, _ALPHA, refit.status)._sections()
                why = (
                    f"The rule above has seen all the evidence. So the same problem was fitted on {1 - _SHARE:.0%} of "
                    "it, which may give other groups, and their effects were estimated on the rest."
                )
                extra.append(Section(effects.title, why, *effects.blocks, picture=effects.picture))
                extra += stability(result.problem, self.evidence, self.cost, _RESAMPLES, **self.settings)._sections()[
                    :1
                ]
        conclusion = Section("Conclusion", f"The rule {rule_sentence(result)}. {self.verdict}")
        declared = constraints_section(result.problem.constraints)
        return [conclusion, rule_section(result), *declared, *extra, *proof_sections(result)]

    def _page(self) -> tuple[str, list[Section]]:
        return short_name(self.result.problem, with_constraints=False), self._sections()
