"""The bounds for three or more cells, against enumeration in rational numbers."""

import dataclasses
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from instances import random_evidence, seeds
from scipy.optimize import linprog

import ignorance_opt as ig
from ignorance_opt.catalogue.entries import entry_named
from ignorance_opt.catalogue.restating import settings_of, study_of
from ignorance_opt.checker.bounds.cells import bound as convex_cells
from ignorance_opt.checker.bounds.cells.bound import convex_cells_bound
from ignorance_opt.checker.bounds.cells.polygons import cheapest_set, slope_ranks
from ignorance_opt.checker.bounds.cells.power import impossible
from ignorance_opt.checker.bounds.task import Hints, OutOfReach, OutOfTime, Task
from ignorance_opt.checker.score import examine
from ignorance_opt.checker.study import Study
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.branch_price.multipliers import root_multipliers

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
POWER = {"cells": 3, "min_size": 1, "geometry": "power", "margin": 0.0, "max_abstain_share": None, "constraints": []}
PINWHEEL = [[(1, -1), (40, -1)], [(10, 1), (-29, 40)], [(-1, 10), (-1, -40)]]
"""Lines separate each pair of these, but no three affine functions do."""


@pytest.fixture(autouse=True)
def strict_arithmetic():
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        yield


@pytest.fixture
def root_only(monkeypatch):
    monkeypatch.setattr(convex_cells, "_MOST_CELLS_SEARCHED", 0)


def nothing():
    pass


def turn(a, b, c):
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def within(p, a, b, c):
    if not turn(a, b, c):
        return min(a, b, c) <= p <= max(a, b, c) and not turn(min(a, b, c), max(a, b, c), p)
    return all(turn(u, v, p) * turn(a, b, c) >= 0 for u, v in [(a, b), (b, c), (c, a)])


def convex_sets(points):
    """As lists of positions: the sets that hold every point in a triangle of theirs."""
    hulls = {
        (1 << a | 1 << b | 1 << c, sum(within(p, points[a], points[b], points[c]) << i for i, p in enumerate(points)))
        for a, b, c in itertools.combinations_with_replacement(range(len(points)), 3)
        if a < c
    }
    hulls |= {(1 << a, sum((p == q) << i for i, p in enumerate(points))) for a, q in enumerate(points)}
    closed = [s for s in range(1 << len(points)) if not any(ends & s == ends and hull & ~s for ends, hull in hulls)]
    return [[i for i in range(len(points)) if s >> i & 1] for s in closed]


def drawable(cells):
    """Whether affine functions separate these lists of small whole points."""
    rows = [
        np.kron(np.eye(len(cells))[g] - np.eye(len(cells))[h], [*point, 1])
        for g, h in itertools.permutations(range(len(cells)), 2)
        for point in cells[g]
    ]
    return not rows or linprog(np.zeros(3 * len(cells)), rows, -np.ones(len(rows)), bounds=(None, None)).status == 0


def study_at(points, effects, weights=None, costs=None):
    weights, count = list(map(Fraction, weights or [1] * len(points))), len(points)
    whole = sum(weights)
    return Study(
        {name: [float(point[j]) for point in points] for j, name in enumerate("xy")},
        [f"effect{q}" for q in range(len(effects[0]))],
        [list(map(Fraction, row)) for row in effects],
        [Fraction(1, 16)] * count,
        [weight / whole for weight in weights],
        [None if cost == math.inf else Fraction(cost) for cost in costs or [math.inf] * count],
        None,
    )


