"""Analyses of constrained problems keep to the constraints, or say that they do not."""

import dataclasses
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from instances import random_evidence, seeds, trial, types_of

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.analysis.selection import legend_of, named
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
QUICK = {"jobs": 1, "resamples": 0}
AT_LEAST = c.AbstainShare({}, at_least=0.2)


def steps(height, types=120):
    """The effect rises with x alone. One type is at a site of its own, and has a level of its own."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((types, 2)), columns=["x", "z"]).assign(kind=["rare"] + ["usual"] * (types - 1))
    effect = height * (frame["x"] > 0.5) + rng.normal(0, 0.3, types)
    return ig.Evidence(frame, effect, [0.09] * types, site=["lone"] + ["main"] * (types - 1))


def stumps(*constraints):
    return ig.Tree(1, 3, constraints=constraints)


def test_names_show_only_what_differs():
    shared, long = c.Monotone("x"), c.AbstainShare({"site": ["north", "south"], "age": (60, None)}, at_most=0.1)
    short = [ig.Tree(1, constraints=[shared]), ig.Tree(2, constraints=[c.NoSplit("z"), shared])]
    assert [name for name, _ in named(short)] == ["Tree(depth=1)", "Tree(depth=2) with NoSplit('z')"]
    more = [*short, ig.Tree(2, constraints=[shared, long, c.NoSplit("z")])]
    assert [name for name, _ in named(more)][1:] == ["Tree(depth=2) with [1]", "Tree(depth=2) with [1], [2]"]
    assert legend_of(more) == (f"all: {shared!r}", "[1]: NoSplit('z')", f"[2]: {long!r}")


def test_select_passes_over_an_infeasible_candidate_in_folds_that_lack_a_site():
    rare = c.AbstainShare({"site": "lone", "kind": "rare"}, at_most=0)
    found = ig.select([stumps(rare, c.RootSplit("kind")), stumps(rare, c.Monotone("x"))], steps(1), 0.5, jobs=1)
    assert found.table["chosen"].tolist() == [False, True] and math.isinf(found.table["loss"][0])
    text = " ".join(found.summary().split())
    assert "3 of 7 fits had no rule" in text and "stopped short" not in text and f"all: {rare!r}" in text


@pytest.mark.slow
def test_select_with_no_feasible_candidate_names_the_conflict():
    with pytest.raises(ig.InputError, match=r"No candidate has a finite.*meets AbstainShare"):
        ig.select([stumps(AT_LEAST)], steps(1), math.inf, jobs=1)


@pytest.mark.slow
def test_analyze_adds_its_constraints_to_those_of_the_problems():
    found = ig.analyze(steps(1), stumps(c.NoSplit("z")), 0.5, constraints=[c.Monotone("x")], **QUICK)
    assert found.result.problem.constraints == (c.NoSplit("z"), c.Monotone("x")) and not found.unmet
    assert found.result.rule.covariates_used == ["x"] and "NoSplit('z')\nMonotone('x')" in found.summary()


@pytest.mark.parametrize(
    ("problems", "constraint", "message"),
    [(None, "Monotone('age')", "Unknown column 'age'"), (ig.GMeans(), "Monotone('x')", "not for the gmeans model")],
)
def test_analyze_refuses_before_any_work(problems, constraint, message):
    with pytest.raises(ig.InputError, match=message):
        ig.analyze(steps(1), problems, constraints=[constraint])


@pytest.mark.slow
@pytest.mark.parametrize("constraint", [c.RootSplit("z"), AT_LEAST], ids=repr)
def test_a_pooled_conclusion_says_which_constraint_it_breaks(constraint):
    found = ig.analyze(steps(0), stumps(constraint), 0.5, **QUICK)
    assert found.result.rule.depth == 0 and not found.follow_up_pays
    assert len(found.unmet) == 1 and f"This rule does not meet {constraint!r}" in found.conclusion


@pytest.mark.slow
def test_abstention_that_is_demanded_is_kept_but_not_said_to_pay():
    problem = ig.Tree(2, {"x": [0.5], "z": [0.5]}, constraints=[AT_LEAST])
    found = ig.analyze(steps(2), problem, 0.3, jobs=1, resamples=2)
    assert found.result.abstain_share >= 0.2 and not found.unmet and not found.follow_up_pays
    assert "because a constraint demands it" in found.conclusion and found.stability.types["abstained"].any()
    assert np.isfinite(found.table["loss"]).all() and found.table["abstain_share"][found.table["chosen"]].item() > 0


@pytest.mark.slow
def test_structure_that_the_constraints_forbid_is_not_replaced_by_noise():
    problems = [ig.Tree(depth, 5, penalty=0) for depth in (1, 2)]
    found = ig.analyze(steps(1), problems, math.inf, constraints=[c.NoSplit("x")], **QUICK)
    assert found.structure_found and found.result.rule.depth == 0 and "constraints may forbid" in found.conclusion


@pytest.mark.slow
def test_a_constraint_that_does_not_bind_changes_no_conclusion():
    """The one threshold is misplaced, so structure remains."""
    problem, study = ig.Tree(1, {"x": [0.9]}), steps(0.6)
    free, bound = (ig.analyze(study, problem, math.inf, constraints=own, **QUICK) for own in ([], [c.Monotone("x")]))
    assert "Some structure remains" in free.conclusion and bound.conclusion == free.conclusion


@pytest.mark.slow
@pytest.mark.parametrize("problem", [ig.Tree(1, 3), ig.SparseLinear(1)], ids=lambda item: item.model_class.name)
def test_participants_are_fitted_under_them_and_estimates_out_of_order_are_named(problem):
    frame = trial(0, 600)
    frame["y"] += 2 * frame["d"] * (frame["x"] > 0)
    constraints = [c.Monotone("x"), c.AbstainParity("site", 0.1)]
    found = ig.analyze(types_of(frame), problem, math.inf, constraints=constraints, jobs=1, resamples=2)
    assert "each participant as a type" in found.result.scope and found.result.problem.constraints == tuple(constraints)
    assert found.result.rule.covariates_used == ["x"] and not found.unmet
    negated = found.effects.table.assign(estimate=-found.effects.table["estimate"])
    reversed_ = dataclasses.replace(found, effects=dataclasses.replace(found.effects, table=negated))
    assert "Its fitted values meet Monotone('x'), but with the estimates" in reversed_.conclusion


@pytest.mark.slow
def test_breakeven_compares_demanded_abstention_with_rules_that_need_not():
    found = ig.breakeven(stumps(AT_LEAST), steps(1), m=[1], jobs=1)
    assert set(found.fits["status"]) == {"optimal"} and "only for comparison" in " ".join(found.summary().split())
    with pytest.raises(ig.InputError, match=r"no rule for no abstention, fold 1.*meets RootSplit"):
        ig.breakeven(stumps(c.RootSplit("kind")), steps(1), m=[1], jobs=1)


@pytest.mark.slow
def test_a_budget_is_spent_under_them():
    found = ig.within_budget(stumps(AT_LEAST), steps(1), budget=100, m=[1, 9], jobs=1)
    assert found.m == 1 and (found.table["abstain_share"] >= 0.2).all() and repr(AT_LEAST) in found.summary()


@pytest.mark.slow
def test_stability_counts_only_the_refits_that_have_a_rule():
    problem = ig.Tree(1, 3, 1, constraints=[c.RootSplit("kind")])
    found = ig.stability(problem, steps(1), 0.5, resamples=8, share=0.5, jobs=1)
    fitted = (found.fits["status"] == "optimal").sum()
    assert 0 < fitted < 8 and f"only the {fitted} with a rule" in found.design
    assert found.covariates["used"].tolist() == [0, 0, 1]
    with pytest.raises(ig.InputError, match=r"No refit has a rule.*meets AbstainShare"):
        ig.stability(stumps(AT_LEAST), steps(1), math.inf, resamples=2, jobs=1)


def partitions(found, evidence):
    return {
        frozenset(frozenset(np.flatnonzero(groups == group).tolist()) for group in set(groups.tolist()) - {-1})
        for groups in (rule.groups(evidence) for rule in found)
    }


@pytest.mark.parametrize("seed", seeds(30, 1))
def test_near_optimal_lists_just_the_trees_that_meet_them(seed):
    """A barred range is the same as a grid without its thresholds, and shares depend only on the partition."""
    evidence, grid = random_evidence(seed, 14), {"x0": [0.25, 0.5, 0.75], "x1": [0.3, 0.7]}
    shares = [[c.AbstainShare({"x0": (0.4, None)}, at_least=0.3)], [c.AbstainParity("site", 0.3)]][seed % 2]
    problem = ig.Tree(2, grid, 2, constraints=[*shares, c.NoSplit("x0", (0.4, 0.6))])
    found = ig.near_optimal(problem, evidence, 0.3, within=0.3)
    every = ig.near_optimal(ig.Tree(2, grid | {"x0": [0.25, 0.75]}, 2), evidence, 0.3, within=0.999, most=10**5)
    instance = Instance(problem, evidence, 0.3)
    allowed = [rule for rule in every.rules if violation(instance, rule) is None]
    near = [rule for rule in allowed if instance.score(rule) <= instance.score(allowed[0]) / 0.7]
    assert found.complete and every.complete and partitions(found.rules, evidence) == partitions(near, evidence)
    assert not any(violation(instance, rule) for rule in found.rules)


@pytest.mark.parametrize("constraint", ["Monotone('x')", "RootSplit('x')", "Requires('x', 'z')"])
def test_near_optimal_refuses_what_it_cannot_list_in_full(constraint):
    with pytest.raises(ig.InputError, match="cannot list every tree under"):
        ig.near_optimal(stumps(constraint), steps(1))


@pytest.mark.slow
def test_the_estimator_searches_over_constraints_in_folds_that_lack_a_level():
    selection = pytest.importorskip("sklearn.model_selection")
    from sklearn.base import clone

    study, rare = steps(1), c.AbstainShare({"kind": "rare"}, at_most=0)
    model = clone(ig.AbstainingRegressor(stumps(rare), cost=5.0))
    assert model.get_params()["problem"].constraints == (rare,)
    assert clone(model).set_params(problem__depth=2).problem == ig.Tree(2, 3, constraints=[rare])
    grid = {"problem__constraints": [[rare, c.Monotone("x", False)], [rare, "Monotone('x')"]]}
    search = selection.GridSearchCV(model, grid, cv=2, error_score="raise").fit(study.X, study.effect[:, 0])
    best = pickle.loads(pickle.dumps(search.best_estimator_))
    assert best.result_.problem.constraints == (rare, c.Monotone("x"))
    assert np.array_equal(best.predict(study.X), search.predict(study.X))
    with pytest.raises(ig.InputError, match="Unknown level of 'kind': 'rate'"):
        model.set_params(problem__constraints=c.AbstainShare({"kind": "rate"}, 0)).fit(study.X, study.effect[:, 0])
