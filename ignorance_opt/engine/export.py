"""The job of fetching the very arrays that a solver gets."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.driver import Attempt, SolverDriver
from ignorance_opt.engine.events import Event
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.routes import choose_route
from ignorance_opt.engine.run import run
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.solve_job import SolveJob
from ignorance_opt.formulations.registry import no_file
from ignorance_opt.solvers.array_model import ArrayModel


@dataclass(frozen=True)
class Exported(Event):
    """The arrays that a solver was given. Their objective is `scale` times (objective + noise)."""

    arrays: ArrayModel
    scale: float
    omitted_bound: float
    """On the rules that they leave out, in the user's units."""


class _ExportingDriver(SolverDriver):
    def run(self, attempt: Attempt, start: Rule | None) -> None:
        """A restricted model is solved, since the next depends on its outcome. A full one has no next."""
        instance = self.progress.instance
        omitted_bound = attempt.model.omitted_bound
        if attempt.arrays.separators:
            raise InputError(no_file(instance.problem))
        scale = attempt.validator.factor / instance.unit
        self.progress.emit(Exported(attempt.arrays, scale, instance.to_objective(omitted_bound)))
        if omitted_bound < math.inf:
            attempt.run(start)


class ExportJob(SolveJob):
    def driver(self, progress: Progress) -> SolverDriver:
        return _ExportingDriver(self, progress)


def last_model(instance: Instance[Any], settings: Settings) -> Exported | None:
    """The last that a solve with these settings hands its solver; None if it hands over none."""
    if choose_route(instance, settings).formulation is None:
        return None
    record = run(instance, settings, time.monotonic(), job=ExportJob)
    if record.interrupted:
        raise KeyboardInterrupt
    return record.latest(Exported)
