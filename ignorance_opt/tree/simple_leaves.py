"""Shares of an error rate for the leaves of all trees, which are larger for leaves that are simpler to state.

A leaf is a set of terms, each a side of a cut or a set of one category's levels. Its share is the chance of drawing it
by a fixed lottery, so the shares sum to at most 1: first the number of terms is drawn, and then each term.
"""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.tree.rule import Path, TreeRule
from ignorance_opt.tree.search.grid import Grid

_LIKELIER = 0.8
"""The chance of drawing no further term, and that of listing a leaf's own levels and not those that it lacks."""


def log_share(rule: TreeRule, path: Path, grid: Grid) -> float:
    """Every cut and level is as likely to be drawn, and a level draws its category; but cuts get half at most."""
    features = rule.encoding.features
    levels = {f: len(feature.levels) for f, feature in enumerate(features) if feature.levels is not None}
    cuts = int(np.isin(np.array(grid.source)[grid.feature[grid.splits]], list(levels), invert=True).sum())
    sides = {(split.feature, side) for split, side in path if split.feature not in levels}  # The tightest cuts.
    of_cuts = min(0.5, max(1, cuts) / (max(1, cuts) + sum(levels.values())))
    terms = [math.log(of_cuts / (2 * max(1, cuts)))] * len(sides)
    for f in levels.keys() & {split.feature for split, _ in path}:
        held, count = len(rule.levels_reaching(path, f)), levels[f]
        ways = (_LIKELIER, held), (1 - _LIKELIER, count - held)
        listed = max(math.log(chance / (k * (k + 1))) for chance, k in ways if k)
        drawn = (1 - of_cuts) * count / sum(levels.values())
        terms.append(math.log(drawn) + listed - math.log(math.comb(count, held)))
    if not terms:
        return -math.inf
    return math.log(_LIKELIER) + (len(terms) - 1) * math.log(1 - _LIKELIER) + math.lgamma(len(terms) + 1) + sum(terms)
