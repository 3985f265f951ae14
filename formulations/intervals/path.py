"""`path`: intervals as a path over the sorted scores, with an arc for each interval.

Node a lies before the a-th distinct score, or *point*. An arc from a to b takes the points from a up to b - 1.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.arcs.model import NO_HEAD, Arcs, define_arcs, define_flow
from ignorance_opt.formulations.arcs.reduction import widening_arcs
from ignorance_opt.formulations.model import Codec, PyomoModel, Values
from ignorance_opt.formulations.parts import total
from ignorance_opt.intervals.fitting import fitted_intervals, point_sums
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.util.arrays import Array, Floats, Ints, sum_by

PREDICT, ABSTAIN = range(2)
FAMILIES = ("predict", 2), ("abstain", 2)


def build(instance: Instance[Intervals]) -> PyomoModel:
    line = Line(instance)
    return path_model(line, line.arcs())


def reduced(instance: Instance[Intervals], monitor: Monitor, start: IntervalsRule | None) -> Iterator[PyomoModel]:
    line = Line(instance)
    arcs = line.arcs()

    def arcs_of(rule: Any) -> Arcs:
        return arcs[np.asarray(arcs.find(line.names(rule)))]

    for kept, ceiling in widening_arcs(arcs, instance.problem.max_groups, monitor, line.rule, arcs_of):
        yield path_model(line, kept, ceiling)


def path_model(line: Line, arcs: Arcs, ceiling: float = np.inf) -> PyomoModel:
    model = pyo.ConcreteModel("path")
    variables = define_arcs(model, arcs, FAMILIES)
    define_flow(model, line.instance, arcs, variables, line.instance.problem.max_groups)
    define_statuses(model, line.points)
    return PyomoModel(model, PathCodec(line, arcs), ceiling)


def define_statuses(model: Any, points: int) -> None:
    """abstains[p] = the sum of abstain[a, b] over a <= p < b."""
    covering: list[list[Any]] = [[] for _ in range(points)]
    for (a, b), variable in model.abstain.items():
        for point in range(a, b):
            covering[point].append(variable)
    model.abstains = pyo.Var(range(points), bounds=(0, 1))
    model.status = pyo.Constraint(range(points), rule=lambda m, p: m.abstains[p] == total(covering[p]))


class Line:
    """The distinct scores in order."""

    def __init__(self, instance: Instance[Intervals]) -> None:
        self.instance = instance
        self.scores, self.point = np.unique(instance.matrix[:, score_feature(instance)], return_inverse=True)
        self.points, self.before = len(self.scores), np.append(0, np.cumsum(np.bincount(self.point)))
        self.shortest: Ints = np.searchsorted(self.before, self.before + instance.problem.min_abstain_size)
        """Where an abstaining interval that begins at each node ends at the earliest."""

    def arcs(self) -> Arcs:
        """A long abstaining interval is a series of arcs, each too short to be cut in two that are long enough."""
        instance, n = self.instance, self.points
        mean, spread, weight, skip = point_sums(instance, self.point)
        counts = sum_by(self.point, instance.status_limits[0].T, n)
        parts = []
        for a in range(n):
            ends = np.arange(a + 1, n + 1)
            heads = np.where(ends < n, ends, NO_HEAD)
            large = (self.before[ends] - self.before[a] >= instance.problem.min_size) & (instance.most_groups > 0)
            errors = np.where(large, _running_errors(mean[a:], weight[a:], spread[a:]), np.inf)
            parts.append(Arcs.of(PREDICT, [a, ends], [heads], errors, 1, np.zeros((n - a, counts.shape[1]))))
            first = self.shortest[a]
            short = slice(first - a - 1, self.shortest[min(first, n)] - a - 1)
            sums = np.cumsum(skip[a:])[short], 0, np.cumsum(counts[a:], axis=0)[short]
            parts.append(Arcs.of(ABSTAIN, [a, ends[short]], [heads[short]], *sums))
        return Arcs.joined(parts)

    def names(self, rule: IntervalsRule) -> list[tuple[int, ...]]:
        """The family and key of each arc of a rule."""
        region = np.searchsorted(rule.cuts, self.scores)
        nodes, names = [*np.unique(region, return_index=True)[1].tolist(), self.points], list[tuple[int, ...]]()
        for a, b in itertools.pairwise(nodes):
            while not rule.region_predicts[region[a]] and self.shortest[min(self.shortest[a], self.points)] <= b:
                names.append((ABSTAIN, a, a := int(self.shortest[a])))
            names.append((PREDICT if rule.region_predicts[region[a]] else ABSTAIN, a, b))
        return names

    def rule(self, taken: Arcs) -> IntervalsRule:
        order = np.argsort(taken.tail)
        predicts = taken.family[order] == PREDICT
        new = predicts | np.append(True, predicts[:-1])
        return fitted_intervals(self.instance, taken.tail[order][new].tolist(), predicts[new].tolist())


def _running_errors(mean: Floats, weight: Floats, spread: Floats) -> Floats:
    """The squared error of one mean for the first so many points, as a sum of what each adds, which cannot cancel."""
    offsets, mass = mean - mean[np.argmax(weight > 0)], np.maximum(np.cumsum(weight), 1e-300)
    centres = np.cumsum(weight[:, None] * offsets, axis=0) / mass[:, None]
    added = mass[:-1] * (weight[1:] / mass[1:]) * ((offsets[1:] - centres[:-1]) ** 2).sum(axis=1)
    return np.asarray(np.cumsum(spread + np.append(0.0, added)))


class PathCodec(Codec):
    def __init__(self, line: Line, arcs: Arcs) -> None:
        self.line, self.arcs = line, arcs

    def encode(self, rule: IntervalsRule) -> dict[str, Array] | None:
        if (taken := self.arcs.find(self.line.names(rule))) is None:
            return None
        abstains = ~rule.region_predicts[np.searchsorted(rule.cuts, self.line.scores)]
        return self.arcs.values(FAMILIES, taken) | {"abstains": abstains}

    def decode(self, values: Values, refit: bool) -> IntervalsRule:
        return self.line.rule(self.arcs.taken(FAMILIES, values))

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[int(self.line.point[position])]

    def caveats(self, changes: Changes) -> Iterator[str]:
        if changes.constrains("abstain"):
            yield (
                "In path, one abstaining interval is a series of `abstain` arcs, so your rows on them are about its "
                "pieces. To constrain where the rule abstains, put the rows on built.abstains."
            )

    def status_index(self) -> Ints:
        return self.line.point

    def legend(self) -> dict[str, dict[int, str]]:
        instance = self.line.instance
        covariate = instance.encoding.measure(score_feature(instance))
        return {"point": dict(enumerate(map(covariate.text, self.line.scores.tolist())))}
