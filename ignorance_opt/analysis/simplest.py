"""Fitting on participants, and choosing the simplest rule that leaves no structure behind."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ignorance_opt.analysis.constrained import without
from ignorance_opt.analysis.regressors import influence
from ignorance_opt.analysis.structure.finding import site_features, thread_count
from ignorance_opt.analysis.structure.ranks import RankTest, verdict
from ignorance_opt.analysis.structure.rule_families import Families
from ignorance_opt.analysis.structure.scores import Scores, made_constant, scores_of, values_of
from ignorance_opt.analysis.structure.site_means import with_random_sites
from ignorance_opt.analysis.structure.thresholds import FINE, Cuts
from ignorance_opt.constraints import AbstainParity
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.errors import listing
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result
from ignorance_opt.solve import solve

_GAP = 1e-8
"""Participants' scores are nearly all noise, beside which the usual gap would hide a real gain."""
_INFLATED = 2.0
"""How much higher a covariate's best gain must be with the sites ignored, for it to seem to stand for them."""


class Fitter:
    """Fits rules on one piece of evidence, and tests what they leave."""

    def __init__(self, evidence: Evidence, settings: Mapping[str, Any]) -> None:
        self.evidence, self.settings, self.threads = evidence, settings, thread_count(settings.get("threads"))
        self.scores = scores_of(evidence)
        self._random_sites = evidence.site is not None and not site_features(evidence)

    @cached_property
    def each(self) -> Evidence:
        """Every participant as a type, so that no split is blurred by matching."""
        people, each = self.evidence.participants, copy.copy(self.evidence)
        assert people is not None
        value = values_of(people, self.evidence.encoding) if self.scores.capped else self.scores.value
        each.X, each.matrix, each.site = people.covariates.reset_index(drop=True), people.matrix, people.site
        each.effect, each.variance = value, (value - people.weight / people.weight.sum() @ value) ** 2
        each.participants = dataclasses.replace(people, type=np.arange(len(people)), score=value)
        each.matching = each.type_of_row = None
        each.weigh(np.ones(len(people)), people.weight)
        return each

    def on_participants(self, problem: Problem, cost: Cost) -> Problem | None:
        """If it is fitted on them: the problem with its minimum size counted in participants."""
        people, own = self.evidence.participants, problem.model_class.inference_part.fits_participants
        if people is None or not own or not (isinstance(cost, float) and math.isinf(cost)):
            return None
        sizes: Any = {"min_size": math.ceil(problem.min_size * len(people) / len(self.evidence))}
        # Parity holds where nothing is abstained on, and participants may have too many values for it.
        return dataclasses.replace(without(problem, lambda item: isinstance(item, AbstainParity)), **sizes)

    def fit(self, problem: Problem, cost: Cost, hidden: Sequence[int] = ()) -> Result:
        """The result keeps the problem as it was given, in types. Its scope says what was searched."""
        if (scaled := self.on_participants(problem, cost)) is None:
            return _solved(problem, self.evidence, cost, self.settings, hidden)
        result = _solved(scaled, self.each, cost, {"gap": _GAP, **self.settings}, hidden)
        scope = f"{result.scope}, with each participant as a type and at least {scaled.min_size:,} in a group"
        return dataclasses.replace(result, problem=problem, scope=scope)

    def left_by(self, rule: Rule) -> Scores:
        """The scores where the rule predicts, less its effects as they give them."""
        region = rule.locate(self.scores.matrix, self.scores.site)
        scores, region = self.scores.take(rule.region_predicts[region]), region[rule.region_predicts[region]]
        effects, columns = np.zeros(scores.value.shape), [np.empty((len(scores), 0))]
        for estimand in rule.model_class.inference_part.estimands(rule):
            if (own := region == estimand.region).any():
                rows = estimand.regressors(scores.matrix[own])
                effects[own] = rows @ (influence(rows, scores.weight[own]) @ scores.value[own])
                columns.append(np.zeros((len(scores), rows.shape[1])))
                columns[-1][own] = rows
        return scores.less(effects, np.hstack(columns))

    def simplest(self, results: Iterable[Result], alpha: float) -> tuple[bool | None, list[Result]]:
        """Those with a rule, each rule once, up to the first in which no structure is found to be left.

        Before them comes True if there is such a one, False if not, and None if what it leaves could not be tested.
        """
        tried: dict[str, Result] = {}
        for result in self._without_proxies_first(results, alpha):
            if result.rule is not None and (key := str(result.rule)) not in tried:
                tried[key] = result
                left = self._tested(self.left_by(result.rule), alpha)
                if left.p_value > alpha:
                    return None if left.refusal else True, list(tried.values())
        return False, list(tried.values())

    def _tested(self, scores: Scores, alpha: float) -> RankTest:
        scores = with_random_sites(scores) if self._random_sites else scores
        return verdict(scores, alpha, self.settings["seed"], self.threads)

    def _without_proxies_first(self, results: Iterable[Result], alpha: float) -> Iterator[Result]:
        """A fit takes chance differences between sites for real ones, and splits on whatever stands in for the sites.

        So before a tree that does, and never abstains, comes the best tree of its size without those covariates.
        """
        proxies = functools.cache(functools.partial(self.proxies, alpha))
        for result in results:
            splits = result.problem.model_class.inference_part.selects_splits
            plain = splits and not result.problem.constraints and not result.abstain_share
            if plain and result.rule and set(result.rule.features_used()) & set(proxies()):
                yield self.fit(result.problem, math.inf, proxies())
            yield result

    def proxies(self, alpha: float) -> list[int]:
        """The features whose splits owe their gain to the sites; but none, unless the others have a finding."""
        if not self._random_sites or (random := with_random_sites(self.scores)).sites is None:
            return []
        plain, fair = (Families(own, FINE).best_by_feature(own.centred) ** 2 for own in (self.scores, random))
        features = np.array(Cuts(random, FINE).features, np.int64)
        proxies = features[(plain > fair + _INFLATED) & (fair < self._tested(self.scores, alpha).critical)].tolist()
        return proxies if proxies and self._tested(self.scores.hiding(proxies), alpha).p_value <= alpha else []


def _solved(
    problem: Problem, evidence: Evidence, cost: Cost, settings: Mapping[str, Any], hidden: Sequence[int]
) -> Result:
    """With no split on the `hidden` features."""
    if not hidden:
        return solve(problem, evidence, cost, **settings)
    shown, encoding = copy.copy(evidence), evidence.encoding
    shown.matrix = made_constant(evidence.matrix, list(hidden))
    result, names = solve(problem, shown, cost, **settings), listing(encoding.features[own].name for own in hidden)
    return dataclasses.replace(result, evidence=evidence, scope=f"{result.scope}, without splits on {names}")
