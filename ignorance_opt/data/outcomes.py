"""Outcomes made ready for weighting: adjusted for a baseline, centred, and scaled."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.util.arrays import Floats, Ints, mean_by, sum_by

_FOLDS, _LARGE_SITE = 5, 50


def control_means(outcome: Floats, weight: Floats, group: Ints) -> Floats:
    """Each row's group's mean, where `weight` is zero for the treated."""
    return mean_by(group, outcome, weight, int(group.max()) + 1)[group]


def others_control_means(outcome: Floats, weight: Floats, group: Ints, cluster: Ints, fallback: Floats) -> Floats:
    """The same, leaving out the row's own cluster; `fallback` where no control is left.

    A mean that holds the row itself pulls a control towards it and not a treated row, which biases the difference
    within any set whose outcomes differ from its group's.
    """
    own = np.unique(group * (cluster.max() + 1) + cluster, return_inverse=True)[1]
    terms = weight[:, None] * np.column_stack([np.ones(len(weight)), outcome - fallback])
    rest = sum_by(group, terms, int(group.max()) + 1)[group] - sum_by(own, terms, int(own.max()) + 1)[own]
    some = rest[:, :1] > 1e-9 * np.bincount(group, weight)[group, None]
    return np.asarray(fallback + np.where(some, rest[:, 1:], 0.0) / np.where(some, rest[:, :1], 1.0))


def baseline_prediction(outcome: Floats, baseline: Floats, weight: Floats, cell: Ints, fold: Ints) -> Floats:
    """What the baseline columns add to each outcome, by slopes fitted on the other folds within strata and arms.

    No row's own outcome has a part in its prediction, so taking that off leaves every estimate unbiased.
    """
    root = np.sqrt(weight / weight.mean())[:, None]
    prediction = np.zeros(outcome.shape)
    for k in range(_FOLDS):
        others = fold % _FOLDS != k
        x, y = (
            root[others] * (part[others] - control_means(part[others], weight[others], cell[others]))
            for part in (baseline, outcome)
        )
        prediction[~others] = baseline[~others] @ np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y)
    return prediction


def site_scales(outcome: Floats, weight: Floats, site: Ints) -> Floats:
    """A row per site: what to divide its outcomes by, to have them in standard deviations of the controls.

    Dividing by the standard deviation of a few controls inflates effects. So a small site's variance is shrunk towards
    the others', as far as the sites' variances agree, and then gets Hedges' correction for the noise that is left.
    """
    from scipy.special import gammaln

    count = int(site.max()) + 1
    size, mass = np.bincount(site, weight > 0), np.bincount(site, weight)
    squares = sum_by(site, weight[:, None] * (outcome - control_means(outcome, weight, site)) ** 2, count)
    variance = squares / (mass - np.bincount(site, weight**2) / mass)[:, None]
    small = size < _LARGE_SITE
    for q in range(outcome.shape[1] if small.any() else 0):
        prior_freedom, prior = _common_variance(variance[:, q], size.astype(np.float64) - 1)
        freedom = np.maximum(prior_freedom + size - 1, 2.0)
        shrunk = (prior_freedom * prior + (size - 1) * variance[:, q]) / (prior_freedom + size - 1)
        correction = freedom / 2 * np.exp(2 * (gammaln((freedom - 1) / 2) - gammaln(freedom / 2)))
        variance[small, q] = (shrunk * correction)[small]
    return np.asarray(np.sqrt(variance))


def _common_variance(variance: Floats, freedom: Floats) -> tuple[float, float]:
    """The degrees of freedom and the scale of the inverse chi-square law that best explains the sites' variances."""
    from scipy.optimize import minimize_scalar
    from scipy.special import gammaln

    def misfit(log_scale: float, prior: float) -> float:
        scaled = np.log1p(freedom * variance / (prior * math.exp(log_scale)))
        terms = gammaln((prior + freedom) / 2) - gammaln(prior / 2) - freedom / 2 * (math.log(prior) + log_scale)
        return -float(np.sum(terms - (prior + freedom) / 2 * scaled))

    if len(variance) < 3:
        return 0.0, 1.0
    span = math.log(variance.min()) - 1, math.log(variance.max()) + 1
    priors = np.geomspace(0.25, freedom.sum(), 24).tolist()
    fits = [minimize_scalar(misfit, bounds=span, args=(prior,), method="bounded") for prior in priors]
    best = int(np.argmin([fit.fun for fit in fits]))
    return priors[best], math.exp(fits[best].x)
