"""The bound for three or more cells in one or two columns.

A squared distance to a centroid is an affine function of the point, plus a term that all cells share. Ties go to the
first cell, which is the same as adding a little more to each later cell's function. So whatever the margin, each point
is in the cell whose affine function is strictly least there. Hence a line strictly separates any two cells, and each
cell holds a convex set of the points. Types at one point are in one cell.

In one column, the cells are intervals. In two, `search.py` finds the best partition if it can, and
otherwise `root.py` gives a weaker bound.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.cells.polygons import slope_ranks
from ignorance_opt.checker.bounds.cells.root import root_bound
from ignorance_opt.checker.bounds.cells.search import Search
from ignorance_opt.checker.bounds.leaves import Leaves
from ignorance_opt.checker.bounds.task import OutOfReach, OutOfTime, Task
from ignorance_opt.checker.study import Study

_MOST_POINTS, _MOST_OUTCOMES, _MOST_CELLS_SEARCHED = 2000, 4, 8
_MOST_BITS = 5e8
"""Of a coordinate, times the square of the number of points. It limits the memory of the exact slopes."""
_FEW_PARTITIONS = 2000**5
"""The points have about n^(3 cells - 4) partitions. With more than this, the search is tried only briefly."""
_NODES, _BRIEF_NODES, _SHARE_OF_TIME = 5_000_000, 20_000, 0.35


def convex_cells_bound(task: Task) -> Fraction:
    settings, at = task.settings, _types_by_point(task.study)
    places, cells, outcomes = list(at.values()), min(settings["cells"], len(at)), len(task.study.outcomes)
    limits = [saved["kind"] for saved in settings.get("constraints", ())]
    limits += ["max_abstain_share"] * (settings["max_abstain_share"] is not None)
    task.relaxed += ["margin"] * (settings["margin"] > 0) + ["the cells' geometry"] * (settings["geometry"] != "power")
    if not limits and not any(y for _, y in at):
        return _intervals_bound(task, places, cells)

    if len(at) > _MOST_POINTS:
        raise OutOfReach(f"three or more cells are bounded on at most {_MOST_POINTS:,} points, not {len(at):,}")
    if outcomes > _MOST_OUTCOMES:
        raise OutOfReach(f"three or more cells are bounded for at most {_MOST_OUTCOMES} outcomes, not {outcomes}")
    if len(at) ** 2 * max(value.bit_length() for point in at for value in point) > _MOST_BITS:
        raise OutOfReach("the covariates span too many orders of magnitude")
    task.afford(len(at) ** 3 * 4**outcomes, f"a bound for {cells} cells on {len(at):,} points")
    ranks = slope_ranks(list(at), task.tick)
    if cells <= _MOST_CELLS_SEARCHED:
        now, nodes = time.monotonic(), _NODES if len(at) ** (3 * cells - 4) <= _FEW_PARTITIONS else _BRIEF_NODES
        sooner = dataclasses.replace(task, deadline=now + _SHARE_OF_TIME * (task.deadline - now))
        with contextlib.suppress(OutOfTime):
            if (bound := Search(sooner, at, ranks).bound(nodes)) is not None:
                return bound
    task.relaxed += ["the cells' geometry", *["min_size"] * (settings["min_size"] > 1), *limits]
    return root_bound(task, places, ranks)


def _types_by_point(study: Study) -> dict[tuple[int, int], list[int]]:
    """In order. Each column is scaled to whole numbers, which keeps every function affine that was."""
    columns = [column for name in study.covariates for column in study.columns(name)]
    if len(columns) > 2:
        raise OutOfReach(f"three or more cells are bounded in at most 2 columns, not {len(columns)}")
    axes = [[0] * len(study.weights)] * 2
    for j, values in enumerate(map(study.values, columns)):
        unit = math.lcm(*(value.denominator for value in values))
        axes[j] = [int(value * unit) for value in values]
    at: dict[tuple[int, int], list[int]] = {}
    for x, y, i in sorted(zip(*axes, range(len(study.weights)), strict=True)):
        at.setdefault((x, y), []).append(i)
    return at


def _intervals_bound(task: Task, places: list[list[int]], cells: int) -> Fraction:
    """Entry [g, j] of `least` is the least score of the first j points in at most g intervals."""
    task.afford(len(places) ** 2 * (10 + cells), f"trying every interval of {len(places):,} values")
    leaves = Leaves(task)
    before = np.cumsum([np.zeros(len(leaves.table)), *(leaves.table[:, types].sum(axis=1) for types in places)], 0).T
    least = np.full((cells + 1, len(places) + 1), np.inf)
    least[:, 0] = 0
    for j in range(1, len(places) + 1):
        task.tick((j / len(places)) ** 2)
        sums = before[:, j, None] - before[:, :j]
        least[1:, j] = (least[:-1, :j] + np.minimum(leaves.predicting(sums), leaves.abstaining(sums))).min(axis=1)
    return leaves.score(least[-1, -1])
