"""What a search is told, and where it reports."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, highest_score, violation
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.search.geometry_free import geometry_free_bound
from ignorance_opt.util.arrays import Ints


class Monitor:
    """Holds the deadline, the best rule so far and the best lower bound on the score."""

    def __init__(self, instance: Instance[Problem], deadline: float = math.inf, threads: int = 1, seed: int = 0):
        self.instance, self.deadline, self.threads, self.seed = instance, deadline, threads, seed
        self.rule: Rule | None = None
        self.source = ""
        self.bound = 0.0
        self.score = math.inf if instance.added_rows is None else 2 * highest_score(instance)
        """Added rows may leave no rule at hand, so searches then begin from a score that any rule beats."""
        self.gap = 1e-4
        self.patient = True
        """False if a search should stop after a few seconds, once it sees that the time left would buy little."""
        self.nodes: int | None = None
        self.remark = ""
        """Why a search stopped short of a proof, and what would help."""
        self.undecided = False
        """True if a search has run to its end and left something open that a MIP solver may settle."""

    @property
    def closed(self) -> bool:
        """Whether the bound is within the requested gap of the best rule."""
        return self.rule is not None and self.closes(self.score, self.bound)

    @property
    def exhausted(self) -> bool:
        """Whether the bound shows that added rows leave no rule."""
        return self.rule is None and self.bound >= self.score / 2

    def closes(self, score: float, bound: float) -> bool:
        return score - bound <= max(self.gap, 1e-9) * score + self.instance.rounding / self.instance.unit < math.inf

    def ceilings(self, drop: float = 1000) -> Iterator[float]:
        """A score that the best rule stays well under; and again whenever the search has divided that by `drop`.

        Tolerances are set from it. Beside a huge effect, the first rules can score so much that the best ones all
        look alike, and the search must then be made again.
        """
        ceiling = math.inf
        known = min(self.score, self.instance.score(constant_rule(self.instance)))
        while known < ceiling / (2 * drop) and (math.isinf(ceiling) or not (self.closed or self.expired)):
            if (lower := 2 * known + self.instance.rounding / self.instance.unit + 1e-290) >= ceiling:
                return
            yield (ceiling := lower)
            known = min(known, self.score)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def share_of_time(self, share: float) -> float:
        """The deadline for a step that may take this share of the time left."""
        now = time.monotonic()
        return now + share * (self.deadline - now)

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

    def prove_floor(self, instance: Instance[Problem]) -> None:
        """Prove the bound that holds for any rule that predicts with a few constants."""
        self.prove(geometry_free_bound(instance, 2 * self.score))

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
    """For a search that serves another: it has a share of the time left and passes rules on; bounds, if it `proves`."""

    def __init__(self, parent: Monitor, share: float, proves: bool = False) -> None:
        super().__init__(parent.instance.without_rows(), parent.share_of_time(share), parent.threads, parent.seed)
        self.parent, self.gap, self.proves = parent, parent.gap, proves

    def keep(self, rule: Rule, source: str) -> None:
        super().keep(rule, source)
        self.parent.offer(rule, source)

    def prove(self, bound: float) -> None:
        super().prove(bound)
        if self.proves:
            self.parent.prove(bound)
