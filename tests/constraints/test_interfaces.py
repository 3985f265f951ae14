"""Constraints in saved results, reports, the command, suites and the collection."""

import dataclasses
import datetime as dt
import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from instances import exhaustive_if, random_evidence, slow_if

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.bench.results import SuiteResults
from ignorance_opt.catalogue import entries as catalogue
from ignorance_opt.catalogue.listing import listing_of, write_files
from ignorance_opt.cli.main import run
from ignorance_opt.core.constraint import read_constraint
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.tree import Flow, Oct

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
FILE = Path(__file__).parents[2] / "examples" / "simulated_effects.csv"
DATA = [str(FILE), "--effect", "effect", "--variance", "variance", "--site", "site", "--covariates", "assets,loans"]
SMALL = [*DATA, "--thresholds", "3", "--constraint", "Monotone('assets')", "--constraint", "NoSplit('loans')"]
SAVED = [
    {"kind": "Monotone", "column": "assets", "increasing": True},
    {"kind": "NoSplit", "column": "loans", "between": None},
]
ODD = "<b>$x$ & 'y'</b>"


@pytest.fixture(scope="module")
def result():
    """With every kind, and every form of condition."""
    study = random_evidence(0, 60, category=True)
    frame = study.X.rename(columns={"x0": ODD}).assign(day=pd.date_range("2024-01-01", periods=60))
    frame.loc[:4, "x1"] = np.nan
    constraints = [
        c.AbstainShare({"day": (dt.date(2024, 2, 1), None), "site": ["s0", "s1"]}, at_most=0.6),
        c.AbstainShare({"x1": None, "kind": "a"}, at_most=1, at_least=0),
        c.AbstainParity("site", within=0.5),
        c.Monotone(ODD),
        c.RootSplit(ODD),
        c.NoSplit("day", between=(None, dt.date(2024, 2, 1))),
        c.CovariateBudget({"x1": 1, "kind": 2.5}, at_most=3),
        c.Requires("x1", ODD),
        c.Together(["day", "kind"]),
    ]
    evidence = ig.Evidence(frame, study.effect, study.variance, study.size, study.site)
    return ig.solve(ig.Tree(2, 3, constraints=constraints), evidence, 0.3)


def test_a_saved_result_keeps_every_kind_and_its_proof(result, tmp_path):
    result.save(tmp_path / "result.json")
    loaded = ig.load(tmp_path / "result.json")
    assert (loaded.status, loaded.problem, loaded.summary()) == ("optimal", result.problem, result.summary())
    assert Instance(loaded.problem, result.evidence, 0.3).digest() == loaded.settings["instance"]


def test_the_summary_and_the_page_list_them_one_to_a_line(result, tmp_path):
    texts = list(map(repr, result.problem.constraints))
    first, *lines = result.summary().split("\n\n")[0].splitlines()
    assert (first, lines) == ("Tree(depth=2, thresholds=3) on 60 types", [f"  subject to {text}" for text in texts])
    page = result._repr_html_()
    assert html.escape("\n".join(texts)) in page and "<b>" not in page


def test_a_result_with_no_rule_lists_them_too(tmp_path):
    problem = ig.Tree(1, constraints=[c.AbstainShare({}, at_most=0.1), c.AbstainShare({}, at_least=0.2)])
    ig.solve(problem, random_evidence(0, 20)).save(tmp_path / "none.json")
    loaded = ig.load(tmp_path / "none.json")
    loaded.report(tmp_path / "none.html")
    assert (loaded.status, loaded.problem) == ("infeasible", problem) and loaded.summary().count("subject to") == 2
    assert "<title>Tree(depth=1)</title>" in (page := (tmp_path / "none.html").read_text()) and "Constraints" in page


COMMANDS = {
    "fit": ([], lambda found: found),
    "select": (["--jobs", "1"], lambda found: found["best"]),
    "budget": (["--budget", "1e9", "--m", "1", "--jobs", "1"], lambda found: found["result"]),
}


@pytest.mark.parametrize("name", slow_if(COMMANDS, "fit".__ne__))
def test_commands_take_them(name, capsys):
    more, result_in = COMMANDS[name]
    assert run([name, *SMALL, "--depth", "1,2" if name == "select" else "2", "--json", *more]) == 0
    assert result_in(json.loads(capsys.readouterr().out))["problem"]["constraints"] == SAVED


