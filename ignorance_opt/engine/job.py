"""What all work in a worker shares: loading the code, reporting progress, and saying how it ended."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ignorance_opt.core.errors import InputError, UnsupportedError
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.algorithms import StartFailed
from ignorance_opt.engine.compiling import compile_ahead
from ignorance_opt.engine.completion import Completion
from ignorance_opt.engine.events import Emit, Ended, Loading, Refused
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.routes import Reduction, Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.starts import StartRule
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.solvers.contract import MOST_SEED, Controls, OutOfTime, Refusal, Stop

_GAP_SHARE = 0.9
"""A solver is asked for this share of the gap, so that recomputing the objective cannot open it again."""


@dataclass(frozen=True)
class Job(ABC):
    """It is made in the caller's process, and called in a worker."""

    instance: Instance[Any]
    settings: Settings
    route: Route
    deadline: float
    start: StartRule | None
    """The user's start or the quick one."""
    users_model: TranslatedModel | None = None

    @abstractmethod
    def work(self, progress: Progress) -> Ended: ...

    def finish_compiling(self) -> None:
        """Compile what a job that ran out of time did not come to, which would stop the next one too."""
        return

    def __call__(self, emit: Emit) -> None:
        progress = Progress(self.instance, self.settings, self.route, self.deadline, emit, self._completion())
        loader = _Loader(self, emit)
        try:
            with loader.load(), progress.heartbeat():
                ended = self.work(progress)
        except OutOfTime:
            ended = Ended(Stop.TIME_LIMIT)
        except StartFailed as error:
            emit(Refused(error))
            return
        except (InputError, Refusal) as error:
            emit(Refused((UnsupportedError if isinstance(error, Refusal) else InputError)(str(error))))
            return
        emit(dataclasses.replace(ended, at=time.monotonic()))  # Some endings are constants, made at import.
        if loader.compiled and progress.expired:
            emit(Loading(busy=True, compiling=True))
            self.finish_compiling()

    def controls(self) -> Controls:
        """The settings as a MIP solver gets them."""
        settings = self.settings
        assert self.route.formulation is not None
        return Controls(
            self.deadline,
            _GAP_SHARE * settings.gap,
            settings.threads,
            settings.seed % (MOST_SEED + 1),
            options={**self.route.formulation.solver_options.get(self.route.solver, {}), **settings.options},
            verbose=settings.verbose or settings.logged,
        )

    def _completion(self) -> Completion | None:
        if self.users_model is None or self.route.mip is None:
            return None
        return Completion(self.users_model, self.route.mip, self.controls())

    def later_kernels(self) -> tuple[str, ...]:
        """The class is asked only now, as its answer may import Numba."""
        if self.route.solver != "exact" and self.route.reduction is Reduction.NONE:
            return ()
        return self.instance.model_class.search_part.later_kernels(self.instance)


class _Loader:
    """Imports what a route needs, and tells the caller whenever kernels are being loaded or compiled."""

    def __init__(self, job: Job, emit: Emit) -> None:
        self.job = job
        self.emit = emit
        self.compiled = False

    def load(self) -> contextlib.AbstractContextManager[object]:
        """Returns the context within which kernels are watched."""
        route = self.job.route
        if route.formulation is not None and route.mip is not None:
            from ignorance_opt.solvers.pyomo_import import import_pyomo

            import_pyomo()
            route.formulation.load()
            importlib.import_module(route.mip.package or "pyomo.core")
        watching: contextlib.AbstractContextManager[object] = contextlib.nullcontext()
        if route.uses_kernels:
            from ignorance_opt.search.compiled import watching_compiler

            watching = watching_compiler(self._report)
        self._report(busy=False, compiling=False)
        return watching

    def _report(self, busy: bool, compiling: bool) -> None:
        if compiling and not self.compiled:
            self.compiled = True
            compile_ahead(self.job.later_kernels())
        self.emit(Loading(busy, compiling))
