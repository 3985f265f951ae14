import pytest
from brute_force import best_intervals
from instances import assert_proves, random_cost, random_evidence

import ignorance_opt as ig


@pytest.mark.parametrize("seed", range(24))
def test_against_enumeration(seed):
    evidence = random_evidence(seed, 20, 1, 1 + seed % 3, values=7)
    problem, (cost, costs) = ig.Intervals("x0", seed % 5, 1 + seed % 6), random_cost(seed, evidence)
    assert_proves(ig.solve(problem, evidence, cost), best_intervals(problem, evidence, costs), gap=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_a_least_size_for_abstaining(seed):
    evidence = random_evidence(seed, 20, 1, 1 + seed % 2, values=8)
    problem, (cost, costs) = ig.Intervals("x0", seed % 5, 1 + seed % 3, 2 + seed % 7), random_cost(seed, evidence)
    assert_proves(ig.solve(problem, evidence, cost), best_intervals(problem, evidence, costs), gap=1e-9)


def test_tied_scores_stay_together():
    evidence = ig.Evidence([0, 1, 1, 2], [0, 0, 9, 9], [0] * 4)
    result = ig.solve(ig.Intervals(0, 3, 1), evidence, float("inf"))
    assert result.predict([0, 1, 2]).tolist() == [0, 4.5, 9]


def test_what_intervals_cannot_take():
    evidence = random_evidence(0, 20, category=True)
    with pytest.raises(ig.InputError, match="categorical"):
        ig.solve(ig.Intervals("kind"), evidence)
    with pytest.raises(ig.InputError, match="no heuristic"):
        ig.solve(ig.Intervals("x0"), evidence, solver="heuristic")
