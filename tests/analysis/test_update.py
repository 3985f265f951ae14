"""`update` reads a follow-up's data for the regions where a rule abstains."""

import pickle

import numpy as np
import pandas as pd
import pytest
from follow_up import TABLES, TRIALS, abstaining, updated
from instances import exhaustive_if
from scipy import stats

import ignorance_opt as ig
from ignorance_opt.analysis.spread import Spread

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
X = np.arange(60)
TRUTH = np.where(X < 20, np.where(X % 2, 3.0, -3.0), np.where(X < 40, 1.0, 0.5))
CUTS = ig.Tree(2, {"x": [19.5, 39.5]}, penalty=0)


def table(seed, rows=X, truth=TRUTH):
    effect = truth[rows] + np.random.default_rng(seed).normal(0, 0.2, len(rows))
    frame = pd.DataFrame({"x": rows, "y": effect, "v": 0.04})
    return ig.Evidence.from_table(frame, "y", "v", ["x"])


@pytest.fixture(scope="module")
def result():
    """It abstains on a wild third, and on a calm one that looked wild."""
    return ig.solve(CUTS, table(0, truth=TRUTH + (X >= 40) * 2 * np.cos(2 * X)), ig.FollowUp(0))


def test_each_region_gets_its_effect_and_verdict_from_the_follow_up_alone(result):
    second = table(1)
    found = ig.update(result, second)
    wild, calm = found.table.to_dict("records")
    assert (wild["wild"], calm["wild"]) == (True, False) and wild["tau_low"] < 3 < wild["tau_high"]
    assert [wild["estimate"], calm["estimate"]] == pytest.approx([second.effect[:20].mean(), second.effect[40:].mean()])
    assert wild["se"] == pytest.approx(stats.sem(second.effect[:20, 0]))
    assert wild["tau"] ** 2 == pytest.approx(second.effect[:20].var(ddof=1) - 0.04)
    predicted = found.predict(X)
    assert predicted[:20] == pytest.approx((result.evidence.effect + second.effect)[:20, 0] / 2, abs=0.02)
    assert (predicted[20:40] == result.predict(X[20:40])).all() and (predicted[40:] == calm["estimate"]).all()
    with pytest.warns(ig.DataWarning, match="1 row of no known type"):
        assert found.predict([0.5]) == wild["estimate"]
    assert "Left out 20 rows" in found.summary() and pickle.loads(pickle.dumps(found)).conclusion == found.conclusion


def test_with_equal_variances_the_test_and_interval_are_cochrans():
    second = table(1, X[:12])
    spread, squares = Spread(second, 0), 12 * second.effect.var()
    ends = np.sqrt(squares / stats.chi2.isf([0.025, 0.975], 11) - 0.04)
    assert spread.quantiles(np.array([0.025, 0.975])) == pytest.approx(ends, rel=1e-3)
    calm = table(1, X[40:])
    assert Spread(calm, 0).p_value == pytest.approx(stats.chi2.sf(20 * calm.effect.var() / 0.04, 19))


def test_regions_with_little_or_no_new_data_say_so(result, tmp_path):
    found = ig.update(result, table(1, X[:1]))
    assert "too few new types" in found.conclusion and "has no new data" in found.conclusion
    assert found.table["wild"].tolist() == [None, None] and np.isnan(found.predict([50])).all()
    found.report(tmp_path / "page.html")
    assert ig.update(result, table(1, X[20:40])).conclusion.count("has no new data") == 2


def test_rows_are_matched_to_types_by_covariates_or_as_told(result):
    moved = ig.Evidence({"x": X[:20] + 0.25}, TRUTH[:20], [0.04] * 20)
    assert ig.update(result, moved).types is None
    told = ig.update(result, moved, types=X[:20]).types
    assert told["both"][:20].tolist() == pytest.approx((result.evidence.effect[:20, 0] + TRUTH[:20]) / 2)
    for types, complaint in (X[:5], "length 5"), (X[:20] + 0.5, "positions"), (X[40:], "another region"):
        with pytest.raises(ig.InputError, match=complaint):
            ig.update(result, moved, types=types)


def test_old_or_unlike_data_are_refused(result, tmp_path):
    result.save(tmp_path / "rule.json")
    loaded = ig.load(tmp_path / "rule.json")
    ratios = ig.Evidence.from_table({"x": [1, 2], "y": [1.1, 0.9], "v": [1, 1]}, "y", "v", ["x"], ratio=True)
    for own, second, options, complaint in [
        (loaded, result.evidence.subset(X < 20), {}, "shares 20 rows"),
        (loaded, table(1), {"evidence": table(2)}, "not what the rule was fitted on"),
        (result, ratios, {}, "logs of the ratio"),
        (result.rule, table(1), {}, "result of a solve"),
    ]:
        with pytest.raises(ig.InputError, match=complaint):
            ig.update(own, second, **options)
    bare, whole = ig.update(loaded, table(1)), ig.update(loaded, table(1), evidence=result.evidence)
    assert bare.types is None and bare.table.equals(whole.table)
    assert whole.types.equals(ig.update(result, table(1)).types)


