"""The rules that `analyze` tries unless it is given others."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

from ignorance_opt.analysis.structure.finding import StructureTest
from ignorance_opt.analysis.structure.rule_families import BETWEEN, LEVELS, ONE_SPLIT, SLOPE
from ignorance_opt.analysis.structure.thresholds import COARSE, FINE, least_leaf
from ignorance_opt.core.problem import Problem
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.tree.problem import Tree

_IN_FOLDS = {1: (16, 5000), 2: (16, 1500), 3: (8, 150), 4: (6, 50)}
"""For each depth, the most thresholds per covariate, and about how many splits a search of a second can take."""
_SPLITS_ON_ALL = {1: 20_000, 2: 1500, 3: 300, 4: 60}
_SHAPES = (1, 2), (2, 3), (2, 4), (3, 4), (3, 5), (3, 6), (3, 8), (4, 11), (4, 16)
"""Depths with their most groups, from the simplest up."""
_FEWEST_FOR_SETS, _SHARP, _FINEST = 4, 100, 999


def _name(tree: Tree) -> str:
    return f"depth {tree.depth}" + ", sets of levels" * (tree.category_splits == "sets")


def _leaf(types: int, test: StructureTest) -> int:
    """A twentieth of the `types` that a fit will see; but if a rare group may be the finding, half of that group."""
    if (rarest := test._verdict.rarest) and test._verdict.families[LEVELS][1] <= test.alpha:
        return max(1, int(types * rarest / 2))
    return max(least_leaf(types), math.ceil(types / 20))


def _trees(evidence: Evidence, types: int, leaf: int, depth: int, most: int, splits: int) -> list[Tree]:
    """With sets of levels too, if there are any."""
    features = evidence.encoding.features
    levels = [len(feature.levels) for feature in features if feature.levels is not None]
    thresholds = min(most, max(2, (splits - sum(levels)) // max(1, len(features) - len(levels))))
    ways = ["single", "sets"][: 1 + (max(levels, default=0) >= _FEWEST_FOR_SETS)] * (types >= (depth + 1) * leaf)
    return [Tree(depth, thresholds, leaf, leaf, category_splits=way) for way in ways]


def default_trees(evidence: Evidence, types: int, test: StructureTest) -> dict[str, Problem]:
    """For the folds."""
    leaf = _leaf(types, test)
    trees = (tree for depth, sizes in _IN_FOLDS.items() for tree in _trees(evidence, types, leaf, depth, *sizes))
    return {_name(tree): tree for tree in trees}


def growing_trees(evidence: Evidence, test: StructureTest) -> Iterator[tuple[str, Problem]]:
    """By name, from the simplest up. A finding that only two levels of splits make is not for one split to explain.

    A split with the gain g is placed to within about 2 / g of the rows, so only a sharp one gets a finer grid.
    """
    own = test._verdict.families
    simple = any(own[name][1] <= test.alpha for name in (ONE_SPLIT, SLOPE, BETWEEN, LEVELS) if name in own)
    gain = own.get(ONE_SPLIT, (0.0,))[0]
    most = FINE if gain < _SHARP else min(_FINEST, 20 * int(gain / 40) - 1)
    types, leaf = len(evidence), _leaf(len(evidence), test)
    for depth, groups in _SHAPES[not simple :]:
        for tree in _trees(evidence, types, leaf, depth, most if depth < 4 else COARSE, _SPLITS_ON_ALL[depth]):
            yield _name(tree), dataclasses.replace(tree, max_groups=groups if groups < 2**depth else None)
