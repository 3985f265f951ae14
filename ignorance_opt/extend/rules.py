"""Making rules, for algorithms and for the codecs of formulations outside the package."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ignorance_opt.core.errors import InputError, integer
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import blank_effects
from ignorance_opt.gmeans.cells import fitted_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.problem import Tree, leaf_scores
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search import grid as splitting
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by, round_between, sum_by


class Grid(splitting.Grid):
    """The splits that a `Tree` problem allows, and the *atoms*: the sets of types that no split can part."""

    def __init__(self, instance: Instance[Tree]) -> None:
        _check_class(instance, Tree)
        super().__init__(instance)

    def rule(self, plan: Plan, tidy: bool = True) -> TreeRule:
        """Fit nested tuples `(split, left, right)`, in which a leaf is True if it predicts and False if it abstains."""
        return super().rule(self._checked(plan), tidy)

    def _checked(self, plan: Any) -> Plan:
        if isinstance(plan, bool | np.bool_):
            return bool(plan)
        if not (isinstance(plan, tuple | list) and len(plan) == 3):
            raise InputError(f"A plan must be (split, left, right), True or False, not {plan!r:.60}.")
        return integer("split", plan[0], 0, len(self.feature) - 1), self._checked(plan[1]), self._checked(plan[2])


def tree_rule(instance: Instance[Tree], tree: Any) -> TreeRule:
    """Fit a tree that is given by its thresholds, as another package would give it.

    Parameters
    ----------
    instance : Instance
        Of a `Tree` problem.
    tree : tuple, bool or None
        A split is `(column, threshold, left, right)`, and sends left the types with `instance.points[:, column] <=
        threshold`. A leaf is True if it predicts, False if it abstains, and None to take the cheaper status.

    Returns
    -------
    TreeRule
        The rule with its means. Each split gives way to the one on the problem's grid, and on the same covariate, that
        parts the node's types most nearly alike. A split for which none parts them is dropped, with its smaller side.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Instance, tree_rule
    >>> instance = Instance(ig.Tree(min_size=1), ig.Evidence([1, 2, 3, 4], [1, 1, -5, 9], [0, 0, 0, 0]), cost=1)
    >>> tree_rule(instance, (0, 0.0, None, None)).predict([[0], [7]])
    array([ 1., nan])
    """
    grid = Grid(instance)
    return grid.rule(_nearest_plan(grid, tree, grid.everyone))


def _nearest_plan(grid: Grid, tree: Any, atoms: Ints) -> Plan:
    instance = grid.instance
    if tree is None:
        predicting, abstaining = leaf_scores(instance, np.isin(grid.atom, atoms))
        return bool(predicting <= abstaining)
    if isinstance(tree, bool | np.bool_):
        return bool(tree)
    if not (isinstance(tree, tuple | list) and len(tree) == 4):
        raise InputError(f"A tree must be (column, threshold, left, right), True, False or None, not {tree!r:.60}.")
    column = integer("column", tree[0], 0, instance.points.shape[1] - 1)
    if (threshold := _numbers("threshold", tree[1])).size != 1:
        raise InputError(f"threshold must be one number, not {tree[1]!r:.60}.")
    leftward = grid.total(np.where(instance.points[:, column] <= threshold.item(), 1.0, -1.0))
    net = leftward[atoms].sum()
    splits = grid.candidates(atoms)
    splits = splits[np.array(grid.source)[grid.feature[splits]] == instance.design.terms[column].feature]
    if not len(splits) or abs(net) == grid.count[atoms].sum():
        return _nearest_plan(grid, tree[2] if net >= 0 else tree[3], atoms)

    agreement = 2 * grid.left_sums(leftward[:, None], atoms)[splits, 0] - net  # Types parted alike, less the others.
    either_way = instance.design.terms[column].level is not None
    best = int((np.abs(agreement) if either_way else agreement).argmax())
    subtrees = tree[:1:-1] if either_way and agreement[best] < 0 else tree[2:]
    left, right = grid.part(atoms, int(splits[best]))
    return int(splits[best]), _nearest_plan(grid, subtrees[0], left), _nearest_plan(grid, subtrees[1], right)


def cut_covariate(instance: Instance[Intervals]) -> Floats:
    """Get the covariate that an `Intervals` problem cuts.

    Parameters
    ----------
    instance : Instance
        Of an `Intervals` problem.

    Returns
    -------
    array
        Each type's value, in the units of `intervals_rule`'s cuts.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Instance, cut_covariate
    >>> cut_covariate(Instance(ig.Intervals(1), ig.Evidence([[1, 5], [2, 3]], [0, 1], [0, 0]), cost=1))
    array([5., 3.])
    """
    _check_class(instance, Intervals)
    return instance.matrix[:, score_feature(instance)].copy()


def intervals_rule(instance: Instance[Intervals], cuts: ArrayLike, predicts: ArrayLike | None = None) -> IntervalsRule:
    """Fit the rule with these borders, in which each interval that predicts has its weighted mean.

    Parameters
    ----------
    instance : Instance
        Of an `Intervals` problem.
    cuts : array
        The borders, increasing, in the units of `cut_covariate`. A value on a cut belongs to the interval below.
    predicts : array of bool or None
        For each interval, whether it predicts. By default each takes the cheaper status, as far as `min_size` and
        `max_groups` allow.

    Returns
    -------
    IntervalsRule
        The rule. Intervals without types are dropped, and neighbours that abstain become one. A cut on a type's value
        moves up to a round number before the next.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Instance, intervals_rule
    >>> evidence = ig.Evidence([1, 2, 3, 4], [1, 1, -5, 9], [0, 0, 0, 0])
    >>> intervals_rule(Instance(ig.Intervals(0, min_size=1), evidence, cost=1), [2.5]).predict([[0], [7]])
    array([ 1., nan])
    """
    values = cut_covariate(instance)
    borders = _numbers("cuts", cuts)
    if borders.ndim != 1 or (np.diff(borders) <= 0).any():
        raise InputError("cuts must be a list of increasing numbers.")
    used, interval = np.unique(np.searchsorted(borders, values), return_inverse=True)
    if predicts is None:
        statuses = _cheaper_statuses(instance, interval)
    else:
        statuses = _statuses(predicts, len(borders) + 1, "intervals")[used]
    begins = statuses | np.append(True, statuses[:-1])
    kept = borders[used[begins][1:] - 1]
    for k in np.flatnonzero(np.isin(kept, values)):
        kept[k] = round_between(kept[k], values[values > kept[k]].min())
    effects = blank_effects(statuses[begins], len(instance.outcomes))
    rule = IntervalsRule(instance.encoding, instance.outcomes, effects, score_feature(instance), kept)
    return rule.refitted(instance.matrix, instance.effect, instance.weight)


def _cheaper_statuses(instance: Instance[Intervals], interval: Ints) -> Bools:
    problem, count = instance.problem, int(interval.max()) + 1
    means = mean_by(interval, instance.y, instance.weight, count)
    error = instance.weight * ((instance.y - means[interval]) ** 2).mean(axis=1)
    sizes = np.bincount(interval)
    gain = np.where(sizes < problem.min_abstain_size, np.inf, sum_by(interval, instance.skip - error, count))
    gain[sizes < problem.min_size] = -np.inf
    return (gain >= 0) & np.isin(np.arange(count), np.argsort(-gain, kind="stable")[: problem.max_groups])


def gmeans_rule(
    instance: Instance[GMeans],
    centroids: ArrayLike,
    predicts: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
) -> GMeansRule:
    """Fit the rule with these centroids, in which each cell that predicts has its weighted mean.

    Parameters
    ----------
    instance : Instance
        Of a `GMeans` problem.
    centroids : array
        A row for each cell, in the columns of `instance.points`.
    predicts : array of bool or None
        For each cell, whether it predicts. By default, the best choice within `min_size` and the limits on abstention.
    offsets : array or None
        For power cells: what is added to each cell's squared distance.

    Returns
    -------
    GMeansRule
        The rule, with its cells sorted and the empty ones dropped. If the centroids miss the problem's margin or leave
        the data's bounding box, others that part the types alike take their place, where such are found.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Instance, gmeans_rule
    >>> instance = Instance(ig.GMeans(2, min_size=1), ig.Evidence([1, 2, 3, 4], [1, 1, -5, 9], [0, 0, 0, 0]), cost=1)
    >>> gmeans_rule(instance, instance.points[[0, 3]]).predict([[0], [7]])
    array([ 1., nan])
    """
    _check_class(instance, GMeans)
    centres, columns = _numbers("centroids", centroids), instance.points.shape[1]
    if centres.ndim != 2 or centres.shape[1] != columns or not len(centres):
        raise InputError(f"centroids must have a row for each cell, and the {columns} columns of instance.points.")
    added = np.zeros(len(centres)) if offsets is None else _numbers("offsets", offsets)
    if added.shape != (len(centres),):
        raise InputError(f"offsets must have one entry for each of the {len(centres)} cells.")
    statuses = None if predicts is None else _statuses(predicts, len(centres), "cells")
    rule = fitted_cells(instance, centres, added, statuses)
    if len(rule.centres) > instance.problem.cells or not any(instance.model_class.violations(instance, rule)):
        return rule
    return _with_allowed_centroids(instance, rule)


def _with_allowed_centroids(instance: Instance[GMeans], rule: GMeansRule) -> GMeansRule:
    from ignorance_opt.gmeans.evaluator import CellEvaluator

    if len(rule.centres) == 1:
        return fitted_cells(instance, np.zeros_like(rule.centres), np.zeros(1), rule.region_predicts)
    evaluator = CellEvaluator(instance, Monitor(instance))
    labels = np.zeros(int(evaluator.point_of_type.max()) + 1, np.int64)
    labels[evaluator.point_of_type] = rule.locate(instance.matrix)
    found = evaluator.centroids(labels, thorough=False)
    return rule if isinstance(found, bool) else fitted_cells(instance, *found, rule.region_predicts)


def _check_class(instance: Instance[Any], kind: type[Problem]) -> None:
    if not isinstance(instance, Instance):
        raise InputError(f"instance must be an ignorance_opt.extend.Instance, not {instance!r:.60}.")
    if not isinstance(instance.problem, kind):
        raise InputError(f"The instance's problem is {type(instance.problem).__name__}, not {kind.__name__}.")


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {given!r:.60}.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite.")
    return values


def _statuses(predicts: ArrayLike, count: int, regions: str, name: str = "predicts") -> Bools:
    given = np.asarray(predicts)
    if given.shape != (count,):
        raise InputError(f"{name} must have one entry for each of the {count} {regions}.")
    if given.dtype.kind in "iu" and not np.isin(given, (0, 1)).all():
        raise InputError(f"{name} must say True or False for each of the {regions}, and not list their numbers.")
    return given.astype(bool)


def linear_rule(
    instance: Instance[SparseLinear],
    terms: Iterable[int],
    predicted: ArrayLike | None = None,
    normal: ArrayLike | None = None,
) -> LinearRule:
    """Fit the best linear rule on some terms, with the problem's ridge, radius and signs.

    Parameters
    ----------
    instance : Instance
        Of a `SparseLinear` problem.
    terms : list of int
        Columns of `instance.points`.
    predicted : array of bool or None
        The types to predict for, by default all. By site, they must be whole sites.
    normal : array or None
        For a halfspace that abstains on some types: its normal in the standardised columns of `abstain_on`, pointing
        to the side that predicts.

    Returns
    -------
    LinearRule
        The rule, whose border runs midway between the two sides. It also has any terms that the given ones require,
        with a coefficient of zero.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Instance, linear_rule
    >>> instance = Instance(ig.SparseLinear(1), ig.Evidence([1, 2, 3], [2, 4, 6], [0, 0, 0]), cost=1)
    >>> linear_rule(instance, [0]).predict([[4]])
    array([8.])
    """
    _check_class(instance, SparseLinear)
    regression = Regression(instance)
    types = len(instance)
    predicts = np.ones(types, dtype=bool) if predicted is None else _statuses(predicted, types, "types", "predicted")
    fit = Moments(regression, predicts).fit([integer("term", term, 0, regression.columns - 1) for term in terms])
    if regression.by_site:
        rule = regression.rule(fit.level, fit.slopes, regression.sites(np.bincount(instance.site, predicts) > 0))
    else:
        axes, constant = len(regression.plane_design.terms), predicts.all() or not predicts.any()
        direction = np.asarray(np.zeros(axes) if constant or normal is None else normal, dtype=float).ravel()
        if not constant and (len(direction) != axes or not direction.any()):
            raise InputError(f"A halfspace that abstains on some types needs a normal with {axes} entries, not all 0.")
        rule = regression.rule(fit.level, fit.slopes, regression.halfspace(direction, predicts))
    if (regression.predicts(rule) != predicts).any():
        raise InputError("The predicted types are not whole sites, or do not lie on one side of that normal.")
    return rule
