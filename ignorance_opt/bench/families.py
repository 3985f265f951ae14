"""Seeded instances for every model class, in graded sizes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

GRADES = ("tiny", "small", "medium", "large")


@dataclass(frozen=True)
class Family:
    """Arguments of `simulate` and of the problem, the number of types at each grade, and the cost of abstaining."""

    model: str
    data: dict[str, Any]
    problem: dict[str, Any]
    types: tuple[int, int, int, int]
    cost: float = 0.15


_TREE, _CELLS, _PLANE = {"depth": 3, "thresholds": 10}, {"cells": 3, "min_size": 2}, {"shape": "cells", "covariates": 2}
FAMILIES = {
    "tree": Family("tree", {"shape": "tree"}, _TREE, (30, 200, 800, 8000)),
    "tree-limits": Family(
        "tree", {"shape": "tree"}, _TREE | {"max_groups": 5, "max_abstain_share": 0.03}, (30, 200, 800, 8000)
    ),
    "gmeans": Family("gmeans", _PLANE, _CELLS, (10, 20, 40, 800)),
    "power": Family("gmeans", _PLANE, {**_CELLS, "geometry": "power"}, (10, 20, 40, 800)),
    "intervals": Family("intervals", {"shape": "tree"}, {"score": 0, "max_groups": 10}, (100, 1000, 10_000, 30_000)),
    "sites": Family("linear", {"shape": "sites", "covariates": 20}, {"abstain": "site"}, (60, 200, 800, 8000)),
    "halfspace": Family(
        "linear",
        {"shape": "halfspace", "covariates": 8, "terms": 2},
        {"max_terms": 2, "abstain_on": [0, 1]},
        (16, 50, 200, 800),
    ),
}
