"""The Lagrangian bound for cells, which is that of the root in branch and price.

Give each point any multiplier, and let a set's *reduced cost* be its score as a cell less its points' multipliers. A
rule's score is the sum of all the multipliers plus its cells' reduced costs. So it is at least that sum plus `cells`
times the least reduced cost of any convex set, the empty one included.

A set that predicts scores at least its squared error about its own mean m. Boxes cover the possible means. If m is
between a and b, then the squared error is at least each of these two sums over the set, which leave m out:

- that of w (y - a)(y - b), which is the squared error plus the set's weight times (m - a)(m - b);
- that of w times the squared distance from y to [a, b], which is the better one if a and b are far apart.

So a box gives each point a cost, as abstaining does. Costs are worked out exactly, and then only ever lowered.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from ignorance_opt.checker.bounds.cells.polygons import cheapest_set
from ignorance_opt.checker.bounds.task import Ints, Task, cleaned, rounded_down, scale_for
from ignorance_opt.checker.study import Study, Vector, total

Box: TypeAlias = list[tuple[Fraction, Fraction]]
"""The ends of an interval of means for each outcome."""
_MOST_BOXES = 20_000
_CLOSE = Fraction(1, 20)
"""Boxes are halved until that could make up only this share of what the bound lacks of the target."""


@dataclass(frozen=True)
class _Point:
    """Its types score `spread` plus `weight` times the mean over outcomes of (`mean` - prediction)²."""

    weight: Fraction
    mean: Vector
    spread: Fraction

    @classmethod
    def of(cls, study: Study, types: list[int]) -> _Point:
        weight, outcomes = total(study.weights[i] for i in types), range(len(study.outcomes))
        mean = [total(study.weights[i] * study.effects[i][q] for i in types) / (weight or 1) for q in outcomes]
        spread = total(study.weights[i] * (study.effects[i][q] - mean[q]) ** 2 for i in types for q in outcomes)
        return cls(weight, mean, spread / len(mean))

    def cost(self, box: Box, wide: list[bool]) -> Fraction:
        parts = zip(self.mean, box, wide, strict=True)
        errors = total((y - min(max(y, a), b)) ** 2 if far else (y - a) * (y - b) for y, (a, b), far in parts)
        return self.spread + self.weight * errors / len(box)


def root_bound(task: Task, places: list[list[int]], ranks: Ints) -> Fraction:
    """`places` has the types at each point, and `ranks` orders the slopes between the points."""
    study, cells, target = task.study, min(task.settings["cells"], len(places)), task.target
    points = [_Point.of(study, types) for types in places]
    advice, most = task.hints.type_multipliers, float(100 * target)
    given = cleaned(advice and advice(), (len(study.weights),), -most, most).tolist()
    multipliers = [total(Fraction(given[i]) for i in types) for types in places]
    # No box's products sum to less than -target, so the negative reduced costs sum to no less than -cap.
    cap = total(map(abs, multipliers)) + target
    scale = scale_for((len(points) + 1) * cap)

    def bound(costs: Vector) -> Fraction:
        """What the bound would be if every set had these costs."""
        reduced = [min(cost - multiplier, cap) for cost, multiplier in zip(costs, multipliers, strict=True)]
        return constant + cells * cheapest_set(ranks, rounded_down(reduced, scale), task.tick) / scale

    def predicting(box: Box) -> Fraction:
        wide = [(b - a) ** 2 > 4 * target for a, b in box]
        return bound([point.cost(box, wide) for point in points])

    constant, scores = total(multipliers), task.abstaining_scores()
    abstaining = bound([total(scores[i] for i in types) for types in places])
    whole = [(min(means), max(means)) for means in zip(*(point.mean for point in points if point.weight), strict=True)]
    boxes, attainable = [(predicting(whole), whole)], min(abstaining, target)
    while len(boxes) < _MOST_BOXES:
        least, box = boxes[0]
        if len(boxes) % 8 == 0:  # No box's bound can rise over that at a single mean in it.
            attainable = min(attainable, predicting([((a + b) / 2, (a + b) / 2) for a, b in box]))
        if attainable <= 0 or attainable - least <= _CLOSE * (target - attainable):
            break
        task.tick(float(_CLOSE * (target - attainable) / (attainable - least)) ** 0.25)
        heapq.heappop(boxes)
        for half in _halves(box):
            heapq.heappush(boxes, (max(least, predicting(half)), half))
    return max(min(boxes[0][0], abstaining), Fraction(0))


def _halves(box: Box) -> list[Box]:
    q, (a, b) = max(enumerate(box), key=lambda side: side[1][1] - side[1][0])
    return [[*box[:q], half, *box[q + 1 :]] for half in ((a, (a + b) / 2), ((a + b) / 2, b))]