@pytest.mark.slow
@pytest.mark.parametrize("command", exhaustive_if(["fit", "breakeven --m 1 --jobs 1"], "fit".__eq__))
def test_their_text_and_pages_list_them(command, tmp_path, capsys):
    assert run([*command.split(), *SMALL, "--depth", "1", "--report", str(tmp_path / "page.html")]) == 0
    printed = capsys.readouterr().out
    assert "NoSplit('loans')" in printed and "Not compared" not in printed
    assert html.escape("Monotone('assets')\nNoSplit('loans')") in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_a_constraint_alone_leaves_analyze_its_default_trees(tmp_path, capsys):
    pd.read_csv(FILE).sample(45, random_state=0).to_csv(tmp_path / "few.csv")
    flags = ["--constraint", "NoSplit('loans')", "--cost", "inf", "--resamples", "0", "--jobs", "1", "--json"]
    assert run(["analyze", str(tmp_path / "few.csv"), *DATA[1:], *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {f"depth {depth}, never abstaining" for depth in (1, 2, 3, 4)} <= {
        row["candidate"] for row in found["table"]
    }
    assert found["unmet"] == [] and not any("loans" in region["condition"] for region in found["result"]["regions"])


def test_an_exported_model_has_their_rows(tmp_path):
    flags = ["--depth", "1", "--constraint", "AbstainParity('site', 0.1)", "-o", str(tmp_path / "tree.lp")]
    assert run(["export", *DATA, *flags]) == 0 and "abstain_parity" in (tmp_path / "tree.lp").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--constraint", "Monotone(assets)"], "double quotes round the whole: --constraint \"Monotone('age')\""),
        (["--constraint", "AbstainParity(site,", "within=0.1)"], "A shell removes quotes"),
        (["--constraint", "Monotone('asets')"], "Did you mean 'assets'? Available: assets, loans"),
        (["--constraint", "Monotone('assets')", "--model", "tree,gmeans"], "Monotone is not for the gmeans model"),
    ],
)
def test_a_wrong_flag_is_one_line(flags, message, capsys):
    assert run(["select", *DATA, *flags, "--jobs", "1"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def suite_of(constraints, **keys):
    problem = {"depth": 1, "thresholds": 2} | ({"constraints": constraints} if constraints is not None else {})
    return ig.Suite(
        {"solvers": ["highs"], "instances": [{"family": "tree", "sizes": [20], "problem": problem}], **keys}
    )


def test_a_suite_takes_text_or_tables_and_keys_its_runs_by_them():
    given = None, [], ["Monotone('assets')"], [{"kind": "Monotone", "column": "assets"}], ["Monotone('assets', False)"]
    absent, empty, text, table, other = (suite_of(constraints).runs[0].key for constraints in given)
    assert absent == empty != text == table != other
    with pytest.raises(ig.InputError, match="number 1: Unknown column 'age'"):
        suite_of(["Monotone('age')"])


def test_a_suite_picks_formulations_that_take_them(monkeypatch, tmp_path):
    every = [run.settings.formulation for run in suite_of([], formulations="all").runs]
    for kind in Flow, Oct:
        monkeypatch.setattr(kind, "takes", lambda *_: False)
    parity = ["AbstainParity('site', 0.1)"]
    taking = [run.settings.formulation for run in suite_of(parity, formulations="all").runs]
    assert taking and set(taking) <= set(every) - {"flow", "oct"}
    assert [run.settings.formulation for run in suite_of(parity).runs] == taking[:1]
    index = pd.read_csv(SuiteResults(suite_of(parity, solvers=["auto"]), tmp_path).export(tmp_path / "files"))
    assert index["formulation"].tolist() == taking[:1] and "AbstainParity('site'" in index["problem"][0]


@pytest.mark.slow
@pytest.mark.parametrize("solver", exhaustive_if(["auto", "highs"], "highs".__eq__))
def test_a_suite_proves_the_constrained_optimum(solver, tmp_path):
    suite = suite_of(["Monotone('assets', False)", "RootSplit('loans')"], solvers=[solver], root_bound=False)
    [row], case = ig.run_suite(suite, tmp_path, jobs=1).table.to_dict("records"), suite.runs[0].case
    assert row["status"] == "optimal" and "RootSplit('loans')" in row["problem"]
    assert row["objective"] == pytest.approx(ig.solve(case.problem, case.evidence, case.cost).objective, abs=1e-4)


def test_the_collection_carries_them_to_the_checker_and_to_files(monkeypatch, tmp_path):
    """The stored rule of an instance abstains, so it is not valid once that is ruled out."""
    name, constraint = "tree-clear-60-d2-tails", c.AbstainShare({"x0": (None, 9)}, at_most=0)
    free = catalogue.entries()[name]
    entry = dataclasses.replace(free, problem=dataclasses.replace(free.problem, constraints=[constraint]))
    monkeypatch.setitem(catalogue.entries(), name, entry)
    assert "AbstainShare" in ig.check(name).faults[0]
    ig.solve(*ig.load_instance(name)).save(tmp_path / "result.json")
    verdict = ig.check(name, tmp_path / "result.json")
    assert verdict.valid and not verdict.remarks

    write_files([entry], tmp_path)
    assert list(map(read_constraint, json.loads((tmp_path / f"{name}.constraints.json").read_text()))) == [constraint]
    assert listing_of([free, entry])["constraints"].tolist() == ["", repr(constraint)]
