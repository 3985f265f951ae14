"""What the solver layer costs, and how well it keeps a time limit."""

from __future__ import annotations

from statistics import median

from common import COST, header, main, new_worker, row, timed

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.routes import choose_route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.solve_job import SolveJob
from ignorance_opt.formulations.tree.flow_full import build
from ignorance_opt.solvers.registry import SOLVERS


def overshoot() -> None:
    """Seconds past the limit, and the phase that was cut, on the unreduced flow model from a greedy start."""
    problem, evidence = ig.Tree(3, 10, max_groups=5, max_abstain_share=0.03), ig.simulate()
    print(f"{len(build(Instance(problem, evidence, COST)).codec.arcs):,} variables.\n")
    header("solver", "limit 1 s", "limit 5 s", "limit 20 s")
    for solver in ("highs", "scip", "gurobi"):
        cells = []
        for limit in (1, 5, 20):
            new_worker(ig.Tree(1), solver)
            result, took = timed(ig.solve, problem, evidence, COST, solver, "flow-full", "greedy", limit)
            assert result.rule is not None
            phase = [name for name in ("start", "build", "translate", "solve") if result.stats.seconds[name]][-1]
            cells.append(f"{took - limit:+.2f} ({phase if result.status == 'time_limit' else result.status})")
        row(solver, *cells)


def overhead() -> None:
    """A tiny tree on HiGHS through a warm worker, and the same job run in this process."""
    problem, evidence, settings = ig.Tree(1, 4), ig.simulate(types=30), Settings("highs", mip=SOLVERS["highs"])
    instance = Instance(problem, evidence, COST)
    job = SolveJob(instance, settings, choose_route(instance, settings), float("inf"), None)
    inside = median(timed(job, lambda _: None)[1] for _ in range(21))
    through = median(timed(ig.solve, problem, evidence, COST, "highs", threads=1)[1] for _ in range(21))
    header("in process, s", "through the worker, s", "added, s")
    row(inside, through, through - inside)


if __name__ == "__main__":
    main(overshoot, overhead)
