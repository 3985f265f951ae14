"""Benchmark suites: locally, after a kill, and on a real Dask cluster on loopback."""

import functools
import json
import math
import shutil
import subprocess
import sys
import threading
import time

import joblib
import pandas as pd
import psutil
import pytest
from instances import random_evidence
from model_files import optimum_of

import ignorance_opt as ig
from ignorance_opt.bench import measure, statistics
from ignorance_opt.bench.families import FAMILIES
from ignorance_opt.cli.main import run
from ignorance_opt.solvers.registry import SOLVERS

SUITE = """
name = "small"
[[instances]]
family = "tree-limits"
sizes = [40]
problem = { depth = 2, thresholds = 3 }
solvers = ["highs", "scip"]

[[instances]]
collection = "cells-clear-6-c2"
solvers = ["highs"]
formulations = ["paper"]

[[instances]]
file = "mine.csv"
name = "my <b>|file"
data = { effect = "yi", variance = "vi", covariates = ["x0"] }
model = "intervals"
problem = { score = "x0" }
solvers = ["exact"]
seeds = [0, 1]
"""


def lines(folder):
    path = folder / "runs.jsonl"
    return path.read_text().splitlines() if path.exists() else []


def wait_for_a_row(folder):
    deadline = time.monotonic() + 120
    while not lines(folder) and time.monotonic() < deadline:
        time.sleep(0.02)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A suite's file, the folder of its rows, and its results."""
    home, evidence = tmp_path_factory.mktemp("suite"), random_evidence(0, 30)
    evidence.X.assign(yi=evidence.effect, vi=evidence.variance).to_csv(home / "mine.csv")
    (home / "small.toml").write_text(SUITE)
    return home / "small.toml", home / "out", ig.run_suite(home / "small.toml", home / "out")


def assert_same_rows(results, expected, folder):
    assert len(lines(folder)) == 5 and results.table["status"].tolist() == expected.table["status"].tolist()
    assert results.table["objective"].tolist() == pytest.approx(expected.table["objective"].tolist(), nan_ok=True)


def test_rows_report_and_export(finished, tmp_path):
    *_, results = finished
    table = results.table
    assert table["status"].tolist() == ["optimal", "optimal", "unsupported", "optimal", "optimal"]
    direct = ig.solve(ig.Tree(2, 3, max_groups=5, max_abstain_share=0.03), ig.simulate(types=40), 0.15)
    assert (
        table["objective"][0] == pytest.approx(direct.objective) and table["root_bound"][0] <= direct.objective + 1e-9
    )
    assert (
        table.loc[
            0, ["nodes", "primal_integral", "seconds.build", "peak_memory_mb", "versions.highs", "hardware.cores"]
        ]
        .notna()
        .all()
    )
    report = results.report().read_text()
    assert r"## my \<b\>\|file" in report and "No run contradicts" in report and "unsupported" in report
    entry = pd.read_csv(results.export(tmp_path / "mps")).iloc[0]
    assert optimum_of("highs", tmp_path / "mps" / entry["file"]) == pytest.approx(entry["file_objective"])


@pytest.mark.slow
def test_a_killed_suite_resumes_without_repeating_or_losing_a_run(finished, tmp_path):
    suite, _, expected = finished
    with subprocess.Popen(
        [sys.executable, "-m", "ignorance_opt", "bench", suite, "-o", tmp_path, "--jobs", "1"]
    ) as process:
        wait_for_a_row(tmp_path)
        with pytest.raises(ig.InputError, match="Another process"):
            ig.run_suite(suite, tmp_path)
        process.kill()
    before = lines(tmp_path)
    with (tmp_path / "runs.jsonl").open("a") as file:
        file.write('{"row_version": 1, "run": "cut sh')
    assert_same_rows(ig.run_suite(suite, tmp_path), expected, tmp_path)
    assert 0 < len(before) < 5 and lines(tmp_path)[: len(before)] == before


