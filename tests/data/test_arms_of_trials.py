"""Trials with several arms, wrong or extreme propensities, and dropping out."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.cli.main import run


def three_arms(seed=0, people=3000, chances=None):
    rng = np.random.default_rng(seed)
    arm, x = rng.choice(["control", "cash", "training"], people, p=chances), rng.normal(size=people)
    y = (arm == "cash") + 2.0 * (arm == "training") * (x > 0) + rng.normal(size=people)
    return pd.DataFrame({"x": x, "z": rng.normal(size=people), "d": arm, "y": y})


def read(rows, **design):
    return ig.Evidence.from_experiment(rows, "y", "d", ["x", "z"], **design)


def fitted(evidence):
    return evidence.weight @ evidence.effect


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(("chances", "propensity"), [(None, 1 / 3), (None, 0.5), ([0.5, 0.2, 0.3], 0.2)])
def test_a_propensity_among_all_arms_or_among_those_kept(chances, propensity):
    evidence = read(three_arms(chances=chances), treated="cash", control="control", propensity=propensity)
    assert fitted(evidence) == pytest.approx([1], abs=0.12)


def test_a_propensity_that_the_data_contradict_is_refused():
    rows = three_arms().query("d != 'training'")
    with pytest.raises(ig.InputError, match=r"says that 33.3% are in a treated arm, but (49|50|51)"):
        read(rows, treated="cash", propensity=1 / 3)
    with pytest.raises(ig.InputError, match="at site"):
        read(rows.assign(site=(rows["d"] == "cash") == (rows["z"] > -0.7)), treated="cash", propensity=0.5, site="site")


def chances_by_age(seed=0, people=6000):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=people)
    cash, draw = np.where(x > 0, 0.6, 0.2), rng.random(people)
    arm = np.where(draw < cash, "cash", np.where(draw < cash + 0.2, "training", "control"))
    y = 2 * x + (arm == "cash") + 0.5 * (arm == "training") + rng.normal(size=people)
    return pd.DataFrame({"x": x, "z": rng.normal(size=people), "d": arm, "y": y, "e": cash})


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_propensity_that_is_right_only_on_average_is_refused():
    rows = chances_by_age()
    for arm, propensity in ("cash", "e"), ("training", 0.2):
        with pytest.raises(ig.InputError, match=r"where .* list every treated arm"):
            read(rows, treated=arm, control="control", propensity=propensity)
    both = read(rows, treated=["cash", "training"], control="control", propensity=["e", 0.2], adjust=["x"])
    assert fitted(both) == pytest.approx([1, 0.5], abs=0.13)  # Three standard errors.
    chance = 1 / (1 + np.exp(-rows["x"].clip(-2, 2)))
    rows = rows.assign(e=1 - chance, d=np.random.default_rng(1).random(len(rows)) < chance)
    with pytest.raises(ig.InputError, match=r"where the propensity is in its .* not of the control"):
        read(rows, propensity="e")
    with pytest.warns(ig.DataWarning, match=r"50.0% are in a treated arm where 'x' is in its (lowest|highest) quarter"):
        read(rows, propensity=0.5)


def test_a_true_propensity_that_varies_is_rarely_doubted(recwarn):
    for seed in range(30):
        read(chances_by_age(seed, 400).assign(d=lambda frame: frame["d"] == "cash"), propensity="e")
    assert len(recwarn) <= 1


def test_a_true_propensity_is_rarely_doubted(recwarn):
    rng, rows = np.random.default_rng(0), three_arms(people=120).assign(village=np.arange(120) // 10)
    for _ in range(40):
        read(rows.assign(d=(rng.permutation(12) < 4)[rows["village"]]), propensity=0.45, cluster="village")
    assert not recwarn


def test_unequal_dropping_out_and_extreme_propensities_are_warned_of():
    rows = three_arms().assign(d=lambda frame: frame["d"] == "cash")
    with pytest.warns(ig.DataWarning) as caught:
        read(rows.assign(y=rows["y"].mask(rows["z"] < -1)))
        assert len(caught) == 1
        read(rows.assign(y=rows["y"].mask(rows["d"] & (rows["z"] < 0))))
    assert any(
        f"0.0% of the controls, {(rows['z'] < 0)[rows['d']].mean():.1%} of the treated" in str(item.message)
        for item in caught
    )
    chance = 1 / (1 + np.exp(-3 * rows["x"]))
    with pytest.warns(ig.DataWarning, match=f"extreme: {(abs(chance - 0.5) > 0.45).mean():.1%} of the participants"):
        read(rows.assign(e=chance, d=np.random.default_rng(1).random(3000) < chance), propensity="e")


@pytest.mark.parametrize("propensity", [None, 1 / 3, [1 / 3, 1 / 3]])
def test_several_arms_and_their_average_agree_with_one_regression(propensity):
    formula, rows = pytest.importorskip("statsmodels.formula.api"), three_arms()
    evidence = read(rows, treated=["cash", "training"], propensity=propensity)
    assert evidence.outcomes == ("y (cash)", "y (training)") and fitted(evidence) == pytest.approx([1, 1], abs=0.12)
    rule = ig.solve(ig.Tree(0), read(three_arms(1), treated=["cash", "training"]), math.inf, "heuristic").rule
    ours, theirs = (
        ig.honest_effects(rule, evidence),
        formula.ols("y ~ C(d, Treatment('control'))", rows).fit(cov_type="HC2"),
    )
    tested = theirs.t_test([[0, 1, 0], [0, 0, 1], [0, 0.5, 0.5]])
    assert pd.concat([ours.table, ours.average])[["estimate", "se"]].to_numpy() == pytest.approx(
        np.transpose([tested.effect, tested.sd])
    )


def test_several_arms_share_one_rule_from_the_command_too(tmp_path, capsys):
    three_arms().to_csv(path := tmp_path / "trial.csv", index=False)
    design = "--outcome y --treatment d --treated cash --treated training --control control --propensity 1/3"
    assert run(f"analyze {path} --covariates x,z {design} --cost inf --resamples 0 --depth 1 --json".split()) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["p_value"] < 0.01 and any("being assigned" in note for note in found["result"]["warnings"])
    assert [row["estimate"] for row in found["effects"]] == pytest.approx([1, 0, 1, 2], abs=0.25)


@pytest.mark.slow
def test_several_arms_with_no_structure_are_rarely_a_finding():
    trials = (three_arms(seed, 600).assign(x=lambda frame: np.roll(frame["x"], 1)) for seed in range(100))
    tests = (ig.structure_test(read(rows, treated=["cash", "training"]), 0.1, draws=63, threads=1) for rows in trials)
    assert sum(test.structure_found for test in tests) <= 17


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"treated": ["cash", "Cash"]}, "each arm once"),
        ({"treated": ["cash", "training"], "propensity": 0.5}, "no chance for the control"),
        ({"treated": "cash", "propensity": [0.3, 0.3]}, "2 entries for 1 treated arm"),
        ({"treated": ["cash", "training", "control"]}, "an arm missing"),
    ],
)
def test_bad_designs_are_named(design, cause):
    with pytest.raises(ig.InputError, match=cause):
        read(three_arms(people=100), **design)
