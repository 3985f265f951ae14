"""The master problem of `lagrangian` by the compiled simplex method, for a search that solves it at every node."""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.boundaries.simplex import OPTIMAL, make_simplex, minimise
from ignorance_opt.search.lagrangian import TIE_BREAK
from ignorance_opt.util.arrays import Floats


def compiled_master(scores: Floats, excess: Floats, largest: float) -> Floats | None:
    """Its variables are in units of `largest`, as that method's tolerance is absolute."""
    count = excess.shape[1]
    reach = scores.max() / largest + np.abs(excess).sum(axis=1).max()
    lp = make_simplex(np.append(-reach, np.zeros(count)), np.append(reach, np.ones(count)), len(scores))
    lp.cost[:] = np.append(-1.0, TIE_BREAK + np.abs(lp.cost[1:]))
    lp.rows[:] = np.column_stack([-np.ones(len(scores)), excess])
    lp.limits[:] = -scores / largest
    return largest * lp.x if minimise(lp, len(scores)) == OPTIMAL else None
