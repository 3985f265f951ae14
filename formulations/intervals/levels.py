"""The rows of `path` that keep intervals in order.

At each inner node, and for each outcome, the level that enters is at most the level that leaves:

    sum_a low[a, n] * predict[a, n] + sum_a level[a, n]
        <= sum_b high[n, b] * predict[n, b] + sum_b level[n, b]         (monotone)
    level[a, b] <= top * abstain[a, b]                                  (level_if_abstains)

The coefficients are the ranks of the means. So no outlier makes them large, and no near-tie makes their steps small.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.formulations.arcs.network import Arcs
from ignorance_opt.formulations.intervals.network import PREDICT, IntervalNetwork
from ignorance_opt.formulations.parts import constraint, dot
from ignorance_opt.intervals.order import level_ranges, level_terms
from ignorance_opt.util.arrays import Floats, Ints

_TOP = 1000.0
"""Ranks are scaled down to at most this."""


class Levels:
    """`low` and `high` have a row per predicting arc. They differ only where means are equal within rounding."""

    def __init__(self, network: IntervalNetwork, arcs: Arcs) -> None:
        self.points = network.points
        self.predicting, self.abstaining = arcs.key[arcs.kind == PREDICT, :2], arcs.key[arcs.kind != PREDICT, :2]
        terms = level_terms(network.instance, network.point)
        self.low, self.high = np.empty((2, len(self.predicting), terms.shape[1]))
        for a, own in enumerate(self._by_node(self.predicting[:, 0])):
            if len(own):
                sums = np.cumsum(terms[a:], axis=0)[self.predicting[own, 1] - a - 1]
                self.low[own], self.high[own] = level_ranges(sums)
        self.top = float(np.clip(len(self.predicting), 1, _TOP))
        for low, high in zip(self.low.T, self.high.T, strict=True):
            distinct = np.unique(low)
            for ends in low, high:
                ends[:] = (np.searchsorted(distinct, ends, side="right") - 1) * self.top / max(len(distinct), 1)

    def _by_node(self, nodes: Ints) -> list[Ints]:
        """For each node, the positions that hold it."""
        order = np.argsort(nodes, kind="stable")
        return np.split(order, np.searchsorted(nodes[order], np.arange(1, self.points + 1)))

    def define(self, model: Any) -> None:
        outcomes = range(self.low.shape[1])
        model.level = pyo.Var(model.abstain.index_set(), outcomes, bounds=(0, self.top))
        predict, level = list(model.predict.values()), list(model.level.values())
        leaving, entering = map(self._by_node, self.predicting.T)
        carried_out, carried_in = map(self._by_node, self.abstaining.T)

        @constraint(model, model.abstain.index_set(), outcomes)
        def level_if_abstains(m: Any, a: int, b: int, q: int) -> Any:
            return m.level[a, b, q] <= self.top * m.abstain[a, b]

        @constraint(model, [n for n in range(1, self.points) if len(entering[n]) or len(carried_in[n])], outcomes)
        def monotone(_: Any, n: int, q: int) -> Any:
            signs = np.repeat([1.0, -1.0], [len(carried_in[n]), len(carried_out[n])])
            coefficients = np.concatenate([self.low[entering[n], q], -self.high[leaving[n], q], signs])
            variables = [predict[i] for i in (*entering[n], *leaving[n])]
            variables += [level[i * len(outcomes) + q] for i in (*carried_in[n], *carried_out[n])]
            return dot(coefficients, variables) <= 0 if coefficients.any() else pyo.Constraint.Skip

    def carried(self, taken: Arcs) -> Floats:
        """The values of `level` for a path: each abstaining arc carries that of the last group before it."""
        values, last = np.zeros((len(self.abstaining), self.low.shape[1])), np.zeros(self.low.shape[1])
        for k in np.argsort(taken.tail):
            if taken.kind[k] == PREDICT:
                last = self.low[(self.predicting == taken.key[k, :2]).all(axis=1)][0]
            else:
                values[(self.abstaining == taken.key[k, :2]).all(axis=1)] = last
        return values
