"""Model choice and the break-even analysis, by simulation."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
import pandas as pd
from common import header, main, row, timed

import ignorance_opt as ig
from ignorance_opt.analysis.splits import make_folds

REPLICATIONS, TYPES, SIZES, Z = 500, 400, (1, 3), 1.6448536269514722
TREE = ig.Tree(2, 8)


def study(seed: int, wild: float) -> tuple[ig.Evidence, np.ndarray, np.ndarray]:
    """Evidence from ten normal units per type, with the true effects and variances. A ninth of it may be wild."""
    rng = np.random.default_rng(seed)
    x, variance = rng.random((TYPES, 3)), rng.uniform(0.03, 0.09, TYPES)
    truth = 0.4 * (x[:, 0] > 2 / 3) + wild * (x[:, :2].min(axis=1) > 2 / 3) * rng.normal(size=TYPES)
    units = truth[:, None] + np.sqrt(10 * variance)[:, None] * rng.normal(size=(TYPES, 10))
    return ig.Evidence(x, units.mean(axis=1), units.var(axis=1, ddof=1) / 10), truth, variance


def _rejections(table: pd.DataFrame, analysis: str, true: np.ndarray) -> list[bool]:
    """With the paper's variance and with ours: whether m* is finite although the truth there is not below zero."""
    rows, wrong = table[table["analysis"] == analysis], []
    for upper in (rows["estimate"] + Z * rows["paper_se"], rows["upper"]):
        even = np.maximum.accumulate(upper.to_numpy()[::-1])[::-1] < 0
        wrong.append(bool(even.any() and true[even.argmax()] >= 0))
    return wrong


def _true_gains(evidence: ig.Evidence, truth: np.ndarray, seed: int) -> np.ndarray:
    """The accuracy analysis's estimand at each size: the folds' rules, judged on the true effects of all types."""
    gains = []
    for train, _ in make_folds(evidence, 3, seed, "types", None).pairs:
        costs = [math.inf, *map(ig.FollowUp, SIZES)]
        plain, *others = ((ig.solve(TREE, train.evidence, cost).predict(evidence) - truth) ** 2 for cost in costs)
        gains.append([np.nan_to_num(errors - plain).mean() for errors in others])
    return np.mean(gains, axis=0)


def error_rate() -> None:
    """How often m* is finite when it should not be, at alpha = 0.05. The Monte Carlo error is about 0.01."""
    wrong: dict[str, list[list[bool]]] = {}
    for seed in range(REPLICATIONS):
        evidence, _, variance = study(seed, wild=2.0)
        unrelated = np.random.default_rng([seed, 1]).choice([0.0, 0.12], TYPES)
        for name, target in (("each type's true variance", variance), ("right on average only", unrelated)):
            table = ig.breakeven(TREE, evidence, SIZES, seed=seed, benchmark=lambda m, v=target: v / (m + 1)).table
            wrong.setdefault(f"variance; the benchmark is {name}", []).append(
                _rejections(table, "variance", np.zeros(2))
            )
        evidence, truth, _ = study(seed, wild=0.0)
        table, gains = ig.breakeven(TREE, evidence, SIZES, seed=seed).table, _true_gains(evidence, truth, seed)
        wrong.setdefault("accuracy; nothing is wild", []).append(_rejections(table, "accuracy", gains))
    header("analysis and null", "the paper's variance", "as shipped")
    for name, outcomes in wrong.items():
        row(name, *map(float, np.mean(outcomes, axis=0)))


def power() -> None:
    """m* over 100 studies with a wild region, against a benchmark of 0.018 that is truly beaten from m = 3 on."""
    found = [ig.breakeven(TREE, study(seed, 2.0)[0], range(1, 6), seed=seed, benchmark=0.018) for seed in range(100)]
    header("analysis", "m*: studies")
    for name, values in (
        ("variance", [item.m_star for item in found]),
        ("accuracy", [item.m_star_accuracy for item in found]),
    ):
        row(name, ", ".join(f"{m:g}: {count}" for m, count in sorted(Counter(values).items())))


def selection() -> None:
    """The depth chosen among 1, 2 and 4 over 100 studies whose true rule has depth 2."""
    problems = [ig.Tree(depth, 8) for depth in (1, 2, 4)]
    chosen = Counter(
        ig.select(problems, study(seed, 2.0)[0], 0.15, seed=seed).best.problem.depth for seed in range(100)
    )
    header("depth 1", "depth 2", "depth 4")
    row(chosen[1], chosen[2], chosen[4])


def workflow() -> None:
    """Selection over depths 2 to 4, then break-even at depth 4 over m = 1 to 7, on a study of the paper's size."""
    evidence = ig.simulate(outcomes=3)
    header("select, s", "breakeven, s")
    row(
        timed(ig.select, [ig.Tree(depth) for depth in (2, 3, 4)], evidence)[1],
        timed(ig.breakeven, ig.Tree(4), evidence)[1],
    )


if __name__ == "__main__":
    main(error_rate, power, selection, workflow)
