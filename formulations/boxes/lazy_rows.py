"""The lazy rows of `boxes`, which raise a candidate's `excess` to what its rule really scores.

With moved[p] = 1 if the open point p is not on the candidate's side, every rule in the candidate's box b has

    score >= level + sum_p change[p] * moved[p].

This *tangent* is exact at the candidate. As the model's score is lower_bound[b] + unit * excess, it gives the row

    unit * excess >= level - lower_bound[b] + sum_p change[p] * moved[p] - M * (1 - box[b]).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.formulations.named_rows import Row, named_row
from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.solvers.array_model import ArrayModel, Rows, Separator, Vector
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

_SCORE_TOLERANCE = 1e-7
"""The share by which a candidate may claim less than its true score."""
_LARGEST_RISE = 0.05
"""No point raises a row by more than the row's own excess plus this share of its level, which keeps M small."""
_NEIGHBOURS = 24
"""A candidate also gives rows for those of the most promising boxes, so many in all, that may hold its sides."""


class Tangent(NamedTuple):
    """The lower bound `level + change . moved`."""

    level: float
    change: Floats


class BoxRows(Separator):
    generous = True
    families = "box", "side", "plane", "excess"

    def __init__(self, rules: HyperplaneRules, boxes: Boxes, unit: float, cap: float) -> None:
        """`unit` is the score that an `excess` of 1 stands for. No rule is charged more than `cap`."""
        self.rules = rules
        self.boxes = boxes
        self.unit = unit
        self.cap = cap
        self.promising = np.argsort(boxes.lower_bound, kind="stable")[:_NEIGHBOURS]

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        values = arrays.unpack(x)
        box = int(values["box"].argmax())
        second = values["side"] > 0.5
        rule = self.rules.rule(second, bool(self.boxes.both[box]), values["plane"][:-1])
        if rule is False:
            return Rows.of([self._no_good_row(arrays, box, second)])
        tangent = self._tangent(box, second)
        claimed = self.boxes.lower_bound[box] + self.unit * values["excess"][0]
        score = min(self.cap, tangent.level if rule is True else self.rules.instance.score(rule))
        if score <= claimed * (1 + _SCORE_TOLERANCE):
            return Rows.of([])
        rows = [self._score_row(arrays, box, second, tangent)]
        if tangent.level < score * (1 - _SCORE_TOLERANCE):  # Sums have cancelled, so the tangent is not exact.
            these_sides_only = Tangent(score, np.full(len(tangent.change), -np.inf))
            rows.append(self._score_row(arrays, box, second, these_sides_only))
        for other in self._neighbours(box, second, score).tolist():
            rows.append(self._score_row(arrays, other, second, self._tangent(other, second)))
        return Rows.of(rows)

    def _open_points(self, box: int) -> Ints:
        return np.flatnonzero(self.rules.open_points(self.boxes[box : box + 1])[0])

    def _neighbours(self, box: int, second: Bools, score: float) -> Ints:
        """The other promising boxes whose bound is under this score, and whose settled points have these sides."""
        boxes = self.boxes[self.promising]
        settled_first, settled_second = self.rules.settled_points(boxes)
        conflicts = ((settled_first & second) | (settled_second & ~second)).any(axis=1)
        alike = (boxes.both == self.boxes.both[box]) & ~conflicts
        return np.asarray(self.promising[alike & (boxes.lower_bound < score) & (self.promising != box)])

    def _tangent(self, box: int, second: Bools) -> Tangent:
        """That of the score: the sum of the two sides' tangents, with the types of each open point added up."""
        point_of_type = self.rules.point_of_type
        points = self._open_points(box)
        open_types = np.flatnonzero(np.isin(point_of_type, points))
        on_second = second[point_of_type]
        second_tangent = self._error_tangent if self.boxes.both[box] else self._abstention_tangent
        first_side = self._error_tangent(~on_second, open_types)
        second_side = second_tangent(on_second, open_types)
        position = np.searchsorted(points, point_of_type[open_types])
        change = sum_by(position, first_side.change + second_side.change, len(points))
        return Tangent(first_side.level + second_side.level, change)

    def _abstention_tangent(self, inside: Bools, open_types: Ints) -> Tangent:
        """What a side that abstains pays. That is linear in its types, so this is exact."""
        skip = self.rules.instance.skip
        cost = np.where(np.isfinite(skip), skip, 0.0)
        return Tangent(cost[inside].sum(), np.where(inside, -cost, cost)[open_types])

    def _error_tangent(self, inside: Bools, open_types: Ints) -> Tangent:
        """The least error of a side that predicts. Each support has a tangent, and this one lies under them all."""
        settled = inside.copy()
        settled[open_types] = False
        fits, omitted_bound = self.rules.fits_between(settled, inside)
        solved = fits.on_each_support(inside)
        types = np.tile(open_types, (len(fits.supports), 1))
        squares, leverage = fits.residuals(solved, types, np.ones(types.shape, dtype=bool))
        changes = _changes_in_error(solved.error, squares, leverage, inside[open_types])
        # The supports that were not fitted have one flat tangent between them.
        return _under_all(np.append(solved.error, omitted_bound), np.vstack([changes, np.zeros(len(open_types))]))

    def _score_row(self, arrays: ArrayModel, box: int, second: Bools, tangent: Tangent) -> Row:
        """The row at the top of this file. Lowering a tangent keeps it valid, so it is held under the cap."""
        level = min(tangent.level, self.cap)
        excess = level - self.boxes.lower_bound[box]
        rise = np.clip(tangent.change, 0.0, max(excess, 0.0) + _LARGEST_RISE * abs(level))
        rise *= min(1.0, (self.cap - level) / (rise.sum() or 1.0))
        change = np.where(tangent.change > 0, rise, tangent.change)
        return self._row_if_chosen(arrays, box, second, 1.0, Tangent(excess / self.unit, change / self.unit))

    def _no_good_row(self, arrays: ArrayModel, box: int, second: Bools) -> Row:
        """0 >= 1 - sum_p moved[p] - (1 - box[b]): no rule has these sides, so some open point must move."""
        change = np.full(len(self._open_points(box)), -1.0)
        return self._row_if_chosen(arrays, box, second, 0.0, Tangent(1.0, change))

    def _row_if_chosen(self, arrays: ArrayModel, box: int, second: Bools, weight: float, tangent: Tangent) -> Row:
        """weight * excess >= level + sum_p change[p] * moved[p] - M * (1 - box[b]).

        M is the tangent's greatest value. A change of -M switches the row off, so none need be lower. For a point on
        the candidate's first side moved[p] = side[p], and on its second moved[p] = 1 - side[p].
        """
        points = self._open_points(box)
        big_m = max(0.0, tangent.level + float(np.maximum(tangent.change, 0.0).sum()))
        change = np.maximum(tangent.change, -big_m)
        slope = np.where(second[points], -change, change)
        constant = tangent.level + float(change[second[points]].sum())
        return named_row(
            arrays, side=(points, -slope), box=(box, -big_m), excess=(0, weight), at_least=constant - big_m
        )


