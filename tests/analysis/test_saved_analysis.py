"""An analysis answers for the sites and for a new one, and predicts the same after it is saved."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
QUICK = {"resamples": 0, "jobs": 1}
SAMPLE = Path(__file__).parents[1] / "saved" / "analyses"


def people(seed=0, count=900):
    """Six sites, of which three have the larger effect."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"site": rng.choice(list("abcdef"), count), "age": rng.integers(20, 60, count)})
    rows["d"] = rng.integers(2, size=count)
    return rows.assign(y=rows["d"] * 1.5 * (rows["site"] < "d") + rng.normal(size=count), z=rng.normal(size=count))


def reloaded(analysis, folder):
    analysis.save(folder / "first.json")
    ig.load(folder / "first.json").save(folder / "again.json")
    return ig.load(folder / "again.json")


@pytest.fixture(scope="module")
def by_site():
    evidence = ig.Evidence.from_experiment(people(), ["y", "z"], "d", ["site", "age"], site="site")
    return ig.analyze(evidence, [ig.Tree(1, 4, category_splits="sets")], np.inf, **QUICK)


def test_a_saved_analysis_predicts_what_it_printed(by_site, tmp_path):
    saved, rows = reloaded(by_site, tmp_path), people(1, 30)
    assert set(saved.predict(rows).ravel()) == set(by_site.effects.table["estimate"])
    assert np.array_equal(saved.predict(rows), by_site.predict(rows))
    assert not np.allclose(saved.predict(rows), saved.rule.predict(rows)), "the fitted values differ"
    pd.testing.assert_frame_equal(saved.new_site(rows), by_site.new_site(rows), check_exact=True)
    pd.testing.assert_frame_equal(saved.effects, by_site.effects.table, check_exact=True)
    assert (saved.summary(), saved.objective) == (by_site.summary(), by_site.result.objective)


def test_a_site_that_was_not_studied_gets_no_other_sites_effect(by_site, tmp_path):
    rows = pd.DataFrame({"site": ["a", "new"], "age": 30})
    for analysis in by_site, reloaded(by_site, tmp_path):
        with pytest.warns(ig.DataWarning, match="not studied in 1 row.*new_site"):
            assert np.isnan(analysis.predict(rows)[:, 0]).tolist() == [False, True]
    new = by_site.new_site(rows).xs("y", axis=1, level=1)
    assert new["effect"].nunique() == 1 and (new["low"] < 0).all() and (new["high"] > 1.5).all()


def test_the_conclusion_says_what_its_rule_does_not_show(by_site):
    assert "Sites that share a group may still differ" in by_site.conclusion and "chance" not in by_site.conclusion
    assert "worth abstaining on" in by_site.conclusion and "p-value is for the sites alone" in by_site.conclusion
    evidence = ig.Evidence.from_experiment(people(), "y", "d", ["site", "age"], site="site")
    overfit = ig.analyze(evidence, [ig.Tree(2, 4, category_splits="sets", penalty=0)], np.inf, **QUICK)
    assert "Its use of age may be due to chance" in overfit.conclusion and "does not use age" in overfit.conclusion
    assert overfit.summary().count("to expect for a new site") == 1


def test_numbered_sites_are_listed_in_order():
    found = ig.heterogeneity(ig.Evidence(range(12), np.arange(12), [1] * 12, site=np.arange(12)))
    assert [line.split()[0] for line in found.summary().splitlines()[-12:]] == list(map(str, range(12)))


def test_sites_that_differ_are_not_called_no_structure():
    evidence = ig.Evidence.from_experiment(people(), "y", "d", ["age"], site="site")
    found = ig.analyze(evidence, [ig.Tree(1, 4)], np.inf, **QUICK)
    assert not found.structure_found and "No structure" not in found.summary()
    assert "6 sites differ" in found.conclusion and "for a new site" in found.conclusion
    assert all(title in found.summary() for title in ("Differences between sites", "Effect at each site", "A new site"))


@pytest.mark.parametrize(("sites", "reason"), [("abc", "too few sites"), (None, "no sites were given")])
def test_too_few_sites_are_said_so(sites, reason, tmp_path):
    rows = people(count=300)
    rows = rows if sites is None else rows[rows["site"].isin(list(sites))]
    evidence = ig.Evidence.from_experiment(rows, "y", "d", ["age"], site=sites and "site")
    found = ig.analyze(evidence, [ig.Tree(1, 4)], np.inf, **QUICK)
    assert (reason in found.conclusion) == bool(sites)
    with pytest.raises(ig.InputError, match=reason):
        reloaded(found, tmp_path).new_site(rows)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [ig.SparseLinear(1, "site"), ig.Intervals("x", 2), ig.GMeans(2)], ids=repr)
