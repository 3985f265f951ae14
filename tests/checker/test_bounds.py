"""The checker's bounds against enumeration: never above the optimum, whatever the hints, and as a rule close to it."""

import dataclasses
import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from brute_force import best_linear, best_tree, groups_of, sides
from constraints import test_linear_constraints, tree_cases
from constraints.abstention_cases import abstained, random_limits, statuses_of, within_limits
from instances import exhaustive_if, random_cost, seeds

import ignorance_opt as ig
from ignorance_opt.catalogue.given import Given
from ignorance_opt.catalogue.hints import hints_for
from ignorance_opt.catalogue.restating import model_of, settings_of, study_of
from ignorance_opt.checker.bounds import fits, recursion, task
from ignorance_opt.checker.bounds.certify import certify
from ignorance_opt.checker.bounds.task import Hints
from ignorance_opt.checker.score import Examination

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
JUNK = [math.nan, math.inf, -math.inf, -1.0, 0.0, 1e-3, 1.0, 1e6, 1e300]


def awkward(seed, types, columns=2, sites=3):
    """Ties and duplicates in all; in some, weights far apart or zero, huge effects, or a huge common level."""
    rng = np.random.default_rng([seed, 3])
    frame = pd.DataFrame(rng.integers(rng.choice([3, 5, 40]), size=(types, columns)), dtype=float).add_prefix("x")
    frame.iloc[:3, :2] = [[0, 0], [1, 0], [0, 1]]
    effect = (frame[["x0"]].to_numpy() > 1) + rng.normal(0, 0.5, (types, rng.choice([1, 1, 3])))
    effect = effect.round(rng.choice([0, 3])) + 1e5 * (seed % 7 == 3)
    if seed % 3 == 2:
        effect[rng.permutation(types)[:2]] *= rng.choice([-1e9, 1e4, 1e7], (2, 1))
    weight = rng.integers(1, 9, types) * 10.0 ** (-3 * rng.integers(2, size=types) * (seed % 5 == 1))
    weight[3:5] *= seed % 5 != 4
    site = [f"s{k}" for k in rng.permutation(types) % sites]
    return ig.Evidence(frame * rng.choice([1, 1e-6, 1e6]), effect, rng.uniform(0.01, 0.1, effect.shape), weight, site)


def damaged(seed):
    rng = np.random.default_rng(seed)

    def junk(*shape):
        kinds = [rng.choice(JUNK, shape), rng.exponential(0.3, shape), rng.normal(0, 2.0**20, shape), "x", [1.0] * 99]
        return kinds[rng.integers(len(kinds))]

    return Hints(
        junk(1),
        [("x0", None), ("nothing", "here")],
        lambda subproblem, count: junk(count),
        None,
        lambda matrix, outcomes, room, target: junk(len(matrix), 2),
    )


def hold(problem, evidence, cost, optimum, seed, tight=True, wild=()):
    """A target just over the optimum is never proven, and one just under it is."""
    model, settings, study = model_of(problem), settings_of(problem, evidence, cost), study_of(evidence, cost)
    noise = float(evidence.weight @ evidence.variance.mean(axis=1))
    good = hints_for(Given("", problem, evidence, cost), {}, Examination((), abstained=tuple(wild)), math.inf)

    def proof(multiple, hints):
        return certify(model, settings, study, Fraction((optimum + noise) * multiple - noise), Fraction(0), hints)

    if math.isinf(optimum) or optimum + noise < 1e-9:
        return
    for multiple, hints in itertools.product([1 + 1e-8, 3], [good, None, damaged(seed)]):
        found = proof(multiple, hints)
        assert found.outcome == "weak bound"
        assert found.bound is None or found.bound <= optimum + 1e-9 * (optimum + noise)
    if tight:
        assert proof(1 - 1e-5, good).outcome == "certified"


def chosen_seeds(count, quick, also):
    """`also` is a later seed that reaches a case that the first few do not."""
    return exhaustive_if(range(count), lambda seed: seed >= quick and seed != also)


