"""A solve ends within max(1 s, 5%) of its time limit. The clock is a fake one, or the margin is wide."""

import time
from types import SimpleNamespace

import pyomo.core as pyo
import pytest
from instances import random_evidence

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.engine import starts, supervise
from ignorance_opt.engine.events import Facts, Loading
from ignorance_opt.solvers import worker
from ignorance_opt.solvers.snapshot import Snapshot

CASE = ig.Tree(2, 3), random_evidence(0, 30), 0.2


class EndlessWorker:
    """It never finishes. The clock moves only while it is waited for."""

    compiling = False

    def __init__(self, says):
        self.says, self.now, self.deadline, self.ended = says, time.monotonic(), None, None

    def acquired(self, deadline):
        self.deadline = deadline
        return self

    def receive(self, timeout):
        message = self.says()
        self.now += max(timeout, 0.001) if message is None else 0.02
        return message

    def end(self):
        self.ended = self.now

    def __getattr__(self, name):
        return lambda *_: "" if name == "read_log" else 0


@pytest.mark.parametrize("limit", [5, 20, 300])
@pytest.mark.parametrize(
    "says", [lambda: None, lambda: Loading(False), Facts], ids=["silent", "loaded and talking", "still loading"]
)
def test_a_worker_that_never_finishes_is_left_on_time(says, limit, monkeypatch):
    endless = EndlessWorker(says)
    monkeypatch.setattr(supervise, "time", SimpleNamespace(monotonic=lambda: endless.now))
    monkeypatch.setattr(worker, "acquire", endless.acquired)
    for fate in "kill", "finish_unwatched":
        monkeypatch.setattr(worker.Worker, fate, EndlessWorker.end)
    began = time.monotonic()
    result = ig.solve(*CASE, time_limit=limit)
    assert began + limit <= endless.deadline <= time.monotonic() + limit
    assert 0 <= endless.ended - endless.deadline <= max(1, 0.05 * limit)
    assert result.status == "time_limit" and result.rule is not None


def test_the_work_in_the_calling_process_has_a_deadline_within_the_promise(monkeypatch):
    """These steps run before the worker, and may pass the limit a little so that there is a rule to return."""
    built, left = ig.build(*CASE), []
    built.model.mine = pyo.Constraint(expr=built.abstains(0) == 0)

    def spying(function):
        return lambda first, deadline, **rest: (
            left.append(deadline - time.monotonic()) or function(first, deadline, **rest)
        )

    monkeypatch.setattr(starts, "quick_start", spying(starts.quick_start))
    monkeypatch.setattr(Snapshot, "changes", spying(Snapshot.changes))
    assert built.solve(time_limit=0).status == "time_limit"
    assert len(left) == 2 and max(left) <= 1


class Sleeper(extend.Solver):
    name = "sleeper"

    def solve(self, arrays, start, controls, listener):
        if controls.options:
            return extend.Outcome(extend.Stop.OTHER_LIMIT, message=str(controls.seconds_left()))
        time.sleep(600)


def test_a_solver_is_told_the_time_that_is_left_and_one_that_sleeps_is_ended():
    told = ig.solve(*CASE, Sleeper(), reduce=False, time_limit=100, options={"tell": True})
    assert 0 < float(told.message) < 100
    began = time.monotonic()
    result = ig.solve(*CASE, Sleeper(), reduce=False, time_limit=1)
    assert result.status == "time_limit" and time.monotonic() - began < 8
