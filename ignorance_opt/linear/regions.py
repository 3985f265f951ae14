"""Every region that a linear rule may predict for, where there are few enough to list, with a lower bound on each.

That is so for up to 18 sites, and for halfspaces in one or two columns. A region's *floor* is the score of dense
least squares on it, plus what dropping the surplus terms must cost at least.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.arrays import Bools, Floats, Ints, distinct_rows
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN
from ignorance_opt.linear.rule import Halfspace, Sites
from ignorance_opt.search.halfplanes import halfplanes
from ignorance_opt.search.monitor import Monitor

_MOST_SITES, _MOST_POINTS, _MOST_WORK = 18, {1: 10_000, 2: 1000}, 3e11
_CHUNK = 1 << 21
_JITTER = 1e-10


@dataclass(frozen=True)
class Box:
    """Bounds on the level (row 0) and the slopes, a column per outcome."""

    low: Floats
    high: Floats


def radius_box(regression: Regression) -> Box:
    """Slopes lie within the radius. The best level is a mean of y - x . slopes, so it lies within their range."""
    reach = regression.radius * term_norms(regression.x, regression.terms).max()
    slopes = np.full((regression.x.shape[1], regression.y.shape[1]), regression.radius)
    return Box(
        np.vstack([regression.y.min(axis=0) - reach, -slopes]), np.vstack([regression.y.max(axis=0) + reach, slopes])
    )


def term_norms(rows: Floats, terms: int) -> Floats:
    """The norm of each row's `terms` largest entries: times the radius, the most that row . slopes can be."""
    return np.asarray(np.sqrt(np.sort(rows**2, axis=1)[:, ::-1][:, :terms].sum(axis=1)))


