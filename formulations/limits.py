"""How large a model may be. Checked before any work, without Pyomo."""

from __future__ import annotations

from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problems import GMeans, Tree
from ignorance_opt.search.tree.grid import Grid

MAX_VARIABLES, MAX_NONZEROS = 1_500_000, 10_000_000


def oversize(instance: Instance[Any], name: str) -> str | None:
    """Why the full model of this formulation is too large to build, with what to lower."""
    problem, n, outcomes = instance.problem, len(instance), len(instance.outcomes)
    if isinstance(problem, Tree):
        grid, advice = Grid(instance), 'Lower depth or thresholds, or solve with formulation="flow", which is reduced'
        if name != "compact":
            variables = _flow_variables(grid)
            return (
                f"about {variables:.2g} variables, over the limit of {MAX_VARIABLES:,}. {advice}"
                if variables > MAX_VARIABLES
                else None
            )
        nonzeros = n * 2.0**grid.depth * (len(grid.splits) / 2 + grid.depth + 6 * outcomes + 15)
    elif isinstance(problem, GMeans):
        cells, advice = min(problem.cells, n), 'Lower cells, or use solver="heuristic"'
        nonzeros = n * cells * (cells * (2 * len(instance.design.terms) + 4) + 10 * outcomes + 10)
    else:
        width, advice = len(instance.design.terms) + 3, 'Use fewer covariates or types, or solver="heuristic"'
        rows = min(n, len(instance.sites) * width) if problem.abstain == "site" and name == "strong" else n
        nonzeros = 2.0 * rows * width * (outcomes + 1)
    return (
        f"about {nonzeros:.2g} non-zeros, over the limit of {MAX_NONZEROS:,}. {advice}"
        if nonzeros > MAX_NONZEROS
        else None
    )


def _flow_variables(grid: Grid) -> float:
    """An estimate: sets halve at each level, which limits their splits, and the order of splits does not matter."""
    states, variables = 1.0, 2.0
    for level in range(grid.depth):
        splits = min(len(grid.splits), len(grid.tops) * max(0.0, len(grid.bins) / 2**level - 1))
        variables += states * splits
        states *= 2 * splits / (level + 1) * 0.85**level
        variables += 2 * states
    return variables


def refuse_oversize(instance: Instance[Any], name: str) -> None:
    if reason := oversize(instance, name):
        raise InputError(f"The full {name} model would have {reason}.")