@pytest.mark.parametrize("seed", chosen_seeds(400, quick=7, also=67))
def test_trees(seed, monkeypatch):
    rng, evidence = np.random.default_rng(seed), awkward(seed, 10)
    limits = {"max_groups": int(rng.integers(4)), "max_abstain_share": 0.3, "max_site_abstain_share": 0.4}
    limits |= {"max_covariates": 1, "min_abstain_size": 2}
    limits = {name: value for name, value in limits.items() if rng.random() < 0.35}
    problem = ig.Tree(seed % 4, "all", int(rng.integers(1, 4)), penalty=rng.choice([0, 1, 5]), **limits)
    monkeypatch.setattr(recursion, "MOST_PAIRED_SPLITS", 500 * (seed % 5 > 0))
    cost, costs = random_cost(seed // 4, evidence)
    hold(problem, evidence, cost, best_tree(problem, evidence, costs), seed)


@pytest.mark.parametrize("seed", seeds(400, quick=10))
def test_trees_under_declared_constraints(seed):
    kinds = tree_cases.KINDS[seed % 10 : seed % 10 + 1] or None
    problem, evidence, costs = tree_cases.random_case(seed, kinds)
    ordered = any(isinstance(item, ig.constraints.Monotone) for item in problem.constraints)
    optimum = tree_cases.Enumeration(problem, evidence, costs).best()
    hold(problem, evidence, costs, optimum, seed, tight=not ordered)


def best_of(problem, evidence, costs, partitions):
    rules = sorted(
        (rule for cells in partitions for rule in statuses_of(problem, evidence, costs, cells)), key=lambda r: r[0]
    )
    allowed = (total for total, groups in rules if within_limits(problem, evidence, abstained(evidence, groups)))
    return next(allowed, math.inf)


def limits_by_site(seed):
    return [item for item in random_limits(seed) if seed % 2 and "x0" not in getattr(item, "where", ())]


@pytest.mark.parametrize("seed", seeds(400, quick=10))
def test_intervals(seed):
    rng, evidence = np.random.default_rng(seed), awkward(seed, 7)
    problem = ig.Intervals("x0", *map(int, rng.integers([0, 1, 1], [5, 3, 3])), limits_by_site(seed))
    (cost, costs), scores = random_cost(seed // 2, evidence), evidence.X["x0"].to_numpy()
    cuts = np.unique(scores)[:-1]
    chosen = (own for count in range(len(cuts) + 1) for own in itertools.combinations(cuts, count))
    hold(
        problem,
        evidence,
        cost,
        best_of(problem, evidence, costs, (groups_of(np.searchsorted(own, scores)) for own in chosen)),
        seed,
    )


@pytest.mark.parametrize("seed", chosen_seeds(400, quick=6, also=14))
def test_two_cells(seed):
    rng, evidence = np.random.default_rng(seed), awkward(seed, 12)
    share = [None, 0.3][rng.integers(2)]
    problem = ig.GMeans(1 + (seed % 8 > 0), int(rng.integers(1, 5)), "power", 1e-4, share, limits_by_site(seed))
    cost, costs = random_cost(seed // 2, evidence)
    halves = sides(evidence.X) if problem.cells > 1 else np.zeros((1, len(evidence)))
    hold(problem, evidence, cost, best_of(problem, evidence, costs, map(groups_of, halves)), seed)


@pytest.mark.parametrize("abstain", ["site", "halfspace"])
@pytest.mark.parametrize("seed", seeds(300, quick=4))
def test_linear_rules(seed, abstain, monkeypatch):
    rng, evidence = np.random.default_rng(seed), awkward(seed, *((20, 5, 5) if abstain == "site" else (7, 3)))
    plane, units = None if abstain == "site" else ["x0", "x1"], rng.choice([20, 20, 0.2])
    problem = ig.SparseLinear(
        int(rng.integers(4)), abstain, plane, 4, units, rng.choice([0, 0, 0.1]), [None, 0.4][rng.integers(2)]
    )
    monkeypatch.setattr(fits, "_MOST_LISTED", 5000 * (seed % 2))
    cost, costs = random_cost(seed // 2, evidence)
    wild = np.abs(evidence.effect - np.median(evidence.effect)).max(axis=1) > 100
    hold(problem, evidence, cost, best_linear(problem, evidence, costs), seed, tight=not wild.any(), wild=wild)


@pytest.mark.parametrize("seed", chosen_seeds(300, quick=4, also=75))
def test_linear_rules_under_declared_constraints(seed, monkeypatch):
    problem, evidence, cost, optimum = test_linear_constraints.case(seed, "halfspace" if seed % 5 == 4 else "site")
    monkeypatch.setattr(fits, "_MOST_LISTED", 5000 * (seed % 2))
    if any(isinstance(item, ig.constraints.Monotone) for item in problem.constraints):
        hold(problem, evidence, cost, optimum, seed, tight=False)
    else:
        hold(problem, evidence, cost, optimum, seed, tight=np.ptp(evidence.effect) < 100)


@pytest.mark.parametrize("seed", seeds(200, quick=4))
def test_many_terms(seed, monkeypatch):
    """Columns are correlated, and one is another's twin or the sum of two. There may be more of them than types."""
    rng = np.random.default_rng(seed)
    types, room = rng.choice([9, 40]), int(rng.integers(2, 5))
    x = (rng.normal(size=(types, 10)) + rng.choice([0, 1, 4]) * rng.normal(size=(types, 1))).round(1)
    x[:, 9] = x[:, 0] + seed % 2 * x[:, 1]
    effect = x[:, :3] @ rng.normal(0, rng.choice([0, 1]), (3, rng.choice([1, 2]))) + rng.normal(size=(types, 1))
    evidence = ig.Evidence(
        pd.DataFrame(x).add_prefix("x"), effect, 0.1 + 0 * effect, rng.integers(1, 5, types), ["s"] * types
    )
    problem = ig.SparseLinear(room, "site", radius=rng.choice([50, 50, 0.5]), ridge=rng.choice([0, 0.1]))
    monkeypatch.setattr(fits, "_MOST_LISTED", 0)
    hold(problem, evidence, math.inf, best_linear(problem, evidence, np.full(types, math.inf)), seed)


@pytest.mark.parametrize(
    "name",
    [
        "tree-clear-60-d2-limits",
        "intervals-weak-60-g4",
        "cells-weak-16-c2",
        "halfspace-clear-60-k2-tails",
        "sites-none-60-k2-s4",
        "terms-weak-100-k4-p20-correlated",
    ],
)
def test_a_rule_just_worse_than_the_optimum_is_certified_only_within_the_gap(name):
    rule, known = ig.best_rule(name), ig.check(name)
    field, step = "level" if hasattr(rule, "level") else "effects", math.sqrt(1e-4 * (known.objective + known.noise))
    worse = dataclasses.replace(rule, **{field: getattr(rule, field) + step})
    given = ig.load_instance(name)
    excess = 1 - (known.objective + known.noise) / (ig.check(given, worse).objective + known.noise)
    assert 1e-5 < excess <= 1e-4
    close, wide = (ig.check(given, worse, certify=True, gap=excess * share) for share in (0.99, 1.01))
    assert wide.certified and wide.certified_bound <= known.exact_objective
    assert not close.certified and close.refuted


@pytest.mark.parametrize(
    "name",
    [
        "tree-clear-200-d3",
        "intervals-weak-60-g4",
        "cells-weak-16-c2",
        "sites-none-60-k2-s4",
        "terms-clear-150-k5-p40-ridge",
    ],
)
def test_a_proof_reports_its_progress_and_stops_at_the_deadline(name, monkeypatch):
    problem, evidence, cost = ig.load_instance(name)
    arguments = model_of(problem), settings_of(problem, evidence, cost), study_of(evidence, cost)
    arguments, shares = (*arguments, ig.check(name).exact_objective, Fraction(1, 10**4), None), []
    clock = itertools.count()
    monkeypatch.setattr(task, "time", type("Clock", (), {"monotonic": staticmethod(lambda: next(clock))}))
    assert certify(*arguments, math.inf, shares.append).outcome == "certified"
    assert shares and 0 <= min(shares) < max(shares) <= 1 + 1e-9
    looks = next(clock)
    stopped = certify(*arguments, looks * 1.9)
    assert (stopped.outcome, stopped.bound) == ("time limit", None)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("tree-none-2000-d6", "depth 6"),
        ("tree-none-800-d3-all", "3,196 splits"),
        ("halfspace-weak-800-k2-x7", "7 columns"),
    ],
)
def test_past_its_reach_it_says_why(name, cause):
    verdict = ig.check(name, certify=True)
    assert verdict.outcome == "out of reach" and cause in verdict.reason and not verdict.refuted


def test_it_names_rounding_where_that_may_be_the_cause():
    x = np.arange(20.0)
    evidence = ig.Evidence(x, 1e7 * x + np.sin(x), np.ones(20), site=["s"] * 20)
    instance = ig.SparseLinear(1, "site"), evidence, math.inf
    verdict = ig.check(instance, ig.solve(*instance, "exact"), certify=True)
    assert verdict.outcome == "weak bound" and "rounding" in verdict.reason