def awkward(seed, count=7):
    """Small whole points, with repeats and lines; and a study at an affine image of them."""
    rng = np.random.default_rng(seed)
    points = rng.integers([3, 4, 12][seed % 3], size=(count, 2))
    if seed % 7 in (3, 5):
        points[:, 1] = points[:, 0] * (seed % 7 - 3)
    effects = rng.normal(size=(count, rng.choice([1, 1, 2, 3]))).round(rng.choice([0, 3]))
    effects[0] *= rng.choice([1, 1, 1e4, 1e12])
    effects += rng.choice([0, 0, 1e9])
    weights = rng.choice([0, 1e-9, 1, 1, 3, 40], count).tolist() if seed % 2 else [1] * count
    weights[1] = 1
    costs = rng.choice([[0.2], [0, 0.3, 1, math.inf], [math.inf], [1e30, 0.1]][rng.integers(4)], count).tolist()
    stretched = points * 2.0 ** rng.choice([-40, 0, 30], 2) * [-1, 1]
    return list(map(tuple, points.tolist())), study_at(stretched, effects.tolist(), weights, costs)


def error(study, types):
    weight, columns = sum(study.weights[i] for i in types), range(len(study.outcomes))
    means = [sum(study.weights[i] * study.effects[i][q] for i in types) / Fraction(weight or 1) for q in columns]
    squares = (study.weights[i] * (study.effects[i][q] - means[q]) ** 2 for i in types for q in columns)
    return sum(squares, Fraction(0)) / len(columns)


def abstaining(study, types):
    if any(study.costs[i] is None for i in types):
        return math.inf
    return sum(study.weights[i] * (study.costs[i] + study.variances[i]) for i in types)


def partitions(sets, left, cells):
    if not left:
        yield []
    for first in sets if left and cells else ():
        if first and first[0] == min(left) and left.issuperset(first):
            yield from ([first, *rest] for rest in partitions(sets, left - set(first), cells - 1))


def optimum(points, study, settings, allows=lambda abstained: True):
    """Over power cells with no margin. It is infinite if there is no rule."""
    sets, rules = convex_sets(points), []
    paid = {
        tuple(own): (error(study, own) if len(own) >= settings["min_size"] else math.inf, abstaining(study, own))
        for own in sets
    }
    for cells in partitions(sets, set(range(len(points))), settings["cells"]):
        for statuses in itertools.product([0, 1], repeat=len(cells)):
            score = sum(paid[tuple(own)][status] for own, status in zip(cells, statuses, strict=True))
            if score < math.inf and allows([i for own in itertools.compress(cells, statuses) for i in own]):
                rules.append((score, cells))
    return next((s for s, cells in sorted(rules) if drawable([[points[i] for i in own] for own in cells])), math.inf)


def bound(study, target, multipliers=None, **settings):
    return convex_cells_bound(
        Task(POWER | settings, study, Fraction(target), Hints(type_multipliers=lambda: multipliers))
    )


@pytest.mark.parametrize("seed", seeds(100, 8))
def test_the_cheapest_set_against_enumeration(seed):
    """Tenths are nearly in line as doubles, but not quite."""
    rng = np.random.default_rng(seed)
    values = rng.integers([3, 4, 5, 100][seed % 4], size=(10, 2)) * [1, 0.1, 1e-30][seed % 3]
    points = sorted({tuple(int(Fraction(value) * 2**200) for value in row) for row in values.tolist()})
    sets, ranks = convex_sets(points), slope_ranks(points, nothing)
    for _ in range(20):
        costs = rng.integers(-5, 6, len(points)) * rng.choice([1, 1, 2**44], len(points))
        assert cheapest_set(ranks, costs.astype(float), nothing) == min(costs[own].sum() for own in sets)


def test_slopes_that_differ_by_the_least_possible_are_told_apart():
    far = 2**70
    ranks = slope_ranks([(0, 0), (0, 1), (far - 1, 1), (far, 1)], nothing)
    assert ranks[1, 2] == ranks[1, 3] == ranks[2, 3] < ranks[0, 3] < ranks[0, 2] < ranks[0, 1]


@pytest.mark.parametrize("seed", seeds(40, 2))
def test_impossible_partitions_against_a_linear_programme(seed):
    rng, found = np.random.default_rng(seed), set()
    for _ in range(30):
        points, labels = rng.integers(-3, 4, size=(6, 2)), rng.integers(rng.integers(2, 5), size=6)
        cells = [list(map(tuple, points[labels == g].tolist())) for g in range(4)]
        found.add(answer := impossible(cells, nothing))
        assert answer != drawable(cells)
    assert found == {True, False}


