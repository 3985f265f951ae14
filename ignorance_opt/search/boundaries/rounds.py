"""Sweeps against rising cutoffs, so that there is a bound at every moment in constant memory."""

from __future__ import annotations

import hashlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.searching import SearchEnd, SearchOutcome
from ignorance_opt.search.boundaries.sweep import Sweep
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Ints

_GROWTH, _LAST_GROWTH = 5.0, 25.0
"""Each round aims at this multiple of the work of the one before, so that the repeats add little."""
_LEAST_STEP = 1e7
_SOFTENING = 0.015
"""Work is about a power of the gap plus this: it stays finite as the gap goes to zero."""
_TRIAL, HORIZON, _NEAR = 4.0, 600.0, 0.05
"""A search that may stop early goes on past `_TRIAL` seconds only if it expects to bring the gap down to `_NEAR`."""
UNDECIDED = SearchOutcome(
    SearchEnd.UNDECIDED, "The search found a partition that it could neither make into a rule nor rule out."
)


class PartitionEvaluator(ABC):
    """Decides the partitions that the search finds. `undecided` has a lower bound for each that it could not decide."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.undecided: dict[bytes, tuple[float, Ints]] = {}
        self.omitted_bound = math.inf
        """A lower bound on the rules that the sweeps leave out."""
        self._met: set[bytes] = set()
        self._retried: set[bytes] = set()

    @abstractmethod
    def decide(self, labels: Ints, bound: float, thorough: bool) -> float:
        """Offer the best rule with this cell for each point, if it would improve on the monitor's.

        Returns infinity once no better rule can have this partition, and else a lower bound on the score of one.
        """

    def __call__(self, labels: Ints, bound: float) -> None:
        _, first, cell = np.unique(labels, return_index=True, return_inverse=True)
        name = hashlib.blake2b(first[cell].tobytes(), digest_size=16).digest()  # The same however cells are numbered.
        if name not in self._met and bound < self.monitor.score:
            self._met.add(name)
            if (bound := self.decide(labels, bound, False)) < self.monitor.score:
                self.undecided[name] = bound, labels

    def least_undecided(self, below: Callable[[], float]) -> float:
        """Try harder on the undecided partitions under a cutoff, best first. Returns the least bound left."""
        for name, (bound, labels) in sorted(self.undecided.items(), key=lambda item: item[1][0]):
            if bound < below() and name not in self._retried and not self.monitor.expired:
                self._retried.add(name)
                self.undecided[name] = self.decide(labels, bound, True), labels
        self.undecided = {
            name: undecided for name, undecided in self.undecided.items() if undecided[0] < self.monitor.score
        }
        return min([self.omitted_bound, *(bound for bound, _ in self.undecided.values())])


@dataclass(frozen=True)
class _Round:
    cutoff: float
    work: float
    seconds: float


class Rounds:
    def __init__(self, sweeps: Sequence[Sweep], evaluator: PartitionEvaluator, thorough: bool = True) -> None:
        """Unless `thorough`, partitions that are hard to decide are left undecided, for a MIP solver."""
        self.sweeps = sweeps
        self.evaluator = evaluator
        self.monitor = evaluator.monitor
        self.thorough = thorough
        self.finished_cutoff = 0.0
        """Every partition under this has been evaluated."""
        self.done: list[_Round] = []
        self.budget = math.inf
        self.aim = self.deadline = self.hurry_at = self.most_work = self.step = 0.0

    def _goal(self) -> float:
        gap = 0.0 if self.monitor.rule is None else self.monitor.gap
        return min(self.monitor.score * (1 - 0.9 * max(gap, 1e-9)), self.evaluator.omitted_bound)

    def _work(self) -> int:
        return sum(sweep.work for sweep in self.sweeps)

    def _cutoff(self) -> float:
        """A round that far outruns its plan retreats. What it has searched so far holds for a lower cutoff too."""
        now = time.monotonic()
        if self._work() > self.budget:
            return 0.0
        if self.done and (self._work() > self.most_work or now > self.hurry_at):
            self.most_work, self.hurry_at = self._work() + self.step, (now + self.deadline) / 2
            self.aim = (2 * min(self.aim, self._goal()) + self.finished_cutoff) / 3
        return min(self.aim, self._goal())

    def _level(self, cutoff: float) -> float:
        return -math.log(max(0.0, 1 - cutoff / self.monitor.score) + _SOFTENING)

    def _slope(self) -> float:
        """How fast the logarithm of the work has been growing with the level."""
        if len(self.done) < 2:
            return 4.0
        before, last = self.done[-2:]
        rise = self._level(last.cutoff) - self._level(before.cutoff)
        return max(0.7, math.log(last.work / before.work) / max(rise, 1e-3))

    def _affordable_cutoff(self, growth: float) -> float:
        """The cutoff of a round with this multiple of the last one's work."""
        level = self._level(self.done[-1].cutoff) + math.log(max(growth, 1.0)) / self._slope()
        return min(self._goal(), self.monitor.score * (1 + _SOFTENING - math.exp(-level)))

    def _plan(self, deadline: float) -> None:
        """Choose the next round's cutoff, and when it should retreat."""
        now, growth = time.monotonic(), _GROWTH
        self.deadline, self.hurry_at = deadline, now + 0.8 * (deadline - now)
        if not self.done:
            self.aim = max(
                self.monitor.bound * 1.05, (0.01 if self.monitor.rule is None else 0.25) * self.monitor.score
            )
            return
        affordable = 0.7 * (deadline - now) / self.done[-1].seconds
        if self._affordable_cutoff(min(_LAST_GROWTH, affordable)) >= self._goal():
            growth = _LAST_GROWTH
        elif affordable < 3 * _GROWTH:
            growth = max(affordable, 1.5)
        self.aim, self.step = self._affordable_cutoff(growth), max(growth * self.done[-1].work, _LEAST_STEP)
        if self.aim > (1 - _SOFTENING) * self.monitor.score and affordable > growth:
            self.aim = self._goal()
        self.most_work = self._work() + 3 * self.step

    def _promising(self, seconds: float) -> bool:
        near = (1 - _NEAR) * self.monitor.score
        return bool(self.done) and self._affordable_cutoff(seconds / self.done[-1].seconds) >= near

    def load(self) -> None:
        for sweep in self.sweeps:
            sweep.load()

    def run(self, budget: float = math.inf) -> SearchOutcome:
        """Evaluate every partition that could improve on the best rule by the gap, or give up after so much work."""
        self.budget = budget
        self.load()
        monitor, trial_ends = self.monitor, time.monotonic() + _TRIAL
        horizon = min(monitor.deadline, time.monotonic() + HORIZON)
        while not monitor.closed and self.finished_cutoff < self._goal():
            began, work = time.monotonic(), self._work()
            deadline = horizon if monitor.may_stop_early else monitor.deadline
            if monitor.may_stop_early and not self._promising(horizon - began):
                deadline = min(deadline, trial_ends)
            self._plan(deadline)
            finished = all(sweep.run(self._cutoff, self.evaluator, deadline, monitor.threads) for sweep in self.sweeps)
            monitor.nodes = sum(sweep.nodes for sweep in self.sweeps)
            if not finished or self._work() > self.budget:
                return SearchOutcome(SearchEnd.STOPPED, self._outlook())
            self.finished_cutoff, work = min(self.aim, self._goal()), self._work() - work
            self.done.append(_Round(self.finished_cutoff, work + 1e3, time.monotonic() - began + 1e-4))
            undecided = self.evaluator.least_undecided(lambda: min(self.finished_cutoff, self._goal()) * self.thorough)
            monitor.prove(min(self.finished_cutoff, undecided, monitor.score))
        if monitor.closed or monitor.exhausted:
            return SearchOutcome(SearchEnd.FINISHED)
        return UNDECIDED

    def _outlook(self) -> str:
        """What more time would buy, from the growth of the work so far."""
        if len(self.done) < 2:
            return "The search could not raise the bound, and a longer run is unlikely to."
        growth = self._slope() * (self._level(self._goal()) - self._level(self.finished_cutoff))
        seconds = self.done[-1].seconds * math.exp(min(growth, 50.0))
        if seconds < HORIZON:
            return (
                f'At the rate so far, solver="exact" would need roughly {float(f"{2 * seconds:.1g}"):g} s for a proof.'
            )
        gap = 1 - self._affordable_cutoff(HORIZON / 2 / self.done[-1].seconds) / self.monitor.score
        return f'At the rate so far, ten minutes of solver="exact" would bring the gap to roughly {max(gap, 0.01):.0%}.'
