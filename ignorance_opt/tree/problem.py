"""The tree problem: what a tree may look like, and what its leaves are charged."""

from __future__ import annotations

import dataclasses
import datetime as dt
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError, choice, integer, real
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem, column_name, constraints_of, optional, positive, settle, share
from ignorance_opt.covariates import parsing
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by

MAX_DEPTH = 12


def _thresholds(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return choice(name, value, ["all"])
    if not isinstance(value, Mapping):
        return integer(f'{name} (unless "all" or a mapping from column to values)', value, 1)
    grid = {}
    for column, cuts in value.items():
        if (
            isinstance(cuts, list | tuple)
            and cuts
            and all(isinstance(cut, str | dt.date | dt.time) for cut in cuts)
            and parsing.parse_numbers(cuts)[1].any()
        ):
            grid[column_name(name, column)] = tuple(map(str, cuts))  # Dates or levels, which the evidence will read.
            continue
        try:
            array = np.asarray(cuts, dtype=np.float64)
        except (TypeError, ValueError):
            array = np.array(np.nan)
        if array.ndim != 1 or not np.isfinite(array).all():
            raise InputError(f"{name} for {column!r} must be a list of finite numbers, not {cuts!r}.")
        grid[column_name(name, column)] = tuple(np.unique(array).tolist())
    return grid


@dataclass(frozen=True)
class Tree(Problem):
    """Decision trees in which each leaf predicts its mean effect or abstains.

    Parameters
    ----------
    depth : int
        The most splits from the root to a leaf. Depth 0 is one pooled effect.
    thresholds : int, "all" or mapping
        Where numeric covariates may be cut: at this many quantiles, between any two values, or at the values given for
        each column, which may be dates or ordered levels. A mapping leaves the other numeric columns unsplit.
    min_size : int
        The fewest types in a leaf that predicts.
    min_abstain_size : int
        The fewest types in a leaf that abstains.
    penalty : float
        Each predicting leaf is charged this times twice the sampling variance of its mean, times its weight. With 1,
        that is what fitting the mean to noise gains on average.
    max_groups : int or None
        The most leaves that predict.
    max_abstain_share : float or None
        The largest share of the weight that may be abstained on.
    max_site_abstain_share : float or None
        The same limit within each site.
    max_covariates : int or None
        The most columns that the tree may split on.
    category_splits : {"single", "sets"}
        Whether a category is split one level against the rest, or also into two sets of levels: any two for up to six
        levels, and for more, the first so many by mean effect or by excess scatter.
    constraints : list of constraints
        Further demands on the rule, from `ignorance_opt.constraints`.
    """

    depth: int = 3
    thresholds: int | str | Mapping[Any, Sequence[Any]] = dataclasses.field(default=16, hash=False)
    min_size: int = 5
    min_abstain_size: int = 1
    penalty: float = 1.0
    max_groups: int | None = None
    max_abstain_share: float | None = None
    max_site_abstain_share: float | None = None
    max_covariates: int | None = None
    category_splits: str = "single"
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        settle(self, constraints=constraints_of("tree"))
        settle(
            self,
            depth=functools.partial(integer, most=MAX_DEPTH),
            thresholds=_thresholds,
            min_size=positive,
            min_abstain_size=positive,
            penalty=real,
            max_groups=optional(integer),
            max_abstain_share=optional(share),
            max_site_abstain_share=optional(share),
            max_covariates=optional(integer),
            category_splits=lambda name, value: choice(name, value, ["single", "sets"]),
        )


def leaf_penalty(group: Ints, variance: Floats, weight: Floats, penalty: float) -> float:
    """The sum over predicting groups (numbered from 0) of 2 * penalty * sum(p^2 variance) / sum(p)."""
    predicted = group >= 0
    spread = np.bincount(group[predicted], (weight**2 * variance.mean(axis=1))[predicted])
    mass = np.bincount(group[predicted], weight[predicted])
    return 2 * penalty * float(np.sum(spread[mass > 0] / mass[mass > 0]))


def leaf_charge(instance: Instance[Tree]) -> Floats:
    """Per type, in the units of the score. A predicting leaf's penalty is the sum of these over its weight."""
    return np.asarray(
        2 * instance.problem.penalty * instance.weight**2 * instance.variance.mean(axis=1) / instance.unit
    )


def leaf_scores(instance: Instance[Tree], types: Bools) -> tuple[float, float]:
    """Score a set of types as one leaf of a tree.

    Parameters
    ----------
    instance : Instance
        The tree problem with its data.
    types : array of bool
        Which types are in the leaf.

    Returns
    -------
    tuple of float
        What the leaf adds to the score if it predicts, its penalty included, and if it abstains. Either is infinite
        where a minimum size or an infinite cost rules it out.

    Examples
    --------
    >>> import ignorance_opt as ig, numpy as np
    >>> from ignorance_opt.extend import Instance, leaf_scores
    >>> instance = Instance(ig.Tree(min_size=2), ig.Evidence([1, 2, 3], [0, 0, 1], [0, 0, 0]), np.inf)
    >>> leaf_scores(instance, np.array([True, True, False]))
    (0.0, inf)
    """
    problem, weight, y = instance.problem, instance.weight[types], instance.y[types]
    predict = 0.0 if len(y) >= problem.min_size else math.inf
    if weight.any():
        errors = ((y - mean_by(np.zeros(len(y), np.int64), y, weight, 1)) ** 2).mean(axis=1)
        predict += float(weight @ errors + leaf_charge(instance)[types].sum() / weight.sum())
    return predict, float(instance.skip[types].sum()) if len(y) >= problem.min_abstain_size else math.inf
