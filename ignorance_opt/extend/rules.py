"""Making rules from a model's solution, for the codecs of formulations outside the package."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ignorance_opt.core.errors import InputError, integer
from ignorance_opt.core.instance import Instance
from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule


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
    regression = Regression(instance)
    predicts = np.ones(len(instance), dtype=bool) if predicted is None else np.asarray(predicted, dtype=bool)
    if predicts.shape != (len(instance),):
        raise InputError(f"predicted must have one entry for each of the {len(instance)} types.")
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
