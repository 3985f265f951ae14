import contextlib
import json
import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from instances import random_evidence

import ignorance_opt as ig
from ignorance_opt.results.storage import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "saved"
PROBLEMS = {
    "tree": ig.Tree(3, {"x0": [0.3, 0.45], 1: [0.7]}, 3),
    "gmeans": ig.GMeans(4, 3, "power"),
    "intervals": ig.Intervals("x1", 3, 3),
    "halfspace": ig.SparseLinear(2, abstain_on=["x1"]),
    "sites": ig.SparseLinear(2, "site"),
}


@pytest.fixture(scope="module")
def result():
    return ig.solve(ig.Tree(2), random_evidence(0, 40))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_round_trip_changes_nothing(name, tmp_path):
    evidence, new = (
        random_evidence(0, 60, outcomes=2, category=True),
        random_evidence(1, 200, outcomes=2, category=True),
    )
    before = ig.solve(PROBLEMS[name], evidence, 0.4, "auto" if name in ("tree", "intervals") else "heuristic")
    before.save(tmp_path / "result.json")
    after = ig.load(tmp_path / "result.json")
    assert np.array_equal(after.predict(new), before.predict(new), equal_nan=True)
    assert (after.problem, after.settings, after.stats, after.history) == (
        before.problem,
        before.settings,
        before.stats,
        before.history,
    )
    assert after.summary() == before.summary() and after.versions["ignorance-opt"] == ig.__version__


@pytest.mark.parametrize("path", sorted(SAVED.glob("v*/*.json")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_files_of_every_release_still_predict_the_same(path):
    """Never regenerate these: add a folder for a new format version."""
    rows, loaded = pd.read_csv(path.parent / "rows.csv"), ig.load(path)
    expected = rows[[f"{path.stem} {outcome}" for outcome in loaded.rule.outcomes]].to_numpy().squeeze()
    unseen = pytest.warns(ig.DataWarning, match="unseen category")
    with unseen if rows.isin(["unseen", "new"]).any(axis=None) else contextlib.nullcontext():
        assert loaded.predict(rows) == pytest.approx(expected, rel=1e-12, nan_ok=True)
    assert loaded.objective == json.loads(path.read_text())["objective"] and "Objective" in loaded.summary()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_there_is_a_saved_file_for_every_rule_class(version):
    assert {path.stem for path in SAVED.glob(f"v{version}/*.json")} == set(PROBLEMS)


def test_constraints_and_required_terms_are_read_from_the_first_files_that_had_them():
    tree, sites = (ig.load(SAVED / "v4" / f"{name}.json") for name in ("tree", "sites"))
    assert tree.problem.constraints[:2] == (
        ig.constraints.Monotone("x0"),
        ig.constraints.AbstainShare({"x1": (0.5, None), "site": ["s0", "s1"]}, at_most=0.4),
    )
    assert sites.rule.zero_terms and sites.rule.coefficients.loc["x1"].eq(0).all()
    assert not any(ig.load(path).problem.constraints for path in SAVED.glob("v[123]/*.json"))


def test_a_result_with_no_rule_is_saved_too(tmp_path):
    ig.solve(ig.Tree(max_groups=0), random_evidence(0, 20), math.inf).save(tmp_path / "none.json")
    loaded = ig.load(tmp_path / "none.json")
    assert (loaded.status, loaded.rule, loaded.objective) == ("infeasible", None, math.inf)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:300], "not valid JSON"),
        (lambda text: "[1]", "not a result"),
        (lambda text: text.replace('"format_version": ', '"format_version": 9'), "newer.*Upgrade"),
        (lambda text: text.replace('"feature": 0', '"feature": 1'), "checksum"),
        (lambda text: text.replace('"stats"', '"other"'), "lacks the entry 'stats'"),
    ],
)
def test_damaged_and_newer_files(result, damage, message, tmp_path):
    path = tmp_path / "result.json"
    result.save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ig.InputError, match=message):
        ig.load(path)


def test_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(ig.InputError, match="No space"):
        result.save(tmp_path / "result.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
