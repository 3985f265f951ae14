"""The exact checker under declared constraints: cases worked by hand, and the library's own judgement."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from instances import random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.catalogue.restating import examined
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.rule import blank_effects
from ignorance_opt.tree.rule import Split
from ignorance_opt.util.files import plain

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
COLUMNS = {"x": [0.0, 1.0, 2.0, 3.0], "z": [0.0, 1.0, 0.0, 1.0], "kind": list("ppqq"), "same": [1.0] * 4}
STUDY = ig.Evidence(COLUMNS, [1, 4, 5, -1], [0.25] * 4, [1, 2, 1, 2], list("aabb"))
RAW = {"terms": [{"feature": f, "level": None, "mean": 0, "scale": 1} for f in (0, 1, 3)]}


def split(feature, value, left=0, right=1, **more):
    return {"feature": feature, "value": value, "left": left, "right": right, **more}


def tree(root, *effects):
    return {"root": root, "effects": [[effect] for effect in effects]}


def line(x, z, **more):
    region = {"design": RAW, "normal": [0, -1, 0], "offset": 0.5}
    return {"design": RAW, "level": [0], "slopes": [[x], [z], [0]], "region": region, **more}


def faults(rule, *constraints, evidence=STUDY, **settings):
    if "root" in rule:
        problem = ig.Tree(**{"thresholds": "all", "min_size": 1} | settings, constraints=constraints)
    elif "cuts" in rule:
        problem = ig.Intervals("x", 4, 1, constraints=constraints)
    else:
        problem = ig.SparseLinear(min_size=1, constraints=constraints, **settings)
    return "; ".join(examined(problem, evidence, 1.0, rule).faults)


HALF, FALLS = tree(split(0, 1.5), 3, None), tree(split(0, 1.5), 3, 1)
SLIVER = {"feature": 0, "cuts": [1, 2], "effects": [[3], [None], [-1]]}


@pytest.mark.parametrize(
    ("rule", "met", "broken"),
    [
        (HALF, c.AbstainShare({}, 0.5, 0.5), c.AbstainShare({}, at_most=0.4999999)),
        (HALF, c.AbstainShare({"z": 0}, at_least=0.5), c.AbstainShare({"z": 0}, at_least=0.5000001)),
        (HALF, c.AbstainShare({"x": (None, 1.9)}, 0), c.AbstainShare({"x": (None, 2)}, 0.24)),
        (HALF, c.AbstainShare({"site": "a", "kind": "q"}, 0), c.AbstainShare({"site": ["b", None]}, 0.9)),
        (HALF, c.AbstainShare({"x": None}, at_least=1), c.AbstainShare({"x": [0, 3]}, at_least=0.7)),
        (HALF, c.AbstainParity("z", 0), c.AbstainParity("site", 0.99)),
        (FALLS, c.Monotone("x", False), c.Monotone("x")),
        (FALLS, c.Monotone("z"), c.Monotone("x")),
        (tree(split(0, 1, 0, split(0, 2, 1, 2)), 3, None, -1), c.Monotone("x", False), c.Monotone("x")),
        (SLIVER, c.Monotone("x", False), c.Monotone("x")),
        (line(1, 0), c.Monotone("x"), c.Monotone("x", False)),
        (line(1, -1e-300), c.Monotone("z", False), c.Monotone("z")),
        (HALF, c.RootSplit("x"), c.RootSplit("z")),
        (tree(split(2, 0), 3, 1), c.NoSplit("x"), c.NoSplit("kind")),
        (HALF, c.NoSplit("x", (None, 1.5)), c.NoSplit("x", (1.5, 1.6))),
        (HALF, c.CovariateBudget({"x": 0.1 + 0.2, "z": 9}, 0.3), c.CovariateBudget({"x": 0.3001}, 0.3)),
        (line(1, 0), c.CovariateBudget({"x": 1, "z": 1}, 1), c.CovariateBudget({"x": 2}, 1)),
        (HALF, c.Requires("z", "x"), c.Requires("x", "z")),
        (line(1, 0), c.Together(["z", "kind"]), c.Together(["x", "z"])),
        (line(1, 0, zero_terms=[1]), c.Requires("x", "z"), c.CovariateBudget({"z": 2}, 1)),
    ],
    ids=lambda value: "" if isinstance(value, dict) else type(value).__name__,
)
def test_each_kind_is_met_or_named(rule, met, broken):
    assert not faults(rule, met)
    assert type(broken).__name__ in faults(rule, broken)


def test_a_single_leaf_has_no_root_split():
    assert "RootSplit" in faults(tree(0, 2), c.RootSplit("x"))


def test_a_term_without_a_coefficient_counts_and_must_exist():
    assert "2 terms, over max_terms=1" in faults(line(1, 0, zero_terms=[1]), max_terms=1)
    assert not faults(line(1, 0, zero_terms=[0, 0]), max_terms=1)
    assert "this instance lacks" in faults(line(1, 0, zero_terms=[2]), c.Requires("x", "same"))
    assert all(faults(line(1, 0, zero_terms=junk)) for junk in ([3], [-1], ["x"], 1, None))


def test_under_monotone_groups_predict_their_own_means():
    assert "region 1 must predict its own mean under Monotone, 1.0" in faults(
        tree(split(0, 1.5), 3, 3), c.Monotone("x")
    )
    assert "own mean" in faults(SLIVER | {"effects": [[3], [None], [3]]}, c.Monotone("x"))
    assert "no mean" in faults(SLIVER | {"cuts": [1, 1.5], "effects": [[3], [2], [1]]}, c.Monotone("x", False))
    assert not faults(tree(split(0, 1.5), 3 + 1e-15, 1), c.Monotone("x", False))


@pytest.mark.parametrize(("drop", "valid"), [(1e-13, True), (1e-12, False)])
def test_means_within_rounding_are_equal(drop, valid):
    evidence = ig.Evidence({"x": [0.0, 1.0]}, [1, 1 - drop], [0, 0])
    assert (not faults(tree(split(0, 0.5), 1, 1 - drop), c.Monotone("x"), evidence=evidence)) == valid


def test_an_idle_split_does_not_count_as_using_a_column():
    idle = tree(split(1, 9, split(0, 1.5), 2), 3, 1, None)
    assert not faults(idle)
    assert all("holds no type" in faults(idle, item) for item in (c.RootSplit("z"), c.Requires("x", "z")))


def test_monotone_constraints_hold_jointly():
    """Each alone compares only leaves that share a side, and those pass through the two that abstain."""
    evidence = ig.Evidence({"x": [0.0, 0.0, 1.0, 1.0], "z": [0.0, 1.0, 0.0, 1.0]}, [1, 0, 0, 0], [0] * 4)
    rule = tree(split(0, 0.5, split(1, 0.5), split(1, 0.5, 2, 3)), 1, None, None, 0)
    assert not faults(rule, c.Monotone("x"), evidence=evidence) + faults(rule, c.Monotone("z"), evidence=evidence)
    assert "region 0 than in region 3" in faults(rule, c.Monotone("x"), c.Monotone("z"), evidence=evidence)


def test_a_threshold_cannot_leave_the_grid_to_avoid_a_comparison():
    """At z <= 1.5 on the left, the leaf of mean 5 would not meet that of mean 3 on the right."""
    evidence = ig.Evidence({"x": [0.0, 0.0, 1.0, 1.0], "z": [0.0, 4.0, 1.0, 3.0]}, [5, 0, 6, 3], [0] * 4)

    def cut_at(left):
        return tree(split(0, 0.5, split(1, left), split(1, 1.5, 2, 3)), 5, 0, 6, 3)

    grid = {"x": [0.5], "z": [1.5, 3.5]}
    assert not faults(cut_at(1.5), c.Monotone("x"), evidence=evidence, thresholds=grid)
    assert "predicts more" in faults(cut_at(3.5), c.Monotone("x"), evidence=evidence, thresholds=grid)
    assert not faults(cut_at(0.5), evidence=evidence, thresholds=grid)
    assert "z <= 0.5 is not among" in faults(cut_at(0.5), c.Monotone("x"), evidence=evidence, thresholds=grid)


def test_nor_can_levels_that_a_node_lacks_be_sent_where_no_split_sends_them():
    evidence = ig.Evidence({"x": [0.0, 0.0, 1.0, 1.0], "kind": list("abcd")}, [0, 0, 0, 0], [0] * 4)
    rule = tree(split(0, 0.5, split(1, 0, levels=[0, 2]), 2), 0, 0, 0)
    assert not faults(rule, evidence=evidence)
    assert "kind in {a, c} is not among" in faults(rule, c.Monotone("x"), evidence=evidence)


def test_a_barred_threshold_cannot_be_moved_out_of_its_range():
    moved, barred = tree(split(0, 1.1), 3, 1), c.NoSplit("x", (1.2, 1.8))
    assert "is not among" in faults(moved, barred, thresholds={"x": [1.5]})
    assert not faults(moved, barred, thresholds={"x": [1.5, 1.9]}) + faults(moved, barred, thresholds=1)


def test_what_the_checker_does_not_know_is_not_verified(monkeypatch):
    for saved in {"kind": "Convex", "column": "x"}, {"kind": "RootSplit", "column": "x", "depth": 2}:
        monkeypatch.setattr(c.RootSplit, "saved", lambda _, saved=saved: saved)
        assert "not verified, since the checker does not know" in faults(HALF, c.RootSplit("x"))


def drawn_constraints(rng, model):
    one, other, third = rng.permutation(["x0", "x1", "kind"]).tolist()
    number, (low, high) = str(rng.choice(["x0", "x1"])), np.sort(rng.integers(11, size=2) / 10).tolist()
    where = [{}, {"site": ["s0", "s2"]}, {number: (low, high)}, {"kind": "a", number: (None, high)}][rng.integers(4)]
    every = [
        c.AbstainShare(where, **{str(rng.choice(["at_most", "at_least"])): rng.choice([0, 0.25, 0.5, 1])}),
        c.AbstainParity(str(rng.choice(["site", "kind"])), rng.choice([0, 0.2, 0.5])),
        *(c.Monotone(name, bool(rng.random() < 0.7)) for name in ("x0", "x1", number)),
        c.RootSplit(one),
        c.NoSplit(third),
        c.NoSplit(number, (low, high)),
        c.CovariateBudget({one: 1, other: 2, third: 0.5}, rng.choice([1, 2.5, 3])),
        c.Requires(one, other),
        c.Together([other, third]),
    ]
    suited = [item for item in every if model in (item.models or [model])]
    return [suited[k] for k in rng.choice(len(suited), rng.integers(1, 3), replace=False)]


def drawn_tree(rng, evidence):
    """Every leaf holds a type."""
    numbers = itertools.count()

    def grow(rows, depth):
        feature = int(rng.integers(3))
        values = evidence.matrix[:, feature]
        cut = float(rng.choice(values)) + (feature < 2) * float(rng.choice([0, 0.05]))
        left = values == cut if feature == 2 else values <= cut
        if not depth or not (rows & left).any() or not (rows & ~left).any():
            return next(numbers)
        return Split(feature, cut, grow(rows & left, depth - 1), grow(rows & ~left, depth - 1))

    root = grow(np.ones(len(evidence), dtype=bool), 3)
    effects = blank_effects(rng.random(next(numbers)) < 0.7, len(evidence.outcomes))
    return ig.TreeRule(evidence.encoding, evidence.outcomes, effects, root)


def drawn_rule(rng, model, evidence):
    if model == "tree":
        rule = drawn_tree(rng, evidence)
    else:
        cuts = np.unique(rng.choice(evidence.matrix[:, 0], 3))
        effects = blank_effects(rng.random(len(cuts) + 1) < 0.7, len(evidence.outcomes))
        rule = ig.IntervalsRule(evidence.encoding, evidence.outcomes, effects, 0, cuts)
    return rule.refitted(evidence.matrix, evidence.effect, evidence.weight)


def drawn_evidence(seed):
    evidence = random_evidence(seed, 24, 2, 1 + seed % 3 // 2, 5, category=True)
    evidence.effect[0] *= [1, 1e6][seed % 7 == 0]
    evidence.effect[:] = np.round(evidence.effect) if seed % 5 == 0 else evidence.effect
    evidence.weigh(evidence.size * (np.arange(24) % 5 >= seed % 2))
    return evidence


@pytest.mark.parametrize("seed", seeds(60, 2))
def test_it_agrees_with_the_library_on_random_rules(seed):
    rng, evidence, verdicts = np.random.default_rng(seed), drawn_evidence(seed), set()
    for model in ["tree"] * 25 + ["intervals"] * 5:
        constraints, rule = drawn_constraints(rng, model), drawn_rule(rng, model, evidence)
        problem = ig.Tree(3, "all", 1) if model == "tree" else ig.Intervals("x0", 4, 1)
        problem = dataclasses.replace(problem, constraints=constraints)
        found = examined(problem, evidence, 0.2, plain(dataclasses.asdict(rule)))
        assert bool(found.faults) == bool(violation(Instance(problem, evidence, 0.2), rule)), (problem, found.faults)
        verdicts.add(bool(found.faults))
    assert verdicts == {False, True}


@pytest.mark.parametrize("seed", seeds(40, 1))
def test_a_valid_tree_is_one_of_the_class(seed):
    """Its thresholds are off the grid. The tree on the grid that stands for it must meet the constraints too."""
    rng, evidence = np.random.default_rng(seed), drawn_evidence(seed)
    for _ in range(30):
        thresholds = [2, {"x0": [0.1, 0.5], "x1": [0.3, 0.35, 0.7]}][rng.integers(2)]
        problem, rule = (
            ig.Tree(3, thresholds, 1, constraints=drawn_constraints(rng, "tree")),
            drawn_rule(rng, "tree", evidence),
        )
        found = examined(problem, evidence, 0.2, plain(dataclasses.asdict(rule)))
        if not found.faults:
            instance = Instance(problem, evidence, 0.2)
            on_grid = instance.model_class.adopt(instance, rule)
            assert violation(instance, on_grid) is None and math.isclose(instance.objective(on_grid), found.objective)


@pytest.mark.parametrize("seed", seeds(80, 1))
def test_the_optimum_of_each_class_is_valid(seed):
    rng, evidence = np.random.default_rng(seed), drawn_evidence(seed // 4)
    problem = [
        ig.Tree(2, [3, "all"][seed // 4 % 2], 2, category_splits=["single", "sets"][seed // 8 % 2]),
        ig.Intervals("x0", 3, 2),
        ig.GMeans(2, 2),
        ig.SparseLinear(2, ["site", "halfspace"][seed // 4 % 2], [None, ["x1"]][seed // 4 % 2], 3),
    ][seed % 4]
    constraints = drawn_constraints(rng, problem.model_class.name)
    if isinstance(problem, ig.Intervals):
        constraints = [item for item in constraints if not isinstance(item, c.Monotone) or item.column == "x0"]
    problem = dataclasses.replace(problem, constraints=constraints)
    result = ig.solve(problem, evidence, 0.2, threads=1, time_limit=20)
    if result.rule is not None:
        found = examined(problem, evidence, 0.2, plain(dataclasses.asdict(result.rule)))
        assert not found.faults and float(found.objective) == pytest.approx(result.objective, rel=1e-9, abs=1e-12)
