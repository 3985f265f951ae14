"""How constraints are written, saved and matched with the evidence. Nothing here is solved."""

import copy
import dataclasses
import datetime as dt
import json
import math
import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.constraint import KINDS, read_constraint
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import short_name
from ignorance_opt.core.side_constraints import BarredSplits, Order, StatusRows
from ignorance_opt.data.to_types import rematched

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
EXAMPLES = [
    c.AbstainShare({}, at_most=0.5),
    c.AbstainShare({"age": (30, None), "kind": ["a", None], "site": "north"}, at_most=0.5, at_least=0.1),
    c.AbstainShare({"age": [20, 30], "day": (None, dt.date(2024, 1, 3)), "kind": None}, at_least=0),
    c.AbstainShare({"school": ("primary", "college"), "owner": True, "age": (None, None)}, at_most=0),
    c.AbstainParity("site", within=0.05),
    c.Monotone("age"),
    c.Monotone("school", increasing=False),
    c.RootSplit("kind"),
    c.NoSplit("owner"),
    c.NoSplit("age", between=(18, None)),
    c.NoSplit("day", between=(dt.date(2024, 1, 2), "2024-01-04")),
    c.CovariateBudget({"age": 1, "kind": 0.1 + 0.2}, at_most=2),
    c.Requires("age", "kind"),
    c.Together(["age", "day", "school"]),
]


@pytest.fixture(scope="module")
def evidence():
    frame = pd.DataFrame(
        {
            "age": [20, 30, np.nan, 50, 60, 30],
            "kind": ["a", "b", None, "a", "c", "b"],
            "school": pd.Categorical(["none", "college", "primary"] * 2, ["none", "primary", "college"], ordered=True),
            "day": pd.date_range("2024-01-01", periods=6),
            "owner": [True, False, True, True, False, False],
            "rooms": [1, 2, 3, 1, 2, 3],
        }
    )
    return ig.Evidence(frame, np.arange(6.0), [0.1] * 6, [1, 2, 3, 4, 5, 6], ["north"] * 3 + ["south"] * 2 + ["7"])


def declared(evidence, *constraints):
    return Instance(ig.Tree(constraints=constraints), evidence, 1.0)


def members(evidence, where):
    rows = declared(evidence, c.AbstainShare(where, at_most=0.5)).forms(StatusRows)
    return np.flatnonzero(rows[0].matrix[0]).tolist() if rows else []


def test_every_kind_is_public_and_has_an_example(evidence):
    assert {type(item).__name__ for item in EXAMPLES} == set(c.__all__) <= set(KINDS)
    assert declared(evidence, *EXAMPLES).declared == tuple(EXAMPLES)


@pytest.mark.parametrize("constraint", EXAMPLES, ids=lambda item: type(item).__name__)
def test_every_form_gives_back_an_equal_constraint(constraint):
    saved = json.loads(json.dumps(constraint.saved(), allow_nan=False))
    copies = [read_constraint(repr(constraint)), read_constraint(saved), pickle.loads(pickle.dumps(constraint))]
    for other in [*copies, copy.deepcopy(constraint), dataclasses.replace(constraint)]:
        assert (other, hash(other), repr(other)) == (constraint, hash(constraint), repr(constraint))
    assert EXAMPLES.count(constraint) == 1


def test_toml_tables_and_dates():
    text = """constraints = [
        { kind = "AbstainShare", where = { age = { low = 60 }, kind = ["a", "b"] }, at_most = 0.1 },
        { kind = "NoSplit", column = "day", between = [2024-01-02, 2024-01-04] },
        "Monotone('age', False)",
    ]"""
    assert ig.Tree(**tomllib.loads(text)).constraints == (
        c.AbstainShare({"age": (60, None), "kind": ["a", "b"]}, at_most=0.1),
        c.NoSplit("day", between=("2024-01-02", "2024-01-04")),
        c.Monotone("age", increasing=False),
    )