def test_ratios_of_every_class_are_saved_as_ratios(problem, tmp_path):
    rng = np.random.default_rng(0)
    trials = pd.DataFrame({"x": rng.random(40).round(3), "n": 2000, "m": 2000, "site": np.arange(40) // 2})
    trials = trials.assign(a=rng.binomial(2000, 0.05 + 0.2 * trials["x"]), b=rng.binomial(2000, 0.15, 40))
    evidence = ig.Evidence.from_arms(trials, "risk ratio", ["x"], events=["a", "b"], size=["n", "m"], site="site")
    found = ig.analyze(evidence, [problem], np.inf, **QUICK)
    saved = reloaded(found, tmp_path)
    assert np.array_equal(saved.predict(trials), found.predict(trials)) and saved.predict(trials).min() > 0
    assert np.ptp(saved.predict(trials)) > 0.3 and saved.new_site(trials).equals(found.new_site(trials))


def test_an_edited_estimate_is_damage(by_site, tmp_path):
    by_site.save(path := tmp_path / "analysis.json")
    document = json.loads(path.read_text())
    document["analysis"]["effects"]["estimate"][0] += 1
    path.write_text(json.dumps(document))
    with pytest.raises(ig.InputError, match="damaged: the analysis does not match its checksum"):
        ig.load(path)


def test_the_first_saved_analysis_still_predicts_the_same():
    """Never regenerate this sample."""
    saved, rows = ig.load(SAMPLE / "v4.json"), pd.read_csv(SAMPLE / "v4.csv")
    assert saved.predict(rows) == pytest.approx(rows["prediction"].to_numpy(), nan_ok=True)
    new = saved.new_site(rows)
    pd.testing.assert_frame_equal(new, rows[new.columns])


def test_the_command_predicts_from_an_analysis(by_site, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    by_site.save("analysis.json")
    by_site.result.save("result.json")
    (rows := people(1, 12)).to_csv("rows.csv", index=False)
    rows[["d"]].to_csv("bare.csv", index=False)

    def printed(*words):
        assert run(["predict", "analysis.json", *words]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    assert printed("rows.csv")[["prediction y", "prediction z"]].to_numpy() == pytest.approx(by_site.predict(rows))
    for file in "rows.csv", "bare.csv":
        assert printed(file, "--new-site")["high y"].tolist() == pytest.approx(by_site.new_site(rows)["high", "y"])
    rows.assign(site=["new", *rows["site"][1:]]).to_csv("new.csv", index=False)
    empty = printed("new.csv")[["group", "abstains", "prediction y"]].isna()
    assert empty.iloc[0].all() and not empty.iloc[1:].any(axis=None)
    assert run(["predict", "result.json", "rows.csv", "--new-site"]) == 2 and "no analysis" in capsys.readouterr().err


@pytest.mark.slow
def test_a_follow_up_goes_from_plan_to_data_by_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    types = pd.DataFrame({"x": np.arange(200), "v": 1.0, "site": np.arange(200) % 8})
    truth = np.where(types["x"] >= 150, rng.normal(0, 4, 200), 1.0)
    types.assign(y=truth + rng.normal(size=200)).to_csv("first.csv", index=False)
    types.assign(y=truth + rng.normal(size=200))[150:].to_csv("second.csv", index=False)
    data = "--effect y --variance v --covariates x --site site"

    def printed(line):
        assert run(f"{line} {data} --json".split()) == 0
        return json.loads(capsys.readouterr().out)

    analyze = "analyze first.csv --depth 1 --thresholds 3 --resamples 0 --jobs 1 --follow-up"
    assert not printed(f"{analyze} 1e-6")["follow_up_pays"]
    found = printed(f"{analyze} 1 --save a.json --plan plan.csv --latex a.tex --plot-sites sites.png")
    assert found["follow_up_pays"] and len(found["left_out"]) == 8 and len(found["heterogeneity"]) == 1
    assert len(pd.read_csv("plan.csv")) == 50 and r"\toprule" in Path("a.tex").read_text()
    updated = printed("update a.json second.csv --first first.csv")
    [region] = updated["table"]
    assert region["wild"] and region["low"] < truth[150:].mean() < region["high"] and len(updated["types"]) == 50
    pd.read_csv("second.csv").assign(x=199, type=range(150, 200)).to_csv("alike.csv", index=False)
    printed("update a.json alike.csv --first first.csv --type type --table types.csv")
    assert pd.read_csv("types.csv")["both"].tolist() == pytest.approx([row["both"] for row in updated["types"]])
    assert run(f"update a.json alike.csv --type type {data}".split()) == 2 and "--first" in capsys.readouterr().err
    assert run(f"budget first.csv --depth 1 --m 1 --budget 1 --no-check --jobs 1 --plan no.csv {data}".split()) == 0
    assert "no.csv was not written" in capsys.readouterr().err
    compared = printed("compare first.csv --depth 1 --thresholds 3 --jobs 1 --by site")
    assert compared["conclusion"] and len({row["group"] for row in compared["groups"]}) == 8


def test_another_name_for_the_site_places_no_new_site_either(tmp_path):
    rows = people().assign(code=lambda own: own["site"].map(ord))
    evidence = ig.Evidence.from_experiment(rows, "y", "d", ["site", "age"], site="code")
    found = ig.analyze(evidence, [ig.Tree(1, 4, category_splits="sets")], np.inf, **QUICK)
    for analysis in found, reloaded(found, tmp_path):
        with pytest.warns(ig.DataWarning, match="not studied in 1 row"):
            assert np.isnan(analysis.predict({"site": ["a", "new"], "age": [30, 30]})).tolist() == [False, True]


def test_a_new_site_gets_no_effect_from_whichever_of_two_names_the_rule_uses():
    rows = people(count=400).assign(town=lambda rows: rows["site"].str.upper())
    evidence = ig.Evidence.from_experiment(rows, "y", "d", ["town", "site"], site="site")
    found = ig.analyze(evidence, [ig.Tree(1, category_splits="sets")], np.inf, **QUICK)
    assert found.result.rule.covariates_used == ["town"]
    assert np.isnan(found.predict(pd.DataFrame({"town": ["A", "G"], "site": ["a", "g"]}))).tolist() == [False, True]
