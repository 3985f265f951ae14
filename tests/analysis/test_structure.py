"""The test of structure: its statistics against plain loops, and its error rate and power by simulation."""

import copy
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from instances import seeds
from studies import EFFECTS, NULLS, interaction_p, normal_trial, null_study

import ignorance_opt as ig
from ignorance_opt.analysis.structure.rule_families import Families
from ignorance_opt.analysis.structure.scores import scores_of

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
NAMES = [f"x{j}" for j in range(5)]


def experiment(rows):
    return ig.Evidence.from_experiment(rows, "y", "d", NAMES, match_on=["x4"])


def left_sides(X, thresholds):
    for _, values in X.items():
        if values.dtype.kind == "f":
            few = values.nunique() <= thresholds + 1
            cuts = values.unique() if few else np.quantile(values, np.arange(1, thresholds + 1) / (thresholds + 1))
            yield from ((values <= cut).to_numpy() for cut in cuts)
        else:
            yield from ((values == level).to_numpy() for level in values.unique())


@pytest.mark.parametrize("seed", seeds(12, quick=4))
def test_the_best_trees_against_plain_loops(seed):
    """With ties, a category, weights, an outlier and several outcomes."""
    rng, n = np.random.default_rng(seed), 60 + seed
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.integers(4, size=n) / 2, "c": rng.choice(list("pqrs"), n)})
    effect = (
        rng.normal(size=(n, 1 + seed % 2)) + X[["b"]].to_numpy() + 1e4 * (seed % 4 == 2) * (np.arange(n) == 7)[:, None]
    )
    w = rng.uniform(0.2, 3, n) if seed % 3 else np.ones(n)
    w /= w.sum()
    squares = (w[:, None] * (effect - w @ effect)) ** 2 / (1 - w[:, None])

    def gain(left, right):
        if min(left.sum(), right.sum()) < 5:
            return 0.0
        means = [w[side] @ effect[side] / w[side].sum() for side in (left, right)]
        dues = [min(w[side].sum(), w[side] @ w[side] / (w @ w)) * squares.sum(axis=0) for side in (left, right)]
        variance = sum(
            np.maximum(squares[side].sum(axis=0), due) / w[side].sum() ** 2
            for side, due in zip((left, right), dues, strict=True)
        )
        return float(np.sum((means[0] - means[1]) ** 2 / variance))

    coarse = list(left_sides(X, 9))
    two = max(
        gain(root, ~root) + sum(max(gain(side & cut, side & ~cut) for cut in coarse) for side in (root, ~root))
        for root in coarse
        if gain(root, ~root)
    )
    found = ig.structure_test(ig.Evidence(X, effect, np.ones(effect.shape), w), draws=19).table["statistic"]
    assert found[:2].tolist() == pytest.approx([max(gain(s, ~s) for s in left_sides(X, 19)), two], rel=1e-6)


def test_each_draw_has_its_own_signs_and_a_cluster_shares_one():
    families = Families(scores := scores_of(null_study("20 villages", 0, 400)))
    words = np.random.default_rng(0).integers(1 << 32, size=20)
    together = families._statistics(*families._sums(scores.centred, words))
    for draw in 0, 13, 31:
        flipped = scores.centred * (1 - 2 * (words >> draw & 1))[scores.cluster, None]
        assert families._statistics(*families._sums(flipped, 0 * words))[0] == pytest.approx(together[draw])
    assert len(np.unique(together[:, 0])) == 32


@pytest.mark.slow
@pytest.mark.parametrize("design", NULLS)
def test_noise_is_rarely_a_finding(design):
    found = [ig.structure_test(null_study(design, seed, 600), 0.1, seed, draws=63, threads=1) for seed in range(100)]
    tested = [test.p_value for test in found if test.why_untested is None]
    assert len(tested) == 100 or ("scores" in design and len(tested) >= 50)
    assert sum(test.structure_found for test in found) <= 17 and 0.35 < np.mean(tested) < 0.7


@pytest.mark.slow
def test_power_on_borderline_effects_beside_a_regression():
    ours, theirs = np.zeros((2, len(EFFECTS)))
    for (k, shape), seed in itertools.product(enumerate(EFFECTS), range(20)):
        rows = normal_trial(shape, seed)
        ours[k] += ig.structure_test(experiment(rows), draws=255, threads=1).structure_found / 20
        theirs[k] += (interaction_p(rows) <= 0.05) / 20
    assert ours.min() >= 0.45 and ours.mean() >= max(0.7, theirs.mean() + 0.05)


