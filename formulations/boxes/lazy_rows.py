"""The lazy rows of `boxes`, which raise a candidate's `excess` to what its rule really scores."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.search.boxes.geometry import Boxes
from ignorance_opt.search.boxes.hyperplane_rules import HyperplaneRules
from ignorance_opt.solvers.array_model import ArrayModel, Rows, Separator, Vector
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

Row = tuple[Ints, Floats, float, float]
_DECISIVE, _NEIGHBOURS = 0.05, 24


class BoxRows(Separator):
    generous, families = True, ("box", "side", "plane", "excess")

    def __init__(self, rules: HyperplaneRules, boxes: Boxes, unit: float, cap: float) -> None:
        """`unit` is the score that an `excess` of 1 stands for. No rule is charged more than `cap`."""
        self.rules, self.boxes, self.unit, self.cap = rules, boxes, unit, cap
        self.lowest = np.argsort(boxes.lower_bound, kind="stable")[:_NEIGHBOURS]

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        rules, values = self.rules, arrays.unpack(x)
        box, second = int(values["box"].argmax()), values["side"] > 0.5
        both, claimed = bool(self.boxes.both[box]), self.boxes.lower_bound[box] + self.unit * values["excess"][0]
        rule = rules.rule(second, both, values["plane"][:-1])
        if rule is False:
            points = self._open(box)
            return Rows.listed([self._row(arrays, box, second, points, np.full(len(points), -1.0), 1.0, False)])
        level, change = self._tangent(box, second, both)
        true = min(self.cap, level if rule is True else rules.instance.score(rule))
        if true <= claimed * (1 + 1e-7):
            return Rows.listed([])
        rows = [self._score_row(arrays, box, second, level, change)]
        if level < true * (1 - 1e-7):  # Sums have cancelled, so a row for these sides alone gives the exact score.
            rows.append(self._score_row(arrays, box, second, true, np.full(len(change), -np.inf)))
        for other in self._neighbours(box, second, true).tolist():
            rows.append(self._score_row(arrays, other, second, *self._tangent(other, second, both)))
        return Rows.listed(rows)

    def _open(self, box: int) -> Ints:
        first, second = self.boxes[box : box + 1].settled(self.rules.points, self.rules.half)
        return np.flatnonzero(~(first | second)[0])

    def _neighbours(self, box: int, second: Bools, score: float) -> Ints:
        """The other boxes with the lowest lower bounds under this score that hold the same sides, as far as is sure."""
        boxes, lowest = self.boxes, self.lowest
        lowest = lowest[(boxes.lower_bound[lowest] < score) & (boxes.both[lowest] == boxes.both[box]) & (lowest != box)]
        first_there, second_there = boxes[lowest].settled(self.rules.points, self.rules.half)
        return np.asarray(lowest[~((first_there & second) | (second_there & ~second)).any(axis=1)])

    def _tangent(self, box: int, second: Bools, both: bool) -> tuple[float, Floats]:
        """A bound on the score of these sides, and what each of the box's open points adds to it by changing side."""
        rules, skip, points = self.rules, self.rules.instance.skip, self._open(box)
        types, away = np.flatnonzero(np.isin(rules.point_of_type, points)), second[rules.point_of_type]
        level, change = self._fit_tangent(~away, types)
        if both:
            more, further = self._fit_tangent(away, types)
        else:
            price = np.where(np.isfinite(skip), skip, 0.0)
            more, further = price[away].sum(), np.where(away, -price, price)[types]
        return level + more, sum_by(np.searchsorted(points, rules.point_of_type[types]), change + further, len(points))

    def _fit_tangent(self, inside: Bools, types: Ints) -> tuple[float, Floats]:
        """The same for one side's least error: the best support's bound, lowered until it is under every other's."""
        fits, others = self.rules.fits_between(inside & ~np.isin(np.arange(len(inside)), types), inside)
        count = len(fits.supports)
        solved = fits.solve(fits.sums(inside[None]), np.zeros(count, np.int64), np.arange(count))
        squares, leverage = fits.residuals(solved, np.tile(types, (count, 1)), np.ones((count, len(types)), dtype=bool))
        whole = (
            np.maximum(solved.error, 0.0)[:, None] + (joining := squares / (1 + leverage[:, None])).sum(axis=1)[:, None]
        )
        leaving = np.where(leverage[:, None] < 1, squares / np.where(leverage < 1, 1 - leverage, 1.0)[:, None], whole)
        changes = np.vstack([np.where(inside[types], -np.minimum(leaving, whole), joining), np.zeros(len(types))])
        order = np.argsort(errors := np.append(solved.error, others), kind="stable")
        change, leads = changes[order[0]], errors - errors[order[0]]
        for support in order[np.maximum(change - changes[order], 0.0).sum(axis=1) > leads[order]]:
            above = np.maximum(change - changes[support], 0.0)
            if above.sum() > leads[support]:
                change = np.minimum(change, changes[support]) + above * (leads[support] / above.sum())
        return float(errors[order[0]]), change

    def _score_row(self, arrays: ArrayModel, box: int, second: Bools, level: float, change: Floats) -> Row:
        level = min(level, self.cap)
        excess, rises = level - self.boxes.lower_bound[box], np.maximum(change, 0.0)
        rises = np.minimum(rises, max(excess, 0.0) + _DECISIVE * abs(level))
        rises *= min(1.0, (self.cap - level) / (rises.sum() or 1.0))
        change = np.where(change > 0, rises, change)
        return self._row(arrays, box, second, self._open(box), change / self.unit, excess / self.unit, True)

    def _row(
        self, arrays: ArrayModel, box: int, second: Bools, points: Ints, change: Floats, level: float, scored: bool
    ) -> Row:
        """excess >= level + sum of change[p] over the points that change side - M * (1 - box).

        M is the most that the rest can be. Unless `scored`, 0 stands in the point of `excess`.
        """
        most = max(0.0, level + float(np.maximum(change, 0.0).sum()))
        change, at = np.maximum(change, -most), arrays.variables
        columns = np.append(at["side"].start + points, [at["box"].start + box, at["excess"].start])
        values = np.append(np.where(second[points], change, -change), [-most, float(scored)])
        return columns[values != 0], values[values != 0], level + float(change[second[points]].sum()) - most, math.inf
