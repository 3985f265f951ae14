"""What the formulation for intervals declares."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import Order, StatusRows
from ignorance_opt.formulations.arcs import SOLVER_OPTIONS
from ignorance_opt.formulations.limits import MAX_VARIABLES
from ignorance_opt.formulations.model import InModule
from ignorance_opt.intervals.problem import Intervals, score_feature

_MOST_ARCS = 5_000_000
_MOST_COUNTS = 50_000_000


def _arcs(instance: Instance[Intervals]) -> float:
    return len(np.unique(instance.matrix[:, score_feature(instance)])) ** 2 / 2


class Path(InModule):
    name = "path"
    model = "intervals"
    module = "path"
    forms = StatusRows, Order
    solver_options = SOLVER_OPTIONS

    def oversize(self, instance: Instance[Intervals]) -> str | None:
        advice = "Round the score" + ("" if instance.forms(StatusRows) else ', or use solver="exact"')
        arcs, rows = _arcs(instance), len(instance.status_limits[1])
        if arcs > MAX_VARIABLES:
            return f"about {arcs:.2g} variables, over the limit of {MAX_VARIABLES:,}. {advice}"
        if arcs * rows > _MOST_COUNTS:
            return f"about {arcs:.2g} variables for each of {rows:,} limits on abstention. {advice}"
        return None

    def reduces(self, instance: Instance[Intervals]) -> bool:
        return _arcs(instance) <= _MOST_ARCS

    def reads_rows_back(self, instance: Instance[Intervals]) -> bool:
        return True
