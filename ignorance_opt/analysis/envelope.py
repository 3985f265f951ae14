"""The optimum as a function of a multiple of the cost, between the rules' lines above and lower bounds below.

Every rule's objective is a line in the multiple, so the optimum is concave and non-decreasing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ignorance_opt.core.loss import gaps
from ignorance_opt.results.result import Result

_TIE = 1e-12
"""Objectives or slopes that differ by no more than this share are equal."""


class Line(NamedTuple):
    """The objective of a result's rule, at any multiple."""

    intercept: float
    slope: float
    result: Result

    def at(self, multiple: float) -> float:
        return self.intercept + multiple * self.slope if self.slope else self.intercept

    def crossing(self, flatter: Line) -> float:
        return (flatter.intercept - self.intercept) / (self.slope - flatter.slope)


@dataclass(frozen=True)
class Scale:
    """What gaps are measured by. The attributes are those of an `Instance`."""

    noise: float
    rounding: float

    def gaps(self, objective: float, bound: float) -> tuple[float, float]:
        return gaps(objective, bound, self.noise, self.rounding)

    def beats(self, line: Line, other: Line, multiple: float) -> bool:
        """Whether `line` is the lower there, by more than rounding error."""
        return other.at(multiple) - line.at(multiple) > _TIE * (line.at(multiple) + self.noise) + self.rounding


def lower_envelope(lines: Iterable[Line], last: float, scale: Scale) -> list[Line]:
    """The lines that are lowest on some stretch of the multiples from 0 to `last`, in that order.

    Of equal lines the first is kept. One that is lowest at a single point only is left out.
    """
    distinct: list[Line] = []
    for line in sorted(lines, key=lambda line: -line.slope):
        if not distinct or line.slope < distinct[-1].slope * (1 - _TIE):
            distinct.append(line)
        elif scale.beats(line, distinct[-1], 0.0):
            distinct[-1] = line
    kept: list[Line] = []
    for line in distinct:
        while kept and not scale.beats(kept[-1], line, kept[-2].crossing(kept[-1]) if len(kept) > 1 else 0.0):
            kept.pop()
        if not kept or math.isinf(last) or scale.beats(line, kept[-1], last):
            kept.append(line)
    return kept


class Floor:
    """The lower bound at every multiple that follows from bounds at a few, and from one on every rule's slope.

    Between two multiples it is the chord of their bounds. Beyond the last, it rises at the least slope.
    """

    def __init__(self, bounds: Iterable[tuple[float, float]], least_slope: float) -> None:
        self.least_slope = least_slope
        corners: list[tuple[float, float]] = []
        for multiple, bound in sorted(bounds, key=lambda point: (point[0], -point[1])):
            if corners and bound <= corners[-1][1] + least_slope * (multiple - corners[-1][0]):
                continue
            while len(corners) > 1 and _rise(*corners[-2:]) <= _rise(corners[-1], (multiple, bound)):
                corners.pop()
            corners.append((multiple, bound))
        self._multiples, self._bounds = np.array(corners).T

    def at(self, multiple: float) -> float:
        beyond = max(0.0, multiple - self._multiples[-1]) if self.least_slope else 0.0
        return float(np.interp(multiple, self._multiples, self._bounds) + self.least_slope * beyond)


def _rise(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


class Envelope:
    """The best known rule at each multiple, with its gap. Line k is the best from `ends[k]` to `ends[k + 1]`."""

    def __init__(self, lines: Iterable[Line], floor: Floor, last: float, scale: Scale) -> None:
        self.lines = lower_envelope(lines, last, scale)
        self.floor = floor
        self.scale = scale
        self.ends = [0.0, *itertools.starmap(Line.crossing, itertools.pairwise(self.lines)), last]

    def best(self, multiple: float) -> Line:
        """At a breakpoint, the line that begins there."""
        return self.lines[int(np.searchsorted(self.ends[1:-1], multiple, side="right"))]

    def gap(self, line: Line, multiple: float) -> float:
        """At infinity it is the limit, in which only the slopes count if they are positive."""
        if math.isinf(multiple) and line.slope:
            return max(0.0, gaps(line.slope, self.floor.least_slope, 0.0, 0.0)[1])
        return max(0.0, self.scale.gaps(line.at(multiple), self.floor.at(multiple))[1])

    def stretch_gaps(self) -> list[float]:
        """Each line's largest gap on its stretch. That is at an end, because the floor is concave."""
        stretches = zip(self.lines, itertools.pairwise(self.ends), strict=False)
        return [max(self.gap(line, end) for end in ends) for line, ends in stretches]
