"""The MIP solvers by name."""

from __future__ import annotations

from ignorance_opt.solvers.contract import Solver
from ignorance_opt.solvers.gurobi import Gurobi
from ignorance_opt.solvers.highs import Highs
from ignorance_opt.solvers.scip import Scip

SOLVERS: dict[str, Solver] = {
    solver.name: solver
    for solver in (
        Highs(),
        Scip(),
        Gurobi(),
    )
}
