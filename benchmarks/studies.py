"""Simulated trials with known effects, for the benchmarks and for their small versions in the tests."""

from __future__ import annotations

import os
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import ignorance_opt as ig

DESIGNS = ("1 covariate", "5 covariates", "10 covariates", "40 unequal clusters", "strata", "weights")
BASELINE = ["ctotal_pcmonth_bsl", "iagri_month_bsl", "fs_adultskip_bsl", "hhsize"]
NOISES = ("normal", "clusters", "skewed", "varying noise")


def designed_trial(design: str, seed: int, people: int = 2000) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Rows, and the arguments that read them. In the population the effect is 0 up to x0 = 0.5, and 1 above."""
    rng, width = np.random.default_rng(seed), int(design.split()[0]) if "covariate" in design else 2
    rows = pd.DataFrame(rng.random((people, width)), columns=[f"x{j}" for j in range(width)])
    options: dict[str, Any] = {"covariates": list(rows)}
    effect, level, treated = 1.0 * (rows["x0"] > 0.5), np.zeros(people), rng.random(people) < 0.5
    if "clusters" in design:
        size = rng.lognormal(0, 0.6, 40)
        rows["village"] = village = rng.choice(40, people, p=size / size.sum())
        level, treated, options["cluster"] = (
            rng.normal(0, 0.6, 40)[village],
            (rng.permutation(40) < 20)[village],
            "village",
        )
    elif design == "strata":
        rows["block"] = block = rng.integers(4, size=people)
        level, treated, options["strata"] = 2.0 * block, rng.random(people) < 0.2 + 0.2 * block, "block"
    elif design == "weights":  # Half of the population gains 1 more and half 1 less, and the first is oversampled.
        gains = rng.random(people) < 0.75
        rows["w"], effect, options["weight"] = np.where(gains, 1, 3), effect + np.where(gains, 1, -1), "w"
    return rows.assign(d=treated.astype(int), y=level + effect * treated + rng.normal(size=people)), options


def honest_errors(design: str, seed: int, people: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """For the two leaves of the true split: the held-out estimates' errors, and whether their intervals cover."""
    rows, options = designed_trial(design, seed, people)
    train, held_out = ig.split(ig.Evidence.from_experiment(rows, "y", "d", seed=seed, **options), seed=seed)
    tree = ig.Tree(1, {"x0": [0.5]}, min_size=1, penalty=0)
    table = ig.honest_effects(ig.solve(tree, train, np.inf, "heuristic"), held_out).table
    return (table["estimate"] - [0, 1]).to_numpy(), ((table["low"] <= [0, 1]) & (table["high"] >= [0, 1])).to_numpy()


def trial_with(finding: str, seed: int, people: int) -> ig.Evidence:
    """One of the `NOISES`, with an effect of 0.3 for all; or a "split" of half a standard deviation; or a "wild"
    quarter, in which each of 36 neighbourhoods has an effect of its own, with a standard deviation of 3; or a "faint"
    one, where that is 1.5.
    """
    rng = np.random.default_rng(seed)
    x, treated, noise = rng.random((people, 3)), rng.random(people) < 0.5, rng.normal(size=people)
    effect, village = np.full(people, 0.3), rng.integers(60, size=people)
    if finding == "clusters":
        treated, noise = (rng.permutation(60) < 30)[village], noise + rng.normal(0, 0.6, 60)[village]
        x[:, 0] = rng.random(60)[village]
    noise = {"skewed": np.exp(noise), "varying noise": noise * (0.3 + 3 * x[:, 0] ** 2)}.get(finding, noise)
    if finding == "split":
        effect += 0.5 * (x[:, 0] > 0.5)
    if finding in ("wild", "faint"):
        own = rng.normal(0, 3 if finding == "wild" else 1.5, (6, 6))
        effect += (x[:, 0] > 0.75) * own[tuple((6 * x[:, 1:]).astype(int).T)]
    rows = pd.DataFrame(x, columns=["a", "b", "c"]).assign(d=treated, y=effect * treated + noise, village=village)
    return ig.Evidence.from_experiment(
        rows, "y", "d", ["a", "b", "c"], cluster="village" if finding == "clusters" else None
    )


def weak_study(seed: int, outcomes: int = 3, types: int = 796) -> ig.Evidence:
    """Two steps of 0.2 under noise of variance 0.4, in types with four continuous covariates."""
    rng = np.random.default_rng(seed)
    x = rng.random((types, 4))
    effect = 0.2 * (x[:, :1] > 0.5) + 0.2 * (x[:, 1:2] > 0.3) + rng.normal(0, 0.4**0.5, (types, outcomes))
    return ig.Evidence(x, effect, np.full(effect.shape, 0.4))


