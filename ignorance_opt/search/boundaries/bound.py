"""The lower bound of a node, under each *hypothesis* that is still alive: which cells predict, and on what support.

Let a cell's settled points have least error S, at a fit with Gram matrix H. Moving the fit by d costs them d'Hd. If
open points with residuals r and regressors Z join, the least total is S + r'(I + Z H^-1 Z')^-1 r, which is at least
S + |r|^2 / (1 + T) for any T no less than the largest eigenvalue of H^-1 Z'Z. Taking Z over all the open points that
may join makes one T serve every subset. The bound is then a sum over points, and each takes its cheapest cell.

Means have a second bound, which is better where residuals of both signs join. The points pay in full, and the most that
moving each mean can gain is subtracted. If points of weight w and residual sum x join a cell of weight W, that
gain is x^2 / (W + w). Let P and R be the sums of the residuals with the sign of x, and of their squares. Then |x| <= P
and w >= x^2 / R, so the gain is at most 1 / (W / P^2 + 1 / R).
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.search.boundaries.least_squares import BoundWorkspace, least_error, leverage_bound
from ignorance_opt.search.boundaries.point_sums import COUNT, GRAM, SKIP, SQUARE, PointSums
from ignorance_opt.search.compiled import lean_helper
from ignorance_opt.search.simd import LANES, greatest, if_at_least, least, load, splat, store, summed
from ignorance_opt.util.arrays import Array, Floats

_EXAMINED = 7
"""Once this many hypotheses have survived in full, the node will be split anyway, and the rest get a quick test."""
_SAFE, _MOST_MULTIPLIERS = 1 - 1e-9, 8


@lean_helper
def _gather(points: PointSums, pool: Array, workspace: BoundWorkspace) -> None:
    """Lay the open points out in columns, followed by some that pay nothing, so that vectors may run past the end."""
    cells, columns, count = len(workspace.error), workspace.columns, len(pool)
    for slot in range(count):
        i, mask = pool[slot, 0], pool[slot, 1]
        skip, columns[cells, slot] = points.sums[i, SKIP], points.spare[i]
        for g in range(cells):
            columns[g, slot] = mask >> g & 1
            workspace.costs[g, slot] = skip if mask >> g & 1 else np.inf
        for c in range(1 + points.outcomes if points.regressors == 1 else 0):
            columns[cells + 1 + c, slot] = points.rows[i, c]
        for limit in range(len(points.limits)):
            workspace.choices[3 + limit, slot] = points.sums[i, points.first_limit + limit]
    for slot in range(count, count + LANES):
        for c in range(len(columns)):
            columns[c, slot] = c < cells
        for c in range(len(workspace.costs)):
            workspace.costs[c, slot] = 0.0
        for limit in range(len(points.limits)):
            workspace.choices[3 + limit, slot] = 0.0


@lean_helper
def _costs_under_mean(points: PointSums, weight: float, g: int, count: int, workspace: BoundWorkspace) -> None:
    """What each open point adds at least if it joins cell g, whose settled points have this weight.

    The error within a point is not shrunk. If the cell's own bound is negative, the cell counts 0 and each point bears
    the shortfall, which takes off no less than their sum bearing it once.
    """
    cells = len(workspace.error)
    stride = workspace.columns.shape[1]
    columns = workspace.columns
    costs = workspace.costs
    zero, full, gain = splat(0.0), (2 * cells + g) * stride, -min(0.0, workspace.error[g])
    for at in range(0, count, LANES):
        store(costs, full + at, zero)
    for q in range(points.outcomes if weight > 0 else 0):
        mean = splat(workspace.fit[g, q, 0])
        up = zero
        down = zero
        above = zero
        below = zero
        for at in range(0, count, LANES):
            root = load(columns, (cells + 1) * stride + at)
            residual = (load(columns, (cells + 2 + q) * stride + at) - root * mean) * load(columns, g * stride + at)
            high, low = greatest(residual, zero), least(residual, zero)
            up = up + root * high
            down = down + root * low
            above = above + high * high
            below = below + low * low
            store(costs, full + at, load(costs, full + at) + residual * residual)
        rising = weight / summed(up) ** 2 + 1 / summed(above)
        gain += 1 / min(rising, weight / summed(down) ** 2 + 1 / summed(below)) / _SAFE
    workspace.joining[g, 2] = gain
    shrink = splat(_SAFE * weight / (weight + workspace.joining[g, 1]) if weight > 0 else 0.0)
    owed, half, never = splat(min(0.0, workspace.error[g])), splat(0.5), splat(np.inf)
    for at in range(0, count, LANES):
        error = load(costs, full + at)
        spare = if_at_least(load(columns, g * stride + at), half, load(columns, cells * stride + at), never)
        store(costs, (cells + g) * stride + at, spare + greatest(shrink * error + owed, zero))
        store(costs, full + at, spare + error)


@lean_helper
def _costs_under_fit(points: PointSums, sums: Floats, g: int, s: int, pool: Array, workspace: BoundWorkspace) -> None:
    """The same for a cell that predicts on support s. There is no second bound, so both rows of costs are shrunk."""
    support, fit, rest = points.supports[s], workspace.fit[g], points.rest[min(s, len(points.rest) - 1)]
    shrink = 0.0
    owed = min(0.0, workspace.error[g])
    rows = points.rows
    cells = len(sums)
    if sums[g, GRAM] > 0:
        shrink = _SAFE / (1 + max(0.0, leverage_bound(points, sums, support, workspace.factor[g], workspace.matrix)))
    workspace.joining[g, 2] = 0.0
    for slot in range(len(pool)):
        i = pool[slot, 0]
        error = points.spare[i] - rest[i]
        for row in range(points.first_row[i], points.first_row[i + 1]):
            for q in range(points.outcomes):
                residual = rows[row, points.regressors + q]
                for a in range(len(support)):
                    residual -= rows[row, support[a]] * fit[q, a]
                error += residual * residual
        cost = rest[i] + max(0.0, shrink * error + owed)
        workspace.costs[cells + g, slot] = workspace.costs[2 * cells + g, slot] = cost


@lean_helper
def _room(points: PointSums, sums: Floats, pattern: int, limit: int) -> float:
    """What the settled points leave of a limit on abstention."""
    room = points.limits[limit, 0]
    for g in range(len(sums)):
        room -= 0.0 if pattern >> g & 1 else sums[g, points.first_limit + limit]
    return float(room)


@lean_helper
def _choose(workspace: BoundWorkspace, way: int, limit: int, count: int, multiplier: float) -> tuple[float, float]:
    """What the open points pay, and count towards a limit, if each takes its cheaper status at this multiplier."""
    stride, choices, rate = workspace.choices.shape[1], workspace.choices, splat(multiplier)
    paid, counted, zero = splat(0.0), splat(0.0), splat(0.0)
    for at in range(0, count, LANES):
        skip, error = load(choices, at), load(choices, way * stride + at)
        counts = load(choices, (3 + limit) * stride + at)
        charged = skip + rate * counts
        paid = paid + if_at_least(charged, error, error, skip)
        counted = counted + if_at_least(charged, error, zero, counts)
    return summed(paid), summed(counted)


@lean_helper
def _pruned_by_limit(
    workspace: BoundWorkspace, way: int, limit: int, count: int, room: float, needed: float, scale: float
) -> bool:
    """Whether the open points must pay `needed` if they count at most `room` towards a limit.

    Dualising the limit gives a bound at any Lagrange multiplier. That bound is concave in the multiplier, so where its
    tangents on the two sides cross is both a cap on it and the next multiplier to try.
    """
    low_paid, low_count = _choose(workspace, way, limit, count, 0.0)
    if low_count <= room:
        return False
    multiplier, high_paid, high_count = 1e7 * scale, 0.0, 0.0
    for attempt in range(_MOST_MULTIPLIERS):
        paid, counted = _choose(workspace, way, limit, count, multiplier)
        if paid * _SAFE + multiplier * (counted - room - 1e-14) >= needed:
            return True
        if counted <= room:
            high_paid, high_count = paid, counted
        elif attempt:
            low_paid, low_count = paid, counted
        else:
            return False
        multiplier = max(0.0, (high_paid - low_paid) / (low_count - high_count))
        if low_paid + multiplier * (low_count - room) < needed:
            return False
    return False


@lean_helper
def _open_sum(pattern: int, count: int, workspace: BoundWorkspace) -> tuple[float, float]:
    """The better of the two bounds on what the open points add, and the gain that the second subtracts."""
    cells, stride, costs = len(workspace.error), workspace.costs.shape[1], workspace.costs
    shrunk_sum, full_sum, gain = splat(0.0), splat(0.0), 0.0
    for at in range(0, count, LANES):
        skip = shrunk = full = splat(np.inf)
        for g in range(cells):
            if pattern >> g & 1:
                shrunk = least(shrunk, load(costs, (cells + g) * stride + at))
                full = least(full, load(costs, (2 * cells + g) * stride + at))
            else:
                skip = least(skip, load(costs, g * stride + at))
        store(workspace.choices, at, skip)
        store(workspace.choices, stride + at, shrunk)
        store(workspace.choices, 2 * stride + at, full)
        shrunk_sum, full_sum = shrunk_sum + least(skip, shrunk), full_sum + least(skip, full)
    for g in range(cells):
        gain += workspace.joining[g, 2] if pattern >> g & 1 else 0.0
    return float(max(summed(shrunk_sum), summed(full_sum) - gain)), gain


@lean_helper
def survivors(
    points: PointSums, sums: Floats, pool: Array, alive: Array, out: Array, cutoff: float, workspace: BoundWorkspace
) -> tuple[int, float]:
    """Copy to `out` the hypotheses whose bound is below `cutoff`. Returns their number, and the least bound.

    A hypothesis is a row with a bit per predicting cell, and a support. `pool` has a row per open point, with a bit
    per cell that it may be in.
    """
    cells = len(sums)
    kept = 0
    lowest = np.inf
    gathered = False
    cross, examined = GRAM + points.regressors * (points.regressors + 1) // 2, _EXAMINED // points.supports.shape[1]
    for g in range(cells):
        workspace.known[g, 0] = workspace.known[g, 1] = -1
    for k in range(len(alive)):
        pattern, s = alive[k, 0], alive[k, 1]
        bound, at_most, in_full = 0.0, 0.0, kept <= examined or not len(pool)
        for g in range(cells):
            if not pattern >> g & 1:
                bound += sums[g, SKIP]
            elif sums[g, COUNT] + workspace.joining[g, 0] < points.min_size:
                bound = np.inf
            elif sums[g, GRAM] > 0 and not in_full:
                at_most += sums[g, SQUARE]
                for q in range(points.outcomes):
                    at_most -= sums[g, cross + q] ** 2 / sums[g, GRAM]
        for limit in range(len(points.limits)):
            if _room(points, sums, pattern, limit) + (points.limits[limit, 1] if len(pool) else 0.0) < 0:
                bound = np.inf
        if bound >= cutoff:
            continue
        for g in range(cells if in_full or bound + at_most >= cutoff else 0):  # No fit errs more than a mean.
            if pattern >> g & 1:
                if workspace.known[g, 0] != s:
                    workspace.known[g, 0], workspace.error[g] = s, 0.0
                    if sums[g, GRAM] > 0:
                        workspace.error[g] = least_error(
                            points, sums[g], points.supports[s], workspace.factor[g], workspace.fit[g]
                        )
                bound += max(0.0, workspace.error[g])
        if in_full and bound < cutoff and len(pool):
            if not gathered:
                _gather(points, pool, workspace)
                gathered = True
            for g in range(cells):
                if pattern >> g & 1 and workspace.known[g, 1] != s:
                    workspace.known[g, 1] = s
                    if points.regressors == 1:
                        _costs_under_mean(points, sums[g, GRAM], g, len(pool), workspace)
                    else:
                        _costs_under_fit(points, sums, g, s, pool, workspace)
            added, gain = _open_sum(pattern, len(pool), workspace)
            for limit in range(len(points.limits)):
                room = _room(points, sums, pattern, limit)
                for way in range(1, 3 if points.regressors == 1 else 2):
                    needed = cutoff - bound + (gain if way == 2 else 0.0)
                    if bound + added < cutoff and _pruned_by_limit(
                        workspace, way, limit, len(pool), room, needed, cutoff
                    ):
                        added = np.inf
            bound += added
        if bound < cutoff:
            out[kept, 0], out[kept, 1], lowest = pattern, s, min(lowest, bound)
            kept += 1
    return kept, lowest
