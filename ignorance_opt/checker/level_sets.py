"""The sets of two or more levels by which a tree may split a category."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction

from ignorance_opt.checker.study import Study, Vector, total

_MOST_LEVELS_FOR_EVERY_SET = 6
_TIED = Fraction(1, 10**12)
"""Two levels tie if their means differ by at most this share of the largest number that went into any."""


def level_sets(study: Study, name: str, proposed: Sequence[Sequence[str]]) -> Iterator[frozenset[str]]:
    """Any set of a few levels. Of more, the first so many in order of mean effect or of excess scatter.

    How ties are broken depends on rounding, so the problem proposes orders. One is used only if it is such an order.
    """
    levels = study.levels(name) or []
    if len(levels) <= _MOST_LEVELS_FOR_EVERY_SET:
        for size in range(2, len(levels) // 2 + 1):
            yield from map(frozenset, itertools.combinations(levels, size))
        return
    orders = []
    for key, slack in _keys(study, study.covariates[name]):
        orders += [
            order
            for order in proposed
            if sorted(order) == sorted(levels) and all(key[a] <= key[b] + slack for a, b in itertools.pairwise(order))
        ] or [sorted(levels, key=key.__getitem__)]
    yield from dict.fromkeys(frozenset(order[:size]) for order in orders for size in range(2, len(levels) - 1))


def _keys(study: Study, cells: Sequence[str]) -> Iterator[tuple[dict[str, Fraction], Fraction]]:
    """Each level's figure, and the slack for ties: by each outcome, by their mean, and by excess scatter."""
    outcomes = [list(column) for column in zip(*study.effects, strict=True)]
    means = [_means(study, cells, column) for column in outcomes]
    size = max(abs(effect) for column in outcomes for effect in column)
    for key in [*means, _means(study, cells, [total(row) / len(row) for row in study.effects])]:
        yield key, _TIED * size
    allowed = [variance + (cost or 0) for variance, cost in zip(study.variances, study.costs, strict=True)]
    excess = [
        total((effect - mean[cell]) ** 2 for effect, mean in zip(row, means, strict=True)) / len(row) - own
        for row, cell, own in zip(study.effects, cells, allowed, strict=True)
    ]
    yield _means(study, cells, excess), _TIED * (size**2 + max(allowed))


def _means(study: Study, cells: Sequence[str], values: Vector) -> dict[str, Fraction]:
    members: dict[str, list[int]] = {}
    for i, cell in enumerate(cells):
        members.setdefault(cell, []).append(i)
    return {level: study.mean(types, [values[i] for i in types]) for level, types in members.items()}
