"""Models that users open, change and write."""

import contextlib
import math

import numpy as np
import pyomo.core as pyo
import pytest
from brute_force import best_tree
from instances import MIP_SOLVERS, assert_proves, random_evidence
from model_files import optimum_of
from pyomo.gdp import Disjunction

import ignorance_opt as ig

EVIDENCE = random_evidence(2, 14, values=4)
TREE = ig.Tree(2, "all", min_size=2)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("formulation", ["flow", "flow-full", "compact"])
def test_an_added_constraint_is_honoured_and_cuts_off_the_start(formulation, solver):
    """Forbidding abstention on some types is the same as an infinite cost there, which enumeration can solve."""
    problem = ig.Tree(1, "all", 8) if formulation == "compact" else TREE
    built, free = ig.build(problem, EVIDENCE, 0.02, formulation), ig.solve(problem, EVIDENCE, 0.02)
    barred = np.flatnonzero(free.rule.abstains(EVIDENCE))[:2]
    built.model.must_predict = pyo.Constraint(expr=sum(built.abstains(i) for i in barred) == 0)
    result = built.solve(solver, warm_start=free)
    assert_proves(result, best_tree(problem, EVIDENCE, np.where(np.isin(np.arange(14), barred), math.inf, 0.02)))
    assert result.objective > free.objective and not result.start.accepted and "dropped" in result.start.note
    assert pyo.value(built.model.objective) == pytest.approx(result.objective, abs=1e-5)


def test_the_reduction_widens_for_a_constraint_it_does_not_know():
    evidence = ig.simulate(types=200)
    built, limited = (ig.build(ig.Tree(2, 8), evidence, 0.15), ig.Tree(2, 8, max_groups=1))
    built.model.one_group = pyo.Constraint(expr=sum(built.model.predict.values()) <= 1)
    assert_proves(built.solve("highs"), ig.solve(limited, evidence, 0.15).objective)


def test_added_variables_fixed_variables_and_removed_constraints():
    built = ig.build(ig.Tree(2, "all", 2, max_groups=1), EVIDENCE, 0.3)
    built.model.count = pyo.Var(bounds=(0, 4))
    built.model.counting = pyo.Constraint(expr=built.model.count == sum(built.model.predict.values()))
    assert built.solve("highs").start.accepted and built.model.count.value == pytest.approx(1)
    built.model.count.fix(0)
    assert built.solve("highs").abstain_share == pytest.approx(1)
    built.model.count.fix(3)
    assert built.solve("highs").status == "infeasible"


def test_a_constraint_on_a_coefficient_is_not_refitted_away():
    evidence = random_evidence(0, 20)
    built = ig.build(ig.SparseLinear(2, "site"), evidence, math.inf)
    assert built.solve("scip").rule.coefficients.loc["x0", "effect"] > 0
    built.model.falling = pyo.Constraint(expr=built.model.slope[0, 0] <= -0.2)
    for solver in ("highs", "scip"):
        result = built.solve(solver)
        assert result.status == "optimal" and result.rule.coefficients.loc["x0", "effect"] < 0


@pytest.mark.parametrize("kind", ["disjunction", "logic", "cubic", "objective"])
def test_what_would_be_ignored_is_refused(kind):
    built = ig.build(TREE, EVIDENCE)
    model, first = built.model, next(iter(built.model.predict.values()))
    if kind == "disjunction":
        model.either = Disjunction(expr=[[first == 0], [first == 1]])
    elif kind == "logic":
        model.truth = pyo.BooleanVar()
        model.either = pyo.LogicalConstraint(expr=model.truth.implies(~model.truth))
    elif kind == "cubic":
        model.either = pyo.Constraint(expr=first**3 <= 1)
    else:
        model.objective.expr = first
    with pytest.raises(ig.InputError, match="objective" if kind == "objective" else "either"):
        built.solve("highs")


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    ("problem", "formulation"),
    [
        (ig.Tree(2, 2, 2, max_groups=2, max_abstain_share=0.3, max_covariates=1), "flow"),
        (ig.Tree(1, 2, 2), "compact"),
        (ig.GMeans(2, 2), "convex"),
        (ig.SparseLinear(1, "site", min_size=2, radius=2), "strong"),
    ],
)
def test_files_read_back_to_the_same_optimum(problem, formulation, suffix, solver, tmp_path):
    if solver == "highs" and formulation != "flow":
        problem, formulation = TREE, "flow-full"
    evidence, path, scaled = EVIDENCE.subset(range(7)), tmp_path / f"model.{suffix}", suffix == "mps"
    built = ig.build(problem, evidence, 0.2, formulation)
    caveat = pytest.warns(ig.DataWarning, match="integrality tolerance")
    with caveat if formulation == "convex" else contextlib.nullcontext():
        built.write(path, scaled=scaled)
    found = optimum_of(solver, path) / built.scale - built.noise if scaled else optimum_of(solver, path)
    assert found == pytest.approx(ig.solve(problem, evidence, 0.2).objective, abs=5e-5)


def test_users_names_stay_out_of_files_and_in_the_legend(tmp_path):
    evidence = ig.Evidence(EVIDENCE.X.rename(columns={"x0": "a\nEnd + <b>"}), EVIDENCE.effect, EVIDENCE.variance)
    built = ig.build(TREE, evidence)
    built.write(tmp_path / "tree.lp")
    text = (tmp_path / "tree.lp").read_text()
    assert "<b>" not in text and "flow(0)" in text and "predict(0)" in text
    assert "a\nEnd + <b>" in built.legend()["split"][0]
    with pytest.raises(ig.InputError, match=r"\.lp or \.mps"):
        built.write(tmp_path / "tree.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["tree.lp"]


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_the_root_bound_of_flow_is_tight_and_that_of_compact_is_not(solver):
    problem = ig.Tree(1, "all", 2)
    optimum = ig.solve(problem, EVIDENCE, 0.1).objective
    assert ig.build(problem, EVIDENCE, 0.1).root_bound(solver) == pytest.approx(optimum, abs=1e-7)
    assert ig.build(problem, EVIDENCE, 0.1, "compact").root_bound(solver) < optimum - 0.01
