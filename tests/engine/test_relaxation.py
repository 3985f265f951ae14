"""`built.relaxation`, against linear programmes that are read from the Pyomo model without the library's help."""

import dataclasses
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from instances import MIP_SOLVERS, exhaustive_if, random_evidence, seeds, slow_if
from pyomo.repn import generate_standard_repn
from scipy.optimize import linprog

import ignorance_opt as ig

TYPES = 9
ONE_SOLVER_AT_FIRST = [
    pytest.param(*case.values, marks=[*case.marks, *[pytest.mark.exhaustive] * (case.values != ("scip",))])
    for case in MIP_SOLVERS
]
TREE = ig.Tree(2, 2, min_size=2, max_groups=2, max_abstain_share=0.3)
HALFSPACE = ig.SparseLinear(1, min_size=2, ridge=0.1, radius=0.3)
LINEAR = {
    "flow": (TREE, "flow"),
    "flow-full": (TREE, "flow-full"),
    "flow-stumps": (TREE, "flow-stumps"),
    "path": (ig.Intervals("x0", 2, 2), "path"),
    "cell boxes": (ig.GMeans(2, 2), "boxes"),
    "halfspace boxes": (ig.SparseLinear(1, min_size=2), "boxes"),
    "batches": (ig.SparseLinear(1, "site", min_size=2, max_abstain_share=0.5), "batches"),
}
CONVEX = {
    "compact": (ig.Tree(1, 2, min_size=2), "compact"),
    "oct": (ig.Tree(1, 2, min_size=2), "oct"),
    "convex": (ig.GMeans(2, 2, "power"), "convex"),
    "strong": (HALFSPACE, "strong"),
    "bigm": (HALFSPACE, "bigm"),
    "perspective": (HALFSPACE, "perspective"),
}


def tiers(cases, quick, slow):
    return [*quick, *slow_if(slow, bool), *exhaustive_if([case for case in cases if case not in quick + slow], bool)]


def evidence_of(seed, factor=1.0, outlier=0.0):
    plain = random_evidence(seed, TYPES, outcomes=1 + seed % 2, values=None if seed % 3 else 5)
    effect = factor * (plain.effect + outlier * (np.arange(TYPES) == 4)[:, None])
    return ig.Evidence(plain.X, effect, factor**2 * plain.variance, plain.size, plain.site)


def with_a_cap(built, most=1.5):
    """A row with tiny coefficients, which the library scales, and a right-hand side that can be moved."""
    built.model.most = pyo.Param(initialize=1e-4 * most, mutable=True)
    built.model.cap = pyo.Constraint(expr=1e-4 * sum(map(built.abstains, range(TYPES))) <= built.model.most)
    return built


class Programme:
    """The model's score and rows. Any squares are replaced by their tangents at the relaxation's point."""

    def __init__(self, built, relaxed):
        self.variables = list(built.model.component_data_objects(pyo.Var))
        self.x = relaxed.point.loc[[var.name for var in self.variables], "value"].to_numpy()
        self.bounds = [(var.value, var.value) if var.fixed else var.bounds for var in self.variables]
        self.place = {id(var): j for j, var in enumerate(self.variables)}
        self.cost, self.offset = self.linear(built.model.score)
        rows = list(built.model.component_data_objects(pyo.Constraint, active=True))
        self.names = [row.name for row in rows]
        self.matrix, constants = map(np.array, zip(*(self.linear(row.body) for row in rows), strict=True))
        self.lower = np.array([-np.inf if row.lb is None else row.lb for row in rows]) - constants
        self.upper = np.array([np.inf if row.ub is None else row.ub for row in rows]) - constants

    def linear(self, expression):
        terms = generate_standard_repn(expression)
        gradient, constant = np.zeros(len(self.x)), terms.constant
        gradient[[self.place[id(var)] for var in terms.linear_vars]] = terms.linear_coefs
        for pair, value in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            i, j = (self.place[id(var)] for var in pair)
            gradient[i] += value * self.x[j]
            gradient[j] += value * self.x[i]
            constant -= value * self.x[i] * self.x[j]
        return gradient, constant

    def optimum(self):
        size = np.maximum(np.abs(self.matrix).max(axis=1), 1e-9)
        matrix, sides = np.vstack([self.matrix, -self.matrix]), np.append(self.upper, -self.lower)
        matrix, sides = matrix / np.tile(size, 2)[:, None], sides / np.tile(size, 2)
        found = linprog(self.cost, matrix[np.isfinite(sides)], sides[np.isfinite(sides)], bounds=self.bounds)
        return math.inf if found.status == 2 else found.fun + self.offset

    def lagrangian(self, duals):
        """The lower bound that any multipliers give. One with the wrong sign makes it infinite."""
        reduced = self.cost - duals @ self.matrix
        low, high = np.array(self.bounds, dtype=float).T
        end = np.where(reduced > 0, low, high)
        assert (np.abs(reduced[np.isnan(end)]) < 1e-3).all()
        sides = np.where(duals > 0, self.lower, np.where(duals < 0, self.upper, 0.0))
        return self.offset + duals @ sides + reduced @ np.where(np.isnan(end), self.x, end)


