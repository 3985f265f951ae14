"""Any rule as weighted least squares, once its groups or terms are taken as given."""

from __future__ import annotations

import numpy as np

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Floats


def influence(rows: Floats, weight: Floats, ridge: float = 0.0) -> Floats:
    """The matrix that turns effects into coefficients. The constant is not shrunk."""
    curvature = rows.T @ (weight[:, None] * rows) + ridge * np.diag(np.arange(rows.shape[1]) > 0)
    return np.asarray(np.linalg.pinv(curvature, 1e-12, hermitian=True) @ (weight[:, None] * rows).T)


def prediction_variance(result: Result, train: Evidence, at: Evidence) -> Floats:
    """The sampling variance of the predictions for `at`, averaged over outcomes, of a rule that never abstains."""
    rule, model_class = result.fitted(), result.problem.model_class
    (seen, seen_at), (new, new_at) = ((rule.encode(e)[0], rule.locate(*rule.encode(e))) for e in (train, at))
    variance, ridge = np.zeros(len(at)), model_class.inference_part.ridge(result.problem) * len(rule.outcomes)
    for estimand in model_class.inference_part.estimands(rule):
        fitted_on, wanted = seen_at == estimand.region, new_at == estimand.region
        solved = influence(estimand.regressors(seen[fitted_on]), train.weight[fitted_on], ridge)
        rows, spread = estimand.regressors(new[wanted]), (solved * train.variance[fitted_on].mean(axis=1)) @ solved.T
        variance[wanted] = np.sum(rows @ spread * rows, axis=1)
    return variance
