"""Tables of studies: clusters, intervals, ratios, arms and REML."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from studies import dependent_table

import ignorance_opt as ig
from ignorance_opt.analysis.splits import make_folds
from ignorance_opt.cli.main import run

NAMES = ["a", "b", "c"]
ARMS = pd.DataFrame(
    {
        "x": range(6),
        "e1": [4, 6, 30, 62, 33, 18],
        "n1": [123, 306, 231, 1359, 506, 154],
        "e0": [11, 29, 11, 248, 47, 37],
    }
).assign(n0=[139, 303, 220, 1286, 580, 145], m1=[5.1, 4, 6, 7, 3, 5], m0=4.5, s1=[1, 2, 1.5, 3, 2, 1], s0=2.0)
COUNTS = {"events": ["e1", "e0"], "size": ["n1", "n0"]}


def clustered(seed, studies=30, weighting="equal"):
    return ig.Evidence.from_table(dependent_table(seed, studies), "y", "v", NAMES, cluster="study", weighting=weighting)


def pooled(evidence):
    return ig.solve(ig.Tree(0, min_size=1), evidence, math.inf, "heuristic")


@pytest.mark.slow
@pytest.mark.parametrize(("studies", "weighting"), [(15, "equal"), (15, "random"), (50, "reml")])
def test_with_clusters_intervals_cover_and_noise_is_no_structure(studies, weighting):
    rule, covered, found = pooled(clustered(10**6)).rule, 0, 0
    for seed in range(200):
        row = ig.honest_effects(rule, evidence := clustered(seed, studies, weighting)).table.iloc[0]
        covered += row["low"] <= 0 <= row["high"]
        found += ig.structure_test(evidence, draws=63, threads=1).structure_found
    assert 183 <= covered < 200 and found <= 16


def test_a_study_counts_once_however_many_rows_it_has():
    single = dependent_table(0, 12).drop_duplicates("study")
    repeated = single.loc[single.index.repeat(1 + np.arange(12) % 5)]
    for weighting in "equal", "fixed":
        one, many = (
            pooled(ig.Evidence.from_table(table, "y", "v", NAMES, cluster="study", weighting=weighting)).table.iloc[0]
            for table in (single.assign(v=single["v"] / 100), repeated.assign(v=repeated["v"] / 100))
        )
        assert (many["effect"], many["se"]) == pytest.approx((one["effect"], one["se"]))
    row = pooled(ig.Evidence(single[NAMES], single["y"], single["v"] / 100, cluster=single["study"])).table.iloc[0]
    assert (row["se"], row["high"] - row["effect"]) == pytest.approx((single["y"].sem(), 2.200985 * single["y"].sem()))


def test_parts_keep_studies_whole_and_plans_count_them():
    evidence = clustered(0)
    pairs = [(a.evidence, b.evidence) for a, b in make_folds(evidence, 3, 0, "types", None).pairs]
    assert not any(set(one.cluster) & set(other.cluster) for one, other in [*pairs, ig.split(evidence)])
    odd = np.arange(len(evidence)) % 2 == 1
    with pytest.raises(ig.InputError, match=r"shares \d+ clusters"):
        ig.honest_effects(pooled(evidence.subset(odd)), evidence.subset(~odd))
    plan = ig.follow_up_plan(ig.solve(ig.Tree(0, max_groups=0), evidence), m=2, check=False)
    assert "from 30 clusters, again" in " ".join(plan.summary().split()) and "more_clusters" not in plan.types
    assert plan.more_clusters == plan.regions["more_clusters"].sum() == 0 and plan.regions["clusters"].sum() == 30
    plain = ig.Evidence(evidence.X, evidence.effect, evidence.variance, evidence.weight)
    errors = [ig.select([ig.Tree(0)], own, math.inf, jobs=1).table["se"][0] for own in (evidence, plain)]
    assert errors[0] > 1.2 * errors[1]


def test_dependent_rows_are_warned_of_and_others_are_not(recwarn):
    ig.Evidence.from_table(dependent_table(0, 30, shared=0).drop(columns="study"), "y", "v", NAMES)
    assert not recwarn
    with pytest.warns(ig.DataWarning, match="give cluster='study'"):
        ig.Evidence.from_table(dependent_table(0, 30), "y", "v", NAMES)
    with pytest.warns(ig.DataWarning, match="agree more closely"):
        ig.Evidence.from_table(dependent_table(0, 30).drop(columns="study"), "y", "v", NAMES)


@pytest.mark.parametrize("measure", ["RR", "OR", "RD", "Hedges' g", "mean difference"])
def test_measures_agree_with_statsmodels(measure):
    meta = pytest.importorskip("statsmodels.stats.meta_analysis")
    if len(measure) == 2:
        ours = ig.Evidence.from_arms(ARMS, measure, "x", **COUNTS)
        theirs = meta.effectsize_2proportions(*ARMS[["e1", "n1", "e0", "n0"]].to_numpy().T, measure.lower())
    else:
        ours = ig.Evidence.from_arms(ARMS, measure, "x", mean=["m1", "m0"], sd=["s1", "s0"], size=["n1", "n0"])
        theirs = meta.effectsize_smd(*ARMS[["m1", "s1", "n1", "m0", "s0", "n0"]].to_numpy().T)
        if measure == "mean difference":
            theirs = ARMS["m1"] - ARMS["m0"], ARMS["s1"] ** 2 / ARMS["n1"] + ARMS["s0"] ** 2 / ARMS["n0"]
    assert np.hstack([ours.effect, ours.variance]) == pytest.approx(np.transpose(theirs), rel=1e-3)
    whole, row = meta.combine_effects(*map(np.asarray, theirs), method_re="dl"), pooled(ours).table.iloc[0]
    assert (row["effect"], row["se"]) == pytest.approx((whole.mean_effect_re, whole.sd_eff_w_re), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_reml_agrees_with_pymare(seed):
    pymare = pytest.importorskip("pymare.estimators")
    table = dependent_table(seed, 20).drop_duplicates("study").assign(y=lambda frame: frame["y"] * seed)
    ours = ig.Evidence.from_table(table, "y", "v", NAMES, weighting="reml")
    theirs = pymare.VarianceBasedLikelihoodEstimator("REML").fit(
        table[["y"]].to_numpy(), table[["v"]].to_numpy(), np.ones((20, 1))
    )
    assert ours.between == pytest.approx(theirs.params_["tau2"].ravel(), rel=2e-3, abs=1e-5)


def test_zero_cells_are_handled_and_said():
    table = ARMS.assign(e1=[0, 0, 30, 62, 33, 18], e0=[0, 29, 11, 248, 47, 37])
    with pytest.warns(ig.DataWarning) as caught:
        odds, risks = (ig.Evidence.from_arms(table, measure, "x", **COUNTS) for measure in ("OR", "RD"))
    assert all(text in str([item.message for item in caught]) for text in ("0.5 was added", "no event in either"))
    assert odds.type_of_row.tolist() == [-1, 0, 1, 2, 3, 4] and risks.effect[0, 0] == 0 < risks.variance[0, 0]
    assert odds.effect[0, 0] == pytest.approx(math.log(0.5 / 306.5 / (29.5 / 274.5)))
    assert odds.variance[0, 0] == pytest.approx(1 / 0.5 + 1 / 306.5 + 1 / 29.5 + 1 / 274.5)


def ratios(level=1.959964):
    log = np.repeat([-1.0, 0.0], 10) + np.tile([-0.05, 0.05], 10)
    return pd.DataFrame(
        {"x": range(20), "rr": np.exp(log), "lo": np.exp(log - 0.2 * level), "hi": np.exp(log + 0.2 * level)}
    )


def test_ratios_with_intervals_are_reported_as_ratios(tmp_path):
    evidence = ig.Evidence.from_table(
        ratios(1.644854), "rr", covariates="x", low="lo", high="hi", level=0.9, ratio=True
    )
    assert evidence.variance == pytest.approx(0.04, rel=1e-5)
    found = ig.analyze(evidence, cost=math.inf, resamples=0)
    assert found.predict([0, 19]) == pytest.approx([math.exp(-1), 1]) and "0.368" in found.summary()
    found.result.save(tmp_path / "rule.json")
    table = ig.load(tmp_path / "rule.json").table
    assert table["ratio_low"].tolist() == pytest.approx(np.exp([-1, 0] - 1.959964 * np.sqrt([0.004] * 2)))
    with pytest.warns(ig.DataWarning, match="ratio=True"):
        ig.Evidence.from_table(ratios(), "rr", covariates="x", low="lo", high="hi")


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"lo": 9}, {}, "low end is not under"),
        ({"rr": 9}, {}, "outside its interval in row 0"),
        ({"lo": 0}, {"ratio": True}, "not above 0"),
        ({}, {"level": 95}, "such as 0.95"),
        ({}, {"high": None}, "both low and high"),
        ({}, {"se": "x"}, "neither variance nor se"),
        ({"x": 1}, {"cluster": "x"}, "only 1 cluster"),
    ],
)
@pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
def test_bad_intervals_are_named(change, options, cause):
    with pytest.raises(ig.InputError, match=cause):
        ig.Evidence.from_table(ratios().assign(**change), "rr", covariates="x", **{"low": "lo", "high": "hi"} | options)


@pytest.mark.parametrize(
    ("measure", "options", "cause"),
    [
        ("hazard", {}, "Unknown measure"),
        ("MD", {}, "takes mean, sd and size"),
        ("RR", {"events": ["e1"]}, "two columns"),
        ("RR", {"events": ["n1", "n0"], "size": ["e1", "e0"]}, "more events than"),
    ],
)
def test_bad_arms_are_named(measure, options, cause):
    with pytest.raises(ig.InputError, match=cause):
        ig.Evidence.from_arms(ARMS, measure, "x", **COUNTS | options)


def test_from_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ARMS.to_csv("arms.csv", index=False)
    ratios().assign(paper=np.arange(20) // 2).to_csv("ratios.csv", index=False)
    shared = "--covariates x --thresholds all --cost inf --json --save rule.json --depth"
    assert run(f"fit arms.csv --measure OR --events e1,e0 --size n1,n0 --weighting reml {shared} 0".split()) == 0
    expected = pooled(ig.Evidence.from_arms(ARMS, "OR", "x", weighting="reml", **COUNTS)).rule.effects
    assert json.loads(capsys.readouterr().out)["rule"]["effects"][0] == pytest.approx(expected[0])
    assert run(f"fit ratios.csv --effect rr --low lo --high hi --ratio --cluster paper {shared} 1".split()) == 0
    assert json.loads(capsys.readouterr().out)["regions"][0]["freedom"] == pytest.approx(4)
    assert run(["predict", "rule.json", "ratios.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["ratio"] == pytest.approx(math.exp(-1))


@pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
def test_a_year_does_not_name_a_study():
    years = [1991, 1994, 1994, 1998, 2001, 2001, 2005]
    table = {"y": range(7), "v": 0.05, "x": range(7), "Study year": years}
    assert not ig.Evidence.from_table(table, "y", "v", ["x"]).notes
    table["Study year"] = [f"Ash {year}" for year in years]
    assert "cluster='Study year'" in ig.Evidence.from_table(table, "y", "v", ["x"]).notes[0]
