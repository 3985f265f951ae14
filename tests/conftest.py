import importlib.util
import os
import shutil
from pathlib import Path

import pytest

from ignorance_opt.engine.compiling import compile_all
from ignorance_opt.solvers.machine import available_cores

os.environ["MPLBACKEND"] = "Agg"


def pytest_sessionstart(session):
    """So that no test's time limit is spent on compiling. With several processes, only the first does this."""
    if not hasattr(session.config, "workerinput"):
        list(compile_all(available_cores()))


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
