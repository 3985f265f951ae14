"""`built.conflict`, against a list of every rule of the class."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
from brute_force import groups_of, sides
from instances import MIP_SOLVERS, exhaustive_if, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import constraints
from ignorance_opt.engine.conflict import irreducible

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
TYPES = 7
EVERYONE = np.arange(TYPES)


class Shape(NamedTuple):
    """All that a limit or a row can ask of a rule."""

    abstains: np.ndarray
    predicting: list
    abstaining: list
    columns: frozenset


def trees(x, rows, depth):
    yield [rows], frozenset()
    for j in range(x.shape[1]) if depth else ():
        for cut in np.unique(x[rows, j])[:-1]:
            halves = (list(trees(x, rows[side], depth - 1)) for side in (x[rows, j] <= cut, x[rows, j] > cut))
            for (left, on_left), (right, on_right) in itertools.product(*halves):
                yield left + right, on_left | on_right | {j}


def every_shape(problem, evidence):
    x = evidence.X.to_numpy()
    if isinstance(problem, ig.SparseLinear):
        sites = [
            np.isin(evidence.site, some) for k in range(4) for some in itertools.combinations(set(evidence.site), k)
        ]
        regions = sites if problem.abstain == "site" else sides(evidence.X)
        return [Shape(out, [(~out).sum()] * (not out.all()), [], frozenset()) for out in regions]
    if isinstance(problem, ig.Tree):
        partitions = trees(x, EVERYONE, problem.depth)
    elif isinstance(problem, ig.GMeans):
        partitions = ((groups_of(second), frozenset()) for second in sides(evidence.X))
    else:
        cuts = (some for k in range(TYPES) for some in itertools.combinations(np.unique(x[:, 0])[:-1], k))
        partitions = ((groups_of(np.searchsorted(at, x[:, 0])), frozenset()) for at in cuts)
    shapes = []
    for regions, columns in partitions:
        for out in map(np.array, itertools.product((False, True), repeat=len(regions))):
            sizes = np.array(list(map(len, regions)))
            abstains = np.isin(EVERYONE, [i for rows in itertools.compress(regions, out) for i in rows])
            shapes.append(Shape(abstains, list(sizes[~out]), list(sizes[out]), columns))
    return shapes


def random_case(formulation, seed):
    """A problem with tight limits, its data, and the test of each limit by its name."""
    rng = np.random.default_rng([seed, len(formulation)])
    evidence = random_evidence(seed, TYPES, values=4)
    if seed % 6 > 3:
        effect = evidence.effect + 1e5 * (rng.permutation(TYPES) == 0)[:, None]
        evidence = ig.Evidence(evidence.X, effect, evidence.variance, evidence.size, evidence.site)
    weight, site = evidence.weight, np.asarray(evidence.site)
    size, least, groups, share = rng.integers(2, 4), rng.integers(1, 4), rng.integers(1, 3), rng.choice([0.4, 0.8])
    barred = rng.integers(2 * TYPES) == EVERYONE
    upper = evidence.X["x1"].to_numpy() >= evidence.X["x1"].max()
    declared = constraints.AbstainShare({"x1": [evidence.X["x1"].max()]}, at_most=0.55)
    tests = {
        f"min_size={size}": lambda rule: min(rule.predicting, default=size) >= size,
        "an infinite cost": lambda rule: not (rule.abstains & barred).any(),
        repr(declared): lambda rule: weight @ (rule.abstains & upper) <= 0.55 * weight @ upper + 1e-12,
    }
    settings = {"min_size": size, "constraints": [declared]}
    if formulation != "path":
        settings["max_abstain_share"] = share
        tests[f"max_abstain_share={share}"] = lambda rule: weight @ rule.abstains <= share + 1e-12
    if formulation in ("path", "flow", "flow-stumps", "compact", "oct"):
        settings |= {"min_abstain_size": least, "max_groups": groups}
        tests[f"min_abstain_size={least}"] = lambda rule: min(rule.abstaining, default=least) >= least
        tests[f"max_groups={groups}"] = lambda rule: len(rule.predicting) <= groups
    if formulation == "path":
        problem = ig.Intervals("x0", **settings)
    elif formulation in ("convex", "boxes"):
        problem = ig.GMeans(2, geometry="power", **settings)
    elif formulation in ("strong", "perspective", "batches"):
        problem = ig.SparseLinear(1, "halfspace" if formulation == "strong" else "site", **settings)
    else:
        problem = ig.Tree(2, "all", max_covariates=1, max_site_abstain_share=0.9, **settings)
        tests["max_covariates=1"] = lambda rule: len(rule.columns) <= 1
        tests["max_site_abstain_share=0.9"] = lambda rule: all(
            weight @ (rule.abstains & (site == name)) <= 0.9 * weight @ (site == name) + 1e-12 for name in set(site)
        )
    return ig.build(problem, evidence, np.where(barred, math.inf, 0.15), formulation), problem, evidence, tests, rng


def add_rows(built, tests, rng, shapes, lazy):
    """They describe one rule of the class without limits, but for a rare slip, so that mostly a limit is to blame."""
    wanted = shapes[rng.integers(len(shapes))].abstains ^ (rng.random(TYPES) < 0.1)
    first, second, third, *others = rng.permutation(TYPES).tolist()
    built.model.wish = pyo.Constraint(others, rule=lambda _, i: 1e-5 * built.abstains(i) == 1e-5 * wanted[i])
    tests |= {f"wish[{i}]": lambda rule, i=i: rule.abstains[i] == wanted[i] for i in others}
    count = int(wanted[[first, second]].sum())
    built.model.pair = pyo.Constraint(expr=built.abstains(first) + built.abstains(second) >= count)
    tests["pair"] = lambda rule: rule.abstains[[first, second]].sum() >= count
    status, value = built.abstains(third), int(wanted[third])

    def last(_):
        yield status == value

    name = "last"
    if lazy:  # No problem can state that, so the model itself is solved, and built anew for each limit.
        built.add_lazy(last)
    elif status.is_variable_type():
        status.fix(value)
        name = f"{status.name} == {value}"
    else:
        built.model.last = pyo.Constraint(expr=status == value)
    tests[name] = lambda rule: rule.abstains[third] == value


def assert_irreducible(conflict, tests, shapes):
    def can_hold(names):
        return any(all(tests[name](rule) for name in names) for rule in shapes)

    assert conflict.status == ("feasible" if can_hold(tests) else "infeasible"), conflict
    if conflict.status == "infeasible":
        assert conflict.minimal and not can_hold(conflict.members), conflict
        assert all(can_hold(set(conflict.members) - {name}) for name in conflict.members), conflict
    else:
        assert conflict.members == () and not conflict.minimal and "is feasible" in str(conflict)


FORMULATIONS = "flow", "path", "strong", "flow-stumps", "compact", "oct", "convex", "boxes", "perspective", "batches"
QUICK = {("path", 1)}
SLOW = {("flow", 0), ("flow", 1), ("strong", 0)}
CASES = [
    pytest.param(*case, marks=[] if case in QUICK else pytest.mark.slow if case in SLOW else pytest.mark.exhaustive)
    for case in itertools.product(FORMULATIONS, range(6))
]


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize(("formulation", "seed"), CASES)
def test_the_set_is_infeasible_and_needs_each_member(formulation, seed, solver):
    built, problem, evidence, tests, rng = random_case(formulation, seed)
    shapes = every_shape(problem, evidence)
    add_rows(built, tests, rng, shapes, lazy=seed % 2 and formulation != "flow-stumps")
    assert_irreducible(built.conflict(solver), tests, shapes)


@pytest.mark.parametrize("seed", seeds(12, 1))
def test_rows_on_the_variables_of_flow_keep_their_meaning_without_a_limit(seed):
    """The states have other numbers in a model without the limits on sizes, and there are more of them."""
    built, problem, evidence, tests, rng = random_case("flow", seed)
    leaves, column = rng.integers(1, 4), rng.integers(2)
    built.model.basins = pyo.Constraint(expr=sum(built.model.abstain.values()) >= leaves)
    tests["basins"] = lambda rule: len(rule.abstaining) >= leaves
    built.model.groups = pyo.Constraint(expr=sum(built.model.predict.values()) >= 2)
    tests["groups"] = lambda rule: len(rule.predicting) >= 2
    built.uses(column).fix(0)
    tests[f"uses_{column}.used == 0"] = lambda rule: column not in rule.columns
    assert_irreducible(built.conflict(), tests, every_shape(problem, evidence))


LINE = ig.Evidence({"x": EVERYONE}, np.sin(EVERYONE), np.full(TYPES, 0.1))


def test_a_single_variable_is_found_again_under_another_number():
    """Types 3 to 6 can be split after type 3 only if it may stand alone in a leaf."""
    built = ig.build(ig.Tree(2, "all", min_size=2, min_abstain_size=2), LINE, 0.15)
    [state] = [number for number, text in built.legend()["state"].items() if text == "x >= 3"]
    splits = [variable for (at, _), variable in built.model.split.items() if at == state]
    assert len(splits) == 1
    splits[0].setlb(1)
    built.model.apart = pyo.Constraint(expr=built.abstains(3) - built.abstains(4) == 1)
    conflict = built.conflict()
    assert conflict.minimal and conflict.members == ("apart", f"{splits[0].name} >= 1")
    splits[0].setlb(0)
    built.model.before = pyo.Constraint(expr=built.abstains(2) == 0)
    assert built.conflict().members == ("apart", "before", "min_abstain_size=2")


@pytest.mark.parametrize("solver", exhaustive_if(["scip", "pyomo:highs"], lambda solver: solver != "scip"))
def test_own_variables_and_their_bounds_are_members_and_the_model_is_left_as_it_was(solver):
    built = ig.build(ig.Tree(1, "all", min_size=1), LINE, 0.15)
    model = built.model
    model.extra = pyo.Block()
    model.extra.count = pyo.Var(["all"], bounds=(1, 5))
    model.floor = pyo.Var()
    model.floor.fix(5.5)
    total = built.abstains(0)
    for i in range(1, TYPES):
        total += built.abstains(i)
    model.extra.counting = pyo.Constraint(expr=model.extra.count["all"] == total)
    model.enough = pyo.Constraint(expr=total >= model.floor)
    model.first = pyo.Constraint(expr=built.abstains(0) <= 1)

    result = built.solve(solver)
    assert result.status == "infeasible" and "built.conflict()" in result.message
    before = [component.name for component in model.component_objects()], str(model.enough.expr)
    conflict = built.conflict(solver)
    assert conflict.rows == ("enough", "extra.counting") and conflict.limits == conflict.lazy == ()
    assert conflict.bounds == ("floor == 5.5", "extra.count[all] <= 5") and conflict.minimal
    assert before == ([component.name for component in model.component_objects()], str(model.enough.expr))
    assert model.floor.fixed
    model.extra.count["all"].setub(6)
    assert built.conflict(solver).status == "feasible" and built.solve(solver).abstain_share == pytest.approx(6 / 7)


def test_a_special_ordered_set_is_a_member():
    built = ig.build(ig.Intervals("x", min_size=1), LINE, 0.15)
    built.model.one = pyo.SOSConstraint(var=built.model.abstains, sos=1)
    built.model.two = pyo.Constraint(expr=built.abstains(1) + built.abstains(5) >= 2)
    assert built.conflict("scip").members == ("two", "one")
    with pytest.raises(ig.InputError, match="special ordered sets"):
        built.conflict("highs")


def test_a_row_that_was_switched_off_stays_off():
    built = ig.build(ig.Tree(1, "all", min_size=3, max_abstain_share=0), LINE, 0.15)
    built.model.share_limit.deactivate()
    built.model.wish = pyo.Constraint(expr=built.abstains(1) == 1)
    assert built.conflict().status == "feasible"
    built.model.other = pyo.Constraint(expr=built.abstains(0) == 0)
    assert built.conflict().members == ("wish", "other", "min_size=3")


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["flow", "strong"])
def test_declared_constraints_on_columns_are_lifted_one_by_one(formulation):
    needs, budget = constraints.Requires("x0", "x1"), constraints.CovariateBudget({"x0": 1, "x1": 1}, 1)
    declared = [constraints.Monotone("x1"), needs, budget]
    kind = ig.Tree(2, 2, 2, constraints=declared) if formulation == "flow" else ig.SparseLinear(2, constraints=declared)
    built = ig.build(kind, random_evidence(0, 9), 0.15, formulation)
    built.model.wanted = pyo.Constraint(expr=built.uses("x0") == 1)
    conflict = built.conflict()
    assert conflict.minimal and conflict.members == ("wanted", repr(needs), repr(budget))


def test_limits_alone_can_conflict():
    root = constraints.RootSplit("x")
    problem = ig.Tree(1, "all", min_size=4, max_groups=2, constraints=[constraints.NoSplit("x", (5, 6)), root])
    built = ig.build(problem, LINE, math.inf)
    conflict = built.conflict()
    assert built.relaxation().status == "infeasible"
    assert conflict.minimal and conflict.members == conflict.limits == ("min_size=4", "an infinite cost", repr(root))


def test_it_claims_no_more_than_it_has_shown():
    """The arcs that the row names are gone from a model without `min_abstain_size`."""
    built = ig.build(ig.Intervals("x", min_size=1, min_abstain_size=2), LINE, 0.15)
    built.model.abstain[0, 2].fix(1)
    built.model.first = pyo.Constraint(expr=built.abstains(0) == 0)
    conflict = built.conflict()
    assert conflict.members == ("first", "abstain[0,2] == 1", "min_abstain_size=2") and not conflict.minimal
    assert conflict.undecided == ("min_abstain_size=2",) and "not proven minimal" in str(conflict)
    late = built.conflict(time_limit=0)
    assert (late.status, late.members, late.minimal) == ("unknown", (), False) and "time limit" in late.message


@pytest.mark.parametrize("seed", seeds(30, 5))
def test_halving_takes_few_tests_and_keeps_an_infeasible_set_when_they_give_out(seed):
    rng = np.random.default_rng(seed)
    members = [f"row {k}" for k in range(1000)]
    conflicts = [set(rng.choice(members, 3, replace=False)) for _ in range(1 + seed % 3)]

    def search(most):
        asked = []

        def infeasible(some):
            asked.append(some)
            return "too late" if len(asked) > most else any(conflict <= set(some) for conflict in conflicts)

        return *irreducible(members, infeasible, [members]), len(asked)

    kept, doubts, tests = search(math.inf)
    assert set(kept) in conflicts and not doubts and tests <= 2 * 3 * math.log2(1000)
    kept, doubts, _ = search(tests // 2)
    assert doubts and any(conflict <= set(kept) for conflict in conflicts)
    for position in set(range(len(kept))) - set(doubts):
        assert not any(conflict <= set(kept) - {kept[position]} for conflict in conflicts)
