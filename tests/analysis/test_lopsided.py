"""The test of structure with unequal arms, dominant units and heavy tails, and where it declines to test."""

import dataclasses
import json
import math

import numpy as np
import pandas as pd
import pytest
from instances import seeds
from studies import LAYOUTS, dominated_table, interaction_p, lopsided_evidence, lopsided_rows, normal_trial

import ignorance_opt as ig
from ignorance_opt.analysis.structure.assignment import assignment_of, is_lopsided
from ignorance_opt.analysis.structure.reassigned import Reassigned
from ignorance_opt.analysis.structure.scores import scores_of
from ignorance_opt.analysis.structure.tails import bernstein_bound
from ignorance_opt.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
QUICK = {"resamples": 0, "jobs": 1, "threads": 1, "cost": math.inf}


def study(layout, share=0.1, seed=0, baseline="square"):
    return lopsided_evidence(lopsided_rows(layout, share, baseline, seed), layout)


def findings(studies, alpha=0.1):
    return sum(ig.structure_test(own, alpha, k, draws=59, threads=1).structure_found for k, own in enumerate(studies))


@pytest.mark.parametrize("seed", seeds(8, quick=4))
def test_the_statistics_of_new_assignments_against_plain_loops(seed):
    """With ties, a category, strata, weights, an outlier, and several arms and outcomes."""
    rng, n, arms = np.random.default_rng(seed), 120, 2 + seed % 2
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.integers(4, size=n) / 2, "c": rng.choice(list("pqrs"), n)})
    stratum, w = np.arange(n) % 2, rng.uniform(0.5, 2, n) if seed % 3 else np.ones(n)
    arm = np.where(np.arange(n) < np.where(stratum, 24, 48), 1 + np.arange(n) // 2 % (arms - 1), 0)
    y = (
        rng.normal(size=(n, 1 + seed // 2 % 2))
        + X[["a"]].to_numpy() ** 2
        + 1e3 * (seed == 2) * (np.arange(n) == 7)[:, None]
    )
    outcomes = pd.DataFrame(y).add_prefix("y")
    rows = pd.concat([X, outcomes], axis=1).assign(d=arm, s=stratum, w=w)
    design = {"strata": "s", "weight": "w"} | ({"treated": [1, 2], "control": 0} if arms > 2 else {})
    copies = Reassigned(scores_of(ig.Evidence.from_experiment(rows, list(outcomes), "d", list(X), **design)))
    w = w / w.sum()
    fit = np.column_stack([arm[:, None] == np.arange(1, arms), stratum, 1 - stratum, X["a"], X["b"]]).astype(float)
    fit = np.column_stack([fit, *(X["c"] == level for level in "pqrs" if 30 <= (X["c"] == level).sum() <= n - 30)])
    u = y - fit @ np.linalg.lstsq(fit * w[:, None] ** 0.5, y * w[:, None] ** 0.5)[0]
    assert copies.residual == pytest.approx(np.repeat(u, arms - 1, axis=1), abs=1e-7)

    def sides(thresholds):
        cuts = {"a": np.quantile(X["a"], np.arange(1, thresholds + 1) / (thresholds + 1)), "b": [0, 0.5, 1]}
        return [(X[k] <= cut).to_numpy() for k in "ab" for cut in cuts[k]] + [(X["c"] == c).to_numpy() for c in "pqrs"]

    def statistics(own):
        lifted = w / np.array([np.mean(own[stratum == stratum[i]] == own[i]) for i in range(n)])
        centred = u - np.array([np.average(u[own == a], axis=0, weights=lifted[own == a]) for a in range(arms)])[own]
        score = np.hstack([centred * (lifted * (1.0 * (own == a) - (own == 0)))[:, None] for a in range(1, arms)])
        squares = score**2

        def gain(left, right):
            if min(left.sum(), right.sum()) < 6:
                return 0.0
            variance = 0
            for side in left, right:
                due = min(w[side].sum(), w[side] @ w[side] / (w @ w)) * squares.sum(axis=0)
                variance += np.maximum(squares[side].sum(axis=0), due) / w[side].sum() ** 2
            means = [score[side].sum(axis=0) / w[side].sum() for side in (left, right)]
            return np.sum((means[0] - means[1]) ** 2 / variance)

        coarse, slopes = sides(9), []
        two = max(
            gain(root, ~root) + sum(max(gain(side & cut, side & ~cut) for cut in coarse) for side in (root, ~root))
            for root in coarse
            if gain(root, ~root)
        )
        for name in "ab":
            x = np.clip(X[name], *np.quantile(X[name], [0.025, 0.975], method="nearest")).to_numpy()
            slopes.append(np.sum(((x - w @ x) @ score) ** 2 / ((x - w @ x) ** 2 @ squares)))
        levels = sum(score[X["c"] == c].sum(axis=0) ** 2 / w[X["c"] == c].sum() for c in "pqrs")
        return [max(gain(s, ~s) for s in sides(19)), two, max(slopes), np.sum(levels / squares.sum(axis=0))]

    assert copies.observed()[0] == pytest.approx(statistics(arm), rel=1e-6)
    drawn, found = copies.assignment.drawn((seed, 0)), copies.drawn([(seed, 0)])
    assert found[[0, 31]] == pytest.approx(np.array([statistics(drawn[:, d]) for d in (0, 31)]), rel=1e-6)


@pytest.mark.parametrize("layout", ["plain", "strata", "blocks of 20", "clusters", "within clusters", "three arms"])
def test_new_assignments_follow_the_design(layout):
    people = study(layout).participants
    drawn = pd.DataFrame(np.hstack([assignment_of(people).drawn((0, k)) for k in range(40)]))
    for arm in range(people.arm_numbers().max() + 1):
        counts = np.bincount(people.stratum, people.arm_numbers() == arm)
        assert ((drawn == arm).groupby(people.stratum).sum().to_numpy() == counts[:, None]).all()
    assert (drawn > 0).mean(axis=1).to_numpy() == pytest.approx(people.chance, abs=0.06)
    if people.cluster is not None:
        assert (drawn.groupby(people.cluster).nunique() == 1).all(axis=None) == (layout == "clusters")


def test_given_propensities_are_drawn_one_by_one():
    people = study("own propensities", 0.3).participants
    drawn = np.hstack([assignment_of(people).drawn((0, k)) for k in range(100)])
    assert drawn.mean(axis=1) == pytest.approx(people.chance, abs=0.04) and np.ptp(drawn.sum(axis=0)) > 10


def test_only_two_equal_arms_are_left_to_random_signs():
    assert not is_lopsided(study("plain", 0.5).participants) and not is_lopsided(study("clusters", 0.5).participants)
    assert is_lopsided(study("plain", 0.4).participants) and is_lopsided(study("three arms", 0.5).participants)
    assert "assigned again" in ig.structure_test(study("plain")).summary()
    assert "assigned again" not in ig.structure_test(study("plain", 0.5)).summary()


def test_a_curved_baseline_with_a_small_arm_is_no_structure():
    """Random signs alone find structure in about 15 of these 30."""
    assert findings(study("plain", seed=seed) for seed in range(30)) <= 7


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_noise_in_lopsided_designs_is_rarely_a_finding(layout):
    grid = [(share, baseline) for share in (0.05, 0.1, 0.9, 0.95) for baseline in ("square", "exponential")]
    assert findings(study(layout, share, seed, baseline) for seed, (share, baseline) in enumerate(grid * 8)) <= 13


@pytest.mark.slow
def test_power_with_a_small_arm_beside_a_regression():
    ours = theirs = 0
    for seed, (shape, size) in enumerate([("step", 0.9), ("checkerboard", 1.2), ("slope", 0.4)] * 12):
        rows = normal_trial(shape, seed, size, 1000, 0.1)
        ours += findings([ig.Evidence.from_experiment(rows, "y", "d", list(rows)[:5], match_on=["x4"])], 0.05)
        theirs += interaction_p(rows) <= 0.05
    assert ours >= max(22, theirs)


@pytest.mark.parametrize("layout", ["plain", "strata", "clusters", "three arms"])
def test_a_large_step_with_a_small_arm_is_one_split_that_leaves_nothing(layout):
    rows = lopsided_rows(layout, 0.25, "square", 0, 1500)
    rows["x1"] = np.sign(rows["x1"])
    found = ig.analyze(lopsided_evidence(rows.assign(y=rows.eval("y + 30 * (d > 0) * (x1 > 0)")), layout), **QUICK)
    assert found.result.rule.covariates_used == ["x1"] and "leaves no structure" in found.conclusion


@pytest.mark.parametrize(("heavy", "times", "clusters"), [(1, 1000, False), (3, 1000, False), (1, 100, True)])
def test_noise_with_dominant_units_is_rarely_a_finding(heavy, times, clusters):
    assert findings(dominated_table(seed, 30, heavy, times, clusters) for seed in range(50)) <= 10


@pytest.mark.parametrize("seed", range(20))
def test_the_heaviest_units_are_cut_to_one_ceiling_and_no_further(seed):
    rng = np.random.default_rng(seed)
    cluster = rng.integers(units := rng.choice([4, 7, 20, 50]), size=400)
    weight = rng.lognormal(0, seed % 5, units)[cluster] * rng.integers(1, 3, 400)
    scores = scores_of(ig.Evidence(rng.random(400), rng.random(400), np.ones(400), weight, cluster=cluster))
    mass, kept = np.bincount(cluster, weight / weight.sum()), np.bincount(cluster, scores.share)
    most, ceiling = max(0.1, 2 / units), mass.max()
    for _ in range(5000):
        ceiling = min(ceiling, most * np.minimum(mass, ceiling).sum())
    assert kept == pytest.approx(np.minimum(mass, ceiling) / np.minimum(mass, ceiling).sum())
    assert scores.capped == np.count_nonzero(mass > ceiling)


def test_structure_is_still_found_beside_a_dominant_row_whose_weight_counts_in_the_estimates():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    effect, weight = 3.0 * (x > 0) + np.append(2.5, noise[1:]), np.append(1e4, np.ones(199))
    found = ig.analyze(ig.Evidence(1.0 * (x > 0), effect, np.ones(200), weight), **QUICK)
    assert found.p_value < 0.01 and "leaves no structure" in found.conclusion and "capped" in found.test.summary()
    assert found.predict([1.0 * (x[0] > 0)]) == pytest.approx(effect[0], abs=0.05)


@pytest.mark.parametrize(
    ("layout", "share", "cause"),
    [
        ("clusters", 0.02, "an arm has only 2 clusters"),
        ("plain", 0.99, "an arm has only 3 participants"),
        ("as scores", 0.02, "a few scores are so much larger"),
    ],
)
def test_data_that_cannot_support_a_test_say_so_and_find_nothing(layout, share, cause):
    evidence = study(layout, share)
    with pytest.warns(ig.DataWarning, match=f"cannot support a valid test of structure: {cause}"):
        found = ig.analyze(evidence, **QUICK)
    assert cause in found.test.why_untested and found.p_value == 1 and not found.structure_found
    for text in found.conclusion, found.test.summary():
        assert cause in " ".join(text.split()) and "No structure" not in text


def test_the_command_says_why_it_did_not_test(tmp_path, capsys):
    lopsided_rows("clusters", 0.02, "flat", 0).to_csv(path := tmp_path / "trial.csv", index=False)
    flags = "--outcome y --treatment d --covariates x0,x1 --cluster block --resamples 0 --jobs 1 --cost inf --json"
    assert not run(["analyze", str(path), *flags.split()])
    assert "only 2 clusters" in json.loads(capsys.readouterr().out)["why_untested"]


def test_heavy_tailed_scores_get_larger_sides_but_a_small_group_is_no_tail():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=2000), "twin": rng.random(2000) < 0.03, "e": rng.normal(size=2000)})
    tails = ig.Evidence.from_scores(rows.assign(y=(rows["e"] + rows["x"] / 5) ** 3), "y", ["x", "twin"])
    group = ig.Evidence.from_scores(rows.assign(y=rows["e"] + 50 * rows["twin"]), "y", ["x", "twin"])
    tests = [ig.structure_test(evidence) for evidence in (tails, group)]
    assert [(test.structure_found, "heavy tails" in test.summary()) for test in tests] == [(True, True), (True, False)]


