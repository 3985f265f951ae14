import numpy as np
import pytest
from instances import trial, types_of

import ignorance_opt as ig


@pytest.mark.slow
@pytest.mark.parametrize("propensity", ["p", None])
@pytest.mark.filterwarnings("ignore:The propensity says")  # Among so many trials, one has unusual arms by chance.
def test_effects_and_variances_are_unbiased(propensity):
    draws = [types_of(trial(seed, 1000), propensity=propensity) for seed in range(60)]
    effects = [evidence.weight @ evidence.effect[:, 0] - 0.5 for evidence in draws]
    excesses = [np.mean((evidence.effect - 0.5) ** 2 - evidence.variance) for evidence in draws]
    for errors in (effects, excesses):
        assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(len(errors)) < 0.035


def test_each_type_is_the_mean_of_its_rows_pseudo_outcomes():
    frame = trial(0)
    evidence = types_of(frame, standardize=True)
    controls = frame[frame["d"] == 0].groupby("site")["y"]
    share = frame.groupby("site")["d"].transform("mean")
    scaled = (frame["y"] - frame["site"].map(controls.mean())) / frame["site"].map(controls.std())
    pseudo = (scaled * (frame["d"] / share - (1 - frame["d"]) / (1 - share))).groupby(evidence.type_of_row)
    assert evidence.effect[:, 0] == pytest.approx(pseudo.mean())
    assert evidence.variance[:, 0] == pytest.approx(pseudo.var() / pseudo.size())
    assert evidence.weight == pytest.approx(pseudo.size() / len(frame))
    assert evidence.X["x"].to_numpy() == pytest.approx(frame["x"].groupby(evidence.type_of_row).median())
    assert (evidence.site[evidence.type_of_row] == frame["site"]).all() and "treated share" in evidence.notes[-1]


def test_neighbours_are_matched_and_row_order_does_not_matter():
    frame = trial(1, 2000)
    evidence, shuffled = (
        types_of(frame, covariates=["x"]),
        types_of(frame.sample(frac=1, random_state=0), covariates=["x"]),
    )
    assert frame["x"].groupby(evidence.type_of_row).std().median() < 0.05
    assert set(evidence.size) == {10} and shuffled.effect == pytest.approx(evidence.effect)


def test_ties_stay_together_and_a_lone_remainder_joins_a_group():
    assert len(types_of(trial(0), covariates=["z"])) == 6
    assert sorted(types_of(trial(0, 42)).size) == [10, 10, 11, 11]


@pytest.mark.parametrize(
    "coding", [(False, True), ("N", "y"), ("control", " TREATMENT"), ("FALSE", "true"), (0.0, 1.0)]
)
def test_treatment_codings(coding):
    frame = trial(0)
    assert types_of(frame.assign(d=frame["d"].map(dict(enumerate(coding))))).effect == pytest.approx(
        types_of(frame).effect
    )


def test_other_codings_ask_for_treated():
    frame = trial(0)
    with pytest.raises(ig.InputError, match="treated="):
        types_of(frame.assign(d=frame["d"] + 1))
    assert types_of(frame.assign(d=frame["d"] + 1), treated=2).effect == pytest.approx(types_of(frame).effect)


def test_unusable_sites_are_named_and_every_row_is_accounted_for():
    frame = trial(0)
    frame.loc[:9, ["site", "d"]] = "all treated", 1
    frame.loc[10:11, "site"], frame.loc[10:11, "d"] = "tiny", [0, 1]
    frame.loc[12:14, ["site", "y"]] = "silent", np.nan
    with pytest.warns(ig.DataWarning, match=r"Dropped 15 of 240.*3 with no outcome.*\(all treated\).*\(tiny\).*silent"):
        evidence = types_of(frame)
    assert np.flatnonzero(evidence.type_of_row < 0).tolist() == list(range(15)) and evidence.size.sum() == 225


def test_outcomes_in_very_different_units_get_a_warning():
    frame = trial(0).assign(cents=lambda rows: 100 * rows["y"])
    with pytest.warns(ig.DataWarning, match="very different units"):
        types_of(frame, ["y", "cents"])
    both = types_of(frame, ["y", "cents"], standardize=True)
    assert both.outcomes == ("y", "cents") and both.effect[:, 0] == pytest.approx(both.effect[:, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": 1}, "between 0 and 1"),
        ({"group_size": 1}, "group_size"),
        ({"covariates": ["y"]}, "is the outcome"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ig.InputError, match=message):
        types_of(trial(0), **options)


def test_a_dropped_stratum_is_named_with_its_site():
    rows = {"site": ["a"] * 12 + ["b"] * 12, "block": ([0] * 4 + [1] * 8) * 2, "d": ([0] * 4 + [0, 1] * 4) * 2}
    with pytest.warns(ig.DataWarning, match=r"only one arm \(a/0, b/0\)"):
        ig.Evidence.from_experiment(rows | {"y": np.arange(24.0) ** 2}, "y", "d", site="site", strata="block")