def graduation(covariates: list[str], seed: int = 0) -> ig.Evidence:
    """Consumption at three sites of the graduation programme, from the file that `GRADUATION_CSV` names."""
    if "GRADUATION_CSV" not in os.environ:
        sys.exit("Set GRADUATION_CSV to the path of the file.")
    warnings.simplefilter("ignore", ig.DataWarning)
    source = os.environ["GRADUATION_CSV"], "ctotal_pcmonth_end", "treatment"
    return ig.Evidence.from_experiment(*source, covariates, "country", missing="drop", seed=seed)


EFFECTS = {
    "step": (0.3, lambda x: x[:, 0] > 0),
    "large step": (0.5, lambda x: x[:, 0] > 0),
    "step in the tail": (0.5, lambda x: x[:, 0] > 1.28),
    "corner": (0.4, lambda x: (x[:, 0] > 0) & (x[:, 1] > 0)),
    "checkerboard": (0.4, lambda x: (x[:, 0] > 0) != (x[:, 1] > 0)),
    "slope": (0.13, lambda x: x[:, 0]),
}
"""Sizes and shapes of effects, for five standard normal covariates and standard normal noise."""
NULLS = (
    *("plain", "skewed noise that grows, 30% treated", "20 villages", "60 villages", "strata", "pairs", "weights"),
    *("three outcomes", "rare events as scores", "13 studies", "30 studies", "100 studies"),
)


def normal_trial(
    shape: str, seed: int, size: float | None = None, people: int = 3000, share: float = 0.5
) -> pd.DataFrame:
    """Each participant is treated with the chance `share`."""
    rng = np.random.default_rng([seed, list(EFFECTS).index(shape)])
    x, treated, (usual, where) = rng.normal(size=(people, 5)), rng.random(people) < share, EFFECTS[shape]
    y = treated * (usual if size is None else size) * where(x) + rng.normal(size=people)
    return pd.DataFrame(x).add_prefix("x").assign(d=treated, y=y)


