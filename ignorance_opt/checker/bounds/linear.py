"""The bound for sparse linear rules. `Monotone` is relaxed, which leaves the slopes' signs free.

A halfspace is a hyperplane for `hyperplanes.py`. Moving it to the middle of its empty band gives a margin of half that.

Sites are decided in order. One fit to all the predicted sites errs at least as much as a fit to the earlier ones and
another to the later ones, with the ridge shared between them. So the undecided sites add at least the least score that
they can have alone. Those are found by the same search, for the last site first, then for the last two, and so on.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.hyperplanes import none_survives, points_of
from ignorance_opt.checker.bounds.regions import Regions
from ignorance_opt.checker.bounds.task import Bools, Floats, Task
from ignorance_opt.checker.planes import BAND, halfspace_features
from ignorance_opt.checker.study import MARGIN_KEPT

_ENTRIES_AT_ONCE = 400_000


def linear_bound(task: Task) -> Fraction:
    task.relax("Monotone")
    study = task.study
    if all(cost is None for cost in study.costs):
        return task.target * _none_by_block(Regions(task, np.zeros(len(study.costs), dtype=np.intp)))
    if task.settings["abstain"] == "site":
        numbers = {site: number for number, site in enumerate(dict.fromkeys(study.sites or ()))}
        return task.target * _none_by_block(Regions(task, np.array([numbers[site] for site in study.sites or ()])))
    features = halfspace_features(study, task.settings)
    points, point = points_of(task, [column for name in features for column in study.columns(name)])
    regions, margin = Regions(task, point), float(MARGIN_KEPT * BAND) / 2
    return task.target * none_survives(task, points, margin, [1, -1], regions.fits.cases, regions.survivors)


def _none_by_block(regions: Regions) -> bool:
    """Whether every choice of blocks to predict scores at least the target."""
    alone, best = np.zeros(regions.blocks + 1), np.full(regions.blocks, False)
    for first in range(regions.blocks - 1, 0, -1) if regions.fits.listed else ():
        regions.task.tick((1 - first / regions.blocks) ** 2)
        alone[first], best = _least(regions, first, alone, best)
    return _least(regions, 0, alone, best)[0] >= regions.target


def _least(regions: Regions, first: int, alone: Floats, best: Bools) -> tuple[float, Bools]:
    """The least score of the blocks from `first` on, or the target if that is less; and the best choice found.

    Each entry of the stack holds nodes that have decided the blocks before `end`, with the cases that are left.
    """
    count, cutoff, position = regions.blocks, float(regions.target), np.arange(regions.blocks)
    everything = np.full((2, regions.fits.cases), True)
    stack = [(first + 1, np.array([position == first, position < 0]), everything)]
    if first:  # A good cutoff comes from the last choice, with this block added or not.
        stack.append((count, np.array([best | (position == first), best]), everything))
    at_once = 1 + _ENTRIES_AT_ONCE // (regions.fits.cases + regions.fits.gram.rows.shape[1] ** 2)
    while stack:
        end, predicted, live = stack.pop()
        if len(live) > at_once:
            stack.append((end, predicted[at_once:], live[at_once:]))
            predicted, live = predicted[:at_once], live[:at_once]
        scores = _scores(regions, first, end, predicted, live, cutoff - alone[end]) + alone[end]
        kept = (scores < cutoff).any(axis=1)
        if end == count and kept.any():
            cutoff, best = scores.min(), predicted[scores.min(axis=1).argmin()]
            if not first:  # A rule seems to be under the target, so the proof has failed.
                break
        elif kept.any():
            children = np.vstack([predicted[kept] | (position == end), predicted[kept]])
            stack.append((end + 1, children, np.tile((scores < cutoff)[kept], (2, 1))))
    return cutoff, best


def _scores(regions: Regions, first: int, end: int, predicted: Bools, live: Bools, cutoff: float) -> Floats:
    """What the blocks from `first` to before `end` score with their share of the ridge, for each node and case."""
    regions.task.tick()
    position = np.arange(regions.blocks)
    paid = regions.costs(predicted, ~predicted & (first <= position) & (position < end))
    share = math.floor(2**20 * (end - first) / regions.blocks) / 2**20 if regions.fits.listed else 1
    decided, live = np.full(len(live), end - first == regions.blocks), live & (paid < cutoff)[:, None]
    return paid[:, None] + regions.fits.errors(predicted, live, cutoff - paid, decided, share)
