"""The caller's record of a solve, from which a result can be drawn at any moment."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any, TypeVar

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.loss import BOUND_TOLERANCE, gaps
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Bound, Ended, Event, Facts, Incumbent, Loading, Phase
from ignorance_opt.engine.routes import Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.results.result import EARLIER, Status
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.version import VERSION
from ignorance_opt.util.words import sentences

E = TypeVar("E", bound=Event)
COMPILE = "compile"


class SolveRecord:
    """A copy of what the worker's `Progress` has reported, which survives whatever happens to the worker."""

    def __init__(self, instance: Instance[Any], settings: Settings, route: Route, began: float) -> None:
        self.instance = instance
        self.settings = settings
        self.route = route
        self.began = began
        self.deadline = began + settings.time_limit
        self.scope = instance.model_class.scope(instance) + ", under the declared constraints" * bool(instance.declared)
        self.incumbent: Incumbent | None = None
        self.history: list[tuple[float, float, float]] = []
        self.start: dict[str, Any] = {}
        self.stats: dict[str, Any] = {"version": "" if route.formulation or route.algorithm else VERSION}
        self.phases = [("setup", began)]
        self.ended = Ended(Stop.TIME_LIMIT)
        self.interrupted = False
        self.advice: str | None = None
        """What might help, if the time runs out."""
        self.log: list[str] = []
        self.cpu_seconds = 0.0
        """Of the worker and of any program that it ran."""
        self._fallback: Incumbent | None = None
        """A rule in hand before the worker began. It stands in for a start that was never finished."""
        self._earlier_bound = -instance.noise
        """What was proven elsewhere, which this worker cannot withdraw."""
        self._latest: dict[type, Any] = {}

    def continued(self, route: Route) -> SolveRecord:
        """The record of a further route in the same solve. It keeps this one's rule, bound, trace and times."""
        later = SolveRecord(self.instance, self.settings, route, self.began)
        later.incumbent = self.incumbent
        later.history = [*self.history]
        later.log = self.log
        later.cpu_seconds = self.cpu_seconds
        later.phases = [*self.phases[:-1], ("setup", self.phases[-1][1])]
        later._earlier_bound = self.bound
        return later

    # What it is told.

    def hold(self, rule: Rule, source: str, x: Floats | None = None) -> None:
        self._fallback = Incumbent(rule, source, self.instance.objective(rule), x)

    def stop(self, stop: Stop, message: str) -> None:
        """For an ending that the worker could not report itself."""
        self.ended = Ended(stop, message)

    def note(self, event: object) -> None:
        self._latest[type(event)] = event
        if isinstance(event, Incumbent):
            self.incumbent = event
        elif isinstance(event, Facts):
            self.start |= event.start
            self.stats |= event.stats
        elif isinstance(event, Phase):
            self.phases.append((event.name, event.at))
        elif isinstance(event, Loading):
            self._note_loading(event)
        elif isinstance(event, Ended):
            self.ended = event
            self.phases += [("finish", event.at)] * event.last
        if isinstance(event, (Incumbent, Bound)):
            seconds = max(event.at - self.began, self.history[-1][0] if self.history else 0.0)
            self.history.append((seconds, self.objective, self.bound))

    def _note_loading(self, event: Loading) -> None:
        phase = self.phases[-1][0]
        if event.compiling and phase not in (COMPILE, "finish"):
            self.phases.append((COMPILE, event.at))
        elif not event.busy and phase == COMPILE:
            self.phases.append((self.phases[-2][0], event.at))

    def fall_back(self) -> None:
        """Take the rule that was held, if the worker never reported a start."""
        fallback = self._fallback
        if fallback is None or "source" in self.start:
            return
        if fallback.objective < self.objective:
            self.incumbent = fallback
            self.history = [(seconds, fallback.objective, bound) for seconds, _, bound in self.history]
        assert self.incumbent is not None
        note = "the solve ended before it was used"
        self.start |= {"source": self.incumbent.source, "objective": self.objective, "note": note}

    def resume(self, digests: Sequence[str | None]) -> bool:
        """Take the bound that came with the start, if that holds here and is higher. Says whether it was taken.

        The search and the solver never see it, so their own figures stay their own.
        """
        if self.settings.earlier_bound is None or not self.settings.reduce:
            return False
        digest, bound = self.settings.earlier_bound
        settled = self.closed or self.ended.stop is Stop.INFEASIBLE
        _, gap = self._gaps_to(bound)
        if digest not in digests or settled or gap < 0 or bound <= self.bound:
            return False
        self._earlier_bound = bound
        self.history = [(seconds, objective, bound) for seconds, objective, _ in self.history]
        self.stats["proved_by"] = EARLIER
        return True

    # What follows from that.

    def latest(self, kind: type[E]) -> E | None:
        return self._latest.get(kind)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    @property
    def objective(self) -> float:
        return math.inf if self.incumbent is None else self.incumbent.objective

    @property
    def objective_in_hand(self) -> float:
        """That of the rule which would come back if the solve ended now."""
        return self.objective if self._fallback is None else min(self.objective, self._fallback.objective)

    @property
    def bound(self) -> float:
        """In the user's units."""
        event = self.latest(Bound)
        return max(self._earlier_bound, -math.inf if event is None else self.instance.to_objective(event.score))

    @property
    def gaps(self) -> tuple[float, float]:
        return self._gaps_to(self.bound)

    def _gaps_to(self, bound: float) -> tuple[float, float]:
        """The absolute and the relative gap, which are 0 if the bound lies above by no more than the tolerance."""
        abs_gap, gap = gaps(self.objective, bound, self.instance.noise, self.instance.rounding)
        return (0.0, 0.0) if -BOUND_TOLERANCE <= gap <= 0 else (abs_gap, gap)

    @property
    def closed(self) -> bool:
        """Whether the incumbent is proven to within the gap."""
        return self.status()[0] is Status.OPTIMAL

    @property
    def sound(self) -> bool:
        return self.status()[0] is not Status.SOLVER_ERROR

    def status(self) -> tuple[Status, str | None]:
        """With the message that explains it."""
        stop = self.ended.stop
        message = self.ended.message
        solver = self.route.solver
        _, gap = self.gaps
        if gap < 0:
            return Status.SOLVER_ERROR, f"The bound from {solver} lies above a feasible objective, so it is wrong."
        if self.interrupted:
            return Status.INTERRUPTED, "Interrupted."
        if stop in (Stop.ERROR, Stop.LICENCE):
            return Status.SOLVER_ERROR, message
        if stop is Stop.INFEASIBLE:
            return Status.INFEASIBLE, message
        if gap <= self.settings.gap:
            early = stop is not Stop.CONVERGED and self.route.mip is not None and not self.route.solver_alone
            return Status.OPTIMAL, f"The gap was closed before {solver} had finished." if early else None
        if stop is Stop.TIME_LIMIT:
            if message is None:
                phase = next(name for name, _ in reversed(self.phases) if name != "finish")
                message = f"The time limit was reached in the {phase} phase."
            return Status.TIME_LIMIT, sentences(message, self.advice)
        return Status.SOLVER_ERROR if self.incumbent is None else Status.FEASIBLE, message
