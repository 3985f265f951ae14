"""How often `analyze` finds what is there and what is not, and how fast trees are ranked."""

from __future__ import annotations

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import COST, SEEDS, header, main, row, spread, timed
from joblib import Parallel, delayed
from scipy.stats import norm
from sklearn.ensemble import RandomForestRegressor
from studies import (
    EFFECTS,
    LAYOUTS,
    NOISES,
    NULLS,
    dominated_table,
    interaction_p,
    lopsided_evidence,
    lopsided_rows,
    misses,
    normal_trial,
    null_study,
    trial_with,
)

import ignorance_opt as ig

STUDIES = range(200)
NAMES = [f"x{j}" for j in range(5)]
QUICK = {"resamples": 0, "jobs": 1, "threads": 1}


def _shares(rows: list[tuple[float, ...]]) -> list[str]:
    return ["" if column.isna().all() else f"{column.mean():.1%}" for _, column in pd.DataFrame(rows).items()]


def _forest_p(rows: pd.DataFrame, seed: int) -> float:
    """One-sided, for the covariance of the scores with their out-of-bag predictions."""
    x, lift = rows[NAMES].to_numpy(), rows["d"].to_numpy() - 0.5
    plain = np.column_stack([np.ones(len(x)), lift, x])
    score = 4 * lift * (rows["y"] - plain @ np.linalg.lstsq(plain, rows["y"])[0]).to_numpy()
    forest = RandomForestRegressor(
        min_samples_leaf=25, max_features=3, max_samples=0.5, oob_score=True, random_state=seed
    ).fit(x, score)
    terms = (forest.oob_prediction_ - forest.oob_prediction_.mean()) * (score - score.mean())
    return float(norm.sf(terms.sum() / np.linalg.norm(terms)))


def _evidence(rows: pd.DataFrame) -> ig.Evidence:
    return ig.Evidence.from_experiment(rows, "y", "d", NAMES)


def power() -> None:
    """200 trials of 3,000 for each effect, and for none. No abstention is allowed, which only saves time."""
    header("effect", "analyze", "regression", "forest", "findings that use x0", "x0 alone", "reports that miss")
    people = pd.DataFrame(np.random.default_rng(0).normal(size=(200_000, 5)), columns=NAMES)
    for shape, size in [*((shape, size) for shape, (size, _) in EFFECTS.items()), ("step", 0.0)]:
        truth, rows = size * EFFECTS[shape][1](people.to_numpy()), []
        for seed in STUDIES:
            trial = normal_trial(shape, seed, size)
            found = ig.analyze(_evidence(trial), cost=math.inf, seed=seed, **QUICK)
            used = found.result.rule.covariates_used
            right = ("x0" in used, used == ["x0"]) if found.structure_found else (math.nan, math.nan)
            rivals = interaction_p(trial) <= 0.05, _forest_p(trial, seed) <= 0.05
            rows.append(tuple(map(float, (found.structure_found, *rivals, *right, misses(found, people, truth)))))
        row(f"{shape} of {size}", *_shares(rows))


def nulls() -> None:
    """The test alone, whose verdict is that of `analyze`, on 400 studies of each design with one effect for all."""
    header("design", "findings")
    for design in NULLS:
        tests = (ig.structure_test(null_study(design, seed), seed=seed, threads=1) for seed in range(400))
        row(design, *_shares([(test.structure_found,) for test in tests]))


def _found(make: Callable[[int], ig.Evidence], seeds: range) -> tuple[int, int]:
    """How many of these studies give a finding, and how many cannot be tested."""
    warnings.simplefilter("ignore", ig.DataWarning)
    tests = []
    for seed in seeds:
        with contextlib.suppress(ig.InputError):  # An unlucky draw can seem to contradict its propensities.
            tests.append(ig.structure_test(make(seed), seed=seed, draws=199, threads=1))
    return sum(test.structure_found for test in tests), len(seeds) - sum(not test.why_untested for test in tests)


def _false_findings(makers: list[Callable[[int], ig.Evidence]], studies: int) -> str:
    halves = (delayed(_found)(make, range(start, studies, 2)) for make in makers for start in (0, 1))
    found, untested = np.sum(Parallel(n_jobs=-1)(halves), axis=0) / (studies * len(makers))
    return f"{found:.1%}" + f" ({untested:.0%})" * bool(untested >= 0.005)


def _lopsided_study(layout: str, share: float, baseline: str, seed: int) -> ig.Evidence:
    return lopsided_evidence(lopsided_rows(layout, share, baseline, seed), layout)


def lopsided() -> None:
    """Findings in trials of 300 with one effect for all, by the treated share; in brackets, the trials not tested.

    A cell has 300 trials with a square baseline, and 300 with an exponential one.
    """
    shares = 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95
    header("design", *(f"{share:.0%}" for share in shares))
    for layout in LAYOUTS:
        makers = (
            [partial(_lopsided_study, layout, share, baseline) for baseline in ("square", "exponential")]
            for share in shares
        )
        row(layout, *(_false_findings(own, 300) for own in makers))


