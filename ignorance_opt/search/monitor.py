"""What a search is told, and where it reports."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.arrays import Ints
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule


class Monitor:
    """Holds the deadline, the best rule so far and the best lower bound on the score."""

    def __init__(self, instance: Instance[Problem], deadline: float = math.inf, threads: int = 1, seed: int = 0):
        self.instance, self.deadline, self.threads, self.seed = instance, deadline, threads, seed
        self.rule: Rule | None = None
        self.source = ""
        self.score, self.bound = math.inf, 0.0

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def improves(self, rule: Rule) -> bool:
        """Whether `rule` is in the problem's class and beats the best by more than rounding error."""
        return self.instance.score(rule) < self.score * (1 - 1e-12) and violation(self.instance, rule) is None

    def offer(self, rule: Rule | None, source: str) -> bool:
        """Keep `rule` if it improves on the best."""
        if rule is None or not self.improves(rule):
            return False
        self.keep(rule, source)
        return True

    def keep(self, rule: Rule, source: str) -> None:
        self.rule, self.score, self.source = rule, self.instance.score(rule), source

    def prove(self, bound: float) -> None:
        """No rule scores less than `bound`."""
        self.bound = max(self.bound, bound)

    @contextlib.contextmanager
    def stop_flag(self) -> Iterator[Ints]:
        """An array whose one entry turns 1 at the deadline, for kernels to look at."""
        flag = np.full(1, int(self.expired), dtype=np.int64)
        timer = threading.Timer(min(self.deadline - time.monotonic(), threading.TIMEOUT_MAX), flag.fill, (1,))
        timer.daemon = True
        timer.start()
        try:
            yield flag
        finally:
            timer.cancel()


class Aside(Monitor):
    """For a search that serves another: it has a share of the time left, passes rules on, and keeps its bounds."""

    def __init__(self, parent: Monitor, share: float) -> None:
        now = time.monotonic()
        super().__init__(parent.instance, now + share * (parent.deadline - now), parent.threads, parent.seed)
        self.parent = parent

    def keep(self, rule: Rule, source: str) -> None:
        super().keep(rule, source)
        self.parent.offer(rule, source)
