import itertools
import math

import numpy as np
import pytest
from brute_force import abstaining, predicting, within_share
from instances import random_cost, random_evidence

import ignorance_opt as ig


def every_partition(problem, evidence, cost):
    """The objective of each set of predicting leaves that some allowed tree has."""
    sides = [
        (name, (values == value if values.dtype == "category" else values <= value).to_numpy())
        for name, values in evidence.X.items()
        for value in values.unique()
    ]

    def trees(rows, depth):
        found = {(frozenset([frozenset(rows.tolist())]), frozenset())}
        found |= {(frozenset(), frozenset())} if len(rows) >= problem.min_abstain_size else set()
        for name, left in sides if depth else ():
            if 0 < left[rows].sum() < len(rows):
                pairs = itertools.product(trees(rows[left[rows]], depth - 1), trees(rows[~left[rows]], depth - 1))
                found |= {(a | b, x | y | {name}) for (a, x), (b, y) in pairs}
        return found

    values = {}
    for leaves, used in trees(np.arange(len(evidence)), problem.depth):
        basin = np.array(sorted(set(range(len(evidence))).difference(*leaves)), dtype=int)
        if (
            len(leaves) <= (problem.max_groups or 99)
            and len(used) <= (problem.max_covariates or 99)
            and within_share(evidence, basin, problem.max_abstain_share)
        ):
            errors = (predicting(evidence, np.array(list(leaf)), problem.min_size, problem.penalty) for leaf in leaves)
            values[leaves] = sum(errors) + abstaining(evidence, basin, cost)
    return {leaves: value for leaves, value in values.items() if math.isfinite(value)}


def leaves_of(rule, evidence):
    groups = rule.groups(evidence)
    return frozenset(frozenset(np.flatnonzero(groups == g).tolist()) for g in set(groups) - {-1})


@pytest.mark.parametrize("seed", range(16))
def test_against_enumeration(seed):
    deep = seed % 4 == 3
    evidence = random_evidence(
        seed, 9 if deep else 14, 2, 1 + seed % 2, values=3 if deep else 5, category=seed % 3 == 0 and not deep
    )
    limits = [{}, {"max_groups": 2}, {"max_abstain_share": 0.3}, {}, {"max_covariates": 1}][seed % 5]
    problem, (cost, costs) = (
        ig.Tree(2 + deep, "all", 1 + seed % 2, 1 + seed % 3, seed % 2, **limits),
        random_cost(seed, evidence),
    )
    values, noise = every_partition(problem, evidence, costs), evidence.weight @ evidence.variance.mean(axis=1)
    least = min(values.values())
    wanted = {leaves: value for leaves, value in values.items() if value - least <= 0.4 * (value + noise)}
    found = ig.near_optimal(problem, evidence, cost, 0.4, 100_000)
    assert (
        found.complete
        and len(found) == len(wanted)
        and {leaves_of(rule, evidence) for rule in found.rules} == set(wanted)
    )
    assert found.objectives == pytest.approx(sorted(wanted.values()))
    covered = [set().union(*leaves) for leaves in wanted]
    assert set(found.never) == set.intersection(*covered) and set(found.always) == set(range(len(evidence))).difference(
        *covered
    )
    few = ig.near_optimal(problem, evidence, cost, 0.4, 3)
    assert few.complete == (len(wanted) <= 3) and few.objectives == pytest.approx(found.objectives[:3])


def test_only_trees_are_ranked():
    with pytest.raises(ig.InputError, match="lists trees"):
        ig.near_optimal(ig.GMeans(2), random_evidence(0, 20))
