"""The bound from parts of the evidence, with the limits on size lowered until enumeration can check it."""

import math

import numpy as np
import pytest
from plane_cases import assert_valid, rounding, score_of, searched, small_case, tiered, without_heuristic

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans import exact, tractability
from ignorance_opt.gmeans.branch_price import parts
from ignorance_opt.gmeans.branch_price.relaxation import Tools

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def hold_at_most(monkeypatch, points, outcomes):
    for module in (parts, tractability):
        monkeypatch.setattr(module, "MOST_POINTS", points)
        monkeypatch.setattr(module, "MOST_OUTCOMES", outcomes)
    monkeypatch.setattr(parts, "_FIRST_POINTS", points // 2)


def two_halves(types, outcomes, noise=0.2):
    """Every outcome has the same effects, so that parting the outcomes loses nothing."""
    rng = np.random.default_rng(types)
    x = rng.random((types, 2))
    effect = np.tile((x[:, :1] > 0.5) + noise * rng.normal(size=(types, 1)), outcomes)
    return ig.Evidence(x, effect, np.full(effect.shape, 0.01), site=np.where(x[:, 1] > 0.5, "north", "south"))


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("seed", tiered(1, 10, 200))
def test_every_bound_against_enumeration(monkeypatch, seed, limited):
    """The parts are of the points, of the outcomes, or of both."""
    without_heuristic(monkeypatch)
    case = small_case(seed, limited, types=11, cells=2, outcomes=[1, 3, 2][seed % 3])
    distinct = len(np.unique(case.grid, axis=0))
    hold_at_most(monkeypatch, *[(distinct - 1, 4), (11, 2), (distinct - 1, 1)][seed % 3])
    instance = case.instance()
    monitor, outcome = searched(instance)
    optimum = score_of(instance, case.power_optimum())
    assert monitor.claims and (monitor.closed or monitor.exhausted or "sum over parts" in outcome.reason)
    assert_valid(monitor, optimum)


@pytest.mark.parametrize(
    ("cost", "limit"),
    [
        pytest.param(0.0, c.AbstainShare({}, at_most=0.3), id="at most"),
        pytest.param(0.3, c.AbstainShare({}, at_least=0.4), id="at least"),
        pytest.param(0.1, c.AbstainParity("site", 0.1), id="parity", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("of", ["outcomes", pytest.param("points", marks=pytest.mark.slow)])
def test_it_is_near_the_optimum_under_limits_of_either_sign(monkeypatch, of, cost, limit):
    evidence = two_halves(30, 2) if of == "outcomes" else two_halves(160, 1)
    instance = Instance(ig.GMeans(2, 1, "power", constraints=[limit]), evidence, cost)
    best, _ = searched(instance, math.inf, gap=1e-8)
    hold_at_most(monkeypatch, 100, 1)
    prices = exact.CellSearch(instance, best).prices()
    tools = Tools(np.random.default_rng(0), map, np.zeros(1, np.int64))
    summed = parts.Parts(prices.points, 2, prices.average, tools)
    bounds = [summed.bound for level in range(len(summed.levels)) for _ in summed.level(level, prices.known_cells)]
    assert best.closed and len(bounds) > 1 and bounds == sorted(bounds)
    assert 0.5 * best.score <= bounds[-1] <= best.score + rounding(instance, best.score)


def test_time_that_is_left_after_the_parts_goes_to_the_boundary_search(monkeypatch):
    hold_at_most(monkeypatch, 100, 1)
    monkeypatch.setattr(tractability, "_FEW_POINTS", 0)
    rng = np.random.default_rng(0)
    evidence = ig.Evidence(rng.random((8, 2)), rng.normal(size=(8, 2)), np.zeros((8, 2)))
    instance = Instance(ig.GMeans(4, 1, "power"), evidence, math.inf)
    assert tractability.boundary_budget(instance) == 0
    assert not searched(instance)[0].closed and searched(instance, None)[0].closed


@pytest.mark.slow
def test_the_message_says_that_the_bound_is_from_parts():
    result = ig.solve(ig.GMeans(4), two_halves(61, 5, noise=0.7), 0.3, "auto", threads=1)
    assert result.status == "feasible" and 0 < result.gap < 1
    assert "at most 4 outcomes" in result.message and "sum over parts" in result.message
