"""`path`: intervals as a path over the sorted scores, with an arc for each interval."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.arcs.model import ArcCodec, define_network
from ignorance_opt.formulations.arcs.network import Arcs
from ignorance_opt.formulations.arcs.reduction import restricted_arcs
from ignorance_opt.formulations.intervals.levels import Levels
from ignorance_opt.formulations.intervals.network import IntervalNetwork
from ignorance_opt.formulations.intervals.reduction import constrained_arcs
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.formulations.parts import constraint, total
from ignorance_opt.intervals.order import order_signs
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.util.arrays import Array, Ints


def build(instance: Instance[Intervals]) -> PyomoModel:
    network = IntervalNetwork(instance)
    return path_model(network, network.arcs())


def reduced(instance: Instance[Intervals], monitor: Monitor, start: IntervalsRule | None) -> Iterator[PyomoModel]:
    network = IntervalNetwork(instance)
    restrict = constrained_arcs if instance.declared else restricted_arcs
    for arcs, omitted_bound in restrict(network, monitor):
        yield path_model(network, arcs, omitted_bound)


def path_model(network: IntervalNetwork, arcs: Arcs, omitted_bound: float = np.inf) -> PyomoModel:
    model = pyo.ConcreteModel("path")
    define_network(model, network, arcs)
    define_statuses(model, range(network.points))
    levels = Levels(network, arcs) if order_signs(network.instance) else None
    if levels is not None:
        levels.define(model)
    return PyomoModel(model, PathCodec(network, arcs, levels), omitted_bound)


def define_statuses(model: Any, points: range) -> None:
    """abstains[p] = the sum of abstain[a, b] over a <= p < b."""
    covering: list[list[Any]] = [[] for _ in points]
    for (a, b), variable in model.abstain.items():
        for p in range(a, b):
            covering[p].append(variable)
    model.abstains = pyo.Var(points, bounds=(0, 1))

    @constraint(model, points)
    def status(m: Any, p: int) -> Any:
        return m.abstains[p] == total(covering[p])


class PathCodec(ArcCodec):
    network: IntervalNetwork

    def __init__(self, network: IntervalNetwork, arcs: Arcs, levels: Levels | None) -> None:
        super().__init__(network, arcs)
        self.levels = levels

    def other_values(self, rule: IntervalsRule, taken: Arcs) -> dict[str, Array]:
        abstains = ~rule.region_predicts[np.searchsorted(rule.cuts, self.network.scores)]
        return {"abstains": abstains} | ({} if self.levels is None else {"level": self.levels.carried(taken)})

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[int(self.network.point[position])]

    def status_index(self) -> Ints:
        return self.network.point

    def caveats(self, changes: Changes) -> Iterator[str]:
        if changes.constrains("abstain"):
            yield (
                "In path, one abstaining interval is a series of `abstain` arcs, so your rows on them are about its "
                "pieces. To constrain where the rule abstains, put the rows on built.abstains."
            )

    def meanings(self, variable: str, keys: Sequence[Any]) -> Sequence[Hashable] | None:
        """The pieces of an abstaining interval depend on its least size."""
        least = self.network.instance.problem.min_abstain_size
        return [(key, least) for key in keys] if variable == "abstain" else keys

    def legend(self) -> dict[str, dict[int, str]]:
        instance = self.network.instance
        covariate = instance.encoding.measure(score_feature(instance))
        return {"point": dict(enumerate(map(covariate.text, self.network.scores.tolist())))}
