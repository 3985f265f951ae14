"""Heavy tails in scores that the user gave, where there is no design to draw copies from.

Scores of a lopsided design have many small values of one sign and a few large ones of the other. A side without the
large ones looks like structure, and no copy with random signs can show that it is not.
"""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.analysis.structure.rule_families import Families
from ignorance_opt.analysis.structure.scores import Scores
from ignorance_opt.analysis.structure.thresholds import FINE, Cuts, rare_groups
from ignorance_opt.util.arrays import Floats, mean_by, sum_by

_ROWS_PER_KURTOSIS = 8


def rows_for_tails(scores: Scores) -> int:
    """How many rows a side needs to hold some of the rare large values.

    The excess kurtosis is about the number of rows per large value. It is taken within the bins of the covariate that
    leaves least, so that a small group with a large effect does not count as a tail.
    """
    if scores.people is None or scores.experiment is not None:
        return 0
    ones, needs = np.ones(len(scores)), []
    for group in [np.zeros(len(scores)), *Cuts(scores, FINE).bins, *rare_groups(scores)]:
        own = np.unique(group, return_inverse=True)[1]
        left = scores.value - mean_by(own, scores.value, ones, int(own.max()) + 1)[own]
        of_rows, of_units = _excess_kurtosis(left), _excess_kurtosis(sum_by(scores.unit, left, scores.units))
        needs.append(max(of_rows, min(of_rows, of_units) * len(scores) / scores.units))
    return math.floor(_ROWS_PER_KURTOSIS * min(needs))


def _excess_kurtosis(centred: Floats) -> float:
    """The largest among the outcomes, and at least 0."""
    squares = (centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)) ** 2
    return float(np.max((squares**2).mean(axis=0) / np.maximum(squares.mean(axis=0) ** 2, 1e-300) - 3, initial=0.0))


def bernstein_bound(scores: Scores) -> tuple[float, float]:
    """The best single split's gain, and a p-value for it that holds however skewed the scores are.

    It is Bernstein's inequality with Bonferroni's correction, so it finds only a large difference. It assumes that a
    unit that was not seen would be no larger than the largest that was.
    """
    families = Families(scores, FINE)
    allowed = families.stumps[:, 0, 0] > 0
    sums = families.fine.left(families.by_bin(families.fine, scores.centred))[allowed]
    sides = np.array([families.sides[allowed], families.totals - families.sides[allowed]])
    weights = sides[..., 1:2]

    difference = np.abs(sums) * (1 / weights).sum(axis=0)
    variance = (families.variance(sides) / weights**2).sum(axis=0) * families.design_effect.max(initial=1.0)
    largest = np.abs(sum_by(scores.unit, scores.restored, scores.units)).max(axis=0) / weights.min(axis=0)
    exponent = difference**2 / (2 * variance + 2 * largest * difference / 3)
    p_value = np.min(2 * exponent.size * np.exp(-exponent), initial=1.0)
    return float(np.max(difference**2 / variance, initial=0.0)), float(p_value)
