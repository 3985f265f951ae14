"""Boxes of hyperplanes. A point is on the *first* side where normal . x + offset > 0, and else on the *second*.

The largest entry of a normal is 1 or -1, so normals lie on the faces of a cube. A *cone* is a box on one face, and a
*slab* is an interval of offsets. The first side predicts. The second abstains, unless the box is one for `both`.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ignorance_opt.search.boxes.faces import Faces
from ignorance_opt.util.arrays import Array, Bools, Floats

_ON_THE_EDGE = 1e-12


@dataclass(frozen=True)
class Boxes:
    """Each array has a row per box. The last column of the ends is the offset's."""

    low: Floats
    high: Floats
    both: Bools
    lower_bound: Floats
    """A lower bound on the score of the box's rules."""

    @classmethod
    def joined(cls, parts: Sequence[Boxes]) -> Boxes:
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in dataclasses.fields(cls)))

    def __getitem__(self, chosen: Array | slice) -> Boxes:
        return Boxes(self.low[chosen], self.high[chosen], self.both[chosen], self.lower_bound[chosen])

    def __len__(self) -> int:
        return len(self.both)

    @property
    def widths(self) -> Floats:
        """The length of each box's longest interval."""
        return np.asarray((self.high - self.low).max(axis=1))

    def chunks(self, size: int) -> Iterator[Boxes]:
        return (self[at : at + size] for at in range(0, len(self), size))

    def heights(self, points: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest height of each point over each box, with a row per box."""
        points = np.column_stack([points, np.ones(len(points))])
        middle, half_width = (self.low + self.high) / 2 @ points.T, (self.high - self.low) / 2 @ np.abs(points).T
        return middle - half_width, middle + half_width

    def settled(self, points: Floats, half: float) -> tuple[Bools, Bools]:
        """Which points are settled on the first side, and on the second. No point is within `half` of a hyperplane."""
        least, greatest = self.heights(points)
        return least > -half / 2, greatest < half / 2

    def holding(self, plane: Floats, both: bool) -> Bools:
        return np.asarray(
            ((self.low <= plane + _ON_THE_EDGE) & (plane - _ON_THE_EDGE <= self.high)).all(axis=1) & (self.both == both)
        )

    def halves(self, points: Floats, half: float) -> Boxes:
        """Each box cut in two, across the interval that most widens the heights of its open points."""
        first, second = self.settled(points, half)
        magnitudes = ~(first | second) @ np.column_stack([np.abs(points), np.ones(len(points))])
        spread = (self.high - self.low) * magnitudes
        cut = np.eye(spread.shape[1], dtype=bool)[spread.argmax(axis=1)]
        middle = (self.low + self.high) / 2
        lower = dataclasses.replace(self, high=np.where(cut, middle, self.high))
        return Boxes.joined([lower, dataclasses.replace(self, low=np.where(cut, middle, self.low))])


def regular_boxes(points: Floats, half: float, cones: int, slabs: int, both: bool, faces: Faces | None = None) -> Boxes:
    """Boxes that hold every rule: about so many cones, each cut at quantiles of the heights.

    The first two have a zero normal, and stand for the rules that abstain on all types and on none. Where both sides
    predict they are interchangeable, so half of the faces will do.
    """
    axes = points.shape[1]
    signs = (faces or Faces.of_cube(axes)).signs
    ends = np.column_stack([np.zeros((2, axes)), [-half, half]])
    parts = [Boxes(ends, ends, np.zeros(2, dtype=bool), np.zeros(2))]
    kinds = [(-1.0, False), (1.0, False), (1.0, True)][: 2 + both]
    every_cone = (
        (low, high, two)
        for face, (sign, two) in itertools.product(signs, kinds)
        for low, high in _cones(sign * face, cones / (2 * len(signs)))
    )
    for low, high, two in every_cone:
        middle, half_width = points @ (low + high) / 2, np.abs(points) @ (high - low) / 2
        levels = np.unique(middle)
        between = (levels[1:] + levels[:-1]) / 2
        inner = np.quantile(between, np.arange(1, slabs) / slabs) if len(between) else between
        cuts = -np.unique([(middle - half_width).min() - half, *inner, (middle + half_width).max() + half])[::-1]
        count = len(cuts) - 1
        lows = np.column_stack([np.tile(low, (count, 1)), cuts[:-1]])
        highs = np.column_stack([np.tile(high, (count, 1)), cuts[1:]])
        parts.append(Boxes(lows, highs, np.full(count, two), np.zeros(count)))
    return Boxes.joined(parts)


def _cones(face: Floats, count: float) -> Iterator[tuple[Floats, Floats]]:
    """The ends of about so many cones that cover a face, in steps of equal angle."""
    free = face == 0
    dimension = int(free.sum())
    steps = max(1, int(count ** (1 / dimension) + 0.5)) if dimension else 1
    edges = np.tan(np.linspace(-np.pi / 4, np.pi / 4, steps + 1)).round(12)
    for at in np.ndindex(*[steps] * dimension):
        low, high = face.copy(), face.copy()
        low[free] = edges[np.array(at, dtype=np.int64)]
        high[free] = edges[np.array(at, dtype=np.int64) + 1]
        yield low, high
