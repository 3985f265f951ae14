"""The collection's data and stored figures."""

import dataclasses
import functools
import math
import re
from pathlib import Path

import brute_force
import numpy as np
import pandas as pd
import pytest
from instances import exhaustive_if

import ignorance_opt as ig
from ignorance_opt import catalogue
from ignorance_opt.catalogue.entries import entries
from ignorance_opt.catalogue.studies import ONE, Recipe, simulated
from ignorance_opt.cli.main import run
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.formulations.registry import FORMULATIONS

TABLE = ig.collection().set_index("name")


def test_it_is_small_and_covers_every_class():
    assert len(TABLE) >= 100 and sum(path.stat().st_size for path in Path(catalogue.__file__).parent.glob("*.*")) < 5e6
    assert set(TABLE["model"]) == {"tree", "intervals", "gmeans", "linear"}
    for _, own in TABLE.groupby("model"):
        assert set(own["structure"]) == {"clear", "weak", "none"} and {"easy", "hard"} <= set(own["grade"])
        assert own["ties"].any() and own["tails"].any() and (own["outcomes"] > 1).any()
        assert own["problem"].str.contains("share|min_abstain_size").any()
    assert TABLE.loc["cells-clear-800-c8", "grade"] == "open" and TABLE["checksum"].is_unique


def is_large(name):
    recipe = entries()[name].recipe
    return recipe.columns >= 500


@pytest.mark.parametrize("name", exhaustive_if(TABLE.index, is_large))
def test_every_stored_rule(name, monkeypatch):
    """Loading checks the checksum. The library, working in doubles, must agree with the exact checker."""
    monkeypatch.setattr("ignorance_opt.catalogue.entries.simulated", functools.cache(simulated))  # Made just once.
    verdict, line = ig.check(name), TABLE.loc[name]
    assert verdict.valid and not verdict.contradictions and verdict.objective == line["objective"] >= line["bound"]
    instance, rule = Instance(*ig.load_instance(name)), ig.best_rule(name)
    assert violation(instance, rule) is None and instance.noise == pytest.approx(line["noise"])
    assert instance.objective(rule) == pytest.approx(line["objective"], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    "name",
    [
        "tree-clear-12-d1", "tree-none-12-d2", "tree-clear-30-d2-ties", "tree-clear-60-d2-limits",
        "cells-clear-6-c2", "cells-none-8-c2-power", "sites-clear-30-k1-s3", "sites-none-60-k2-s4",
        "sites-weak-60-k2-s6-ties", "terms-clear-30-k2-p6", "terms-none-60-k3-p12",
    ],
)  # fmt: skip
def test_stored_figures_against_enumeration(name):
    problem, evidence, cost = ig.load_instance(name)
    line, variance = TABLE.loc[name], evidence.variance.mean(axis=1)
    costs = variance / (cost.m + 1) if isinstance(cost, ig.FollowUp) else np.full(len(evidence), cost)
    if line["model"] == "tree" and problem.thresholds != "all":  # The enumeration splits anywhere, so it gets bins.
        levels, binned = np.arange(1, problem.thresholds + 1) / (problem.thresholds + 1), evidence.X.copy()
        for column, values in binned.select_dtypes("number").items():
            if values.nunique() > problem.thresholds + 1:
                binned[column] = np.searchsorted(np.quantile(values, levels), values)
        evidence = ig.Evidence(binned, evidence.effect, evidence.variance, evidence.size, ["one"] * len(binned))
    if line["model"] == "linear":  # The default radius does not bind here.
        problem = dataclasses.replace(problem, radius=1e6)
    best = {"tree": brute_force.best_tree, "gmeans": brute_force.best_cells, "linear": brute_force.best_linear}
    optimum = best[line["model"]](problem, evidence, costs)
    assert line["bound"] <= optimum + 1e-12 and line["objective"] == pytest.approx(optimum, abs=1e-9)


