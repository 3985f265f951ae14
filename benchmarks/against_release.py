"""This checkout beside another release, in turns, so that a machine's changing speed falls on both.

Run it as `python against_release.py OTHER_PYTHON [warm] [first] [compiling]`, where that Python has the other release.
"""

from __future__ import annotations

import contextlib
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from statistics import median

from common import header, main, row, timed

_PLANE = "ig.simulate('cells', 400, 2)"
_HALFSPACE = "ig.SparseLinear(2, abstain_on=[0, 1]), ig.simulate('halfspace', covariates=8, terms=2)"
_BY_DEFAULT = {
    "tree": "ig.Tree(3), ig.simulate()",
    "intervals": "ig.Intervals(0), ig.simulate()",
    "G-means": f"ig.GMeans(3), {_PLANE}",
    "linear": _HALFSPACE,
}
_ON_A_SOLVER = {
    "tree, flow": "ig.Tree(3, 10, max_groups=5, max_abstain_share=0.03), ig.simulate()",
    "tree, flow-full": "ig.Tree(2, 10, max_groups=3), ig.simulate(), solver='highs', formulation='flow-full'",
    "tree, flow-stumps": "ig.Tree(3, 5, max_groups=5, max_abstain_share=0.03), ig.simulate(), reduce=False",
    "intervals, path": "ig.Intervals(0), ig.simulate(), solver='highs'",
    "G-means, boxes": f"ig.GMeans(2), {_PLANE}, solver='scip', formulation='boxes'",
    "linear, boxes": f"{_HALFSPACE}, solver='scip', formulation='boxes'",
    "linear, strong": f"{_HALFSPACE}, solver='scip'",
    "linear, batches": "ig.SparseLinear(2, 'site'), ig.simulate('sites', covariates=8, sites=30), reduce=False",
}
_SESSION = """
import functools, sys, time
import ignorance_opt as ig
for line in sys.stdin:
    solve = eval(f"functools.partial(ig.solve, {line.strip()}, cost=0.15, time_limit=None)")
    began = time.perf_counter()
    result = solve()
    print(time.perf_counter() - began, result.status, result.objective, flush=True)
"""
_WARM_SECONDS = 6
_PYTHONS: list[str] = []
Solve = Callable[[str], tuple[float, float]]


@contextlib.contextmanager
def _session(python: str, cache: str | None = None) -> Iterator[Solve]:
    """A process that solves each case that it is given, and returns the seconds and the objective."""
    environment = os.environ | ({} if cache is None else {"NUMBA_CACHE_DIR": cache})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([python, "-I", "-c", _SESSION], env=environment, **pipes) as process:

        def solve(case: str) -> tuple[float, float]:
            print(case, file=process.stdin, flush=True)
            seconds, status, objective = process.stdout.readline().split()
            assert status == "optimal", (python, case, status)
            return float(seconds), float(objective)

        yield solve


def _in_turns(name: str, case: str, solves: list[Solve], repeats: int) -> None:
    seconds: tuple[list[float], list[float]] = [], []
    for repeat in range(repeats):
        objectives = []
        for k in (0, 1) if repeat % 2 else (1, 0):
            took, objective = solves[k](case)
            seconds[k].append(took)
            objectives.append(objective)
        assert math.isclose(*objectives, abs_tol=1e-4), (name, objectives)
    row(name, *map(median, seconds), median(ours / theirs for ours, theirs in zip(*seconds, strict=True)), repeats)


def _whole_script(python: str, empty_cache: bool) -> Solve:
    def once(case: str) -> float:
        with tempfile.TemporaryDirectory() as cache, _session(python, cache if empty_cache else None) as solve:
            return solve(case)[1]

    return lambda case: timed(once, case)[::-1]


def _table() -> None:
    header("solve", "this, s", "other, s", "median ratio", "pairs")


def warm() -> None:
    """Solves in a process that has made the same one before."""
    _table()
    with _session(_PYTHONS[0]) as ours, _session(_PYTHONS[1]) as theirs:
        for name, case in (_BY_DEFAULT | _ON_A_SOLVER).items():
            for solve in (ours, theirs, ours):
                seconds, _ = solve(case)
            _in_turns(name, case, [ours, theirs], min(51, max(5, int(_WARM_SECONDS / seconds))))


def first() -> None:
    """A whole script with one solve, imports included, once the kernels are compiled."""
    _table()
    for python in _PYTHONS:
        subprocess.run([python, "-I", "-m", "ignorance_opt", "compile"], capture_output=True, check=True)
    for name, case in (_BY_DEFAULT | {name: _ON_A_SOLVER[name] for name in ("tree, flow", "linear, strong")}).items():
        _in_turns(name, case, [_whole_script(python, empty_cache=False) for python in _PYTHONS], 11)


def compiling() -> None:
    """The same with no compiled code."""
    _table()
    for name, case in _BY_DEFAULT.items():
        _in_turns(name, case, [_whole_script(python, empty_cache=True) for python in _PYTHONS], 3)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    _PYTHONS += [sys.executable, sys.argv.pop(1)]
    main(warm, first, compiling)