def _changes_in_error(error: Floats, squares: Floats, leverage: Floats, inside: Bools) -> Floats:
    """For each fit and open type, a lower bound on what its move adds to the error, whichever others move too.

    With a squared residual r^2 and the leverage T of all open types, one that joins adds at least r^2 / (1 + T), and
    one that leaves saves at most r^2 / (1 - T) if T < 1; search/boxes/least_squares.py shows why. No error is
    negative, so a saving that brings the tangent to 0 whoever joins is always enough.
    """
    added = squares / (1 + leverage[:, None])
    enough = np.maximum(error, 0.0) + added.sum(axis=1)
    saved = np.full(squares.shape, np.inf)
    limited = leverage < 1
    saved[limited] = squares[limited] / (1 - leverage[limited, None])
    return np.where(inside, -np.minimum(saved, enough[:, None]), added)


def _under_all(levels: Floats, changes: Floats) -> Tangent:
    """A tangent with the least of these levels, which lies under each of these tangents whichever types move.

    It begins as the lowest one. It can gain on a rival at most the sum of the amounts by which its changes are larger.
    Where that exceeds the rival's lead in level, those amounts are scaled down to sum to the lead.
    """
    order = np.argsort(levels, kind="stable")
    level = levels[order[0]]
    change = changes[order[0]]
    leads = levels - level
    overtaken = np.maximum(change - changes[order], 0.0).sum(axis=1) > leads[order]
    for rival in order[overtaken]:
        larger_by = np.maximum(change - changes[rival], 0.0)
        if larger_by.sum() > leads[rival]:
            change = np.minimum(change, changes[rival]) + larger_by * (leads[rival] / larger_by.sum())
    return Tangent(float(level), change)