def assert_right(built, relaxed, tolerance=1e-6):
    assert relaxed.status == "optimal", relaxed.message
    unit = 100 / built.scale
    programme = Programme(built, relaxed)
    score = (relaxed.bound + built.noise) / unit
    close = pytest.approx(score, rel=tolerance, abs=tolerance)
    assert sorted(relaxed.rows.index) == sorted(programme.names)
    rows = relaxed.rows.loc[programme.names]
    activity = programme.matrix @ programme.x
    slack = np.minimum(activity - programme.lower, programme.upper - activity)
    assert (slack > -1e-6 * np.maximum(1, np.abs(activity))).all()
    assert rows["slack"].to_numpy() == pytest.approx(np.maximum(slack, 0), abs=1e-7)
    assert programme.cost @ programme.x + programme.offset == close
    if rows["dual"].notna().all():
        assert programme.lagrangian(rows["dual"].to_numpy() / unit) == close and programme.optimum() == close
    else:  # A cone has no tangent at its apex.
        assert set(rows["family"][rows["dual"].isna()]) == {"cone"}
    return programme


@pytest.mark.parametrize("seed", seeds(6, 1))
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("case", tiers(LINEAR, quick=["flow"], slow=["path", "flow-stumps", "cell boxes"]))
def test_the_bound_the_point_and_the_duals_of_a_linear_model_are_optimal(case, solver, seed):
    factor = [1e-7, 1.0, 1e6][seed % 3]
    built = ig.build(*LINEAR[case][:1], evidence_of(seed, factor), 0.05 * factor**2, LINEAR[case][1])
    if case != "flow-stumps":
        with_a_cap(built)
    relaxed = built.relaxation(solver)
    assert_right(built, relaxed)
    assert relaxed.rows["dual"].abs().max() > 0
    assert ("lazy rows" in relaxed.message) == (LINEAR[case][1] in ("boxes", "batches"))


@pytest.mark.parametrize("seed", seeds(6, 1))
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("case", tiers(CONVEX, quick=["strong"], slow=["compact", "perspective"]))
def test_the_duals_of_a_convex_model_meet_the_optimality_conditions(case, solver, seed):
    factor = [1e6, 1.0, 1e-7][seed % 3]
    problem, formulation = CONVEX[case]
    if problem is HALFSPACE:
        problem = dataclasses.replace(problem, radius=problem.radius * factor)
    built = with_a_cap(ig.build(problem, evidence_of(seed, factor), 0.02 * factor**2, formulation), most=0.5)
    relaxed = built.relaxation(solver)
    assert_right(built, relaxed, tolerance=5e-3)
    step = 1e-6
    bounds = []
    for change in (-step, step):
        built.model.most = 0.5e-4 + change
        bounds.append(built.root_bound(solver))
    left, right = (relaxed.bound - bounds[0]) / step, (bounds[1] - relaxed.bound) / step
    noise = 1e-6 * (100 / built.scale) / step
    assert left - noise <= relaxed.rows.loc["cap", "dual"] <= right + noise


