"""The faces of the cube on which the normals of hyperplanes must be looked for.

With collinear columns, many normals part the points alike. The one of least maximum norm keeps the widest margin, so it
stands for them all. Finding it is a linear programme, in whose basic solutions all but rank - 1 entries are 1 or -1.
So each choice of those free entries gives one face, and duality gives the signs of the others. Leaving out the rest of
the cube matters, since a box near a normal that gives all points one height has no point settled on either side.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ignorance_opt.util.arrays import Floats

_MARGIN_SHARE = 0.005
"""The part of the margin by which moving a normal in the null space may change a height."""
_ZERO = 1e-7
_MOST_SUBSETS, _MOST_FACES_PER_AXIS = 2000, 3


@dataclass(frozen=True)
class Faces:
    signs: Floats
    """A row for each pair of opposite faces: 1 or -1 for a fixed entry of the normal, and 0 for a free one."""
    row_space: Floats | None = None
    """An orthonormal basis of that of the centred points, if their columns are collinear."""

    @classmethod
    def of_cube(cls, axes: int) -> Faces:
        return cls(np.eye(axes))

    @classmethod
    def needed(cls, points: Floats, half: float) -> Faces:
        """Those of the whole cube, unless the columns are collinear and few faces of lower dimension will do."""
        axes = points.shape[1]
        if axes < 2:
            return cls.of_cube(axes)
        _, spread, directions = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        rank = int((2 * math.sqrt(axes) * spread > _MARGIN_SHARE * half).sum())
        if not 0 < rank < axes or math.comb(axes, rank - 1) > _MOST_SUBSETS:
            return cls.of_cube(axes)
        row_space = directions[:rank]
        found = (_face(row_space, list(free)) for free in itertools.combinations(range(axes), rank - 1))
        signs = np.array([face for face in found if face is not None])
        return cls(signs, row_space) if len(signs) <= _MOST_FACES_PER_AXIS * axes else cls.of_cube(axes)

    def onto(self, normal: Floats) -> tuple[Floats, bool]:
        """A normal on a face that parts the points alike, and whether that face is the opposite of one in `signs`."""
        if self.row_space is None:
            return normal / np.abs(normal).max(), bool(normal[np.abs(normal).argmax()] < 0)
        candidates = []
        for face in self.signs:  # Where the line through the normal meets the face's plane.
            free = face == 0
            system = np.column_stack([self.row_space @ normal, -self.row_space[:, free]])
            solution = np.linalg.lstsq(system, self.row_space @ face)[0]
            met = face.copy()
            met[free] = solution[1:]
            miss = np.abs(self.row_space @ (met - solution[0] * normal)).max()
            candidates.append((np.abs(met).max() + miss, np.clip(met, -1, 1), bool(solution[0] < 0)))
        _, met, opposite = min(candidates, key=lambda candidate: candidate[0])
        return -met if opposite else met, opposite


def _face(row_space: Floats, free: list[int]) -> Floats | None:
    """The signs of the face with these free entries; None if their columns are dependent.

    The dual solution is the vector of the row space that is 0 on the free entries. Where it is 0 elsewhere too, the
    signs are those of the reduced costs for a second, arbitrary objective, which breaks the ties.
    """
    left, sizes, _ = np.linalg.svd(row_space[:, free])
    if sizes.min(initial=1.0) < _ZERO:
        return None
    dual = left[:, -1] @ row_space
    dual *= np.sign(dual[(np.abs(dual) > _ZERO).argmax()])  # Faces that tie must agree on it.
    cost = np.random.default_rng(0).random(len(dual))
    reduced = cost - cost[free] @ np.linalg.lstsq(row_space[:, free], row_space)[0]
    signs = np.where(np.where(np.abs(dual) > _ZERO, dual, reduced) > 0, 1.0, -1.0)
    signs[free] = 0.0
    return signs
