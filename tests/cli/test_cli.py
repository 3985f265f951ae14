import csv
import errno
import io
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import click
import pandas as pd
import pytest
from instances import random_evidence, trial, types_of
from model_files import optimum_of

import ignorance_opt as ig
from ignorance_opt.cli.main import run
from ignorance_opt.solvers import worker

EVIDENCE = random_evidence(0, 45, category=True)
TABLE = "effects.csv --effect yi --variance vi --weight n --site site --covariates x0,x1,kind"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds a table and an experiment."""
    monkeypatch.chdir(tmp_path)
    columns = {"yi": EVIDENCE.effect[:, 0], "vi": EVIDENCE.variance[:, 0], "n": EVIDENCE.size, "site": EVIDENCE.site}
    EVIDENCE.X.assign(**columns).to_csv("effects.csv", index=False)
    trial(0).to_csv("trial.csv", index=False)

    def call(line, code=0):
        returned, printed = run(line.split()), capsys.readouterr()
        assert returned == code, printed.err
        return printed

    return call


@pytest.mark.parametrize(
    ("flags", "problem", "solver"),
    [
        ("--depth 2 --thresholds all --max-groups 2 --solver highs", ig.Tree(2, "all", max_groups=2), "highs"),
        ("--thresholds x0=0.3,0.5;x1=0.7", ig.Tree(thresholds={"x0": [0.3, 0.5], "x1": [0.7]}), "exact"),
        ("--model gmeans --cells 2 --solver heuristic", ig.GMeans(2), "heuristic"),
        ("--model intervals --score x0 --min-size 3", ig.Intervals("x0", min_size=3), "exact"),
        ("--model linear --max-terms none --abstain site --solver scip", ig.SparseLinear(None, "site"), "scip"),
    ],
)
def test_fit_is_solve(command, flags, problem, solver):
    printed = json.loads(command(f"fit {TABLE} {flags} --follow-up 3 --json").out)
    assert printed["objective"] == pytest.approx(ig.solve(problem, EVIDENCE, ig.FollowUp(3), solver).objective)
    assert printed["stats"]["solver"] == solver


def test_fit_an_experiment(command, tmp_path):
    pytest.importorskip("matplotlib")
    files = "--plot tree.png --report page.html --plan plan.csv --save tree.json"
    out = command(f"fit trial.csv --outcome y --treatment d --site site --covariates x,z --propensity p {files}").out
    with pytest.warns(ig.DataWarning, match="fall in another region"):
        expected = ig.solve(ig.Tree(), types_of(trial(0), propensity="p"))
    assert str(expected.rule).splitlines()[1] in out and ig.load("tree.json").objective == pytest.approx(
        expected.objective
    )
    assert (tmp_path / "tree.png").read_bytes().startswith(b"\x89PNG") and "<h2>Proof" in (
        tmp_path / "page.html"
    ).read_text()
    assert pd.read_csv("plan.csv")["more_units"].sum() == ig.follow_up_plan(expected).more_units


def test_predict_matches_by_name_and_writes_no_formulas(command, tmp_path):
    command(f"fit {TABLE} --cost 0.2 --save tree.json")
    (tmp_path / "new.csv").write_text("group;KIND;x1;x0\n=1+1;b;0,1;0,9\n@x;new;0,9;\n-1e5;a;0,2;0,2\n")
    printed = command("predict tree.json new.csv")
    rows, new = (
        list(csv.DictReader(io.StringIO(printed.out))),
        {"x0": [0.9, None, 0.2], "x1": [0.1, 0.9, 0.2], "kind": ["b", "new", "a"]},
    )
    assert [row["group (input)"] for row in rows] == ["'=1+1", "'@x", "-1e5"] and "unseen" in printed.err
    with pytest.warns(ig.DataWarning, match="unseen category"):
        expected = ig.load("tree.json").predict(new)
    assert [float(row["prediction"] or "nan") for row in rows] == pytest.approx(expected, nan_ok=True)
    assert [row["group"] for row in json.loads(command("predict tree.json new.csv --json").out)] == [
        int(row["group"]) for row in rows
    ]


def test_select_breakeven_and_budget(command):
    chosen = json.loads(command(f"select {TABLE} --model tree,intervals --depth 1-2 --score x0 --json").out)
    expected = ig.select([ig.Tree(1), ig.Tree(2), ig.Intervals("x0")], EVIDENCE)
    assert [row["loss"] for row in chosen["table"]] == pytest.approx(expected.table["loss"].tolist())
    even = json.loads(command(f"breakeven {TABLE} --depth 1 --m 1,2 --benchmark 0 --json").out)
    assert even["m_star"] is None and len(even["table"]) == 4
    assert "m = 2" in command(f"budget {TABLE} --depth 1 --m 1,2 --budget 1e6").out


def test_export(command, tmp_path):
    printed = json.loads(command(f"export {TABLE} --depth 1 -o tree.mps --root-bound --legend names.json --json").out)
    optimum = ig.solve(ig.Tree(1), EVIDENCE).objective
    assert optimum_of("highs", tmp_path / "tree.mps") == pytest.approx(optimum) == pytest.approx(printed["root_bound"])


def test_demo_and_solvers(command):
    demo = json.loads(command("demo --json").out)
    assert (demo["status"], demo["stats"]["solver"]) == ("optimal", "highs") and 0.02 < demo["abstain_share"] < 0.1
    highs = json.loads(command("solvers --json").out)[0]
    assert highs["installed"] and highs["formulations"]["tree compact"] == "outer approximation"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit {TABLE},knid", "Did you mean 'kind'"),
        (f"fit {TABLE} --depth -1", "depth"),
        (f"fit {TABLE} --depth 1,2", "select"),
        (f"fit {TABLE} --solver higs", "Did you mean 'highs'"),
        (f"fit {TABLE} --model tre", "Did you mean 'tree'"),
        (f"fit {TABLE} --cells 3", "--cells does not apply"),
        (f"fit {TABLE} --cost -1", "cost"),
        (f"fit {TABLE} --cost 1 --follow-up 1", "not both"),
        (f"fit {TABLE} --outcome yi", "one only"),
        (f"fit {TABLE} --time-limit soon", "--time-limit"),
        (f"fit {TABLE} --save effects.csv", "overwrite"),
        (f"fit {TABLE} --save nowhere/tree.json", "Cannot write"),
        (f"fit {TABLE} --dept 2", "--depth"),
        (f"fit {TABLE} --report tree.docx", "should end in .html, not in .docx. For a LaTeX document"),
        (f"fit {TABLE} --latex tree.pdf", "should end in .tex, not in .pdf"),
        (f"fit {TABLE} --plan plan.xlsx", "should end in .csv, not in .xlsx"),
        ("fit effects.csv", "--effect"),
        ("fit absent.csv --effect a --se b", "Cannot read absent.csv"),
        ("predict effects.csv effects.csv", "not a saved result"),
        ("bench effects.csv", "not valid TOML"),
    ],
)
def test_bad_input_is_one_line(command, line, message):
    out, err = command(line, code=2)
    assert not out and message in err and err.count("\n") == 1


def test_infeasible_exits_with_one(command):
    assert "max_groups=0" in command(f"fit {TABLE} --max-groups 0 --cost inf", code=1).err


def test_help_and_loading_import_nothing_heavy(command):
    command(f"fit {TABLE} --save tree.json")
    script = (
        "import sys, ignorance_opt as ig; from ignorance_opt.cli.main import run; run(['fit', '--help']); "
        "ig.load('tree.json').predict([[0, 0, 'a']]); "
        "print({'pyomo', 'numba', 'highspy', 'pyscipopt', 'gurobipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


def test_analyze_and_the_check_of_fit(command, tmp_path):
    found = json.loads(command(f"analyze {TABLE} --depth 1,2 --resamples 2 --json --save rule.json").out)
    assert found["result"]["objective"] == ig.load("rule.json").objective and len(found["table"]) == 6
    assert "one pooled effect" in command(f"fit {TABLE} --report page.html").out.split("\n\n")[-1]
    assert "<h2>Stability</h2>" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "pooled" not in command(f"fit {TABLE} --no-check").out


def test_no_file_is_written_under_the_suffix_of_another_format(command, tmp_path):
    result = ig.solve(ig.Tree(1), EVIDENCE)
    for write in result.report, ig.follow_up_plan(result, EVIDENCE).save, ig.select([ig.Tree(1)], EVIDENCE).report:
        with pytest.raises(ig.InputError, match=r"not in \.docx"):
            write("findings.DOCX")
    result.report("run.2")
    result.save("tree.json")
    assert "not in .xlsx" in command("predict tree.json effects.csv --output rows.xlsx", code=2).err
    assert {path.name for path in tmp_path.iterdir()} == {"effects.csv", "trial.csv", "run.2", "tree.json"}


def test_a_pattern_reaches_the_command_on_windows(tmp_path, monkeypatch, capsys):
    """There Click would match each argument against the files in the folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tree-clear-60-results").mkdir()
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["ignorance-opt", "collection", "tree-clear-60-*"])
    assert run() == 0 and "tree-clear-60-d2-limits" in capsys.readouterr().out


def test_a_failure_of_the_machine_is_one_line(command, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(worker, "acquire", full)
    assert command(f"fit {TABLE}", code=2).err == f"Error: [Errno {errno.ENOSPC}] No space left on device\n"