@pytest.mark.parametrize(
    ("given", "tidy"),
    [
        (range(18, 66), (18, 65)),
        ((-math.inf, np.float32(2.5)), (None, 2.5)),
        ({"high": 3}, (None, 3)),
        (np.array([2, 1]), [2, 1]),
        (pd.Series(["b", "a"]), ["b", "a"]),
        ({"b", "a"}, ["a", "b"]),
        (np.int64(3), 3),
        (math.nan, None),
        (pd.NA, None),
        (pd.NaT, None),
        (np.datetime64("NaT", "D"), None),
        (np.datetime64("2024-01-02"), "2024-01-02T00:00:00"),
        (pd.Timestamp("2024-01-02"), "2024-01-02T00:00:00"),
    ],
)
def test_conditions_become_plain_values(given, tidy):
    assert repr(c.AbstainShare({"x": given}, 0.1).where) == repr({"x": tidy})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AbstainShare({'x': 1})", "needs at_most or at_least"),
        ("AbstainShare('x', 0.1)", "where must map columns"),
        ("AbstainShare({0: 1}, 0.1)", "must be a column's name"),
        ("AbstainShare({'x': []}, 0.1)", "lists no value"),
        ("AbstainShare({'x': [[1], 2]}, 0.1)", "must hold numbers, levels or dates"),
        ("AbstainShare({'x': (1, 2, 3)}, 0.1)", "unless it is a list of values"),
        ("AbstainShare({'x': (2, 1)}, 0.1)", "lower end first"),
        ("AbstainShare({'x': 1e999}, 0.1)", "which no cell does"),
        ("AbstainShare({}, 10)", "at_most must be .* up to 1"),
        ("AbstainParity('x', -0.1)", "within must be"),
        ("AbstainParity('x')", "AbstainParity needs within"),
        ("Monotone(0)", "An array's columns are 'x0'"),
        ("Monotone('x', 'down')", "True or False"),
        ("Monotone('x', decreasing=True)", "Did you mean 'increasing'"),
        ("Monotone('x', column='y')", "one value for each of column, increasing"),
        ("RootSplit('x', 'y')", "one value for each of column"),
        ("NoSplit('x', 3)", "must be a range"),
        ("CovariateBudget({}, 1)", "at least one column"),
        ("CovariateBudget({'x': -1}, 1)", "The cost of 'x'"),
        ("CovariateBudget({'x': 1}, None)", "at_most must be"),
        ("Together('xy')", "at least two columns"),
        ("Together(['x', 'x'])", "at least two columns"),
        ("Together([['x'], 'y'])", "must be a column's name"),
        ("Monotonic('x')", "Did you mean 'Monotone'"),
        ("Monotone(x)", "names in quotes"),
        ("Monotone", "Cannot read"),
        ("Monotone(*['x'])", "Cannot read"),
        ("Monotone(str(1))", "Cannot read"),
        ("", "Cannot read"),
    ],
)
def test_wrong_arguments_are_named(text, message):
    with pytest.raises(ig.InputError, match=message):
        ig.Tree(constraints=[text])


@pytest.mark.parametrize("given", [3, [c.Monotone], [{"column": "x"}], [None]], ids=repr)
def test_what_is_no_constraint_is_refused(given):
    with pytest.raises(ig.InputError, match=r"constraints must list constraints from ig\.constraints"):
        ig.Tree(constraints=given)


def test_each_class_takes_its_own_kinds():
    shares = {"AbstainShare", "AbstainParity"}
    takes = {
        ig.Tree(): set(c.__all__),
        ig.SparseLinear(): set(c.__all__) - {"RootSplit", "NoSplit"},
        ig.Intervals("age"): {*shares, "Monotone"},
        ig.GMeans(): shares,
    }
    for problem, kinds in takes.items():
        for constraint in EXAMPLES:
            if type(constraint).__name__ in kinds:
                assert dataclasses.replace(problem, constraints=constraint).constraints == (constraint,)
                continue
            with pytest.raises(ig.InputError, match=f"not for the {problem.model_class.name} model. It is for: tree"):
                dataclasses.replace(problem, constraints=[constraint])


