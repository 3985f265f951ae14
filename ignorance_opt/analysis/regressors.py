"""Any rule as weighted least squares, once its groups or terms are taken as given."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.problems import SparseLinear
from ignorance_opt.core.regions import mean_variance
from ignorance_opt.core.result import Result
from ignorance_opt.core.rules import LinearRule


def regressors(rule: LinearRule, evidence: Evidence) -> Floats:
    """A constant and the standardised terms in use."""
    return np.column_stack([np.ones(len(evidence)), rule.design.apply(rule.encode(evidence)[0])[:, rule.support]])


def influence(rows: Floats, weight: Floats, ridge: float = 0.0) -> Floats:
    """The matrix that turns effects into coefficients. The constant is not shrunk."""
    curvature = rows.T @ (weight[:, None] * rows) + ridge * np.diag(np.arange(rows.shape[1]) > 0)
    return np.asarray(np.linalg.pinv(curvature, 1e-12, hermitian=True) @ (weight[:, None] * rows).T)


def prediction_variance(result: Result, train: Evidence, at: Evidence) -> Floats:
    """The sampling variance of the predictions for `at`, averaged over outcomes, of a rule that never abstains."""
    rule = result.fitted()
    if not isinstance(rule, LinearRule):
        return np.asarray(np.nan_to_num(mean_variance(rule, train).mean(axis=1))[rule.locate(*rule.encode(at))])
    assert isinstance(result.problem, SparseLinear)
    solved = influence(regressors(rule, train), train.weight, result.problem.ridge * len(rule.outcomes))
    rows = regressors(rule, at)
    return np.asarray(np.sum(rows @ ((solved * train.variance.mean(axis=1)) @ solved.T) * rows, axis=1))
