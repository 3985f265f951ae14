"""Clusters, strata, weights, adjustment and overlap: estimates are right, and so are their errors."""

import numpy as np
import pandas as pd
import pytest
from studies import DESIGNS, designed_trial, honest_errors

import ignorance_opt as ig

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def pooled(evidence):
    return ig.solve(ig.Tree(0, min_size=1), evidence, np.inf, "heuristic").table.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS[2:])
def test_honest_effects_are_unbiased_and_cover(design):
    errors, covered = map(np.array, zip(*(honest_errors(design, seed, 800) for seed in range(50)), strict=True))
    assert (np.abs(errors.mean(axis=0)) < 3 * errors.std(axis=0) / 50**0.5).all() and 0.88 <= covered.mean() < 1


def test_the_pooled_effect_agrees_with_statsmodels():
    formula = pytest.importorskip("statsmodels.formula.api")
    rows, options = designed_trial("1 covariate", 0, 300)
    ours, theirs = (
        pooled(ig.Evidence.from_experiment(rows, "y", "d", **options)),
        formula.ols("y ~ d", rows).fit(cov_type="HC2"),
    )
    assert (ours["estimate"], ours["estimate_se"]) == pytest.approx((theirs.params["d"], theirs.bse["d"]))
    # With equal clusters, our correction is HC2 on the clusters' means, and near the usual cluster-robust one.
    rows = rows.assign(village=np.arange(300) // 10, d=lambda frame: frame["village"] % 2)
    ours = pooled(ig.Evidence.from_experiment(rows, "y", "d", ["x0"], cluster="village"))
    means = formula.ols("y ~ d", rows.groupby("village").mean()).fit(cov_type="HC2")
    usual = formula.ols("y ~ d", rows).fit(cov_type="cluster", cov_kwds={"groups": rows["village"]})
    assert (ours["estimate"], ours["estimate_se"]) == pytest.approx((means.params["d"], means.bse["d"]))
    assert ours["estimate_se"] == pytest.approx(usual.bse["d"], rel=0.03) and ours["clusters"] == 30


@pytest.mark.parametrize(("weighting", "ours"), [("fixed", "fe"), ("random", "re")])
def test_meta_analysis_agrees_with_statsmodels(weighting, ours):
    meta, rng = pytest.importorskip("statsmodels.stats.meta_analysis"), np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(30), "y": rng.normal(size=30), "v": rng.uniform(0.05, 0.6, 30)})
    theirs = meta.combine_effects(table["y"].to_numpy(), table["v"].to_numpy(), method_re="dl")
    result = ig.solve(ig.Tree(0), ig.Evidence.from_table(table, "y", "v", ["x"], weighting=weighting), np.inf)
    expected = getattr(theirs, f"mean_effect_{ours}"), getattr(theirs, f"sd_eff_w_{ours}")
    assert tuple(result.table.iloc[0][["effect", "se"]]) == pytest.approx(expected) and weighting in result.summary()


def test_clusters_are_never_parted_and_plans_count_them():
    rows, options = designed_trial("40 unequal clusters", 0)
    evidence = ig.Evidence.from_experiment(rows, "y", "d", **options)
    one, other = (set(rows["village"][part.participants.row]) for part in ig.split(evidence))
    assert len(one) == len(other) == 20 and not one & other
    assert ig.follow_up_plan(ig.solve(ig.Tree(0, max_groups=0), evidence, ig.FollowUp(2))).more_clusters == 80


def test_adjustment_comes_close_to_ancova():
    rows, options = designed_trial("1 covariate", 0, 3000)
    rows["before"] = np.random.default_rng(1).normal(size=3000)
    rows["y"] += 2 * rows["before"] - rows["d"] * (rows["x0"] > 0.5)
    plain, adjusted = (
        pooled(ig.Evidence.from_experiment(rows, "y", "d", adjust=a, **options)) for a in (None, "before")
    )
    assert adjusted["estimate_se"] == pytest.approx(2 / 3000**0.5, rel=0.1) and plain["estimate_se"] > 0.075


