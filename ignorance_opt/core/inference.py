"""The part of a model class that says what its rules estimate, for standard errors and intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import PiecewiseRule, Rule
from ignorance_opt.util.arrays import Floats

P = TypeVar("P", bound=Problem)
R = TypeVar("R", bound=Rule)
W = TypeVar("W", bound=PiecewiseRule)


@dataclass(frozen=True)
class Estimand:
    """What a rule estimates within one region, as a least-squares problem once that region is taken as given."""

    region: int
    names: list[str]
    fitted: Floats
    """A row per name and a column per outcome, in the user's units."""
    regressors: Callable[[Floats], Floats]
    """From a feature matrix to a column per name. The first is constant."""
    to_users_units: Floats
    """The matrix that turns the regressors' coefficients into the user's units."""


class Inference(Generic[P, R]):
    """Only `estimands` is needed, and only by the analyses."""

    estimates: ClassVar[str] = "estimand"
    """The heading over the names of its estimands."""
    fits_participants: ClassVar[bool] = False
    """Whether, with no abstention, its search is quick enough to take each participant as a type."""
    selects_splits: ClassVar[bool] = False
    """Whether its rules choose among splits on any feature, so that making a feature constant keeps it out of them."""

    def estimands(self, rule: R) -> list[Estimand]:
        """One for each predicting region."""
        raise InputError(f"The model class {rule.model_class.name!r} does not say what its rules estimate.")

    def log_estimands(self, instance: Instance[P], rows: int) -> float:
        """The logarithm of how many quantities all its rules have between them, as far as `rows` rows tell them apart.

        Intervals that allow for the search hold for all of those at once. By default any set of rows may be a region.
        """
        return rows * math.log(2)

    def log_divisors(self, instance: Instance[P], rule: R, rows: int) -> Floats | float:
        """For each quantity of this rule, the logarithm of what the error rate is divided by for its interval.

        Over the quantities of all the problem's rules, the divisors' reciprocals sum to at most 1.
        """
        return self.log_estimands(instance, rows)

    def single_split_grid(self, problem: P) -> int | None:
        """If its rules are single splits, at a quantile or of one level from the rest: the number of quantiles."""
        return None

    def ridge(self, problem: P) -> float:
        """The charge on the squared coefficients of every regressor but the constant."""
        return 0.0


class PiecewiseInference(Inference[P, W]):
    estimates = "condition"

    def estimands(self, rule: W) -> list[Estimand]:
        conditions = rule.conditions()
        return [
            Estimand(r, [conditions[r]], rule.effects[[r]], lambda matrix: np.ones((len(matrix), 1)), np.eye(1))
            for r in np.flatnonzero(rule.region_predicts).tolist()
        ]
