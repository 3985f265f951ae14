"""The checker on evidence with all that real data have, and what the proofs of bounds assume of it."""

import dataclasses
import datetime as dt
import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from instances import seeds
from untidy import untidy_cost, untidy_evidence

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.catalogue.restating import examined, settings_of, study_of
from ignorance_opt.catalogue.solutions import bare
from ignorance_opt.checker.level_sets import level_sets
from ignorance_opt.checker.planes import halfspace_features
from ignorance_opt.checker.score import examine
from ignorance_opt.checker.study import holds
from ignorance_opt.checker.thresholds import candidate_splits
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.rule import blank_effects
from ignorance_opt.linear.problem import plane_design
from ignorance_opt.tree.rule import Split
from ignorance_opt.tree.search.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def one_of(rng, *options):
    return options[rng.integers(len(options))]


def drawn_constraints(rng, model):
    """Names and levels are spelled as the library allows, but not as the data have them."""
    ordered, (one, other) = one_of(rng, "AGE", "day", "grade"), rng.permutation(["Age", "day", "grade", "kind"])[:2]
    where = one_of(
        rng,
        {"age": None},
        {"Age": (30, None), "kind": ["A", None, "c"]},
        {"day": (dt.date(2021, 1, 5), "2021-01-20")},
        {"grade": ("mid", None), "site": [1, 2]},
        {"grade": ["low", None]},
    )
    every = [
        c.AbstainShare(where, **{one_of(rng, "at_most", "at_least"): one_of(rng, 0.2, 0.5)}),
        c.AbstainParity(one_of(rng, "grade", "Kind", "SITE"), 0.6),
    ]
    if model != "gmeans":
        every += [c.Monotone(ordered, one_of(rng, True, False)), c.Monotone("age")]
    if model in ("tree", "linear"):
        every += [c.CovariateBudget({one: 2, other: 1}, 2), c.Requires(one, other), c.Together([one, other])]
    if model == "tree":
        barred = one_of(rng, ("age", (30, 45)), ("day", ("2021-01-05", "2021-01-15")), ("grade", ("low", "mid")))
        every += [c.RootSplit(one), c.NoSplit(other), c.NoSplit(*barred)]
    return [every[k] for k in rng.permutation(len(every))[: rng.integers(3)]]


def drawn_tree_problem(rng, depth):
    given = {"DAY": ["2021-01-08", "2021-01-17"], "grade": ["mid"], 0: [30, 41.5]}
    return ig.Tree(
        depth,
        one_of(rng, 1, 3, "all", given),
        1,
        max_covariates=one_of(rng, None, None, 2),
        category_splits=one_of(rng, "single", "sets", "sets"),
        constraints=drawn_constraints(rng, "tree"),
    )


def assert_valid(instance, **settings):
    result = ig.solve(*instance, threads=1, time_limit=2, **settings)
    if result.rule is None:
        assert result.status != "optimal"
        return
    verdict = ig.check(instance, result)
    assert verdict.valid and not verdict.contradictions and "ignored" not in verdict.summary(), verdict
    assert verdict.objective + result.noise == pytest.approx(result.objective + result.noise, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(200, 4))
def test_every_rule_that_solve_returns_is_valid(seed):
    rng, model = np.random.default_rng(seed), ["tree", "intervals", "gmeans", "linear"][seed % 4]
    evidence, constraints = untidy_evidence(seed // 4), drawn_constraints(rng, model)
    if model == "tree":
        problem = drawn_tree_problem(rng, 2)
    elif model == "intervals":
        problem = ig.Intervals(one_of(rng, "Age", 1, "grade", "nearly"), 3, 2, constraints=constraints)
    elif model == "gmeans":
        problem = ig.GMeans(one_of(rng, 2, 3), 2, one_of(rng, "voronoi", "power"), constraints=constraints)
    else:
        region = one_of(rng, ("site", None), ("halfspace", ["AGE"]), ("halfspace", ["nearly", 2]), ("halfspace", None))
        problem = ig.SparseLinear(3, *region, 3, one_of(rng, None, 0.2), one_of(rng, 0, 0.1), constraints=constraints)
    solver = "auto" if model in ("tree", "intervals") else "heuristic"
    assert_valid((problem, evidence, untidy_cost(rng, evidence)), solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: ig.Evidence(np.array([[0, np.nan], [1, 2], [2, 1], [3, 5]] * 2), [0, 1, 4, 9, 1, 1, 3, 8], [0.1] * 8),
        lambda: ig.Evidence(
            {"x": [1, None, 3, 4] * 2, "x is missing": [1, 0, 0, 5] * 2, "two": list("aBaB") * 2},
            [0, 7, 1, 2] * 2,
            [0] * 8,
        ),
        lambda: ig.Evidence(pd.DataFrame(index=range(4)), [0, 1, 2, 3], [0.1] * 4),
        lambda: untidy_evidence(3).subset([0, 0, 5, 7, 8, 9]),
    ],
    ids=["array", "names", "no covariates", "subset"],
)
def test_odd_evidence(make):
    for problem in ig.Tree(2, min_size=1), ig.GMeans(2, 1), ig.SparseLinear(2, min_size=2):
        assert_valid((problem, make(), 0.5), solver="heuristic")


