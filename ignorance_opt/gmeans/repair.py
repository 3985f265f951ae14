"""Cells that meet the limits on abstention, from NumPy alone."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.gmeans.cells import excess_of, fitted_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Floats

_DIRECTIONS, _CUTS_PER_DIRECTION, _MOVES, _LAYOUTS = 100, 3, 200, 3
_WORK = 2e7
"""Tries times types times columns and limits. The effort is a count, so that the shortest time limit gives a rule."""


def _tries(instance: Instance[GMeans], most: int) -> int:
    width = instance.points.shape[1] + len(instance.status_limits[1])
    return int(np.clip(_WORK / (len(instance) * width), most // 20, most))


def first_rule(instance: Instance[GMeans], monitor: Monitor) -> None:
    """For when no constant rule is allowed: two cells of which one abstains, or else a random layout that is mended."""
    points, rng = instance.points, np.random.default_rng(monitor.seed)
    if instance.problem.cells < 2 or not points.size:
        return
    axes = points.shape[1]
    for k in range(2 * _tries(instance, _DIRECTIONS)):
        if monitor.rule is not None:
            return
        along_axis = np.where(np.arange(axes) == k // 2, -1.0 if k % 2 else 1.0, 0.0)
        _two_cells(instance, monitor, along_axis if k < min(2 * axes, _DIRECTIONS) else rng.normal(size=(axes,)))
    for _ in range(_LAYOUTS):
        if monitor.rule is None:
            centres = points[rng.permutation(len(points))[: instance.problem.cells]]
            mend(instance, monitor, fitted_cells(instance, centres, np.zeros(len(centres))), "greedy")


def _two_cells(instance: Instance[GMeans], monitor: Monitor, normal: Floats) -> None:
    """Offer rules that abstain below a border with this normal, which runs through the widest gaps that will do."""
    points, (rows, limits) = instance.points, instance.status_limits
    height = points @ normal
    order = np.argsort(height)
    allowed = (limits + SHARE_TOLERANCE >= np.cumsum(rows[:, order], axis=1).T).all(axis=1)
    allowed &= np.logical_and.accumulate(instance.may_abstain[order])
    allowed[-instance.problem.min_size :] = False
    gaps = np.diff(height[order]) * allowed[:-1]
    low, high = points.min(axis=0), points.max(axis=0)
    middle, diagonal = (low + high) / 2, np.sign(normal) * (high - low)
    for k in np.argsort(-gaps)[: min(_CUTS_PER_DIRECTION, np.count_nonzero(gaps))]:
        on_border = middle + diagonal * (height[order[k]] + gaps[k] / 2 - middle @ normal) / (diagonal @ normal)
        reach = (np.minimum(on_border - low, high - on_border)[normal != 0] / np.abs(normal[normal != 0])).min()
        monitor.offer(fitted_cells(instance, on_border + np.outer([-reach, reach], normal), np.zeros(2)), "greedy")


def mend(instance: Instance[GMeans], monitor: Monitor, rule: GMeansRule, source: str) -> None:
    """Choose the statuses anew, then move one centroid at a time towards the limits until the rule is within them."""
    points, rng = instance.points, np.random.default_rng(monitor.seed)
    centres, offsets, least = rule.centres, rule.offsets, np.inf
    moved = centres
    for _ in range(_tries(instance, _MOVES) if len(centres) > 1 else 1):
        tried = fitted_cells(instance, moved, offsets)
        excess = excess_of(instance, tried)
        if not excess and violation(instance, tried) is None:
            monitor.offer(tried, source)
            return
        if monitor.expired:
            return
        if excess <= least:
            centres, least = moved, excess
        moved, g = centres.copy(), rng.integers(len(centres))
        step = rng.choice([-1, 1]) * np.exp(-4 * rng.random()) * (points[rng.integers(len(points))] - moved[g])
        moved[g] = np.clip(moved[g] + step, points.min(axis=0), points.max(axis=0))
