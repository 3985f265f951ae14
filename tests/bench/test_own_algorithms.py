"""A user's own algorithms in a suite, as solvers and as starts, here and on a Dask cluster on loopback."""

import functools
import sys

import pytest

import ignorance_opt as ig
from ignorance_opt import extend

TREE, INTERVALS = "tree-clear-12-d1", "intervals-clear-20-g2"
HELPER = """
from ignorance_opt.extend import Grid

def leaf(instance):
    return Grid(instance).rule(True)
"""
MODULE = """
import suite_helper
from ignorance_opt.extend import Algorithm, Grid

def one_leaf(instance):
    return suite_helper.leaf(instance)

class Boaster(Algorithm):
    name, models = "boaster", ["tree"]

    def run(self, instance, monitor):
        grid = Grid(instance)
        for split in grid.candidates(grid.everyone):
            for plan in (split, True, True), (split, True, False), (split, False, True):
                monitor.offer(grid.rule(plan))
        monitor.prove(monitor.score)
"""
SUITE = f"""
root_bound = false
[[instances]]
collection = "{TREE}"
solvers = ["suite_methods:one_leaf", "suite_methods:Boaster"]

[[instances]]
collection = "{TREE}"
name = "started"
solvers = ["highs"]
reduce = false
warm_starts = ["suite_methods:one_leaf"]
"""


class ForCells(extend.Algorithm):
    name, models = "for cells", ("gmeans",)

    def __init__(self, rounds=1):
        self.rounds = rounds

    def run(self, instance, monitor):
        raise AssertionError("It is given no instance that suits it.")


def leaf(instance, predicts=True):
    return extend.Grid(instance).rule(predicts)


def suite_of(*solvers, **others):
    return ig.Suite({"solvers": list(solvers), "instances": [{"collection": TREE}], **others})


def test_an_algorithm_is_crossed_only_with_what_it_can_use():
    grid = {"formulations": ["flow", "oct"], "reduce": [True, False], "permutations": [0, 1], "seeds": [0, 1]}
    grid |= {"warm_starts": ["auto", "none", leaf], "option_sets": {"highs": {"a": {}, "b": {"presolve": "off"}}}}
    runs = suite_of(leaf, ForCells, "highs", **grid).runs
    counts = {name: sum(run.settings.solver == name for run in runs) for name in ("leaf", "for cells", "highs")}
    assert counts == {"leaf": 2, "for cells": 2 * 2, "highs": 2**5 * 3}


def test_different_code_under_one_name_is_kept_apart():
    pairs = [
        [lambda instance: leaf(instance, True), lambda instance: leaf(instance, False)],
        [functools.partial(leaf, predicts=predicts) for predicts in (True, False)],
        [ForCells(1), ForCells(2)],
    ]
    for pair in pairs:
        assert len(suite_of(*pair, *pair).runs) == len(suite_of("exact", warm_starts=pair).runs) == 2


def test_unsuited_instances_are_rows_and_other_settings_make_new_ones(tmp_path):
    results = ig.run_suite(suite_of(ForCells(1), ForCells(2)), tmp_path)
    assert results.table["status"].tolist() == ["unsupported"] * 2 and "only for gmeans" in results.table["message"][0]
    assert results.standings()["configuration"].tolist() == ["for cells (1)", "for cells (2)"]
    assert results.instance_table().count("n/a") == 5
    assert len(ig.SuiteResults(suite_of(ForCells(2), ForCells(3)), tmp_path).table) == 1


@pytest.fixture
def suite_file(tmp_path):
    for name, text in {"suite_helper.py": HELPER, "suite_methods.py": MODULE, "suite.toml": SUITE}.items():
        (tmp_path / name).write_text(text)
    yield tmp_path / "suite.toml"
    forget_modules()


def forget_modules():
    for name in "suite_helper", "suite_methods":
        sys.modules.pop(name, None)


def test_an_edit_to_a_file_that_the_function_uses_makes_its_rows_stale(suite_file):
    before = [run.key for run in ig.Suite.load(suite_file).runs]
    forget_modules()
    assert [run.key for run in ig.Suite.load(suite_file).runs] == before
    forget_modules()
    suite_file.with_name("suite_helper.py").write_text(HELPER.replace("True", "False"))
    assert [run.key in before for run in ig.Suite.load(suite_file).runs] == [False, True, False]


@pytest.mark.slow
def test_a_function_is_set_beside_the_optimum(tmp_path):
    results = ig.run_suite(suite_of(leaf), tmp_path)
    problem, evidence, cost = ig.load_instance(TREE)
    known, row = ig.collection().set_index("name").loc[TREE], results.table.iloc[0]
    objective = ig.check(TREE, leaf(extend.Instance(problem, evidence, cost))).objective
    assert (row["status"], row["found_by"], row["trace"][-1][1]) == ("feasible", "leaf", pytest.approx(objective))
    excess = (objective - known["objective"]) / (known["objective"] + known["noise"])
    assert excess > 0.1 and results.by_instance()["leaf", "excess"][TREE] == pytest.approx(excess)
    assert f"{100 * excess:.2f}" in results.instance_table()


@pytest.mark.slow
def test_a_start_that_raises_is_a_failure_and_the_search_is_not_loaded_for_an_algorithm(tmp_path):
    class Light(extend.Algorithm):
        name = "light"

        def run(self, instance, monitor):
            return None if "numba" in sys.modules else leaf(instance)

    results = ig.run_suite(suite_of(Light(), warm_starts=["none", lambda instance: 1 / 0]), tmp_path, jobs=1)
    assert results.table["status"].tolist() == ["feasible", "crashed"]
    assert "ZeroDivisionError" in results.table["message"][1] and "n/a" not in results.instance_table()


def assert_credited(results):
    table = results.table
    assert table["status"].tolist() == ["feasible", "optimal", "optimal"], table["message"].tolist()
    assert table["proved_by"][1:].tolist() == ["boaster", "highs"] and not table["helped"].any()
    assert table["start_objective"][2] == pytest.approx(table["objective"][0]) and results.contradictions.empty


@pytest.mark.exhaustive
def test_a_suite_file_names_the_code_beside_it(suite_file):
    assert_credited(ig.run_suite(suite_file, suite_file.parent, jobs=1))


@pytest.mark.slow
def test_the_code_travels_to_workers_that_lack_its_files(suite_file):
    distributed = pytest.importorskip("distributed")
    suite = ig.Suite.load(suite_file)
    for file in suite_file.parent.glob("*.py"):
        file.unlink()
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **quiet) as cluster:
        assert_credited(ig.run_suite(suite, suite_file.parent, scheduler=cluster.scheduler_address))
