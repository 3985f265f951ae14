"""The test of differences between sites, and the coverage of groups' intervals: see docs/models/heterogeneity.md."""

from __future__ import annotations

import functools
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import header, main, row
from scipy.stats import chi2

import ignorance_opt as ig
from ignorance_opt.analysis.heterogeneity import heterogeneity
from ignorance_opt.analysis.honest import estimated_effects
from ignorance_opt.core.instance import Instance
from ignorance_opt.results.regions import left_by

TRIALS = {
    "6 sites of 200": (6, 200, 0.5),
    "30 sites of 8": (30, 8, 0.5),
    "30 sites of 60, 10% treated": (30, 60, 0.1),
    "30 sites of 6 to 300, binary": (30, [6, 10, 20, 60, 300], 0.5),
    "30 sites of 60, 10% treated, binary": (30, 60, 0.1),
    "30 sites of 8, noisier treated": (30, 8, 0.5),
    "12 sites of 60, skewed": (12, 60, 0.3),
    "6 sites of 8, unequal noise": (6, 8, 0.5),
    "12 sites of 60 in 6 clusters": (12, 60, 0.5),
}
"""The number of sites, their sizes, and the share that is treated."""
TABLES = ("20 studies", "20 studies with correlated rows", "20 studies with independent rows", "20 sites of 3 rows")


def multisite_trial(design: str, seed: int, spread: float = 0.0) -> ig.Evidence:
    """The sites' true effects have a standard deviation of `spread` standard errors."""
    rng, (sites, sizes, share) = np.random.default_rng([seed, list(TRIALS).index(design)]), TRIALS[design]
    size = np.resize(sizes, sites)
    site, place = np.repeat(np.arange(sites), size), np.concatenate([np.arange(count) for count in size])
    treated, noise = place < np.round(share * size[site]), rng.normal(size=len(site))
    village, options, variance = 6 * site + place // 10, {}, 1 / (size * share * (1 - share))
    if "clusters" in design:
        noise, variance, options = (
            noise + 0.5 * rng.normal(size=6 * sites)[village],
            3.5 * variance,
            {"cluster": "village"},
        )
    elif "noisier" in design:
        noise, variance = noise * (1 + 2 * treated), 5 * variance
    elif "skewed" in design:
        noise = np.exp(noise) / 2.16
    elif "unequal" in design:
        scale = np.resize([1, 3, 10], sites)
        noise, variance = noise * scale[site], variance * scale**2
    y = noise + treated * (0.4 + spread * np.sqrt(variance) * rng.normal(size=sites))[site]
    rows = {"y": 1.0 * (y > 1.28) if "binary" in design else y, "d": treated, "site": site, "village": village}
    return ig.Evidence.from_experiment(pd.DataFrame(rows), "y", "d", site="site", **options)


def table_of_sites(design: str, seed: int, spread: float = 0.0) -> ig.Evidence:
    """Where a site has three rows, their true effects differ as much as their noise does."""
    rng = np.random.default_rng([seed, TABLES.index(design)])
    site = np.repeat(np.arange(20), rng.integers(1, 8, 20) if "with" in design else 3 if "sites" in design else 1)
    variance, noise = 0.1 * rng.lognormal(0, 0.6, 20)[site], rng.normal(size=len(site))
    if "correlated" in design:
        noise = 0.2**0.5 * noise + 0.8**0.5 * rng.normal(size=20)[site]
    y = np.sqrt(variance) * noise + 0.1**0.5 * spread * rng.normal(size=20)[site]
    if "sites" in design:
        return ig.Evidence(site, y + 0.1**0.5 * rng.normal(size=len(site)), variance, site=site)
    return ig.Evidence(site, y, variance, cluster=site if "with" in design else None)


def verdicts(design: str, seed: int, spread: float = 0.0) -> tuple[bool, bool]:
    """Whether the sites differ by our test, and by Cochran's on each site's own error, or on the rows of a table."""
    evidence = (multisite_trial if design in TRIALS else table_of_sites)(design, seed, spread)
    found = heterogeneity(evidence)
    y, variance = evidence.effect[:, 0], evidence.variance[:, 0]
    if design in TRIALS:
        own = found.sites[found.sites["se"] > 1e-9]
        y, variance = own["estimate"].to_numpy(), own["se"].to_numpy() ** 2
    q = np.sum((y - np.average(y, weights=1 / variance)) ** 2 / variance)
    return found.differ, chi2.sf(q, len(y) - 1) <= 0.05


