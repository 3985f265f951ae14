"""A model class needs one module, and the rest of the library does not branch on classes."""

import re
from pathlib import Path

import numpy as np
import pytest

import ignorance_opt as ig

ROOT = Path(__file__).parents[2]


def test_a_toy_class_solves_prints_saves_and_loads(tmp_path):
    from toy_class import Cap

    evidence = ig.Evidence({"age": range(8)}, [1, 1, 1, 1, 1, 9, -9, 9], [0.1] * 8)
    result = ig.solve(Cap(), evidence, 0.5)
    assert result.status == "optimal" and result.objective == pytest.approx((5 * -0.1 + 3 * 0.5) / 8)
    assert "age <= 4: group 0" in result.summary() and "age > 4: abstain" in str(result.rule)
    result.save(tmp_path / "cap.json")
    loaded = ig.load(tmp_path / "cap.json")
    assert loaded.problem == Cap() and loaded.summary() == result.summary()
    assert np.array_equal(loaded.predict([[0], [7]]), [1, np.nan], equal_nan=True)
    result.report(tmp_path / "cap.html")
    assert "age &gt; 4" in (tmp_path / "cap.html").read_text(encoding="utf-8")
    assert ig.select([Cap(2), Cap(9)], evidence, 0.5, folds=2, jobs=1).table["loss"].notna().all()
    with pytest.raises(ig.InputError, match="no MIP model"):
        ig.solve(Cap(), evidence, solver="highs")


def test_a_file_of_an_unknown_class_says_what_to_import(tmp_path):
    text = (ROOT / "tests/saved/v1/tree.json").read_text().replace('"model": "tree"', '"model": "forest"')
    (tmp_path / "forest.json").write_text(text)
    with pytest.raises(ig.InputError, match=r"'forest'\. Import the module"):
        ig.load(tmp_path / "forest.json")


def test_shared_layers_do_not_branch_on_a_class_or_a_formulation():
    classes = r"Tree|GMeans|Intervals|SparseLinear|(Tree|GMeans|Intervals|Linear)Rule|Halfspace|Sites"
    names = "tree|gmeans|intervals|linear|flow|flow-full|compact|convex|paper|strong|bigm"
    branch = re.compile(rf'isinstance\([^)]*\b({classes})\b|[=!]= "({names})"|hasattr\((module|formulation)')
    assert branch.search('if formulation.name == "flow":') and branch.search("isinstance(problem, (Tree, GMeans))")
    folders = ("core", "evidence", "results", "engine", "report", "analysis", "bench", "cli", "search")
    paths = [path for folder in folders for path in (ROOT / "ignorance_opt" / folder).rglob("*.py")]
    assert len(paths) > 50 and not [path.name for path in paths if branch.search(path.read_text(encoding="utf-8"))]
