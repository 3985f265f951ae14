"""The ten steps in the developer's page are those that a solve takes."""

import re
import sys
from pathlib import Path

import ignorance_opt as ig
from ignorance_opt.engine import supervise

PAGE = (Path(__file__).parents[2] / "docs/developer/development.md").read_text(encoding="utf-8")
STEPS = re.findall(r"^\d+\. `(\S+)` in `(\S+)`", PAGE.partition("## One solve")[2].partition("\n## ")[0], re.MULTILINE)


class WorkerInThisProcess:
    """It does the job when it is handed over, so that one trace has both sides."""

    compiling = False

    def submit(self, job):
        self.messages = []
        job(self.messages.append)
        self.messages.append(supervise.Finished())

    def receive(self, timeout):
        return self.messages.pop(0)

    def __getattr__(self, name):
        return lambda *_: "" if name == "read_log" else 0


def test_a_solve_takes_the_ten_steps_in_order(monkeypatch):
    monkeypatch.setattr(supervise, "packed", lambda job, _: job)
    monkeypatch.setattr(supervise.pool, "acquire", lambda _: WorkerInThisProcess())
    monkeypatch.setattr(supervise.pool, "release", lambda _: None)
    problem, evidence, called = ig.Tree(2, max_abstain_share=0.1), ig.simulate(types=30), {}

    def note(frame, event, _):
        folder, _, file = frame.f_code.co_filename.replace("\\", "/").rpartition("/")
        if folder.endswith("ignorance_opt/engine"):
            called.setdefault((frame.f_code.co_qualname, file))

    before = sys.gettrace()
    sys.settrace(note)
    try:
        result = ig.solve(problem, evidence, solver="highs", threads=1)
    finally:
        sys.settrace(before)
    assert len(STEPS) == 10 and [step for step in called if step in STEPS] == STEPS
    assert (result.status, result.stats.solver, result.stats.formulation) == ("optimal", "highs", "flow")
