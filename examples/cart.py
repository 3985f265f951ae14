"""CART with pruning, as a plain function from an instance to a rule.

Run this file to check it against enumeration, and to set it beside the optimum on the trees of the collection.
"""

import math
import sys

import numpy as np

import ignorance_opt as ig
from ignorance_opt import extend


def cart(instance):
    """Grow a tree to its full depth, with the best single split at each node, and then prune it."""
    problem = instance.problem
    if problem.constraints or len(instance.share_limits[1]) or problem.max_covariates is not None:
        raise extend.Refusal("it keeps to no constraint, and to no limit on shares or covariates.")
    grid = extend.Grid(instance)
    subtrees = pruned(grid, grid.everyone, grid.depth)
    most = math.inf if problem.max_groups is None else problem.max_groups
    _, plan = min((best for groups, best in subtrees.items() if groups <= most), key=lambda best: best[0])
    return grid.rule(plan)


def pruned(grid, atoms, depth):
    """For each number of predicting leaves, the score and the plan of the best pruning of a node's greedy subtree."""
    predicting, abstaining = scores(grid, atoms)
    best = {1: (predicting, True), 0: (abstaining, False)}
    split = best_split(grid, atoms) if depth else None
    if split is None:
        return best
    left, right = (pruned(grid, side, depth - 1) for side in grid.part(atoms, split))
    for left_groups, (left_score, left_plan) in left.items():
        for right_groups, (right_score, right_plan) in right.items():
            groups, score = left_groups + right_groups, left_score + right_score
            if groups not in best or score < best[groups][0]:
                best[groups] = score, (split, left_plan, right_plan)
    return best


def best_split(grid, atoms):
    """The split whose sides score least as leaves, or None if no split leaves room for two."""
    splits = grid.candidates(atoms)
    totals = np.array([sum(min(scores(grid, side)) for side in grid.part(atoms, split)) for split in splits])
    return int(splits[totals.argmin()]) if np.isfinite(totals).any() else None


def scores(grid, atoms):
    return extend.leaf_scores(grid.instance, np.isin(grid.atom, atoms))


if __name__ == "__main__":
    print(extend.check_algorithm(cart, "tree"))
    suite = {"name": "CART", "solvers": [cart], "instances": [{"collection": "tree-*"}]}
    print(ig.run_suite(suite, sys.argv[1] if len(sys.argv) > 1 else "cart-runs").instance_table())
