"""What you need to write and check your own algorithm, formulation or solver. See docs/guides/extending.md."""

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.engine.algorithms import Algorithm
from ignorance_opt.extend.conformance import Conformance, check_algorithm, check_formulation, check_solver
from ignorance_opt.extend.rules import Grid, cut_covariate, gmeans_rule, intervals_rule, linear_rule, tree_rule
from ignorance_opt.formulations.model import Codec, Formulation, PyomoModel
from ignorance_opt.formulations.parts import define_objective
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import Controls, Listener, Needs, Outcome, Refusal, Solver, Stop
from ignorance_opt.tree.problem import leaf_scores

__all__ = [
    "Algorithm", "ArrayModel", "Codec", "Conformance", "Controls", "Formulation", "Grid", "Instance", "Listener",
    "Monitor", "Needs", "Outcome", "PyomoModel", "Refusal", "Solver", "Stop", "check_algorithm", "check_formulation",
    "check_solver", "cut_covariate", "define_objective", "gmeans_rule", "intervals_rule", "leaf_scores", "linear_rule",
    "tree_rule", "violation",
]  # fmt: skip
