"""Pricing, the Lagrangian bound, fixing and branching lose no rule, whatever the multipliers are."""

import dataclasses
import math

import numpy as np
import pytest
from plane_cases import convex_sets, members, rounding, score_of, small_case, tiered

from ignorance_opt.gmeans.branch_price.ascent import begin
from ignorance_opt.gmeans.branch_price.points import make_points
from ignorance_opt.gmeans.branch_price.pricing import Box, Multipliers, Pricer
from ignorance_opt.gmeans.branch_price.relaxation import Relaxation, Tools

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def means_of(points, sets):
    """NaN for a set with no weight, which may predict anything."""
    weight = sets * points.weight
    with np.errstate(invalid="ignore"):
        return weight @ points.mean / weight.sum(axis=-1, keepdims=True)


def in_box(means, box, slack=0.0):
    return ~((means < box.low - slack) | (means > box.high + slack)).any(axis=-1)


def reduced_costs(points, sets, box, multipliers):
    """Infinite for a set that cannot make this choice."""
    if box is None:
        return sets @ (points.skip + multipliers.limits @ points.rows - multipliers.cover)
    means = means_of(points, sets)
    errors = points.spare.sum(axis=1) + points.weight * ((points.mean - np.nan_to_num(means)[:, None]) ** 2).sum(axis=2)
    fits = in_box(means, box) & (sets @ points.count >= points.min_size)
    return np.where(fits, (sets * (errors - multipliers.cover)).sum(axis=1), math.inf)


def pricing_problems(seed, trials=10):
    """Pricers with random required and allowed points, each with its convex sets and with random multipliers."""
    rng, instance = np.random.default_rng(seed), small_case(seed, seed % 2 == 1, types=11, cells=2).instance()
    points = make_points(instance, 10.0 ** rng.choice([-3, 0.5, 0.5]))[0]
    count, every = len(points), members(convex_sets(points.grid), len(points))
    for trial in range(trials):
        required = every[rng.choice(np.flatnonzero(every.sum(axis=1) <= 3))] & (trial % 2 == 1)
        allowed = required | (rng.random(count) < rng.choice([0.7, 1])) | (np.arange(count) == trial % count)
        sets = every[(every >= required).all(axis=1) & (every <= allowed).all(axis=1)]
        size = np.median(points.errors(np.median(points.mean, axis=0))) * 10.0 ** rng.integers(-1, 2) + 1e-9
        cover = size * rng.normal(rng.choice([-2, 0, 1]), 1, count) * (rng.random(count) < 0.9)
        multipliers = Multipliers(cover, 5 * size * rng.exponential(size=len(points.limits)))
        yield rng, Pricer(points, required, allowed, 10 ** rng.uniform(-3, 1)), sets, multipliers


def random_box(rng, points, sets):
    """It holds the mean of one of the sets, and may begin with a multiplier of the size."""
    mean = np.nan_to_num(means_of(points, sets[rng.integers(len(sets))]))
    below, above = 10 ** rng.uniform(-3, 0.5) * rng.random((2, len(mean)))
    return Box(mean - below, mean + above, rng.choice([0, 0, 0.05]))


@pytest.mark.parametrize("seed", tiered(3, 21, 400))
def test_no_convex_set_is_under_the_price(seed):
    for rng, pricer, sets, multipliers in pricing_problems(seed):
        for box in (None, *(random_box(rng, pricer.points, sets) for _ in range(3))):
            least = reduced_costs(pricer.points, sets, box, multipliers).min()
            for enough in (math.inf, 0.0):
                priced = pricer.price(box, multipliers, enough)
                assert priced.bound <= least + 1e-14 * abs(least)
                assert all((sets == column.members).all(axis=1).any() for column in priced.columns)


@pytest.mark.parametrize("seed", tiered(4, 21, 200))
def test_the_price_of_abstaining_or_of_one_mean_is_tight(seed):
    for rng, pricer, sets, multipliers in pricing_problems(seed):
        points = dataclasses.replace(pricer.points, min_size=1)
        pricer, mean = Pricer(points, pricer.required, pricer.allowed, 1.0), random_box(rng, points, sets).middle
        errors = points.spare.sum(axis=1) + points.weight * ((points.mean - mean) ** 2).sum(axis=1)
        for box, paid in ((None, points.skip + multipliers.limits @ points.rows), (Box(mean, mean), errors)):
            costs, priced = paid - multipliers.cover, pricer.price(box, multipliers)
            least = (sets @ costs).min()
            unit = 1e-5 * (abs(least) + np.abs(multipliers.cover).sum() - np.minimum(costs, 0).sum())
            assert least - unit <= priced.bound <= least and costs @ priced.columns[0].members <= least + unit


@pytest.mark.parametrize("seed", tiered(3, 21, 400))
def test_fixing_keeps_every_set_within_the_limit(seed):
    fixed = 0
    for rng, pricer, sets, multipliers in pricing_problems(seed):
        boxes = [None, *(random_box(rng, pricer.points, sets) for _ in range(2))][rng.integers(2) : rng.integers(2, 4)]
        costs = np.min([reduced_costs(pricer.points, sets, box, multipliers) for box in boxes], axis=0)
        priced = [pricer.price(box, multipliers) for box in boxes]
        for limit in np.sort(costs[np.isfinite(costs)])[:9:4]:
            in_some, in_all = pricer.within([one for one in priced if one.bound <= limit], multipliers, limit)
            assert (sets[costs <= limit] <= in_some).all() and (sets[costs <= limit] >= in_all).all()
            fixed += np.count_nonzero(pricer.allowed & ~in_some | in_all & ~pricer.required)
    assert fixed


