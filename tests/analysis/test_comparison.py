"""A given problem beside other methods."""

import math

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.analysis import baselines
from ignorance_opt.analysis.subgroups import subgroups

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
POOLED = "one pooled effect"


@pytest.fixture
def quick(monkeypatch):
    """Without the regressions, whose forest takes most of the time."""
    monkeypatch.setattr(baselines, "_MOST_TERMS", 0)


def study(seed, n=240, step=1.0, wild=3.0, clusters=None):
    """A step in x, and wild effects where z is 1. Clusters share most of their noise."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "z": (rng.random(n) < 0.2).astype(int)})
    noise, cluster = rng.normal(size=n), None
    if clusters:
        cluster = np.arange(n) % clusters
        X["x"], noise = X["x"].to_numpy()[cluster], 0.3 * noise + math.sqrt(0.91) * noise[cluster]
    effect = step * (X["x"] > 0) + wild * X["z"] * rng.normal(size=n) + 0.3 * noise
    return ig.Evidence(X, effect.to_numpy(), [0.09] * n, site=np.arange(n) % 2, cluster=cluster)


def test_the_figures_are_those_of_the_given_abstaining_rule():
    train, held = study(0), study(1)
    found = ig.compare(ig.Tree(2, 7), train, 0.5, validation=held, jobs=1)
    ours, y = ig.solve(ig.Tree(2, 7), train, 0.5).predict(held), held.effect[:, 0]
    basin, table = np.isnan(ours), found.table.set_index(["where", "method"])
    pooled = (train.effect.mean() - y) ** 2 - 0.09
    excess = pooled - np.where(basin, 0.5, (ours - y) ** 2 - 0.09)
    for where, types in ("predicts", ~basin), ("abstains", basin), ("all types", basin | ~basin):
        expected = [types.mean(), pooled[types].mean(), excess[types].mean(), pd.Series(excess[types]).sem()]
        assert table.loc[(where, POOLED), ["share", "loss", "excess", "excess_se"]].tolist() == pytest.approx(expected)
    groups = found.groups[found.groups["method"] == POOLED]
    assert set(groups["where"]) == {"predicts", "abstains"} and groups["share"].sum() == pytest.approx(1)
    assert groups["share"] @ groups["excess"] == pytest.approx(excess.mean())
    assert POOLED in found.conclusion.partition("lower than")[2].partition(";")[0]
    assert "never abstaining" in found.summary() and r"\toprule" in found.latex("Where the rule abstains")


@pytest.mark.slow
@pytest.mark.parametrize("problem", [ig.Intervals("x"), ig.GMeans(3), ig.SparseLinear(abstain_on=["z"])], ids=repr)
def test_every_class_is_compared_and_drawn(problem, quick):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    solver = "auto" if isinstance(problem, ig.Intervals) else "heuristic"
    found = ig.compare(problem, study(0, 90), 0.5, "site", folds=2, solver=solver, jobs=1)
    assert found.groups.query("method == 'this rule'")["types"].sum() == 90
    assert [label.get_text() for label in found.plot().get_yticklabels()] == ["overall", "0", "1"]
    pyplot.close("all")


def test_errors_respect_clusters(quick):
    train, held = study(0, wild=0), study(1, wild=0, clusters=12)
    loose = ig.Evidence(held.X, held.effect, held.variance)
    tight, plain = (ig.compare(ig.Tree(1), train, math.inf, validation=own, jobs=1).table for own in (held, loose))
    assert tight["excess"][1] == pytest.approx(plain["excess"][1])
    assert tight["excess_se"][1] > 3 * plain["excess_se"][1]
    one = ig.compare(ig.Tree(1), train, math.inf, lambda X: X["x"] == X["x"].max(), validation=held, jobs=1).groups
    assert one["types"].tolist() == [220, 220, 20, 20] and one["excess_se"].isna().tolist() == [False] * 2 + [True] * 2


def test_equal_predictions_are_no_finding(quick):
    found = ig.compare(ig.Tree(0), study(0), math.inf, jobs=1)
    assert not found.table[["excess", "excess_se"]].any(axis=None) and "does not clearly differ" in found.conclusion


@pytest.mark.slow
def test_noise_is_no_win_and_a_modest_step_is(quick):
    def wins(step):
        found = (ig.compare(ig.Tree(1, 7), study(seed, 150, step, 0), math.inf, jobs=1) for seed in range(12))
        return sum("lower than" in own.conclusion for own in found)

    assert wins(0.0) == 0 and wins(0.4) >= 8


def test_tied_quartiles_are_one_group_and_missing_values_another():
    loans = np.r_[np.zeros(60), np.arange(1.0, 41), [np.nan] * 5]
    evidence = ig.Evidence(pd.DataFrame({"loans": loans}), np.arange(105.0), [1] * 105)
    sizes = {name: int(own.sum()) for name, [own] in subgroups("loans", evidence, [evidence])[0].items()}
    assert sizes == {"Q1-Q2: up to 0": 60, "Q3: over 0, up to 15": 15, "Q4: over 15": 25, "(missing)": 5}


@pytest.mark.parametrize(
    ("problem", "by", "message"),
    [
        (ig.Tree(1), "sit", "Did you mean 'site'"),
        (ig.Tree(1), [1, 2], "not list"),
        (ig.Tree(1), len, "one value for each of 240 types"),
        ([ig.Tree(1)], None, "problem must be"),
        (ig.Tree(1, min_size=999, max_abstain_share=0), None, "no rule for fold 1"),
    ],
)
def test_bad_input_is_named(problem, by, message):
    with pytest.raises(ig.InputError, match=message):
        ig.compare(problem, study(0), by=by, jobs=1)
