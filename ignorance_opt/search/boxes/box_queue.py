"""Best-first bisection of boxes, for the reduction of `boxes` and for the shortlist of supports."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.util.arrays import Array, Ints

FIRST_CONES = 8
FIRST_SLABS = 4


class BoxQueue:
    """The boxes that may yet hold a better rule, by rising lower bound, and among equals in the order of arrival."""

    def __init__(self, rules: HyperplaneRules, boxes: Boxes) -> None:
        self.rules = rules
        self.boxes = boxes[:0]
        self.open_count: Ints = np.zeros(0, np.int64)
        """How many points each box leaves open."""
        self._add(boxes)

    def __len__(self) -> int:
        return len(self.boxes)

    @property
    def least_bound(self) -> float:
        return float(self.boxes.lower_bound.min(initial=math.inf))

    def pop(self, positions: Ints) -> Boxes:
        taken = self.boxes[positions]
        self._keep(np.delete(np.arange(len(self)), positions))
        return taken

    def prune(self, cutoff: float) -> None:
        self._keep(self.boxes.lower_bound < cutoff)

    def add_halves(self, boxes: Boxes, cutoff: float | None = None) -> Boxes:
        """Halves inherit their box's bound. Given a cutoff they get their own, and only those under it are added."""
        halves = boxes.halves(self.rules.points, self.rules.half)
        if cutoff is not None:
            halves = self.rules.bounded(halves, cutoff)
        self._add(halves)
        return halves

    def _add(self, boxes: Boxes) -> None:
        self.boxes = Boxes.joined([self.boxes, boxes])
        self.open_count = np.append(self.open_count, self.rules.open_points(boxes).sum(axis=1))
        self._keep(np.argsort(self.boxes.lower_bound, kind="stable"))

    def _keep(self, chosen: Array) -> None:
        self.boxes = self.boxes[chosen]
        self.open_count = self.open_count[chosen]
