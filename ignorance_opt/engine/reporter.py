"""The monitor inside a worker, which passes everything on to the parent as it happens."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Bound, Facts, Incumbent
from ignorance_opt.engine.settings import Settings
from ignorance_opt.search.monitor import Monitor

_PULSE = 0.05


class Reporter(Monitor):
    def __init__(self, instance: Instance[Any], settings: Settings, deadline: float, emit: Callable[[object], None]):
        super().__init__(instance, deadline, settings.threads, settings.seed)
        self.emit, self.gap = emit, settings.gap
        self.x: Floats | None = None
        self.complete: Callable[[Rule], Floats | None] | None = None
        """For a model that a user may have changed: a rule as a feasible vector, or None if it is cut off."""
        self._sent: tuple[float, int | None] = (0.0, None)

    def offer(self, rule: Rule | None, source: str, x: Floats | None = None) -> bool:
        if rule is None or not self.improves(rule):
            return False
        if x is None and self.complete is not None and (x := self.complete(rule)) is None:
            return False
        self.x = x
        self.keep(rule, source)
        self.emit(Incumbent(rule, source, self.instance.objective(rule), x))
        return True

    def _send_progress(self) -> None:
        state = self.bound, self.nodes
        if state[0] != self._sent[0]:
            self.emit(Bound(state[0]))
        if state[1] != self._sent[1]:
            self.emit(Facts(stats={"nodes": state[1]}))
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
