"""A rule's held-out loss beside those of methods that always predict."""

from __future__ import annotations

import importlib.util
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.held_out import Judged, Value, judged, pooled_prediction
from ignorance_opt.analysis.simplest import Fitter
from ignorance_opt.analysis.splits import Folds, Part, make_folds, split_parts
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.core.loss import loss_per_type
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.design import Design
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Bools, Floats, Ints

_MOST_TERMS, _SHARE, _ROUNDING = 500, 0.3, 1e-10
OURS = "this rule"
COLUMNS = ["method", "loss", "se", "excess", "excess_se"]


def compared(
    result: Result, train: Evidence, held: Evidence | None, cost: Cost, settings: Mapping[str, Any]
) -> pd.DataFrame:
    """If nothing was set aside, the rule's problem is fitted again on a part."""
    if held is None:
        try:
            part, rest = split_parts(train, _SHARE, settings["seed"], "types")
        except InputError:  # Too few clusters.
            return pd.DataFrame(columns=COLUMNS)
        train, held = part.evidence, rest.evidence
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            result = Fitter(train, settings).fit(result.problem, part.cost_by_name(cost))
    return _table(result.rule, train, held, settings["seed"]) if result.rule else pd.DataFrame(columns=COLUMNS)


def _table(rule: Rule, train: Evidence, held: Evidence, seed: int) -> pd.DataFrame:
    """`excess` is a method's loss less the rule's, on the held-out types that the rule predicts for."""
    predicted = ~rule.abstains(held) & (held.weight > 0)
    if predicted.sum() < 2:
        return pd.DataFrame(columns=COLUMNS)
    methods = {OURS: loss_of(rule.predict_evidence(held)), **dict(rivals(train, held, seed))}
    losses = judged_on(make_folds(train, 2, seed, "types", held), [methods], [predicted])
    return pd.DataFrame([row for row, _ in figures(losses)], columns=COLUMNS)


def legend(table: pd.DataFrame) -> str:
    """What a reader must know about the methods in a table."""
    if "CART" in set(table["method"]):
        return "Empirical Bayes about CART also uses each type's own estimate, so it cannot predict for a new type."
    if importlib.util.find_spec("sklearn") is None:
        return "scikit-learn would add CART and a forest."
    return f"The regressions are left out, as they need covariates that make from 1 to {_MOST_TERMS} terms."


def judged_on(parts: Folds, methods: Sequence[Mapping[str, Value]], chosen: Sequence[Bools]) -> dict[str, Judged]:
    """The loss of each method that every fold has, on the chosen types of each fold. It is empty if there are none."""
    pairs, kept = [], []
    for (train, held), own, mask in zip(parts.pairs, methods, chosen, strict=True):
        if len(types := np.flatnonzero(mask & (held.evidence.weight > 0))):
            positions = None if held.positions is None else held.positions[types]
            pairs.append((train, Part(held.evidence.subset(types), held.source, positions)))
            kept.append((own, types))
    names = [name for name in methods[0] if pairs and all(name in own for own in methods)]
    within = Folds(pairs, parts.description)
    return {name: judged(within, [_among(own[name], types) for own, types in kept]) for name in names}


def _among(value: Value, positions: Ints) -> Value:
    return lambda types, effect, variance: value(positions[types], effect, variance)


def figures(losses: Mapping[str, Judged]) -> Iterator[tuple[tuple[str, float, float, float, float], Judged | None]]:
    """Each method's row of `COLUMNS`, and its excess over the rule unless too few types or clusters give no error."""
    for name, loss in losses.items():
        excess = loss - losses[OURS]
        if not math.isfinite(losses[OURS].mean):  # The rule abstains where that costs without limit.
            yield (name, loss.mean, loss.error, 0.0 if name == OURS else -math.inf, math.nan), None
        elif len(loss.values) < 2 or len(np.unique(loss.cluster)) == 1:
            yield (name, loss.mean, math.nan, excess.mean, math.nan), None
        else:
            if np.abs(excess.values).max() <= _ROUNDING * np.abs(losses[OURS].values).max():  # They predict alike.
                excess = loss - loss
            yield (name, loss.mean, loss.error, excess.mean, excess.error), excess


def loss_of(prediction: Floats, cost: Floats | None = None) -> Value:
    """The cost is for the types whose prediction is NaN."""
    costs = np.full(len(prediction), math.inf) if cost is None else cost
    return lambda types, effect, variance: loss_per_type(prediction[types], effect, variance, costs[types])


def _shrunk_loss(centre: Floats, trust: Floats) -> Value:
    """The prediction moves the share `trust` of the way to the type's own estimate, and brings its noise."""

    def value(types: Ints, effect: Floats, variance: Floats) -> Floats:
        error = (centre[types] - effect) ** 2 - variance
        return np.asarray(((1 - trust) ** 2 * error + trust**2 * variance).mean(axis=1))

    return value


def rivals(train: Evidence, at: Evidence, seed: int, same_types: bool = False) -> Iterator[tuple[str, Value]]:
    """The methods' losses at some held-out types. With `same_types`, those are other units of the training types."""
    yield "one pooled effect", loss_of(pooled_prediction(train, at))
    design = Design.learn(train.encoding, train.matrix)
    if not 0 < len(design.terms) <= _MOST_TERMS:
        return
    x = design.apply(train.matrix)
    new = design.apply(at.matrix if at.encoding == train.encoding else train.encoding.apply(at.X))
    named = set(at.outcomes) == set(train.outcomes)
    order = [train.outcomes.index(name) for name in (at.outcomes if named else train.outcomes)]
    yield "empirical Bayes ridge", loss_of(_ridge(x, train, new)[:, order])
    if importlib.util.find_spec("sklearn") is None:
        return
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.tree import DecisionTreeRegressor

    leaf, y = max(5, len(train) // 20), train.effect.squeeze(axis=1) if len(train.outcomes) == 1 else train.effect
    cart = DecisionTreeRegressor(max_depth=4, min_samples_leaf=leaf, random_state=seed % 2**32).fit(x, y, train.weight)
    forest = RandomForestRegressor(
        min_samples_leaf=5, max_features=1 / 3, max_samples=min(len(x), 5000), random_state=seed % 2**32
    ).fit(x, y, train.weight * len(x))
    centre = cart.predict(new).reshape(at.effect.shape)[:, order]
    between = np.maximum(
        0.0, train.weight @ ((cart.predict(x).reshape(len(x), -1) - train.effect) ** 2 - train.variance)
    )
    # One variance for all types: a type's own estimated variance moves with its estimate, and would bias the loss.
    trust = (between / np.maximum(between + train.weight @ train.variance, 1e-300))[order]
    yield "CART", loss_of(centre)
    yield "random forest", loss_of(forest.predict(new).reshape(at.effect.shape)[:, order])
    shrunk = loss_of(centre + trust * (train.effect - centre)) if same_types else _shrunk_loss(centre, trust)
    yield "empirical Bayes about CART", shrunk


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