def scores_with(seed, effect, people=300):
    rows = pd.DataFrame(np.random.default_rng(seed).normal(size=(people, 3)), columns=["x", "z", "e"])
    return ig.Evidence.from_scores(rows.assign(y=rows["e"] + effect(rows)), "y", ["x", "z"])


@pytest.mark.parametrize("seed", range(5))
def test_a_large_difference_is_found_beside_a_huge_score(seed):
    test = ig.structure_test(scores_with(seed, lambda rows: 4 * (rows["x"] > 0) + 30 * (rows.index == 0)))
    assert test.p_value < 0.01 and test.why_untested is None and "Bernstein" in test.summary()


def test_bernsteins_bound_against_its_formula():
    x, y = np.arange(100) < 40, np.random.default_rng(0).lognormal(size=100)
    y += 4 * x
    squares = (y - y.mean()) ** 2 / 0.99
    variance = sum(max(squares[side].mean(), squares.mean()) / side.sum() for side in (x, ~x))
    difference, largest = y[x].mean() - y[~x].mean(), squares.max() ** 0.5 / 40
    p = 2 * np.exp(-(difference**2) / (2 * variance + 2 * largest * difference / 3))
    bound = bernstein_bound(scores_of(ig.Evidence.from_scores(pd.DataFrame({"x": x, "y": y}), "y", ["x"])))
    assert bound == pytest.approx((difference**2 / variance, p)) and p < 0.01


