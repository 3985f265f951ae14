"""A constraint on the instance is the one way to reach a formulation, and one that it cannot take is refused."""

import functools
import itertools
import time

import numpy as np
import pytest

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.side_constraints import SideConstraint, StatusRows
from ignorance_opt.engine.reporting import result_of
from ignorance_opt.engine.routes import choose_route
from ignorance_opt.engine.run import run
from ignorance_opt.engine.settings import Settings
from ignorance_opt.formulations.registry import find_formulation

EVIDENCE = ig.Evidence(range(8), [0, 9, -9, 1, 1, 7, -7, 7], [0.1] * 8)
COST = 0.5
EARLY = StatusRows("early", np.array([[1.0] * 4 + [0.0] * 4]), np.array([2.0]))
LATE = StatusRows("late", np.array([[0.0] * 4 + [1.0] * 4, [0.0] * 3 + [-1.0] * 2 + [0.0] * 3]), np.array([3.0, -1.0]))


class OneGroup(SideConstraint):
    name = "one_group"

    def violation(self, instance, rule):
        return "it has several groups" if rule.region_predicts.sum() > 1 else None

    def identity(self):
        return [self.name]


@functools.cache
def best_by_rows_met(problem):
    plain, scores = Instance(problem, EVIDENCE, COST), {}
    for rule in problem.model_class.search_part.every_rule(plain):
        if violation(plain, rule) is None:
            abstains = rule.abstains(EVIDENCE)
            met = tuple(bool((rows.matrix @ abstains <= rows.limits).all()) for rows in (EARLY, LATE))
            scores[met] = min(scores.get(met, np.inf), plain.objective(rule))
    return scores


@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("problem", [ig.Intervals(0, 2, min_size=2), ig.Tree(2, "all", min_size=2)], ids=repr)
def test_two_families_of_rows_are_both_kept(problem, reduce):
    instance = Instance(problem, EVIDENCE, COST).constrained(EARLY).constrained(LATE)
    scores = best_by_rows_met(problem)
    assert scores[True, True] > max(scores[True, False], scores[False, True]), "Each family must bind."

    name = "path" if isinstance(problem, ig.Intervals) else "flow-stumps"
    record = run(instance, Settings(formulation=name, reduce=reduce), time.monotonic())
    result = result_of(record, EVIDENCE, COST)
    assert result.status == "optimal" and result.objective == pytest.approx(scores[True, True])
    model = find_formulation(problem, name).build(instance).pyomo
    assert (len(model.early), len(model.late)) == (1, 2)


def test_a_form_that_is_not_taken_is_refused_before_any_work():
    plain = Instance(ig.Tree(2, 3, min_size=1), EVIDENCE, COST)
    with pytest.raises(ig.InputError, match=r"compact .* cannot keep to the constraint 'one_group'"):
        choose_route(plain.constrained(OneGroup()), Settings(formulation="compact"))
    with pytest.raises(ig.InputError, match="cannot keep to the constraint 'one_group'"):
        choose_route(plain.constrained(OneGroup()), Settings("exact"))
    with pytest.raises(ig.InputError, match=r"cannot keep to the constraint 'one_group'\.$"):
        choose_route(plain.constrained(OneGroup()), Settings())


def test_every_constraint_tests_an_incumbent_and_enters_the_digest():
    plain = Instance(ig.Tree(2, 3, min_size=1), EVIDENCE, COST)
    rule = ig.solve(plain.problem, EVIDENCE, np.inf).rule
    assert violation(plain, rule) is None
    assert violation(plain.constrained(OneGroup()), rule) == "it has several groups"
    instances = plain, plain.constrained(OneGroup()), plain.constrained(EARLY), plain.constrained(LATE)
    assert all(a.digest() != b.digest() for a, b in itertools.combinations(instances, 2))


def test_a_pruned_formulation_of_the_last_release_still_refuses_other_rows():
    class Released(extend.Formulation):
        name, model, open_to_rows = "released", "intervals", ("abstain",)

        def build(self, instance):
            return find_formulation(instance.problem, "path").build(instance)

        def carries_rows(self, instance):
            return True

    built = ig.build(ig.Intervals(0, 2, min_size=2), EVIDENCE, COST, Released())
    built.model.predict[0, 2].fix(0)
    with pytest.raises(ig.InputError, match="leaves out dominated rules"):
        built.solve()
