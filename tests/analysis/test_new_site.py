"""The prediction for a site that was not studied."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from instances import exhaustive_if

import ignorance_opt as ig
from ignorance_opt.analysis.new_site import NewSite, fit_new_site
from ignorance_opt.analysis.new_site_fit import fit_forecast
from ignorance_opt.analysis.new_site_units import units_of
from ignorance_opt.analysis.sites import sites_of
from ignorance_opt.report.pictures.canvas import rendered

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def studies(count, effect=lambda x: 0.2, spread=lambda x: 0.1, seed=0, sizes=0.4):
    """A table, and new rows with their true effects. The functions take the first of three covariates."""
    rng = np.random.default_rng([seed, count])
    x, variance = rng.random((count + 200, 3)), 0.01 * rng.lognormal(0, sizes, count)
    truth = effect(x[:, 0]) + spread(x[:, 0]) * rng.normal(size=len(x))
    rows = pd.DataFrame(x[:count], columns=list("abc")).assign(y=rng.normal(truth[:count], variance**0.5), v=variance)
    return rows, x[count:], truth[count:]


def table(rows, covariates="abc", **options):
    return ig.Evidence.from_table(rows, "y", "v", list(covariates), **options)


def trial_rows(seed=0, people=1600, sites=8):
    rng = np.random.default_rng(seed)
    site, treated = rng.integers(sites, size=people), rng.integers(2, size=people)
    age, kind = rng.integers(20, 80, people).astype(float), rng.choice(list("uvw"), people)
    first = treated * ((age > 50) + rng.normal(0, 0.1, sites)[site]) + rng.normal(0, 0.5, people)
    rows = {"site": [f"s{k}" for k in site], "alias": [f"t{k}" for k in site], "kind": kind, "d": treated, "y": first}
    second = treated * (kind == "u") + rng.normal(0, 0.5, people)
    return pd.DataFrame(rows).assign(age=np.where(rng.random(people) < 0.05, np.nan, age), y2=second)


def forecast_of(evidence):
    return fit_forecast(units_of(evidence, sites_of(evidence).code)[0], 0.05, 0)


@pytest.fixture(scope="module")
def trial():
    with warnings.catch_warnings(action="ignore"):
        evidence = ig.Evidence.from_experiment(trial_rows(), ["y", "y2"], "d", ["site", "alias", "age", "kind"], "site")
    return evidence, fit_new_site(evidence)


def test_with_no_structure_the_effect_is_the_random_effects_mean():
    rows = studies(9)[0]
    y, precision = rows["y"], 1 / rows["v"]
    scatter = precision @ (y - np.average(y, weights=precision)) ** 2
    between = (scatter - 8) / (precision.sum() - precision @ precision / precision.sum())
    [found] = fit_new_site(table(rows)).predict().to_dict("records")
    assert between > 0 and found["effect"] == pytest.approx(np.average(y, weights=1 / (rows["v"] + between)))
    assert found["high"] - found["effect"] == pytest.approx(found["effect"] - found["low"])
    assert found["high"] - found["effect"] > 1.96 * between**0.5


def test_each_outcome_has_its_own_rule_and_no_name_of_a_site_is_needed_or_used(trial):
    found = trial[1]
    assert "where age >= 51" in found.rule and "where kind is u" in found.rule
    rows = pd.DataFrame({"age": [30, 70], "kind": ["u", "v"]}, index=["p", "q"])
    predicted = found.predict(rows)
    assert list(predicted.index) == ["p", "q"] and not predicted["outside"].any(axis=None)
    assert predicted["effect"][["y", "y2"]].to_numpy() == pytest.approx(np.array([[0, 1], [1, 0]]), abs=0.15)
    for site in "s1", "elsewhere":
        pd.testing.assert_frame_equal(found.predict(rows.assign(site=site, alias="new")), predicted)
    with pytest.raises(ig.InputError, match="needs the column 'age'"):
        found.predict(rows[["kind"]])


def test_rows_outside_the_data_are_marked(trial):
    rows = pd.DataFrame({"age": [20, 80, 19, None, 40, 40], "kind": ["u", "u", "u", "u", "other", None]})
    assert trial[1].predict(rows)["outside"]["y"].tolist() == [False, True, True, False, True, True]


def test_a_sites_estimate_is_its_difference_between_the_arms():
    rows = trial_rows(1, 800, 4)
    left = fit_new_site(ig.Evidence.from_experiment(rows, "y", "d", ["kind"], "site")).left_out
    arms = rows.groupby(["site", "d"])["y"]
    assert left["estimate"].to_numpy() == pytest.approx(arms.mean().unstack().diff(axis=1)[1].to_numpy())
    assert left["se"].to_numpy() == pytest.approx(((arms.sem() ** 2).groupby("site").sum() ** 0.5).to_numpy(), rel=0.03)


def test_a_site_that_is_left_out_has_no_part_in_its_prediction():
    rows = studies(14, lambda x: 1.0 * (x > 0.5))[0]
    left = fit_new_site(table(rows)).left_out
    for k in 0, 9:
        rest = fit_new_site(table(rows.drop(index=k)))
        [own] = rest.predict(rows.loc[[k]]).to_dict("records")
        assert "where a" in rest.rule and left["prediction"][k] == pytest.approx(own["effect"])
        reach = np.hypot(own["high"] - own["effect"], 1.959964 * rows["v"][k] ** 0.5)
        assert left["high"][k] - left["prediction"][k] == pytest.approx(reach)
    assert (left["error"] ** 2).mean() < 0.6 * (left["mean_error"] ** 2).mean()


def test_what_is_saved_predicts_and_reads_the_same(trial):
    evidence, found = trial
    read = NewSite.read(json.loads(json.dumps(found.saved(), allow_nan=False)), evidence.encoding)
    pd.testing.assert_frame_equal(read.predict(trial_rows(2)), found.predict(trial_rows(2)), check_exact=True)
    assert str(read) == str(found)


def test_too_few_sites_or_none_are_said_and_refused():
    no_sites = ig.Evidence.from_experiment(trial_rows(0, 100), "y", "d", ["kind"])
    for evidence, why in (table(studies(3)[0]), "at least 4, and the evidence has 3"), (no_sites, "no sites"):
        found = NewSite.read(fit_new_site(evidence).saved(), evidence.encoding)
        assert why in found.sentence and found.left_out.empty
        with pytest.raises(ig.InputError, match=why):
            found.predict()


def test_ratios_come_as_ratios():
    rows = studies(12, lambda x: 1.0 * (x > 0.5))[0]
    logs, ratios = fit_new_site(table(rows)), fit_new_site(table(rows.assign(y=np.exp(rows["y"])), ratio=True))
    figures = ["effect", "low", "high"]
    assert ratios.predict(rows)[figures].to_numpy() == pytest.approx(np.exp(logs.predict(rows)[figures].to_numpy()))


def test_an_unseen_level_gets_the_average_and_an_interval_that_spans_the_levels():
    rows = studies(24, spread=lambda x: 0.02)[0].assign(k=list("pqrs") * 6)
    rows["y"] += rows["k"].map({"p": -3, "q": -1, "r": 1, "s": 3})
    seen, unseen = fit_new_site(table(rows, "ka")).predict({"k": ["s", "t"]}).to_dict("records")
    assert 2.5 < seen["low"] < 3.2 < seen["high"] < 4 and not seen["outside"]
    assert abs(unseen["effect"]) < 1 and unseen["low"] < -3 < 3.4 < unseen["high"] and unseen["outside"]


def test_thousands_of_rows_are_left_out_in_folds_and_a_wild_region_is_marked():
    rows, new, truth = studies(1000, lambda x: 0.6 * x, lambda x: np.where(x > 0.75, 0.5, 0.03))
    found = fit_new_site(table(rows))
    predicted = found.predict(new)
    assert "for each unit of a" in found.rule and "does not pool where a > 0.7" in found.sentence
    assert np.mean(predicted["wild"] == (new[:, 0] > 0.75)) > 0.95
    assert np.mean((predicted["low"] < truth) & (truth < predicted["high"])) > 0.9
    assert found.folds == 10 and len(found.left_out) == 1000 and 0.93 < found.left_out["covered"].mean() < 0.98


def test_a_site_of_two_people_who_agree_does_not_take_the_weight():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"site": np.repeat(range(6), [2, *[100] * 5]), "y": np.r_[2, 2, rng.normal(size=500)]})
    found = fit_new_site(ig.Evidence.from_scores(rows.assign(x=rng.random(502)), "y", ["x"], "site"))
    assert found.left_out["se"][0] == pytest.approx(0.5**0.5, rel=0.1) and abs(found.predict()["effect"][0]) < 0.2


def test_exact_effects_give_their_step():
    x = np.arange(12.0)
    predicted = fit_new_site(ig.Evidence(x, 1.0 * (x > 5), np.zeros(12))).predict([0, 11])
    assert predicted["effect"].to_numpy() == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.slow
def test_the_picture_names_the_sites_and_marks_a_miss(trial):
    pytest.importorskip("matplotlib")
    rows, drawn = studies(10)[0], []
    rows.loc[3, "y"] = 5
    for found in trial[1], fit_new_site(table(rows.assign(y=np.exp(rows["y"])), ratio=True)):
        rendered(lambda found=found: drawn.append(found.plot()) or drawn[-1], "svg")
    assert sorted(label.get_text() for label in drawn[0].get_yticklabels()) == [f"s{k}" for k in range(8)]
    assert "own estimate, outside" in [text.get_text() for text in drawn[1].get_legend().get_texts()]


TRUTHS = {
    "no differences": {"spread": lambda x: 0.0},
    "no structure": {},
    "lopsided sizes": {"sizes": 1.8},
    "step": {"effect": lambda x: 0.4 * (x > 0.5)},
    "slope": {"effect": lambda x: 0.6 * x},
    "wild region": {"spread": lambda x: np.where(x > 0.75, 0.5, 0.1)},
}
SLOW = ("no structure", 6), ("lopsided sizes", 13), ("step", 30), ("wild region", 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", exhaustive_if([(name, count) for name in TRUTHS for count in (6, 13, 30, 80)], lambda own: own not in SLOW)
)
def test_intervals_cover_and_errors_are_near_or_below_the_means(case):
    (name, count), figures = case, []
    for seed in range(500 if name == "no differences" else 100):  # There one false term outweighs 20 runs.
        rows, new, truth = studies(count, seed=seed, **TRUTHS[name])
        effect, reach = forecast_of(ig.Evidence(rows[list("abc")], rows["y"], rows["v"])).predict(new)
        precision = 1 / rows["v"].to_numpy()
        scatter = precision @ (rows["y"] - np.average(rows["y"], weights=precision)) ** 2
        between = max(0, scatter - count + 1) / (precision.sum() - precision @ precision / precision.sum())
        mean = np.average(rows["y"], weights=1 / (rows["v"] + between))
        figures.append(np.mean([np.abs(effect - truth) <= reach, (effect - truth) ** 2, (mean - truth) ** 2], axis=1))
    covered, ours, plain = np.mean(figures, axis=0)
    assert covered >= 0.9
    assert (ours / plain) ** 0.5 <= (0.7 if name in ("step", "slope") and count >= 30 else 1.05)


def nested(layout, seed, sites=10):
    """No covariate matters, and true effects have mean 0. Returns their standard deviation too."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(sites), rng.integers(1, 9, sites) * (1 if layout == "rows" else 40))
    own, count = rng.normal(0, 0.2, sites)[site], len(site)
    rows = pd.DataFrame({"a": rng.random(sites)[site], "b": rng.random(count), "c": rng.random(count), "site": site})
    if layout == "rows":  # They differ within a study too, and share half of their sampling error.
        y = own + rng.normal(0, 0.2, count) + rng.normal(0, 0.1, sites)[site] + rng.normal(0, 0.1, count)
        return table(rows.assign(y=y, v=0.02), cluster="site"), 0.08**0.5
    if layout == "villages":
        village = np.arange(count) // 10
        treated, (b, level) = village % 2, rng.normal(0, 0.6, (2, count))[:, village]
        rows = rows.assign(d=treated, y=treated * own + level + rng.normal(size=count), b=b, village=village)
        return ig.Evidence.from_experiment(rows, "y", "d", list("abc"), "site", cluster="village", match_on=["a"]), 0.2
    treated = np.arange(count) % 5 == 0
    y = treated * own + (rng.lognormal(size=count) + 2 * rows["b"] ** 4) * (0.2 + rows["b"])
    return ig.Evidence.from_experiment(rows.assign(d=treated, y=y), "y", "d", list("abc"), "site", match_on=["a"]), 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout", exhaustive_if(["rows", "villages", "skewed, few treated"], lambda own: own != "rows")
)
def test_dependence_within_sites_gives_no_false_rule_and_no_short_interval(layout):
    figures, rng = [], np.random.default_rng(0)
    for seed in range(100):
        evidence, deviation = nested(layout, seed)
        forecast = forecast_of(evidence)
        effect, reach = forecast.predict(evidence.matrix[rng.integers(len(evidence), size=200)])
        figures.append([bool(forecast.terms), np.mean(np.abs(effect - rng.normal(0, deviation, 200)) <= reach)])
    false, covered = np.mean(figures, axis=0)
    assert false <= 0.07 and covered >= 0.9


