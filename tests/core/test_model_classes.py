"""A model class needs one module, and the rest of the library does not branch on classes."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import ignorance_opt as ig
from ignorance_opt.core.model_class import MIN_SIZE, ModelClass, PiecewiseClass, register
from ignorance_opt.core.problem import MODEL_CLASSES
from ignorance_opt.core.searching import PiecewiseSearch, SearchEnd, SearchOutcome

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


def test_the_core_of_a_model_class_is_small():
    methods = [name for name, member in vars(ModelClass).items() if inspect.isfunction(member) and name[0] != "_"]
    assert 10 < len(methods) <= 20


def registered(monkeypatch, name, members):
    """A copy of the toy class's problem and core, with these members besides."""
    import toy_class

    problem = dataclasses.dataclass(frozen=True)(type("Capped", (toy_class.Cap,), {}))
    core = {
        key: vars(toy_class.CapClass)[key] for key in ("scope", "most_groups", "read_rule", "capped", "constant_rule")
    }
    kind = type("Own", members, core | {"name": name, "problem": problem, "rule": toy_class.CapRule})
    monkeypatch.setitem(MODEL_CLASSES, name, None)
    monkeypatch.setattr(toy_class.CapRule, "model_class", toy_class.CapRule.model_class)
    register(kind())
    return problem()


EIGHT = ig.Evidence({"age": range(8)}, [1, 1, 1, 1, 1, 9, -9, 9], [0.1] * 8)


def test_a_class_with_a_search_part_reports_its_outcome(monkeypatch):
    class GivesUp(PiecewiseSearch):
        def exact(self, instance, monitor):
            monitor.offer(instance.model_class.capped(instance, 3), "exact")
            return SearchOutcome(SearchEnd.STOPPED, "It tried one cap.", used_start=False)

    class WithParts(PiecewiseClass):
        search_part = GivesUp()

    result = ig.solve(registered(monkeypatch, "parts", (WithParts,)), EIGHT, 0.5, "exact")
    assert (result.status, result.message, result.rule.cap) == ("feasible", "It tried one cap.", 3)
    assert not result.start.accepted and "age <= 3: group 0" in result.summary()


def test_a_class_of_the_last_release_keeps_every_method_that_it_overrode(monkeypatch):
    """It has the parts' methods on itself, under their old names, and calls the defaults on its base too."""

    class Released(PiecewiseClass):
        flags: ClassVar = {"min_size": MIN_SIZE}
        has_heuristic = True
        starts = (*PiecewiseClass.starts, "guess")

        def search(self, instance):
            return self.capped(instance, 2)

        def group_name(self, group):
            return PiecewiseClass.group_name(self, group).upper()

        def text(self, rule, regions):
            return f"{len(self.estimands(rule))} estimate\n{super().text(rule, regions)}"

        def floor(self, instance, monitor):
            super().floor(instance, monitor)
            monitor.nodes = int(monitor.bound > 0)

        def heuristic(self, instance, monitor, start):
            monitor.offer(self.search(instance), "guess")
            monitor.remark += "A guess." if monitor.patient else ""
            return True

    problem = registered(monkeypatch, "released", (Released,))
    result = ig.solve(problem, EIGHT, 0.5, "heuristic", warm_start="guess")
    assert result.stats.nodes == 1 and result.message == "A guess." and result.start.accepted
    assert (
        str(result.rule).startswith("1 estimate\nage <= 2: GROUP 0")
        and "min_size" in problem.model_class.presentation_part.flags
    )


def test_a_class_that_lacks_a_method_is_told_which():
    with pytest.raises(TypeError, match="needs constant_rule, most_groups, read_rule, scope"):
        register(PiecewiseClass())
