"""The monitor inside a worker, which passes everything on to the caller as it happens."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator
from typing import Any

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.completion import Completion
from ignorance_opt.engine.events import Bound, Emit, Facts, Incumbent
from ignorance_opt.engine.routes import Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Floats

EXACT = "exact"
REDUCTION = "reduction"
FLOOR = "floor"
"""The parts of the library, as `stats.proved_by` names them. The last stands for every cheap lower bound."""
_HEARTBEAT_SECONDS = 0.05


class Progress(Monitor):
    """The one owner of a solve's incumbent and lower bound.

    It keeps the solver's bound apart from the library's, so that each is credited with its own work, and so that the
    solver's can be withdrawn.
    """

    def __init__(
        self,
        instance: Instance[Any],
        settings: Settings,
        route: Route,
        deadline: float,
        emit: Emit,
        completion: Completion | None,
    ) -> None:
        """With a `completion`, a rule must also meet the rows of the user's model."""
        super().__init__(instance, deadline, settings.threads, settings.seed, settings.gap, route.may_stop_early)
        self.route = route
        self.emit = emit
        self.completion = completion
        self._x: Floats | None = None
        self._library_score = math.inf
        self._at_work = FLOOR
        self._library_prover = FLOOR
        self._solver_bound: float | None = None
        self._earlier_solver_bound: float | None = None
        self._separation: dict[str, float] = {}
        self._sent_bound = 0.0
        self._sent_stats: dict[str, Any] = {}

    @property
    def x(self) -> Floats | None:
        """The incumbent as a solution of the user's model, if there is such a model."""
        return self._x

    @property
    def bound(self) -> float:
        return max(self._bound, self._solver_bound or 0.0)

    @property
    def solver_bound(self) -> float | None:
        return self._solver_bound

    @property
    def may_be_infeasible(self) -> bool:
        """Whether a user's constraints may have cut off the constant rule, and all others."""
        return self.completion is not None or bool(self.instance.added)

    def offer(self, rule: Rule | None, source: str = "user", x: Floats | None = None) -> bool:
        if rule is None or not self.improves(rule):
            return False
        if x is None and self.completion is not None:
            x = self.completion.of(self.completion.model.vector(rule), self)
            if x is None:
                return False
        self._x = x
        self._keep(rule, source)
        if self.route.mip is None or source != self.route.solver:
            self._library_score = self.score
        self.emit(Incumbent(rule, source, self.instance.objective(rule), x))
        return True

    def prove(self, bound: float) -> None:
        if bound > self._bound:
            self._library_prover = self._at_work
        super().prove(bound)

    @contextlib.contextmanager
    def crediting(self, part: str) -> Iterator[None]:
        """Bounds that are proven inside are the work of this part of the library."""
        before = self._at_work
        self._at_work = part
        try:
            yield
        finally:
            self._at_work = before

    def begin_model(self) -> None:
        """The solver's bound so far will stand even if it fails on the next model."""
        self._earlier_solver_bound = self._solver_bound

    def solver_proves(self, bound: float) -> None:
        self._solver_bound = max(bound, self._solver_bound or 0.0)

    def withdraw_solver_bound(self, on_every_model: bool = False) -> None:
        """Take back what the solver has claimed on the present model, or on all."""
        if on_every_model:
            self._earlier_solver_bound = None
        self._solver_bound = self._earlier_solver_bound

    def count_separation(self, rows: int, seconds: float) -> None:
        before = self._separation
        self._separation = {
            "lazy_rows": before.get("lazy_rows", 0) + rows,
            "separation_seconds": before.get("separation_seconds", 0.0) + seconds,
        }

    @contextlib.contextmanager
    def heartbeat(self) -> Iterator[None]:
        """Send the bound and the counts twenty times a second, however often they change."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_HEARTBEAT_SECONDS):
                self.send()

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self.send()

    def send(self) -> None:
        """The bound and the counts, if they have changed."""
        solver_bound = self._solver_bound
        if self.route.algorithm is None:
            by_library = self.route.mip is None or self.closes(self._library_score, self._bound)
        else:
            by_library = solver_bound is None or not (self.exhausted or self.closes(self.score, solver_bound))
        stats = {
            "nodes": self.nodes,
            "solver_bound": None if solver_bound is None else self.instance.to_objective(solver_bound),
            "proved_by": self._library_prover if by_library else self.route.solver,
            **self._separation,
        }
        bound = self.bound
        if stats != self._sent_stats:
            self.emit(Facts(stats=stats))
        if bound != self._sent_bound:
            self.emit(Bound(bound))
        self._sent_stats = stats
        self._sent_bound = bound
