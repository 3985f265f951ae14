"""How wide intervals must be when the same data chose the rule: see docs/models/structure.md."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ignorance_opt.analysis.simplest import Fitter
from ignorance_opt.analysis.structure.finding import StructureTest
from ignorance_opt.analysis.structure.ranks import in_batches
from ignorance_opt.analysis.structure.rule_families import Families
from ignorance_opt.analysis.structure.tails import rows_for_tails
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.instance import Instance
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Floats

_MOST, _CLEAR, _MANY_ROWS, _IN_THE_TAIL, _MOST_DRAWS = 0.8, 2.0, 1000, 40, 16_384
_OUT_OF_THE_RACE = 7.0
"""A covariate whose best split is so many standard errors behind had no real chance of being chosen."""


def _per_outcome(result: Result, level: float) -> float:
    """With several outcomes, each has an interval and so has their average."""
    count = len(result.fitted().outcomes)
    return level / (count + (count > 1))


def pooled_tail(result: Result, alpha: float) -> float:
    """The logarithm of the chance that one interval for a pooled effect may miss. The rest is for false findings."""
    return math.log(_per_outcome(result, _MOST * alpha))


def searched_tail(result: Result, cost: Cost, fitter: Fitter, test: StructureTest) -> Floats | float:
    """The same for each region or coefficient, so that those of all the problem's rules hold at once.

    A study that gives a clear finding would hardly ever have given none, so it takes the pooled effect's share.
    """
    from scipy.special import log_ndtr

    problem, scores, fitted_on = result.problem, fitter.scores, result.evidence
    level = _per_outcome(result, test.alpha * (_MOST if test._verdict.margin > _CLEAR else 1 - _MOST))
    assert fitted_on is not None
    instance, rule = Instance(problem, fitted_on, cost), result.fitted()
    tail = math.log(level) - problem.model_class.inference_part.log_divisors(instance, rule, len(scores))
    draws, grid = math.ceil(_IN_THE_TAIL / level), problem.model_class.inference_part.single_split_grid(problem)
    independent = scores.cluster is None and _MANY_ROWS <= len(scores) == len(fitted_on) and draws <= _MOST_DRAWS
    if not independent or scores.capped or grid is None or problem.constraints:  # These may bar the best splits.
        return tail
    left = fitter.left_by(rule)
    stumps = Families(left, grid, rows_for_tails(left))
    if (fitter.on_participants(problem, cost) or problem).min_size < stumps.least or len(stumps.scores) < len(scores):
        return tail
    best = stumps.best_by_feature(scores.centred)
    rivals = (best > best.max(initial=0.0) - _OUT_OF_THE_RACE) | np.isin(stumps.fine.features, [*rule.features_used()])
    errors = in_batches(
        partial(stumps.largest_errors, rivals), fitter.settings["seed"], range(max(draws, 2048)), fitter.threads
    )
    reach = np.quantile(errors, 1 - level * scores.value.shape[1])
    return np.maximum(tail, math.log(2) + float(log_ndtr(-reach)))
