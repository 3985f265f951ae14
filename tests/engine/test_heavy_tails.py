"""Huge effects, infinite costs and extreme weights make no proof false, and the default route still ends in one."""

import dataclasses
import math
import re

import numpy as np
import pyomo.core as pyo
import pytest
from brute_force import best_linear
from instances import MIP_SOLVERS, assert_brackets, assert_proves, random_evidence, seeds
from wild_cases import check, faults, wild_case

import ignorance_opt as ig
from ignorance_opt.solvers.contract import Outcome, Stop
from ignorance_opt.solvers.highs import Highs

pytestmark = pytest.mark.filterwarnings("ignore:The radius")
STEPS = ig.Tree(2, "all", min_size=1, penalty=0)


@pytest.mark.parametrize("seed", seeds(40, quick=12))
def test_seeded_wild_cases(seed):
    assert not [(route, found) for route, _, _, found in check(seed, time_limit=0.5, every=3) if found]


@pytest.mark.parametrize("seed", [50, 280, 345, 500])
def test_auto_finishes_a_proof_that_rounding_keeps_from_the_search(seed):
    """Heavy types with huge effects must be predicted, so their squares dwarf the optimum in every sum."""
    problem, evidence, cost, optimum = wild_case(seed)
    alone, result = (ig.solve(problem, evidence, cost, solver) for solver in ("exact", "auto"))
    assert (
        alone.status == "feasible" and "double precision" in alone.message and not list(faults(alone, optimum, False))
    )
    assert not list(faults(result, optimum, True)) and result.stats.formulation == "flow"


@pytest.mark.parametrize("outlier", [1e6, 1e7, 1e9])
@pytest.mark.parametrize("cost", [math.inf, [math.inf] + [0.2] * 6], ids=["none", "all but one"])
@pytest.mark.parametrize("problem", [STEPS, ig.GMeans(3, 1), ig.Intervals(0, 3, 1)], ids=str)
def test_an_outlier_with_an_infinite_cost(problem, cost, outlier):
    result = ig.solve(problem, ig.Evidence(np.arange(7.0), [0, 0, 0, 1, 1, 1, outlier], [0.01] * 7), cost)
    assert result.status == "optimal" and result.objective == pytest.approx(-0.01, abs=1e-9)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("reduce", [True, False])
def test_a_leaf_that_holds_only_an_outlier_is_scored_exactly(solver, reduce):
    evidence = ig.Evidence(np.arange(7.0), [0.9, 0.8, 0, 0.7, 1e8, -1.8, 1.7], [0.01] * 7, [6, 5, 7, 8, 4, 5, 3])
    limited = dataclasses.replace(STEPS, max_abstain_share=0.2)
    assert_proves(ig.solve(limited, evidence, 0.5, solver, reduce=reduce), 0.07753036437246963)
    assert_proves(ig.build(limited, evidence, 0.5).solve(solver, reduce=reduce), 0.07753036437246963)


def wild_site():
    base = random_evidence(3, 24, sites=4)
    return ig.Evidence(base.X, base.effect + 1e8 * (np.arange(24) == 5)[:, None], base.variance, base.size, base.site)


def test_a_known_rule_tightens_the_big_ms_for_a_solver_alone():
    problem = ig.SparseLinear(1, "site", radius=1e8)
    result = ig.solve(problem, wild_site(), 0.3, "scip", "bigm", reduce=False)
    assert_proves(result, best_linear(problem, wild_site(), np.full(24, 0.3)))
    assert result.stats.proved_by == "scip"


def test_numbers_that_cannot_support_the_gap_are_not_certified():
    problem, evidence = ig.SparseLinear(1, abstain_on=[0]), wild_site().subset(range(9))
    result = ig.solve(problem, evidence, 0.3, "highs", "bigm")
    assert result.status == "feasible" and "orders of magnitude" in result.message and result.stats.proved_by is None
    assert_brackets(result, ig.solve(problem, evidence, 0.3).objective)


class Shaky(Highs):
    """Fails in the given way unless it is told to take care."""

    name = "shaky"

    def __init__(self, stop, always=False):
        self.stop, self.always = stop, always

    def solve(self, arrays, start, controls, listener):
        if controls.careful and not self.always:
            return super().solve(arrays, start, controls, listener)
        listener.progress(99.0, 1)
        return Outcome(self.stop, bound=1e3, message="LP trouble")


@pytest.mark.parametrize("stop", [Stop.ERROR, Stop.INFEASIBLE, Stop.CONVERGED])
def test_a_numerical_failure_gets_one_careful_try(stop):
    case = ig.Tree(1, 3, 2), random_evidence(0, 12), 0.2
    assert_proves(ig.solve(*case, Shaky(stop), reduce=False), ig.solve(*case).objective)
    failed = ig.solve(*case, Shaky(stop, always=True), reduce=False)
    assert failed.status == "solver_error" and failed.stats.rounds == 2 and failed.bound == -failed.noise


@pytest.mark.slow
def test_an_added_row_that_no_tree_meets():
    built = ig.build(ig.Tree(2, 3), ig.simulate(types=40), 0.15)
    built.model.five_basins = pyo.Constraint(expr=sum(built.model.abstain.values()) >= 5)
    result = built.solve("highs")
    assert result.status == "infeasible" and result.stats.rounds <= 6


def test_an_exported_model_names_the_tolerance_that_makes_it_sound(tmp_path):
    gurobipy = pytest.importorskip("gurobipy")
    evidence = ig.Evidence({"a": range(6), "b": list("abcabc")}, [0, 1, 0, 1, 0, 1], [0] * 6)
    built = ig.build(ig.GMeans(2, 1, "power"), evidence, math.inf)
    with pytest.warns(ig.DataWarning, match="IntFeasTol") as caught:
        built.write(tmp_path / "m.lp", scaled=True)
    tolerance = float(re.search(r"tolerance of (\S+)", str(caught[0].message))[1])
    with (
        gurobipy.Env(params={"OutputFlag": 0, "IntFeasTol": tolerance}) as env,
        gurobipy.read(str(tmp_path / "m.lp"), env) as model,
    ):
        model.optimize()
        assert model.ObjVal / built.scale == pytest.approx(
            ig.solve(built._instance.problem, evidence, math.inf).objective, rel=1e-3
        )


def test_a_full_model_is_rescaled_where_every_rule_scores_far_more_than_abstaining():
    problem, evidence, cost, optimum = wild_case(550)
    result = ig.solve(problem, evidence, cost, "highs", "oct", reduce=False)
    assert not list(faults(result, optimum, by_default=True))
