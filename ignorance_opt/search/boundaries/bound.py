"""The lower bound of a node, under each *hypothesis* that is still alive: which cells predict, and on what support.

Let a cell's settled places have least error S, at a fit with Gram matrix H. Moving the fit by d costs them d'Hd. If
open places with residuals r and regressors Z join, the least total is S + r'(I + Z H^-1 Z')^-1 r, which is at least
S + |r|^2 / (1 + T) for any T no less than the largest eigenvalue of H^-1 Z'Z. Taking Z over all the open places that
may join makes one T serve every subset. The bound is then a sum over places, and each takes its cheapest cell.

Means have a second bound, which is better where residuals of both signs join. The places pay in full, and each cell is
refunded the most that moving its mean can gain. If places of weight w and residual sum x join a cell of weight W, that
gain is x^2 / (W + w). Let P and R be the sums of the residuals with the sign of x, and of their squares. Then |x| <= P
and w >= x^2 / R, so the gain is at most 1 / (W / P^2 + 1 / R).
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.boundaries.least_squares import Desk, least_error, stretch
from ignorance_opt.search.boundaries.places import COUNT, GRAM, SKIP, SQUARE, Places
from ignorance_opt.search.compiled import lean_helper
from ignorance_opt.search.simd import LANES, greatest, if_at_least, least, load, splat, store, summed
from ignorance_opt.util.arrays import Array, Floats

_EXAMINED = 7
"""Once this many hypotheses have survived in full, the node will be split anyway, and the rest get a quick test."""
_SAFE, _MOST_CHARGES = 1 - 1e-9, 8


@lean_helper
def _gather(places: Places, pool: Array, desk: Desk) -> None:
    """Lay the open places out in columns, followed by some that pay nothing, so that vectors may run past the end."""
    cells, columns, count = len(desk.error), desk.columns, len(pool)
    for slot in range(count):
        i, mask = pool[slot, 0], pool[slot, 1]
        skip, columns[cells, slot] = places.sums[i, SKIP], places.spare[i]
        for g in range(cells):
            columns[g, slot] = mask >> g & 1
            desk.prices[g, slot] = skip if mask >> g & 1 else np.inf
        for c in range(1 + places.outcomes if places.regressors == 1 else 0):
            columns[cells + 1 + c, slot] = places.rows[i, c]
        for limit in range(len(places.limits)):
            desk.choices[3 + limit, slot] = places.sums[i, places.first_limit + limit]
    for slot in range(count, count + LANES):
        for c in range(len(columns)):
            columns[c, slot] = c < cells
        for c in range(len(desk.prices)):
            desk.prices[c, slot] = 0.0
        for limit in range(len(places.limits)):
            desk.choices[3 + limit, slot] = 0.0


@lean_helper
def _price_mean(places: Places, weight: float, g: int, count: int, desk: Desk) -> None:
    """What each open place adds at least if it joins cell g, whose settled places have this weight.

    The error within a place is not shrunk. If the cell's own bound is negative, the cell counts 0 and each place bears
    the shortfall, which takes off no less than their sum bearing it once.
    """
    cells, stride, columns, prices = len(desk.error), desk.columns.shape[1], desk.columns, desk.prices
    zero, full, gain = splat(0.0), (2 * cells + g) * stride, -min(0.0, desk.error[g])
    for at in range(0, count, LANES):
        store(prices, full + at, zero)
    for q in range(places.outcomes if weight > 0 else 0):
        mean, up, down, above, below = splat(desk.fit[g, q, 0]), zero, zero, zero, zero
        for at in range(0, count, LANES):
            root = load(columns, (cells + 1) * stride + at)
            residual = (load(columns, (cells + 2 + q) * stride + at) - root * mean) * load(columns, g * stride + at)
            high, low = greatest(residual, zero), least(residual, zero)
            up, down, above, below = up + root * high, down + root * low, above + high * high, below + low * low
            store(prices, full + at, load(prices, full + at) + residual * residual)
        rising = weight / summed(up) ** 2 + 1 / summed(above)
        gain += 1 / min(rising, weight / summed(down) ** 2 + 1 / summed(below)) / _SAFE
    desk.reach[g, 2] = gain
    shrink = splat(_SAFE * weight / (weight + desk.reach[g, 1]) if weight > 0 else 0.0)
    owed, half, never = splat(min(0.0, desk.error[g])), splat(0.5), splat(np.inf)
    for at in range(0, count, LANES):
        error = load(prices, full + at)
        spare = if_at_least(load(columns, g * stride + at), half, load(columns, cells * stride + at), never)
        store(prices, (cells + g) * stride + at, spare + greatest(shrink * error + owed, zero))
        store(prices, full + at, spare + error)


@lean_helper
def _price_fit(places: Places, sums: Floats, g: int, s: int, pool: Array, desk: Desk) -> None:
    """The same for a cell that predicts on support s. There is no second bound, so both rows of prices are shrunk."""
    support, fit, rest = places.supports[s], desk.fit[g], places.rest[min(s, len(places.rest) - 1)]
    shrink, owed, rows, cells = 0.0, min(0.0, desk.error[g]), places.rows, len(sums)
    if sums[g, GRAM] > 0:
        shrink = _SAFE / (1 + max(0.0, stretch(places, sums, support, desk.factor[g], desk.matrix)))
    desk.reach[g, 2] = 0.0
    for slot in range(len(pool)):
        i = pool[slot, 0]
        error = places.spare[i] - rest[i]
        for row in range(places.first_row[i], places.first_row[i + 1]):
            for q in range(places.outcomes):
                residual = rows[row, places.regressors + q]
                for a in range(len(support)):
                    residual -= rows[row, support[a]] * fit[q, a]
                error += residual * residual
        desk.prices[cells + g, slot] = desk.prices[2 * cells + g, slot] = rest[i] + max(0.0, shrink * error + owed)


@lean_helper
def _room(places: Places, sums: Floats, pattern: int, limit: int) -> float:
    """What the settled places leave of a limit on abstention."""
    room = places.limits[limit, 0]
    for g in range(len(sums)):
        room -= 0.0 if pattern >> g & 1 else sums[g, places.first_limit + limit]
    return float(room)


@lean_helper
def _choose(desk: Desk, way: int, limit: int, count: int, charge: float) -> tuple[float, float]:
    """What the open places pay, and count towards a limit, if each takes its cheaper status at this charge."""
    stride, choices, rate = desk.choices.shape[1], desk.choices, splat(charge)
    paid, counted, zero = splat(0.0), splat(0.0), splat(0.0)
    for at in range(0, count, LANES):
        skip, error = load(choices, at), load(choices, way * stride + at)
        counts = load(choices, (3 + limit) * stride + at)
        charged = skip + rate * counts
        paid = paid + if_at_least(charged, error, error, skip)
        counted = counted + if_at_least(charged, error, zero, counts)
    return summed(paid), summed(counted)


@lean_helper
def _out_of_reach(desk: Desk, way: int, limit: int, count: int, room: float, needed: float, scale: float) -> bool:
    """Whether the open places must pay `needed` if they count at most `room` towards a limit.

    Charging for what they count, and refunding the charge on `room`, gives a bound at any charge. That bound is concave
    in the charge, so where its tangents on the two sides cross is both a cap on it and the next charge to try.
    """
    low_paid, low_count = _choose(desk, way, limit, count, 0.0)
    if low_count <= room:
        return False
    charge, high_paid, high_count = 1e7 * scale, 0.0, 0.0
    for attempt in range(_MOST_CHARGES):
        paid, counted = _choose(desk, way, limit, count, charge)
        if paid * _SAFE + charge * (counted - room - 1e-14) >= needed:
            return True
        if counted <= room:
            high_paid, high_count = paid, counted
        elif attempt:
            low_paid, low_count = paid, counted
        else:
            return False
        charge = max(0.0, (high_paid - low_paid) / (low_count - high_count))
        if low_paid + charge * (low_count - room) < needed:
            return False
    return False


@lean_helper
def _open_sum(pattern: int, count: int, desk: Desk) -> tuple[float, float]:
    """The better of the two bounds on what the open places add, and the refund in the second."""
    cells, stride, prices = len(desk.error), desk.prices.shape[1], desk.prices
    shrunk_sum, full_sum, refund = splat(0.0), splat(0.0), 0.0
    for at in range(0, count, LANES):
        skip = shrunk = full = splat(np.inf)
        for g in range(cells):
            if pattern >> g & 1:
                shrunk = least(shrunk, load(prices, (cells + g) * stride + at))
                full = least(full, load(prices, (2 * cells + g) * stride + at))
            else:
                skip = least(skip, load(prices, g * stride + at))
        store(desk.choices, at, skip)
        store(desk.choices, stride + at, shrunk)
        store(desk.choices, 2 * stride + at, full)
        shrunk_sum, full_sum = shrunk_sum + least(skip, shrunk), full_sum + least(skip, full)
    for g in range(cells):
        refund += desk.reach[g, 2] if pattern >> g & 1 else 0.0
    return float(max(summed(shrunk_sum), summed(full_sum) - refund)), refund


@lean_helper
def survivors(
    places: Places, sums: Floats, pool: Array, alive: Array, out: Array, threshold: float, desk: Desk
) -> tuple[int, float]:
    """Copy to `out` the hypotheses whose bound is below `threshold`. Returns their number, and the least bound.

    A hypothesis is a row with a bit per predicting cell, and a support. `pool` has a row per open place, with a bit
    per cell that it may be in.
    """
    cells, kept, lowest, gathered = len(sums), 0, np.inf, False
    cross, examined = GRAM + places.regressors * (places.regressors + 1) // 2, _EXAMINED // places.supports.shape[1]
    for g in range(cells):
        desk.known[g, 0] = desk.known[g, 1] = -1
    for k in range(len(alive)):
        pattern, s = alive[k, 0], alive[k, 1]
        bound, at_most, in_full = 0.0, 0.0, kept <= examined or not len(pool)
        for g in range(cells):
            if not pattern >> g & 1:
                bound += sums[g, SKIP]
            elif sums[g, COUNT] + desk.reach[g, 0] < places.min_size:
                bound = np.inf
            elif sums[g, GRAM] > 0 and not in_full:
                at_most += sums[g, SQUARE]
                for q in range(places.outcomes):
                    at_most -= sums[g, cross + q] ** 2 / sums[g, GRAM]
        for limit in range(len(places.limits)):
            if _room(places, sums, pattern, limit) + (places.limits[limit, 1] if len(pool) else 0.0) < 0:
                bound = np.inf
        if bound >= threshold:
            continue
        for g in range(cells if in_full or bound + at_most >= threshold else 0):  # No fit errs more than a mean.
            if pattern >> g & 1:
                if desk.known[g, 0] != s:
                    desk.known[g, 0], desk.error[g] = s, 0.0
                    if sums[g, GRAM] > 0:
                        desk.error[g] = least_error(places, sums[g], places.supports[s], desk.factor[g], desk.fit[g])
                bound += max(0.0, desk.error[g])
        if in_full and bound < threshold and len(pool):
            if not gathered:
                _gather(places, pool, desk)
                gathered = True
            for g in range(cells):
                if pattern >> g & 1 and desk.known[g, 1] != s:
                    desk.known[g, 1] = s
                    if places.regressors == 1:
                        _price_mean(places, sums[g, GRAM], g, len(pool), desk)
                    else:
                        _price_fit(places, sums, g, s, pool, desk)
            added, refund = _open_sum(pattern, len(pool), desk)
            for limit in range(len(places.limits)):
                room = _room(places, sums, pattern, limit)
                for way in range(1, 3 if places.regressors == 1 else 2):
                    needed = threshold - bound + (refund if way == 2 else 0.0)
                    if bound + added < threshold and _out_of_reach(
                        desk, way, limit, len(pool), room, needed, threshold
                    ):
                        added = np.inf
            bound += added
        if bound < threshold:
            out[kept, 0], out[kept, 1], lowest = pattern, s, min(lowest, bound)
            kept += 1
    return kept, lowest
