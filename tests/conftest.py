import os

import pytest
from instances import random_evidence

import ignorance_opt as ig

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """So that no test's time limit is spent on compiling."""
    for problem in (ig.Tree(3), ig.Intervals(0), ig.GMeans(3), ig.SparseLinear(1)):
        ig.solve(problem, random_evidence(0, 12), solver="exact", time_limit=300)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("IGNORANCE_OPT_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipping is not allowed in this run: {report.longrepr}"
    return report