@pytest.mark.parametrize("seed", tiered(3, 14, 200))
def test_the_roots_bound_is_the_lagrangian(seed):
    """Where the multipliers are low, no column has a negative reduced cost and every cell is best left empty."""
    rng, instance = np.random.default_rng(seed), small_case(seed, True, types=8, outcomes=1).instance()
    points = dataclasses.replace(make_points(instance, 3.0)[0], min_size=1)
    sets, tools = members(convex_sets(points.grid), len(points)), Tools(rng, map, np.zeros(1, np.int64))
    setting, root = begin(points, 3, np.zeros(len(points), np.int64), np.zeros(1, dtype=bool), 0.1, tools)
    for level in (-2, 0.05):
        multipliers = Multipliers(rng.normal(level, 0.1, len(points)), rng.random(len(points.limits)))
        choices = [Box(-np.inf, np.inf), *[None] * bool(points.may_abstain.any())]
        least = min(0, *(reduced_costs(points, sets, box, multipliers).min() for box in choices))
        expected = multipliers.cover.sum() - multipliers.limits @ points.limits + 3 * least
        bound = Relaxation(setting, dataclasses.replace(root, multipliers=multipliers)).evaluate(1e-3, math.inf).bound
        assert expected - 1e-2 <= bound <= expected


@dataclasses.dataclass
class Candidates:
    """Enumerated rules, as a node sees them. Arrays have a row per rule, and then one per cell."""

    cells: np.ndarray
    abstains: np.ndarray
    means: np.ndarray
    score: np.ndarray

    def __getitem__(self, kept):
        return Candidates(self.cells[kept], self.abstains[kept], self.means[kept], self.score[kept])

    def held_by(self, node):
        if node is None:
            return np.zeros(len(self.score), dtype=bool)
        held, unlabelled = np.ones(len(self.score), dtype=bool), self.cells.any(axis=2)
        for g, (allowed, required, choices) in enumerate(zip(node.allowed, node.required, node.choices, strict=True)):
            can = np.zeros_like(unlabelled)
            for box in choices:
                can |= self.abstains if box is None else ~self.abstains & in_box(self.means, box, 1e-11)
            fits = can & (self.cells <= allowed).all(axis=2) & (self.cells >= required).all(axis=2)
            if g < node.labelled:
                held &= (fits & unlabelled).any(axis=1)
                unlabelled = unlabelled & ~fits
        return held & (fits >= unlabelled).all(axis=1) & (unlabelled.sum(axis=1) <= node.unlabelled)


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("seed", tiered(3, 16, 300))
def test_a_dive_through_the_tree_loses_no_rule(seed, limited):
    """At each node it moves the multipliers, perhaps spoils them, and then bounds, fixes and splits."""
    outcomes = 1 + (seed % 3 == 2)
    rng, case = np.random.default_rng(seed), small_case(seed, limited, types=8, outcomes=outcomes)
    if not len(case.rules.objective):
        case = small_case(seed, False, types=8, outcomes=outcomes)
    instance, count = case.instance(), len(case.grid)
    score = np.maximum(score_of(instance, case.rules.objective), 0.0)
    highest = float(score[min(200, len(score) - 1)]) + 1e-6
    points = make_points(instance, 2 * highest)[0]
    cells = members(case.rules.cells, count)[..., points.first]
    abstains = case.rules.cells & case.rules.abstained[:, None] > 0
    rules = Candidates(cells, abstains, means_of(points, cells), score)[score < 2 * highest]
    tools = Tools(rng, map, np.zeros(1, np.int64))
    known = rules.cells[0].argmax(axis=0), rules.abstains[0]
    setting, node = begin(points, case.problem.cells, *known, highest / len(points), tools)
    assert rules.held_by(node).all()
    while node is not None and len(rules.score) and node.open.any():
        relaxation = Relaxation(setting, node)
        relaxation.evaluate(math.inf, math.inf)
        for _ in range(rng.choice([0, 3, 8])):
            relaxation.move(0.05, 0.5)
            relaxation.generate()
        if rng.random() < 0.4:
            noise = [setting.average * rng.normal(size=len(part)) for part in relaxation.multipliers]
            cover, limits = relaxation.multipliers
            spoiled = Multipliers(cover + 0.3 * noise[0], np.abs(limits + 5 * noise[1]))
            relaxation = Relaxation(setting, dataclasses.replace(node, multipliers=spoiled))
        evaluation = relaxation.evaluate(0.1 * setting.average, math.inf)
        assert evaluation.bound <= rules.score[0] + rounding(instance, rules.score[0])
        for reached in rules.score[[0, min(5, len(rules.score) - 1), -1]]:  # The dive goes on from the last.
            cutoff = reached + rounding(instance, reached) + 1e-12
            narrowed = relaxation.handed_on(evaluation, cutoff).narrowed(
                points.grid, relaxation.fixed(evaluation, cutoff)
            )
            predicts = (rules.cells.any(axis=2) & ~rules.abstains).any(axis=1)
            assert rules[predicts & (rules.score <= reached)].held_by(narrowed).all()
        rules = rules[predicts]
        if narrowed is None or not narrowed.open.any() or not len(rules.score):
            break
        if narrowed.labelled and rng.random() < 0.3:
            g = rng.integers(narrowed.labelled)
            children = narrowed.by_status(g) if None in narrowed.choices[g] else [narrowed]
            children = [child.narrowed(points.grid, child.allowed) for child in children]
        else:
            children = narrowed.children(points.grid, rng.choice(np.flatnonzero(narrowed.open)))
        held = np.array([rules.held_by(child) for child in children])
        assert (held.sum(axis=0) == 1).all()
        chosen = held[:, rng.integers(min(20, len(rules.score)))].argmax()
        node, rules = children[chosen], rules[held[chosen]]
