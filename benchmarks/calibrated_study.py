"""The paper's calibrated study, rebuilt on simulated covariates. paper.md lists the differences in design."""

from __future__ import annotations

import math

import ckwrap
import numpy as np
import pandas as pd
from common import header, main, row
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

import ignorance_opt as ig

SCALES, COSTS, REPLICATIONS = (0.1, 0.5, 1.0, 2.0, 3.0), (0.1, 0.5, 1.0, 1.5, 2.0), 100
TYPES, UNITS = 800, 10
TREE = ig.Tree(2, thresholds=5, min_size=2)


def draw(scale: float, seed: int) -> tuple[ig.Evidence, np.ndarray, np.ndarray]:
    """Evidence, the true effects, and which types are wild: the sixth with most assets in a country of 24%."""
    rng = np.random.default_rng(seed)
    country, consumption, assets = rng.random(TYPES) < 0.24, *rng.normal(size=(2, TYPES))
    wild = country & (assets > np.quantile(assets, 5 / 6))
    truth = np.where(country, 0.05, np.where(consumption <= np.median(consumption), 0.35, 0.15))
    truth = np.where(wild, scale * rng.standard_cauchy(TYPES), truth)
    treated = rng.random((TYPES, UNITS)) < 0.5
    pseudo = (treated * truth[:, None] + rng.normal(size=treated.shape)) * np.where(treated, 2, -2)
    x = np.column_stack([country, consumption, assets])
    return ig.Evidence(x, pseudo.mean(axis=1), pseudo.var(axis=1, ddof=1) / UNITS), truth, wild


def benchmarks(evidence: ig.Evidence, seed: int) -> dict[str, np.ndarray]:
    x, y, variance = evidence.X, evidence.effect[:, 0], evidence.variance[:, 0]
    cart = DecisionTreeRegressor(max_depth=2, min_samples_leaf=2, random_state=seed).fit(x, y).predict(x)
    forest = RandomForestRegressor(min_samples_leaf=5, oob_score=True, random_state=seed).fit(x, y)

    def shrunk(noise: np.ndarray | float) -> np.ndarray:
        signal = max(0.0, float(np.mean((y - cart) ** 2 - noise)))
        return cart + signal / (signal + noise) * (y - cart)

    def clustered(count: int) -> np.ndarray:
        found = ckwrap.ckmeans(y, count)
        return np.asarray(found.centers[found.labels])

    return {
        "no abstention": ig.solve(TREE, evidence, math.inf).predict(x),
        "CART": cart,
        "forest": forest.oob_prediction_,
        "EB, true variance": shrunk(4 / UNITS),
        "EB, estimated": shrunk(variance),
        "10-means": clustered(10),
        "20-means": clustered(20),
    }


def replicate(scale: float, seed: int) -> dict[tuple[str, object], float]:
    evidence, truth, wild = draw(scale, seed)
    figures: dict[tuple[str, object], float] = {}
    for name, prediction in benchmarks(evidence, seed).items():
        figures["benchmark", name] = np.mean((prediction - truth)[~wild] ** 2)
    for cost in COSTS:
        result = ig.solve(TREE, evidence, cost)
        assert result.status == "optimal"
        errors = (result.predict(evidence) - truth) ** 2
        figures["error", cost] = np.nanmean(errors[~wild])
        figures["wild", cost], figures["stable", cost] = (np.isnan(errors[part]).mean() for part in (wild, ~wild))
    return figures


def study() -> None:
    """Median squared error on the stable types, times 1,000. Ours is the worst over the five costs."""
    runs = {scale: pd.DataFrame([replicate(scale, seed) for seed in range(REPLICATIONS)]) for scale in SCALES}
    for frame in runs.values():
        frame.columns = pd.MultiIndex.from_tuples(frame.columns)
    header("scale", "ours", *runs[SCALES[0]]["benchmark"].columns)
    for scale, frame in runs.items():
        row(scale, 1000 * frame["error"].median().max(), *(1000 * frame["benchmark"].median()))
    print()
    header(
        "scale", "against the best other method", "against no abstention", "wild abstained on", "stable abstained on"
    )
    for scale, frame in runs.items():
        ours, others = frame["error"].median(), frame["benchmark"].median()
        changes = (ours / others.drop("no abstention").min() - 1, ours / others["no abstention"] - 1)
        shares = (frame[part].mean() for part in ("wild", "stable"))
        row(
            scale,
            *(f"{change.min():+.0%} to {change.max():+.0%}" for change in changes),
            *(f"{share.min():.1%} to {share.max():.1%}" for share in shares),
        )


if __name__ == "__main__":
    main(study)
