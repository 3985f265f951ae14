"""One solve, as it runs inside a worker."""

from __future__ import annotations

import contextlib
import functools
import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problems import Intervals, SparseLinear, Tree
from ignorance_opt.core.rules import Rule
from ignorance_opt.engine.events import Bound, Ended, Facts, Loading, Phase, Refused
from ignorance_opt.engine.mip import MipRun, Prepared, built_rounds, prepared_rounds
from ignorance_opt.engine.reporter import Reporter
from ignorance_opt.engine.routes import Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.starts import local_search, search_start
from ignorance_opt.search.floor import geometry_free_bound
from ignorance_opt.search.linear.fitting import Regression
from ignorance_opt.search.linear.regions import list_regions, listable
from ignorance_opt.search.monitor import Aside, Monitor
from ignorance_opt.search.tree.grid import Grid
from ignorance_opt.solvers.contract import Controls, OutOfTime, Refusal, Solver, Stop
from ignorance_opt.solvers.registry import SOLVERS

_START_SHARE = 0.4
_QUICK_FLOORS, _QUICK_SEARCH = 2e9, 1e8


@dataclass(frozen=True)
class Job:
    instance: Instance[Any]
    settings: Settings
    route: Route
    deadline: float
    ready: tuple[Rule, str] | None
    """The user's start or the quick one, with its source."""
    prepared: Prepared | None = None
    root_only: bool = False

    def __call__(self, emit: Callable[[object], None]) -> None:
        reporter = Reporter(self.instance, self.settings, self.deadline, emit)
        try:
            with self._load_code(emit), contextlib.nullcontext() if self.root_only else reporter.pulsing():
                ended = self._search(reporter) if self.route.formulation is None else self._mip(reporter)
        except OutOfTime:
            ended = Ended(Stop.TIME_LIMIT)
        except (InputError, Refusal) as error:
            emit(Refused(str(error)))
            return
        emit(ended)

    def _load_code(self, emit: Callable[[object], None]) -> contextlib.AbstractContextManager[object]:
        """Import what the route needs, and return a context that reports the loading of kernels."""
        problem, start, formulation = self.instance.problem, self.settings.warm_start, self.route.formulation
        if formulation is not None:
            _import_pyomo()
            formulation.load()
            importlib.import_module(SOLVERS[self.route.solver].package)
        searches = (self.route.solver != "heuristic" and start == "auto") or start in ("exact", "pruned")
        if isinstance(problem, SparseLinear):
            uses_kernels = start == "exact"
        elif isinstance(problem, Tree):
            uses_kernels = searches or self.route.solver == "exact" or getattr(formulation, "name", "") == "flow"
        else:
            uses_kernels = formulation is None or isinstance(start, str)
        watching: contextlib.AbstractContextManager[object] = contextlib.nullcontext()
        if uses_kernels:
            from ignorance_opt.search.compiled import watching_compiler

            watching = watching_compiler(lambda busy, compiling: emit(Loading(busy, compiling)))
        emit(Loading(False))
        return watching

    def _start(self, reporter: Reporter, kind: object) -> None:
        """Give the reporter the start: the search that `kind` names, or else the rule that is ready."""
        reporter.emit(Phase("start"))
        aside = Aside(reporter, _START_SHARE)
        if isinstance(kind, str):
            reporter.emit(Facts(stats=search_start(self.instance, aside, kind)))
        if self.ready is not None and (aside.rule is None or kind == "auto" or reporter.rule is None):
            aside.offer(*self.ready)
            reporter.offer(*self.ready)
        if aside.rule is not None:
            source, rule = (aside.source, aside.rule) if reporter.rule is None else (reporter.source, reporter.rule)
            note = "" if reporter.rule is not None else "dropped: it breaks a constraint added to the model"
            reporter.emit(Facts(start={"source": source, "objective": self.instance.objective(rule), "note": note}))
        if self.route.formulation is None:
            reporter.prove(aside.bound)

    def _floor(self, reporter: Reporter) -> None:
        """A bound that costs little, so that every result has a finite gap."""
        instance = self.instance
        if not isinstance(instance.problem, SparseLinear):
            reporter.prove(geometry_free_bound(instance))
        elif listable(regression := Regression(instance), _QUICK_FLOORS) and self.route.solver == "heuristic":
            regions = list_regions(regression, Monitor(instance, self.deadline))
            reporter.prove(0.0 if regions is None else float(regions.floors.min()))

    def _quickly_searched(self) -> bool:
        """Whether the exact search takes under a second or so, which leaves no need for a floor."""
        instance = self.instance
        if not isinstance(instance.problem, Tree):
            return len(instance) <= 5000
        grid = Grid(instance)
        splits = float(len(grid.splits))
        return bool(splits ** max(0, grid.depth - 2) * (grid.bins.size + splits**2) < _QUICK_SEARCH)

    def _search(self, reporter: Reporter) -> Ended:
        instance, problem, start = self.instance, self.instance.problem, self.settings.warm_start
        is_tree, exact = isinstance(problem, Tree), self.route.solver == "exact"
        self._start(reporter, start if is_tree and start in ("exact", "pruned") else None)
        reporter.emit(Phase("solve"))
        if not exact or not self._quickly_searched():
            self._floor(reporter)
        if reporter.expired:
            return Ended(Stop.TIME_LIMIT)
        if isinstance(problem, Intervals):
            from ignorance_opt.search.intervals import exact_intervals

            exact_intervals(instance, reporter)
        elif is_tree and (exact or isinstance(start, Rule)):
            reporter.emit(Facts(start={"accepted": exact}))
            search_start(instance, reporter, "exact" if exact else "greedy")
        elif isinstance(start, Rule):
            reporter.emit(Facts(start={"accepted": True}))
            local_search(instance)(instance, reporter, "smooth")
        elif not is_tree:
            search_start(instance, reporter, start or "smooth")
        if reporter.expired:
            return Ended(Stop.TIME_LIMIT)
        precision = "The effects span too many orders of magnitude to prove this gap in double precision."
        return Ended(Stop.CONVERGED, precision if exact else self.route.note)

    def _mip(self, reporter: Reporter) -> Ended:
        settings, solver, formulation = self.settings, SOLVERS[self.route.solver], self.route.formulation
        assert formulation is not None
        if settings.options:
            solver.check_options(settings.options)
        reporter.emit(Facts(stats={"version": _version(solver)}))
        controls = Controls(
            self.deadline,
            0.9 * settings.gap,
            settings.threads,
            settings.seed,
            options=settings.options,
            verbose=settings.verbose,
        )
        run, prepared = MipRun(solver, controls, reporter), self.prepared
        if prepared is not None:
            reporter.complete = lambda rule: run.completed(prepared, rule)
        # The flow reduction runs the exact search anyway, and "auto" then starts from its best tree.
        found_on_the_way = settings.warm_start == "auto" and formulation.name == "flow"
        if settings.warm_start is not None:
            self._start(reporter, None if found_on_the_way else settings.warm_start)
        if reporter.expired:
            return Ended(Stop.TIME_LIMIT)
        if prepared is None:
            rounds = built_rounds(formulation, reporter, reporter.rule)
        else:
            rounds = prepared_rounds(prepared, reporter, reduce=not self.root_only)
        if self.root_only:
            bound, ended = run.root_bound(rounds)
            reporter.emit(Bound(bound))
            return ended
        if not found_on_the_way or not self._quickly_searched():
            self._floor(reporter)
        return run.run(rounds, reporter.rule, found_on_the_way)


@functools.cache
def _version(solver: Solver) -> str:
    return solver.version()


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
