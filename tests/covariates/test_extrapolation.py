"""`predict` warns of rows unlike the rule's data, and of no others."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.cli.main import run

pytestmark = pytest.mark.filterwarnings("error::ignorance_opt.DataWarning")
X = pd.DataFrame({"age": [20, 30, 50, 60] * 6, "country": ["Ghana", "India", "Peru"] * 8})
EFFECT = np.where(X["age"] > 40, 1.0, 0.0)
EVIDENCE = ig.Evidence(X, EFFECT, [0.01] * 24, site=["a", "b"] * 12)
NEW = pd.DataFrame({"age": [79, 81, 1, -1], "country": ["peru ", "Nepal", None, "Ghana"]})
SAID = (
    r"'age' is far outside the data's range of 20 to 60 in 2 rows \(such as 81\); "
    r"'country' has an unseen category in 2 rows \('Nepal', a missing value\)"
)


def stump(evidence):
    return ig.solve(ig.Tree(1, min_size=1), evidence, math.inf)


@pytest.mark.parametrize("problem", [ig.Tree(1), ig.Intervals("age", 2), ig.GMeans(2), ig.SparseLinear(1)], ids=str)
def test_every_class_warns_once_and_predicts_as_before(problem, tmp_path):
    result = ig.solve(problem, EVIDENCE, math.inf, "heuristic" if isinstance(problem, ig.GMeans) else "auto")
    result.save(tmp_path / "rule.json")
    quiet = result.rule.predict_encoded(*result.rule.encode(NEW))[:, 0]
    for model in (result.rule, ig.load(tmp_path / "rule.json")):
        model.predict(NEW.head(1))
        with pytest.warns(ig.DataWarning, match=SAID) as caught:
            assert model.predict(NEW).tolist() == quiet.tolist()
        assert [item.filename for item in caught] == [__file__]


def test_an_analysis_warns_when_it_predicts_but_not_of_its_own_folds():
    rare = X.assign(country=["Nepal", *X["country"][1:]], age=[900, *X["age"][1:]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis = ig.analyze(ig.Evidence(rare, EFFECT, [0.01] * 24), jobs=1, resamples=0)
        analysis.summary()
        analysis.predict(rare)
    assert not [item for item in caught if "unlike" in str(item.message)]
    with pytest.warns(ig.DataWarning, match="unseen category in 1 row .'Chad'"):
        analysis.predict({"age": [20], "country": ["Chad"]})


def test_the_command_warns(tmp_path, capsys):
    stump(EVIDENCE).save(tmp_path / "rule.json")
    NEW.to_csv(tmp_path / "new.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert run(["predict", str(tmp_path / "rule.json"), str(tmp_path / "new.csv")]) == 0
    said = capsys.readouterr().err
    assert said.count("'Nepal'") == said.count("range of 20 to 60") == 1


def test_the_estimator_warns_when_it_predicts_but_not_when_it_scores_a_fold():
    pytest.importorskip("sklearn")
    model = ig.AbstainingRegressor(ig.Tree(1)).fit(X, EFFECT)
    assert model.score(NEW, [1, 1, 0, 0]) == 0
    with pytest.warns(ig.DataWarning, match=SAID):
        assert model.predict(NEW).tolist() == [1, 1, 0, 0]


def test_an_unseen_site_where_the_rule_abstains_by_site():
    rule = ig.solve(ig.SparseLinear(1, "site"), EVIDENCE, 10).rule
    with pytest.warns(ig.DataWarning, match=r"'site' has an unseen category in 1 row \('c'\), where the rule abstains"):
        assert np.isnan(rule.predict(X.head(2), site=["A", "c"])).tolist() == [False, True]


def test_a_rule_for_a_subset_has_seen_only_that():
    rule = stump(EVIDENCE.subset((X["country"] != "Peru") & (X["age"] < 40))).rule
    with pytest.warns(ig.DataWarning, match=r"range of 20 to 30 in 12 rows.* in 8 rows \('Peru'\)"):
        rule.predict(EVIDENCE)


def test_an_experiment_has_the_range_of_its_participants():
    trial = {"age": [*range(20, 59), 500], "d": [0, 1] * 20, "y": [0, 1, 1, 2] * 10}
    evidence = ig.Evidence.from_experiment(trial, "y", "d", ["age"], group_size=20)
    assert evidence.matrix.max() < 60
    for part in (evidence, evidence.subset(np.ones(len(evidence), dtype=bool))):
        with pytest.warns(ig.DataWarning, match="range of 20 to 500 in 1 row"):
            stump(part).predict({"age": [500, 1000]})


def test_dates_and_ordered_levels_are_said_as_such():
    school = pd.CategoricalDtype(["none", "primary", "college"], ordered=True)
    frame = pd.DataFrame({"day": ["2020-01-01", "2020-12-31"], "school": pd.Series(["none", "primary"], dtype=school)})
    rule = stump(ig.Evidence(frame, [0, 1], [0.1, 0.1])).rule
    with pytest.warns(ig.DataWarning, match=r"2020-01-01 to 2020-12-31 in 1 row.*none to primary in 1 row.*college"):
        rule.predict({"day": ["2021-02-01", "2030-01-01"], "school": ["college", "none"]})


def test_a_rule_from_an_earlier_release_knows_its_levels_but_no_ranges():
    path = Path(__file__).parents[1] / "saved/v3/tree.json"
    assert "seen" not in json.loads(path.read_text())["rule"]["encoding"]
    rows = pd.read_csv(path.parent / "rows.csv").head(1).assign(x0=1e9, kind="new")
    with pytest.warns(ig.DataWarning, match=r"fitted on: 'kind' has an unseen category in 1 row \('new'\)\.$"):
        ig.load(path).predict(rows)
