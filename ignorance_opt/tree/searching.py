"""How trees are found without a MIP solver."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ignorance_opt.core.constraint import read_constraint
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.searching import Family, PiecewiseSearch, SearchEnd, SearchOutcome
from ignorance_opt.core.side_constraints import SideConstraint
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.constrained.tractability import FORMS, SMALL_GRAPH, graph_size, needs_branching
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.tree.search.methods import exact_tree, greedy_tree, offer_plan, pruned_tree
from ignorance_opt.tree.search.sums import Sums, ever_finer

_QUICK_SEARCH = 1e8
_FAMILY = {"depth": 3, "thresholds": 10}


class TreeSearch(PiecewiseSearch[Tree]):
    starts = ("auto", "greedy", "exact", "pruned")
    has_heuristic = True
    ranks_rules = True
    families: ClassVar = {
        "tree": Family("tree", {"shape": "tree"}, _FAMILY, (30, 200, 800, 8000)),
        "tree-limits": Family(
            "tree", {"shape": "tree"}, _FAMILY | {"max_groups": 5, "max_abstain_share": 0.03}, (30, 200, 800, 8000)
        ),
    }
    kernels = ("trees", "trees on fine grids", "constrained trees", "trees with limits")

    def quick_start(self, instance: Instance[Tree], monitor: Monitor) -> None:
        for sums in ever_finer(Grid(instance), monitor):
            greedy_tree(sums, monitor)

    def plainly_infeasible(self, instance: Instance[Tree]) -> bool:
        """The root can neither be a leaf nor split."""
        grid = Grid(instance)
        if grid.may_be_root(None):
            return False
        splits = grid.with_room(grid.everyone, grid.splits[grid.may_be_root(grid.splits)])
        return not (grid.depth and grid.addable(grid.no_covariates)[grid.covariate[splits]].any())

    def repair(self, instance: Instance[Tree], monitor: Monitor, rule: Rule) -> None:
        assert isinstance(rule, TreeRule)
        grid = Grid(instance)
        offer_plan(Sums(grid), monitor, grid.plan(rule, lenient=True), "user")

    def search_start(self, instance: Instance[Tree], monitor: Monitor, kind: str) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        if needs_branching(instance) and kind in ("auto", "exact"):
            from ignorance_opt.tree.constrained.methods import coarse_tree, constrained_tree

            whole = kind == "exact" and not self.beyond_exact(instance)
            (constrained_tree if whole else coarse_tree)(Grid(instance), monitor)
            return facts
        for sums in ever_finer(Grid(instance), monitor):
            if kind == "pruned":
                facts["pruning_error"] = pruned_tree(sums, monitor)
            elif kind == "auto" and _has_limits(instance):
                from ignorance_opt.tree.search.dual import lagrangian_trees

                lagrangian_trees(sums, monitor)
            else:
                (greedy_tree if kind == "greedy" else exact_tree)(sums, monitor)
        return facts

    def start_to_run(self, solver: str, kind: str) -> bool:
        return kind in ("exact", "pruned")

    def beyond_exact(self, instance: Instance[Tree]) -> str | None:
        if needs_branching(instance):
            return None if graph_size(Grid(instance)) <= 1 else "hold the boxes of so deep a tree on so fine a grid"
        if instance.problem.max_covariates is None or Grid(instance).feature_sets():
            return None
        return "try every set of covariates that max_covariates allows"

    def takes(self, instance: Instance[Tree], form: type[SideConstraint]) -> bool:
        return form in FORMS

    def quickly_solved(self, instance: Instance[Tree]) -> bool:
        grid = Grid(instance)
        splits = float(len(grid.splits))
        if needs_branching(instance):
            return graph_size(grid) <= SMALL_GRAPH
        return bool(splits ** max(0, grid.depth - 2) * (grid.bins.size + splits**2) < _QUICK_SEARCH)

    def uses_kernels(self, solver: str, start: object) -> bool:
        return solver == "exact" or start in ("exact", "pruned") or (solver != "heuristic" and start == "auto")

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        from ignorance_opt.tree.constrained.methods import load_kernels
        from ignorance_opt.tree.search.limited import load_list_kernels
        from ignorance_opt.tree.search.optimum import load_kernel

        grid = Grid(Instance(Tree(2, min_size=1), evidence, 1.0))
        if name == self.kernels[2]:
            load_kernels(grid)
        elif name == self.kernels[3]:
            load_list_kernels(grid)
        else:
            load_kernel(Sums(grid), fine=name != "trees")

    def later_kernels(self, instance: Instance[Tree]) -> tuple[str, ...]:
        from ignorance_opt.tree.search.fine import is_fine

        grid = Grid(instance)
        if needs_branching(instance):
            return self.kernels[2:3]
        if _has_limits(instance):
            return self.kernels[3:] if grid.shares.any() else ()
        return self.kernels[1:2] if grid.groups is None and is_fine(grid) else ()

    def exact(self, instance: Instance[Tree], monitor: Monitor) -> SearchOutcome:
        if needs_branching(instance):
            from ignorance_opt.tree.constrained.methods import constrained_tree

            return constrained_tree(Grid(instance), monitor)
        if _has_limits(instance):
            from ignorance_opt.tree.search.limited import limited_tree

            return limited_tree(Grid(instance), monitor)
        for sums in ever_finer(Grid(instance), monitor, drop=2):  # Once, unless rounding has left the gap open.
            exact_tree(sums, monitor, instance.part_bounds)
        return SearchOutcome(SearchEnd.FINISHED)

    def heuristic(self, instance: Instance[Tree], monitor: Monitor, start: str | Rule | None) -> SearchOutcome:
        if isinstance(start, Rule):  # Otherwise the greedy tree was the quick start.
            self.quick_start(instance, monitor)
        return SearchOutcome(SearchEnd.STOPPED, used_start=False)

    def ranked_rules(
        self, instance: Instance[Tree], limit: float, most: int, deadline: float
    ) -> tuple[list[TreeRule], bool]:
        from ignorance_opt.tree.search.ranking import best_trees

        return best_trees(instance, limit, most, deadline)

    def checks(self) -> list[Tree]:
        return [
            Tree(2, 3, min_size=1, penalty=0),
            Tree(2, 3, min_size=2, min_abstain_size=2, max_groups=2),
            Tree(1, "all", min_size=2, max_abstain_share=0.3),
            Tree(2, 2, min_size=1, max_site_abstain_share=0.4, max_covariates=1),
        ]

    def every_rule(self, instance: Instance[Tree]) -> Iterator[TreeRule]:
        grid = Grid(instance)
        return (grid.rule(plan) for plan in grid.every_plan(grid.everyone, grid.depth))

    def small_problem(self, problem: Tree) -> Tree:
        kinds = {type(constraint).__name__ for constraint in problem.constraints} - {"NoSplit"}
        if kinds:  # These are broken at first, so that the search must branch.
            both_ways = [f"Monotone('consumption', {increasing})" for increasing in (True, False)]
            texts = both_ways if "Monotone" in kinds else ["AbstainShare({}, at_most=0.5, at_least=0.5)"]
            return Tree(2, thresholds=3, min_size=1, penalty=0, constraints=list(map(read_constraint, texts)))
        return Tree(1, thresholds=1, min_size=1, max_abstain_share=problem.max_abstain_share)


def _has_limits(instance: Instance[Tree]) -> bool:
    """Whether a limit on shares or covariates couples the two sides of a split."""
    problem = instance.problem
    limits = [
        (problem.max_abstain_share, 1),
        (problem.max_site_abstain_share, 1),
        (problem.max_covariates, len(instance.encoding.covariates)),
    ]
    return any(limit is not None and limit < free for limit, free in limits)
