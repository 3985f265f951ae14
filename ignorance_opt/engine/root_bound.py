"""The job of solving a model with integrality dropped."""

from __future__ import annotations

import dataclasses
import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.driver import Attempt, SolverDriver
from ignorance_opt.engine.edited import Edits
from ignorance_opt.engine.events import Ended, Event, Phase
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.models import models_of
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.run import run
from ignorance_opt.engine.scaling import TOO_WIDE
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.warm_start import make_start
from ignorance_opt.solvers.contract import Listener, Stop
from ignorance_opt.solvers.lazy import solve_program

_GAP = 1e-7
"""For outer approximation and rounds of cuts, which approach the optimum from below."""


@dataclass(frozen=True)
class Relaxed(Event):
    score: float


class RelaxationJob(Job):
    """It takes the first model that a solve would."""

    def work(self, progress: Progress) -> Ended:
        driver = SolverDriver(self, progress)
        make_start(self, progress)
        model = next(models_of(self, progress), None)
        if model is None:
            return Ended(Stop.TIME_LIMIT)
        attempt = Attempt(driver, model, dataclasses.replace(driver.controls, gap=_GAP))
        progress.emit(Phase("solve"))
        outcome = solve_program(driver.solver, attempt.arrays.relaxed(), None, attempt.controls, Listener())

        validator = attempt.validator
        bound = validator.claim(outcome)
        if not validator.credible(max(bound, progress.known_score)):
            return Ended(Stop.OTHER_LIMIT, TOO_WIDE.format(self.route.solver))
        progress.emit(Relaxed(min(bound, validator.cap)))
        return Ended(outcome.stop, outcome.message)


class RootBound(NamedTuple):
    objective: float
    """In the user's units; NaN if it was not found."""
    failure: str | None = None


def root_bound(instance: Instance[Any], settings: Settings, edits: Edits | None = None) -> RootBound:
    record = run(instance, settings, time.monotonic(), edits, RelaxationJob)
    if record.interrupted:
        raise KeyboardInterrupt
    if record.ended.stop is Stop.INFEASIBLE:
        return RootBound(math.inf)
    relaxed = record.latest(Relaxed)
    if relaxed is None or record.ended.stop is not Stop.CONVERGED:
        return RootBound(math.nan, record.ended.message or "The time limit was reached.")
    return RootBound(instance.to_objective(relaxed.score))
