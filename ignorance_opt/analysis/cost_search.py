"""The solves behind a frontier: at both ends, and then wherever two known rules tie (Eisner and Severance)."""

from __future__ import annotations

import dataclasses
import inspect
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.analysis.envelope import Envelope, Floor, Line, Scale
from ignorance_opt.core.costs import Cost, FollowUp, cost_per_type
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance, PartBounds
from ignorance_opt.core.loss import BOUND_TOLERANCE
from ignorance_opt.core.membership import highest_score
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.batch import checked_names, progress_bar
from ignorance_opt.engine.events import Ended, Event
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.reporting import result_of
from ignorance_opt.engine.run import run
from ignorance_opt.engine.settings import checked_settings
from ignorance_opt.engine.solve_job import SolveJob
from ignorance_opt.engine.supervise import BATCH
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result, Status
from ignorance_opt.solve import solve
from ignorance_opt.util.arrays import Floats

_SAME_MULTIPLE = 1e-10
"""A multiple within this share of one that was solved is not new."""
_FINEST_GAP = 1e-9
"""Smaller gaps count as rounding error."""
_SOLVES_TO_COME = 9
"""How many solves time is kept back for, besides those that are known to be needed."""
_LEAST_TIME_SHARE = 1 / 40
_USELESS_GAP = 0.5


class Multiples:
    """A problem at each multiple of a cost. `FollowUp(m)` is the multiple 1 / (m + 1) of the variances, up to 1."""

    def __init__(self, problem: Problem, evidence: Evidence, cost: Cost) -> None:
        given = Instance(problem, evidence, cost)
        self.problem = problem
        self.evidence = evidence
        self.follow_up = isinstance(cost, FollowUp)
        self.last = 1.0 if self.follow_up else math.inf
        self.base = cost_per_type(FollowUp(0), evidence.variance) if self.follow_up else given.cost
        self.class_cost = given.cost if given.model_class.varies_with_cost(given) else None
        self.free = self.instance(self.cost(0.0))
        self.scale = Scale(given.noise, given.rounding)

    def cost(self, multiple: float) -> Floats:
        """An infinite cost stays infinite at 0. At infinity, a type without cost or weight is still free."""
        if math.isinf(multiple):
            return np.where(np.isinf(self.base) | (self.base > 0) & (self.evidence.weight > 0), np.inf, 0.0)
        return np.where(np.isinf(self.base), np.inf, multiple * np.nan_to_num(self.base, posinf=0.0))

    def instance(self, cost: Cost) -> Instance[Problem]:
        instance = Instance(self.problem, self.evidence, cost)
        instance.class_cost = self.class_cost
        return instance

    def line(self, result: Result) -> Line:
        rule = result.fitted()
        abstains = np.isnan(self.free.predict(rule)[:, 0])
        return Line(self.free.objective(rule), math.fsum(self.free.weight[abstains] * self.base[abstains]), result)


class Attempt(NamedTuple):
    """One solve, with the seconds that it was allowed."""

    multiple: float
    seconds: float
    result: Result
    line: Line | None
    parts: Floats | None

    @property
    def wants_time(self) -> bool:
        """Whether it might have got further. The exact search of "auto" gives up if it foresees no proof in time."""
        gave_up = self.result.status is Status.FEASIBLE and self.result.stats.solver == "exact"
        return gave_up or self.result.status is Status.TIME_LIMIT

    @property
    def needed(self) -> float:
        """The seconds that it shows a useful bound to take, at least. Some searches have none until they finish."""
        result = self.result
        too_short = self.wants_time and result.gap > _USELESS_GAP and result.stats.solver != "heuristic"
        return result.stats.seconds["total"] if too_short or result.status is Status.OPTIMAL else 0.0


class Step(NamedTuple):
    """A solve to be made, with the gap that it could close and the seconds that an earlier try had."""

    multiple: float
    gap: float
    had: float | None


@dataclass(frozen=True)
class _Parts(Event):
    values: Floats | None


@dataclass(frozen=True)
class _PartsJob(SolveJob):
    """A solve that sends back the bounds that its search has left in the instance."""

    def work(self, progress: Progress) -> Ended:
        ended = super().work(progress)
        if self.instance.part_bounds is not None:
            progress.emit(_Parts(self.instance.part_bounds.values))
        return ended


