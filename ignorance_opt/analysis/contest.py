"""Candidates fitted on the same folds, and what their held-out losses show."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.fits import Candidate, fit_folds, unproven
from ignorance_opt.analysis.held_out import abstain_share, complexity, held_out_loss
from ignorance_opt.analysis.payoff import Payoff, payoff
from ignorance_opt.analysis.splits import Folds, site_folds
from ignorance_opt.analysis.structure.finding import StructureTest, site_features
from ignorance_opt.core.errors import InputError
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Floats, Ints, mean_by

_BETWEEN = 0.8


class Contest:
    """Candidates are referred to by their positions."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        parts: Folds,
        settings: Mapping[str, Any],
        jobs: int | None,
        progress: bool | None,
    ) -> None:
        self.candidates, self.parts, self.everyone = candidates, parts, range(len(candidates))
        self._options = settings, jobs, progress
        self.barred: frozenset[int] = frozenset()
        """Those that may not mark a wild region."""
        for (_, held), candidate in zip(parts.pairs, candidates, strict=False):
            held.cost(candidate.cost)  # A cost that does not suit the held-out part fails before the work.
        self.results, self.fits = fit_folds(candidates, parts, settings, jobs, progress)
        self.losses = [held_out_loss(fitted, parts, c.cost) for fitted, c in zip(self.results, candidates, strict=True)]
        self.shares = [abstain_share(fitted, parts) for fitted in self.results]
        self.sizes = [complexity(fitted) for fitted in self.results]
        if not any(math.isfinite(loss.mean) for loss in self.losses):
            reason = next((result.message for fitted in self.results for result in fitted if result.rule is None), None)
            raise InputError(
                f"No candidate has a finite held-out loss. {reason or 'Each abstains where the cost is infinite.'}"
            )

    def across_sites(self, test: StructureTest, seed: int) -> Contest:
        """This contest; or one on folds of whole sites, if its wild region may owe itself to the sites' own effects.

        Where every fold holds every site, a covariate that is constant within sites predicts those effects by chance.
        But a few sites are a poor judge of a region within sites. If the candidates that use no such covariate find
        one, and do as well on whole sites, these folds are kept and the other candidates are barred.
        """
        source = self.parts.source
        if source.site is None or not test.sites_differ or site_features(source):
            return self
        site = np.unique(source.site, return_inverse=True)[1]
        used = [{j for result in own if result.rule for j in result.rule.features_used()} for own in self.results]
        between = {j for j in set().union(*used) if _between_sites(source, site, j)}
        suspect = frozenset(k for k in self.everyone if self.shares[k] > 0 and used[k] & between)
        if suspect.isdisjoint(worth_abstaining(self, test.alpha)):
            return self
        if (parts := site_folds(source, site, len(self.parts.pairs), seed)) is None:
            return self
        again, within = Contest(self.candidates, parts, *self._options), copy.copy(self)
        within.barred = suspect
        found = worth_abstaining(within, test.alpha)
        if not found or self.sizes[found[0]] <= 1 or again.beats(again.best(again.everyone), found[0], test.alpha):
            return again
        why = "(those that abstain by a covariate of the sites were barred, as they did no better on whole sites)"
        within.parts = dataclasses.replace(self.parts, description=f"{self.parts.description} {why}")
        return within

    def best(self, among: Sequence[int]) -> int:
        """A tie goes to the first."""
        least = min(self.losses[k].mean for k in among)
        return next(k for k in among if self.losses[k].mean <= least + self._rounding(least))

    def _rounding(self, loss: float) -> float:
        return 1e-12 * abs(loss + self.results[0][0].noise)

    def simplest_near_best(self, among: Sequence[int]) -> int:
        """Of those whose loss is within one paired standard error of the least."""
        best = self.best(among)
        excess = {k: self.losses[k] - self.losses[best] for k in among}
        near = [k for k in among if k == best or excess[k].mean <= excess[k].error]
        fewest = min(self.sizes[k] for k in near)
        return self.best([k for k in near if self.sizes[k] == fewest])

    def beats(self, one: int, other: int, alpha: float) -> bool:
        """Whether a one-sided paired test at this level finds its loss lower."""
        if not math.isfinite(level := self.losses[other].mean):
            return math.isfinite(self.losses[one].mean)
        return (self.losses[one] - self.losses[other]).student_upper(alpha) < -self._rounding(level)

    def table(self, chosen: int) -> pd.DataFrame:
        excess = [loss - self.losses[chosen] for loss in self.losses]
        rounding = 1000 * self._rounding(min(loss.mean for loss in self.losses))
        return pd.DataFrame(
            {
                "candidate": [candidate.name for candidate in self.candidates],
                "loss": [loss.mean for loss in self.losses],
                "se": [loss.error for loss in self.losses],
                "excess": [0.0 if abs(loss.mean) < rounding else loss.mean for loss in excess],
                "excess_se": [0.0 if loss.error < rounding else loss.error for loss in excess],
                "abstain_share": self.shares,
                "unproven_fits": [unproven(fitted) for fitted in self.results],
                "chosen": np.arange(len(excess)) == chosen,
            }
        )