def test_the_frames_say_what_the_model_does():
    built = with_a_cap(ig.build(TREE, evidence_of(1), 0.05))
    built.model.split[next(iter(built.model.split))].fix(0)
    relaxed = built.relaxation()
    programme = assert_right(built, relaxed)
    assert relaxed.bound == built.root_bound() and all(var.value in (None, 0) for var in programme.variables)

    for name, summary in relaxed.families.iterrows():
        own = [name == row.partition("[")[0] for row in programme.names]
        rows = relaxed.rows.loc[np.array(programme.names)[own]]
        sizes = np.abs(programme.matrix[own][programme.matrix[own] != 0])
        duals = rows["dual"]
        expected = len(rows), (rows["slack"] < 1e-9).sum(), (duals != 0).sum(), duals.min(), duals.max()
        assert tuple(summary) == pytest.approx((*expected, sizes.min(), sizes.max()))
    assert list(relaxed.families.index) == ["flow", "group_limit", "share_limit", "cap"]

    point = relaxed.point
    assert all(built.model.component(row.variable)[row.key].name == row.Index for row in point.itertuples())
    between = point["value"].between(1e-6, 1 - 1e-6)
    assert between.any() and relaxed.fractional.equals(point["value"][between]) and point["integer"].all()
    assert f"{between.sum()} of {len(point)} integer variables" in repr(relaxed)


@pytest.mark.parametrize("formulation", ["flow", "flow-stumps"])
def test_a_family_that_is_switched_off_shows_its_worth(formulation):
    built = ig.build(ig.Tree(2, 2, min_size=2, max_groups=1), evidence_of(1), 0.9, formulation)
    full = built.relaxation()
    without = built.relaxation(without="group_limit")
    assert built.model.group_limit.active and built.root_bound() == full.bound > without.bound + 1e-3
    assert "group_limit" not in without.families.index
    built.model.group_limit.deactivate()
    assert_right(built, built.relaxation())
    assert built.root_bound() == pytest.approx(without.bound)
    assert built.relaxation(without=[built.model.flow, "group_limit"]).bound == pytest.approx(-built.noise)
    with pytest.raises(ig.InputError, match=r"Unknown constraint family 'group_limits'\. Did you mean 'group_limit'"):
        built.relaxation(without="group_limits")
    with pytest.raises(ig.InputError, match="'exact' solves no MIP model"):
        built.relaxation("exact")


@pytest.mark.parametrize("family", slow_if(["share_limit", "site_share_limit", "abstain_share"], bool))
def test_a_pruned_model_gets_back_the_leaves_that_a_limit_ruled_out(family):
    everybody = ig.constraints.AbstainShare({"x0": (None, 2)}, at_most=0.05)
    limit = {"share_limit": {"max_abstain_share": 0.05}, "site_share_limit": {"max_site_abstain_share": 0.05}}
    problem = ig.Tree(2, 2, min_size=2, **limit.get(family, {"constraints": [everybody]}))
    free = ig.build(ig.Tree(2, 2, min_size=2), evidence_of(1), 0.0).root_bound()
    built = ig.build(problem, evidence_of(1), 0.0, "flow-stumps")
    assert built.relaxation(without=family).bound == pytest.approx(free) and built.root_bound() > free + 1e-3
    built.model.component(family).deactivate()
    assert built.root_bound() == pytest.approx(free)


@pytest.mark.parametrize("seed", seeds(8, 1))
def test_a_pruned_model_gets_the_stumps_that_a_row_needs(seed):
    """Without them, the bound would lie above that of `flow`, or there would be no point at all."""
    found = []
    for formulation in ("flow", "flow-stumps"):
        built = ig.build(ig.Tree(2, 2, min_size=1), evidence_of(seed), 2.0, formulation)
        built.model.some = pyo.Constraint(expr=1e-4 * sum(map(built.abstains, (0, 3, 5))) >= 1.37e-4)
        relaxed = built.relaxation()
        found.append([relaxed.bound, relaxed.rows.loc["some", "dual"], built.relaxation(without="some").bound])
    assert found[1] == pytest.approx(found[0]) and found[0][1] > 0


