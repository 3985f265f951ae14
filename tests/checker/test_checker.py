"""The exact checker, against figures worked by hand and against the library's own judgement."""

import ast
import copy
import dataclasses
import math
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from instances import random_cost, random_evidence, seeds

import ignorance_opt as ig
from ignorance_opt import checker
from ignorance_opt.catalogue.restating import examined
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.util.files import plain

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
LINE = ig.Evidence({"x": [0.0, 1.0, 2.0, 3.0]}, [0, 1, 5, -5], [0.25] * 4, [1, 2, 1, 2], list("aabb"))
STUMP = {"root": {"feature": 0, "value": 1.5, "left": 0, "right": 1}, "effects": [[0.5], [None]]}
RAW = {"terms": [{"feature": 0, "level": None, "mean": 0, "scale": 1}]}
STANDARD = {"terms": [{"feature": 0, "level": None, "mean": 1.5, "scale": math.sqrt(1.25)}]}
CELLS = {"design": STANDARD, "centres": [[-1], [1]], "offsets": [0, 0], "effects": [[0.5], [None]]}
PLANE = {"design": RAW, "level": [0], "slopes": [[1]], "region": {"design": RAW, "normal": [-1], "offset": 1.5}}
CUTS = {"feature": 0, "cuts": [1], "effects": [[0.5], [None]]}
STUMPS, PAIRS, LINES = ig.Tree(1, "all", 2), ig.GMeans(2, 2), ig.SparseLinear(1, min_size=2)


@pytest.mark.parametrize(("files", "allowed"), [("*.py", ()), ("**/*.py", ("numpy",))])
def test_it_imports_only_the_standard_library_and_its_bounds_numpy(files, allowed):
    nodes = [
        node for path in Path(checker.__file__).parent.glob(files) for node in ast.walk(ast.parse(path.read_text()))
    ]
    used = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    used |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    outside = {name for name in used if name.partition(".")[0] not in {*sys.stdlib_module_names, *allowed}}
    assert "fractions" in used and all(name.startswith("ignorance_opt.checker.") for name in outside)


@pytest.mark.parametrize(
    ("problem", "rule", "cost", "objective"),
    [
        (STUMPS, STUMP, 1.0, Fraction(1, 2) + 2 * Fraction(5, 36 * 4) / Fraction(1, 2)),
        (ig.Intervals("x", 1, 2), CUTS, ig.FollowUp(2), Fraction(1, 24)),
        (PAIRS, CELLS, 1.0, Fraction(1, 2)),
        (ig.SparseLinear(1, min_size=2, ridge=0.5), PLANE, 1.0, Fraction(1, 2) - Fraction(1, 8) + Fraction(5, 8)),
    ],
)
def test_objectives_worked_by_hand(problem, rule, cost, objective):
    found = examined(problem, LINE, cost, rule)
    assert not found.faults and found.objective == objective


def test_a_huge_effect_costs_no_digits():
    evidence = ig.Evidence({"x": [0.0, 1.0]}, [2.0**60, 2.0**-30], [0, 0])
    found = examined(ig.Tree(0, min_size=1), evidence, 1.0, {"root": 0, "effects": [[0]]})
    assert found.objective == (2**120 + Fraction(1, 2**60)) / 2


@pytest.mark.parametrize(
    ("problem", "rule", "cause"),
    [
        (ig.Tree(0, "all", 2), STUMP, "over depth=0"),
        (ig.Tree(1, {"x": [0.5, 2.5]}, 2), STUMP, "x <= 1.5 is not among"),
        (ig.Tree(1, 1, 1), STUMP | {"root": STUMP["root"] | {"value": 2}}, "x <= 2 is not among"),
        (ig.Tree(1, "all", 3), STUMP, "under min_size=3"),
        (ig.Tree(1, "all", 2, 3), STUMP, "under min_abstain_size=3"),
        (ig.Tree(1, "all", 2, max_groups=0), STUMP, "over max_groups=0"),
        (ig.Tree(1, "all", 2, max_covariates=0), STUMP, "over max_covariates=0"),
        (ig.Tree(1, "all", 2, max_abstain_share=0.499), STUMP, "0.5 of the weight"),
        (ig.Tree(1, "all", 2, max_site_abstain_share=0.9), STUMP, "1 of site b"),
        (STUMPS, STUMP | {"effects": [[0.5]]}, "2 regions, but effects for 1"),
        (STUMPS, STUMP | {"effects": [[math.nan], [None]]}, "finite number"),
        (STUMPS, STUMP | {"root": STUMP["root"] | {"feature": -1}}, "feature -1"),
        (STUMPS, CUTS, "lacks the entry 'root'"),
        (ig.Intervals("x", 1, 1), CUTS | {"cuts": [2, 1]}, "increasing order"),
        (ig.GMeans(1, 2), CELLS, "over cells=1"),
        (PAIRS, CELLS | {"offsets": [0, 0.1]}, "only power cells"),
        (PAIRS, CELLS | {"centres": [[-1.5], [1.3]]}, "centroid 0 lies outside"),
        (PAIRS, CELLS | {"centres": [[-1e-6], [1e-6]]}, "under margin"),
        (PAIRS, CELLS | {"design": RAW}, "its standard deviation, 1.11803398874989"),
        (ig.SparseLinear(0, min_size=2), PLANE, "over max_terms=0"),
        (ig.SparseLinear(1, min_size=2, radius=1.1), PLANE, "norm 1.118034, over the radius 1.1"),
        (ig.SparseLinear(1, "site", min_size=2), PLANE, "does not abstain by site"),
        (ig.SparseLinear(1, "site"), PLANE | {"region": {"predicted": ["c"]}}, "site 'c', but"),
        (ig.SparseLinear(1, "site"), PLANE | {"region": {"predicted": ["a"], "abstained": ["a"]}}, "both"),
        (LINES, PLANE | {"design": {"terms": RAW["terms"] * 2}, "slopes": [[1], [1]]}, "twice"),
    ],
)
def test_each_limit_is_named(problem, rule, cause):
    assert cause in "; ".join(examined(problem, LINE, 1.0, rule).faults)


