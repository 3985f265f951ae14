"""A permuted model is the same model."""

import time

import numpy as np
import pytest
from instances import random_evidence, slow_if

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine import run as engine
from ignorance_opt.engine.reporting import result_of
from ignorance_opt.engine.settings import Settings
from ignorance_opt.formulations.registry import FORMULATIONS
from ignorance_opt.solvers.permutation import Permutation
from ignorance_opt.solvers.registry import SOLVERS


def small(formulation):
    problem = {
        "tree": ig.Tree(1, 3, 2, max_abstain_share=0.4),
        "gmeans": ig.GMeans(2, 2, "power" if formulation.name == "convex" else "voronoi"),
        "intervals": ig.Intervals(0, 2, 2),
        "linear": ig.SparseLinear(1, abstain_on=[0], min_size=2),
    }[formulation.model]
    if formulation.name in ("batches", "perspective"):
        problem = ig.SparseLinear(1, "site", min_size=2, ridge=0.1)
    return problem, random_evidence(3, 5 if formulation.name == "paper" else 7), 0.15


@pytest.mark.parametrize("formulation", [item for item in FORMULATIONS if not item.lazy], ids=repr)
def test_every_point_has_the_same_objective_and_row_values(formulation):
    arrays = formulation.build(Instance(*small(formulation))).arrays()
    order, x = Permutation(arrays, 5), np.random.default_rng(0).random(len(arrays))
    moved, y = order.arrays, order.there(x)

    def rows(model, point):
        activity = model.rows.times(point) + model._product_sums(point)[1:]
        return sorted(
            zip(activity.round(7).tolist(), model.rows.lower.tolist(), model.rows.upper.tolist(), strict=True)
        )

    assert np.array_equal(order.back(y), x) and not np.array_equal(x, y)
    assert not np.array_equal(np.diff(moved.rows.start), np.diff(arrays.rows.start))
    assert moved.objective(y) == pytest.approx(arrays.objective(x)) and rows(moved, y) == rows(arrays, x)
    assert {y[j] for j in moved.priorities} == {x[j] for j in arrays.priorities}
    assert all(np.array_equal(order.back(getattr(moved, part)), getattr(arrays, part)) for part in ("upper", "integer"))
    assert Permutation(arrays, 0).arrays is arrays


CASES = [
    (item, name)
    for item in FORMULATIONS
    for name in ("highs", "scip")
    if SOLVERS[name].can_solve(item.needs_for(small(item)[0]))
]


@pytest.mark.parametrize("case", slow_if(CASES, lambda case: case[0].name not in ("boxes", "perspective")), ids=str)
def test_a_solver_proves_the_same_optimum_and_takes_the_start(case):
    (formulation, name), (problem, evidence, cost) = case, small(case[0])
    settings = Settings(name, formulation.name, "greedy", reduce=False, mip=SOLVERS[name], permutation=2)
    result = result_of(engine.run(Instance(problem, evidence, cost), settings, time.monotonic()), evidence, cost)
    assert result.status == "optimal" and result.stats.proved_by == name and result.start.accepted
    assert result.objective == pytest.approx(ig.solve(problem, evidence, cost).objective, abs=1e-4)
    assert result.stats.simplex_iterations >= 0
