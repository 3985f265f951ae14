"""Error rates and power of `structure_test` when each site has a random effect of its own.

Beside it are the same test with the sites left out, which takes all rows to be independent, and a linear mixed model.
The environment variable RUNS sets the number of tables in a row of results; experiments and power take two thirds.
"""

from __future__ import annotations

import copy
import dataclasses
import os
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from common import header, main, row
from scipy import stats

import ignorance_opt as ig
from ignorance_opt.analysis.candidates import growing_trees
from ignorance_opt.analysis.simplest import Fitter

RUNS = int(os.environ.get("RUNS", "300"))
COVARIATES = ("within", "mixed", "between")
"""None, half and all of their variance lies between sites."""


@dataclasses.dataclass(frozen=True)
class Design:
    """`spread` is τ and `step` a difference between two halves, both in standard errors of an average site's mean."""

    sites: int
    rows: int = 10
    """At an average site."""
    treated: float | None = None
    """The chance of treatment, or None for a table."""
    spread: float = 2.0
    lopsided: bool = False
    """If so, sizes are lognormal, the first site is ten times as large, and a table's variances differ."""
    effects: str = "normal"
    step: float = 0.0
    along: str = "within"
    covariates: tuple[str, ...] = COVARIATES


def study(design: Design, seed: int) -> ig.Evidence:
    rng, count = np.random.default_rng([seed, design.sites, design.rows]), design.sites
    size = np.append(10, rng.lognormal(0, 0.8, count - 1)) if design.lopsided else np.ones(count)
    fewest = 1 if design.treated is None else 20
    site = np.repeat(np.arange(count), np.maximum(fewest, np.round(design.rows * size / size.mean())).astype(int))
    own, shared = rng.normal(size=(3, len(site))), rng.normal(size=(2, count))[:, site]
    rows = pd.DataFrame({"within": own[0], "mixed": own[1] + shared[0], "between": shared[1], "site": site})
    chance = {
        "normal": rng.normal(size=count),
        "skewed": rng.exponential(size=count) - 1,
        "heavy-tailed": rng.standard_t(3, count) / 3**0.5,
    }[design.effects][site]
    upper = rows[design.along] > np.median(np.unique(rows[design.along]))
    effect, names = (design.spread * chance + design.step * upper) / design.rows**0.5, list(design.covariates)
    if design.treated is None:
        rows["v"] = rng.lognormal(0, 0.5 * design.lopsided, len(site))
        rows["y"] = effect + own[2] * np.sqrt(rows["v"])
        return ig.Evidence(rows[names], rows["y"], rows["v"], 1 / rows["v"], site=rows["site"])
    treated = rng.random(len(site)) < design.treated
    effect /= np.sqrt(design.treated * (1 - design.treated))
    rows = rows.assign(d=treated, y=effect * treated + own[2] + 0.3 * own[0] ** 2 + rng.normal(size=count)[site])
    return ig.Evidence.from_experiment(rows, "y", "d", names, "site", match_on=names[:1])


def without_sites(evidence: ig.Evidence) -> ig.Evidence:
    bare = copy.copy(evidence)
    bare.site = None
    bare.participants = evidence.participants and dataclasses.replace(evidence.participants, site=None)
    return bare


def mixed_model_p(evidence: ig.Evidence) -> float:
    """A random intercept by REML and a slope for each covariate, with Bonferroni's correction of their t tests.

    A covariate that is constant within sites has the sites' degrees of freedom, and any other the rows'.
    """
    people = evidence.participants
    source, y = (evidence, evidence.effect) if people is None else (people, people.score)
    site, weight = np.unique(source.site, return_inverse=True)[1], source.weight / source.weight.mean()
    columns, mass = np.column_stack([np.ones(len(site)), source.matrix, y]), np.bincount(site, weight)
    means = np.column_stack([np.bincount(site, weight * column) / mass for column in columns.T])
    within = ((columns - means[site]).T * weight) @ (columns - means[site])
    ratios, left = np.append(0, np.geomspace(1e-4, 100, 80))[:, None], len(site) - columns.shape[1] + 1
    sums = within + np.einsum("gs,si,sj->gij", 1 / (ratios + 1 / mass), means, means)
    inverse = np.linalg.inv(sums[:, :-1, :-1])
    slopes = (inverse @ sums[:, :-1, -1:])[..., 0]
    scatter = sums[:, -1, -1] - np.sum(slopes * sums[:, :-1, -1], axis=1)
    best = np.argmin(left * np.log(scatter) + np.log1p(ratios * mass).sum(axis=1) - np.linalg.slogdet(inverse)[1])
    t = slopes[best] / np.sqrt(np.diag(inverse[best]) * scatter[best] / left)
    constant = np.diag(within)[:-1] < 1e-9
    freedom = np.where(constant, len(mass) - constant.sum(), len(site) - len(mass) - (~constant).sum())
    return float(2 * stats.t.sf(np.abs(t), freedom)[1:].min() * (len(t) - 1))


