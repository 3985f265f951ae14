"""A resumed suite makes a run again if the user's own code for it has changed, and only then."""

import dataclasses
import importlib
import json
import linecache
import subprocess
import sys

import pytest

import ignorance_opt as ig
from ignorance_opt.bench.fingerprint import fingerprint
from ignorance_opt.solvers.highs import Highs

FILES = {
    "study": """
import dataclasses, functools
import numpy as np
import held_tools, shared_tools
from shared_base import Base

LIMIT, NAMES, cuts = 11, {"p", "q", "r"}, 12

@functools.cache
def helper(extra=13):
    return LIMIT + len(NAMES) + extra + 14

@np.vectorize
def wrapped(x):
    return 26

class Settings:
    def __init__(self):
        self.held = {"k": 27}

    def __getattr__(self, name):
        return self.held[name]

def made(closed):
    return lambda: closed

@dataclasses.dataclass
class Step:
    size: float

class Mine(Base):
    name, widths = "mine", [15]

    def __init__(self):
        self.cuts, self.table, self.array = [16], {"a": [Step(17)]}, np.arange(2000) == 18
        self.call, self.closure, self.itself = functools.partial(helper, 19), made(20), self
        self.settings, self.module = Settings(), held_tools

    @property
    def size(self):
        import late_tools
        return helper() + shared_tools.tool() + late_tools.tool() + wrapped(self.cuts) + 21

def unrelated():
    return 22
""",
    "shared_base": "class Base:\n    @staticmethod\n    def build():\n        return 23\n",
    "shared_tools": "def tool():\n    return 24\n",
    "held_tools": "def tool():\n    return 28\n",
    "late_tools": "from bare_folder import later_tools\n",
    "bare_folder/later_tools": "def tool():\n    return 25\n",
}


def write(folder, number=None):
    (folder / "bare_folder").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / f"{name}.py").write_text(text.replace(str(number), "99"))
    return folder


def fingerprint_in(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.syspath_prepend(folder)
        try:
            return fingerprint(importlib.import_module("study").Mine())
        finally:
            linecache.clearcache()
            for name in FILES:
                sys.modules.pop(name, None)


@pytest.mark.parametrize("number", range(11, 29))
def test_an_edit_counts_just_if_the_object_can_reach_it(number, tmp_path, monkeypatch):
    before, after = (fingerprint_in(write(tmp_path / str(n), n), monkeypatch) for n in (None, number))
    assert (before == after) == (number in (12, 22))


def test_code_that_was_edited_after_its_import_is_not_taken_for_the_new_code(tmp_path, monkeypatch):
    edited = fingerprint_in(write(tmp_path / "new", 23), monkeypatch)
    folder = write(tmp_path / "old")
    (folder / "shared_base.py").write_text("\n" + FILES["shared_base"])  # So that no cache has seen this code.
    with monkeypatch.context() as patch:
        patch.syspath_prepend(folder)
        importlib.import_module("shared_base")
    (folder / "shared_base.py").write_text("\n" + FILES["shared_base"].replace("23", "99"))
    assert fingerprint_in(folder, monkeypatch) != edited


def test_it_is_the_same_in_another_process(tmp_path, monkeypatch):
    folder = write(tmp_path / "code")
    script = "import study; from ignorance_opt.bench.fingerprint import fingerprint; print(fingerprint(study.Mine()))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
    assert printed.strip() == fingerprint_in(folder, monkeypatch)


@pytest.mark.parametrize(
    "definition",
    [
        "class Mine(Highs):\n    def rounds(self): return ROUNDS",
        "Mine = type('Mine', (Highs,), {'rounds': lambda self: ROUNDS})",
        "Mine = dataclasses.make_dataclass('Mine', [], bases=(Highs,), namespace={'rounds': lambda self: ROUNDS})",
    ],
)
def test_a_class_that_belongs_to_no_module_is_the_users(definition):
    def fingerprint_with(rounds):
        exec(definition, scope := {"Highs": Highs, "dataclasses": dataclasses, "ROUNDS": [rounds]})
        return fingerprint(scope["Mine"]())

    assert fingerprint_with(1) == fingerprint_with(1) != fingerprint_with(2)


class Listed(Highs):
    name = "listed"

    def __init__(self, cuts):
        self.cuts = cuts

    def installed(self):
        return False  # So a run is a row at once.


def suite_with(cuts):
    return ig.Suite({"solvers": [Listed(cuts)], "instances": [{"family": "tree", "sizes": 12}]})


def test_resuming_makes_the_run_again_after_a_setting_has_changed(tmp_path):
    counts = []
    for cuts in [1], [1], [2], [1]:
        assert len(ig.run_suite(suite_with(cuts), tmp_path).table) == 1
        counts.append(len((tmp_path / "runs.jsonl").read_text().splitlines()))
    assert counts == [1, 1, 2, 2]


def test_a_row_under_an_earlier_releases_key_is_kept_with_a_warning(tmp_path):
    ig.run_suite(suite := suite_with([1]), tmp_path)
    row = json.loads((path := tmp_path / "runs.jsonl").read_text())
    path.write_text(json.dumps(row | {"run": suite.runs[0].narrow_key, "message": "old"}) + "\n")
    assert ig.SuiteResults(suite, tmp_path).table["message"].tolist() == ["old"]
    with pytest.warns(ig.DataWarning, match="did not record all of your own code"):
        assert ig.run_suite(suite, tmp_path).table["message"].tolist() == ["old"]
    assert ig.run_suite(suite, tmp_path, refresh=True).table["message"].tolist() == [row["message"]]
    assert ig.SuiteResults(suite_with([2]), tmp_path).table.empty  # It was replaced, and serves no later edit.
