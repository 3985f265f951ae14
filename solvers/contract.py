"""What every solver is given, reports and returns."""

from __future__ import annotations

import importlib.util
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from ignorance_opt.solvers.array_model import ArrayModel, Vector

MOST_SEED = 2_000_000_000
"""The largest seed that every solver takes."""


class Refusal(ValueError):
    """A model or an option that cannot be taken as given."""


class OutOfTime(Exception):
    """The deadline passed."""


class Needs(Enum):
    """What a model asks of a solver."""

    LINEAR = "MILP"
    CONVEX = "convex MIQP"
    NONCONVEX = "non-convex MIQCP"


class Stop(Enum):
    """Why a solver returned."""

    CONVERGED = auto()
    INFEASIBLE = auto()
    TIME_LIMIT = auto()
    OTHER_LIMIT = auto()
    LICENCE = auto()
    """The model is larger than the licence allows."""
    ERROR = auto()
    GAP_LIMIT = auto()
    """It stopped within a gap of its own that is wider than the one asked for. `CONVERGED` with that bound will do."""


@dataclass(frozen=True)
class Controls:
    """Settings with one spelling for all solvers. Native `options` are applied last and so win."""

    deadline: float = math.inf
    """On the clock of `time.monotonic`, which all processes of a machine share."""
    gap: float = 1e-4
    threads: int = 1
    seed: int = 0
    tolerance: float = 1e-7
    """For feasibility and integrality."""
    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False
    careful: bool = False
    """Set for a second try after a numerical failure: give up speed for accuracy, as by switching presolve off."""

    def seconds_left(self) -> float:
        """Raises `OutOfTime` if there are none."""
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return min(max(left, 0.001), 1e9)


@dataclass(frozen=True)
class Outcome:
    """How a solve ended: the best point, if any, and a bound on the objective of the arrays that were given.

    The bound must be one that the solver has proven. Neither its objective nor the gap that it was given is one.
    """

    stop: Stop
    x: Vector | None = None
    bound: float = -math.inf
    nodes: int = 0
    message: str = ""
    iterations: int | None = None
    """Of the simplex method, if the solver counts them."""
    duals: Vector | None = None
    """Of the rows of a linear programme. Only the built-in HiGHS gives them, and is asked on behalf of the others."""

    def doubted_from(self, time_limit: float) -> Outcome:
        """A solver that is cut short may call a model infeasible, so that is not believed once its time is up."""
        if self.stop is not Stop.INFEASIBLE or time.monotonic() < time_limit:
            return self
        return Outcome(Stop.TIME_LIMIT, nodes=self.nodes, iterations=self.iterations)


class Ending(NamedTuple):
    """What a solver's own object or log says once it has stopped."""

    stop: Stop
    reason: str
    bound: float = -math.inf
    nodes: int = 0
    iterations: int | None = None

    def outcome(self, solver: str, x: Vector | None) -> Outcome:
        bound = -math.inf if self.stop in (Stop.ERROR, Stop.INFEASIBLE) else self.bound
        how = "stopped early" if self.stop is Stop.OTHER_LIMIT else "ended with"
        return Outcome(self.stop, x, bound, self.nodes, f"{solver} {how}: {self.reason}.", self.iterations)


class Listener:
    """Hears from a solver as it runs."""

    def loaded(self) -> None:
        """The model is in the solver, which now starts."""

    def start_taken(self) -> None:
        """The solver holds the start as a solution."""

    def solution(self, x: Vector) -> None:
        """A better solution."""

    def progress(self, bound: float, nodes: int) -> None:
        """The present lower bound. This may be called thousands of times a second."""

    def separated(self, rows: int, seconds: float) -> None:
        """So many more lazy rows were added, and so many more seconds went into looking for them."""

    def iterated(self, iterations: int) -> None:
        """So many more simplex iterations were made. The library calls this, from each `Outcome`."""

    def satisfied(self) -> bool:
        """Whether the solver may stop, as the listener has a proof from elsewhere."""
        return False


class Solver(ABC):
    """One MIP solver. Only `name` and `solve` are needed. Import its package inside methods, which run in a worker."""

    name: str
    package = ""
    """The module that must be installed, if any."""
    install = "pip install"
    native: frozenset[Needs] = frozenset({Needs.LINEAR})
    """What it solves by itself. Convex squares otherwise come through outer approximation."""
    ordered_sets = False
    ignores_priorities = False
    """Whether it makes no use of the branching priorities in a model."""
    lazy_rows = False
    """Whether it adds lazy rows as it runs, from a `Separation`. Otherwise it solves again with them."""
    objective_options: ClassVar[Mapping[str, str]] = {}
    """Its options in the objective's units, in lower case. Each is a "level", a "width" or a "cutoff"."""
    early_stops: tuple[Mapping[str, Any], ...] = ()
    """Sets of its own options that stop it short of a proof, such as a wide gap or a node limit, for `check_solver`."""

    def installed(self) -> bool:
        return not self.package or importlib.util.find_spec(self.package) is not None

    def can_solve(self, needs: Needs) -> bool:
        """Natively or, for convex squares, by outer approximation."""
        return needs in self.native or needs is Needs.CONVEX

    def version(self) -> str:
        return ""

    def licence(self) -> str:
        """The licence in force and its limits."""
        return "unknown"

    def lacks(self) -> tuple[str, ...]:
        """The settings that it cannot be given, or the things that it does not report."""
        return ()

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Raise `Refusal` for an unknown name or a bad value."""
        return

    @abstractmethod
    def solve(self, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener) -> Outcome:
        """Solve with a new native object. `start` is a full, feasible vector."""

    def bad_option(self, name: str, value: object) -> Refusal:
        return Refusal(f"{self.name} has no option {name!r}, or it does not take the value {value!r}.")

    def __repr__(self) -> str:
        return f"<solver {self.name!r}>"


def finite_bound(value: float) -> float:
    """Solvers spell 'no bound yet' as infinity, 1e20 or 1e100, with either sign."""
    return value if abs(value) < 1e19 else -math.inf