def found(design: Design, seeds: Iterable[int]) -> np.ndarray:
    """The share of findings: by the test, by the test without the sites, and by the mixed model."""
    findings = []
    for seed in seeds:
        both = (evidence := study(design, seed)), without_sites(evidence)
        p_values = [ig.structure_test(own, seed=seed, draws=159, threads=1).p_value for own in both]
        findings.append(np.array([*p_values, mixed_model_p(evidence)]) <= 0.05)
    return np.mean(findings, axis=0)


def _labels(design: Design) -> tuple[str, int, str]:
    kind = "table" if design.treated is None else f"experiment, {design.treated:.0%} treated"
    return kind, design.sites, f"{design.rows}{', lopsided' * design.lopsided}"


def _rows(designs: Iterable[Design]) -> None:
    header("evidence", "sites", "sizes", "τ", "step", "studies", "this test", "sites ignored", "mixed model")
    for own in designs:
        runs = RUNS if own.treated is None and not own.step else 2 * RUNS // 3
        spread = f"{own.spread:g}, {own.effects}"
        step = f"{own.step:g}, {own.along}" if own.step else "none"
        row(*_labels(own), spread, step, runs, *(f"{share:.1%}" for share in found(own, range(runs))))


def errors() -> None:
    """Findings at the 5% level where no covariate matters."""
    tables = [Design(sites, lopsided=True) for sites in (3, 6, 13, 30)] + [Design(80, 2, lopsided=True), Design(6)]
    tables += [Design(6, spread=0, lopsided=True), Design(10, effects="heavy-tailed"), Design(30, effects="skewed")]
    _rows([*tables, Design(3, 100, 0.5), Design(6, 100, 0.2, lopsided=True), Design(30, 24, 0.5, lopsided=True)])


def power() -> None:
    """Findings at the 5% level where the effect has a step at the median of one covariate."""
    steps = [(6, 0, 2.8, "within"), (6, 2, 2.8, "within"), (6, 0, 2.8, "mixed"), (6, 0, 5, "between")]
    steps += [(13, 2, 5, "between"), (30, 0, 1.3, "mixed"), (30, 0, 1.3, "between")]
    tables = [Design(sites, 30 if sites == 6 else 10, None, tau, step=step, along=on) for sites, tau, step, on in steps]
    _rows([*tables, Design(80, 2, spread=0, step=0.75), Design(6, 100, 0.5, spread=0, step=2.8)])


def _only_the_step(evidence: ig.Evidence, design: Design) -> bool:
    """Whether the rule that `analyze` would choose splits on the covariate with the step, and on no other."""
    test, fitter = ig.structure_test(evidence, threads=1), Fitter(evidence, {"seed": 0, "threads": 1})
    if not test.structure_found:
        return False
    trees = (tree for _, tree in growing_trees(evidence, test))
    tried = fitter.simplest((fitter.fit(tree, np.inf) for tree in trees), 0.05)[1]
    return set(tried[-1].fitted().features_used()) == {design.covariates.index(design.along)}


def rules() -> None:
    """How often the chosen rule has the one covariate that matters and no other, in tables with τ = 2."""
    header("sites", "step", "studies", "this test", "sites ignored")
    for own in Design(6, 30, step=5), Design(30, step=5, along="between"):
        studies = [study(own, seed) for seed in range(RUNS // 10)]
        right = [[_only_the_step(one, own) for one in (evidence, without_sites(evidence))] for evidence in studies]
        row(own.sites, f"{own.step:g}, {own.along}", len(studies), *(f"{share:.0%}" for share in np.mean(right, 0)))


def marks_sites(evidence: ig.Evidence) -> bool:
    """Whether `analyze` marks a wild region by the covariate that is constant within sites."""
    result = ig.analyze(evidence, [ig.Tree(1, 8, 15)], resamples=0, jobs=1, threads=1).result
    return result.abstain_share > 0 and "between" in result.fitted().covariates_used


def wild() -> None:
    """False wild regions: no covariate matters, and the sites' effects are as large as the noise of a row or type."""
    header("evidence", "sites", "sizes", "studies", "with the sites", "sites ignored")
    tables = [Design(sites, rows, spread=rows**0.5) for sites, rows in ((6, 50), (20, 15), (60, 5))]
    for own in *tables, Design(20, 15, None, 15**0.5, lopsided=True), Design(20, 150, 0.2, 15**0.5, lopsided=True):
        studies = [study(own, seed) for seed in range(RUNS // 3)]
        marked = [[marks_sites(one) for one in (evidence, without_sites(evidence))] for evidence in studies]
        row(*_labels(own), len(studies), *(f"{share:.0%}" for share in np.mean(marked, 0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ig.DataWarning)
    main(errors, power, rules, wild)
