"""From participants to types."""

from __future__ import annotations

import resource
import sys

import numpy as np
import pandas as pd
from common import header, main, row, timed

import ignorance_opt as ig


def matching() -> None:
    """`from_experiment` on a frame with 4 covariates, at one site, which is the slowest case."""
    header("units", "types", "seconds", "times the time", "peak MB of the process")
    first = None
    for units in (100_000, 1_000_000):
        rng = np.random.default_rng(0)
        frame = pd.DataFrame(rng.normal(size=(units, 5)), columns=list("abcey")).assign(d=rng.integers(2, size=units))
        evidence, took = timed(ig.Evidence.from_experiment, frame, "y", "d", list("abce"))
        first, peak = first or took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        row(units, len(evidence), took, took / first, peak >> (20 if sys.platform == "darwin" else 10))


if __name__ == "__main__":
    main(matching)
