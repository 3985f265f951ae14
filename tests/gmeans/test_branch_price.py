"""The whole search from a poor start, against enumeration and against the boundary search."""

import contextlib
import itertools
import math
import threading
import time

import numpy as np
import pytest
from instances import MIP_SOLVERS, assert_proves, random_evidence
from plane_cases import (
    Watched,
    assert_proven,
    assert_valid,
    score_of,
    searched,
    small_case,
    tiered,
    with_few_steps,
    without_heuristic,
)

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.searching import SearchEnd
from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.gmeans.branch_price import finish, search
from ignorance_opt.gmeans.branch_price.pricing import Pricer
from ignorance_opt.gmeans.branch_price.relaxation import Tools
from ignorance_opt.gmeans.cells import fitted_cells
from ignorance_opt.gmeans.exact import CellSearch
from ignorance_opt.gmeans.tractability import boundary_budget

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


@pytest.fixture
def unaided(monkeypatch):
    without_heuristic(monkeypatch)
    with_few_steps(monkeypatch)


def by_boundaries(instance):
    """The optimal score."""
    monitor, _ = searched(instance, math.inf, gap=1e-8)
    assert monitor.closed or monitor.exhausted
    return monitor.score if monitor.closed else math.inf


def planted(cells, types, seed=0, geometry="power"):
    """Strips with clearly different effects."""
    rng = np.random.default_rng(seed)
    x = rng.random((types, 2))
    effect = np.floor(cells * x[:, 0]) % 2 + 0.2 * rng.normal(size=types)
    return ig.GMeans(cells, 2, geometry), ig.Evidence(x, effect, np.full(types, 0.01)), 0.5


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("seed", tiered(0, 10, 300))
def test_power_cells_against_enumeration(unaided, monkeypatch, seed, limited):
    """In two cases of three, almost nothing is left to the boundary search."""
    monkeypatch.setattr(finish, "FEW", 2 if seed % 3 else finish.FEW)
    case = small_case(seed, limited, types=8, outcomes=1 + (seed % 5 == 4))
    instance = case.instance()
    assert_proven(searched(instance)[0], score_of(instance, case.power_optimum()))


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("seed", tiered(1, 6, 200))
def test_three_cells_by_branching_and_fixing_alone(unaided, monkeypatch, seed, limited):
    monkeypatch.setattr(finish, "FEW", 1)
    case = small_case(1000 + seed, limited, types=7, cells=3, outcomes=1)
    instance = case.instance()
    assert_proven(searched(instance)[0], score_of(instance, case.power_optimum()))


@pytest.mark.parametrize("seed", tiered(0, 2, 100))
def test_up_to_four_outcomes_with_the_usual_settings(seed):
    case = small_case(seed, seed % 3 == 2, types=7, cells=3, outcomes=[4, 2, 3, 1][seed % 4])
    instance = case.instance()
    assert_proven(searched(instance)[0], score_of(instance, case.power_optimum()))


@pytest.mark.parametrize("seed", tiered(1, 7, 150))
def test_voronoi_cells_against_the_boundary_search(unaided, monkeypatch, seed):
    """Enumeration gives the optimum of power cells, which is a lower bound."""
    monkeypatch.setattr(finish, "FEW", 2)
    case = small_case(seed, seed % 3 == 2, "voronoi", types=8, cells=3 + seed % 2, outcomes=1)
    instance = case.instance()
    monitor, _ = searched(instance)
    assert_proven(monitor, by_boundaries(instance))
    assert monitor.rule is None or monitor.score >= score_of(instance, case.power_optimum()) * (1 - 1e-6) - 1e-12


