"""Cutting planes for the prices of a Lagrangian bound."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ignorance_opt.util.arrays import Floats


def next_prices(planes: Sequence[tuple[float, Floats]], highest: float, bound: float) -> Floats | None:
    """The prices at which the bound may be highest; None if it cannot rise much above `bound`.

    Each rule met so far, with its score and how far it is over each limit, caps the bound by a linear function.
    """
    from scipy.optimize import linprog

    scores, excess = map(np.array, zip(*planes, strict=True))
    aim = np.concatenate([[-1.0], np.full(excess.shape[1], 1e-7)])  # Among equal bounds, the lowest prices.
    box = [(None, None)] + [(0.0, highest)] * excess.shape[1]
    best = linprog(aim, np.column_stack([np.ones(len(scores)), -excess]), scores, bounds=box)
    if best.x is None or best.x[0] - bound <= 1e-5 * abs(best.x[0]):
        return None
    return np.asarray(np.maximum(0.0, best.x[1:]))
