"""A solve that starts from a result keeps that result's bound, where it holds."""

import dataclasses

import numpy as np
import pyomo.core as pyo
import pytest
from instances import random_evidence

import ignorance_opt as ig

PROBLEM, EVIDENCE, COSTS = ig.Tree(2, 3, 2), random_evidence(1, 30), np.linspace(0.1, 0.3, 30)


@pytest.fixture(scope="module")
def proven():
    return ig.solve(PROBLEM, EVIDENCE, COSTS)


@pytest.mark.parametrize("saved", [False, True])
def test_the_bound_is_kept_and_credited(proven, saved, tmp_path):
    proven.save(tmp_path / "first.json")
    start = ig.load(tmp_path / "first.json") if saved else proven
    for settings in {"solver": "heuristic"}, {"solver": "highs", "time_limit": 0}:
        more = ig.solve(PROBLEM, EVIDENCE, COSTS, warm_start=start, **settings)
        assert (more.status, more.bound, more.stats.proved_by) == ("optimal", proven.bound, "earlier solve")
        assert "given as the start" in more.summary() and (more.trace["bound"] == proven.bound).all()
    assert ig.solve(PROBLEM, EVIDENCE, COSTS, warm_start=start).stats.proved_by == "exact"


def test_it_is_not_kept_for_another_instance_or_for_a_solver_alone(proven):
    def evidence(**changes):
        parts = {"effect": EVIDENCE.effect, "variance": EVIDENCE.variance, "weight": EVIDENCE.size}
        return ig.Evidence(EVIDENCE.X, **parts | changes, site=EVIDENCE.site)

    def kept(problem=PROBLEM, data=EVIDENCE, cost=COSTS, **settings):
        return ig.solve(problem, data, cost, "highs", warm_start=proven, time_limit=0, **settings).bound > -0.9 * noise

    noise = proven.noise
    assert kept() and kept(data=evidence())
    assert not kept(reduce=False) and not kept(dataclasses.replace(PROBLEM, depth=3)) and not kept(cost=COSTS[::-1])
    assert not kept(data=evidence(weight=EVIDENCE.size + 1)) and not kept(data=evidence(effect=2 * EVIDENCE.effect))


def test_a_bound_that_a_rule_refutes_is_dropped():
    rough = ig.solve(PROBLEM, EVIDENCE, COSTS, "heuristic")
    more = ig.solve(PROBLEM, EVIDENCE, COSTS, "heuristic", warm_start=dataclasses.replace(rough, bound=9.0))
    assert more.status == "feasible" and more.bound == rough.bound


def test_a_bound_under_added_rows_holds_for_those_rows_alone(proven):
    built = ig.build(PROBLEM, EVIDENCE, COSTS)
    built.model.mine = pyo.Constraint(expr=sum(built.model.predict.values()) <= 1)
    limited = built.solve("highs")
    assert limited.bound > proven.objective + 1e-3
    assert built.solve("highs", limited, time_limit=0).bound == limited.bound
    assert built.solve("highs", proven, time_limit=0).bound == proven.bound
    assert ig.solve(PROBLEM, EVIDENCE, COSTS, warm_start=limited, time_limit=0).bound < proven.bound
    built.model.mine.set_value(sum(built.model.predict.values()) <= 3)
    assert built.solve("highs", limited, time_limit=0).bound < proven.bound


@pytest.mark.parametrize("seed", range(3))
def test_a_bound_under_carried_rows_is_kept_though_the_model_has_grown(seed):
    evidence = random_evidence(seed, 30)
    built = ig.build(PROBLEM, evidence, 5.0, "flow-stumps")
    built.model.mine = pyo.Constraint(expr=sum(map(built.abstains, range(30))) >= 4)
    stumps, first = len(built.model.stump), built.solve("highs")
    assert len(built.model.stump) > stumps and built.solve("highs", first, time_limit=0).bound == first.bound
    built.model.mine.set_value(sum(map(built.abstains, range(30))) >= 1)
    assert built.solve("highs", first, time_limit=0).bound < first.bound