@pytest.mark.parametrize("size", [2, 4, 6, 20])
def test_errors_use_the_blocking(size):
    rng = np.random.default_rng(size)
    rows = pd.DataFrame({"x": rng.random(1200), "block": np.arange(1200) // size, "d": np.arange(1200) % 2})
    rows["y"] = 3 * rng.normal(size=1200)[rows["block"]] + rng.normal(size=1200)
    found = pooled(ig.Evidence.from_experiment(rows, "y", "d", ["x"], strata="block"))
    assert found["estimate_se"] == pytest.approx(2 / 1200**0.5, rel=0.15)


def test_standardising_is_sound_in_small_sites():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"site": np.arange(4000) // 4, "d": np.arange(4000) % 2, "x": rng.random(4000)})
    rows["y"] = 3 * (rows["d"] + rng.normal(size=4000))
    evidence = ig.Evidence.from_experiment(rows, "y", "d", ["x"], "site", standardize=True)
    assert pooled(evidence)["estimate"] == pytest.approx(1, abs=0.1)
    assert "standard deviations" in ig.solve(ig.Tree(0), evidence, np.inf).summary()


@pytest.mark.parametrize("cut", [0.8, 0.7])
def test_a_region_with_little_of_one_arm_shows_no_effect(cut):
    rows, options = designed_trial("1 covariate", 0)
    rows["d"], rows["y"] = (
        rows["d"] | (rows["x0"] > 0.8),
        5 * (rows["x0"] > 0.8) + np.random.default_rng(0).normal(size=2000),
    )
    evidence = ig.Evidence.from_experiment(rows, "y", "d", **options)
    with pytest.warns(ig.DataWarning, match=f"no overlap where x0 > {cut}"):
        result = ig.solve(ig.Tree(1, {"x0": [cut]}), evidence, np.inf)
    assert result.table[["effect", "estimate"]].iloc[1].isna().all() and "no effect is shown" in result.summary()


def test_the_order_of_columns_does_not_matter_and_match_on_does():
    rows, options = designed_trial("5 covariates", 0, 600)
    names, read = options["covariates"], ig.Evidence.from_experiment
    usual = read(rows, "y", "d", names)
    assert (usual.type_of_row == read(rows.iloc[:, ::-1], "y", "d", names[::-1]).type_of_row).all()
    captured = read(rows, "y", "d", names, match_on=["x0"]).match_quality["captured"]
    assert captured[0] > 0.97 > usual.match_quality["captured"][0] and (captured[1:] < 0.1).all()


def test_other_arms_are_dropped_and_scores_are_taken_as_given():
    rows = pd.DataFrame({"arm": ["none", "cash", "goats"] * 20, "x": np.arange(60) // 30, "y": [0, 1, 9] * 20})
    assert pooled(ig.Evidence.from_experiment(rows, "y", "arm", ["x"], treated="cash", control="none"))[
        "estimate"
    ] == pytest.approx(1)
    scores = pooled(ig.Evidence.from_scores(rows, "y", ["x"]))
    assert (scores["estimate"], scores["estimate_se"]) == pytest.approx((rows["y"].mean(), rows["y"].sem()))


@pytest.mark.parametrize("split_by", ["types", "units"])
def test_evidence_that_the_rule_has_seen_is_refused(split_by, tmp_path):
    rows, options = designed_trial("1 covariate", 0, 400)
    evidence = ig.Evidence.from_experiment(rows, "y", "d", **options)
    train, held_out = ig.split(evidence, split_by=split_by)
    ig.solve(ig.Tree(1), evidence, np.inf).save(tmp_path / "rule.json")
    with pytest.raises(ig.InputError, match="shares"):
        ig.honest_effects(ig.load(tmp_path / "rule.json"), held_out)
    assert ig.honest_effects(ig.solve(ig.Tree(1), train, np.inf), held_out).table["treated"].sum() > 80


def test_tables_with_an_infinite_row_or_the_effect_as_score():
    table = pd.DataFrame({"y": np.append(np.arange(20.0), np.inf), "v": 1.0}).eval("score = y")
    with pytest.raises(ig.InputError, match="infinite"):
        ig.Evidence.from_table(table, "y", "v", ["v"])
    evidence = ig.Evidence.from_table(table.assign(score=np.arange(21) / 7), "y", "v", ["score"], infinite="drop")
    with pytest.warns(ig.DataWarning, match="own effect estimates"):
        assert ig.solve(ig.Intervals("score"), evidence).table["types"].sum() == 20
