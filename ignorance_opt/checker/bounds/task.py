"""What every proof is given, and the ways in which it can end without a bound."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ignorance_opt.checker.study import Column, Plain, Study

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Subproblem: TypeAlias = Callable[[Floats], tuple[float, Floats]]
"""From multipliers on some limits, to the Lagrangian bound and by how much its rule exceeds each limit."""
ROUNDOFF = 2.0**-52
"""Twice the largest relative error of one operation on doubles."""
_STEPS_PER_SECOND = 2e9
"""More array elements than NumPy can process in a second, so that a proof that would finish is seldom refused."""


class OutOfReach(Exception):
    """No proof is attempted, for the reason given."""


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass(frozen=True)
class Hints:
    """Advice from outside. None is trusted: bad advice can make a proof slow or make it fail, but never false."""

    abstained: Sequence[bool] = ()
    """For each type, whether a good rule abstains on it."""
    terms: Sequence[Column] = ()
    """The terms of a good linear rule."""
    limit_multipliers: Callable[[Subproblem, int], Any] | None = None
    """Given a subproblem and the number of limits, it suggests a multiplier for each."""
    type_multipliers: Callable[[], Any] | None = None
    """It suggests a multiplier for each type's row "this type is in one cell", in the units of the objective."""
    factor: Callable[[Floats, int, int, float], Any] | None = None
    """It suggests F for `terms.py`, given a Gram matrix, the numbers of outcomes and terms to choose, and a target."""


@dataclass
class Task:
    """To prove that no rule scores less than `target`. A *score* is an objective plus the noise, so none is negative.

    A proof returns a lower bound on every score. It has succeeded if that is at least the target, and it need not
    look any higher.
    """

    settings: Plain
    study: Study
    target: Fraction
    hints: Hints = field(default_factory=Hints)
    deadline: float = math.inf
    report: Callable[[float], None] | None = None
    relaxed: list[str] = field(default_factory=list)
    """What the proof ignores of the class's limits. That keeps a bound valid, but may keep it under the target."""
    caveat: str = ""
    """Any other cause that may keep the bound under the target."""

    def declared(self, *kinds: str) -> list[Plain]:
        return [saved for saved in self.settings.get("constraints", ()) if saved["kind"] in kinds]

    def relax(self, *kinds: str) -> None:
        self.relaxed += [saved["kind"] for saved in self.declared(*kinds)]

    def tick(self, done: float | None = None) -> None:
        """Stop at the deadline, and report the share of the work that is done, if that is known."""
        if time.monotonic() > self.deadline:
            raise OutOfTime
        if done is not None and self.report is not None:
            self.report(done)

    def afford(self, steps: float, what: str) -> None:
        """Refuse work that is sure to overrun the deadline, or that would take over a day."""
        if steps > _STEPS_PER_SECOND * min(max(self.deadline - time.monotonic(), 1), 86_400):
            raise OutOfReach(f"{what} would take far longer than the time limit")

    def abstaining_scores(self) -> list[Fraction]:
        """What each type adds to the score if it is abstained on. None need count as more than twice the target."""
        study, most = self.study, 2 * self.target
        parts = zip(study.weights, study.costs, study.variances, strict=True)
        return [most if cost is None else min(most, weight * (cost + variance)) for weight, cost, variance in parts]


def scale_for(total: Fraction, bits: int = 50) -> Fraction:
    """A power of two that brings a total to just under 2^bits."""
    return Fraction(2) ** (bits - 1 - total.numerator.bit_length() + total.denominator.bit_length())


def rounded_down(values: Sequence[Fraction], scale: Fraction) -> Floats:
    """Whole numbers, each less than 1 under its value times the scale."""
    top, bottom = scale.numerator, scale.denominator
    return np.array([value.numerator * top // (value.denominator * bottom) for value in values], dtype=np.float64)


def refuse_tiny(*scales: float) -> None:
    """Near underflow, the relative error of doubles grows. Beside scales over this one, it is too small to count."""
    if min(scales) < 2.0**-600:
        raise FloatingPointError


def cleaned(hint: Any, shape: tuple[int, ...], low: float, high: float) -> Floats:
    """Advice as an array of this shape within these limits, whatever it was. What cannot be read counts as zeros."""
    try:
        values = np.asarray(hint, dtype=np.float64).reshape(shape)
    except (TypeError, ValueError, OverflowError):
        values = np.zeros(np.abs(shape))
    return np.clip(np.nan_to_num(values), low, high)


def by_block(table: Floats, block: Ints) -> Floats:
    """A table with a column for each type, summed over the types of each block."""
    return np.array([np.bincount(block, row) for row in table])
