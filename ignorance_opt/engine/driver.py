"""The solve step: handing models to a MIP solver, and turning its solutions into rules as they come."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any, Self

from ignorance_opt.core.membership import violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Facts, Phase
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.scaling import SOLVER_SCORE, conditioned
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.engine.validator import BoundValidator
from ignorance_opt.solvers.contract import Controls, Listener, Outcome, Stop
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.solvers.permutation import Permutation
from ignorance_opt.util.arrays import Floats

_GRACE_SECONDS = 1.0
"""A solver gets these to finish a proof of its own, even if a bound from elsewhere has closed the gap."""
_SOLVER_INFINITY = 1e19
_COARSE_SCORE = SOLVER_SCORE / 10
"""A model whose optimum is under this, in the solver's units, was scaled to a far worse rule."""
_NEARLY = 0.9
"""A solver whose optimum is this share of its rule's score or more has likely bent a row within its tolerance."""
_TIGHT_TOLERANCE = 1e-9


class SolverDriver:
    """Holds what lasts from one model to the next. Use it as a context, which reports the last counts."""

    def __init__(self, job: Job, progress: Progress) -> None:
        assert job.route.mip is not None
        self.solver = job.route.mip
        self.progress = progress
        self.controls = job.controls()
        self.permutation = job.settings.permutation
        self.rounds = 0
        self.nodes = 0
        self.iterations: int | None = None
        self.grace_ends = math.inf
        if job.settings.options:
            self.solver.check_options(job.settings.options)

    def __enter__(self) -> Self:
        self.progress.emit(Facts(stats={"version": self.solver.version(), "lacks": self.solver.lacks()}))
        return self

    def __exit__(self, *_: object) -> None:
        """Solvers tell their iterations only as they return, so a killed worker leaves no count."""
        self.progress.emit(Facts(stats={"simplex_iterations": self.iterations}))

    def solve(self, model: TranslatedModel, start: Rule | None) -> Attempt:
        """Solve one model, and once more if its numbers call for that."""
        progress = self.progress
        progress.begin_model()
        attempt = self._attempt(model, start, self.controls)
        validator = attempt.validator
        if validator.failed(attempt.outcome) and (validator.credible(progress.known_score) or not progress.closed):
            progress.withdraw_solver_bound()
            return self._attempt(model, progress.rule or start, dataclasses.replace(self.controls, careful=True))
        if attempt.outcome.stop is not Stop.CONVERGED or progress.closed:
            return attempt
        best = min(progress.score, validator.cap)
        if model.unit == 1 and validator.factor * best < _COARSE_SCORE:
            return self._attempt(model, progress.rule, self.controls)
        if _NEARLY * progress.score < validator.claim(attempt.outcome) < best * (1 - progress.gap):
            return self._attempt(model, progress.rule, dataclasses.replace(self.controls, tolerance=_TIGHT_TOLERANCE))
        return attempt

    def _attempt(self, model: TranslatedModel, start: Rule | None, controls: Controls) -> Attempt:
        self.rounds += 1
        self.progress.emit(Phase("translate"))
        attempt = Attempt(self, model, controls)
        self.run(attempt, start)
        self.nodes += attempt.outcome.nodes
        return attempt

    def run(self, attempt: Attempt, start: Rule | None) -> None:
        attempt.run(start)


