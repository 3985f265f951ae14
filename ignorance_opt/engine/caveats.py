"""What a user is told when a model that they hold may not be solved as they mean it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ignorance_opt.core.errors import listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.engine.scaling import least_credible
from ignorance_opt.engine.starts import quick_start
from ignorance_opt.formulations.model import Codec, Formulation
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.solvers.contract import Solver
from ignorance_opt.util.arrays import Bools, Floats

_USUAL_TOLERANCE = 1e-5
"""Of solvers at their default settings, for integrality and for feasibility."""
_WIDEST_RANGE = 1e7
"""The ratio of a row's largest coefficient to its smallest from which an integrality tolerance can hide the latter."""


def caveats_of_a_solve(
    changes: Changes, codec: Codec, solver: Solver | None, constrained: Instance[Any] | None
) -> Iterator[str]:
    """`constrained` is the instance that holds the user's rows, if one does. It has them with their big-Ms removed."""
    yield from codec.caveats(changes)
    if changes.new_priorities and changes.added.priorities and solver is not None and solver.ignores_priorities:
        yield f'{solver.name} takes no branching priorities, so yours were not used. Use solver="scip" or "gurobi".'
    added = () if constrained is None else constrained.added
    presolved = [row for rows in added if isinstance(rows, StatusRows) for row in rows.matrix]
    if constrained is None or any(map(_too_wide, presolved)):
        yield from _wide_rows(changes)


def caveats_of_written_rows(changes: Changes, codec: Codec) -> Iterator[str]:
    """A file has the user's rows as they were written, without the scaling that a solve gives them."""
    yield from codec.caveats(changes)
    if changes.new_priorities and changes.added.priorities:
        yield "A model file holds no branching priorities, so yours are not in it."
    if names := _families(changes, changes.scale * _USUAL_TOLERANCE > 0.1):
        yield (
            f"The coefficients of {names} are so small that a solver's tolerance may hide them in this file. "
            "Multiply both sides by a constant that brings them near 1."
        )
    yield from _wide_rows(changes)


def caveats_of_a_file(
    instance: Instance[Any], formulation: Formulation, arrays: ArrayModel, scaled: bool
) -> Iterator[str]:
    """Why a solver at its default settings may read a wrong optimum from the file of a model as it was built."""
    if not scaled and not 1e-3 < instance.unit < 1e9:
        yield (
            f"The objective is of order {instance.unit:.0e}, at which solvers report false optima. "
            "Write the file with scaled=True (--scaled)."
        )
    if (needed := formulation.tolerance_needed(instance)) < _USUAL_TOLERANCE:
        yield (
            f"Solve this file with an integrality tolerance of {10 ** math.floor(math.log10(needed)):.0e} or less "
            "(Gurobi's IntFeasTol, HiGHS's mip_feasibility_tolerance, SCIP's numerics/feastol). At a default "
            "tolerance its big-Ms can swallow the margin, and give an optimum that no rule attains."
        )
    start = quick_start(instance, time.monotonic() + 1)
    if start is not None and 0 < instance.score(start.rule) < least_credible(arrays):
        yield "The effects span so many orders of magnitude that solvers may misjudge this file's optimum."


def _wide_rows(changes: Changes) -> Iterator[str]:
    wide = np.array([_too_wide(values) for _, values, *_ in changes.added.rows], dtype=bool)
    if names := _families(changes, wide):
        yield (
            f"The coefficients of {names} span seven orders of magnitude or more, so a solver's tolerance may hide the "
            "smallest. Check that the rule does what you meant, and use the smallest big-M that is valid."
        )


def _too_wide(coefficients: Floats) -> bool:
    sizes = np.abs(coefficients[coefficients != 0])
    return bool(sizes.max(initial=0.0) >= _WIDEST_RANGE * sizes.min(initial=math.inf))


def _families(changes: Changes, rows: Bools) -> str:
    return listing(name for name, span in changes.added.constraints.items() if rows[span].any())
