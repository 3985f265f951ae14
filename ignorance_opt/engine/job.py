"""One solve, as it runs inside a worker."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.compiling import compile_ahead, load
from ignorance_opt.engine.events import Bound, Ended, Facts, Loading, Phase, Refused
from ignorance_opt.engine.handover import Handover
from ignorance_opt.engine.mip import relax_first_model, solve_models
from ignorance_opt.engine.models import Model, TranslatedModel, as_vector, formulated_models, users_models
from ignorance_opt.engine.reporter import Reporter
from ignorance_opt.engine.routes import Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.search.monitor import Aside
from ignorance_opt.solvers.contract import MOST_SEED, Controls, OutOfTime, Refusal, Stop
from ignorance_opt.util.arrays import Floats

_START_SHARE, _REHEARSAL, _LOOSE = 0.4, 150.0, 1e-4
_OUT_OF_PRECISION = "The effects span too many orders of magnitude to prove this gap in double precision."


@dataclass(frozen=True)
class Job:
    instance: Instance[Any]
    settings: Settings
    route: Route
    deadline: float
    ready: tuple[Rule, str] | None
    """The user's start or the quick one, with its source."""
    users_model: TranslatedModel | None = None
    root_only: bool = False
    reveal: bool = False
    """Whether to send the parent each model that the solver is given, and to stop at a full one."""

    def __call__(self, emit: Callable[[object], None]) -> None:
        reporter, compiled = Reporter(self.instance, self.settings, self.deadline, emit), False
        reporter.patient = self.route.patient

        def loading(busy: bool, compiling: bool) -> None:
            nonlocal compiled
            if compiling and not compiled:
                compile_ahead(self._later_kernels())
            compiled |= compiling
            emit(Loading(busy, compiling))

        try:
            with self._load_code(loading), contextlib.nullcontext() if self.root_only else reporter.pulsing():
                ended = self._search(reporter) if self.route.formulation is None else self._mip(reporter)
        except OutOfTime:
            ended = Ended(Stop.TIME_LIMIT)
        except (InputError, Refusal) as error:
            emit(Refused(str(error)))
            return
        emit(Facts(stats={"simplex_iterations": reporter.iterations}))
        emit(dataclasses.replace(ended, at=time.monotonic()))  # Some endings are constants, made at import.
        if compiled and reporter.expired:  # The kernels that it did not reach would stop the next run too.
            emit(Loading(True, True))
            rehearsal(self.instance.problem, self.settings, self.route)(lambda _: None)
            for name in self._later_kernels():
                load(name)

    def _later_kernels(self) -> tuple[str, ...]:
        formulation = self.route.formulation
        reduces = formulation is not None and self.settings.reduce and formulation.reduces(self.instance)
        return self.instance.model_class.later_kernels(self.instance) if reduces or self.route.solver == "exact" else ()

    def _load_code(self, loading: Callable[[bool, bool], None]) -> contextlib.AbstractContextManager[object]:
        """Import what the route needs, and return a context that reports the loading of kernels."""
        formulation = self.route.formulation
        uses_kernels = self.instance.model_class.uses_kernels(self.route.solver, self.settings.warm_start)
        if formulation is not None:
            _import_pyomo()
            formulation.load()
            importlib.import_module((self.route.mip and self.route.mip.package) or "pyomo.core")
            uses_kernels |= formulation.uses_kernels and self.settings.reduce and formulation.reduces(self.instance)
            uses_kernels |= formulation.builds_with_kernels(self.instance)
        watching: contextlib.AbstractContextManager[object] = contextlib.nullcontext()
        if uses_kernels:
            from ignorance_opt.search.compiled import watching_compiler

            watching = watching_compiler(loading)
        loading(False, False)
        return watching

    def _start(self, reporter: Reporter, kind: object) -> None:
        """Give the reporter the start: the search that `kind` names, or else the rule that is ready."""
        reporter.emit(Phase("start"))
        aside = Aside(reporter, _START_SHARE)
        if isinstance(kind, str):
            reporter.emit(Facts(stats=self.instance.model_class.search_start(aside.instance, aside, kind)))
        if self.ready is not None and (aside.rule is None or kind == "auto" or reporter.rule is None):
            aside.offer(*self.ready)
            reporter.offer(*self.ready)
        if aside.rule is None and self.ready is not None and reporter.rule is None:
            aside.rule, aside.source = self.ready  # A row that was added has put an infinite cost on it.
        if aside.rule is not None:
            source, rule = (aside.source, aside.rule) if reporter.rule is None else (reporter.source, reporter.rule)
            note = "" if reporter.rule is not None else "dropped: it breaks a constraint added to the model"
            objective = self.instance.objective(rule)
            objective_or_none = objective if math.isfinite(objective) else None
            reporter.emit(Facts(start={"source": source, "objective": objective_or_none, "note": note}))
        if self.route.formulation is None:
            reporter.worker = "exact"
            reporter.prove(aside.bound)
            reporter.worker = "floor"

    def _start_from_values(self, handover: Handover, model: TranslatedModel, values: Floats) -> None:
        """Values that meet the rows only loosely, as from another solver, may still give a rule that meets them."""
        reporter = handover.reporter
        reporter.emit(Phase("start"))
        x = handover.completed(model, values)
        if x is not None or not (np.isnan(values).any() or model.arrays.violation(values, _LOOSE)):
            point = model.arrays.unpack(values if x is None else x)
            if not reporter.offer(model.codec.decode(point, refit=False), "user", x):
                reporter.offer(model.codec.decode(point, refit=True), "user")
        facts: dict[str, Any] = {"source": "user"}
        if reporter.rule is not None:
            facts["objective"] = self.instance.objective(reporter.rule)
        elif np.isnan(values).any():
            facts["note"] = "dropped: no solution has the values that were set"
        else:
            facts["note"] = f"dropped: it breaks {model.arrays.violation(values) or 'a limit of the problem'}"
        reporter.emit(Facts(start=facts))

    def _search(self, reporter: Reporter) -> Ended:
        instance, model_class, start = self.instance, self.instance.model_class, self.settings.warm_start
        exact = self.route.solver == "exact"
        runs_start = isinstance(start, str) and model_class.start_to_run(self.route.solver, start)
        self._start(reporter, start if runs_start else None)
        reporter.emit(Phase("solve"))
        if not exact or not model_class.quickly_solved(instance):
            model_class.floor(instance, reporter)
        if reporter.expired:
            return Ended(Stop.TIME_LIMIT)
        reporter.worker = "exact" if exact else "floor"
        accepted = model_class.exact(instance, reporter) if exact else model_class.heuristic(instance, reporter, start)
        reporter.emit(Facts(start={"accepted": accepted}))
        if reporter.expired:
            return Ended(Stop.TIME_LIMIT, reporter.remark and f"The time limit was reached. {reporter.remark}")
        if exact and not reporter.remark:
            return Ended(Stop.CONVERGED, _OUT_OF_PRECISION, undecided=True)
        if reporter.undecided:
            return Ended(Stop.CONVERGED, reporter.remark, undecided=True)
        return Ended(Stop.CONVERGED, f"{self.route.note} {reporter.remark}".strip())

    def _mip(self, reporter: Reporter) -> Ended:
        settings, solver, formulation, held = self.settings, self.route.mip, self.route.formulation, self.users_model
        assert solver is not None and formulation is not None
        if settings.options:
            solver.check_options(settings.options)
        reporter.emit(Facts(stats={"version": solver.version(), "lacks": solver.lacks()}))
        controls = Controls(
            self.deadline,
            0.9 * settings.gap,
            settings.threads,
            settings.seed % (MOST_SEED + 1),
            options={**formulation.solver_options.get(solver.name, {}), **settings.options},
            verbose=settings.verbose or settings.logged,
        )
        handover = Handover(solver, controls, reporter, settings, self.reveal)
        if held is not None:
            reporter.complete = lambda rule: handover.completed(held, as_vector(held, rule))
        reduces = settings.reduce and not (held is not None and held.removed)
        found_on_the_way = settings.warm_start == "auto" and formulation.finds_start and reduces
        if held is not None and held.values is not None:
            self._start_from_values(handover, held, held.values)
        elif settings.warm_start is not None:
            self._start(reporter, None if found_on_the_way else settings.warm_start)
        if reporter.expired:
            return Ended(Stop.TIME_LIMIT)
        models: Iterator[Model]
        if held is None:
            models = formulated_models(formulation, reporter, settings.reduce)
        else:
            models = users_models(held, reporter, settings.reduce and not self.root_only)
        if self.root_only:
            bound, ended = relax_first_model(models, handover)
            reporter.emit(Bound(bound))
            return ended
        if settings.reduce and not (found_on_the_way and self.instance.model_class.quickly_solved(self.instance)):
            self.instance.model_class.floor(self.instance, reporter)
        return solve_models(models, handover, settings.warm_start == "auto")


def rehearsal(problem: Problem, settings: Settings, route: Route) -> Job:
    """A job on four types that loads and compiles the same code."""
    from ignorance_opt.data.simulate import simulate

    instance = Instance(problem.model_class.small_problem(problem), simulate(types=4, covariates=2, sites=1), 0.01)
    start = settings.warm_start if isinstance(settings.warm_start, str | None) else "smooth"
    start = start if start is None or start in problem.model_class.starts else "auto"
    small = dataclasses.replace(settings, warm_start=start, time_limit=_REHEARSAL)
    return Job(instance, small, route, time.monotonic() + _REHEARSAL, (constant_rule(instance), "constant"))


def _import_pyomo() -> None:
    """Pyomo imports scipy.stats, which takes a second and is never used here, as soon as it sees SciPy loaded."""
    if "pyomo" in sys.modules:
        return
    hidden = {name: sys.modules.pop(name) for name in ["scipy"] if name in sys.modules}
    try:
        from pyomo.common.dependencies import scipy

        with contextlib.suppress(AttributeError):
            scipy._indicator_flag._callback = None
    finally:
        sys.modules.update(hidden)