@pytest.mark.parametrize("seed", seeds(6, 2))
@pytest.mark.parametrize("solver", ONE_SOLVER_AT_FIRST)
def test_a_huge_effect_does_not_swamp_the_bound(solver, seed):
    """With no limits, the relaxation of `flow` is integral."""
    evidence = evidence_of(seed + 1, outlier=1e6)
    problem, cost = ig.Tree(2, "all", min_size=1), [0.2, math.inf][seed % 2]
    built = ig.build(problem, evidence, cost)
    relaxed = built.relaxation(solver)
    optimum = ig.solve(problem, evidence, cost, solver="exact", gap=0).objective
    assert relaxed.bound == pytest.approx(optimum, rel=1e-6) == relaxed.rows.loc["flow[0]", "dual"] - built.noise


@pytest.mark.parametrize("solver", [*MIP_SOLVERS, pytest.param("pyomo:highs", marks=pytest.mark.slow)])
def test_lazy_rows_count_if_they_are_found_at_fractional_points(solver):
    explicit = with_a_cap(ig.build(ig.Tree(2, 2, min_size=2), evidence_of(1), 0.0)).relaxation()
    built = ig.build(ig.Tree(2, 2, min_size=2), evidence_of(1), 0.0)
    abstained, free = sum(map(built.abstains, range(TYPES))), built.root_bound()

    def cap(_):
        yield 1e-4 * abstained <= 1.5e-4

    built.add_lazy(cap)
    left_out = built.relaxation(solver)
    assert left_out.bound == pytest.approx(free) and "lazy rows of cap are left out" in left_out.message
    built.add_lazy(cap, fractional=True)
    relaxed = built.relaxation(solver)
    assert relaxed.bound == pytest.approx(explicit.bound) and explicit.bound > free + 1e-3
    assert tuple(relaxed.families.loc["cap"]) == pytest.approx(tuple(explicit.families.loc["cap"]))
    assert built.relaxation(solver, without="cap").bound == pytest.approx(free)


def test_what_is_not_known_is_missing_and_never_zero():
    built = ig.build(ig.GMeans(2, 2), evidence_of(1), 0.05, "convex")
    relaxed = built.relaxation("scip")
    assert relaxed.status == "optimal" and "no duals: the model is not convex" in relaxed.message
    assert relaxed.families[["nonzero_duals", "min_dual"]].isna().all(axis=None) and relaxed.rows["binds"].any()

    built = with_a_cap(ig.build(TREE, evidence_of(1), 0.05), most=-1)
    infeasible = built.relaxation()
    assert (infeasible.status, infeasible.bound) == ("infeasible", math.inf) and "conflict()" in infeasible.message
    with pytest.warns(ig.DataWarning, match="not solved. The time limit was reached"):
        late = built.relaxation(time_limit=0)
    assert late.status == "time_limit" and math.isnan(late.bound)
    for relaxed in infeasible, late:
        assert relaxed.rows[["slack", "binds", "dual"]].isna().all(axis=None) and relaxed.point["value"].isna().all()
        assert relaxed.families.loc["cap", "rows"] == 1 and relaxed.families["binding"].isna().all()


@pytest.mark.parametrize("solver", ONE_SOLVER_AT_FIRST)
def test_an_unbounded_relaxation_is_not_called_infeasible(solver):
    built = ig.build(*LINEAR["batches"][:1], evidence_of(1), 0.05, "batches")
    built.model.excess.setlb(None)
    with pytest.warns(ig.DataWarning, match="unbounded"):
        assert math.isnan(built.relaxation(solver).bound)


@pytest.mark.slow
def test_a_status_that_is_no_longer_fixed_leaves_no_trace():
    """To hold the rule, the pruned model is given a further stump, and its rows are stated again."""
    built = ig.build(ig.Tree(1, 2, min_size=1), evidence_of(1), 9.0, "flow-stumps")
    free, stumps = built.root_bound(), len(built.model.stump)
    built.abstains(0).fix(1)
    assert built.solve().objective > free and len(built.model.stump) > stumps
    built.abstains(0).unfix()
    assert built.root_bound() == pytest.approx(free)


def test_declared_constraints_that_contradict_can_be_switched_off():
    shares = [ig.constraints.AbstainShare({"x0": (None, 2)}, at_least=0.6)]
    built = ig.build(ig.Tree(1, 2, min_size=2, max_abstain_share=0.3, constraints=shares), evidence_of(1), 0.05)
    assert built.root_bound() == math.inf
    built.model.share_limit.deactivate()
    assert_right(built, built.relaxation())