class CostSearch:
    """All that is known follows from `attempts`, so the search can be stopped at any moment."""

    def __init__(self, problem: Problem, evidence: Evidence, cost: Cost, settings: Mapping[str, Any]) -> None:
        self.began = time.monotonic()
        checked_names(settings)
        defaults = inspect.signature(solve).parameters
        names = inspect.signature(checked_settings).parameters
        self.settings = checked_settings(**{name: settings.get(name, defaults[name].default) for name in names})
        self.multiples = Multiples(problem, evidence, cost)
        self.attempts: list[Attempt] = []
        self.interrupted = False
        self.out_of_time = False
        self._reuses_rules = isinstance(self.settings.warm_start, Rule) or settings.get("warm_start", "auto") == "auto"
        self._tried_infinity = False
        self._most_intercept = self.multiples.free.to_objective(highest_score(self.multiples.free))
        """However a rule abstains, one that abstains alike has a lower intercept than this."""

    def run(self, progress: bool | None) -> None:
        """Ctrl-C ends it, and is passed on only if nothing is known yet."""
        batch = BATCH.set(BATCH.get() or "frontier")
        try:
            with progress_bar(2, "Solving", progress) as bar:
                self._solve(0.0, self._time_left() / (1 + _SOLVES_TO_COME))
                while not (self.interrupted or self.out_of_time) and (steps := self._steps()):
                    bar.total = len(self.attempts) + len(steps)
                    bar.update()
                    self._take_one(steps)
        except KeyboardInterrupt:
            if not self.attempts:
                raise
            self.interrupted = True
        finally:
            BATCH.reset(batch)

    # What is known.

    @property
    def infeasible(self) -> Result | None:
        """The proof that there is no rule, which at one finite multiple holds at all."""
        finite = (attempt.result for attempt in self._finite())
        return None if self._lines() else next((item for item in finite if item.status is Status.INFEASIBLE), None)

    def envelope(self) -> Envelope:
        noise, lines = self.multiples.scale.noise, self._lines()
        bounds = [] if self.distrusted or not lines else self._bounds()
        least_slope = max([0.0, *((bound - self._most_intercept) / at for at, bound in bounds if at)])
        floor = Floor([(0.0, -noise), *bounds], min([least_slope, *(line.slope for line in lines)]))
        return Envelope(lines, floor, self.multiples.last, self.multiples.scale)

    def solver_floor(self) -> Floor | None:
        """What follows from the bounds of the MIP solver or the user's algorithm alone, if it gave any."""
        own = [(attempt.multiple, attempt.result.stats.solver_bound) for attempt in self._finite()]
        bounds = [(multiple, bound) for multiple, bound in own if bound is not None and math.isfinite(bound)]
        return Floor([(0.0, -self.multiples.scale.noise), *bounds], 0.0) if bounds and not self.distrusted else None

    @property
    def distrusted(self) -> bool:
        """Whether no bound is to be used: a solve has failed, or a rule lies below another solve's bound."""
        if any(attempt.result.status is Status.SOLVER_ERROR for attempt in self._finite()):
            return True
        if not (lines := self._lines()):
            return False
        intercepts, slopes = np.array([line[:2] for line in lines]).T
        lowest = ((float((intercepts + at * slopes).min()), bound) for at, bound in self._bounds())
        return any(
            math.isinf(bound) or self.multiples.scale.gaps(best, bound)[1] < -BOUND_TOLERANCE for best, bound in lowest
        )

    def _lines(self) -> list[Line]:
        return [attempt.line for attempt in self.attempts if attempt.line is not None]

    def _bounds(self) -> list[tuple[float, float]]:
        return [(attempt.multiple, attempt.result.bound) for attempt in self._finite()]

    def _finite(self) -> list[Attempt]:
        """The solve at infinity is of a smaller class, so only its rule is used."""
        return [attempt for attempt in self.attempts if math.isfinite(attempt.multiple)]

    # What to solve next.

    def _steps(self) -> list[Step]:
        """The solves that could close a gap: new ones first, and of those the one with the widest gap."""
        if self.infeasible is not None:
            return []
        envelope, steps = self.envelope(), []
        wanted = self._open_multiples(envelope) if envelope.lines else {0.0: math.inf}
        tried = np.array([attempt.multiple for attempt in self.attempts])
        for multiple, gap in wanted.items():
            same = (multiple * (1 - _SAME_MULTIPLE) <= tried) & (tried <= multiple * (1 + _SAME_MULTIPLE))
            earlier = self.attempts[np.flatnonzero(same)[-1]] if same.any() else None
            if earlier is None or (earlier.wants_time and math.isfinite(earlier.seconds)):
                steps.append(Step(multiple, gap, None if earlier is None else earlier.seconds))
        return sorted(steps, key=lambda step: (step.had is not None, -step.gap))

    def _open_multiples(self, envelope: Envelope) -> dict[float, float]:
        """The ends of stretches at which the gap is too wide, with those gaps."""
        gaps = {end: envelope.gap(envelope.best(end), end) for end in envelope.ends}
        if self._tried_infinity:
            gap = gaps.pop(math.inf)
            if slope := envelope.lines[-1].slope:  # For a flat line, a proof where it begins holds from there on.
                gaps[self._far_multiple(slope)] = gap
        return {multiple: gap for multiple, gap in gaps.items() if gap > self.settings.gap}

    def _far_multiple(self, slope: float) -> float:
        """For when every rule must abstain at a cost: a multiple at which intercepts are a small part of the gap.

        The bound there, less the most that an intercept can be, then bounds the slopes. It is a power of ten, so that
        it stays put when a slightly flatter line is found.
        """
        intercepts = self._most_intercept + self.multiples.scale.noise
        far = math.log10(10 * intercepts / max(self.settings.gap, _FINEST_GAP)) - math.log10(slope)
        return float(10.0 ** min(math.ceil(far), 300))

    def _time_left(self) -> float:
        return max(0.0, self.began + self.settings.time_limit - time.monotonic())

    def _seconds_for(self, step: Step, count: int) -> float:
        """Its share of the time left, or up to double that if bounds take longer. A second try has at least double."""
        left = self._time_left()
        if step.had is not None:
            return min(left, max(left / count, 2 * step.had))
        share = max(left / (count + _SOLVES_TO_COME), _LEAST_TIME_SHARE * self.settings.time_limit)
        return min(left, max(share, 2 * min(share, max(attempt.needed for attempt in self.attempts))))

    def _take_one(self, steps: list[Step]) -> None:
        step = next((step for step in steps if self._time_left() > (step.had or 0.0)), None)
        if step is None:
            self.out_of_time = True
            return
        self._tried_infinity |= math.isinf(step.multiple)
        try:
            self._solve(step.multiple, self._seconds_for(step, len(steps)))
        except InputError:
            if math.isfinite(step.multiple):  # A solver that refuses infinite costs can do with a far multiple.
                raise

    # One solve.

    def _solve(self, multiple: float, seconds: float) -> None:
        began, cost = time.monotonic(), self.multiples.cost(multiple)
        instance = self.multiples.instance(cost)
        if math.isfinite(multiple):
            instance.part_bounds = PartBounds(self._part_bounds(multiple))
        # Half the gap leaves room for what the intercepts add to it at infinity.
        changes: dict[str, Any] = {"time_limit": seconds, "gap": self.settings.gap / 2}
        if self.attempts and self._reuses_rules:
            changes["warm_start"] = self._start(multiple) or (None if self.settings.algorithm else "auto")
        record = run(instance, dataclasses.replace(self.settings, **changes), began, job=_PartsJob)
        result, parts = result_of(record, self.multiples.evidence, cost), record.latest(_Parts)
        line = None if result.rule is None else self.multiples.line(result)
        self.attempts.append(Attempt(multiple, seconds, result, line, None if parts is None else parts.values))
        self.interrupted = result.status is Status.INTERRUPTED

    def _start(self, multiple: float) -> Rule | None:
        """The best known rule there. At the far end, one that abstains is a poor one, or not allowed."""
        lines = self.envelope().lines
        if not lines or (lines[-1].slope and multiple >= self.multiples.last):
            return None
        return min(lines, key=lambda line: line.at(multiple)).result.rule

    def _part_bounds(self, multiple: float) -> Floats | None:
        """The chords of the bounds at the nearest multiples on both sides; or, with none above, those below."""
        known = {attempt.multiple: attempt.parts for attempt in self.attempts if attempt.parts is not None}
        low = max((at for at in known if at <= multiple), default=None)
        high = min((at for at in known if at > multiple), default=None)
        if low is None:
            return None
        if high is None or low == multiple:
            return known[low]
        chord = (high - multiple) / (high - low) * known[low] + (multiple - low) / (high - low) * known[high]
        return np.maximum(known[low], chord)
