"""Real signals to real workers, and solves from wherever users make them."""

import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import psutil
import pytest
from instances import MIP_SOLVERS, random_evidence

import ignorance_opt as ig
from ignorance_opt.engine.events import Phase
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.solvers.worker import shut_down

EASY = ig.Tree(2, 4), random_evidence(0, 40), 0.2


def hard(solver):
    """No solver finishes these in a minute. The MIP is small enough for a size-limited Gurobi licence."""
    if solver == "exact":
        return ig.Tree(7, "all"), ig.simulate(types=400), 0.15
    return ig.SparseLinear(2, min_size=1), random_evidence(0, 75, 12), 0.08


def workers_of(process=None):
    found = []
    for child in psutil.Process(process).children():
        with contextlib.suppress(psutil.Error):
            found += [child] * ("solvers.serve" in " ".join(child.cmdline()))
    return found


@pytest.fixture
def while_solving(monkeypatch):
    """Call a function shortly after the solver has started."""

    def arrange(action):
        record, timer = SolveRecord.note, threading.Timer(0.3, action)

        def watching(self, event):
            record(self, event)
            if isinstance(event, Phase) and event.name == "solve" and timer.ident is None:
                timer.start()

        monkeypatch.setattr(SolveRecord, "note", watching)

    return arrange


def signal_workers(number):
    return lambda: [worker.send_signal(number) for worker in workers_of()]


@pytest.mark.parametrize("solver", [*MIP_SOLVERS, "exact"])
def test_ctrl_c_keeps_the_incumbent(solver, while_solving):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    while_solving(lambda: os.kill(os.getpid(), signal.SIGINT))
    result = ig.solve(*hard(solver), solver, warm_start="greedy")
    signal.signal(signal.SIGINT, previous)
    assert result.status == "interrupted" and result.bound < result.objective <= result.start.objective


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "name"), [("scip", "SIGABRT"), ("highs", "SIGKILL")])
def test_a_crash_keeps_the_incumbent_and_the_next_solve_works(solver, name, while_solving):
    while_solving(signal_workers(getattr(signal, name)))
    result = ig.solve(*hard(solver), solver, warm_start="greedy")
    assert result.status == "solver_error" and name in result.message and result.rule is not None
    assert ig.solve(*EASY, solver).status == "optimal"


@pytest.mark.slow
def test_a_hung_solver_is_ended_at_the_deadline(while_solving):
    """Also the cure for a solver that overruns its own limit."""
    shut_down()
    ig.solve(*EASY, "highs")
    [worker] = workers_of()
    while_solving(signal_workers(signal.SIGSTOP))
    result = ig.solve(*hard("highs"), "highs", warm_start="greedy", time_limit=3)
    assert result.status == "time_limit" and result.rule is not None and not worker.is_running()
    assert ig.solve(*EASY, "highs").status == "optimal"


def test_a_worker_is_kept_warm_even_after_it_has_refused_a_call():
    ig.solve(*EASY, "highs")
    before = {worker.pid for worker in workers_of()}
    with pytest.raises(ig.InputError, match="no_such_option"):
        ig.solve(*EASY, "highs", options={"no_such_option": 1})
    ig.solve(*EASY, "scip")
    assert before and {worker.pid for worker in workers_of()} == before


def test_overlapping_solves_in_threads():
    stdout = sys.stdout
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda solver: ig.solve(*EASY, solver), ["highs", "highs", "scip"]))
    assert [result.objective for result in results] == pytest.approx([ig.solve(*EASY).objective] * 3)
    assert sys.stdout is stdout


@pytest.mark.slow
def test_solves_in_joblib_processes():
    results = joblib.Parallel(2, backend="loky")(joblib.delayed(ig.solve)(*EASY, name) for name in ("highs", "exact"))
    assert [result.status for result in results] == ["optimal"] * 2


@pytest.mark.slow
def test_a_script_with_no_main_guard_a_notebook_stdout_and_its_own_solvers_module(tmp_path):
    (tmp_path / "solvers.py").write_text("raise SystemExit('the wrong module')")
    script = """
        import io, sys
        import ignorance_opt as ig
        print("began")
        real, sys.stdout, sys.stderr = sys.stdout, io.StringIO(), io.StringIO()
        print(ig.solve(ig.Tree(1), ig.simulate(types=40), solver="scip").status, file=real)
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True).split() == [
        "began",
        "optimal",
    ]


@pytest.mark.slow
def test_no_worker_outlives_a_killed_parent():
    script = """
        import ignorance_opt as ig
        ig.solve(ig.Tree(1), ig.simulate(types=40))
        print(flush=True)
        ig.solve(ig.Tree(7, "all"), ig.simulate())
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        [worker] = workers_of(parent.pid)
        worker.suspend()
        parent.kill()
    for _ in range(200):
        with contextlib.suppress(psutil.NoSuchProcess):
            if worker.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.05)
                continue
        return
    pytest.fail("The worker is still there.")
