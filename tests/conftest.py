import gc
import importlib.util
import os
import shutil
from pathlib import Path

import pytest
from tiers import tier

from ignorance_opt.engine.compiling import compile_all
from ignorance_opt.solvers.machine import available_cores

os.environ["MPLBACKEND"] = "Agg"
# pytest-xdist's processes inherit these. They fill the cores already, so that threads for small matrices only compete.
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_sessionstart(session):
    """So that no test's time limit is spent on compiling. With several processes, only the first does this.

    Even with a full cache it takes some seconds, which .ci/run saves where an earlier run has just done it.
    """
    if not hasattr(session.config, "workerinput") and not os.environ.get("IGNORANCE_OPT_COMPILED"):
        list(compile_all(available_cores()))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each test its tier, before `-m` selects among them."""
    for item in items:
        if marker := tier(item):
            item.add_marker(marker)
        if item.get_closest_marker("exhaustive"):
            item.add_marker("slow")


def pytest_collection_finish():
    """The collector would otherwise go through every imported module's objects again and again."""
    gc.collect()
    gc.freeze()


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
