"""`path` and `flow-stumps` against enumeration, in full and reduced."""

import functools
import math

import numpy as np
import pytest
from brute_force import best_intervals, best_tree
from instances import MIP_SOLVERS, assert_proves, random_cost, random_evidence, seeds
from model_files import optimum_of

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.formulations.arcs import reduction


@functools.cache
def tree_case(seed):
    evidence = random_evidence(seed, 9, outcomes=1 + seed % 2, values=4, category=seed % 3 == 0)
    limits = [{}, {"max_abstain_share": 0.2}, {"max_site_abstain_share": 0.4}, {"max_covariates": 1}][seed % 4]
    problem = ig.Tree(
        [2, 1, 2, 3, 0][seed % 5], "all", 1 + seed % 2, 1 + seed % 3, 1.0, [2, None, 3][seed % 3], **limits
    )
    cost, costs = random_cost(seed // 2, evidence)
    return problem, evidence, cost, best_tree(problem, evidence, costs)


@functools.cache
def intervals_case(seed):
    evidence = random_evidence(seed, 11, outcomes=1 + seed % 2, values=6 if seed % 3 == 0 else None)
    problem = ig.Intervals("x1", seed % 4, 1 + seed % 3, 1 + seed // 2 % 4)
    cost, costs = random_cost(seed // 2, evidence)
    return problem, evidence, cost, best_intervals(problem, evidence, costs)


CASES = {"flow-stumps": tree_case, "path": intervals_case}


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("formulation", CASES)
@pytest.mark.parametrize("seed", seeds(20, quick=3))
def test_against_enumeration(seed, formulation, solver):
    problem, evidence, cost, optimum = CASES[formulation](seed)
    for reduce in (False, True):
        assert_proves(ig.solve(problem, evidence, cost, solver, formulation, None, reduce=reduce), optimum)


@pytest.mark.parametrize("formulation", CASES)
@pytest.mark.parametrize("seed", range(1, 12))
def test_every_omitted_bound_of_the_reduction_holds(seed, formulation, monkeypatch):
    """From two arcs on: a reduced model has the optimum, or its bound on the rest is no higher than that."""
    from ignorance_opt.core.instance import Instance
    from ignorance_opt.formulations.registry import find_formulation
    from ignorance_opt.search.monitor import Monitor
    from ignorance_opt.solvers.registry import SOLVERS

    monkeypatch.setattr(reduction, "_FIRST_SIZE", 2)
    problem, evidence, cost, optimum = CASES[formulation](seed)
    instance = Instance(problem, evidence, cost)
    monitor, least = Monitor(instance), math.inf
    for model in find_formulation(problem, formulation).reduced(instance, monitor, None):
        outcome = SOLVERS["highs"].solve(model.arrays(), None, extend.Controls(gap=0.0), extend.Listener())
        least = math.inf if outcome.x is None else instance.to_objective(outcome.bound)
        assert min(least, instance.to_objective(model.ceiling)) <= optimum + 1e-7
    assert least == pytest.approx(optimum, abs=1e-7) and instance.to_objective(monitor.bound) <= optimum + 1e-9


@pytest.mark.parametrize("formulation", CASES)
def test_a_file_is_the_whole_model(formulation, tmp_path):
    problem, evidence, cost, optimum = CASES[formulation](2)
    built = ig.build(problem, evidence, cost, formulation)
    built.write(tmp_path / "model.lp")
    assert optimum_of("highs", tmp_path / "model.lp") == pytest.approx(optimum, abs=1e-5)
    assert built.root_bound() <= optimum + 1e-9 and all(built.legend().values())


@pytest.mark.slow
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize(("formulation", "problem"), [("flow-stumps", ig.Tree()), ("path", ig.Intervals(0))])
def test_they_conform(formulation, problem, solver):
    assert extend.check_formulation(formulation, solver, problem.model_class.search_part.checks())


def test_dominated_stumps_are_left_out_and_too_many_are_refused():
    evidence, problem = ig.simulate(types=100), ig.Tree(2, 6, max_groups=3, max_abstain_share=0.05)
    full, stumps = (ig.build(problem, evidence, 0.15, name).model.nvariables() for name in ("flow-full", "flow-stumps"))
    assert stumps < full / 5
    with pytest.raises(ig.InputError, match='formulation="flow"'):
        ig.solve(ig.Tree(4), ig.simulate(), formulation="flow-stumps")
    with pytest.raises(ig.InputError, match='solver="exact"'):
        ig.build(ig.Intervals(0), ig.Evidence(np.arange(4000) + 0.5, np.ones(4000), np.ones(4000)))
