"""The best tree on a grid, by the search that suits the grid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ignorance_opt.core.instance import PartBounds
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.search.exact import RootSearch, Stopped, expanded
from ignorance_opt.tree.search.fine import FineSearch, fine_plan, is_fine
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.sums import NEVER, Sums
from ignorance_opt.tree.search.workspace import CACHE_BYTES, make_workspace


def exact_plan(
    sums: Sums,
    monitor: Monitor,
    on_plan: Callable[[Plan], None] | None = None,
    *,
    limit_groups: bool = True,
    skipping: bool = True,
    cache_bytes: int = CACHE_BYTES,
    parts: PartBounds | None = None,
) -> Plan | None:
    """The best tree without regard to shares and covariates, or None at the deadline. Bounds go to `monitor`.

    The `parts` are the two sides of each root split.
    """
    grid = sums.grid
    groups = grid.groups if limit_groups else None
    with monitor.stop_flag() as stop:
        workspace = make_workspace(sums, stop, groups=groups, cache_bytes=cache_bytes)

        rounding = 4 * max(1, grid.depth) * workspace.tolerance

        def prove(score: float) -> None:
            monitor.prove(score - rounding)

        try:
            if skipping and groups is None and is_fine(grid):
                score, plan = fine_plan(grid, workspace, monitor.threads, on_plan or (lambda _: None), prove)
            else:
                known = monitor.score * (1 + 1e-9)
                search = RootSearch(grid, workspace, monitor.threads, on_plan, prove, skipping, known)
                score, plan = search.run() if parts is None else _run_from(parts, search, rounding)
        except Stopped:
            return None
    prove(score)
    return plan


def _run_from(parts: PartBounds, search: RootSearch, rounding: float) -> tuple[float, Plan]:
    """Begin from these bounds, and leave better ones in their place, even if the deadline comes first."""
    unit = search.grid.instance.unit
    if parts.values is not None:
        search.known_sides = np.minimum(parts.values / unit, NEVER)
    try:
        return search.run()
    finally:
        if search.sides.size:
            parts.values = np.where(search.sides < NEVER / 2, np.maximum(search.sides - rounding, 0.0), np.inf) * unit


def load_kernel(sums: Sums, fine: bool) -> None:
    """Call the kernel of one of the two searches, and no other."""
    grid, workspace = sums.grid, make_workspace(sums, np.zeros(1, np.int64))
    if fine:
        FineSearch(grid, workspace, sums.cutoff, True, lambda _: None, lambda _: None).load()
    else:
        expanded(workspace, grid.everyone, 1)