def studies_with_a_step(seed: int, studies: int, tau: float, step: float, rows: int = 1) -> tuple[ig.Evidence, Any]:
    """With the true mean of each row. Several `rows` of a study share half of their error and of their true effect."""
    rng, study = np.random.default_rng([seed, studies]), np.repeat(np.arange(studies), rows)
    x, variance = rng.random((studies, 2))[study], 0.04 * rng.lognormal(0, 0.8, studies)[study]
    noise = (rng.normal(size=studies)[study] + rng.normal(size=len(study))) * np.sqrt((variance + tau**2) / 2)
    mean = step * (x[:, 0] > 0.5)
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": mean + noise, "v": variance, "s": study})
    return ig.Evidence.from_table(
        table, "y", "v", ["a", "b"], weighting="reml", cluster="s" if rows > 1 else None
    ), mean


def many_levels(seed: int, spread: float, levels: int = 20, rows: int = 15) -> tuple[ig.Evidence, Any]:
    """The levels' true means have a standard deviation of `spread` standard errors."""
    rng, level = np.random.default_rng([seed, levels]), np.repeat(np.arange(levels), rows)
    mean = spread / rows**0.5 * rng.normal(size=levels)[level]
    X = pd.DataFrame({"kind": [f"k{own}" for own in level]})
    return ig.Evidence(X, mean + rng.normal(size=len(level)), np.ones(len(level))), mean


def after_search(problem: ig.Tree, evidence: ig.Evidence, mean: Any, level: float) -> tuple[bool, pd.DataFrame]:
    """Whether all the best tree's intervals cover their groups' true means, when together they spend `level`."""
    rule = ig.solve(problem, evidence, math.inf).rule
    instance = Instance(problem, evidence, math.inf)
    tail = math.log(level) - problem.model_class.inference_part.log_divisors(instance, rule, len(evidence))
    table, group = estimated_effects(rule, evidence, level, None, False, tail).table, rule.groups(evidence)
    weight = left_by(rule, evidence)[0].weight
    truth = np.bincount(group, weight * mean) / np.bincount(group, weight)
    return bool(((table["low"] <= truth) & (truth <= table["high"])).all()), table


@functools.cache
def true_split() -> Any:
    train, _ = studies_with_a_step(10**6, 40, 0.0, 1.0)
    return ig.solve(ig.Tree(1, {"a": [0.5]}, penalty=0), train, math.inf, "heuristic").rule


def held_out_cover(seed: int, studies: int, tau: float, rows: int = 1) -> float:
    """The share of the usual intervals that cover, for the true split."""
    rule, (evidence, mean) = true_split(), studies_with_a_step(seed, studies, tau, 1.0, rows)
    table, group = ig.honest_effects(rule, evidence).table.dropna(), rule.groups(evidence)
    truth = [mean[group == k].mean() for k in table["group"]]
    return float(((table["low"] <= truth) & (truth <= table["high"])).mean())


def errors() -> None:
    """How often sites are found to differ at the 5% level: in 300 runs where they do not, and 60 where they do."""
    header("design", "no differences", "Cochran's test", "tau of one standard error", "Cochran's test")
    for design in (*TRIALS, *TABLES):
        null, real = (
            np.mean([verdicts(design, s, tau) for s in range(runs)], axis=0) for tau, runs in [(0, 300), (1, 60)]
        )
        row(design, *(f"{share:.1%}" for share in (*null, *real)))


def groups() -> None:
    """Coverage under random effects, over 150 runs: of each 95% interval, and of all a searched split's at once."""
    header("studies", "rows each", "tau", "held out", "searched, no step", "searched, a step of 0.5")
    for studies, rows, tau in (8, 1, 0.2), (13, 1, 0.0), (13, 1, 0.2), (13, 1, 0.5), (40, 1, 0.2), (20, 4, 0.2):
        tree, held = ig.Tree(1, 19, 3 * rows, penalty=0), [held_out_cover(s, studies, tau, rows) for s in range(150)]
        searched = [
            [after_search(tree, *studies_with_a_step(s, studies, tau, step, rows), 0.05)[0] for s in range(150)]
            for step in (0.0, 0.5)
        ]
        row(studies, rows, tau, *(f"{np.mean(own):.1%}" for own in (held, *searched)))


def levels() -> None:
    """Trees on sets of 20 levels, over 200 runs: how often all intervals cover, and their reach in standard errors."""
    header("spread", "all cover", "one level", "two levels", "five levels")
    for spread in 0.0, 1.0, 4.0:
        tree = ig.Tree(2, min_size=15, penalty=0, category_splits="sets")
        runs = [after_search(tree, *many_levels(seed, spread), 0.05) for seed in range(200)]
        leaves = pd.concat([table for _, table in runs])
        reach = (
            ((leaves["high"] - leaves["estimate"]) / leaves["se"]).groupby(leaves["types"].to_numpy() // 15).median()
        )
        row(spread, f"{np.mean([covers for covers, _ in runs]):.1%}", *(float(reach.get(k, "nan")) for k in (1, 2, 5)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ig.DataWarning)
    main(errors, groups, levels)
