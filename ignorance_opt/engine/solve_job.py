"""One solve inside a worker, from top to bottom: start, reduce, solve and verify."""

from __future__ import annotations

import dataclasses
import math
import time

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.searching import SearchEnd
from ignorance_opt.engine.algorithm_run import solve_by
from ignorance_opt.engine.algorithms import Algorithm
from ignorance_opt.engine.compiling import load
from ignorance_opt.engine.driver import SolverDriver
from ignorance_opt.engine.events import Ended, Facts, Phase
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.models import models_of
from ignorance_opt.engine.progress import EXACT, FLOOR, Progress
from ignorance_opt.engine.routes import Route, mip_route, search_route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.starts import StartRule
from ignorance_opt.engine.validator import NO_RULE
from ignorance_opt.engine.warm_start import make_start
from ignorance_opt.search.restricted import MUCH_BETTER
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.util.words import sentences

_WARM_UP_SECONDS = 150.0
_OUT_OF_PRECISION = "The effects span too many orders of magnitude to prove this gap in double precision."
_NONE_FOUND = "The search found no rule that meets the constraints, and did not prove that there is none."
_TOO_LARGE = Ended(Stop.OTHER_LIMIT, "The reduced model reached its size limit. Ask for a smaller rule, or raise gap.")


class SolveJob(Job):
    def work(self, progress: Progress) -> Ended:
        if self.route.mip is None:
            make_start(self, progress)
            return self._search(progress)
        with self.driver(progress) as driver:
            make_start(self, progress)
            return self._solve_models(progress, driver)

    def driver(self, progress: Progress) -> SolverDriver:
        return SolverDriver(self, progress)

    def _quick_bound(self, progress: Progress) -> None:
        if self.route.quick_bound:
            self.instance.model_class.search_part.quick_bound(self.instance, progress)

    def _search(self, progress: Progress) -> Ended:
        """The class's own exact search or heuristic, or the user's algorithm."""
        search = self.instance.model_class.search_part
        exact = self.route.solver == "exact"
        progress.emit(Phase("solve"))
        self._quick_bound(progress)
        if progress.expired:
            return Ended(Stop.TIME_LIMIT)
        if self.route.algorithm is not None:
            return solve_by(self.route.algorithm, progress)
        start = self.settings.warm_start
        with progress.crediting(EXACT if exact else FLOOR):
            if exact:
                outcome = search.exact(self.instance, progress)
            else:
                outcome = search.heuristic(
                    self.instance, progress, progress.rule if isinstance(start, Algorithm) else start
                )
        progress.emit(Facts(start={"accepted": outcome.used_start}))

        if progress.exhausted:
            return NO_RULE
        if progress.expired and outcome.reason is None:
            return Ended(Stop.TIME_LIMIT)
        if progress.expired:
            return Ended(Stop.TIME_LIMIT, f"The time limit was reached. {outcome.reason}")
        if outcome.end is SearchEnd.STOPPED and progress.rule is None:
            return Ended(Stop.CONVERGED, sentences(_NONE_FOUND, outcome.reason))
        if outcome.end is SearchEnd.STOPPED:
            return Ended(Stop.CONVERGED, sentences(self.route.note, outcome.reason))
        if outcome.end is SearchEnd.UNDECIDED:
            return Ended(Stop.CONVERGED, outcome.reason, undecided=True)
        return Ended(Stop.CONVERGED, _OUT_OF_PRECISION, undecided=True)

    def _solve_models(self, progress: Progress, driver: SolverDriver) -> Ended:
        """Hand the solver the full model, or ever larger restricted ones until one decides."""
        if progress.expired:
            return Ended(Stop.TIME_LIMIT)
        self._quick_bound(progress)
        first_start = progress.rule
        ended = _TOO_LARGE
        for count, model in enumerate(models_of(self, progress)):
            scaled_to = progress.known_score
            start = progress.rule if count or self.route.follows_reduction else first_start
            attempt = driver.solve(model, start)
            ended, final = attempt.validator.verify(attempt.outcome)

            if model.removed and attempt.outcome.stop is ended.stop is Stop.CONVERGED and not progress.closed:
                return attempt.validator.verify_relaxation(model.removed, attempt.best_rule())
            omits_no_better_rule = progress.score <= model.omitted_bound
            well_scaled = progress.score >= scaled_to / MUCH_BETTER
            if final or progress.closed or (omits_no_better_rule and well_scaled and model.omitted_bound < math.inf):
                break
            if not omits_no_better_rule:
                ended = _TOO_LARGE
        else:
            if progress.expired:
                ended = Ended(Stop.TIME_LIMIT)
        return NO_RULE if progress.exhausted else ended

    def finish_compiling(self) -> None:
        warm_up_job(self.instance.problem, self.settings, self.route)(lambda _: None)
        for name in self.later_kernels():
            load(name)


def warm_up_job(problem: Problem, settings: Settings, route: Route) -> SolveJob:
    """A job on four types that loads and compiles the same code."""
    from ignorance_opt.data.simulate import simulate

    search = problem.model_class.search_part
    instance = Instance(search.small_problem(problem), simulate(types=4, covariates=2, sites=1), 0.01)
    start = settings.warm_start if isinstance(settings.warm_start, str | None) else "smooth"
    if start is not None and start not in search.starts:
        start = "auto"
    settings = dataclasses.replace(settings, warm_start=start, time_limit=_WARM_UP_SECONDS)
    if route.formulation is None or route.mip is None:
        route = search_route(instance, settings, "exact" if route.algorithm else route.solver, route.note)
    else:
        route = mip_route(instance, settings, route.formulation, route.mip)
    deadline = time.monotonic() + _WARM_UP_SECONDS
    return SolveJob(instance, settings, route, deadline, StartRule(constant_rule(instance), "constant"))
