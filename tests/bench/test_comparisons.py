"""The spread over repeats and the interval for a ratio of times, by hand and by simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ignorance_opt.bench import comparisons

LIMIT = 60.0


def rows_of(seconds):
    """From times by solver, instance and permutation."""
    seconds = np.asarray(seconds, dtype=float)
    rows = pd.DataFrame(itertools.product(*map(range, seconds.shape)), columns=["solver", "case", "permutation"])
    rows["seconds.total"] = np.minimum(seconds.ravel(), LIMIT)
    rows["status"] = np.where(seconds.ravel() < LIMIT, "optimal", "time_limit")
    same = {"formulation": "auto", "warm_start": "", "options": "", "option_set": ""}
    return rows.assign(solver="s" + rows["solver"].astype(str), seed=0, threads=1, time_limit=LIMIT, **same)


def test_the_spread_by_hand():
    line = comparisons.spread(rows_of([[[1, 3], [7, 99]]])).iloc[0]
    assert line[["repeats", "solved_least", "solved_most"]].tolist() == [2, 1, 2]
    assert line[["seconds_least", "seconds_most", "worst_swing"]].tolist() == pytest.approx([3, 244**0.5 - 1, 60 / 7])
    assert comparisons.spread(rows_of([[[1], [2]]])).empty


def test_the_interval_is_the_paired_t_interval_of_the_logarithms():
    seconds = np.random.default_rng(0).uniform(1, 9, (2, 6, 3))
    for part, axis, over in (seconds, 1, "6 instances"), (seconds[:, :2], 0, "3 repeats"):
        line, logs = comparisons.ratios(rows_of(part)).iloc[0], np.log(part[1] / part[0]).mean(axis=axis)
        expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()])
        assert line[["ratio", "low", "high"]].tolist() == pytest.approx(expected) and line["over"] == over


def test_what_cannot_be_told_gets_no_verdict():
    assert comparisons.ratios(rows_of([[[1]], [[50]]]))["verdict"].tolist() == ["too few runs to tell"]
    assert comparisons.ratios(rows_of(np.full((2, 4, 2), 99)))["verdict"].tolist() == ["neither has a proof"]
    with pytest.raises(ValueError, match="Did you mean 's1'"):
        comparisons.ratios(rows_of(np.ones((2, 2, 2))), "s11")


def simulated(rng, solvers, instances, repeats, factor=1.0):
    """Instances differ a thousandfold, each suits some solvers, noise has heavy tails, and some runs meet the limit."""
    logs = rng.normal(1.5, 1.8, (1, instances, 1)) + 0.3 * rng.normal(size=(solvers, instances, 1)) * (instances > 2)
    seconds = np.exp(logs + 0.3 * rng.standard_t(4, (solvers, instances, repeats)))
    seconds[1] *= factor
    return seconds


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 8, 3), (2, 1, 5), (4, 5, 2)], ids=str)
def test_noise_is_rarely_called_a_win(shape):
    rng, trials = np.random.default_rng(1), 300
    verdicts = (comparisons.ratios(rows_of(simulated(rng, *shape)))["verdict"] for _ in range(trials))
    assert sum(found.isin(["faster", "slower"]).any() for found in verdicts) / trials < 0.05 + 2 * 0.0126


@pytest.mark.slow
def test_a_borderline_win_is_found_more_often_than_by_a_sign_test():
    rng, ours, signs = np.random.default_rng(2), 0, 0
    for _ in range(200):
        seconds = np.minimum(simulated(rng, 2, 8, 3, factor=0.55), LIMIT)
        ours += comparisons.ratios(rows_of(seconds))["verdict"][0] == "faster"
        wins = np.sign(np.log(seconds[0] / seconds[1]).mean(axis=1))
        signs += stats.binomtest(int((wins > 0).sum()), int((wins != 0).sum())).pvalue < 0.05
    assert ours > 120 and ours > signs + 30
