"""Seeded hard cases in a plane, and enumeration of convex sets in Python's integers, which owes nothing to the library.

A set of points is a *mask*: the integer whose bit i says whether point i is in it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from brute_force import abstaining, predicting, separable
from constraints.abstention_cases import random_limits, within_limits

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.gmeans.branch_price import ascent, search
from ignorance_opt.gmeans.exact import CellSearch
from ignorance_opt.search.monitor import Monitor

LAYOUTS = ("scattered", "lattice", "two lines", "scattered", "one line", "one column", "lattice")


def turn(a, b, c):
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def in_triangle(p, a, b, c):
    """The triangle is closed, and may be a segment or a point."""
    turns = turn(a, b, p), turn(b, c, p), turn(c, a, p)
    boxed = all(min(a[j], b[j], c[j]) <= p[j] <= max(a[j], b[j], c[j]) for j in range(2))
    return boxed and (min(turns) >= 0 or max(turns) <= 0)


def members(masks, count):
    return np.asarray(masks)[..., None] >> np.arange(count) & 1 == 1


def mask_of(chosen):
    return sum(1 << int(i) for i in np.flatnonzero(chosen))


def hulls(grid):
    """The points in the hull of each mask. By Carathéodory's theorem each is in a triangle of the mask's points."""
    points = np.asarray(grid).tolist()
    masks = np.arange(1 << len(points))
    found = masks.copy()
    for corners in itertools.chain(*(itertools.combinations(range(len(points)), k) for k in (1, 2, 3))):
        triangle, own = [points[i] for i in (corners * 3)[:3]], sum(1 << i for i in corners)
        found[masks & own == own] |= mask_of([in_triangle(p, *triangle) for p in points])
    return found


def convex_sets(grid):
    """The masks, other than the empty one, whose hulls hold no other point."""
    return np.flatnonzero(hulls(grid) == np.arange(1 << len(grid)))[1:]


def convex_partitions(grid, cells):
    """A row of masks for each partition into at most so many convex sets. Cells that are not used are 0."""
    sets, whole = convex_sets(grid), (1 << len(grid)) - 1
    rows = np.zeros((1, 0), np.int64)
    for _ in range(cells - 1):
        left = whole - rows.sum(axis=1)
        row, k = np.nonzero((sets & ~left[:, None] == 0) & (sets & (left & -left)[:, None] != 0))
        rows = np.vstack([np.column_stack([rows[row], sets[k]]), np.pad(rows[left == 0], ((0, 0), (0, 1)))])
    left = whole - rows.sum(axis=1)
    return np.column_stack([rows, left])[np.isin(left, [0, *sets])]


def coordinates(rng, layout, count):
    """Small whole numbers, so that any partition that lines can make has a wide margin. Points may repeat."""
    along = rng.integers(count + 2, size=count)
    along[:2] = 0, count + 1
    if layout == "lattice":
        return np.vstack([[0, 0], [2, 3], rng.integers([3, 4], size=(count - 2, 2))])
    if layout == "two lines":
        return np.where(rng.random((count, 1)) < 0.5, np.outer(along, [1, 1]), np.add([3, 0], np.outer(along, [0, 1])))
    other = {"scattered": rng.integers(15, size=count), "one line": 30 - 2 * along, "one column": 0 * along}
    return np.column_stack([along, other[layout]])


def hard_evidence(seed, types, outcomes):
    """The coordinates, the evidence and the costs. Each hardship comes with some chance."""
    rng = np.random.default_rng([seed, 7])
    grid = coordinates(rng, LAYOUTS[seed % len(LAYOUTS)], types)
    effect = ((grid[:, :1] > np.median(grid[:, 0])) + rng.normal(0, 0.6, (types, outcomes))).round(2)
    weight = rng.integers(1, 12, types).astype(float)
    if rng.random() < 0.2:
        effect, weight = rng.integers(3, size=effect.shape) / 2, np.ones(types)
    elif rng.random() < 0.25:
        weight = 10 ** rng.uniform(0, 6, types)
    if rng.random() < 0.25:
        weight[rng.permutation(types)[:2]] = 0
    if rng.random() < 0.25:
        effect[rng.integers(types), rng.integers(outcomes)] += rng.choice([-1, 1]) * 10.0 ** rng.integers(2, 9)
    mixed = rng.choice([0, 0.05, 0.5, math.inf], types)
    costs = np.broadcast_to([0.02, 0.1, 0.3, math.inf, 0.0, mixed, mixed][rng.integers(7)], types).copy()
    frame = pd.DataFrame(grid / grid.max()).add_prefix("x").loc[:, np.ptp(grid, axis=0) > 0]
    site = [f"s{k}" for k in rng.permutation(types) % 3]
    return grid, ig.Evidence(frame, effect, rng.uniform(0, 0.02, effect.shape), weight, site), costs


class Rules(NamedTuple):
    """Every partition into convex sets with every choice of statuses that the problem allows, best first."""

    cells: np.ndarray
    abstained: np.ndarray
    """The mask of the types that are abstained on."""
    objective: np.ndarray


def convex_rules(problem, grid, evidence, costs):
    count, partitions = len(grid), convex_partitions(grid, problem.cells)
    paid = np.zeros((1 << count, 2))
    for mask in np.unique(partitions[partitions > 0]):
        rows = np.flatnonzero(members(mask, count))
        paid[mask] = predicting(evidence, rows, problem.min_size), abstaining(evidence, rows, costs)
    paid[0, 1] = math.inf
    statuses = members(np.arange(1 << problem.cells), problem.cells).astype(int)
    objective, abstained = paid[partitions[:, None], statuses].sum(axis=2), partitions @ statuses.T
    if problem.constraints or problem.max_abstain_share is not None:
        allowed = [m for m in np.unique(abstained) if within_limits(problem, evidence, members(m, count))]
        objective[~np.isin(abstained, allowed)] = math.inf
    row, column = np.nonzero(np.isfinite(objective))
    order = np.argsort(objective[row, column], kind="stable")
    return Rules(partitions[row[order]], abstained[row, column][order], objective[row, column][order])


def labels_of(cells, count):
    return members(cells, count).argmax(axis=-2)


class Case(NamedTuple):
    problem: ig.GMeans
    grid: np.ndarray
    evidence: ig.Evidence
    costs: np.ndarray
    rules: Rules

    def instance(self):
        return Instance(self.problem, self.evidence, self.costs)

    def power_optimum(self):
        """Infinite if no rule is within the limits."""
        possible = functools.cache(lambda labels: separable(self.grid, labels))
        for cells, objective in zip(self.rules.cells, self.rules.objective, strict=True):
            if possible(tuple(labels_of(cells, len(self.grid)))):
                return objective
        return math.inf


@functools.lru_cache(16)
def small_case(seed, limited=False, geometry="power", types=9, cells=None, outcomes=None):
    """If `limited`, it has limits on abstention from above or below, which may leave no rule."""
    rng = np.random.default_rng([seed, 8])
    grid, evidence, costs = hard_evidence(seed, types, outcomes or int(rng.choice([1, 1, 1, 2, 2, 3, 4])))
    cells, min_size, limits = cells or int(rng.integers(2, 5)), int(rng.choice([1, 1, 2, 3])), {}
    if limited:
        limits = {"constraints": random_limits(seed)} if seed % 4 else {"max_abstain_share": rng.choice([0.1, 0.4])}
        if "x0" not in evidence.X or not evidence.weight[evidence.X["x0"] >= 0.4].any():
            limits = {"max_abstain_share": 0.3}
    problem = ig.GMeans(cells, min_size, geometry, **limits)
    return Case(problem, grid, evidence, costs, convex_rules(problem, grid, evidence, costs))


class Watched(Monitor):
    """It keeps every bound that it is told, and every rule that it takes."""

    def __init__(self, instance, **options):
        super().__init__(instance, **options)
        self.claims, self.scores = [], []

    def prove(self, bound):
        self.claims.append(bound)
        super().prove(bound)

    def offer(self, rule, source):
        if kept := super().offer(rule, source):
            self.scores.append(self.score)
        return kept


def searched(instance, budget=0, **options):
    """The monitor and the outcome of the exact search, from no better start than the constant rule."""
    monitor = Watched(instance, **options)
    return monitor, CellSearch(instance, monitor).run(budget)


def score_of(instance, objective):
    return (objective + instance.noise) / instance.unit


def rounding(instance, score):
    """By how much two sound ways to compute a score may differ."""
    return 1e-7 * score + (1e-13 * instance.noise + (1e-14 * np.abs(instance.effect).max()) ** 2) / instance.unit


def assert_valid(monitor, optimum):
    """No bound was ever above the optimal score, and the incumbent is a rule that does not beat it."""
    slack = rounding(monitor.instance, optimum) if math.isfinite(optimum) else 0.0
    assert all(claim <= optimum + slack for claim in monitor.claims), (max(monitor.claims), optimum)
    if monitor.rule is not None:
        assert violation(monitor.instance, monitor.rule) is None and monitor.score >= optimum - slack


def assert_proven(monitor, optimum):
    assert_valid(monitor, optimum)
    if math.isinf(optimum):
        assert monitor.exhausted
    else:
        assert monitor.closed and monitor.score <= optimum * (1 + 1.01e-4) + rounding(monitor.instance, optimum)


def tiered(quick, slow, count):
    """Seeds, of which those under `quick` are always run, those under `slow` by .ci/run, and the rest for a release."""
    marks = [[]] * quick + [[pytest.mark.slow]] * (slow - quick) + [[pytest.mark.exhaustive]] * (count - slow)
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks)]


def without_heuristic(monkeypatch):
    """No bound is claimed above the incumbent's score, so a heuristic that finds the optimum would hide a false one."""
    monkeypatch.setattr(search, "round_columns", lambda *_: None)


def with_few_steps(monkeypatch):
    """A bound must be valid at any multipliers. Poor ones take less time, and leave more to branching and fixing."""
    monkeypatch.setattr(ascent, "_STEPS_AT_ROOT", 3)
    monkeypatch.setattr(ascent, "_STEPS_IN_NODES", 2)