def test_problems_compare_and_hash_by_their_constraints():
    problem = ig.Tree(2, constraints=EXAMPLES)
    same = ig.Tree(2, constraints=(repr(item) for item in EXAMPLES * 2))
    assert len({problem, same, pickle.loads(pickle.dumps(problem))}) == 1
    assert problem != ig.Tree(2, constraints=EXAMPLES[1:])
    assert ig.Tree(2, constraints=None) == ig.Tree(2, constraints=[]) == ig.Tree(2) != problem


def test_a_constraint_keeps_its_own_copy_of_its_arguments():
    where = {"kind": ["a"]}
    constraint = c.AbstainShare(where, 0.1)
    where["kind"].append("b")
    assert constraint.where == {"kind": ["a"]}


@pytest.mark.parametrize("problem", [ig.Tree(2), ig.GMeans(), ig.Intervals("age"), ig.SparseLinear()], ids=short_name)
def test_a_problem_from_an_earlier_release_has_none(problem, evidence):
    old = copy.copy(problem)
    del vars(old)["constraints"]
    loaded = pickle.loads(pickle.dumps(old))
    assert (loaded, hash(loaded), repr(loaded)) == (problem, hash(problem), repr(problem))
    assert "constraints" not in {*vars(loaded), *problem.model_class.saved_arguments(loaded)}
    assert Instance(loaded, evidence, 1.0).digest() == Instance(problem, evidence, 1.0).digest()


def test_the_digest_tells_constraints_apart(evidence):
    assert len({declared(evidence, *own).digest() for own in [[], *([item] for item in EXAMPLES)]}) == len(EXAMPLES) + 1


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({}, [0, 1, 2, 3, 4, 5]),
        ({"age": 30}, [1, 5]),
        ({"age": (30, 50)}, [1, 3, 5]),
        ({"age": (None, None)}, [0, 1, 3, 4, 5]),
        ({"age": [20, None]}, [0, 2]),
        ({"age": 31}, []),
        ({"rooms": None}, []),
        ({"kind": None}, [2]),
        ({"KIND": [" A", "c"]}, [0, 3, 4]),
        ({"school": "none"}, [0, 3]),
        ({"school": ("primary", None)}, [1, 2, 4, 5]),
        ({"day": dt.date(2024, 1, 2)}, [1]),
        ({"day": ("2024-01-05", None)}, [4, 5]),
        ({"day": (np.datetime64("2024-01-02"), pd.Timestamp("2024-01-03"))}, [1, 2]),
        ({"owner": True}, [0, 2, 3]),
        ({"site": ["south", 7]}, [3, 4, 5]),
        ({"site": "north", "age": (25, None)}, [1]),
    ],
    ids=str,
)
def test_which_types_a_condition_picks(where, expected, evidence):
    assert members(evidence, where) == expected


def test_a_condition_that_nobody_meets_is_warned_of(evidence):
    constraint = c.AbstainShare({"age": 31}, at_least=0.5)
    assert "limits nothing" in next(iter(constraint.warnings(declared(evidence, constraint))))


@pytest.mark.parametrize(("column", "groups"), [("age", 5), ("kind", 4), ("school", 3), ("site", 3), ("owner", 2)])
def test_parity_has_a_group_for_each_value_and_for_the_missing(column, groups, evidence):
    [rows] = declared(evidence, c.AbstainParity(column, 0.1)).forms(StatusRows)
    assert len(rows.limits) == groups * (groups - 1) and rows.matrix.sum(axis=1) == pytest.approx(0)


def test_parity_refuses_a_column_with_many_values():
    with pytest.raises(ig.InputError, match="at most 50 groups, but 'x0' has 60 values"):
        declared(ig.Evidence(np.arange(60.0) / 7, np.zeros(60), np.ones(60)), c.AbstainParity("x0", 0.1))


