"""Listed supports, in the two forms in which they are bounded: for boxes, and for the boundary search.

The compiled search knows nothing of signs. But it takes a cell's fit from the sums of its points, so each point can
carry a part of the signs' multipliers there. Those are the best ones for a set of types that is likely to be near the
optimum, and give a valid bound for any other.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.term_rules import NO_TERM
from ignorance_opt.linear.tractability import MOST_SUMS, enumerates_supports
from ignorance_opt.search.boundaries.point_sums import GRAM, PointSums, make_point_sums
from ignorance_opt.search.boxes.least_squares import Fits
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

_MOST_GROUPS = 8
_LEAD_LOST = 0.5
"""Supports share multipliers if none loses more than this share of the amount by which it errs more than the best."""


class Table(NamedTuple):
    """Supports of one size with their sums, whose regressor 0 is the constant."""

    supports: Ints
    points: PointSums
    unsigned: Floats
    """The points' sums without any multipliers, which bound better far from the likely types."""


def _renumbered(supports: Ints) -> tuple[Ints, Ints]:
    """The terms that are used, and the supports in positions among those."""
    used = np.unique(supports[supports != NO_TERM])
    return used, np.where(supports == NO_TERM, NO_TERM, np.searchsorted(used, supports))


def fits_on(regression: Regression, supports: Ints) -> Fits:
    instance = regression.instance
    used, own = _renumbered(supports)
    signs = regression.signs[used] if regression.signs and len(used) else None
    return Fits(regression.x[:, used], instance.summable_y, instance.weight, own, *regression.summable_penalties, signs)


def linear_point_sums(
    regression: Regression,
    point: Ints,
    supports: Ints | None = None,
    likely: Bools | None = None,
    room: float = MOST_SUMS,
) -> list[Table]:
    """By default for every support or, if those are too many, for all terms at once.

    Signs count only if the `likely` types are given. Each set of multipliers needs a copy of the sums, and `room`
    limits their total size.
    """
    from ignorance_opt.search.boundaries.least_squares import with_rests

    instance = regression.instance
    if supports is None:
        supports = regression.supports() if enumerates_supports(regression) else regression.usable[None]
    used, own = _renumbered(supports)
    x = regression.x[:, used]
    plain = make_point_sums(instance, point, x, instance.summable_y, own, *regression.summable_penalties)
    shifts = [(np.arange(len(supports)), plain.sums)]
    if regression.signs and likely is not None and len(used):
        most = int(np.clip(room / plain.sums.size - 1, 1, _MOST_GROUPS))
        parts = sum_by(point, _parts(x, instance.weight, likely), len(plain.sums))
        groups = _multiplier_groups(fits_on(regression, supports), likely, most)
        shifts = [(members, _shifted(plain, parts[:, :, None] * added)) for members, added in groups]
    tables = []
    for members, sums in shifts:
        empty_places = (own[members] == NO_TERM).sum(axis=1)
        for empty in np.unique(empty_places):
            alike = members[empty_places == empty]
            regressors = np.ascontiguousarray(np.insert(own[alike, empty:] + 1, 0, 0, axis=1))
            points = with_rests(plain._replace(supports=regressors))._replace(sums=sums)
            tables.append(Table(supports[alike, empty:], points, plain.sums))
    return tables


def _parts(x: Floats, weight: Floats, likely: Bools) -> Floats:
    """Each type's part of each term's multiplier, which like the term's curvature comes from the types far out."""
    spread = weight[:, None] * (x - np.quantile(x[likely], 0.5, axis=0, method="lower")) ** 2
    total = spread[likely].sum(axis=0)
    return np.asarray(spread / np.where(total > 0, total, np.inf))


def _shifted(points: PointSums, added: Floats) -> Floats:
    """The sums, with so much more in each point's product of each term with each outcome."""
    if not added.any():
        return points.sums
    first = GRAM + points.regressors * (points.regressors + 1) // 2 + points.outcomes
    sums = points.sums.copy()
    sums[:, first : points.first_limit] += added.reshape(len(sums), -1)
    return sums


def _multiplier_groups(fits: Fits, likely: Bools, most: int) -> Iterator[tuple[Ints, Floats]]:
    """Sets of supports, each with a multiplier for every term: that of the best support that is left and has it."""
    solved = fits.on_each_support(likely)
    lead = solved.error - solved.error.min()
    left = np.argsort(solved.error, kind="stable")
    while len(left):
        supports = fits.supports[left]
        terms, first = np.unique(supports, return_index=True)
        added = np.zeros((fits.x.shape[1], fits.y.shape[1]))
        added[terms] = solved.multipliers[left].reshape(supports.size, -1)[first]
        change = added[supports] - solved.multipliers[left]
        moved = solved.whitening[left].transpose(0, 2, 1) @ change
        lost = (2 * change * solved.slopes[left] + moved**2).sum(axis=(1, 2))
        most -= 1
        suited = (lost <= _LEAD_LOST * lead[left]) | (most == 0)
        yield left[suited], added[: fits.terms]
        left = left[~suited]
