"""The best rule of each family, on an experiment and on copies of it in which the treatment is assigned again.

If the effect is the same for all, an outcome less that effect is the same in every arm. So any other assignment gives
scores that the experiment could as well have had, however skewed they are.
"""

from __future__ import annotations

import copy
import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np

from ignorance_opt.analysis.structure.adjustment import untreated_residuals
from ignorance_opt.analysis.structure.assignment import assignment_of
from ignorance_opt.analysis.structure.rule_families import TWO_LEVELS, Families
from ignorance_opt.analysis.structure.scores import Scores
from ignorance_opt.search.assignments import LEAST_VARIANCE, add_assigned, best_studentised, sum_by_arm
from ignorance_opt.search.signs import DRAWS, ROWS_AT_ONCE
from ignorance_opt.util.arrays import Array, Floats, sum_by

_LARGE_ARM = 200


class Reassigned(Families):
    """Its `scores` are the residuals, which no assignment changes. They fix the splits and the design effects.

    A split has six factors: (u, v) as for signs; what the squares of its left and right side count for in the variance
    of u * left - v * whole; and each side's due share of all squares.
    """

    def __init__(self, scores: Scores) -> None:
        people = scores.experiment
        assert people is not None
        self.assignment = assignment = assignment_of(people)
        chances = assignment.chances
        stratum = None if assignment.independent else assignment.stratum[assignment.unit]
        self.residual = untreated_residuals(people, scores.encoding, stratum, scores.explained)
        cluster = assignment.unit if len(assignment.arm) < len(people) else None
        super().__init__(dataclasses.replace(scores, value=self.residual, cluster=cluster))
        complete = (chances > 0).all(axis=1, keepdims=True)
        self.weight = complete * scores.share[:, None] / np.where(complete, chances, 1.0)
        """Of each row in each arm. A stratum that lacks an arm says nothing about effects, and has none."""
        self.contrasts = np.column_stack([-np.ones(self.residual.shape[1]), people.arms()[2]])
        self.powers = np.array([self.x, self.x**2])
        self.residual_squares = np.maximum(self.powers[1] @ self.facts[:, 3:], LEAST_VARIANCE)
        self.work *= 2

    def either_way(self) -> list[Reassigned]:
        """With the effects that were taken off one standard error higher, and one lower; or itself, if arms are large.

        The true effects are unknown. Taking their estimates for them alone finds structure about six times in a
        hundred, in place of five, when an arm has a few dozen skewed outcomes.
        """
        units, arm = len(self.assignment.arm), self.assignment.arm[self.assignment.unit]
        if np.bincount(self.assignment.arm).min() >= _LARGE_ARM:
            return [self]
        # An arm's mean has about the same error as if it were a random sample of all the units.
        spread = np.sum(sum_by(self.assignment.unit, self.scores.centred, units) ** 2, axis=0)
        shares = np.maximum(np.bincount(arm, self.scores.share, self.contrasts.shape[1]), LEAST_VARIANCE)
        error = np.sqrt(spread * (np.abs(self.contrasts) @ (1 / shares)))
        treated = self.contrasts[:, 1:] @ ((arm[:, None] == np.arange(len(shares))) - self.assignment.chances)[:, 1:].T
        shifted = [copy.copy(self), copy.copy(self)]
        for own, sign in zip(shifted, (1, -1), strict=True):
            own.residual = self.residual + sign * error * treated.T
        return shifted

    def _factors(self, left: Floats, whole: Floats) -> Floats:
        plain = super()._factors(left, whole)
        u, v = plain[..., 0], plain[..., 1]
        dues = (np.broadcast_to(self._due(side), u.shape) for side in (left, whole - left))
        return np.stack([u, v, (u - v) ** 2, v**2, *dues], axis=-1)

    def observed(self) -> Floats:
        return self._studentised([(self.assignment.observed(), None)])[:1]

    def drawn(self, seeds: list[tuple[int, ...]]) -> Floats:
        return self._studentised((self.assignment.drawn(seed), seed) for seed in seeds)

    def _tables(self, arms: Array, seed: tuple[int, ...] | None) -> tuple[Floats, Floats]:
        """The scores' sums and squares without the pairs, and the best trees of two levels. Each arm is centred."""
        outcomes, count = self.contrasts.shape
        sums = np.zeros((1 + outcomes, DRAWS, count))
        sum_by_arm(self.residual, self.weight, arms, sums)
        means = sums[1:] / np.where(sums[0] > 0, sums[0], 1.0)
        tables, best = np.zeros((2, self.starts[-1] + len(self.x), outcomes, DRAWS)), np.zeros(DRAWS)
        room = np.empty(ROWS_AT_ONCE * DRAWS)
        layout = self.bins, self.pairs, self.powers
        add_assigned(self.residual, self.weight, arms, means, self.contrasts, *layout, room, tables)
        self._set_site_means(tables[0], seed)
        if self.coarse and TWO_LEVELS in self.names:
            best_studentised(tables[0], tables[1], self.coarse.into, self.coarse.last, self.below, self.roots, best)
        return tables[:, self.starts[0] :].copy(), best

    def _studentised(self, assignments: Iterable[tuple[Array, tuple[int, ...] | None]]) -> Floats:
        tables, best = zip(*itertools.starmap(self._tables, assignments), strict=True)
        table, squares = np.concatenate(tables, axis=3)
        left, total = self.fine.left(squares[: len(self.fine)]), squares[-1]
        on_left, on_right, due_left, due_right = np.moveaxis(self.stumps[..., 2:, None], 2, 0)
        left_squares = np.maximum(left, due_left * total)
        right_squares = np.maximum(total - left, due_right * total)
        of_splits = on_left * left_squares + on_right * right_squares
        of_slopes = squares[-len(self.x) :] / self.residual_squares[..., None]
        return self._statistics(table, np.concatenate(best), (of_splits + LEAST_VARIANCE, of_slopes + LEAST_VARIANCE))