def dominant() -> None:
    """Findings in 1,000 tables of noise, where a few units have 1,000 times the weight or 100 times the rows."""
    counts = 1, 2, 5, 10
    header("table", *(f"{heavy} dominant" for heavy in counts))
    for units, times, clusters in (30, 1000, False), (300, 1000, False), (30, 100, True):
        makers = (partial(dominated_table, units=units, heavy=k, times=times, clusters=clusters) for k in counts)
        row(f"{units} {'clusters' if clusters else 'rows'}", *(_false_findings([make], 1000) for make in makers))


def lopsided_power() -> None:
    """The effects of `power` with fewer treated, scaled to keep their size in standard errors. 100 trials each."""
    header("treated", "test", "regression", "regression on noise with a square baseline")
    for share in 0.5, 0.3, 0.1:
        scale, rows = 0.5 / math.sqrt(share * (1 - share)), []
        for (shape, (size, _)), seed in itertools.product(EFFECTS.items(), range(100)):
            trial = normal_trial(shape, seed, scale * size, share=share)
            found = ig.structure_test(_evidence(trial), seed=seed, draws=999).structure_found
            null = lopsided_rows("plain", share, "square", len(rows))
            rows.append((found, interaction_p(trial) <= 0.05, interaction_p(null) <= 0.05))
        row(f"{share:.0%}", *_shares(rows))


def _rates(findings: tuple[str, ...], people: int) -> None:
    header("study", "structure found", "wild region found", "follow-up pays", "reports that miss")
    for finding in findings:
        rows = []
        for seed in STUDIES:
            evidence = trial_with(finding, seed, people)
            found, X = ig.analyze(evidence, seed=seed, **QUICK), evidence.participants.covariates
            missed = misses(found, X, np.full(len(X), 0.3)) if finding in NOISES else math.nan
            rows.append((found.structure_found, found.result.abstain_share > 0, found.follow_up_pays, float(missed)))
        row(finding, *_shares(rows))


def noise() -> None:
    """200 trials of 3,000 with one effect for everybody."""
    _rates(NOISES, 3000)


def planted() -> None:
    """200 trials of 8,000."""
    _rates(("wild", "faint", "split"), 8000)


def curves() -> None:
    """Power against the size of three effects, from 100 trials a point. It draws docs/power.png."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.3), sharey=True, layout="constrained")
    header("effect", "size", "test", "regression")
    for ax, shape in zip(axes, ("step", "checkerboard", "slope"), strict=True):
        sizes, rates = EFFECTS[shape][0] * np.array([0, 0.5, 0.75, 1, 1.4]), []
        for size in sizes:
            trials = [(normal_trial(shape, seed, size), seed) for seed in range(1000, 1100)]
            p = [
                (ig.structure_test(_evidence(rows), seed=seed, threads=1).p_value, interaction_p(rows))
                for rows, seed in trials
            ]
            rates.append((np.array(p) <= 0.05).mean(axis=0))
            row(shape, size, *rates[-1])
        names = "structure_test", "linear interactions"
        for name, mark, own in zip(names, "os", np.transpose(rates), strict=True):
            ax.plot(sizes, 100 * own, marker=mark, label=name)
        ax.axhline(5, color="grey", linewidth=0.8, linestyle=":")
        ax.set(title=shape, xlabel="size, in standard deviations of the noise", ylim=(0, 103))
    axes[0].set_ylabel("trials with a finding, %")
    axes[0].legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs/power.png", dpi=110)


def speed() -> None:
    """`structure_test` with ten covariates and a step, on every core."""
    header("participants", "treated", "seconds", "draws", "seconds for 4,096 draws")
    ig.structure_test(lopsided_evidence(lopsided_rows("plain", 0.1, "flat", 0), "plain"))
    for people, share in itertools.product((10_000, 100_000, 1_000_000), (0.5, 0.1)):
        rng = np.random.default_rng(0)
        rows = pd.DataFrame(rng.normal(size=(people, 10))).add_prefix("x")
        names, treated = list(rows), rng.random(people) < share
        rows = rows.assign(d=treated, y=0.5 * treated * (rows["x0"] > 0) + rng.normal(size=people))
        evidence = ig.Evidence.from_experiment(rows, "y", "d", names, match_on=["x0"])
        test, took = timed(ig.structure_test, evidence)
        most = timed(ig.structure_test, evidence, draws=4096)[1] if people < 1e6 else ""
        row(f"{people:,}", f"{share:.0%}", took, test.draws, most)


def ranking() -> None:
    """The best 1,000 trees of depth 3 on 800 types."""
    ig.near_optimal(ig.Tree(), ig.simulate(types=40))
    runs = [timed(ig.near_optimal, ig.Tree(3), ig.simulate(outcomes=3, seed=seed), COST, 0.2) for seed in SEEDS]
    header("rules", "seconds")
    row(min(len(found) for found, _ in runs), spread(took for _, took in runs))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ig.DataWarning)
    main(power, nulls, lopsided, dominant, lopsided_power, noise, planted, curves, speed, ranking)
