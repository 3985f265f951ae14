"""A tree from which a search in another model class can begin."""

from __future__ import annotations

import time

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.tree.search.methods import exact_tree, greedy_tree
from ignorance_opt.tree.search.sums import Sums


def seed_tree(instance: Instance[Problem], monitor: Monitor, depth: int, exact: bool) -> TreeRule | None:
    """The greedy or exact tree on the same data, found in at most half the time left."""
    tree = instance.with_problem(Tree(min(depth, 4), thresholds=8, min_size=instance.problem.min_size))
    inner = Monitor(tree, (time.monotonic() + monitor.deadline) / 2, monitor.threads)
    sums = Sums(Grid(tree))
    greedy_tree(sums, inner)
    if exact:
        exact_tree(sums, inner)
    return inner.rule if isinstance(inner.rule, TreeRule) else None