def drawn_tree(rng, evidence, grid):
    """Most of its splits are the grid's, and the others are any."""
    numbers, features = itertools.count(), evidence.encoding.features
    rule = ig.TreeRule(evidence.encoding, evidence.outcomes, np.zeros((1, 1)), 0)

    def grow(rows, depth):
        feature = int(rng.integers(len(features)))
        values = rng.choice(evidence.matrix[rows, feature], 3)
        levels = tuple(map(int, np.unique(values))) if features[feature].levels else ()
        split = Split(feature, float(values[0]), 0, 0, levels)
        if rng.random() < 0.8:
            split = grid.node(int(rng.choice(grid.splits)), 0, 0)
        left = rule.goes_left(split, evidence.matrix[:, split.feature])
        if not depth or not (rows & left).any() or not (rows & ~left).any():
            return next(numbers)
        return dataclasses.replace(split, left=grow(rows & left, depth - 1), right=grow(rows & ~left, depth - 1))

    root = grow(np.ones(len(evidence), dtype=bool), 3)
    effects = blank_effects(rng.random(next(numbers)) < 0.7, len(evidence.outcomes))
    rule = dataclasses.replace(rule, root=root, effects=effects)
    return rule.refitted(evidence.matrix, evidence.effect, evidence.weight)


def partings(study, settings, name, types):
    sides = [
        frozenset(i for i in types if holds(side, study.covariates[name][i]))
        for side in candidate_splits(study, settings, name)
    ]
    return {frozenset([side, frozenset(types) - side]) for side in sides if 0 < len(side) < len(types)}


@pytest.mark.parametrize("seed", seeds(60, 2))
def test_the_candidate_splits_are_the_librarys_and_hold_every_split_that_is_accepted(seed):
    rng, evidence = np.random.default_rng(seed), untidy_evidence(seed)
    for _ in range(4):
        problem, cost = drawn_tree_problem(rng, 3), float(rng.choice([0.1, 2]))
        instance = Instance(problem, evidence, cost)
        grid, study, settings = Grid(instance), study_of(evidence, cost), settings_of(problem, evidence, cost)
        names, everyone = list(study.covariates), np.arange(len(evidence))
        theirs = [grid.goes_left(grid.atom, split) for split in grid.splits]
        usable = [
            name
            for name, own in zip(names, evidence.encoding.features, strict=True)
            if own.covariate not in grid.barred.columns
        ]
        assert set().union(*(partings(study, settings, name, everyone) for name in usable)) == {
            frozenset([frozenset(everyone[left]), frozenset(everyone[~left])]) for left in theirs
        }
        for rule in (drawn_tree(rng, evidence, grid) for _ in range(5)):
            faults = examine("tree", settings, study, bare(rule)).faults
            if not any("candidate splits" in fault for fault in faults):
                assert bool(faults) == bool(violation(instance, rule)), (problem, faults)
                for path in rule.paths():
                    types = everyone
                    for split, side in path:
                        left = rule.goes_left(split, evidence.matrix[types, split.feature])
                        parting = frozenset([frozenset(types[left]), frozenset(types[~left])])
                        assert parting in partings(study, settings, names[split.feature], types)
                        types = types[~left if side else left]


