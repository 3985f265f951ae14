"""What you need to write a formulation or a solver of your own, and to check it. See docs/guides/extending.md."""

from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.algorithms import Algorithm
from ignorance_opt.extend.conformance import Conformance, check_formulation, check_solver
from ignorance_opt.extend.rules import linear_rule
from ignorance_opt.formulations.model import Codec, Formulation, PyomoModel
from ignorance_opt.formulations.parts import define_objective
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import Controls, Listener, Needs, Outcome, Refusal, Solver, Stop
from ignorance_opt.tree.problem import leaf_scores
from ignorance_opt.tree.search.grid import Grid

__all__ = [
    "Algorithm",
    "ArrayModel", "Codec", "Conformance", "Controls", "Formulation", "Grid", "Instance", "Listener", "Monitor", "Needs",
    "Outcome", "PyomoModel", "Refusal", "Solver", "Stop", "check_formulation", "check_solver", "define_objective",
    "leaf_scores", "linear_rule",
]  # fmt: skip
