"""A good set of sites to predict for, under limits on abstention that adding a site may break as well as mend."""

from __future__ import annotations

import itertools

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.util.arrays import Bools, Floats, sum_by

_MOST_PAIRED = 24
"""So many sites, those nearest to indifference, also change their status two at a time."""
_LEAST_GAIN = 1e-12


def sites_within_limits(regression: Regression, excess: Floats) -> Bools:
    """Local search, first on the amount by which the limits are broken, and then on the sum of the sites' `excess`."""
    site, count = regression.instance.site, len(excess)
    rows, limits = regression.abstention_limits
    counts = sum_by(site, rows.T, count)
    sizes = np.bincount(site, minlength=count)
    pairs = itertools.combinations(np.argsort(np.abs(excess), kind="stable")[:_MOST_PAIRED].tolist(), 2)
    # The site numbered `count` stands for none, so the first move changes nothing.
    moves = np.array([(count, count), *((own, count) for own in range(count)), *pairs])
    effects = np.vstack([np.column_stack([excess, sizes, -counts]), np.zeros(2 + len(limits))])

    def descend(chosen: Bools) -> tuple[float, float, Bools]:
        chosen = np.append(chosen, False)
        while True:
            changes = np.where(chosen[:, None], -effects, effects)
            after = chosen @ effects + changes[moves[:, 0]] + changes[moves[:, 1]]
            total, size = after[:, 0], after[:, 1]
            broken = np.maximum(after[:, 2:] + counts.sum(axis=0) - limits - SHARE_TOLERANCE, 0.0).sum(axis=1)
            broken += (size > 0) * np.maximum(regression.problem.min_size - size, 0.0) / len(site)
            best = np.lexsort([total, broken])[0]
            cheaper = not broken[best] and total[best] < total[0] - _LEAST_GAIN * np.abs(excess).sum()
            if not (cheaper or broken[best] < broken[0] - _LEAST_GAIN):
                return float(broken[0]), float(total[0]), chosen[:count]
            chosen[moves[best]] ^= True

    starts = excess <= 0, np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    return min(map(descend, starts), key=lambda found: found[:2])[2]