def test_a_rare_group_that_happens_to_hold_no_treated_participant_is_no_structure():
    def scores(seed):
        noise, d = np.random.default_rng(seed).normal(size=2000), np.arange(2000) >= 1800
        y = noise + 5 * (rare := np.arange(2000) < 24)
        rows = pd.DataFrame({"rare": rare, "y": (y - y.mean()) * (d - 0.1) / 0.09})
        return ig.Evidence.from_scores(rows, "y", ["rare"])

    assert findings(map(scores, range(10))) <= 2


def test_a_rule_is_not_said_to_leave_nothing_if_that_could_not_be_tested():
    evidence = scores_with(0, lambda rows: 50 * (rows["z"] > 0) + 0.5 * (rows["x"] > 0) + 25 * (rows.index == 0))
    found = ig.analyze(evidence, [ig.Tree(1, {"z": [0.0]})], **QUICK)
    assert found.structure_found and "cannot support a test of whether it leaves" in found.conclusion
    assert "leaves no structure" not in found.conclusion and "remains" not in found.conclusion


@pytest.mark.slow
def test_one_dominant_row_does_not_make_a_follow_up_pay():
    """With as many degrees of freedom as rows, it would in about one study in six."""
    studies = (dominated_table(seed, 60, 1, 1000) for seed in range(24))
    found = [ig.analyze(own, [ig.Tree(1)], resamples=0, jobs=1, threads=1) for own in studies]
    assert not any(own.follow_up_pays or "wild" in own.conclusion for own in found)


def test_an_arm_too_small_to_test_does_not_make_a_follow_up_pay():
    rows = lopsided_rows("three arms", 0.5, "flat", 0, 600)
    rows["d"] = np.where(rows.index < 3, 2, rows["d"] > 0)
    evidence = lopsided_evidence(rows.assign(y=rows.eval("y + 30 * (d == 1) * sin(4 * x1)")), "three arms")
    found = ig.analyze(evidence, [ig.Tree(1)], 0.01, resamples=0, jobs=1, threads=1)
    assert "leave it out of `treated`" in found.conclusion and not found.follow_up_pays


def test_evidence_pickled_without_its_design_is_tested_like_scores():
    evidence = ig.Evidence.from_experiment(normal_trial("step", 0, 1.0, 1000), "y", "d", ["x0", "x1"])
    evidence.participants = dataclasses.replace(evidence.participants, stratum=None, plain_outcome=None)
    assert ig.analyze(evidence, **QUICK).result.rule.covariates_used == ["x0"]
