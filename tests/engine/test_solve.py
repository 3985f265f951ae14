"""What `solve` promises on every solver: starts, limits, traces, settings and logs."""

import io
import math
import sys

import numpy as np
import pytest
from instances import MIP_SOLVERS, random_evidence

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.events import Bound, Ended, Incumbent
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.reporting import result_of
from ignorance_opt.engine.routes import Route, choose_route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.solvers.registry import SOLVERS

EVIDENCE = random_evidence(0, 40, category=True)
SMALL = ig.Tree(2, 3, min_size=3, max_abstain_share=0.1)
every_solver = pytest.mark.parametrize("solver", MIP_SOLVERS)


@every_solver
def test_trace_stats_and_start(solver):
    result = ig.solve(SMALL, EVIDENCE, 0.1, solver, "flow-full", "greedy")
    trace, stats = result.trace, result.stats
    assert trace["seconds"].is_monotonic_increasing and trace["bound"].is_monotonic_increasing
    assert trace["objective"].is_monotonic_decreasing
    assert trace.iloc[-1].tolist()[1:] == [result.objective, result.bound]
    assert result.start.source.startswith("greedy") and result.start.accepted
    assert result.start.objective > result.objective and stats.found_by == solver
    assert stats.version == SOLVERS[solver].version() and stats.variables > stats.constraints > 0 <= stats.nodes
    assert sum(stats.seconds.values()) == pytest.approx(2 * stats.seconds["total"]) and stats.peak_memory_mb > 10
    assert ig.solve(SMALL, EVIDENCE, 0.1, solver, "flow-full", None).start.source is None


@every_solver
def test_a_users_start_is_taken(solver):
    shallow = ig.solve(ig.Tree(1, 3, min_size=3), EVIDENCE, math.inf)
    result = ig.solve(SMALL, EVIDENCE, 0.1, solver, warm_start=shallow)
    assert (result.start.source, result.start.accepted) == ("user", True)
    assert result.start.objective == pytest.approx(shallow.objective)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (ig.Tree(3, 3, 3, penalty=0), "depth"),
        (ig.Tree(1, {"x0": [0.9], "x1": [0.95]}, 1), "min_size"),
        (ig.Intervals("x0"), "IntervalsRule"),
    ],
)
def test_a_start_outside_the_class_is_refused(other, reason):
    rule = ig.solve(other, EVIDENCE, math.inf).rule
    with pytest.raises(ig.InputError, match=f"outside the problem's class.*{reason}"):
        ig.solve(ig.Tree(2, 3, 30 if reason == "min_size" else 3), EVIDENCE, solver="highs", warm_start=rule)


def test_a_start_off_the_grid_is_refused():
    evidence = random_evidence(0, 40, 1)
    rule = ig.solve(ig.Tree(1, {"x0": [0.3]}, 1, penalty=0), evidence, math.inf).rule
    with pytest.raises(ig.InputError, match="not on the grid"):
        ig.solve(ig.Tree(1, {"x0": [0.6]}, 1), evidence, warm_start=rule)


@every_solver
def test_tiny_objectives_give_no_false_optimum(solver):
    tiny = ig.Evidence(EVIDENCE.X, 1e-4 * EVIDENCE.effect, 1e-8 * EVIDENCE.variance, EVIDENCE.size)
    result = ig.solve(SMALL, tiny, 1e-9, solver, "flow-full", None)
    assert result.objective == pytest.approx(1e-8 * ig.solve(SMALL, EVIDENCE, 0.1).objective, rel=2e-4, abs=0)


@every_solver
def test_one_seed_and_one_thread_give_one_result(solver):
    first, second = (ig.solve(SMALL, EVIDENCE, 0.1, solver, "flow-full", None, threads=1, seed=3) for _ in range(2))
    assert (first.rule.root, first.bound, first.stats.nodes) == (second.rule.root, second.bound, second.stats.nodes)


@every_solver
def test_an_unknown_option_is_an_error(solver):
    with pytest.raises(ig.InputError, match="no_such_option"):
        ig.solve(SMALL, EVIDENCE, solver=solver, options={"no_such_option": 1})


@every_solver
def test_silent_unless_asked(solver, capfd):
    ig.solve(SMALL, EVIDENCE, solver=solver)
    assert capfd.readouterr() == ("", "")
    ig.solve(SMALL, EVIDENCE, solver=solver, verbose=True)
    out, err = capfd.readouterr()
    assert not out and solver in err.casefold()


@pytest.mark.slow
def test_a_long_scip_log_does_not_hang(capfd):
    options = {"display/freq": 1, "display/headerfreq": 1, "display/verblevel": 5, "limits/nodes": 300}
    evidence = random_evidence(0, 14, 3)
    result = ig.build(ig.GMeans(4, 1), evidence, 0.2).solve("scip", warm_start=None, options=options, verbose=True)
    assert len(capfd.readouterr().err) > 1 << 16 and "node limit" in result.message


