"""The one loop that maximises a Lagrangian bound, by Kelley's cutting-plane method.

Limits A x <= b are dualised with multipliers m >= 0. The subproblem minimises score(x) + m . (A x - b) over all rules,
which is a lower bound on those that keep the limits. As a function of m that bound is concave, and each rule x gives a
linear function above it. The next multipliers maximise the least of the linear functions found so far.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ignorance_opt.util.arrays import Floats

T = TypeVar("T")
_MOST_ITERATIONS = 80
_DUAL_GAP = 1e-5
"""The loop ends once the bound cannot rise by more than this share."""
TIE_BREAK = 1e-7
"""A charge on the multipliers, so that the lowest are taken among equal bounds."""


class DualCut(NamedTuple):
    """What one rule says of the bound: it is at most score + m . excess."""

    score: float
    excess: Floats
    """How far the rule is over each limit."""


@dataclass(frozen=True)
class DualPoint(Generic[T]):
    """The subproblem, solved at some multipliers."""

    multipliers: Floats
    bound: float
    cut: DualCut
    solution: T


def dual_ascent(
    solve: Callable[[Floats], DualPoint[T]],
    first: DualPoint[T],
    largest: Callable[[], float],
    further_cuts: Sequence[DualCut] = (),
    master: Callable[[Floats, Floats, float], Floats | None] | None = None,
) -> Iterator[DualPoint[T]]:
    """The best point so far, at first and after each subproblem. No multiplier exceeds `largest()`.

    `master` stands in for `_master`.
    """
    best = first
    cuts = [first.cut, *further_cuts]
    yield best
    for _ in range(_MOST_ITERATIONS if len(first.multipliers) else 0):
        scores = np.array([cut.score for cut in cuts])
        found = (master or _master)(scores, np.array([cut.excess for cut in cuts]), largest())
        if found is None or found[0] - best.bound <= _DUAL_GAP * abs(found[0]):
            return
        point = solve(np.maximum(0.0, found[1:]))
        cuts.append(point.cut)
        if point.bound > best.bound:
            best = point
        yield best


def _master(scores: Floats, excess: Floats, largest: float) -> Floats | None:
    """The greatest z, followed by its m, subject to z <= score + m . excess for each cut; None if the solver fails."""
    from scipy.optimize import linprog

    count = excess.shape[1]
    master = linprog(
        c=np.append(-1.0, np.full(count, TIE_BREAK)),
        A_ub=np.column_stack([np.ones(len(scores)), -excess]),
        b_ub=scores,
        bounds=[(None, None)] + [(0.0, largest)] * count,
    )
    return None if master.x is None else np.asarray(master.x)
