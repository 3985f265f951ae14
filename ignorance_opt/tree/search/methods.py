"""The tree methods that need no MIP solver, each reporting to a monitor."""

from __future__ import annotations

from ignorance_opt.core.instance import PartBounds
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.greedy import greedy_plan, pruned_plan
from ignorance_opt.tree.search.grid import Plan
from ignorance_opt.tree.search.repair import repaired_plan
from ignorance_opt.tree.search.sums import Sums


def offer_plan(sums: Sums, monitor: Monitor, plan: Plan, source: str) -> None:
    """Offer a tree or, if it is good but breaks a limit, its repair."""
    rule = sums.grid.rule(plan)
    if monitor.offer(rule, source) and not sums.grid.needs_splits:
        return
    if monitor.rule not in (None, rule) and monitor.instance.score(rule) >= monitor.score * (1 - 1e-9):
        return
    if (repaired := repaired_plan(sums, plan, monitor.deadline)) is not None:
        monitor.offer(sums.grid.rule(repaired), f"{source}, repaired")


def greedy_tree(sums: Sums, monitor: Monitor) -> None:
    offer_plan(sums, monitor, greedy_plan(sums, monitor.deadline), "greedy")


def exact_tree(sums: Sums, monitor: Monitor, parts: PartBounds | None = None) -> None:
    """The best tree without constraints or limits on shares and covariates gives a bound, and is repaired."""
    from ignorance_opt.tree.search.optimum import exact_plan

    plan = exact_plan(sums, monitor, lambda plan: offer_plan(sums, monitor, plan, "exact"), parts=parts)
    if plan is not None:
        offer_plan(sums, monitor, plan, "exact")


def pruned_tree(sums: Sums, monitor: Monitor) -> float | None:
    """The paper's method for `max_groups`. Returns its optimisation error: what the pruning added to the objective."""
    from ignorance_opt.tree.search.optimum import exact_plan

    grid = sums.grid
    plan = exact_plan(sums, monitor, limit_groups=False)
    if plan is None:
        return None
    pruned = plan if grid.groups is None else pruned_plan(sums, plan, grid.groups)
    if not monitor.offer(grid.rule(pruned), "pruned"):
        offer_plan(sums, monitor, plan, "pruned")
    kept = monitor.rule if isinstance(monitor.rule, TreeRule) else grid.rule(pruned)
    return max(0.0, grid.instance.objective(kept) - grid.instance.objective(grid.rule(plan)))
