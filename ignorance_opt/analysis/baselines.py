"""A rule's held-out loss where it predicts, beside methods that always predict."""

from __future__ import annotations

import importlib.util
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.held_out import Value, judged, pooled_prediction
from ignorance_opt.analysis.simplest import Fitter
from ignorance_opt.analysis.splits import make_folds, split_parts
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.design import Design
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Floats, Ints

_MOST_TERMS, _SHARE = 500, 0.3
_COLUMNS = ["method", "loss", "se", "excess", "excess_se"]


def compared(
    result: Result, train: Evidence, held: Evidence | None, cost: Cost, settings: Mapping[str, Any]
) -> pd.DataFrame:
    """If nothing was set aside, the rule's problem is fitted again on a part."""
    if held is None:
        try:
            part, rest = split_parts(train, _SHARE, settings["seed"], "types")
        except InputError:  # Too few clusters.
            return pd.DataFrame(columns=_COLUMNS)
        train, held = part.evidence, rest.evidence
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            result = Fitter(train, settings).fit(result.problem, part.cost_by_name(cost))
    return _table(result.rule, train, held, settings["seed"]) if result.rule else pd.DataFrame(columns=_COLUMNS)


def _table(rule: Rule, train: Evidence, held: Evidence, seed: int) -> pd.DataFrame:
    """`excess` is a method's loss less the rule's, on the held-out types that the rule predicts for."""
    predicted = ~rule.abstains(held) & (held.weight > 0)
    if predicted.sum() < 2:
        return pd.DataFrame(columns=_COLUMNS)
    at, rows = held.subset(predicted), []
    parts = make_folds(train, 2, seed, "types", at)
    ours = judged(parts, [_loss(rule.predict_evidence(at))])
    for name, value in [("this rule", None), *_methods(train, at, seed % 2**32)]:
        loss = ours if value is None else judged(parts, [value])
        rows.append((name, loss.mean, loss.error, (loss - ours).mean, (loss - ours).error))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _loss(prediction: Floats, trust: Floats | None = None) -> Value:
    """With `trust` w, the prediction moves that share of the way to the type's own estimate, and brings its noise."""
    w = np.zeros(prediction.shape) if trust is None else trust

    def value(types: Ints, effect: Floats, variance: Floats) -> Floats:
        error = (prediction[types] - effect) ** 2 - variance
        return np.asarray(((1 - w[types]) ** 2 * error + w[types] ** 2 * variance).mean(axis=1))

    return value


def _methods(train: Evidence, at: Evidence, seed: int) -> Iterator[tuple[str, Value]]:
    yield "one pooled effect", _loss(pooled_prediction(train, at))
    design = Design.learn(train.encoding, train.matrix)
    if not 0 < len(design.terms) <= _MOST_TERMS:
        return
    x, new = design.apply(train.matrix), design.apply(at.matrix)
    yield "empirical Bayes ridge", _loss(_ridge(x, train, new))
    if importlib.util.find_spec("sklearn") is None:
        return
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.tree import DecisionTreeRegressor

    leaf, y = max(5, len(train) // 20), train.effect.squeeze(axis=1) if len(train.outcomes) == 1 else train.effect
    cart = DecisionTreeRegressor(max_depth=4, min_samples_leaf=leaf, random_state=seed).fit(x, y, train.weight)
    forest = RandomForestRegressor(
        min_samples_leaf=5, max_features=1 / 3, max_samples=min(len(x), 5000), random_state=seed
    )
    centre = cart.predict(new).reshape(at.effect.shape)
    between = np.maximum(
        0.0, train.weight @ ((cart.predict(x).reshape(len(x), -1) - train.effect) ** 2 - train.variance)
    )
    # One variance for all types: a type's own estimated variance moves with its estimate, and would bias the loss.
    trust = between / np.maximum(between + train.weight @ train.variance, 1e-300)
    yield "CART", _loss(centre)
    yield "random forest", _loss(forest.fit(x, y, train.weight * len(x)).predict(new).reshape(at.effect.shape))
    yield "empirical Bayes about CART", _loss(centre, np.broadcast_to(trust, centre.shape))


def _ridge(x: Floats, train: Evidence, new: Floats) -> Floats:
    """For each outcome, the ridge fit whose penalty has the highest Gaussian marginal likelihood."""
    root, middle, mean = np.sqrt(train.weight * len(x))[:, None], train.weight @ x, train.weight @ train.effect
    left, scales, right = np.linalg.svd(root * (x - middle), full_matrices=False)
    y = root * (train.effect - mean)
    along, penalties = left.T @ y, np.geomspace(1e-2, 1e4 * len(x), 60)[:, None]
    explained = scales**2 / (scales**2 + penalties)
    residual = np.maximum((y**2).sum(axis=0) - explained @ along**2, 1e-300)
    chosen = penalties[
        np.argmin((len(x) - 1) * np.log(residual) - np.log(1 - explained).sum(axis=1)[:, None], axis=0), 0
    ]
    return np.asarray(mean + (new - middle) @ right.T @ (scales[:, None] / (scales[:, None] ** 2 + chosen) * along))
