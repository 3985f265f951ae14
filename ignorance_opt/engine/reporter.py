"""The monitor inside a worker, which passes everything on to the parent as it happens."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Bound, Facts, Incumbent
from ignorance_opt.engine.settings import Settings
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Floats

_PULSE = 0.05


class Reporter(Monitor):
    """It keeps the library's work apart from the solver's, so that each is credited with its own."""

    def __init__(self, instance: Instance[Any], settings: Settings, deadline: float, emit: Callable[[object], None]):
        super().__init__(instance, deadline, settings.threads, settings.seed)
        self.emit, self.gap = emit, settings.gap
        self.x: Floats | None = None
        self.complete: Callable[[Rule], Floats | None] | None = None
        """For a model that a user may have changed: a rule as a feasible vector, or None if it is cut off."""
        self.worker = "floor"
        """The part of the library that is at work, to which a bound is credited."""
        self.solver = ""
        self.library_score, self.library_bound, self.library_prover = math.inf, 0.0, "floor"
        self.solver_bound: float | None = None
        self.earlier_bound: float | None = None
        """The solver's bound from the models before this one, to fall back on if it fails on this one."""
        self.separation: tuple[int, float] | None = None
        """If there are lazy rows: how many were added, and the seconds spent finding them."""
        self.iterations: int | None = None
        """Solvers tell them only as they return. So they are sent at the end, and a killed worker leaves no count."""
        self._sent: tuple[float, dict[str, Any]] = (0.0, {})

    @property
    def restricted(self) -> bool:
        """Whether a user's rows may have cut off the constant rule, and all others."""
        return self.complete is not None or self.instance.added_rows is not None

    def offer(self, rule: Rule | None, source: str, x: Floats | None = None) -> bool:
        if rule is None or not self.improves(rule):
            return False
        if x is None and self.complete is not None and (x := self.complete(rule)) is None:
            return False
        self.x = x
        self.keep(rule, source)
        self.library_score = self.library_score if source == self.solver else self.score
        self.emit(Incumbent(rule, source, self.instance.objective(rule), x))
        return True

    def prove(self, bound: float) -> None:
        if bound > self.library_bound:
            self.library_bound, self.library_prover = bound, self.worker
        super().prove(bound)

    def solver_proves(self, bound: float | None) -> None:
        """Replaces the solver's earlier bound."""
        self.solver_bound = bound
        self.bound = max(self.library_bound, bound or 0.0)

    def _send_progress(self) -> None:
        own, alone = self.solver_bound, self.closes(self.library_score, self.library_bound)
        stats: dict[str, Any] = {
            "nodes": self.nodes,
            "solver_bound": None if own is None else self.instance.to_objective(own),
            "proved_by": self.library_prover if alone or not self.solver else self.solver,
        }
        if self.separation is not None:
            stats["lazy_rows"], stats["separation_seconds"] = self.separation
        state = self.bound, stats
        if stats != self._sent[1]:
            self.emit(Facts(stats=stats))
        if state[0] != self._sent[0]:
            self.emit(Bound(state[0]))
        self._sent = state

    @contextlib.contextmanager
    def pulsing(self) -> Iterator[None]:
        """Send the bound and the node count twenty times a second, however often they change."""
        done = threading.Event()

        def pulse() -> None:
            while not done.wait(_PULSE):
                self._send_progress()

        thread = threading.Thread(target=pulse, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._send_progress()