@pytest.mark.parametrize(("width", "faults", "allowances"), [(1.01e-4, 0, 0), (0.99e-4, 0, 1), (0.97e-4, 1, 0)])
def test_a_halfspace_needs_its_band(width, faults, allowances):
    evidence = ig.Evidence({"x": [-(2**0.5), -width / 2, width / 2, 2**0.5]}, [0] * 4, [1] * 4)
    rule = PLANE | {"slopes": [[0]], "region": {"design": RAW, "normal": [7], "offset": 0}}
    found = examined(LINES, evidence, 1.0, rule)
    assert (len(found.faults), len(found.allowances)) == (faults, allowances)


def test_abstaining_at_an_infinite_cost_has_no_objective():
    found = examined(STUMPS, LINE, math.inf, STUMP)
    assert found.objective is None and "type 2, where the cost is infinite" in found.faults[0]


def drawn_problem(kind, rng):
    size, share = int(rng.integers(1, 6)), [None, None, 0.2][rng.integers(3)]
    if kind == 0:
        limits = [[None, None, value][rng.integers(3)] for value in (2, 0.3, 0.4, 1)]
        grid = [2, 4, "all", {"x0": [0.3, 0.5]}][rng.integers(4)]
        return ig.Tree(int(rng.integers(1, 3)), grid, size, int(rng.integers(1, 4)), rng.choice([0, 1.5]), *limits)
    if kind == 1:
        return ig.Intervals(int(rng.integers(2)), int(rng.integers(1, 5)), size, int(rng.integers(1, 4)))
    if kind == 2:
        geometry, margin = rng.choice(["voronoi", "power"]), rng.choice([1e-4, 0.05])
        return ig.GMeans(int(rng.integers(2, 4)), size, geometry, margin, share)
    region = [("site", None), ("halfspace", ["x0"]), ("halfspace", [0, 1])][rng.integers(3)]
    return ig.SparseLinear(
        int(rng.integers(1, 3)), *region, size, [None, 0.2][rng.integers(2)], rng.choice([0, 0.1]), share
    )


def library_refuses(instance, rule):
    if isinstance(rule, ig.TreeRule):
        try:
            Grid(instance).plan(rule)
        except ig.InputError:
            return True
    return violation(instance, rule) is not None


@pytest.mark.parametrize("seed", seeds(40, 8))
def test_it_agrees_with_the_library_on_rules_in_and_out_of_the_class(seed):
    """The best rule of one problem is judged under that problem, and under others of its class."""
    rng, kind = np.random.default_rng(seed), seed % 4
    evidence = random_evidence(seed, 18, 2, 1 + seed % 3, [None, 5][seed // 4 % 2], category=seed % 5 < 2)
    evidence.effect[0] *= [1, 1e6][seed % 7 == 0]
    cost, own = random_cost(seed // 4, evidence)[0], drawn_problem(kind, rng)
    rule = ig.solve(own, evidence, cost, solver="heuristic" if kind == 2 else "auto", threads=1).rule
    refused = []
    for problem in [own, *(drawn_problem(kind, rng) for _ in range(12))]:
        instance, found = (
            Instance(problem, evidence, cost),
            examined(problem, evidence, cost, plain(dataclasses.asdict(rule))),
        )
        refused.append(library_refuses(instance, rule))
        assert bool(found.faults) == refused[-1], (problem, found.faults)
        assert float(found.objective) == pytest.approx(instance.objective(rule), rel=1e-9, abs=1e-12)
    assert not refused[0]


def test_sets_of_levels_need_their_setting():
    evidence = ig.Evidence({"kind": list("abcdabcd")}, [0, 0, 1, 1] * 2, [0.0] * 8)
    rule = {"root": {"feature": 0, "value": 0, "levels": [0, 1], "left": 0, "right": 1}, "effects": [[0], [1]]}
    assert "kind in {a, b} is not among" in examined(STUMPS, evidence, 1.0, rule).faults[0]
    found = examined(dataclasses.replace(STUMPS, category_splits="sets"), evidence, 1.0, rule)
    assert not found.faults and found.objective == 0


def places(value, path=()):
    yield from [path] * bool(path)
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield from places(value[key], (*path, key))


@pytest.mark.parametrize(
    ("problem", "rule"), [(STUMPS, STUMP), (PAIRS, CELLS), (LINES, PLANE), (ig.Intervals(0), CUTS)]
)
def test_junk_anywhere_in_a_rule_is_a_fault_and_no_crash(problem, rule):
    for *path, last in places(rule):
        for junk in "x", [], [[]], {}, math.inf, None, 1e300, -1, 10**400:
            parent = damaged = copy.deepcopy(rule)
            for key in path:
                parent = parent[key]
            parent[last] = junk
            found = examined(problem, LINE, 1.0, damaged)
            assert found.faults or not isinstance(junk, (str, list, dict)) or last == "level", (path, last, junk)
