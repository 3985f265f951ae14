import math

import numpy as np
import pandas as pd
import pytest
from brute_force import best_linear
from instances import MIP_SOLVERS, assert_brackets, assert_proves, random_cost, random_evidence, seeds
from scipy.optimize import approx_fprime

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.smooth import SmoothPlane

pytestmark = pytest.mark.filterwarnings("ignore:The radius")


def random_case(seed, abstain):
    by_site = abstain == "site"
    evidence = random_evidence(
        seed, 16 if by_site else 7, 3, 1 + seed % 2, 5 if seed % 3 else None, by_site and seed == 2, 4
    )
    problem = ig.SparseLinear(
        [2, 1, 2, None, 0][seed % 5] if by_site else 1,
        abstain,
        None if by_site or seed == 3 else ["x0", "x2"],
        min_size=3 + seed % 3,
        radius=0.15 if seed % 3 == 1 and by_site else 5.0,
        ridge=0.1 * (seed % 2),
        max_abstain_share=0.4 if seed % 4 == 0 else None,
    )
    cost, costs = random_cost(seed, evidence)
    return problem, evidence, cost, best_linear(problem, evidence, costs)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("abstain", ["site", "halfspace"])
@pytest.mark.parametrize("seed", seeds(5, quick=2))
def test_against_enumeration(abstain, seed, solver):
    *case, optimum = random_case(seed, abstain)
    assert_proves(ig.solve(*case, solver, "strong", warm_start=None), optimum)
    result = ig.solve(*case, solver, "bigm", warm_start=["greedy", "exact", "smooth"][seed % 3])
    assert_proves(result, optimum)
    assert result.start.accepted
    result = ig.solve(*case, solver, "perspective", warm_start=["auto", None][seed % 2])
    assert_proves(result, optimum)
    assert result.stats.proved_by == solver
    if solver == "highs":
        assert_proves(ig.build(*case, "strong").solve(solver, warm_start=None), optimum)
        assert_brackets(ig.solve(*case, "heuristic"), optimum)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("trouble", ["collinear", "constant", "wide", "units"])
def test_awkward_columns(trouble, solver):
    base = random_evidence(7, 6 if trouble == "wide" else 18, 8 if trouble == "wide" else 3)
    frame = {
        "collinear": base.X.assign(twin=2 * base.X["x0"], total=base.X["x0"] + base.X["x1"]),
        "constant": base.X.assign(one=1.0),
        "wide": base.X,
        "units": base.X.iloc[:, :3] * [1e9, 1e-9, 1],
    }[trouble]
    evidence, problem = (
        ig.Evidence(frame, base.effect, base.variance, base.size, base.site),
        ig.SparseLinear(2, "site", None, 4, 5),
    )
    optimum = best_linear(problem, evidence, np.full(len(base), 0.3))
    assert_proves(ig.solve(problem, evidence, 0.3, solver), optimum)


def test_a_binding_radius_is_reported():
    with pytest.warns(ig.DataWarning, match="radius 0.01 binds"):
        result = ig.solve(ig.SparseLinear(2, "site", radius=0.01), random_evidence(0, 30, 3, 2), math.inf)
    assert np.linalg.norm(result.rule.slopes) == pytest.approx(0.01) and "binds" in result.summary()


def test_sites_are_needed_to_abstain_by_site():
    with pytest.raises(ig.InputError, match="needs evidence with sites"):
        ig.solve(ig.SparseLinear(abstain="site"), ig.Evidence([1, 2, 3], [1, 2, 3], [1, 1, 1]))


def test_the_equation_is_in_the_users_units_and_unseen_sites_abstain():
    frame = pd.DataFrame({"income": np.linspace(1000, 9000, 30), "noise": np.sin(np.arange(30))})
    evidence = ig.Evidence(
        frame, 2 + 0.001 * frame["income"].to_numpy(), [0.01] * 30, site=pd.Series(["p", "q"] * 15, name="town")
    )
    rule = ig.solve(ig.SparseLinear(1, "site"), evidence, 1.0).rule
    assert rule.equations() == ["effect = 2 + 0.001 * income"]
    new = pd.DataFrame({"income": [500, 500], "noise": 0, "town": ["Q", "elsewhere"]})
    with pytest.warns(ig.DataWarning, match="unseen category"):
        assert rule.predict(new) == pytest.approx([2.5, math.nan], nan_ok=True)
    with pytest.raises(ig.InputError, match="town"):
        rule.predict(frame)


def test_the_printed_condition_is_the_rule():
    evidence = ig.simulate("halfspace", 150, 4)
    rule = ig.solve(ig.SparseLinear(abstain_on=["x0", "x1"]), evidence, 0.15, "heuristic").rule
    assert rule.abstains(evidence).any()
    assert (evidence.X.eval(rule.conditions()[1]) == rule.abstains(evidence)).all()
    assert list(rule.coefficients.index) == ["x1", "x2", "x3"]


def test_gradient_matches_finite_differences():
    regression = Regression(Instance(ig.SparseLinear(ridge=0.2), random_evidence(0, 40, 3, 2), 0.3))
    smooth, at = SmoothPlane(regression, [0, 2]), np.random.default_rng(0).normal(size=3 * 2 + 3 + 1)
    numeric = approx_fprime(at, lambda flat: smooth.value_and_gradient(flat, 0.4)[0], 1e-7)
    assert smooth.value_and_gradient(at, 0.4)[1] == pytest.approx(numeric, abs=1e-4)
