"""Whether a follow-up is said to pay, and what `update` makes of its data, by simulation."""

from __future__ import annotations

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import header, main, row
from scipy.special import chdtrc

import ignorance_opt as ig
from ignorance_opt.analysis.contest import Contest, payoff_of, worth_abstaining, worth_following
from ignorance_opt.analysis.fits import POOLED, Candidate
from ignorance_opt.analysis.splits import make_folds

STUDIES, UPDATES, TYPES = 100, 200, 40
TREE = ig.Tree(1, 8)
TABLES = ("table", "estimated variances", "one dominant row", "studies of 4 rows")
TRIALS = ("trial", "10% treated, curved baseline", "skewed outcome", "40 clusters")


def measured(design: str, truth: np.ndarray, rng: np.random.Generator, x: np.ndarray | None = None) -> ig.Evidence:
    """One wave of a design in `TABLES` or `TRIALS`. Type k has the effect `truth[k]`, and a variance of about 1."""
    count = len(truth)
    x = np.arange(count) / count if x is None else x
    if design in TABLES:
        variance, error = np.linspace(0.5, 1.5, count)[np.argsort(np.sin(np.arange(count)))], rng.normal(size=count)
        weight, study = np.ones(count), np.arange(count) // 4 if design == "studies of 4 rows" else None
        if design == "one dominant row":
            variance[-1] /= 1000
            weight = 1 / variance
        if study is not None:
            error = math.sqrt(0.4) * error + math.sqrt(0.6) * rng.normal(size=count)[study]
        stated = variance * rng.chisquare(9, count) / 9 if design == "estimated variances" else variance
        return ig.Evidence({"x": x}, truth + np.sqrt(variance) * error, stated, weight, cluster=study)
    kind, village = np.repeat(np.arange(count), 10), rng.integers(40, size=10 * count)
    treated, noise = rng.random(len(kind)) < (0.1 if "10%" in design else 0.5), rng.normal(size=len(kind))
    if design == "40 clusters":
        treated, noise = village % 2 == 0, 0.9 * noise + 0.45 * rng.normal(size=40)[village]
    noise = {"skewed outcome": np.exp(noise) / 2.16, TRIALS[1]: 0.5 * noise + x[kind] ** 2}.get(design, noise)
    rows = pd.DataFrame({"x": x[kind], "d": treated, "y": truth[kind] * treated + math.sqrt(2.5) * noise, "v": village})
    return ig.Evidence.from_experiment(rows, "y", "d", ["x"], cluster="v" if design == "40 clusters" else None)


def wild_quarter(design: str, ratio: float, seed: int, types: int = 400) -> ig.Evidence:
    """In the last quarter of the types, true effects have `ratio` times the variance of an estimate."""
    rng = np.random.default_rng(seed)
    return measured(design, (np.arange(types) >= 0.75 * types) * rng.normal(0, math.sqrt(ratio), types), rng)


def verdicts(evidence: ig.Evidence, m: float, seed: int) -> tuple[bool, bool]:
    """Whether a wild region is found and whether a follow-up pays, as `analyze` decides them for a single split."""
    cost = ig.FollowUp(m)
    candidates = [POOLED, Candidate("no covariates", POOLED.problem, cost)]
    candidates += [Candidate("tree", TREE, cost), Candidate("tree, never abstaining", TREE, math.inf)]
    contest = Contest(candidates, make_folds(evidence, 3, seed, "types", None), {"threads": 1}, 1, False)
    found = worth_following(contest, worth_abstaining(contest, 0.05), 0.05)
    return bool(found), bool(found) and payoff_of(contest, found[0], 0.05).pays


def _rates(
    judge: Callable[[ig.Evidence, float, int], tuple[bool, bool]], cases: list[tuple[str, float, float]]
) -> None:
    header("design", "τ²/η²", "m", "a wild region is found", "a follow-up pays")
    for design, ratio, m in cases:
        found = [judge(wild_quarter(design, ratio, seed), m, seed) for seed in range(STUDIES)]
        row(design, ratio, m, *(f"{rate:.0%}" for rate in np.mean(found, axis=0)))


def targets() -> None:
    """`analyze` with trees of depth 1 and 2, on 100 studies of 400 types with a wild quarter."""

    def analyzed(evidence: ig.Evidence, m: float, seed: int) -> tuple[bool, bool]:
        found = ig.analyze(evidence, [TREE, ig.Tree(2, 8)], ig.FollowUp(m), seed=seed, resamples=0, jobs=1, threads=1)
        return found.result.abstain_share > 0, found.follow_up_pays

    _rates(analyzed, [("table", 4.0, 1e-6), *((design, 4.0, 1.0) for design in ("table", "trial", TABLES[3]))])


def borderline() -> None:
    """At m = 1 a follow-up truly pays if τ² > η², and abstaining beats predicting if τ² > η²/2."""
    tables = [("table", ratio, 1.0) for ratio in (1.0, 1.5, 2.0)]
    _rates(verdicts, [*tables, ("table", 4.0, 0.25)])


def noise() -> None:
    """All true effects are equal. The follow-up is large, so that abstaining is cheap."""
    _rates(verdicts, [(design, 0.0, 7.0) for design in ("table", *TABLES[2:], TRIALS[1], TRIALS[3])])


@functools.cache
def abstaining() -> ig.Result:
    """A rule that abstains everywhere, as it would on any evidence."""
    return ig.solve(ig.Tree(0, max_groups=0), ig.Evidence({"x": [0.0, 1.0]}, [0, 0], [1, 1]))


def updated(design: str, tau: float, seed: int, types: int = TYPES) -> dict[str, float]:
    """Two waves of equal size in one abstaining region, whose true effects are drawn about 0.5."""
    rng = np.random.default_rng(seed)
    truth = 0.5 + rng.normal(0, tau, types)
    first, second = measured(design, truth, rng), measured(design, truth, rng)
    found = ig.update(dataclasses.replace(abstaining(), evidence=first), second)
    region, own = found.table.iloc[0], found.types
    truths = truth[np.rint(first.matrix[own["type"], 0] * types).astype(int)]
    precision = 1 / np.maximum(second.variance[:, 0], 1e-12)
    q = precision @ (second.effect[:, 0] - np.average(second.effect[:, 0], weights=precision)) ** 2
    return {
        "still wild": bool(region["wild"]),
        "by Cochran's Q": chdtrc(len(second) - 1, q) < 0.05,
        "effect covered": region["low"] <= (0.5 if design in TABLES else truth.mean()) <= region["high"],
        "τ covered": region["tau_low"] <= tau <= region["tau_high"],
        "types covered": np.mean((own["low"] <= truths) & (truths <= own["high"])),
        "squared error, shrunk": np.mean((own["estimate"] - truths) ** 2),
        "not shrunk": np.mean((own["both"] - truths) ** 2),
    }


def update() -> None:
    """200 follow-ups of a region with 40 types, or with 5. Intervals are at 95%, and the test at 5%."""
    cases = [(design, tau, TYPES) for tau in (0.0, 1.0) for design in TABLES + TRIALS]
    for k, (design, tau, types) in enumerate([*cases, ("table", 0.6, TYPES), ("table", 2.0, 5)]):
        means = pd.DataFrame([updated(design, tau, seed, types) for seed in range(UPDATES)]).mean()
        if not k:
            header("design", "τ", "types", *means.index)
        row(design, tau, types, *(f"{rate:.1%}" for rate in means.iloc[:5]), *means.iloc[5:])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ig.DataWarning)
    main(targets, borderline, noise, update)
