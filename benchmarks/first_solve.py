"""The first minute on a new machine: what compiling costs."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from statistics import median

from common import header, main, row, timed

_SOLVES = {
    "tree": "ig.Tree(3), ig.simulate()",
    "tree over every threshold": "ig.Tree(3, 'all'), ig.simulate(types=400)",
    "intervals": "ig.Intervals(0), ig.simulate()",
    "G-means": "ig.GMeans(3), ig.simulate('cells', covariates=2)",
    "linear": "ig.SparseLinear(2, abstain_on=[0, 1]), ig.simulate('halfspace', covariates=8, terms=2)",
}
_REPEATS = 3


def _run(arguments: list[str], cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return timed(subprocess.run, [sys.executable, *arguments], env=environment, capture_output=True, check=True)[1]


def _cold_and_warm(name: str, arguments: list[str]) -> None:
    runs = []
    for _ in range(_REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            runs.append((_run(arguments, cache), _run(arguments, cache)))
    cold, warm = map(median, zip(*runs, strict=True))
    row(name, cold, warm, cold - warm)


def compiling() -> None:
    """A whole script with one solve, from an empty cache of kernels and then again. Medians of three."""
    header("solve", "first run, s", "second run, s", "compiling, s")
    for name, case in _SOLVES.items():
        script = f"import ignorance_opt as ig; assert ig.solve({case}, 0.15, time_limit=None).status == 'optimal'"
        _cold_and_warm(name, ["-c", script])
    _cold_and_warm("`ignorance-opt compile`", ["-m", "ignorance_opt", "compile"])


if __name__ == "__main__":
    main(compiling)
