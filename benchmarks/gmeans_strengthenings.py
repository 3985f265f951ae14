"""What each candidate strengthening does for the full `convex` model."""

from __future__ import annotations

import itertools
import time
from typing import Any

import numpy as np
import pyomo.core as pyo
from common import COST, SEEDS, header, main, row, spread, timed

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.gmeans import convex
from ignorance_opt.formulations.parts import abstention_score
from ignorance_opt.solvers.contract import Controls, Listener, Stop
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.solvers.translate import translate

Options = dict[str, Any]


def as_shipped(model: Any, instance: Instance[ig.GMeans], cutoff: float) -> Options:
    return {}


def no_priority_for_statuses(model: Any, instance: Instance[ig.GMeans], cutoff: float) -> Options:
    model.priority.clear()
    return {}


def branching_on_centroids(model: Any, instance: Instance[ig.GMeans], cutoff: float) -> Options:
    model.priority.set_value(model.centroid, 2)
    return {"constraints/nonlinear/branching/mixfractional": 0.0}


def pair_conflicts(model: Any, instance: Instance[ig.GMeans], cutoff: float) -> Options:
    """Two types whose own scatter exceeds the cutoff are never predicted together."""
    p, y, model.conflict = instance.weight, instance.y[:, 0], pyo.ConstraintList()
    for (i, j), g in itertools.product(itertools.combinations(model.types, 2), model.cells):
        if p[i] * p[j] / (p[i] + p[j]) * (y[i] - y[j]) ** 2 > cutoff:
            model.conflict.add(model.predicted[i, g] + model.predicted[j, g] <= 1)
    return {}


def bounds_on_the_means(model: Any, instance: Instance[ig.GMeans], cutoff: float) -> Options:
    """No mean is so far from a type that it predicts that this type alone exceeds the cutoff."""
    for (i, _), error in model.error.items():
        error.setub(min(error.ub, float(np.sqrt(cutoff / instance.weight[i]))))
    return {}


def perspective(model: Any, instance: Instance[ig.GMeans], cutoff: float) -> Options:
    model.paid = pyo.Var(model.types, bounds=(0, None))
    model.cone = pyo.Constraint(model.types, rule=lambda m, i: m.error[i, 0] ** 2 <= m.paid[i] * (1 - m.abstains[i]))
    model.score.expr = sum(instance.weight[i] * model.paid[i] for i in model.types) + abstention_score(model, instance)
    return {}


def strengthenings() -> None:
    """Three cells and 20 types in the plane on SCIP, from the heuristic's start; 30 s each."""
    problem, studies = ig.GMeans(3, min_size=2), [ig.simulate("cells", 20, 2, seed=seed) for seed in SEEDS]
    cases = [(Instance(problem, study, COST), ig.solve(problem, study, COST, "heuristic").rule) for study in studies]
    header("variant", "proven", "seconds")
    for change in (
        as_shipped,
        no_priority_for_statuses,
        branching_on_centroids,
        pair_conflicts,
        bounds_on_the_means,
        perspective,
    ):
        runs = []
        for instance, start in cases:
            made, score = convex.build(instance), instance.score(start)
            options, values = change(made.pyomo, instance, score * (1 + 1e-6)), made.codec.encode(start)
            program = translate(made.pyomo, made.pyomo.score).scaled(100 / score)
            x, controls = (
                program.pack({**values, "paid": values["error"] ** 2}),
                Controls(time.monotonic() + 30, options=options),
            )
            runs.append(timed(SOLVERS["scip"].solve, program, x, controls, Listener()))
        finished = sum(outcome.stop is Stop.CONVERGED for outcome, _ in runs)
        row(change.__name__.replace("_", " "), f"{finished} of {len(runs)}", spread(took for _, took in runs))


if __name__ == "__main__":
    main(strengthenings)
