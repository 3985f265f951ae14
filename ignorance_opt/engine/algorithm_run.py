"""Running a user's own algorithm inside a worker. Each rule is checked and scored anew, and no bound is trusted."""

from __future__ import annotations

import copy
import math
import numbers
import random
import sys
import traceback
from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.core.loss import BOUND_TOLERANCE
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.algorithms import Algorithm
from ignorance_opt.engine.events import Ended, Facts
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.starts import StartRule, in_class, in_terms_of, quick_start
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.channel import is_users_module
from ignorance_opt.solvers.contract import Refusal, Stop
from ignorance_opt.util.words import sentences

_RISES_SENT_AT_ONCE = 1000
"""Later ones wait for the heartbeat, so that the trace stays short."""


class AlgorithmMonitor(Monitor):
    """What an algorithm sees. It passes rules on to `parent`, and keeps its bounds to itself.

    The algorithm has a copy of the instance, so that nothing it does to the arrays can change an objective.
    """

    def __init__(self, algorithm: Algorithm, parent: Monitor) -> None:
        super().__init__(copy.deepcopy(parent.instance), parent.deadline, parent.threads, parent.seed, parent.gap)
        self._algorithm = algorithm
        self._parent = parent
        self._bound = parent.bound
        self.offers = 0
        self.outside: list[str] = []
        """Why each rule that would have been kept is outside the class."""
        self.last_outside: Rule | None = None
        if parent.rule is not None:
            self._keep(copy.deepcopy(parent.rule), parent.source)

    def offer(self, rule: Rule | None, source: str = "user") -> bool:
        if rule is None:
            return False
        if not isinstance(rule, Rule):
            advice = "ignorance_opt.extend has functions that make one. To give several, yield each"
            raise InputError(f"a rule was expected, not {rule!r:.60}. {advice}")
        self.offers += 1
        instance = self._parent.instance
        try:
            refitted = instance.model_class.restated(instance, in_terms_of(instance, rule))
            if self.rule is not None and instance.score(refitted) >= self.score:
                return False
            adopted = in_class(instance, rule)
        except InputError as error:
            self.outside.append(str(error))
            self.last_outside = rule
            return False
        if not self._parent.offer(copy.deepcopy(adopted), self._algorithm.name):
            return False
        self._rule = adopted
        self._score = self._parent.score
        self.source = self._algorithm.name
        return True

    def prove(self, bound: float) -> None:
        if not isinstance(bound, numbers.Real) or math.isnan(bound):
            raise InputError(f"a bound must be a number, not {bound!r:.60}")
        super().prove(float(bound))

    def run(self) -> str | None:
        """Returns what went wrong, if the algorithm raised an exception other than a `Refusal`."""
        name = self._algorithm.name
        random.seed(self.seed)  # A plain function sees no monitor, and so no other seed.
        np.random.seed(self.seed % 2**32)
        try:
            for rule in _rules_in(self._algorithm.run(self.instance, self)):
                self.offer(rule)
                if self.expired or self.closed:
                    break
        except Refusal as error:
            raise Refusal(f"{name} refused the problem: {error}") from None
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            return f"{name} failed{_place(error)} with {type(error).__name__}: {str(error).rstrip('.')}."
        finally:
            sys.stdout.flush()
        return None


class _ClaimingMonitor(AlgorithmMonitor):
    """For an algorithm that is the solver. Its bounds count as a solver's do, until a rule refutes one."""

    def __init__(self, algorithm: Algorithm, progress: Progress) -> None:
        super().__init__(algorithm, progress)
        self._progress = progress
        self._library_bound = progress.bound
        self._rises = 0
        self.refutation: str | None = None

    def offer(self, rule: Rule | None, source: str = "user") -> bool:
        kept = super().offer(rule)
        if kept and self._progress.solver_bound is not None:
            self._judge()
        return kept

    def prove(self, bound: float) -> None:
        if self.refutation is not None:
            return
        super().prove(bound)
        if bound == self._library_bound > 0:  # It hands back what it read in `monitor.bound`.
            return
        self._judge()
        if self.refutation is None and bound > (self._progress.solver_bound or -math.inf):
            self._progress.solver_proves(float(bound))
            self._rises += 1
            if self._rises <= _RISES_SENT_AT_ONCE:
                self._progress.send()

    @cached_property
    def _rival(self) -> tuple[StartRule | None, float]:
        """The library's quick rule and its score. It is used only if it refutes a bound."""
        instance = self._progress.instance
        start = quick_start(instance, self.deadline)
        return start, math.inf if start is None else instance.score(start.rule)

    def _refuted_by(self, score: float) -> bool:
        return self._bound > score * (1 + BOUND_TOLERANCE) + self._progress.rounding

    def _judge(self) -> None:
        progress = self._progress
        rival, rival_score = self._rival
        by_incumbent = progress.rule is not None and self._refuted_by(progress.score)
        if not (by_incumbent or self._refuted_by(rival_score)):
            return
        progress.withdraw_solver_bound(on_every_model=True)
        progress.send()
        claim, least = map(
            progress.instance.to_objective, (self._bound, progress.score if by_incumbent else rival_score)
        )
        which = "a rule" if by_incumbent or rival is None else f"the library's {rival.source} rule"
        self.refutation = (
            f"{self._algorithm.name} claimed the lower bound {claim:.6g} (a score of {self._bound:.6g}), but {which} "
            f"has the objective {least:.6g}. All of its bounds are withdrawn."
        )
        self._bound = progress.bound
        progress.emit(Ended(Stop.ERROR, self.refutation, last=False))

    def ended(self, failure: str | None) -> Ended:
        name = self._algorithm.name
        outside = None
        if self.outside:
            outside = f"{counted(len(self.outside), 'rule')} of {name} lay outside the class; the last, as "
            outside += f"{self.outside[-1]}."
        if failure or self.refutation:
            return Ended(Stop.ERROR, sentences(failure, self.refutation))
        if self._progress.exhausted:
            return Ended(Stop.INFEASIBLE, f"{name} claims that the constraints leave no feasible rule.")
        if self.expired:
            return Ended(Stop.TIME_LIMIT, outside and f"The time limit was reached. {outside}")
        if self.rule is None:
            return Ended(Stop.ERROR, outside or f"{name} gave no rule.")
        return Ended(Stop.CONVERGED, sentences(f"{name} finished without a proof.", outside))


def solve_by(algorithm: Algorithm, progress: Progress) -> Ended:
    monitor = _ClaimingMonitor(algorithm, progress)
    progress.emit(Facts(stats={"version": str(algorithm.version)}))
    progress.send()
    failure = monitor.run()
    if isinstance(monitor.nodes, numbers.Integral):
        progress.nodes = int(monitor.nodes)
    return monitor.ended(failure)


def _rules_in(found: Any) -> Iterator[Any]:
    """A generator may return a last rule, besides those that it yields."""
    last = (yield from cast(Any, found)) if isinstance(found, Iterator) else found
    yield last


def _place(error: BaseException) -> str:
    """The last line of the user's code that the exception passed through."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if is_users_module(frame.f_globals.get("__name__") or "__main__"):
            return f" at line {line}, in {frame.f_code.co_name},"
    return ""
