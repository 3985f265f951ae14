"""The interval problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import integer
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem, column_name, constraints_of, positive, settle


@dataclass(frozen=True)
class Intervals(Problem):
    """Rules that cut one numeric covariate into intervals, each of which predicts its mean effect or abstains.

    Parameters
    ----------
    score : str or int
        The covariate to cut, by name or position. Types with equal scores stay together.
    max_groups : int
        The most intervals that predict. Any number may abstain.
    min_size : int
        The fewest types in an interval that predicts.
    min_abstain_size : int
        The fewest types in an interval that abstains.
    constraints : list of constraints
        Further demands on the rule, from `ignorance_opt.constraints`.
    """

    score: str | int
    max_groups: int = 4
    min_size: int = 5
    min_abstain_size: int = 1
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        settle(self, constraints=constraints_of("intervals"))
        settle(self, score=column_name, max_groups=integer, min_size=positive, min_abstain_size=positive)


def score_feature(instance: Instance[Intervals]) -> int:
    """The column of the feature matrix that holds the score."""
    return instance.encoding.features_of(instance.problem.score)[0]
