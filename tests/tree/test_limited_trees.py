"""The exact search under limits on shares and covariates, against enumeration."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from brute_force import best_tree
from instances import assert_proves, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine import run
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.search import limited
from ignorance_opt.tree.search.grid import Grid

COST = 0.02
"""So low that the limits bind."""


def awkward_case(seed):
    """With ties, duplicates, a category, weights of zero, huge effects, infinite costs and several outcomes."""
    rng, (depth, types) = np.random.default_rng([seed, 2]), [(2, 16), (3, 11), (1, 20), (4, 8), (3, 10)][seed % 5]
    base = random_evidence(seed, types, 2, 1 + seed // 4 % 3, values=[3, 5, None][seed // 2 % 3], category=seed % 2)
    effect = base.effect.round(0 if seed % 7 == 3 else 2)
    effect[: 1 + seed // 6 % 3] += 1e7 * (seed % 6 == 1)
    weight = base.size * ((np.arange(types) != 5) | (seed % 4 > 0))
    evidence = ig.Evidence(base.X, effect, base.variance, weight, base.site)
    kind = rng.integers(1, 4)
    problem = ig.Tree(
        depth,
        "all",
        min_size=int(rng.integers(1, 4)),
        min_abstain_size=int(rng.choice([1, 1, 2])),
        penalty=float(rng.choice([0, 1, 3])),
        max_groups=rng.choice([None, None, 1, 2, 3]),
        max_abstain_share=float(rng.choice([0.15, 0.3, 0.5])) if kind & 1 else None,
        max_site_abstain_share=float(rng.choice([0.35, 0.6])) if kind & 2 else None,
        max_covariates=rng.choice([None, None, 1, 2]),
    )
    return problem, evidence, rng.choice([0.0, COST, 0.1, math.inf], types, p=[0.15, 0.6, 0.2, 0.05])


@pytest.mark.parametrize("seed", seeds(160, quick=10))
def test_the_optimum_is_that_of_enumeration(seed):
    case = awkward_case(seed)
    assert_proves(ig.solve(*case, solver="exact"), best_tree(*case))


@pytest.fixture(scope="module")
def with_a_duality_gap():
    evidence = random_evidence(5, 12, values=5)
    case = ig.Tree(3, "all", 2, max_groups=3, max_site_abstain_share=0.5), evidence, np.full(12, COST)
    return case, best_tree(*case)


def searched(case):
    """The objectives of the incumbent and of the bound."""
    instance = Instance(*case)
    monitor = Monitor(instance, gap=1e-9)
    limited.limited_tree(Grid(instance), monitor)
    return instance.to_objective(monitor.score), instance.to_objective(monitor.bound)


def test_auto_takes_the_search_and_credits_it(with_a_duality_gap):
    case, optimum = with_a_duality_gap
    result = ig.solve(*case)
    assert_proves(result, optimum)
    assert (result.stats.solver, result.stats.proved_by, result.stats.formulation) == ("exact", "exact", None)


@pytest.mark.slow
def test_a_search_cut_short_keeps_a_valid_bound(with_a_duality_gap, monkeypatch):
    case, optimum = with_a_duality_gap
    join, bounds = limited.join, []
    for allowed in 0, 3, 10, 30, 100, math.inf:

        def join_until_the_deadline(lists, *others, calls=itertools.count(), allowed=allowed):  # noqa: B008
            lists.stop[0] |= next(calls) >= allowed
            return join(lists, *others)

        monkeypatch.setattr(limited, "join", join_until_the_deadline)
        objective, bound = searched(case)
        assert bound - 1e-12 <= optimum <= objective + 1e-12
        bounds.append(bound)
    assert bounds == sorted(bounds) and len(set(bounds)) > 2 and bounds[-1] == pytest.approx(optimum)


def test_a_cache_that_is_always_full_keeps_the_optimum(with_a_duality_gap, monkeypatch):
    case, optimum = with_a_duality_gap
    monkeypatch.setattr(limited, "_CELLS_PER_ENTRY", 10**9)
    assert searched(case) == pytest.approx((optimum, optimum))


@pytest.mark.slow
def test_a_list_that_overflows_is_left_to_a_solver(with_a_duality_gap, monkeypatch):
    case, optimum = with_a_duality_gap
    monkeypatch.setattr(limited, "_LONGEST", 3)
    monkeypatch.setattr(run, "supervise", lambda job, record: record.note(job(record.note)))
    stopped, handed_on = ig.solve(*case, solver="exact"), ig.solve(*case, threads=1)
    assert stopped.status == "feasible" and "too long" in stopped.message
    assert stopped.bound < optimum <= stopped.objective + 1e-12
    assert_proves(handed_on, optimum)
    assert (handed_on.stats.formulation, handed_on.stats.proved_by) == ("flow", "highs")


@pytest.mark.parametrize(
    "changes", [{"max_groups": 0}, {"min_size": 13}, {"depth": 0}, {"max_covariates": 0}, {"max_site_abstain_share": 0}]
)
def test_limits_that_leave_few_trees_or_none(with_a_duality_gap, changes):
    (problem, evidence, costs), _ = with_a_duality_gap
    problem = dataclasses.replace(problem, **{"depth": 2} | changes)
    assert_proves(ig.solve(problem, evidence, costs, "exact"), best_tree(problem, evidence, costs))
