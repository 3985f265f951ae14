"""What a search is told, and where it reports."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.loss import gaps
from ignorance_opt.core.membership import constant_rule, highest_score, violation
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.search.geometry_free import geometry_free_bound
from ignorance_opt.util.arrays import Ints

_LEAST_IMPROVEMENT = 1e-12
"""The share of its score by which a rule must beat the incumbent to replace it."""
_LEAST_KNOWN_SCORE = 1e-200
_LEAST_CUTOFF = 1e-290
"""These keep what is divided by them finite."""


class Monitor:
    """The owner of the incumbent and the lower bound. A search changes them only by `offer` and `prove`.

    Attributes
    ----------
    instance : Instance
        The problem with its data.
    rule, score
        The incumbent, which is the best rule so far, or None; and its score.
    bound : float
        The best lower bound on the score so far.
    closed : bool
        Whether the bound is within the requested gap of the incumbent.
    deadline, expired
        When the search must return, on the clock of `time.monotonic`; and whether that has passed.
    threads, seed : int
        Those of the solve.
    nodes : int or None
        A count of the work, which a search may set for `stats.nodes`.
    """

    def __init__(
        self,
        instance: Instance[Problem],
        deadline: float = math.inf,
        threads: int = 1,
        seed: int = 0,
        gap: float = 1e-4,
        may_stop_early: bool = False,
    ) -> None:
        self.instance = instance
        self.deadline = deadline
        self.threads = threads
        self.seed = seed
        self.gap = gap
        self.may_stop_early = may_stop_early
        """Whether a search should stop after a few seconds, once it sees that the time left would buy little."""
        self.nodes: int | None = None
        self.source = "none"
        """What found the incumbent."""
        self._rule: Rule | None = None
        self._bound = 0.0
        # Added constraints may leave no rule at hand, so searches then begin from a score that any rule beats.
        self._score = 2 * highest_score(instance) if instance.added else math.inf

    @property
    def rule(self) -> Rule | None:
        return self._rule

    @property
    def score(self) -> float:
        return self._score

    @property
    def bound(self) -> float:
        return self._bound

    def offer(self, rule: Rule | None, source: str = "user") -> bool:
        """Make a rule the incumbent if it is in the problem's class and better than the present one.

        Parameters
        ----------
        rule : Rule or None
            The candidate.
        source : str
            What found it, for `stats.found_by`. An `Algorithm`'s rules go by its name.

        Returns
        -------
        bool
            Whether it was kept.
        """
        if rule is None or not self.improves(rule):
            return False
        self._keep(rule, source)
        return True

    def prove(self, bound: float) -> None:
        """Raise the lower bound.

        Parameters
        ----------
        bound : float
            A score that no rule of the class is under.
        """
        self._bound = max(self._bound, bound)

    def prove_geometry_free(self, instance: Instance[Problem]) -> None:
        """Prove the bound that holds for any rule that predicts with a few constants."""
        self.prove(geometry_free_bound(instance, 2 * self.score))

    def improves(self, rule: Rule) -> bool:
        """Whether `rule` is in the problem's class and beats the incumbent by more than rounding error."""
        better = self.instance.score(rule) < self.score * (1 - _LEAST_IMPROVEMENT)
        return better and violation(self.instance, rule) is None

    def _keep(self, rule: Rule, source: str) -> None:
        self._rule = rule
        self._score = self.instance.score(rule)
        self.source = source

    @property
    def closed(self) -> bool:
        return self.rule is not None and self.closes(self.score, self.bound)

    def closes(self, score: float, bound: float) -> bool:
        _, gap = gaps(score, bound, 0.0, self.rounding)
        return gap <= self.gap

    @property
    def rounding(self) -> float:
        """What double precision cannot tell from zero in a score."""
        return self.instance.rounding / self.instance.unit

    @property
    def exhausted(self) -> bool:
        """Whether the bound shows that added constraints leave no rule."""
        return self.rule is None and self.bound >= self.score / 2

    @property
    def known_score(self) -> float:
        """A score by which to scale a model: the incumbent's or, with none, the constant rule's; but more than zero."""
        instance = self.instance
        known = self.score if math.isfinite(self.score) else instance.score(constant_rule(instance))
        if not known:
            return min(1.0, instance.pooled or 1.0)
        return max(known, self.rounding, _LEAST_KNOWN_SCORE)

    def cutoffs(self, drop: float = 1000) -> Iterator[float]:
        """A score that the best rule stays well under; and again whenever the search has divided that by `drop`.

        Tolerances are set from it. Beside a huge effect, the first rules can score so much that the best ones all
        look alike, and the search must then be made again.
        """
        cutoff = math.inf
        constant = constant_rule(self.instance)
        broken = self.instance.declared and violation(self.instance, constant)
        known = self.score if broken else min(self.score, self.instance.score(constant))
        while known < cutoff / (2 * drop) and (math.isinf(cutoff) or not (self.closed or self.expired)):
            lower = 2 * known + self.rounding + _LEAST_CUTOFF
            if lower >= cutoff:
                return
            cutoff = lower
            yield cutoff
            known = min(known, self.score)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def share_of_time(self, share: float) -> float:
        """The deadline for a step that may take this share of the time left."""
        now = time.monotonic()
        return now + share * (self.deadline - now)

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

    # The names that a model class written for version 0.3 may use.
    prove_floor = prove_geometry_free
    ceilings = cutoffs

    @property
    def patient(self) -> bool:
        return not self.may_stop_early


class ChildMonitor(Monitor):
    """For a search that serves another: it has a share of the time left and passes rules on; bounds, if it `proves`."""

    def __init__(self, parent: Monitor, share: float, proves: bool = False) -> None:
        deadline = parent.share_of_time(share)
        super().__init__(parent.instance.without_rows(), deadline, parent.threads, parent.seed, parent.gap)
        self.parent = parent
        self.proves = proves

    def _keep(self, rule: Rule, source: str) -> None:
        super()._keep(rule, source)
        self.parent.offer(rule, source)

    def prove(self, bound: float) -> None:
        super().prove(bound)
        if self.proves:
            self.parent.prove(bound)
