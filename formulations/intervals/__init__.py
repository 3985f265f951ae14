"""What the formulation for intervals declares."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.arcs import SOLVER_OPTIONS
from ignorance_opt.formulations.limits import MAX_VARIABLES
from ignorance_opt.formulations.model import InModule
from ignorance_opt.intervals.problem import Intervals, score_feature

_MOST_ARCS = 5_000_000


def _arcs(instance: Instance[Intervals]) -> float:
    return len(np.unique(instance.matrix[:, score_feature(instance)])) ** 2 / 2


class Path(InModule):
    name = "path"
    model = "intervals"
    module = "path"
    solver_options = SOLVER_OPTIONS

    def oversize(self, instance: Instance[Intervals]) -> str | None:
        if (arcs := _arcs(instance)) <= MAX_VARIABLES:
            return None
        return (
            f'about {arcs:.2g} variables, over the limit of {MAX_VARIABLES:,}. Round the score, or use solver="exact"'
        )

    def reduces(self, instance: Instance[Intervals]) -> bool:
        return _arcs(instance) <= _MOST_ARCS

    def reads_rows_back(self, instance: Instance[Intervals]) -> bool:
        return True
