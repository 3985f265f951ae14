"""How hard a linear problem is for the boundary search. The limits follow from docs/reference/benchmarks.md."""

from __future__ import annotations

import math

from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN
from ignorance_opt.util.arrays import Ints, distinct_rows, spanning_columns

MOST_SUMS = 5e7
_MOST_SUPPORTS, _MOST_AXES, _FEW_PLACES, _MOST_SITES = 20_000, 7, 40, 200


def place_of_type(regression: Regression) -> Ints:
    """Types that every rule treats alike share a number."""
    instance = regression.instance
    features = sorted({term.feature for term in regression.plane_design.terms})
    return instance.site if regression.by_site else distinct_rows(instance.matrix[:, features])[1]


def lists_supports(regression: Regression) -> bool:
    """Whether the search bounds each support. If they are too many it bounds the dense fit, which is weaker."""
    return math.comb(regression.columns, regression.terms) <= _MOST_SUPPORTS


def sums_held(regression: Regression) -> float:
    width = 1 + regression.columns
    rows = min(len(regression.y), width * (int(place_of_type(regression).max()) + 1))
    return float(rows * width * (width / 2 + regression.y.shape[1]))


def free_axes(regression: Regression) -> int:
    """The halfspace's columns that do not depend on others."""
    return len(spanning_columns(regression.plane_points, HALFSPACE_MARGIN / 2, 2.0))


def in_reach(regression: Regression) -> bool:
    """Whether the search can be expected to give a useful bound."""
    places, listed = int(place_of_type(regression).max()) + 1, lists_supports(regression)
    if sums_held(regression) > MOST_SUMS:
        return False
    if not regression.instance.may_abstain.any() or places <= _FEW_PLACES:
        return True
    if regression.by_site:
        return listed and places <= _MOST_SITES
    few_columns = len(regression.plane_design.terms) <= 2 * _MOST_AXES
    return few_columns and free_axes(regression) <= (_MOST_AXES if listed else 2)
