"""A user's row means what it says: it is honoured, or the user is told that it is not."""

import itertools
import math
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest
from brute_force import abstaining, predicting
from instances import assert_proves, seeds

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.tree.rule import Split

COST = 0.2
CUTS = {"a": [0.5, 1.5, 2.5, 3.5], "b": [0.5, 1.5, 2.5, 3.5]}


def sparse_evidence(seed, types=13):
    """So few types that most states have empty bins, and so thresholds that part them alike."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: rng.permutation(types) % 5 for name in CUTS})
    frame["kind"] = np.array(["p", "q", "r"])[rng.permutation(types) % 3]
    return ig.Evidence(frame, rng.normal(size=(types, 1 + seed % 2)).round(1), np.zeros((types, 1 + seed % 2)))


def every_split(evidence):
    """By the words for its left side, as the legend has them."""
    splits = {f"{name} <= {int(cut)}": evidence.X[name] <= cut for name, cuts in CUTS.items() for cut in cuts}
    return splits | {f"kind = {level}": evidence.X["kind"] == level for level in "pqr"}


def best_allowed(evidence, sides, rows, depth):
    best = min(predicting(evidence, rows, 1), abstaining(evidence, rows, np.full(len(evidence), COST)))
    for left in sides if depth else ():
        parts = rows[left[rows]], rows[~left[rows]]
        if all(map(len, parts)):
            best = min(best, sum(best_allowed(evidence, sides, part, depth - 1) for part in parts))
    return best


def printed_splits(rule, node):
    if not isinstance(node, Split):
        return []
    return [rule.branch(node, 0), *printed_splits(rule, node.left), *printed_splits(rule, node.right)]


def with_ban(evidence, depth, formulation, banned):
    built = ig.build(ig.Tree(depth, CUTS, min_size=1, penalty=0), evidence, COST, formulation)
    legend = built.legend()["split"]
    assert set(legend.values()) == set(every_split(evidence))
    built.model.ban = pyo.Constraint(expr=sum(v for (_, k), v in built.model.split.items() if legend[k] in banned) == 0)
    return built


@pytest.mark.parametrize(("formulation", "depth"), [("flow", 2), ("flow", 3), ("flow-full", 2)])
@pytest.mark.parametrize("seed", seeds(12, quick=3))
def test_a_forbidden_split_is_not_taken_and_forbids_no_other(seed, formulation, depth):
    evidence = sparse_evidence(seed)
    splits = every_split(evidence)
    banned = set(np.random.default_rng(seed).permutation(list(splits))[:5])
    sides = [left.to_numpy() for name, left in splits.items() if name not in banned]
    built = with_ban(evidence, depth, formulation, banned)
    result = built.solve(["highs", "scip"][seed % 2])
    assert_proves(result, best_allowed(evidence, sides, np.arange(len(evidence)), depth))
    assert not banned & set(printed_splits(result.rule, result.rule.root))
    again = built.solve("highs", warm_start=result)
    assert again.start.accepted and again.start.objective == pytest.approx(result.objective)


GAP = ig.Evidence(
    pd.DataFrame({"side": [0] * 5 + [1] * 4, "a": [0, 1, 2, 3, 4, 0, 0, 4, 4]}), [9] * 5 + [0, 0, 1, 1], np.zeros(9)
)


@pytest.mark.parametrize("formulation", ["flow", "compact", "path_model:Paths"])
@pytest.mark.parametrize("allowed", range(4))
def test_the_printed_cut_is_the_one_allowed_threshold_in_an_empty_stretch(formulation, allowed, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    case = ig.Tree(2, "all", min_size=2, penalty=0), GAP, math.inf
    built, legend = ig.build(*case, formulation), ig.build(*case).legend()["split"]
    banned = [v for (_, k), v in built.model.split.items() if legend[k][0] == "a" and legend[k] != f"a <= {allowed}"]
    built.model.ban = pyo.Constraint(expr=sum(banned) == 0)
    result = built.solve("scip")
    assert_proves(result, 0.0)
    assert {text for text in printed_splits(result.rule, result.rule.root) if text[0] == "a"} == {f"a <= {allowed}"}


def test_oct_prints_a_cut_that_meets_a_bound_on_its_threshold():
    built = ig.build(ig.Tree(2, "all", min_size=2, penalty=0), GAP, math.inf, "oct")
    built.model.threshold[3].setlb(0.75)
    built.model.root = pyo.Constraint(expr=built.model.split[1, 1] == 0)
    rule = built.solve("scip").rule
    assert "a <= 3" in printed_splits(rule, rule.root.right)


def test_flow_stumps_has_every_threshold_above_its_last_level():
    frame = pd.DataFrame({"side": [0] * 5 + [1] * 4, "a": GAP.X["a"], "b": [0] * 5 + [0, 1, 0, 1]})
    evidence = ig.Evidence(frame, [9] * 5 + [0, 1, 2, 3], np.zeros(9))
    built = ig.build(ig.Tree(3, "all", min_size=1, penalty=0), evidence, math.inf, "flow-stumps")
    legend = built.legend()["split"]
    built.model.ban = pyo.Constraint(
        expr=sum(v for (s, k), v in built.model.split.items() if legend[k] != ("a <= 2" if s else "side = 0")) == 0
    )
    with pytest.warns(ig.DataWarning, match='last level of splits.*formulation="flow"'):
        result = built.solve("highs")
    assert_proves(result, 0.0)
    assert "a <= 2" in printed_splits(result.rule, result.rule.root.right)


EVIDENCE = ig.simulate(types=16, covariates=2, sites=1)
LIMITED = ig.Tree(2, 2, min_size=2, max_covariates=1)


@pytest.mark.parametrize(
    ("problem", "formulation", "row", "said"),
    [
        (LIMITED, "flow", lambda m: m.uses[0] == 1, "cannot require one"),
        (LIMITED, "flow-stumps", lambda m: m.uses[0] <= m.uses[1], "cannot require one"),
        (LIMITED, "compact", lambda m: sum(m.split[2, :]) >= 1, "one way"),
        (LIMITED, "oct", lambda m: m.split[1, 0] == 1, "one way"),
        (ig.Intervals(0, 2), "path", lambda m: sum(m.abstain.values()) <= 1, "built.abstains"),
        (LIMITED, "flow", lambda m: m.uses[0] == 0, None),
        (LIMITED, "flow", lambda m: sum(m.split.values()) >= 2, None),
        (LIMITED, "flow-stumps", lambda m: m.uses[0] + m.uses[1] <= 0, None),
        (LIMITED, "compact", lambda m: sum(m.split[1, :]) == 1, None),
        (LIMITED, "compact", lambda m: sum(m.split[2, :]) == 0, None),
    ],
)
def test_a_row_that_may_not_mean_what_it_seems_to_gets_a_warning(problem, formulation, row, said, tmp_path):
    built = ig.build(problem, EVIDENCE, COST, formulation)
    built.model.mine = pyo.Constraint(rule=row)
    for use in lambda: built.solve("scip", time_limit=0), lambda: built.write(tmp_path / "model.lp"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            use()
        assert [said in str(item.message) for item in caught if "your rows" in str(item.message)] == [True] * bool(said)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("problem", "formulation"), [(ig.Tree(1, 3, 2), "flow"), (ig.Intervals(0, 2, 2), "path")])
def test_the_scale_of_a_row_changes_nothing(problem, formulation, lazy):
    objectives = []
    for scale, solver in zip((1, 1e-8, 1e-13, 1e6), itertools.cycle(("highs", "scip"))):
        built = ig.build(problem, EVIDENCE, 0.0, formulation)
        row = sum(scale * built.abstains(i) for i in range(16)) <= 5 * scale
        if lazy:
            built.add_lazy(lambda _, row=row: [row])
        else:
            built.model.mine = pyo.Constraint(expr=row)
        result = built.solve(solver)
        assert result.status == "optimal" and result.rule.abstains(EVIDENCE).sum() <= 5
        objectives.append(result.objective)
    assert objectives == pytest.approx(objectives[:1] * 4, rel=1e-3)


def test_a_small_row_holds_for_solutions_from_elsewhere_and_beside_a_removed_one(tmp_path):
    built = ig.build(ig.Tree(1, 3, 2, max_abstain_share=1.0), EVIDENCE, 0.0)
    assert built.solve("highs").abstain_share == pytest.approx(1)
    built.model.share_limit.deactivate()
    built.model.mine = pyo.Constraint(expr=sum(1e-8 * built.abstains(i) for i in range(16)) <= 5e-8)
    with pytest.raises(ig.InputError, match=r"constraint mine by 1\.1e-07"):
        built.result()
    assert built.solve("highs").rule.abstains(EVIDENCE).sum() <= 5
    with pytest.warns(ig.DataWarning, match="coefficients of mine are so small"):
        built.write(tmp_path / "model.lp")


def test_small_coefficients_beside_a_large_one_count_or_are_named():
    built = ig.build(ig.Tree(1, 3, 2), EVIDENCE, 0.0)
    built.model.excused = pyo.Var(bounds=(0, 0))
    count = sum(map(built.abstains, range(16)))
    built.model.mine = pyo.Constraint(expr=1e-8 * count <= 5e-8 + 0.01 * built.model.excused)
    result = built.solve("highs")
    assert result.rule.abstains(EVIDENCE).sum() <= 5 and not any("span" in text for text in result.warnings)
    built.model.wide = pyo.Constraint(expr=1e-12 * count <= 2e-12 + built.model.excused)
    with pytest.warns(ig.DataWarning, match="coefficients of wide span"):
        built.solve("highs")


def test_what_rounding_leaves_of_terms_that_cancel_is_no_constraint():
    built = ig.build(ig.Tree(1, 3, 2), EVIDENCE, 0.0)
    cancelling = sum(0.1 * v + 0.2 * v - 0.3 * v for v in built.model.abstain.values())
    built.model.mine = pyo.Constraint(expr=cancelling + 0 * built.abstains(0) + (2 * cancelling) / 3 <= 0)
    assert built.solve("highs").abstain_share == pytest.approx(1)


class Peek(extend.Solver):
    name = "peek"

    def solve(self, arrays, start, controls, listener):
        levels = [arrays.priorities.get(j) for j in range(len(arrays))[arrays.variables["predict"]]]
        return extend.Outcome(extend.Stop.OTHER_LIMIT, message=str(levels))


def test_priorities_reach_the_solver_or_are_said_not_to(tmp_path):
    built = ig.build(ig.Tree(1, 1, 2), EVIDENCE, COST, "flow-full")
    model = built.model
    model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.priority[model.predict[1]] = 3
    model.priority[model.predict] = 10
    assert built.solve(Peek(), reduce=False).message == str([10, 3, 10, 10, 10])
    model.priority[model.predict] = 0.5
    model.priority[model.predict[1]] = 0.25
    assert built.solve(Peek(), reduce=False).message == str([2, 1, 2, 2, 2])
    assert not any("priorities" in text for text in built.solve("scip").warnings)
    with pytest.warns(ig.DataWarning, match="highs takes no branching priorities"):
        built.solve("highs")
    with pytest.warns(ig.DataWarning, match="holds no branching priorities"):
        built.write(tmp_path / "model.mps")


def test_a_row_that_was_switched_off_is_named_and_the_solver_is_not_blamed():
    problem = ig.Tree(2, 2, min_size=2, max_abstain_share=0.1)
    built, optimum = ig.build(problem, EVIDENCE, 0.01), ig.solve(problem, EVIDENCE, 0.01).objective
    built.model.share_limit.deactivate()
    for settings in {}, {"reduce": False, "warm_start": None}:
        result = built.solve("highs", **settings)
        assert result.status == "feasible" and result.abstain_share <= 0.1 and result.objective >= optimum - 1e-9
        assert result.bound == pytest.approx(ig.solve(ig.Tree(2, 2, min_size=2), EVIDENCE, 0.01).objective, abs=1e-4)
        assert (
            re.search("rows of share_limit.*over max_abstain_share", result.message) and "highs" not in result.message
        )


def test_a_model_whose_points_are_no_rules_is_a_relaxation_too():
    built = ig.build(ig.Intervals(0, 2, 2), EVIDENCE, COST)
    built.model.flow.deactivate()
    result = built.solve("highs", warm_start=None)
    assert result.status == "feasible" and "rows of flow, the model is a relaxation" in result.message


def test_the_phases_of_an_infeasible_solve_take_no_negative_time():
    built = ig.build(ig.Tree(1, 2, 2), EVIDENCE, COST)
    built.solve("highs")
    built.model.mine = pyo.Constraint(expr=sum(built.model.predict.values()) >= 3)
    result = built.solve("highs")
    assert result.status == "infeasible"
    assert all(0 <= seconds <= result.stats.seconds["total"] for seconds in result.stats.seconds.values())
