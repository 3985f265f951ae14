"""The fitted tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ignorance_opt.core.rule import PiecewiseRule
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

_LONG = 80


@dataclass(frozen=True)
class Split:
    """Sends a row left if its feature is at most `value` or, for a category, has the code `value`.

    If there are `levels`, all of those codes go left.
    """

    feature: int
    value: float
    left: Node
    right: Node
    levels: tuple[int, ...] = ()


Node: TypeAlias = Split | int
"""A split, or a leaf's number. Leaves are numbered from left to right."""
Path: TypeAlias = tuple[tuple[Split, int], ...]
"""Splits from the root down, each with the side taken (0 is left)."""


def without_idle_levels(node: Node, path: Path = ()) -> Node:
    """The same tree, whose sets leave out the levels that a split above has sent elsewhere."""
    if not isinstance(node, Split):
        return node
    above = [(step.levels or (step.value,), side) for step, side in path if step.feature == node.feature]
    if kept := tuple(code for code in node.levels if all((code in own) != side for own, side in above)):
        node = replace(node, value=float(kept[0]), levels=kept if len(kept) > 1 else ())
    left, right = (without_idle_levels(child, (*path, (node, k))) for k, child in enumerate((node.left, node.right)))
    return replace(node, left=left, right=right)


@dataclass(frozen=True, eq=False, repr=False)
class TreeRule(PiecewiseRule):
    """A fitted tree. A category that it has not seen follows the branch for "any other".

    Attributes
    ----------
    effects : array
        A row per leaf from left to right and a column per outcome, with NaN for a leaf that abstains.
    depth : int
        The most splits from the root to a leaf.
    """

    root: Node

    def goes_left(self, split: Split, values: Floats) -> Bools:
        if split.levels:
            return np.isin(values, split.levels)
        categorical = self.encoding.features[split.feature].levels is not None
        return np.asarray(values == split.value if categorical else values <= split.value)

    def locate(self, matrix: Floats, site: Array | None = None) -> Ints:
        leaf = np.empty(len(matrix), dtype=np.int64)
        waiting = [(self.root, np.arange(len(matrix)))]
        while waiting:
            node, rows = waiting.pop()
            if isinstance(node, Split):
                left = self.goes_left(node, matrix[rows, node.feature])
                waiting += [(node.left, rows[left]), (node.right, rows[~left])]
            else:
                leaf[rows] = node
        return leaf

    def paths(self) -> Iterator[Path]:
        """For each leaf from left to right, the splits above it and the side taken (0 is left)."""

        def walk(node: Node, path: Path) -> Iterator[Path]:
            if isinstance(node, Split):
                yield from walk(node.left, (*path, (node, 0)))
                yield from walk(node.right, (*path, (node, 1)))
            else:
                yield path

        return walk(self.root, ())

    @property
    def depth(self) -> int:
        """The most splits from the root to a leaf."""
        return max(map(len, self.paths()))

    def features_used(self) -> set[int]:
        return {split.feature for path in self.paths() for split, _ in path}

    def question(self, split: Split) -> tuple[str, str, str]:
        """The covariate that a split asks about, and the answers that lead left and right."""
        feature = self.encoding.features[split.feature]
        name = self.encoding.names[feature.covariate]
        if feature.flag:
            return name, "is known", "is missing"
        if feature.levels is None:
            return name, *self.encoding.covariates[feature.covariate].sides(split.value)
        if split.levels:
            listed = ", ".join(feature.levels[code] or "(missing)" for code in split.levels)
            return name, f"in {{{listed}}}", f"not in {{{listed}}}"
        level = feature.levels[int(split.value)]
        return (name, "is missing", "is known") if level is None else (name, f"= {level}", f"!= {level}")

    def branch(self, split: Split, side: int, path: Path = ()) -> str:
        """The condition for taking one side of a split, which lies on or below `path`."""
        name, *answers = self.question(split)
        feature = self.encoding.features[split.feature]
        covariate = self.encoding.covariates[feature.covariate]
        filled = {split.feature: covariate.fill, split.feature + 1: 1.0}
        takes_filled = covariate.flagged and not feature.flag
        takes_filled &= all(
            (filled[step.feature] > step.value) == bool(way)
            for step, way in (*path, (split, side))
            if step.feature in filled
        )
        return f"{name} {answers[side]}{' (or missing)' if takes_filled else ''}"

    def conditions(self) -> list[str]:
        return [" and ".join(self._terms(path)) or "all types" for path in self.paths()]

    def levels_reaching(self, path: Path, feature: int) -> list[int]:
        """The codes of a category's levels that follow a path."""
        codes = np.arange(len(self.encoding.features[feature].levels or ()), dtype=np.float64)
        for split, side in path:
            codes = codes[self.goes_left(split, codes) != side] if split.feature == feature else codes
        return [int(code) for code in codes]

    def _terms(self, path: Path) -> list[str]:
        """One for each telling step, but those about one category give way to a shorter list of the levels that pass.

        Steps that only exclude levels let a new level pass too, so they are kept unless they are very long.
        """
        terms = [(split.feature, self.branch(split, side, path)) for split, side in self._telling(path)]
        for feature in dict(terms):
            stated = " and ".join(text for f, text in terms if f == feature)
            excluding = all(side for split, side in path if split.feature == feature)
            if (codes := self.levels_reaching(path, feature)) and (len(stated) > _LONG or not excluding):
                short = self.branch(Split(feature, codes[0], 0, 0, tuple(codes) if len(codes) > 1 else ()), 0)
                short += " (or a new level)" * excluding
                if len(short) < len(stated):
                    terms = list(dict.fromkeys((f, short if f == feature else text) for f, text in terms))
        return [text for _, text in terms]

    def _telling(self, path: Path) -> Iterator[tuple[Split, int]]:
        """The steps of a path that no later one implies: a tighter cut on the same side, or the category itself."""
        for position, (split, side) in enumerate(path):
            implying = side if self.encoding.features[split.feature].levels is None else 0
            own = set(split.levels or [split.value])
            if not any(
                later.feature == split.feature
                and way == implying
                and (not later.levels or (own.isdisjoint(later.levels) if side else own.issuperset(later.levels)))
                for later, way in path[position + 1 :]
            ):
                yield split, side