def people(seed, count, least=0.0):
    """Outcomes are three times as noisy at site b, and twice as noisy again in the basin, where x > 0.5."""
    rng = np.random.default_rng(seed)
    x, treated, site = rng.uniform(least, 1, count), rng.random(count) < 0.5, rng.choice(["a", "b"], count)
    y = ((x > 0.5) * (2 + 5 * np.sign(np.sin(25 * x))) * treated + (1 + (x > 0.5)) * rng.normal(size=count)) * (
        1 + 2 * (site == "b")
    )
    return pd.DataFrame({"x": x, "d": treated, "site": site, "y": y, "z": -y})


def test_a_standardised_follow_up_is_put_in_the_first_waves_units(tmp_path):
    def read(rows, outcomes=("y", "z"), standardize=True):
        return ig.Evidence.from_experiment(rows, list(outcomes), "d", ["x"], "site", standardize=standardize)

    old, new = people(0, 1200), people(1, 1200, 0.51)
    result = ig.solve(ig.Tree(1, {"x": [0.5]}), read(old), ig.FollowUp(0))
    by_hand = new.assign(y=new["y"] / new["site"].map(old[~old["d"]].groupby("site")["y"].std()))
    expected = ig.update(abstaining(), read(by_hand, ["y"], False)).table["estimate"][0]
    for second in read(new), read(new, ("z", "y"), False):
        found = ig.update(result, second)
        assert found.table["estimate"][-2:].tolist() == pytest.approx([expected, -expected])
        truth = (2 + 5 * np.sign(np.sin(25 * new["x"]))) / 1.6
        assert found.table["wild"][-2:].all() and np.corrcoef(found.predict(new)[:, 0], truth)[0, 1] > 0.8
    assert "nothing from b" in " ".join(ig.update(result, read(new[new["site"] == "a"])).notes)
    with pytest.raises(ig.InputError, match="had none named c"):
        ig.update(result, read(new.assign(site="c"), standardize=False))
    result.save(tmp_path / "rule.json")
    with pytest.warns(ig.DataWarning, match="follow-up's own units"):
        bare = ig.update(ig.load(tmp_path / "rule.json"), read(new))
    with pytest.raises(ig.InputError, match="evidence="):
        bare.predict(new)


@pytest.mark.slow
@pytest.mark.parametrize("design", exhaustive_if(TABLES + TRIALS, lambda name: name != TABLES[1]))
def test_the_verdict_and_the_intervals_hold_their_rates(design):
    calm, wild = (pd.DataFrame([updated(design, tau, seed) for seed in range(40)]).mean() for tau in (0.0, 1.0))
    assert calm["still wild"] <= 0.125 and wild["still wild"] > calm["still wild"] + 0.1
    assert min(calm["effect covered"], wild["effect covered"], wild["τ covered"]) >= 0.85
    assert wild["types covered"] > 0.88 and wild["squared error, shrunk"] < wild["not shrunk"]
    assert calm["by Cochran's Q"] > 0.2 or design not in (TABLES[1], TRIALS[1])


@pytest.mark.slow
def test_an_analysis_of_ratios_predicts_ratios_whether_or_not_it_was_saved(tmp_path):
    def read(seed):
        rows = pd.DataFrame({"x": X, "y": np.exp(table(seed).effect[:, 0]), "v": 0.04})
        return ig.Evidence.from_table(rows, "y", "v", ["x"], ratio=True)

    analysis = ig.analyze(read(0), [CUTS], resamples=0, jobs=1)
    analysis.save(tmp_path / "analysis.json")
    for own in analysis, ig.load(tmp_path / "analysis.json"):
        predicted = ig.update(own, read(1), evidence=analysis.evidence).predict(X)
        assert np.log(predicted[:20]) == pytest.approx(TRUTH[:20], abs=0.5)


def test_a_site_that_was_not_studied_gets_no_effect_from_the_follow_up():
    def wave(seed, spread):
        rng, site = np.random.default_rng(seed), np.array(list("abcd") * 50)
        rows = {"s": site, "y": rng.normal(0, 0.1, 200) + (site > "a") * rng.normal(3, spread, 200), "v": [0.01] * 200}
        return ig.Evidence.from_table(rows, "y", "v", ["s"], site="s")

    analysis = ig.analyze(wave(0, 3), [ig.Tree(1)], cost=0.1, resamples=0, jobs=1)
    with pytest.warns(ig.DataWarning, match="none is given there"):
        effects = ig.update(analysis, wave(1, 0)).predict({"s": ["a", "b", "new"]})
    assert effects == pytest.approx([0, 3, np.nan], abs=0.05, nan_ok=True)
