import importlib.util
import os
import shutil
from pathlib import Path

import pytest
from instances import random_evidence

import ignorance_opt as ig

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """So that no test's time limit is spent on compiling. Processes begin at different ends, and so share the work."""
    cases = [
        (ig.SparseLinear(1), "exact"),
        (ig.GMeans(3), "heuristic"),
        (ig.Intervals(0), "exact"),
        (ig.Tree(3), "exact"),
    ]
    for problem, solver in cases[:: -1 if os.environ.get("PYTEST_XDIST_WORKER", "0")[-1] in "13579" else 1]:
        ig.solve(problem, random_evidence(0, 12), solver=solver, time_limit=300)


@pytest.fixture
def cbc_on_the_path(monkeypatch):
    """PuLP ships the program."""
    if not shutil.which("cbc") and importlib.util.find_spec("pulp"):
        from pulp.apis.coin_api import pulp_cbc_path

        monkeypatch.setenv("PATH", f"{Path(pulp_cbc_path).resolve().parent}{os.pathsep}{os.environ['PATH']}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("IGNORANCE_OPT_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipping is not allowed in this run: {report.longrepr}"
    return report