def _between_sites(evidence: Evidence, site: Ints, feature: int) -> bool:
    """Whether most of a feature's variation lies between sites."""
    values = evidence.matrix[:, [feature]]
    if evidence.encoding.features[feature].levels is not None:
        values = (values == np.unique(values)).astype(np.float64)
    means = mean_by(site, values, np.ones(len(site)), int(site.max()) + 1)[site]
    return bool(means.var(axis=0).sum() > _BETWEEN * values.var(axis=0).sum())


def worth_abstaining(contest: Contest, alpha: float) -> list[int]:
    """If there is a wild region: the candidates that abstain and that the best does not beat, the simplest first.

    Those with a higher loss than abstaining everywhere come last. A large standard error alone may have kept them in.
    """
    plain = [k for k in contest.everyone if contest.shares[k] == 0]
    allowed = [k for k in contest.everyone if k not in contest.barred]
    best = contest.best(allowed)
    if not (contest.shares[best] > 0 and all(contest.beats(best, rival, alpha) for rival in (0, contest.best(plain)))):
        return []
    eligible = [k for k in allowed if contest.shares[k] > 0 and not contest.beats(best, k, alpha)]
    loss = [own.mean for own in contest.losses]
    everywhere = min((loss[k] for k in allowed if contest.shares[k] > 0 and contest.sizes[k] <= 1), default=math.inf)
    return sorted(eligible, key=lambda k: (loss[k] > everywhere, contest.sizes[k], loss[k]))


def worth_following(contest: Contest, worthwhile: list[int], alpha: float, present: Floats | None = None) -> list[int]:
    """Narrow `worthwhile` to the candidates on whose basins a follow-up pays, if the first would hide that.

    A first candidate that abstains everywhere mixes calm types with wild ones. If a follow-up does not pay there, the
    best candidate is tested at half the level. Unless it passes, the list is unchanged.
    """

    def pays(candidate: int, level: float) -> bool:
        return payoff_of(contest, candidate, level, present).pays

    if not worthwhile or contest.sizes[worthwhile[0]] > 1 or pays(worthwhile[0], alpha):
        return worthwhile
    return [k for k in worthwhile if pays(k, alpha)] if pays(contest.best(worthwhile), alpha / 2) else worthwhile


def payoff_of(contest: Contest, chosen: int, alpha: float, present: Floats | None = None) -> Payoff:
    """Whether a follow-up on a candidate's basin beats shrinking each type's own estimate. See `payoff`."""
    plain = contest.results[contest.best([k for k in contest.everyone if contest.shares[k] == 0])]
    return payoff(contest.results[chosen], contest.candidates[chosen].cost, plain, contest.parts, alpha, present)
