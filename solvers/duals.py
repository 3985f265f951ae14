"""The duals of a continuous convex model, whichever solver found its optimum.

They come from a linear programme with the same optimum, in which each square is replaced by tangents. Any optimal
duals are complementary to any optimal point, so they suit the point that the other solver gave. That programme is a
relaxation for every right-hand side, so bound + duals . change is a lower bound after any change in those.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ignorance_opt.solvers.array_model import ArrayModel, Vector
from ignorance_opt.solvers.contract import Controls, Listener, OutOfTime, Refusal, Stop
from ignorance_opt.solvers.highs import Highs
from ignorance_opt.solvers.squares import Squares, is_convex

_STEPS = 1e-3, 3e-2, 1.0
"""The first tangents are this far to each side of the optimum, which holds the programme near it."""
_MOST_ROUNDS = 60
_CLOSE = 1e-7
"""Tangents are added until the programme's optimum is within this of the model's, relative to its size and the next."""
_TYPICAL = 100.0
"""The size to which objectives are scaled."""
_AGREEING = 1e-5
"""Solvers' tolerances may keep the two this far apart."""
_APEX = 1e-6


def duals_of(arrays: ArrayModel, x: Vector, optimum: float, controls: Controls) -> Vector:
    """For each row, the optimum's rate of change with its side that binds. Raises `Refusal` if none are found."""
    if not is_convex(arrays):
        raise Refusal("the model is not convex, or not in a form that shows it")
    squares = Squares(arrays)
    master = squares.linearised()
    at = squares.points(x)
    points = [at, *(at + sign * step for step in _STEPS for sign in (-1, 1))]
    controls = dataclasses.replace(controls, verbose=False, options={}, tolerance=1e-9)
    for _ in range(_MOST_ROUNDS):
        for point in points:
            master = master.changed(rows=master.rows.joined(squares.tangents(np.arange(len(squares)), point)))
        outcome = Highs().solve(master, None, controls, Listener())
        if outcome.stop is Stop.TIME_LIMIT:
            raise OutOfTime
        if outcome.x is None or outcome.duals is None:
            raise Refusal(outcome.message.removesuffix("."))
        duals = outcome.duals[: len(arrays.rows)]
        shortfall = (optimum - outcome.bound) / (_TYPICAL + abs(optimum))
        if shortfall <= _CLOSE or not len(squares):
            break
        points = [squares.points(outcome.x)]
    if abs(shortfall) > _AGREEING:
        raise Refusal("the linear programme that would give them does not confirm the bound")

    for row, divisor in dict(zip(squares.owner.tolist(), squares.divisor.tolist(), strict=True)).items():
        if divisor >= 0 and duals[row]:  # The programme has a cone's row divided by this. Its apex has no derivative.
            duals[row] = duals[row] / x[divisor] if x[divisor] > _APEX else np.nan
    return duals