def test_cells_that_lines_separate_only_in_pairs_do_not_count():
    assert all(map(drawable, itertools.combinations(PINWHEEL, 2))) and not drawable(PINWHEEL)
    points = [point for cell in PINWHEEL for point in cell]
    study = study_at(points, [[0], [0], [1], [1], [2], [2]])
    assert 0 < bound(study, 1) == pytest.approx(optimum(points, study, POWER))


@pytest.mark.parametrize("seed", seeds(400, 14))
def test_the_search_finds_the_optimum_and_never_passes_it(seed):
    points, study = awkward(seed, 7 + seed % 2)
    rng = np.random.default_rng(seed)
    share, least, left = rng.choice([None, None, 0.25]), rng.choice([None, None, 0.3]), [p[0] <= 1 for p in points]
    study = dataclasses.replace(study, sites=["left" if own else "right" for own in left])
    declared = [{"kind": "AbstainShare", "where": {"site": "left"}, "at_least": least, "at_most": None}]
    settings = {"cells": int(rng.choice([3, 3, 4])), "min_size": int(rng.integers(1, 4)), "max_abstain_share": share}
    settings["constraints"] = declared if least and any(left) else []

    def allows(abstained):
        there, whole = (sum(study.weights[i] for i in own if left[i]) for own in (abstained, range(len(left))))
        enough = not least or there >= (Fraction(least) - Fraction(1, 10**9)) * whole
        return enough and sum(study.weights[i] for i in abstained) <= Fraction(share or 1) + Fraction(1, 10**9)

    best = optimum(points, study, POWER | settings, allows)
    for target in [best * (1 + Fraction(1, 10**12)), 2 * best] if 0 < best < math.inf else [1]:
        found = bound(study, target, **settings)
        assert found <= best
        if seed % 2 == 0:  # A type of weight 1e-9 leaves few digits, and a limit may be met but for one.
            assert found >= min(best, target) * Fraction(999_999, 10**6)


@pytest.mark.parametrize("seed", seeds(150, 2))
def test_the_root_is_the_lagrangian_bound_whatever_the_multipliers(seed, root_only):
    points, study = awkward(seed, 8)
    rng, sets, best = np.random.default_rng(seed), convex_sets(points), optimum(points, study, POWER) or Fraction(1)
    paid = [min(error(study, own), abstaining(study, own)) for own in sets]
    cover = [[i in own for i in range(8)] for own, score in zip(sets, paid, strict=True) if score < 9 * best]
    limits = [float(own / best) for own in paid if own < 9 * best]
    dual = linprog([-1] * 8 + [-3], np.column_stack([cover, np.ones(len(cover))]), limits, bounds=(-9, 9))
    good, target = dual.x[:8] * float(best), best * Fraction(11, 10)
    for multipliers in good, good * rng.uniform(0.9, 1.1, 8), rng.normal(0.1, 0.1, 8) * float(best):
        given = list(map(Fraction, multipliers))
        least = min(score - sum(given[i] for i in own) for score, own in zip(paid, sets, strict=True))
        exact = sum(given) + min(3, len(set(points))) * least
        assert exact <= best
        found = bound(study, target, multipliers, max_abstain_share=1.0)
        assert found <= max(exact, 0)
        if exact > best / 2 and all(cost is not None and cost < best for cost in study.costs):
            assert found >= exact - (target - exact) / 10 - best / 1000


@pytest.mark.parametrize(
    "multipliers",
    [None, "many", [1.0], [math.nan] * 7, [math.inf] * 7, [-math.inf, 1e308] * 3 + [0], [10**400] * 7, [5e-324] * 7],
    ids=["none", "text", "short", "nan", "infinite", "mixed", "huge", "tiny"],
)
def test_damaged_multipliers_give_a_valid_bound(multipliers, root_only):
    points, study = awkward(2)
    best = optimum(points, study, POWER)
    assert 0 <= bound(study, 2 * best, multipliers) <= best


