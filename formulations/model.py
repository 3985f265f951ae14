"""What a formulation hands out: a Pyomo model, and the way between its variables and rules."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ignorance_opt.core.arrays import Array, Bools, Floats
from ignorance_opt.core.rules import Rule
from ignorance_opt.search.monitor import Monitor

Values: TypeAlias = Mapping[str, Floats]
"""A flat array for each variable component, in the order of its index."""


class Codec(ABC):
    """Plain data that can go to a worker without the Pyomo model."""

    @abstractmethod
    def encode(self, rule: Any) -> Mapping[str, Array] | None:
        """A value for every variable, or None if the model cannot express the rule."""

    @abstractmethod
    def decode(self, values: Values, refit: bool) -> Rule:
        """The rule of a solution, with its coefficients as they stand or improved in closed form."""

    @abstractmethod
    def abstains(self, pyomo: Any, position: int) -> Any:
        """A linear expression that is 1 if the rule abstains on one type and 0 if not."""

    @abstractmethod
    def legend(self) -> dict[str, dict[int, str]]:
        """For each kind of index, what its numbers stand for."""

    def restrictions(self, monitor: Monitor) -> Iterator[tuple[dict[str, Bools], float]]:
        """Sets of variables that may be held at 0, each with the least score of a solution that this cuts off.

        They must stay valid whatever rows are added to the model.
        """
        yield {}, math.inf


@dataclass(frozen=True)
class Model:
    """`pyomo.score` is what solvers minimise. Every rule that the model leaves out scores at least `ceiling`."""

    pyomo: Any
    codec: Codec
    ceiling: float = math.inf
