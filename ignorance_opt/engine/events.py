"""What a worker tells its caller during a solve."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.rule import Rule
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.util.arrays import Floats

Emit: TypeAlias = Callable[[object], None]


@dataclass(frozen=True)
class Event:
    at: float = field(default_factory=time.monotonic, kw_only=True)


@dataclass(frozen=True)
class Phase(Event):
    name: str


@dataclass(frozen=True)
class Loading(Event):
    """Code is being imported or compiled. A worker is not killed for that, as its successor would begin again."""

    busy: bool
    compiling: bool = False


@dataclass(frozen=True)
class Incumbent(Event):
    rule: Rule
    source: str
    objective: float
    x: Floats | None = None


@dataclass(frozen=True)
class Bound(Event):
    """The bound as it now stands. It falls only when a solver's bound is shown to be wrong."""

    score: float


@dataclass(frozen=True)
class Facts(Event):
    """New values for fields of `Start` and of `Stats`."""

    start: dict[str, Any] = field(default_factory=dict)
    stats: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Ended(Event):
    stop: Stop
    message: str | None = None
    undecided: bool = False
    """Whether a search finished with a gap that more time would not close, but a MIP solver might."""
    last: bool = True
    """If not, the work goes on, and this is how it has ended should the worker be killed."""


@dataclass(frozen=True)
class Refused(Event):
    """The user's input turned out to be wrong."""

    error: InputError