@pytest.mark.slow
def test_scip_survives_hundreds_of_squares():
    """With its NLP solver on, SCIP aborts the process on this model."""
    result = ig.solve(
        ig.SparseLinear(3, "site"), ig.simulate("sites", 796, 6), 0.15, "scip", "bigm", None, time_limit=4
    )
    assert result.status in ("time_limit", "optimal") and result.stats.seconds["solve"] > 0


def test_a_terminal_gets_a_progress_line(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    ig.solve(ig.Tree(6, "all"), ig.simulate(types=300), time_limit=0.8)
    assert all(word in sys.stderr.getvalue() for word in ("objective", "bound", "gap"))
    assert sys.stderr.getvalue().endswith("\r")


@pytest.mark.parametrize("limit", [0, 0.3])
@pytest.mark.parametrize(
    ("problem", "formulation"),
    [(ig.Tree(3, 10), "flow-full"), (ig.Tree(3), "compact"), (ig.GMeans(8), "auto"), (ig.SparseLinear(), "bigm")],
)
def test_a_time_out_in_any_phase_returns_a_rule(problem, formulation, limit):
    result = ig.solve(problem, ig.simulate(), 0.15, "scip", formulation, time_limit=limit)
    assert result.status == "time_limit" and result.bound <= result.objective <= result.start.objective


def test_the_memory_limit_stops_a_solve():
    result = ig.solve(ig.Tree(3, 10), ig.simulate(), 0.15, "highs", "flow-full", memory_limit=0.01)
    assert result.status == "feasible" and "memory_limit" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_wide_gap_ends_the_solve_and_is_reported_as_it_is(solver):
    result = ig.solve(ig.GMeans(5, 2, "power"), random_evidence(0, 30, 3), 0.2, solver, gap=0.99, time_limit=None)
    assert result.status == "optimal" and 0 < result.gap <= 0.99
    assert result.gap == pytest.approx((result.objective - result.bound) / (result.objective + result.noise))


def test_a_bound_above_a_feasible_objective_is_an_error():
    instance, rule = Instance(SMALL, EVIDENCE, 0.1), ig.solve(SMALL, EVIDENCE, 0.1).rule
    record = SolveRecord(instance, Settings(), Route("highs"), 0.0)
    for event in (
        Incumbent(rule, "highs", instance.objective(rule)),
        Bound(1.01 * instance.score(rule)),
        Ended(Stop.CONVERGED),
    ):
        record.note(event)
    result = result_of(record, EVIDENCE, 0.1)
    assert result.status == "solver_error" and result.bound > result.objective


def test_gurobi_over_its_licence_says_what_to_do():
    pytest.importorskip("gurobipy")
    result = ig.build(ig.GMeans(2), random_evidence(0, 40, 3), 0.1).solve("gurobi", "greedy", 20, reduce=False)
    if "size-limited" in SOLVERS["gurobi"].licence():
        assert result.status == "solver_error" and 'solver="scip"' in result.message
    assert np.isfinite(result.objective)


def test_a_missing_gurobi_says_what_to_do(monkeypatch):
    monkeypatch.setattr(SOLVERS["gurobi"], "installed", lambda: False)
    with pytest.raises(ig.InputError, match="pip install gurobipy"):
        ig.solve(SMALL, EVIDENCE, solver="gurobi")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "hihgs"}, "Did you mean 'highs'"),
        ({"formulation": "flo"}, "Did you mean 'flow'"),
        ({"warm_start": "gredy"}, "Did you mean 'greedy'"),
        ({"time_limit": -1}, "time_limit"),
        ({"threads": 0}, "threads"),
        ({"cost": -1}, "cost"),
        ({"cost": [0.1, 0.2]}, "40 types"),
        ({"cost": "cheap"}, "FollowUp"),
        ({"options": {"a": 1}}, "solver must be"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(ig.InputError, match=message):
        ig.solve(SMALL, EVIDENCE, **arguments)


@pytest.mark.parametrize(
    ("problem", "study", "solver"),
    [
        (ig.GMeans(3), {"types": 800, "covariates": 3}, "exact"),
        (ig.GMeans(3), {"types": 30, "covariates": 8}, "exact"),
        (ig.GMeans(3), {"types": 800, "covariates": 8}, "heuristic"),
        (ig.GMeans(3, margin=0), {"types": 30, "covariates": 2}, "scip"),
        (ig.GMeans(16), {"types": 100, "covariates": 2}, "heuristic"),
        (ig.SparseLinear(2, "site"), {"types": 800, "sites": 50}, "exact"),
        (ig.SparseLinear(2), {"types": 800, "covariates": 5}, "exact"),
        (ig.SparseLinear(2), {"types": 800, "covariates": 12}, "heuristic"),
    ],
)
def test_auto_searches_only_where_a_useful_bound_is_in_reach(problem, study, solver):
    route = choose_route(Instance(problem, ig.simulate("cells", **study), 0.15), Settings())
    assert route.solver == solver and ("took the heuristic" in (route.note or "")) == (solver == "heuristic")
