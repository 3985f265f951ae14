"""What fitted rules lose on held-out types, with standard errors that allow for clusters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, stdtrit

from ignorance_opt.analysis.inference import mean_and_error, normal_quantile, upper_bound
from ignorance_opt.analysis.splits import Folds, Part
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.loss import loss_per_type
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import pieces_of
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Floats, Ints

Value: TypeAlias = Callable[[Ints, Floats, Floats], Floats]
"""From some held-out types' positions, with effects and variances for them, to a value for each."""


@dataclass(frozen=True)
class Judged:
    """A value for each held-out type. With clusters, `pulls` has how much each piece of a type moves their mean."""

    values: Floats
    weight: Floats
    pulls: Floats
    cluster: Ints

    def __sub__(self, other: Judged) -> Judged:
        with np.errstate(invalid="ignore"):
            return Judged(self.values - other.values, self.weight, self.pulls - other.pulls, self.cluster)

    @property
    def mean(self) -> float:
        return mean_and_error(self.values, self.weight)[0]

    @property
    def error(self) -> float:
        """That of independent types, plus the covariance of pieces of different types that lie in one cluster."""
        error = mean_and_error(self.values, self.weight)[1]
        if not len(self.cluster) or not math.isfinite(error):
            return error
        return math.sqrt(
            error**2 + max(0.0, float(np.sum(np.bincount(self.cluster, self.pulls) ** 2) - self.pulls @ self.pulls))
        )

    def upper(self, alpha: float) -> float:
        """A one-sided confidence bound on the mean."""
        mean, plain = mean_and_error(self.values, self.weight)
        bound = upper_bound(self.values, self.weight, alpha)
        if not len(self.cluster) or not 0 < plain < math.inf:
            return bound
        widening = float(stdtrit(max(1, len(np.unique(self.cluster)) - 1), 1 - alpha)) / normal_quantile(alpha)
        return mean + (bound - mean) * widening * self.error / plain

    def student_upper(self, alpha: float) -> float:
        """As a t test has it, with Kish's effective number of types, so that a dominant one cannot decide it."""
        freedom = 1 / float(self.weight @ self.weight) - 1
        return math.inf if freedom < 1 else self.upper(max(float(ndtr(stdtrit(freedom, alpha))), 1e-12))


def judged(parts: Folds, functions: Sequence[Value]) -> Judged:
    """One function for each fold. A piece's pull is the change in its type's value when it is left out."""
    held = [part.evidence for _, part in parts.pairs]
    values = [value(np.arange(len(e)), e.effect, e.variance) for value, e in zip(functions, held, strict=True)]
    (pooled, weight), pulls, clusters, first = parts.pooled(values), [np.empty(0)], [np.empty(0, np.int64)], 0
    for value, evidence, whole_values in zip(functions, held, values, strict=True):
        if evidence.participants is not None and evidence.participants.cluster is not None:
            pieces = pieces_of(evidence.participants)
            kind, share = pieces.type, pieces.share[:, None]
            effect, variance, step = evidence.effect[kind], evidence.variance[kind], pieces.mean - evidence.effect[kind]
            count = np.bincount(kind)[kind, None]
            less = variance * count / np.maximum(count - 2, 1) - (share * step) ** 2 / (
                1 - share
            ) ** 2 * count / np.maximum(count - 2, 1)
            without = value(
                kind, effect - share * step / (1 - share), np.where(count > 2, np.maximum(less, 0.0), variance)
            )
            with np.errstate(invalid="ignore"):
                pulls.append(weight[first + kind] * (1 - pieces.share) * (whole_values[kind] - without))
            assert pieces.cluster is not None
            clusters.append(pieces.cluster)
        first += len(evidence)
    if (cluster := parts.table_clusters) is not None:
        with np.errstate(invalid="ignore"):
            return Judged(pooled, weight, weight * (pooled - weight @ pooled), cluster)
    return Judged(pooled, weight, np.concatenate(pulls), np.concatenate(clusters))


def _loss(prediction: Floats | None, held: Part, cost: Cost) -> Value:
    if prediction is None:
        return lambda types, *_: np.full(len(types), math.inf)
    costs = held.cost(cost)
    return lambda types, effect, variance: loss_per_type(prediction[types], effect, variance, costs[types])


def held_out_loss(results: Sequence[Result], parts: Folds, cost: Cost) -> Judged:
    """Of one result for each fold. A fit with no rule loses without limit."""
    pairs = zip(results, parts.pairs, strict=True)
    return judged(
        parts, [_loss(r.rule.predict_evidence(held.evidence) if r.rule else None, held, cost) for r, (_, held) in pairs]
    )


def pooled_loss(parts: Folds) -> Judged:
    """Of predicting each training part's weighted mean effect."""
    return judged(
        parts, [_loss(pooled_prediction(train.evidence, held.evidence), held, 0.0) for train, held in parts.pairs]
    )


def pooled_prediction(train: Evidence, at: Evidence) -> Floats:
    mean = dict(zip(train.outcomes, train.weight @ train.effect, strict=True))
    return np.tile([mean[name] for name in (at.outcomes if set(at.outcomes) == set(mean) else mean)], (len(at), 1))


def abstain_share(results: Sequence[Result], parts: Folds) -> float:
    if any(result.rule is None for result in results):
        return math.nan
    pairs = zip(results, parts.pairs, strict=True)
    values, weight = parts.pooled(
        [result.fitted().abstains(held.evidence).astype(np.float64) for result, (_, held) in pairs]
    )
    return float(weight @ values)


def complexity(results: Sequence[Result]) -> float:
    """How many numbers the rules estimate per outcome, on average, counting a region that abstains as one."""
    sizes = [
        sum(len(estimand.names) for estimand in result.problem.model_class.inference_part.estimands(result.rule))
        + sum(
            region.types > 0 and not predicts
            for region, predicts in zip(result.regions, result.rule.region_predicts, strict=True)
        )
        if result.rule
        else math.inf
        for result in results
    ]
    return float(np.mean(sizes))
