"""The best tree on a grid, by the search that suits the grid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.search.exact import RootSearch, Stopped, expanded
from ignorance_opt.tree.search.fine import FineSearch, fine_plan, is_fine
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.sums import Sums
from ignorance_opt.tree.search.workspace import CACHE_BYTES, make_workspace


def exact_plan(
    sums: Sums,
    monitor: Monitor,
    on_plan: Callable[[Plan], None] | None = None,
    *,
    limit_groups: bool = True,
    skipping: bool = True,
    cache_bytes: int = CACHE_BYTES,
) -> Plan | None:
    """The best tree without regard to shares and covariates, or None at the deadline. Bounds go to `monitor`."""
    grid = sums.grid
    groups = grid.groups if limit_groups else None
    with monitor.stop_flag() as stop:
        workspace = make_workspace(sums, stop, groups=groups, cache_bytes=cache_bytes)

        def prove(score: float) -> None:
            monitor.prove(score - 4 * max(1, grid.depth) * workspace.tolerance)

        try:
            if skipping and groups is None and is_fine(grid):
                score, plan = fine_plan(grid, workspace, monitor.threads, on_plan or (lambda _: None), prove)
            else:
                known = monitor.score * (1 + 1e-9)
                score, plan = RootSearch(grid, workspace, monitor.threads, on_plan, prove, skipping, known).run()
        except Stopped:
            return None
    prove(score)
    return plan


def load_kernel(sums: Sums, fine: bool) -> None:
    """Call the kernel of one of the two searches, and no other."""
    grid, workspace = sums.grid, make_workspace(sums, np.zeros(1, np.int64))
    if fine:
        FineSearch(grid, workspace, sums.cutoff, True, lambda _: None, lambda _: None).load()
    else:
        expanded(workspace, grid.everyone, 1)