class Attempt(Listener):
    """One call of the solver, on a model in the solver's units and order."""

    def __init__(self, driver: SolverDriver, model: TranslatedModel, controls: Controls, known: float = 0.0) -> None:
        """It is scaled to the score `known`, by default that of the best known rule."""
        progress = driver.progress
        self.driver = driver
        self.monitor = progress
        self.model = model
        feasible = progress.rule is not None or not progress.may_be_infeasible
        scaled = conditioned(model.arrays, (known or progress.known_score) / model.unit, capped=feasible)
        factor = scaled.factor / model.unit
        self.controls, cutoff = self._in_solver_units(controls, factor)
        least_credible = scaled.least_credible * model.unit
        self.validator = BoundValidator(progress, factor, least_credible, model.omitted_bound, cutoff)
        self.order = Permutation(scaled.arrays, driver.permutation)
        self.arrays = self.order.arrays
        self.outcome = Outcome(Stop.OTHER_LIMIT, message="The solver was not run.")

    def _in_solver_units(self, controls: Controls, factor: float) -> tuple[Controls, float]:
        """Convert the native options that are in the objective's units. Also returns any cutoff, as a score."""
        instance = self.monitor.instance
        options = dict(controls.options)
        cutoff = math.inf
        for name, value in controls.options.items():
            kind = self.driver.solver.objective_options.get(name.lower())
            if kind is None:
                continue
            score = (float(value) + (0.0 if kind == "width" else instance.noise)) / instance.unit
            if abs(float(value)) < _SOLVER_INFINITY:
                options[name] = score * factor
            if kind == "cutoff" and float(value) < _SOLVER_INFINITY:
                cutoff = min(cutoff, score)
        return dataclasses.replace(controls, options=options), cutoff

    def run(self, start: Rule | None) -> None:
        driver = self.driver
        sizes = {"variables": len(self.arrays), "constraints": len(self.arrays.rows), "rounds": driver.rounds}
        self.monitor.emit(Facts(stats=sizes))
        if self.arrays.separators:
            self.separated(0, 0.0)
        x = None if start is None else self._start_vector(start)
        self.outcome = solve_program(driver.solver, self.arrays, x, self.controls, self, self._refitted)
        if self.outcome.x is not None:
            self.solution(self.outcome.x)
        if self.outcome.stop not in (Stop.ERROR, Stop.INFEASIBLE):
            self.progress(self.outcome.bound, self.outcome.nodes)

    def best_rule(self) -> Rule | None:
        """That of the solver's last solution, which may be outside the class."""
        return None if self.outcome.x is None else self.model.rule(self.order.back(self.outcome.x), refit=True)

    def _start_vector(self, start: Rule) -> Floats | None:
        monitor = self.monitor
        x = monitor.x if start is monitor.rule and monitor.x is not None else self.model.vector(start)
        broken = "the model" if x is None else self.model.arrays.violation(x)
        if self.driver.rounds == 1:
            facts: dict[str, Any] = {} if broken is None else {"note": f"not sent: it breaks {broken}"}
            if start is monitor.rule:
                facts |= {"source": monitor.source, "objective": monitor.instance.objective(start)}
            monitor.emit(Facts(start=facts))
        return self.order.there(x) if broken is None else None

    def _refitted(self, x: Floats) -> Floats | None:
        rule = self.model.rule(self.order.back(x), refit=True)
        if rule is None or violation(self.monitor.instance, rule):
            return None
        return self.order.there(self.model.vector(rule))

    # What the solver reports as it runs.

    def loaded(self) -> None:
        self.monitor.emit(Phase("solve"))
        self.driver.grace_ends = min(self.driver.grace_ends, time.monotonic() + _GRACE_SECONDS)

    def start_taken(self) -> None:
        if self.driver.rounds == 1:
            self.monitor.emit(Facts(start={"accepted": True}))

    def solution(self, x: Floats) -> None:
        """A user's rows may cut off the refitted rule, and allow the solution's own."""
        monitor = self.monitor
        name = self.driver.solver.name
        x = self.order.back(x)
        if not monitor.offer(self.model.rule(x, refit=True), name) and monitor.completion is not None:
            monitor.offer(self.model.rule(x, refit=False), name, x)
        self.validator.recheck()

    def progress(self, bound: float, nodes: int) -> None:
        self.monitor.nodes = self.driver.nodes + nodes
        if bound > -math.inf:
            self.validator.believe(bound / self.validator.factor)

    def separated(self, rows: int, seconds: float) -> None:
        self.monitor.count_separation(rows, seconds)

    def iterated(self, iterations: int) -> None:
        self.driver.iterations = (self.driver.iterations or 0) + iterations

    def satisfied(self) -> bool:
        monitor = self.monitor
        return not monitor.route.solver_alone and monitor.closed and time.monotonic() > self.driver.grace_ends