def null_study(design: str, seed: int, people: int = 3000) -> ig.Evidence:
    """One of the `NULLS`, in which the effect is 0.3 for all."""
    rng = np.random.default_rng([seed, NULLS.index(design)])
    count = int(design.split()[0]) if design[0].isdigit() else 0
    rows = pd.DataFrame(rng.normal(size=(count if "studies" in design else people, 5))).add_prefix("x")
    names, noise, treated, options = list(rows), rng.normal(size=len(rows)), rng.random(len(rows)) < 0.5, {}
    if "studies" in design:
        rows["v"] = 0.02 * np.exp(rows["x0"])
        rows["y"] = 0.3 + noise * np.sqrt(rows["v"] + 0.02)
        return ig.Evidence.from_table(rows, "y", "v", names, weighting="random")
    if "scores" in design:
        return ig.Evidence.from_scores(rows.assign(y=10.0 * (rng.random(people) < 0.03)), "y", names)
    if "skewed" in design:
        noise, treated = (np.exp(noise) - np.exp(0.5)) * np.exp(rows["x0"] / 2), rng.random(people) < 0.3
    elif design in ("strata", "pairs") or count:
        blocks = count or (6 if design == "strata" else people // 2)
        rows["block"] = block = np.arange(people) % blocks
        rows["x0"], noise = rng.normal(size=blocks)[block], noise + rng.normal(0, 0.6, blocks)[block]
        halves, options = (rng.permutation(blocks) < blocks / 2)[block], {"cluster" if count else "strata": "block"}
        treated = halves if count else halves != (np.arange(people) < blocks)
        treated = rng.random(people) < 0.2 + 0.1 * block if design == "strata" else treated
    elif design == "weights":
        rows["w"], options = np.exp(0.5 * rows["x0"] + 0.5 * rng.normal(size=people)), {"weight": "w"}
    rows = rows.assign(d=treated, y=0.3 * treated + noise + 0.5 * rows["x1"])
    rows = rows.assign(y2=rows["y"] + rng.normal(size=people), y3=0.3 * treated + rng.normal(size=people))
    return ig.Evidence.from_experiment(rows, ["y", "y2", "y3"] if "three" in design else "y", "d", names, **options)


def interaction_p(rows: pd.DataFrame) -> float:
    """The usual rival: a joint test of the treatment's linear interactions with every covariate, with robust errors."""
    from statsmodels.api import OLS

    x, d = rows.filter(like="x").to_numpy(), rows["d"].to_numpy(float)
    fit = OLS(rows["y"].to_numpy(), np.column_stack([np.ones(len(d)), d, x, d[:, None] * x])).fit(cov_type="HC1")
    return float(fit.f_test(np.eye(len(fit.params))[-x.shape[1] :]).pvalue)


def misses(analysis: ig.Analysis, X: pd.DataFrame, effect: np.ndarray) -> bool:
    """Whether an interval misses its group's true mean effect, given those of a large sample from the population."""
    group, table = analysis.result.rule.groups(X), analysis.effects.table
    truth = [effect[group == k].mean() if group.max() >= 0 else effect.mean() for k in table["group"]]
    return bool(((table["low"] > truth) | (table["high"] < truth)).any())


def dependent_table(seed: int, studies: int, shared: float = 0.8) -> pd.DataFrame:
    """Studies of unequal size report 1 to 12 effects, whose true value is 0. A share of their error is common."""
    rng = np.random.default_rng([seed, studies])
    study = np.repeat(np.arange(studies), np.minimum(12, rng.geometric(0.25, studies)))
    variance = 0.1 * rng.lognormal(0, 0.6, studies)[study]
    error = shared**0.5 * rng.normal(size=studies)[study] + (1 - shared) ** 0.5 * rng.normal(size=len(study))
    table = pd.DataFrame(rng.normal(size=(studies, 3))[study], columns=["a", "b", "c"])
    return table.assign(study=study, y=variance**0.5 * error, v=variance)


BASELINES = {"flat": lambda x: 0 * x, "square": np.square, "exponential": np.exp}
LAYOUTS = {
    "plain": {},
    "strata": {"strata": "block"},
    "blocks of 20": {"strata": "block"},
    "own propensities": {"propensity": "e"},
    "clusters": {"cluster": "block"},
    "within clusters": {"cluster": "block"},
    "a dominant row": {"weight": "w"},
    "a dominant cluster": {"cluster": "block"},
    "noisier small arm": {},
    "three arms": {"treated": [1, 2], "control": 0},
    "as scores": {},
}
"""The ways in which `lopsided_rows` assigns the treatment, with the arguments that describe each."""


def lopsided_rows(layout: str, share: float, baseline: str, seed: int, people: int = 300) -> pd.DataFrame:
    """A trial in which that share is treated and the effect is 1 for all. The noise is small beside the baseline.

    With clusters there are 100, x0 describes them, and each has a level and an effect of its own.
    """
    rng = np.random.default_rng([seed, list(LAYOUTS).index(layout), round(100 * share), len(baseline)])
    clustered = LAYOUTS[layout].get("cluster") is not None
    blocks = 100 if clustered else people // 20 if layout == "blocks of 20" else 3
    block = np.append(np.arange(people) % blocks, np.zeros(people * (layout == "a dominant cluster"), int))
    (x0, x1, noise), chance, effect = rng.normal(size=(3, len(block))), np.full(len(block), share), 1.0
    treated = rng.permutation(len(block)) < round(share * len(block))
    if clustered:
        x0, noise = rng.normal(size=blocks)[block], noise + rng.normal(size=blocks)[block]
        effect += 0.15 * rng.normal(size=blocks)[block]
        treated = treated if layout == "within clusters" else (rng.permutation(blocks) < round(share * blocks))[block]
    elif "strata" in LAYOUTS[layout]:
        chance = np.array([share, share, 0.5])[block] if layout == "strata" else chance
        rank = np.argsort(np.lexsort((rng.random(people), block))) % (people // blocks)
        treated, noise = rank < np.round(chance * people / blocks), noise + 3 * rng.normal(size=blocks)[block]
    elif layout == "own propensities":
        chance = 1 / (1 + (1 - share) / share * np.exp(-0.5 * x0))
        treated = rng.random(people) < chance
    elif layout == "noisier small arm":
        noise = noise * np.where(treated == (share <= 0.5), 3 * np.exp(x0 / 2), 1.0)
    arm = treated * (1 + (layout == "three arms") * (np.cumsum(treated) % 2))
    y = BASELINES[baseline](x0) + effect * arm + 0.3 * noise
    weight = np.where(np.arange(len(block)) == 0, 3.0 * people, 1.0)
    return pd.DataFrame({"x0": x0, "x1": x1, "d": arm, "y": y, "block": block, "e": chance, "w": weight})


def lopsided_evidence(rows: pd.DataFrame, layout: str) -> ig.Evidence:
    if layout == "as scores":
        lift = (rows["d"] - rows["e"]) / (rows["e"] * (1 - rows["e"]))
        scores = lift * (rows["y"] - rows.groupby("d")["y"].transform("mean"))
        return ig.Evidence.from_scores(rows.assign(y=scores), "y", ["x0", "x1"], match_on=["x1"])
    return ig.Evidence.from_experiment(rows, "y", "d", ["x0", "x1"], match_on=["x1"], **LAYOUTS[layout])


def dominated_table(seed: int, units: int, heavy: int, times: float, clusters: bool = False) -> ig.Evidence:
    """Pure noise, where the `heavy` first units have so many `times` the others' weight, or their rows if clusters."""
    rng = np.random.default_rng([seed, units, heavy])
    size = np.where(np.arange(units) < heavy, times, 1)
    x, noise = rng.normal(size=(units, 3)), rng.normal(size=units)
    if not clusters:
        return ig.Evidence(x, noise, np.ones(units), size)
    own = np.repeat(np.arange(units), size.astype(int))
    return ig.Evidence(x[own], noise[own] + rng.normal(size=len(own)), np.ones(len(own)), cluster=own)