def test_a_site_that_is_left_out_lends_the_others_no_variance():
    rows = trial_rows(people=200, sites=5)
    changed = rows.assign(y=rows["y"].where(rows["site"] != "s0", 30 * rows["y"]))
    before, after = (
        fit_new_site(ig.Evidence.from_experiment(own, "y", "d", ["kind"], "site")).left_out for own in (rows, changed)
    )
    assert after["prediction"][0] == pytest.approx(before["prediction"][0], rel=1e-9)


def test_the_names_of_many_sites_do_not_decide_their_folds():
    rows = studies(60)[0]
    one, other = (forecast_of(table(rows.assign(s=s), site="s")) for s in (np.arange(60), np.arange(60) * 7 % 60))
    assert one.spreads[0].reach == pytest.approx(other.spreads[0].reach, rel=1e-9)


def test_neither_an_imprecise_outlier_nor_variances_of_zero_upset_the_others():
    rows = studies(12)[0]
    vague, exact = rows.copy(), rows.copy()
    vague.loc[0, ["y", "v"]], exact.loc[:1, ["y", "v"]] = (1e7, 1e14), (0.2, 0.0)
    assert fit_new_site(table(vague)).left_out["se"][1:].tolist() == pytest.approx((rows["v"][1:] ** 0.5).tolist())
    assert fit_new_site(table(exact)).left_out["se"][0] == pytest.approx(rows["v"][2:].min() ** 0.5)
