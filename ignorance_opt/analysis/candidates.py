"""The rules that `analyze` tries unless it is given others."""

from __future__ import annotations

import dataclasses

from ignorance_opt.core.problem import Problem
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.tree.problem import Tree

_DEPTHS = {1: (16, 5000), 2: (16, 1500), 3: (8, 150), 4: (6, 50)}
"""For each depth, the most thresholds per covariate, and about how many splits a search of a second can take."""
_LEAF_SHARE, _FEWEST_IN_LEAF, _FEWEST_FOR_SETS = 0.05, 5, 4


def default_trees(evidence: Evidence, types: int) -> dict[str, Problem]:
    """Trees whose leaves hold a twentieth of the `types` that a fit will see, and five if there are enough."""
    leaf, features = (
        max(min(_FEWEST_IN_LEAF, max(2, types // 4)), round(_LEAF_SHARE * types)),
        evidence.encoding.features,
    )
    levels = [len(feature.levels) for feature in features if feature.levels is not None]
    numeric, trees = len(features) - len(levels), {}
    for depth, (most, splits) in _DEPTHS.items():
        if types < (depth + 1) * leaf:
            break
        thresholds = min(most, max(2, (splits - sum(levels)) // max(1, numeric)))
        tree = Tree(depth, thresholds, min_size=leaf, min_abstain_size=leaf)
        trees[f"depth {depth}"] = tree
        if max(levels, default=0) >= _FEWEST_FOR_SETS:
            trees[f"depth {depth}, sets of levels"] = dataclasses.replace(tree, category_splits="sets")
    return dict(trees)
