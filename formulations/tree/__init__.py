"""What each tree formulation declares."""

from __future__ import annotations

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import BarredSplits, ColumnBudget, StatusRows
from ignorance_opt.formulations.arcs import SOLVER_OPTIONS
from ignorance_opt.formulations.limits import MAX_VARIABLES, too_many_nonzeros
from ignorance_opt.formulations.model import InModule
from ignorance_opt.solvers.contract import Needs
from ignorance_opt.tree.constrained.tractability import FORMS
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.search.grid import Grid

_ADVICE = 'Lower depth or thresholds, or solve with formulation="flow", which is reduced'

_MOST_STUMPS = 10_000_000
_CONFLICTING = 0.002
"""The rows of monotonicity have at least about this many non-zeros for each pair of variables."""


class FlowFull(InModule):
    name = "flow-full"
    model = "tree"
    module = "flow_full"
    forms = FORMS

    def oversize(self, instance: Instance[Tree]) -> str | None:
        grid = Grid(instance)
        variables = _flow_variables(grid)
        if variables <= MAX_VARIABLES:
            return too_many_nonzeros(_CONFLICTING * variables**2, _ADVICE) if grid.ordered else None
        return f"about {variables:.2g} variables, over the limit of {MAX_VARIABLES:,}. {_ADVICE}"


class Flow(FlowFull):
    name = module = "flow"
    finds_start = uses_kernels = True

    def reduces(self, instance: Instance[Tree]) -> bool:
        return True


class FlowStumps(InModule):
    name = "flow-stumps"
    model = "tree"
    module = "flow_stumps"
    solver_options = SOLVER_OPTIONS
    forms = StatusRows, BarredSplits

    def oversize(self, instance: Instance[Tree]) -> str | None:
        if (stumps := _flow_variables(Grid(instance))) <= _MOST_STUMPS:
            return None
        return f"about {stumps:.2g} stumps to compare, over the limit of {_MOST_STUMPS:,}. {_ADVICE}"

    def reduces(self, instance: Instance[Tree]) -> bool:
        return not self.oversize(instance)

    def preferred(self, instance: Instance[Tree], reduce: bool) -> bool:
        return not reduce

    def reads_rows_back(self, instance: Instance[Tree]) -> bool:
        return True


class Compact(InModule):
    name = "compact"
    model = "tree"
    module = "compact"
    needs = Needs.CONVEX
    forms = StatusRows, BarredSplits, ColumnBudget

    def oversize(self, instance: Instance[Tree]) -> str | None:
        grid = Grid(instance)
        per_leaf = len(grid.splits) / 2 + grid.depth + 6 * len(instance.outcomes) + 15
        return too_many_nonzeros(len(instance) * 2.0**grid.depth * per_leaf, _ADVICE)


class Oct(Compact):
    name = module = "oct"

    def tolerance_needed(self, instance: Instance[Tree]) -> float:
        return 0.25 / max(map(len, Grid(instance).tops), default=1)


def _flow_variables(grid: Grid) -> float:
    """An estimate: sets halve at each level, which limits their splits, and the order of splits does not matter."""
    states = 1.0
    variables = 2.0
    for level in range(grid.depth):
        splits = min(len(grid.splits), len(grid.tops) * max(0.0, len(grid.bins) / 2**level - 1))
        variables += states * splits
        states *= 2 * splits / (level + 1) * 0.85**level
        variables += 2 * states
    return variables