def test_dates_and_ordered_levels_have_an_order(evidence):
    instance = declared(
        evidence,
        c.Monotone("day"),
        c.Monotone("school", False),
        c.NoSplit("school", ("primary", None)),
        c.NoSplit("day", ("1970-01-02", dt.date(1970, 1, 4))),
    )
    assert [(form.covariate, form.sign) for form in instance.forms(Order)] == [(3, 1), (2, -1)]
    assert [form.between for form in instance.forms(BarredSplits)] == [(1, math.inf), (1, 3)]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (c.Monotone("aeg"), "Did you mean 'age'. Available: age, kind, school, day, owner, rooms"),
        (c.AbstainParity("sex", 0.1), "Unknown column 'sex'.*rooms, site"),
        (c.CovariateBudget({"income": 1}, 1), "Unknown column 'income'.*Available: age"),
        (c.Together(["age", "income"]), "Unknown column 'income'"),
        (c.AbstainShare({"kind": "d"}, 0.1), "Unknown level of 'kind': 'd'.*Available: a, b, c"),
        (c.AbstainShare({"site": "nort"}, 0.1), "Did you mean 'north'. Available: 7, north, south"),
        (c.NoSplit("school", ("primary", "phd")), "Available: none, primary, college"),
        (c.NoSplit("school", ("college", "none")), "lower end first"),
        (c.AbstainShare({"age": "old"}, 0.1), "'old' in a constraint, which is not a number"),
        (c.AbstainShare({"day": "soon"}, 0.1), "is not a date in a constraint"),
        (c.AbstainShare({"kind": ("a", "b")}, 0.1), "categories of 'kind' have none"),
        (c.Monotone("kind"), "Monotone needs an order.*--ordered"),
        (c.NoSplit("kind", ("a", "b")), "needs an order"),
        (c.RootSplit("site"), "not among the covariates.*--covariates"),
        (c.Requires("age", "AGE"), "names one column twice"),
        (c.Together(["age", "AGE"]), "names one column twice"),
        (c.CovariateBudget({"age": 1, "AGE": 2}, 1), "two costs"),
    ],
    ids=lambda value: "" if isinstance(value, str) else type(value).__name__,
)
def test_what_the_evidence_lacks_is_named_with_what_it_has(constraint, message, evidence):
    with pytest.raises(ig.InputError, match=message):
        declared(evidence, constraint)


def test_the_site_goes_by_its_own_name_and_may_be_a_covariate():
    country = pd.Series(["Peru", "Ghana", "Peru"], name="country")
    apart, among = (ig.Evidence(X, [0, 1, 2], [1] * 3, site=country) for X in ([1, 2, 3], country))
    assert members(apart, {"country": "Peru"}) == members(among, {"country": "Peru"}) == [0, 2]
    assert declared(among, c.RootSplit("country")).added


def test_a_part_of_the_evidence_knows_the_sites_and_levels_that_it_lost(evidence):
    part = evidence.subset([0, 1, 3]).subset([0, 1])
    assert members(part, {"site": "south"}) == members(part, {"kind": "c"}) == []
    assert members(part, {"site": ["7", "north"], "kind": ["b", "c"]}) == [1]
    with pytest.raises(ig.InputError, match="Unknown level of 'site': 'east'"):
        members(part, {"site": "east"})


def test_so_does_a_part_that_was_matched_anew():
    frame = pd.DataFrame(
        {"y": np.arange(80.0) % 7, "d": [0, 1] * 40, "x": np.arange(80) % 5, "s": [*"a" * 40, *"b" * 40]}
    )
    whole = ig.Evidence.from_experiment(frame, "y", "d", ["x"], "s")
    part = rematched(whole, whole.participants.site == "a", np.random.default_rng(0))
    assert members(part, {"s": "b"}) == []