@pytest.mark.slow
def test_the_detectable_difference_is_found_four_times_in_five():
    size = ig.structure_test(experiment(normal_trial("step", 0, 0.0, 800))).detectable["y"]
    found = [
        ig.structure_test(experiment(normal_trial("step", s, size, 800)), draws=255, threads=1) for s in range(100)
    ]
    assert 70 <= sum(test.structure_found for test in found) <= 92


def test_it_stops_early_only_where_it_is_clear_and_threads_change_nothing():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    tests = [ig.structure_test(ig.Evidence(x, noise + size * x, [1] * 200)) for size in np.linspace(0, 0.5, 26)]
    close = min(tests, key=lambda test: abs(test.p_value - 0.05))
    assert tests[0].draws == 256 and tests[-1].draws == 1024 and close.draws >= 4096 and tests[-1].p_value < 0.001
    evidence = ig.Evidence(x, noise + 0.2 * x, [1] * 200)
    assert ig.structure_test(evidence, threads=1).p_value == ig.structure_test(evidence, threads=2).p_value


def test_units_and_the_matching_change_nothing():
    rows = normal_trial("step", 1, people=500)
    other = ig.Evidence.from_experiment(rows.assign(y=1e6 + 1e-3 * rows["y"]), "y", "d", NAMES, group_size=25, seed=3)
    assert ig.structure_test(other).p_value == ig.structure_test(experiment(rows)).p_value


def test_sites_too_small_to_be_leaves_are_still_compared():
    rng, site = np.random.default_rng(0), np.arange(600) % 60
    effect = 0.5 * rng.normal(size=60)[site] + rng.normal(size=600)
    test = ig.structure_test(ig.Evidence({"site": [f"s{k}" for k in site]}, effect, [1] * 600))
    assert test.structure_found and test.table["family"].tolist() == ["the levels of a category"]


@pytest.mark.parametrize(("x", "effect"), [([1] * 9, range(9)), (range(9), [0.1] * 9), ([0, 1], [0, 5]), ([0], [1])])
def test_nothing_to_test(x, effect):
    test = ig.structure_test(ig.Evidence(x, effect, [1] * len(x)))
    assert test.p_value == 1 and "nothing to test" in test.summary() and math.isinf(test.detectable["effect"])


@pytest.mark.parametrize("bad", [{"alpha": 0.7}, {"draws": 3}, {"threads": 0}, {"seed": -1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ig.InputError, match=next(iter(bad))):
        ig.structure_test(ig.simulate(types=30), **bad)


def rare_trial(seed, size, people=2000):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"x": rng.normal(size=people), "twin": rng.random(people) < 0.03, "d": rng.random(people) < 0.5}
    )
    rows["y"] = size * rows["twin"] * rows["d"] + rng.exponential(size=people)
    return ig.Evidence.from_experiment(rows, "y", "d", ["x", "twin"])


def test_a_group_too_rare_for_a_leaf_is_found_and_named():
    found = ig.analyze(rare_trial(0, 3.0), resamples=0, jobs=1)
    assert found.p_value < 0.01 and not found.follow_up_pays and found.result.rule.covariates_used == ["twin"]
    assert sorted(found.effects.table["estimate"]) == pytest.approx([0, 3], abs=0.6)


@pytest.mark.slow
def test_a_rare_group_with_no_effect_is_rarely_a_finding():
    tests = (ig.structure_test(rare_trial(seed, 0.0, 1000), 0.1, draws=63, threads=1) for seed in range(150))
    assert sum(test.structure_found for test in tests) <= 24


@pytest.mark.parametrize("rows", [5, 6, 7, 12])
def test_a_study_with_too_few_signs_claims_no_power(rows):
    noise = np.random.default_rng(rows).normal(size=rows)
    test = ig.structure_test(ig.Evidence(np.arange(rows), noise, np.ones(rows)))
    assert math.isinf(test.detectable["effect"]) == (rows < 8)


@pytest.mark.parametrize("group", [25, 60])
def test_a_small_group_with_no_rare_event_is_no_finding(group):
    """With events in 2% of the rows, such a group has none 60% or 30% of the time."""
    events = np.random.default_rng(group).random((40, 1000)) < 0.02
    studies = (ig.Evidence(1.0 * (np.arange(1000) < group), 1.0 * own, np.ones(1000)) for own in events)
    assert sum(ig.structure_test(study, draws=99, threads=1).structure_found for study in studies) <= 4


def test_a_pickle_of_the_last_release_still_prints():
    found = ig.structure_test(ig.simulate(types=60, covariates=2, sites=1))
    released = copy.copy(found)
    del vars(released)["_copies"]
    vars(released)["_signs"] = "type"
    assert "with a random sign for each type. The p-value" in " ".join(copy.deepcopy(released).summary().split())
