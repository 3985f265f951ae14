"""The one driver for reductions that hand a solver ever larger restricted models.

A reduction has many candidates, such as arcs, boxes or regions, each with a lower bound on the rules that use it. A
*restricted model* holds those with the lowest bounds. The solver's bound on it holds for all rules once it is capped at
the least bound left out. If that does not close the gap, the next model holds more.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Floats, Ints

T = TypeVar("T")
MUCH_BETTER = 100
"""An incumbent that is this many times better than the one a model was scaled to calls for finer units."""
_GROWTH = 4
_TIE = 1e-9
"""A rule within this share of the incumbent's score is kept, so that rounding cannot cut off the incumbent."""
_TINY = 1e-300


@dataclass(frozen=True)
class Restricted(Generic[T]):
    """One step of a reduction."""

    model: T | None
    """None if this size gives nothing new to solve."""
    last: bool
    """Whether a larger model would add nothing."""
    full: bool = True
    """Whether the next step needs a larger size."""


def growing(
    restrict: Callable[[int], Restricted[T]], monitor: Monitor, first_size: int = 1, largest_size: float = math.inf
) -> Iterator[T]:
    """The models that `restrict` makes of at most so many candidates. Each is solved before the next is made."""
    size = first_size
    while size <= largest_size and not (monitor.expired or monitor.exhausted):
        step = restrict(size)
        if step.model is not None:
            scaled_to = monitor.known_score
            yield step.model
            if monitor.known_score < scaled_to / MUCH_BETTER:
                continue
        if step.last:
            return
        if step.full:
            size *= _GROWTH


def cutoff_of(monitor: Monitor) -> float:
    """A candidate whose lower bound reaches this holds no rule as good as the incumbent."""
    return monitor.score * (1 + _TIE) + _TINY


@dataclass(frozen=True)
class Lowest:
    """The candidates for one restricted model."""

    kept: Ints
    """Their positions, by rising bound."""
    omitted_bound: float
    """The least lower bound of the others."""
    last: bool
    """Whether all that are under the cutoff are kept."""


def lowest(bounds: Floats, size: int, cutoff: float) -> Lowest:
    """The `size` candidates with the lowest bounds; or all under the cutoff, if those are at most twice as many."""
    needed = np.flatnonzero(bounds < cutoff)
    kept = needed[np.argsort(bounds[needed], kind="stable")]
    if len(needed) > 2 * size:
        kept = kept[:size]
    return Lowest(kept, float(np.delete(bounds, kept).min(initial=math.inf)), len(kept) == len(needed))