@pytest.mark.parametrize("seed", tiered(0, 3, 48))
def test_dozens_of_types_against_the_boundary_search(monkeypatch, seed):
    without_heuristic(monkeypatch)
    evidence = random_evidence(seed, 45, values=[None, 8, None][seed % 3])
    share = 0.15 if seed % 4 == 3 else None
    problem = ig.GMeans(3, [1, 5][seed // 2 % 2], ["voronoi", "power"][seed % 2], max_abstain_share=share)
    instance = Instance(problem, evidence, 0.2)
    assert_proven(searched(instance)[0], by_boundaries(instance))


@pytest.mark.parametrize(
    ("min_size", "cost", "limits", "predicted"),
    [
        pytest.param(4, math.inf, [], 8, id="two cells of four"),
        pytest.param(5, 0.0, [], 0, id="all abstain"),
        pytest.param(2, 1.0, [c.AbstainShare({}, at_least=0.5)], 4, id="half must abstain"),
        pytest.param(
            2, 1.0, [c.AbstainShare({}, at_least=0.3, at_most=0.35)], None, id="no rule", marks=pytest.mark.slow
        ),
    ],
)
def test_optima_with_fewer_cells_or_none(unaided, min_size, cost, limits, predicted):
    x = np.array(list(itertools.product(range(4), range(2))))
    evidence = ig.Evidence(x, 3.0 * (x[:, 0] > 1) + 0.1 * x[:, 1], np.full(8, 0.01))
    instance = Instance(ig.GMeans(3, min_size, constraints=limits), evidence, cost)
    monitor, outcome = searched(instance)
    assert outcome.end is SearchEnd.FINISHED
    assert_proven(monitor, by_boundaries(instance))
    assert predicted == (monitor.rule and np.count_nonzero(np.isfinite(instance.predict(monitor.rule))))


@pytest.mark.slow
def test_two_threads_share_the_pricing(monkeypatch):
    instance, price, threads = Instance(*planted(3, 230)), Pricer.price, set()
    monkeypatch.setattr(Pricer, "price", lambda *given: threads.add(threading.get_ident()) or price(*given))
    assert_proven(searched(instance, threads=2)[0], by_boundaries(instance))
    assert len(threads - {threading.get_ident()}) == 2


def test_it_takes_over_when_the_boundary_search_has_spent_its_budget(monkeypatch):
    instance, run, calls = Instance(*planted(3, 30)), search.BranchAndPrice.run, []
    monkeypatch.setattr(search.BranchAndPrice, "run", lambda self: calls.append(self) or run(self))
    enough, _ = searched(instance, 1e12, gap=1e-8)
    assert enough.closed and not calls
    assert_proven(searched(instance, 100)[0], enough.score)
    assert len(calls) == 1


class Ticking(Watched):
    """Its clock moves on by one second each time that it is read."""

    def __init__(self, instance, deadline):
        super().__init__(instance, deadline=deadline)
        self.now, self.flag = 0, np.zeros(1, np.int64)

    def read(self):
        self.now += 1
        self.flag[0] = self.now >= self.deadline
        return self.now

    def stop_flag(self):
        return contextlib.nullcontext(self.flag)


@pytest.mark.parametrize("seed", tiered(1, 2, 40))
def test_the_bound_is_valid_whenever_the_deadline_comes(unaided, monkeypatch, seed):
    monkeypatch.setattr(finish, "FEW", 3)
    problem, evidence, cost = planted(2 + seed % 2, 14, seed)
    instance = Instance(problem, evidence, cost)
    optimum, run, finishes = by_boundaries(instance), finish.Finish.run, []

    def stopped_at(deadline):
        monitor = Ticking(instance, deadline)
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", monitor.read)
            patch.setattr(Tools, "expired", lambda _: monitor.read() >= deadline)
            patch.setattr(finish.Finish, "run", lambda *given: finishes.append(monitor.now) or run(*given))
            cells = CellSearch(instance, monitor)
            outcome = cells.run(0)
        assert_valid(monitor, optimum)
        assert cells.finished_cutoff <= optimum * (1 + 1e-9)
        assert outcome.end is (SearchEnd.FINISHED if monitor.closed else SearchEnd.STOPPED)
        assert monitor.now <= deadline + 60
        return monitor

    whole = stopped_at(10**6)
    assert whole.closed and not stopped_at(1).closed
    for deadline in [finishes[0], finishes[-1], *np.random.default_rng(seed).integers(2, whole.now, 3).tolist()]:
        stopped_at(deadline)


def test_a_node_whose_finish_is_cut_short_stays_open(unaided, monkeypatch):
    instance = Instance(*planted(2, 14))
    cells, stopped = CellSearch(instance, Watched(instance)).prices(), []
    flag = np.zeros(1, np.int64)
    cells.monitor.stop_flag = lambda: contextlib.nullcontext(flag)

    def cut_short(_, node, cutoff):
        stopped.append(node)
        flag[0] = 1
        return False

    monkeypatch.setattr(finish.Finish, "run", cut_short)
    assert cells.run().end is SearchEnd.STOPPED
    assert any(node is stopped[0] for *_, node in cells.waiting)


def test_only_a_search_that_may_stop_early_gives_up(unaided, monkeypatch):
    monkeypatch.setattr(search, "_TRIAL", 0.0)
    monkeypatch.setattr(search, "HORIZON", 0.0)
    clock = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    instance = Instance(*planted(2, 14))
    (early, outcome), (patient, _) = searched(instance, may_stop_early=True), searched(instance)
    assert outcome.end is SearchEnd.STOPPED and 'solver="exact"' in outcome.reason
    assert patient.closed and 0 < early.bound <= patient.score


def test_rows_that_no_status_can_meet_end_it_at_the_root():
    problem, evidence, _ = planted(5, 40)
    one_abstains = StatusRows("own", -np.eye(1, 40), -np.ones(1))
    instance = Instance(problem, evidence, np.append(math.inf, np.ones(39))).constrained(one_abstains)
    monitor, _ = searched(instance, deadline=time.monotonic() + 60)
    assert monitor.exhausted and monitor.nodes == 1


def test_with_no_abstention_it_takes_only_the_cells_that_min_size_leaves():
    _, evidence, _ = planted(4, 40)
    monitor, _ = searched(Instance(ig.GMeans(6, min_size=21), evidence, math.inf), deadline=time.monotonic() + 60)
    assert monitor.closed and monitor.nodes <= 2 and len(monitor.rule.centres) == 1


@pytest.mark.parametrize(
    ("seconds", "risen", "hopeless"), [(10, 0.0, False), (20, 0.0, True), (20, 0.01, True), (20, 0.2, False)]
)
def test_it_gives_up_after_a_trial_if_its_pace_cannot_close_the_gap(seconds, risen, hopeless, monkeypatch):
    """Half of the score is left to prove, by a deadline at 60 s."""
    instance = Instance(*planted(3, 60))
    monitor = Watched(instance, deadline=60.0)
    prices = CellSearch(instance, monitor).prices()
    prices.finished_cutoff = 0.5 * monitor.score
    prices.history = [(0.0, 0.0), (seconds / 2, (0.5 - risen) * monitor.score), (seconds, prices.finished_cutoff)]
    monkeypatch.setattr(time, "monotonic", lambda: seconds)
    assert prices._hopeless() == hopeless


@pytest.mark.parametrize("seed", tiered(1, 3, 10))
def test_the_heuristic_mends_a_spoiled_start_at_the_root(seed):
    instance = Instance(*planted(3, 60, seed, "voronoi"))
    monitor = Watched(instance)
    monitor.offer(fitted_cells(instance, np.array([[0, -1.0], [0, 0], [0, 1]]), np.zeros(3)), "across the strips")
    spoiled, truth = monitor.score, fitted_cells(instance, np.array([[-1.15, 0], [0, 0], [1.15, 0]]), np.zeros(3))
    prices = CellSearch(instance, monitor).prices()
    prices._children = lambda *given, children=prices._children: children(*given)[:0]
    monitor.prove = lambda bound: None  # Only the root is searched, so its bounds say nothing of the rest.
    prices.run()
    assert monitor.score < spoiled / 3 and monitor.score < 1.25 * instance.score(truth)


def solving_routes():
    yield pytest.param("exact", "exact", id="exact")
    yield pytest.param("auto", "exact", id="auto")
    for solver in MIP_SOLVERS:
        if (name := solver.values[0]) in ("scip", "highs"):
            yield pytest.param(name, "reduction", id=name, marks=solver.marks)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "credit"), list(solving_routes()))
def test_through_solve(solver, credit):
    """A solve runs in another process, where nothing is patched. So the case is one that goes to branch and price."""
    problem, evidence, cost = planted(4, 61, geometry="power" if solver == "highs" else "voronoi")
    instance = Instance(problem, evidence, cost)
    assert boundary_budget(instance) == 0
    optimum = instance.to_objective(by_boundaries(instance))
    options = {"formulation": "convex"} if credit == "reduction" else {}
    result = ig.solve(problem, evidence, cost, solver, threads=1, **options)
    assert_proves(result, optimum)
    assert result.stats.proved_by == credit