@pytest.mark.parametrize(("types", "count"), [(50, 48), (99, 48), (56, 54), (23, 10), (800, 16)])
def test_quantiles_round_as_the_grids_do(types, count):
    for values in np.arange(types) / 7, 1 + np.arange(types) * 2.0**-52:
        problem, evidence = ig.Tree(1, count), ig.Evidence({"x": values}, np.zeros(types), np.zeros(types))
        sides = candidate_splits(study_of(evidence, 1.0), settings_of(problem, evidence), "x")
        assert {top for _, top in sides} | {values[-1]} == set(Grid(Instance(problem, evidence, 1.0)).tops[0])


def test_a_proposed_order_of_levels_only_breaks_ties():
    study = study_of(ig.Evidence({"kind": list("abcdefg")}, [0, 1, 1, 3, 4, 5, 6], range(7, 0, -1)), 0.0)
    assert frozenset("ac") not in set(level_sets(study, "kind", []))
    assert frozenset("ac") in set(level_sets(study, "kind", ["acbdefg"]))
    assert set(level_sets(study, "kind", ["adcbefg", "ac", "aabcdefg"])) == set(level_sets(study, "kind", []))


@pytest.mark.parametrize("seed", range(4))
def test_the_columns_are_the_librarys(seed):
    evidence, problem = untidy_evidence(seed), ig.SparseLinear(abstain_on=["Age", "kind", "constant"])
    instance, study = Instance(problem, evidence, 1.0), study_of(evidence, 1.0)
    features, in_plane = evidence.encoding.features, halfspace_features(study, settings_of(problem, evidence))
    for design, names in (instance.design, study.covariates), (plane_design(instance), in_plane):
        columns = [column for name in names for column in study.columns(name)]
        assert [name for name, _ in columns] == [features[term.feature].name for term in design.terms]
        values = np.array([study.values(column) for column in columns], dtype=float).T
        assert np.array_equal((values - design.mean) / design.scale, design.apply(evidence.matrix))


def test_no_rule_may_use_a_column_that_the_study_does_not_list():
    evidence = ig.Evidence({"x": [1, 1 + 2.0**-52] * 2, "kind": list("aabb")}, [0, 1, 0, 1], [0] * 4)
    assert [column for name in ("x", "kind") for column in study_of(evidence, 1).columns(name)] == [("kind", "b")]
    for feature, level in (0, None), (1, 0):
        used, unused = ({"terms": [{"feature": feature, "level": level, "mean": 0, "scale": 1}] * n} for n in (1, 0))
        region = {"design": unused, "normal": [], "offset": 1}
        line = {"design": used, "level": [0], "slopes": [[1]], "region": region}
        plane = line | {"slopes": [[0]], "region": region | {"design": used, "normal": [1]}}
        cells = {"design": used, "centres": [[0]], "offsets": [0], "effects": [[0]]}
        for problem, rule in (
            (ig.SparseLinear(min_size=1), line),
            (ig.SparseLinear(min_size=1), plane),
            (ig.GMeans(1, 1), cells),
        ):
            assert "this instance" in examined(problem, evidence, 1.0, rule).faults[0]


def test_a_rule_that_reads_a_covariate_otherwise_is_refused():
    def evidence(x):
        return ig.Evidence({"x": x}, [0, 0, 5, 5], [0] * 4)

    ranks = pd.Categorical(list("aabb"), list("ab"), ordered=True)
    for fitted, checked, cause in [
        ([1, 2, 3, None], [1, 2.5, 3, None], "fills a missing x with 2.0, not with 2.5"),
        (ranks, ranks.reorder_categories(list("ba")), "in another order"),
        (ranks, [0, 0, 1, 1], "another kind"),
        ([1, 1, None, None], [1, 1, 1, 1], "whether x is missing"),
    ]:
        rule = ig.solve(ig.Tree(1, min_size=1), evidence(fitted), math.inf, solver="heuristic").rule
        assert cause in ig.check((ig.Tree(1, min_size=1), evidence(checked), 1.0), rule).faults[0]


def test_weights_that_are_not_sizes_and_costs_for_each_outcome():
    evidence = ig.Evidence([0, 1], [[1, 3], [5, 7]], np.zeros((2, 2)), [10, 10])
    evidence.weigh(evidence.size, np.array([1.0, 3.0]))
    found = examined(ig.Tree(0), evidence, [[1, 2], [0, 4]], {"root": 0, "effects": [[None, None]]})
    assert found.objective == Fraction(3, 2) / 4 + Fraction(2) * 3 / 4