def test_grades_and_confirmations_follow_their_rules():
    easy, proven = TABLE["solver_seconds"] <= 31, TABLE["gap"] <= 1e-4
    assert (TABLE["grade"] == np.select([easy & proven, proven], ["easy", "hard"], "open")).all()
    assert proven[TABLE["confirmed"]].all() and TABLE["confirmed"].sum() > 50
    for routes in TABLE.loc[TABLE["confirmed"], "confirmed_by"]:
        first, second = (
            set(route.replace("reduced", "search").split()) - {"the", "on", "alone"} for route in routes.split(";")
        )
        assert first and second and not first & second


def is_costly(name):
    return TABLE.loc[name, "types"] > 100 or TABLE.loc[name, "certify_seconds"] > 0.1


@pytest.mark.parametrize("name", exhaustive_if(TABLE.index[TABLE["certified"]], is_costly))
def test_what_is_recorded_as_certified_is_certified_again(name):
    verdict = ig.check(name, certify=True, time_limit=280)
    assert verdict.certified and TABLE.loc[name, "grade"] != "open"
    assert 0 <= verdict.exact_objective - verdict.certified_bound <= 1.001e-4 * (verdict.objective + verdict.noise)


def test_no_grid_hangs_on_how_a_quantile_is_rounded():
    grids = [(item.recipe.types, getattr(item.problem, "thresholds", "all")) for item in entries().values()]
    assert {math.gcd(types - 1, count + 1) for types, count in grids if count != "all"} == {1}


def test_the_draws_are_close_to_standard_normal():
    values = Recipe("any", "tree", "none", 1).normal("x", 100_000) / ONE
    assert [values.mean(), values.std(), (values > 1).mean()] == pytest.approx([0, 1, 0.159], abs=0.01)


def test_changed_data_are_refused(monkeypatch):
    entry = entries()["tree-clear-20-d2"]
    monkeypatch.setitem(
        entries(), "other", dataclasses.replace(entry, recipe=dataclasses.replace(entry.recipe, ties=True))
    )
    with pytest.raises(ig.InputError, match="do not match their checksum"):
        ig.load_instance("other")
    with pytest.raises(ig.InputError, match="Did you mean 'tree-clear-20-d2'"):
        ig.load_instance("tree-clear-20")


def picked_by(**keys):
    return {item.case.name for item in ig.Suite({"solvers": "auto", "instances": [keys]}).runs}


def test_suites_pick_by_name_class_and_grade():
    assert picked_by(model="intervals") == set(TABLE.query("model == 'intervals'").index)
    assert picked_by(model="gmeans", grade=["open"]) == set(TABLE.query("model == 'gmeans' and grade == 'open'").index)
    assert picked_by(collection=["*-12-d?", "cells-clear-6-c2"]) == {
        "tree-clear-12-d1",
        "tree-none-12-d2",
        "cells-clear-6-c2",
    }


@pytest.mark.slow
def test_the_shipped_suites_cover_every_formulation_and_class():
    runs = ig.Suite.load("formulations").runs
    used = {(item.case.problem.model_class.name, item.settings.formulation) for item in runs}
    assert used == {(item.model, item.name) for item in FORMULATIONS} and not any(item.settings.reduce for item in runs)
    assert {item.case.problem.model_class.name for item in ig.Suite.load("confirm").runs} == set(TABLE["model"])


def test_the_command_lists_and_saves_data_that_read_back_exactly(tmp_path, capsys):
    name = "sites-weak-150-k2-s6-q3"
    assert run(["collection", "sites-weak-1*", "--model", "linear", "--save", str(tmp_path)]) == 0
    assert re.findall(r"^ *(sites\S+) +linear", capsys.readouterr().out, re.MULTILINE) == [name]
    evidence, rows = ig.load_instance(name)[1], pd.read_csv(tmp_path / f"{name}.csv", dtype=str)
    assert np.array_equal(rows.filter(regex="^x").map(float), evidence.X) and np.array_equal(
        rows.filter(like="effect").map(float), evidence.effect
    )
    assert rows["site"].tolist() == evidence.site.tolist() and run(["check", name, str(tmp_path / f"{name}.json")]) == 0
