"""A class of rules that part the types by one hyperplane, and the lower bound of each of its boxes."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.search.boxes.faces import Faces
from ignorance_opt.search.boxes.geometry import Boxes, regular_boxes
from ignorance_opt.search.boxes.least_squares import Fits
from ignorance_opt.util.arrays import Bools, Floats, Ints, distinct_rows

_CHUNK = 400_000
_ROUNDING = 1e-10


class HyperplaneRules(ABC):
    """Types with equal covariates count as one *point*. Every point lies at least `half` from the hyperplane."""

    fits: Fits

    def __init__(self, instance: Instance[Any], x: Floats, half: float, two_fits: bool) -> None:
        """With `two_fits`, both sides may predict."""
        self.instance = instance
        self.two_fits = two_fits
        self.members, self.point_of_type = distinct_rows(x)
        self.points = x[self.members] - np.median(x, axis=0)  # Cones are narrowest at the points near the origin.
        self.half = half * (1 + MARGIN_KEPT) / 2
        # A user's rows may tell apart normals that part the types alike.
        self.faces = Faces.of_cube(x.shape[1]) if instance.editable else Faces.needed(self.points, half)

    @abstractmethod
    def rule(self, second: Bools, both: bool, normal: Floats) -> Rule | bool:
        """The best rule with these points on the second side; False if there is none, True if that was not decided.

        `normal` is likely to part them.
        """

    @abstractmethod
    def sides(self, rule: Any) -> tuple[Bools, bool, Floats]:
        """The inverse of `rule`. The normal may have any length, and any value if a side is empty."""

    @abstractmethod
    def axis_names(self) -> list[str]: ...

    def boxes(self, cones: int, slabs: int) -> Boxes:
        """Boxes that hold every rule."""
        return regular_boxes(self.points, self.half, cones, slabs, self.two_fits, self.faces)

    def plane(self, rule: Rule) -> tuple[Bools, bool, Floats]:
        """Like `sides`, but with the normal and the offset as a box holds them."""
        second, both, normal = self.sides(rule)
        if second.all() or not second.any():
            return second, False, np.append(np.zeros(len(normal)), -self.half if second.all() else self.half)
        normal, opposite = self.faces.onto(normal)
        if both and opposite:
            second = ~second
            normal = -normal
        return second, both, np.append(normal, self.offset(second, normal))

    def offset(self, second: Bools, normal: Floats) -> float:
        """That of the hyperplane midway between the two sides."""
        height = self.points @ normal
        return -float(height[~second].min() + height[second].max()) / 2

    def fits_between(self, settled: Bools, likely: Bools) -> tuple[Fits, float]:
        """For sets that hold the `settled` types, near `likely`: the fits that matter, and a bound on others."""
        return self.fits, np.inf

    def bounded(self, boxes: Boxes, cutoff: float = np.inf) -> Boxes:
        """The boxes that may hold a rule under the cutoff, with their lower bounds."""
        lower_bound = np.maximum(self._lower_bounds(boxes, cutoff), boxes.lower_bound)
        return dataclasses.replace(boxes, lower_bound=lower_bound)[lower_bound < cutoff]

    def _lower_bounds(self, boxes: Boxes, cutoff: float) -> Floats:
        lower_bounds = []
        for chunk in boxes.chunks(1 + _CHUNK // max(len(self.instance), 40 * len(self.fits.supports))):
            first, second = self.settled_types(chunk)
            live = self.possible(first, second, chunk.both)
            least = np.full(len(chunk), np.inf)
            if live.any():
                least[live] = self.bounds(self.fits, first[live], second[live], chunk.both[live], cutoff).min(axis=1)
            lower_bounds.append(least)
        return np.concatenate(lower_bounds)

    def settled_points(self, boxes: Boxes) -> tuple[Bools, Bools]:
        """Those on the first side and those on the second, with a row per box."""
        return boxes.settled(self.points, self.half)

    def open_points(self, boxes: Boxes) -> Bools:
        first, second = self.settled_points(boxes)
        return ~(first | second)

    def settled_types(self, boxes: Boxes) -> tuple[Bools, Bools]:
        first, second = self.settled_points(boxes)
        return first[:, self.point_of_type], second[:, self.point_of_type]

    def bounds(self, fits: Fits, first: Bools, second: Bools, both: Bools, cutoff: float, each: bool = False) -> Floats:
        """A bound for each box and support. The settled types pay in full, and each open one the least that it adds.

        Unless `each`, a support's open types are charged only if that could raise the box's least bound.
        """
        instance = self.instance
        supports = len(fits.supports)
        is_open = ~(first | second)
        types = np.argsort(~is_open, axis=1, kind="stable")[:, : is_open.sum(axis=1).max()]
        present = np.take_along_axis(is_open, types, axis=1)
        base = second @ np.where(instance.may_abstain, instance.skip, 0.0)
        other = instance.skip[types]
        if both.any():
            solved = fits.solve(fits.sums(second[both]), np.arange(both.sum()), np.zeros(both.sum(), np.int64))
            squares, leverage = fits.residuals(solved, types[both], present[both])
            base[both] = solved.error
            other[both] = squares / (1 + leverage[:, None])
        sums = fits.sums(first)
        (box, support) = np.indices((len(first), supports)).reshape(2, -1)
        plain = base[:, None] + fits.solve(sums, box, support).error.reshape(len(first), supports)

        def in_full(box: Ints, support: Ints) -> Floats:
            squares, leverage = fits.residuals(fits.solve(sums, box, support), types[box], present[box])
            return np.asarray(
                plain[box, support] + np.minimum(squares / (1 + leverage[:, None]), other[box]).sum(axis=1)
            )

        bounds = plain.copy()
        likely = plain.argmin(axis=1)
        every = np.arange(len(first))
        box = np.flatnonzero(plain.min(axis=1) < cutoff)
        bounds[box, likely[box]] = in_full(box, likely[box])
        rivals = plain < (cutoff if each else np.minimum(bounds[every, likely], cutoff)[:, None])
        rivals[every, likely] = False
        bounds[rivals] = in_full(*np.nonzero(rivals))
        return np.asarray(np.maximum(bounds, np.where(both, 0.0, base)[:, None]) * (1 - _ROUNDING))

    def possible(self, first: Bools, second: Bools, both: Bools) -> Bools:
        """False for a box in which the margin, a size or a limit on abstention cannot be kept."""
        instance = self.instance
        fewest = self.instance.problem.min_size
        (rows, limits) = self.instance.status_limits
        abstained = second & ~both[:, None]
        free = ~(first | second | both[:, None]) & instance.may_abstain
        least = abstained @ rows.T + free @ np.minimum(rows, 0.0).T
        large = ((~second).sum(axis=1) >= fewest) | (second.all(axis=1) & ~both)
        large &= ((~first).sum(axis=1) >= fewest) | ~both
        barred = (first & second) | (abstained & ~instance.may_abstain)
        return np.asarray(large & ~barred.any(axis=1) & (least <= limits + SHARE_TOLERANCE).all(axis=1))
