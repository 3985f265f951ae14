"""The sparse linear problem."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError, choice, integer, real
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem, column_names, constraints_of, optional, positive, settle, share
from ignorance_opt.covariates.design import Design

HALFSPACE_MARGIN = 1e-4
"""The width of the empty band around a hyperplane whose largest standardised coefficient is 1."""


@dataclass(frozen=True)
class SparseLinear(Problem):
    """Linear rules with few terms that abstain on one side of a hyperplane, or on whole sites.

    Parameters
    ----------
    max_terms : int or None
        The most terms besides the intercept. Each level of a category is a term.
    abstain : {"halfspace", "site"}
        The shape of the region where the rule abstains.
    abstain_on : list of columns or None
        The covariates in which the halfspace is drawn; by default all.
    min_size : int
        The rule predicts for no type, or for at least this many.
    radius : float or None
        The largest norm of all coefficients, with covariates standardised and effects in their own units. The default
        is ten times the norm of the outcomes' standard deviations.
    ridge : float
        The charge on the square of that norm.
    max_abstain_share : float or None
        The largest share of the weight that may be abstained on.
    constraints : list of constraints
        Further demands on the rule, from `ignorance_opt.constraints`.
    """

    max_terms: int | None = 3
    abstain: str = "halfspace"
    abstain_on: Sequence[str | int] | None = None
    min_size: int = 5
    radius: float | None = None
    ridge: float = 0.0
    max_abstain_share: float | None = None
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        settle(self, constraints=constraints_of("linear"))
        settle(
            self,
            max_terms=optional(integer),
            abstain_on=optional(column_names),
            min_size=positive,
            radius=optional(functools.partial(real, positive=True)),
            ridge=real,
            max_abstain_share=optional(share),
        )
        if choice("abstain", self.abstain, ["halfspace", "site"]) == "site" and self.abstain_on is not None:
            raise InputError('abstain_on applies to abstain="halfspace" only.')


def radius_of(instance: Instance[SparseLinear]) -> float:
    """The problem's radius, by default ten times the norm of the outcomes' standard deviations."""
    if instance.problem.radius is not None:
        return instance.problem.radius
    return 10 * instance.scale * float(np.sqrt(instance.pooled * len(instance.outcomes)) or 1.0)


def abstention_features(instance: Instance[SparseLinear]) -> list[int]:
    """The features in which a halfspace may be drawn."""
    problem = instance.problem
    if problem.abstain_on is None:
        return [] if problem.abstain == "site" else list(range(instance.matrix.shape[1]))
    return sorted({feature for column in problem.abstain_on for feature in instance.encoding.features_of(column)})


def plane_design(instance: Instance[SparseLinear]) -> Design:
    """The standardised columns in which a halfspace is drawn."""
    features = abstention_features(instance)
    if len(features) == instance.matrix.shape[1]:
        return instance.design
    return Design.learn(instance.encoding, instance.matrix, features)
