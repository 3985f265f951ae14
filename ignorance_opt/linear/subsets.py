"""The best support for one set of types, by branch and bound on the terms."""

from __future__ import annotations

import math
import time

import numpy as np

from ignorance_opt.linear.fitting import Fit, Moments


def best_support(moments: Moments, cutoff: float, most_nodes: float, deadline: float) -> tuple[Fit | None, float]:
    """The best fit whose error is under `cutoff`, if any; and the least bound on the supports not yet looked at.

    A node has terms that it must use and terms that it may. The fit on all of those bounds it, plus the price of
    dropping the surplus: dropping a set of terms costs at least as much as dropping any one of them.
    """
    limit, best = moments.regression.terms, None
    waiting = [(0.0, list[int](), list(range(len(moments.gram))))]
    while waiting and most_nodes > 0 and time.monotonic() < deadline:
        floor, used, free = waiting.pop()
        if floor >= cutoff:
            continue
        most_nodes -= 1
        free = free if len(used) < limit else []
        fit = moments.fit(used + free)
        if fit.error >= cutoff:
            continue
        if (surplus := len(used) + len(free) - limit) <= 0:
            best, cutoff = fit, fit.error
            continue
        prices = moments.dropping_prices(fit)[free]
        floor = max(floor, fit.error + float(np.sort(prices)[surplus - 1]))
        term = free[int(np.argmax(prices + 1e-12 * (fit.slopes[free] ** 2).sum(axis=1)))]
        others = [j for j in free if j != term]
        waiting += [(max(floor, fit.error + float(prices.max())), used, others), (floor, [*used, term], others)]
    return best, min((floor for floor, _, _ in waiting if floor < cutoff), default=math.inf)
