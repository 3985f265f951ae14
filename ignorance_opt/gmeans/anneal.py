"""Local search on the true G-means score: move one centroid at a time, with a falling tolerance for worse moves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.cells import COUNT, EFFECT, SKIP, SQUARE, WEIGHT, additive_terms
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.search.compiled import kernel, lean_helper
from ignorance_opt.util.arrays import Bools, Floats, Ints

_MOVES_PER_VISIT = 40
_PRICE_STEP, _PRICE_RANGE = 1.1, 1e4
"""The price of passing a limit rises by this factor after each visit that ends over one, and falls after any other.
It stays within the second factor of the score."""
_SHARE_ROUNDING = 1e-10


class Landscape(NamedTuple):
    axes: Floats
    """The points, a row per coordinate."""
    low: Floats
    high: Floats
    sums: Floats
    min_size: float
    max_share: float
    margin: float
    fine: float
    """The score added per unit of abstention over the limit."""
    power: bool
    limits: Floats
    """If there are side constraints, all the limits on abstention. The last columns of `sums` count towards them."""


def landscape(instance: Instance[GMeans], cutoff: float) -> Landscape:
    """For layouts that score under `cutoff`."""
    problem, points = instance.problem, instance.points
    rows, limits = instance.status_limits if instance.added else (np.empty((0, len(points))), np.empty(0))
    return Landscape(
        np.ascontiguousarray(points.T),
        points.min(axis=0),
        points.max(axis=0),
        np.ascontiguousarray(np.column_stack([additive_terms(instance, cutoff), rows.T])),
        float(problem.min_size),
        2.0 if instance.max_share is None else instance.max_share + _SHARE_ROUNDING,
        problem.margin * 1.001 + 1e-9,
        10 * cutoff,
        problem.geometry == "power",
        limits + _SHARE_ROUNDING,
    )


@lean_helper
def _score(land: Landscape, totals: Floats, gains: Floats) -> float:
    """Cells too small abstain; then those that gain most per unit of weight, while the limit on the share allows."""
    score, room, wanted = 0.0, land.max_share, 0.0
    for g in range(len(totals)):
        gains[g] = 0.0
        if totals[g, COUNT] < land.min_size:
            score += totals[g, SKIP]
            room -= totals[g, WEIGHT]
        elif totals[g, WEIGHT] > 1e-14:
            error = totals[g, SQUARE]
            for q in range(EFFECT, totals.shape[1]):
                error -= totals[g, q] * totals[g, q] / totals[g, WEIGHT]
            score += error
            if error > totals[g, SKIP]:
                gains[g] = error - totals[g, SKIP]
                wanted += totals[g, WEIGHT]
    if room < 0:
        return score + land.fine * (0.1 - room)
    for g in range(len(totals)):
        top = g
        if wanted > room:
            for h in range(len(totals)):
                if gains[h] > 0 and (
                    gains[top] <= 0 or gains[h] * totals[top, WEIGHT] > gains[top] * totals[h, WEIGHT]
                ):
                    top = h
        if gains[top] > 0 and totals[top, WEIGHT] <= room:
            score -= gains[top]
            room -= totals[top, WEIGHT]
            wanted -= totals[top, WEIGHT]
        gains[top] = 0.0
    return score


@lean_helper
def _priced_score(
    land: Landscape, totals: Floats, price: float, predicts: Bools, gains: Floats, over: Floats
) -> tuple[float, float]:
    """The score and the excess over the limits, after changing in turn each status for which that pays."""
    first, score, excess = totals.shape[1] - len(over), 0.0, 0.0
    for r in range(len(over)):
        over[r] = -land.limits[r]
    for g in range(len(totals)):
        error = totals[g, SQUARE]
        for q in range(EFFECT, first if totals[g, WEIGHT] > 1e-14 else EFFECT):
            error -= totals[g, q] * totals[g, q] / totals[g, WEIGHT]
        predicts[g] &= totals[g, COUNT] >= land.min_size
        gains[g] = error - totals[g, SKIP] if totals[g, COUNT] >= land.min_size else np.inf
        score += error if predicts[g] else totals[g, SKIP]
        for r in range(0 if predicts[g] else len(over)):
            over[r] += totals[g, first + r]
    for r in range(len(over)):
        excess += max(over[r], 0.0)
    for g in range(len(totals)):
        way, changed = 1.0 if predicts[g] else -1.0, 0.0
        if way * gains[g] + price * excess > 0:
            for r in range(len(over)):
                changed += max(over[r] + way * totals[g, first + r], 0.0)
            if way * gains[g] > price * (changed - excess):
                predicts[g], score, excess = not predicts[g], score - way * gains[g], changed
                for r in range(len(over)):
                    over[r] += way * totals[g, first + r]
    return score, excess


@lean_helper
def _distances(land: Landscape, centre: Floats, out: Floats) -> None:
    """The last entry of `centre` is its offset."""
    for i in range(len(out)):
        out[i] = centre[-1]
    for j in range(len(land.axes)):
        axis, at = land.axes[j], centre[j]
        for i in range(len(out)):
            out[i] += (axis[i] - at) ** 2


@lean_helper
def _propose(land: Landscape, centre: Floats, current: Floats, moved: Floats, out: Floats) -> None:
    """A step along one axis, of the offset or in any direction; a step to or from a type; or a jump onto one."""
    dimensions, n = land.axes.shape
    for j in range(dimensions + 1):
        moved[j] = centre[j]
    scales = max(5.0, np.log(n) - 1.0)  # The smallest steps must be able to move a border past a single type.
    kind, size = np.random.random(), (2 * np.random.random() - 1) * np.exp(1.0 - scales * np.random.random())
    if kind < 0.85 - 1 / (dimensions + 1):
        j = int(np.random.random() * (dimensions + land.power))
        if j == dimensions:
            moved[j] += 2 * size
            for i in range(n):
                out[i] = current[i] + 2 * size
            return
        moved[j] = min(max(centre[j] + size, land.low[j]), land.high[j])
        axis, step, middle = land.axes[j], moved[j] - centre[j], moved[j] + centre[j]
        for i in range(n):
            out[i] = current[i] + step * (middle - 2 * axis[i])
        return
    if kind < 0.85:  # Along one axis alone, a border that runs aslant can hardly turn without shifting.
        for j in range(dimensions):
            step = size * np.random.standard_normal() / np.sqrt(dimensions)
            moved[j] = min(max(centre[j] + step, land.low[j]), land.high[j])
        _distances(land, moved, out)
        return
    target, share = int(np.random.random() * n), 1.0 if kind > 0.96 else size / 3
    for j in range(dimensions):
        moved[j] = min(max(centre[j] + share * (land.axes[j, target] - centre[j]), land.low[j]), land.high[j])
    _distances(land, moved, out)


@lean_helper
def _transfer(land: Landscape, totals: Floats, i: int, source: int, target: int) -> None:
    for c in range(totals.shape[1]):
        totals[source, c] -= land.sums[i, c]
        totals[target, c] += land.sums[i, c]


@kernel
def anneal(land: Landscape, centres: Floats, predicts: Bools, moves: int, heat: float, seed: int, stop: Ints) -> None:
    """Improve `centres` (with offsets as a last column) in place, to the best layout met that keeps the margin.

    Under side constraints `predicts` moves with them, and the best layout is first of all least over the limits.
    """
    np.random.seed(seed)
    cells, n = len(centres), land.axes.shape[1]
    layout, distance = centres.copy(), np.empty((cells, n))
    for g in range(cells):
        _distances(land, layout[g], distance[g])
    rival, nearest, second = np.empty(n, np.int64), np.empty(n), np.empty(n)
    moved, trial, gains = np.empty(centres.shape[1]), np.empty(n), np.empty(cells)
    totals = np.zeros((cells, land.sums.shape[1]))
    statuses, tried, over = predicts.copy(), predicts.copy(), np.empty(len(land.limits))
    best, visits, strictness, excess, held_excess, least_excess = (
        np.inf,
        moves // _MOVES_PER_VISIT,
        1.0,
        0.0,
        0.0,
        np.inf,
    )
    for visit in range(visits):
        if stop[0]:
            return
        g, temperature = visit % cells, heat * (1 - visit / visits) ** 3
        own = distance[g]
        for i in range(n):
            rival[i], nearest[i], second[i] = g, np.inf, np.inf
        for h in range(cells):
            other = distance[h]
            for i in range(n if h != g else 0):
                second[i] = min(second[i], max(nearest[i], other[i]))
                rival[i] = h if other[i] < nearest[i] else rival[i]
                nearest[i] = min(nearest[i], other[i])
        totals.fill(0.0)
        for i in range(n):
            cell = g if own[i] < nearest[i] else rival[i]
            for c in range(totals.shape[1]):
                totals[cell, c] += land.sums[i, c]
        current, price = np.inf, 0.0
        if len(over):
            strictness *= _PRICE_STEP if held_excess else 1 / _PRICE_STEP
            strictness = min(max(strictness, 1 / _PRICE_RANGE), _PRICE_RANGE)
            price = strictness * min(best, land.fine)
        for move in range(_MOVES_PER_VISIT):
            if move:
                _propose(land, layout[g], own, moved, trial)
            else:
                for j in range(len(moved)):
                    moved[j] = layout[g, j]
                _distances(land, moved, trial)
            changed = totals.copy()
            for i in range(n):
                if (trial[i] < nearest[i]) != (own[i] < nearest[i]):
                    joins = trial[i] < nearest[i]
                    _transfer(land, changed, i, rival[i] if joins else g, g if joins else rival[i])
            if len(over):
                for h in range(cells):
                    tried[h] = statuses[h]
                score, excess = _priced_score(land, changed, price, tried, gains, over)
            else:
                score = _score(land, changed, gains)
            limit = current * (1 + 1e-12) - temperature * np.log(1 - np.random.random())
            if score + price * excess > limit:
                continue
            crowded = 0
            for i in range(n):
                crowded += max(min(trial[i], second[i]) - nearest[i], nearest[i] - trial[i]) < land.margin
            fined = score * (1 + 0.002 * crowded) + 1e-10 * land.fine * crowded + price * excess
            if fined > limit:
                continue
            current, totals, held_excess = fined, changed, excess
            for h in range(cells):
                statuses[h] = tried[h]
            for i in range(n):
                own[i] = trial[i]
            for j in range(len(moved)):
                layout[g, j] = moved[j]
            if not crowded and (excess < least_excess or (excess == least_excess and score < best)):
                best, least_excess = score, excess
                for h in range(cells):
                    predicts[h] = statuses[h]
                    for j in range(len(moved)):
                        centres[h, j] = layout[h, j]