def test_a_contradiction_is_flagged(finished, tmp_path, capsys):
    suite, folder, _ = finished
    rows = [json.loads(line) for line in lines(folder)]
    next(row for row in rows if row["solver"] == "scip")["objective"] -= 0.01
    (tmp_path / "runs.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert run(["bench", str(suite), "-o", str(tmp_path)]) == 1
    assert all("CONTRADICTION" in text for text in capsys.readouterr())


@pytest.mark.parametrize("version", ["v1/suite", "v2/suite", "v3/suite", "v3/dimensions"])
def test_rows_saved_by_every_release_are_still_found(version, tmp_path, request):
    shutil.copytree(request.path.parents[1] / "saved" / version, tmp_path, dirs_exist_ok=True)
    results = ig.SuiteResults(ig.Suite.load(tmp_path / "suite.toml"), tmp_path)
    assert results.standings()["solved"].tolist() == [1, 1]
    assert results.spread().empty and results.compare()["verdict"].tolist() == ["too few runs to tell"]
    assert "No run contradicts" in results.summary() and r"\toprule" in results.instance_table("latex")


def test_crashes_missing_solvers_and_licences_are_rows(tmp_path, monkeypatch):
    pytest.importorskip("gurobipy")
    entry = {"family": "sites", "sizes": 300, "formulations": "bigm", "warm_starts": "none", "time_limit": 10}
    suite = {"solvers": ["scip", "highs", "gurobi"], "instances": [entry]}
    warm_up = measure._warm_up
    monkeypatch.setattr(SOLVERS["scip"], "installed", lambda: False)
    monkeypatch.setattr(
        measure, "_warm_up", lambda run, route: 1 / 0 if route.solver == "highs" else warm_up(run, route)
    )
    statuses = ig.run_suite(suite, tmp_path).table["status"].tolist()
    assert statuses[:2] == ["unavailable", "crashed"]
    assert (statuses[2] == "licence_limit") == ("size-limited" in SOLVERS["gurobi"].licence())
    assert len(lines(tmp_path)) == 3 and ig.run_suite(suite, tmp_path) and len(lines(tmp_path)) == 3
    ig.run_suite(suite | {"solvers": ["scip"]}, tmp_path, retry=True)
    assert len(lines(tmp_path)) == 4


@pytest.mark.slow
def test_dask_with_the_loss_of_a_worker(finished, tmp_path, recwarn):
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
    suite, _, expected = finished
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster:
        victim = psutil.Process(next(iter(cluster.workers.values())).pid)

        def kill_when_busy():
            while not victim.children():
                time.sleep(0.02)
            victim.kill()

        threading.Thread(target=kill_when_busy, daemon=True).start()
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1B"}):
            assert_same_rows(ig.run_suite(suite, tmp_path, scheduler=cluster.scheduler_address), expected, tmp_path)
        assert not [found for found in recwarn if "large graph" in str(found.message)]
        assert not victim.is_running()
        problems, evidence = [ig.Tree(1), ig.Tree(2)], random_evidence(0, 60)
        with distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
            remote = ig.select(problems, evidence).table, ig.breakeven(problems[0], evidence, [1]).table
            assert any(client.run(lambda: len(psutil.Process().children())).values())
    pd.testing.assert_frame_equal(remote[0], ig.select(problems, evidence).table)
    pd.testing.assert_frame_equal(remote[1], ig.breakeven(problems[0], evidence, [1]).table)


@pytest.mark.skipif(sys.platform != "linux", reason="A limit on the size of files stands for the full disk.")
def test_a_full_disk_is_one_line_and_loses_no_row(tmp_path):
    (tmp_path / "suite.toml").write_text(
        'solvers = ["pyomo:absent"]\nseeds = [0, 1, 2, 3, 4, 5]\n[[instances]]\nfamily = "tree"\nsizes = [12]\n'
    )
    command = ["bench", str(tmp_path / "suite.toml"), "--output", str(tmp_path), "--jobs", "1"]
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    script = f"from ignorance_opt.cli.main import main; {limited}; main()"
    done = subprocess.run([sys.executable, "-B", "-c", script, *command], capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "run the suite again" in done.stderr
    kept = lines(tmp_path)[:-1]
    ig.run_suite(tmp_path / "suite.toml", tmp_path)
    assert kept and lines(tmp_path)[: len(kept)] == kept and len(lines(tmp_path)) == 6


@pytest.mark.slow
def test_fits_go_to_a_cluster_of_one_thread_and_one_with_none_is_an_error():
    distributed = pytest.importorskip("distributed")
    own = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    choose = functools.partial(ig.select, [ig.Tree(1), ig.Tree(2)], random_evidence(0, 60), threads=64)
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **own) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.5),
    ):
        with pytest.raises(ig.InputError, match=r"no worker for 0\.5 s"):
            choose()
        before = cluster.scheduler.n_tasks
        cluster.scale(1)
        cluster.wait_for_workers(1)
        choose()
        assert cluster.scheduler.n_tasks >= before + 6


def test_the_statistics():
    assert statistics.shifted_geometric_mean([1, 7, math.nan]) == pytest.approx(3)
    assert measure.primal_integral([(1, None, 0), (2, 3.0, 0), (6, 1.0, 0), (9, 1.0, 1)], 1.0, noise=1.0) == 4
    rows = pd.DataFrame({"case": list("aabb"), "solver": list("xyxy"), "seconds.total": [1, 4, 9, 3.0]}).assign(
        status=["optimal"] * 3 + ["time_limit"],
        seed=0,
        permutation=0,
        option_set="",
        formulation="auto",
        warm_start="",
        threads=1,
        time_limit=3,
        options="",
    )
    assert {name: list(ratios) for name, ratios in statistics.time_ratios(rows).items()} == {
        "x": [1, 1],
        "y": [4, math.inf],
    }


def test_the_quick_suite_covers_every_class_and_every_family_loads():
    assert {type(run.case.problem) for run in ig.Suite.load("quick").runs} == {
        ig.Tree,
        ig.GMeans,
        ig.Intervals,
        ig.SparseLinear,
    }
    assert len(ig.Suite({"instances": [{"family": name} for name in FAMILIES]}).runs) == 2 * len(FAMILIES)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"family": "tre"}, "number 1: Unknown family 'tre'. Did you mean 'tree'"),
        ({"family": "tree", "size": 3}, "Did you mean 'sizes'"),
        ({"family": "tree", "solvers": ["cplex"]}, "Unknown solver"),
        ({"family": "tree", "formulations": ["bigm"]}, "Unknown tree formulation"),
        ({"family": "tree", "problem": {"dept": 1}}, "Did you mean 'depth'"),
        ({"file": "absent.csv"}, "missing a required argument"),
        ({}, "either a file or a family"),
    ],
)
def test_bad_suites(entry, message):
    with pytest.raises(ig.InputError, match=message):
        ig.Suite({"instances": [entry]})
