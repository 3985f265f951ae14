"""When a MIP solver's bound is believed, and how a model is made fit for that.

Solvers work to absolute tolerances near 1e-7. One huge effect makes the numbers in a model so much larger than its
optimum that those tolerances decide the answer, and all solvers then report bounds that are too high.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.formulations.model import Codec, Values
from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel
from ignorance_opt.util.arrays import Array

SOLVER_SCORE = 100.0
"""What the best known rule scores in a solver's units. Solvers return false optima for small objectives."""
_MOST_BIG_M = 2e4
"""Of what a model squares, as a multiple of the root of a bound that is believed."""
_MOST_COST = 1e6
"""In a model, as a multiple of such a bound."""
_LEAST_SHARE = 1e-3
"""Of the known score. A bound under this is lost in the solver's tolerances."""
_MOST_SPREAD = 1e3
"""An instance is rescaled if its effects or costs are more than this many times a known score."""
_LEAST_COST = 1e-280
_LARGEST_COST = 1e15
"""Solvers refuse costs near 1e20, which they take for infinite."""
TOO_WIDE = (
    "The effects span too many orders of magnitude for {} to prove this gap at its tolerances, so its bound is not "
    'used. solver="exact" or a reduced formulation may prove it.'
)


@dataclass(frozen=True)
class Conditioned:
    """Arrays for a solver. Their objective is `factor` times the score, or less for rules far from the best."""

    arrays: ArrayModel
    factor: float
    least_credible: float
    """A bound on the score is believed from this size on."""


def conditioned(arrays: ArrayModel, known: float, capped: bool) -> Conditioned:
    """`known` is the score of a rule. If `capped`, that rule is feasible, so no choice need cost over twice as much.

    That holds where no part of the objective can be negative.
    """
    products = arrays.products
    only_squares = (products.first == products.second).all() and (products.value >= 0).all()
    no_gains = arrays.offset >= 0 and (arrays.cost >= 0).all() and (arrays.lower[arrays.cost > 0] >= 0).all()
    if capped and only_squares and no_gains:
        arrays = arrays.changed(cost=np.where(arrays.integer, np.minimum(arrays.cost, 2 * known), arrays.cost))
    factor = min(SOLVER_SCORE / known, _LARGEST_COST / float(np.abs(arrays.cost).max(initial=_LEAST_COST)))
    return Conditioned(arrays.scaled(factor), factor, max(least_credible(arrays), _LEAST_SHARE * known))


def least_credible(arrays: ArrayModel) -> float:
    """The least score that is not swamped by the model's largest cost, or by the range of what it squares."""
    products = arrays.products
    squared = np.concatenate([products.first, products.second])[np.tile(products.row == OBJECTIVE, 2)]
    ends = np.abs(np.concatenate([arrays.lower[squared], arrays.upper[squared]]))
    big_m = float(ends[np.isfinite(ends)].max(initial=0.0))
    return max(
        (big_m / _MOST_BIG_M) ** 2, (abs(arrays.offset) + float(np.abs(arrays.cost).max(initial=0.0))) / _MOST_COST
    )


def rescaled(instance: Instance[Any], known: float) -> Instance[Any]:
    """The instance to build a full model from: itself, unless its numbers are far larger than a known score."""
    costs = instance.skip[instance.may_abstain].max(initial=0.0)
    largest = max(float((instance.y**2).max()) / _MOST_SPREAD, costs)
    if 1 / _MOST_SPREAD < known < _MOST_SPREAD and largest < _MOST_SPREAD * known:
        return instance
    scaled: Instance[Any] = instance.model_class.under(instance, 2 * known)
    return scaled


class RescaledCodec(Codec):
    """The codec of a model that was built from a rescaled instance, for rules of the true one."""

    def __init__(self, codec: Codec, scaled: Instance[Any], true: Instance[Any]) -> None:
        self.codec = codec
        self.scaled = scaled
        self.true = true

    def encode(self, rule: Rule) -> Mapping[str, Array] | None:
        return self.codec.encode(self.scaled.model_class.restated(self.scaled, rule))

    def decode(self, values: Values, refit: bool) -> Rule:
        rule: Rule = self.true.model_class.restated(self.true, self.codec.decode(values, refit))
        return rule