def test_a_rule_with_points_on_its_borders_is_not_ruled_out():
    """Four centroids are symmetric about the middle of a lattice, so five of its nine points tie."""
    points = list(itertools.product([-1, 0, 1], repeat=2))
    study = study_at(points, [[20 * (x > 0) + 10 * (y > 0) + x * y] for x, y in points])
    terms = [{"feature": j, "level": None, "mean": 0, "scale": math.sqrt(2 / 3)} for j in range(2)]
    rule = {"design": {"terms": terms}, "centres": list(itertools.product([-1, 1], repeat=2)), "offsets": [0] * 4}
    found = examine("gmeans", POWER | {"cells": 4}, study, rule | {"effects": [[0.25], [9.5], [19.5], [31]]})
    score = found.objective + Fraction(1, 16)
    assert not found.faults
    assert 0.999 * score < bound(study, 2 * score, cells=4) <= score


def task_of(name, gap):
    entry = entry_named(name)
    evidence, known = entry.evidence(), entry.known
    instance = Instance(entry.problem, evidence, entry.cost)
    rule = instance.model_class.read_rule(instance.encoding, instance.outcomes, known.rule)
    target = Fraction(known.objective + known.noise) * (1 - Fraction(gap))
    hints = Hints(type_multipliers=lambda: root_multipliers(instance, rule))
    return Task(settings_of(entry.problem, evidence), study_of(evidence, entry.cost), target, hints)


@pytest.mark.parametrize(
    "name",
    [
        "cells-clear-14-c3-power-q3",
        "cells-none-14-c4-power",
        "cells-clear-16-c3-ties",
        pytest.param("cells-clear-200-c3-power", marks=pytest.mark.exhaustive),
    ],
)
def test_it_agrees_with_the_collection(name):
    below, above = task_of(name, 1e-7), task_of(name, -1e-9)
    assert convex_cells_bound(below) >= below.target
    assert below.target <= convex_cells_bound(above) < above.target


@pytest.mark.slow
def test_the_librarys_multipliers_give_a_close_bound_once_the_search_gives_up(monkeypatch):
    monkeypatch.setattr(convex_cells, "_NODES", 10)
    task, shares = task_of("cells-none-100-c3", 1e-9), []
    task.report = shares.append
    assert 0.97 * task.target < convex_cells_bound(task) < task.target
    assert set(task.relaxed) == {"margin", "the cells' geometry", "min_size"}
    assert shares and all(0 <= share <= 1 for share in shares)


def test_the_library_has_no_multipliers_for_three_columns():
    instance = Instance(ig.GMeans(3), random_evidence(0, 9, columns=3), 0.1)
    assert root_multipliers(instance, instance.model_class.constant_rule(instance, np.zeros(1), True)) is None


def test_what_is_out_of_reach_is_refused():
    parabola = [(i, i * i) for i in range(2001)]
    small = study_at(parabola[:4], [[0]] * 4)
    for study, reason in [
        (dataclasses.replace(small, covariates={**small.covariates, "z": [0, 1, 0, 1]}), "2 columns, not 3"),
        (study_at(parabola[:4], [[0] * 5] * 4), "4 outcomes, not 5"),
        (study_at(parabola, [[0]] * 2001), "2,000 points, not 2,001"),
        (study_at([(1e-300, 1e300), *parabola[:800]], [[0]] * 801), "orders of magnitude"),
    ]:
        with pytest.raises(OutOfReach, match=reason):
            bound(study, 1)


@pytest.mark.parametrize("seed", [2, 3], ids=["plane", "line"])
def test_it_stops_at_the_deadline(seed):
    with pytest.raises(OutOfTime):
        convex_cells_bound(Task(POWER, awkward(seed)[1], Fraction(1), deadline=0.0))