class Regions:
    """Region k predicts for the *places* (sites, or distinct points) where place . normal[k] >= cut[k]."""

    def __init__(self, regression: Regression, place: Ints, places: Floats, normals: Floats, cuts: Floats) -> None:
        self.regression, self.place, self.places, self.normals, self.cuts = regression, place, places, normals, cuts
        instance = regression.instance
        rows = np.column_stack([np.ones(len(place)), regression.x, regression.y])
        rows *= np.sqrt(instance.weight / regression.y.shape[1])[:, None]
        self.moments = np.array([(block.T @ block).ravel() for block in (rows[place == p] for p in range(len(places)))])
        self.floors = np.zeros(len(cuts))

    def masks(self, regions: Ints) -> Bools:
        """A row per region and a column per place."""
        return np.asarray(self.normals[regions] @ self.places.T >= self.cuts[regions, None])

    def region(self, k: int) -> Halfspace | Sites:
        [mask] = self.masks(np.array([k]))
        return (
            self.regression.sites(mask)
            if self.regression.by_site
            else self.regression.halfspace(self.normals[k], mask[self.place])
        )

    def find(self, predicts: Bools, among: Ints, cutoff: float = math.inf) -> Ints:
        """The region, if any, that predicts for just these types and has a floor within `cutoff`."""
        wanted = np.bincount(self.place, predicts) > 0
        for chunk in self.chunks(among[self.floors[among] <= cutoff]):
            if len(match := chunk[(self.masks(chunk) == wanted).all(axis=1)]):
                return np.asarray(match[:1])
        return among[:0]

    def chunks(self, regions: Ints) -> list[Ints]:
        return np.array_split(regions, 1 + len(regions) * max(self.moments.shape) // _CHUNK)

    def dense_fits(self, regions: Ints) -> tuple[Floats, Floats, Floats]:
        """Per region: a bound on the dense score, the coefficients there, and the diagonal of the inverse curvature.

        A little ridge keeps the systems solvable; the most that it can add inside the radius is taken off again.
        """
        regression, instance, masks = self.regression, self.regression.instance, self.masks(regions)
        size, box = regression.x.shape[1] + 1, radius_box(regression)
        moments = (masks @ self.moments).reshape(len(regions), *[size + regression.y.shape[1]] * 2)
        ridge = np.diag(np.append(0.0, np.full(size - 1, regression.problem.ridge)) + _JITTER)
        curvature, cross = moments[:, :size, :size] + ridge, moments[:, :size, size:]
        solved = np.linalg.solve(
            curvature, np.concatenate([cross, np.broadcast_to(np.eye(size), curvature.shape)], axis=2)
        )
        best, inverse = solved[:, :, : cross.shape[2]], solved[:, :, cross.shape[2] :]
        total = np.trace(moments[:, size:, size:], axis1=1, axis2=2)
        error = total * (1 - 1e-9) - np.sum(best * (2 * cross - curvature @ best), axis=(1, 2))
        error -= _JITTER * (regression.radius**2 + np.sum(np.maximum(box.low[0] ** 2, box.high[0] ** 2)))
        skip = ~masks @ np.bincount(self.place, np.where(instance.may_abstain, instance.skip, 0.0))
        return error + skip, best, np.abs(np.diagonal(inverse, axis1=1, axis2=2)) * (1 + 1e-4)

    def find_floors(self, monitor: Monitor) -> bool:
        """Fill `floors`, infinite for a region that is not allowed. False if time ran out."""
        surplus = self.regression.x.shape[1] - self.regression.terms
        for regions in self.chunks(np.arange(len(self.cuts))):
            if monitor.expired:
                return False
            floors, best, inverse = self.dense_fits(regions)
            if surplus:  # Dropping a set of terms costs at least as much as dropping any one of them.
                floors += np.sort((best[:, 1:] ** 2).sum(axis=2) / inverse[:, 1:], axis=1)[:, surplus - 1]
            allowed = np.concatenate(
                [
                    self.regression.allowed(part[:, self.place])
                    for part in np.array_split(self.masks(regions), 1 + len(regions) * len(self.place) // _CHUNK)
                ]
            )
            self.floors[regions] = np.where(allowed, np.maximum(floors, 0.0), np.inf)
        return True

    def box(self, regions: Ints, cutoff: float) -> Box:
        """Bounds for every rule on these regions that scores at most `cutoff`: a box around each ellipsoid."""
        outer = radius_box(self.regression)
        low, high = np.full(outer.low.shape, np.inf), np.full(outer.low.shape, -np.inf)
        for chunk in self.chunks(regions):
            floors, best, inverse = self.dense_fits(chunk)
            reach = np.sqrt(np.maximum(cutoff - floors, 0.0)[:, None] * inverse)[:, :, None] + 1e-6
            reach[~self.masks(chunk).any(axis=1)] = 0.0  # Where nothing is predicted, all zeros are as good as any.
            low, high = np.minimum(low, (best - reach).min(axis=0)), np.maximum(high, (best + reach).max(axis=0))
        return Box(np.clip(low, outer.low, outer.high), np.clip(high, outer.low, outer.high))


def _all_or_nothing(regression: Regression) -> bool:
    return not regression.instance.may_abstain.any() or not (regression.by_site or regression.plane_points.size)


def _places(regression: Regression) -> tuple[Ints, Floats]:
    """Each type's place, and the places as points."""
    instance, points = regression.instance, regression.plane_points
    if regression.by_site:
        return instance.site, np.eye(len(instance.sites))
    if _all_or_nothing(regression):
        return np.zeros(len(instance), np.int64), np.zeros((1, points.shape[1]))
    members, place = distinct_rows(points)
    return place, points[members]


def listable(regression: Regression, most_work: float = _MOST_WORK) -> bool:
    """Whether the regions are few enough to list and bound."""
    places, axes = _places(regression)[1].shape
    width = 1 + regression.x.shape[1] + regression.y.shape[1]
    if _all_or_nothing(regression):
        count = 2
    elif regression.by_site and places <= _MOST_SITES:
        count = 2**places
    elif not regression.by_site and axes <= 2 and places <= _MOST_POINTS[axes]:
        count = 2 * places if axes == 1 else places**2
    else:
        return False
    return bool(count * width**2 * (places + 10 * width) <= most_work and places * width**2 <= 5e7)


def list_regions(regression: Regression, monitor: Monitor) -> Regions | None:
    """All regions with their floors, or None if time runs out. They must be `listable`."""
    place, places = _places(regression)
    if _all_or_nothing(regression):
        normals, cuts = np.zeros((2, places.shape[1])), np.array([-1.0, 1.0])
    elif regression.by_site:
        subsets = np.arange(2 ** len(places))
        normals, cuts = (subsets[:, None] >> np.arange(len(places)) & 1).astype(np.float64), np.full(len(subsets), 0.5)
    elif (found := halfplanes(places, HALFSPACE_MARGIN, monitor)) is not None:
        normals, cuts = found
    else:
        return None
    regions = Regions(regression, place, places, normals, cuts)
    return regions if regions.find_floors(monitor) else None
