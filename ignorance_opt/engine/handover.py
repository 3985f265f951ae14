"""Handing one model to a MIP solver, and turning its solutions into rules as they come."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from typing import Any

import numpy as np

from ignorance_opt.core.errors import listing
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended, Facts, Handed, Phase
from ignorance_opt.engine.judge import Judge
from ignorance_opt.engine.models import TranslatedModel, as_vector, known_score
from ignorance_opt.engine.reporter import Reporter
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.trust import SOLVER_SCORE, conditioned
from ignorance_opt.formulations.registry import no_file
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import Controls, Listener, Outcome, OutOfTime, Refusal, Solver, Stop
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.solvers.permutation import Permutation
from ignorance_opt.util.arrays import Floats

_PATIENCE = 1.0
"""Seconds that a solver gets to finish a proof of its own, once a bound from elsewhere has closed the gap."""


class Handover(Listener):
    model: TranslatedModel
    judge: Judge
    """Of the model in the units in which the solver last had it."""
    order: Permutation
    """Of the rows and columns as the solver last had them."""

    def __init__(self, solver: Solver, controls: Controls, reporter: Reporter, settings: Settings, reveal: bool):
        """A solver that works alone is never stopped early. With `reveal`, each model goes to the parent too."""
        self.solver, self.controls, self.reporter, self.reveal = solver, controls, reporter, reveal
        self.alone, self.permutation = not settings.reduce, settings.permutation
        self.rounds = self.nodes = 0
        self.patience_ends = math.inf
        reporter.solver = solver.name

    def completed(self, model: TranslatedModel, x: Floats | None) -> Floats | None:
        """A feasible vector with these values, the solver filling in those that are NaN; None if there is none."""
        if x is not None and np.isnan(x).any():
            rest, quiet = model.arrays.fixed(~np.isnan(x), x), dataclasses.replace(self.controls, verbose=False)
            rest = conditioned(rest, known_score(self.reporter), capped=False).arrays
            try:
                x = solve_program(self.solver, rest, None, dataclasses.replace(quiet, options={}), Listener()).x
            except OutOfTime:
                return None
        return None if x is None or model.arrays.violation(x) else x

    def solve(self, model: TranslatedModel, start: Rule | None) -> Outcome:
        """The model's outcome, after any second try that its numbers call for."""
        reporter, self.model = self.reporter, model
        reporter.earlier_bound = reporter.solver_bound
        outcome = self._try(start, self.controls)
        judge = self.judge
        if judge.failed(outcome) and (judge.credible(known_score(reporter)) or not reporter.closed):
            reporter.solver_proves(reporter.earlier_bound)
            outcome = self._try(reporter.rule or start, dataclasses.replace(self.controls, careful=True))
        elif outcome.stop is Stop.CONVERGED and not reporter.closed:
            bound, best = outcome.bound / judge.factor, min(reporter.score, judge.ceiling)
            if model.unit == 1 and judge.factor * best < SOLVER_SCORE / 10:  # It was scaled to a far worse rule.
                outcome = self._try(reporter.rule, self.controls)
            elif 0.9 * reporter.score < bound < best * (1 - reporter.gap):  # Its best point was only nearly feasible.
                outcome = self._try(reporter.rule, dataclasses.replace(self.controls, tolerance=1e-9))
        return outcome

    def relax(self, model: TranslatedModel) -> Outcome:
        """The outcome with integrality dropped."""
        self.model = model
        arrays, controls = self._prepared(dataclasses.replace(self.controls, gap=1e-7))
        self.reporter.emit(Phase("solve"))
        return solve_program(self.solver, arrays.relaxed(), None, controls, Listener())

    def _prepared(self, controls: Controls) -> tuple[ArrayModel, Controls]:
        """The model in the solver's units, and the native options that are in the objective's units converted."""
        reporter, model, instance = self.reporter, self.model, self.reporter.instance
        feasible = reporter.rule is not None or not reporter.restricted
        ready = conditioned(model.arrays, known_score(reporter) / model.unit, feasible)
        factor, ceiling, options = ready.factor / model.unit, model.ceiling, dict(controls.options)
        for name, value in controls.options.items():
            if kind := self.solver.objective_options.get(name.lower()):
                score = (float(value) + (0.0 if kind == "width" else instance.noise)) / instance.unit
                options[name] = score * factor if abs(float(value)) < 1e19 else value
                ceiling = min(ceiling, score) if kind == "cutoff" and value < 1e19 else ceiling
        self.judge = Judge(reporter, factor, ready.least_credible * model.unit, model.ceiling, ceiling)
        return ready.arrays, dataclasses.replace(controls, options=options)

    def _try(self, start: Rule | None, controls: Controls) -> Outcome:
        reporter, (arrays, controls) = self.reporter, self._prepared(controls)
        self.rounds += 1
        reporter.emit(Phase("translate"))
        self.order = Permutation(arrays, self.permutation)
        arrays = self.order.arrays
        reporter.emit(Facts(stats={"variables": len(arrays), "constraints": len(arrays.rows), "rounds": self.rounds}))
        if arrays.separators:
            self.separated(0, 0.0)
        if self.reveal:
            if arrays.separators:
                raise Refusal(no_file(reporter.instance.problem))
            instance = reporter.instance
            reporter.emit(Handed(arrays, self.judge.factor / instance.unit, instance.to_objective(self.model.ceiling)))
            if math.isinf(self.model.ceiling):
                raise OutOfTime
        outcome = solve_program(self.solver, arrays, self._start_vector(start), controls, self, self._refit)
        if outcome.x is not None:
            self.solution(outcome.x)
        if outcome.stop not in (Stop.ERROR, Stop.INFEASIBLE):
            self.progress(outcome.bound, outcome.nodes)
        self.nodes += outcome.nodes
        return outcome

    def _start_vector(self, start: Rule | None) -> Floats | None:
        reporter = self.reporter
        if start is None:
            return None
        x = reporter.x if start is reporter.rule and reporter.x is not None else as_vector(self.model, start)
        fault = "the model" if x is None else self.model.arrays.violation(x)
        if self.rounds == 1:
            facts: dict[str, Any] = {"note": f"not sent: it breaks {fault}"} if fault else {}
            if start is reporter.rule:
                facts |= {"source": reporter.source, "objective": reporter.instance.objective(start)}
            reporter.emit(Facts(start=facts))
        return None if fault else self.order.there(x)

    def _refit(self, x: Floats) -> Floats | None:
        rule = self._rule(self.order.back(x), refit=True)
        if rule is None or violation(self.reporter.instance, rule):
            return None
        return self.order.there(as_vector(self.model, rule))

    def _rule(self, x: Floats, refit: bool) -> Rule | None:
        """Without some of its built-in rows, a model has points that stand for no rule."""
        with contextlib.suppress(LookupError, ValueError) if self.model.removed else contextlib.nullcontext():
            return self.model.codec.decode(self.model.arrays.unpack(x), refit)
        return None

    def relaxation_ended(self, outcome: Outcome) -> Ended:
        """How a solve ends if the model lacks built-in rows, and its optimum is therefore under every rule's score."""
        reporter = self.reporter
        rule = None if outcome.x is None else self._rule(self.order.back(outcome.x), refit=True)
        reason = None if rule is None else violation(reporter.instance, rule)
        reporter.offer(constant_rule(reporter.instance), "constant")
        relaxed = f"Without all the rows of {listing(self.model.removed)}, the model is a relaxation of the problem"
        if reason is None:
            return Ended(Stop.CONVERGED, f"{relaxed}. Its optimum is the bound, and no rule was found that attains it.")
        return Ended(
            Stop.CONVERGED,
            f"{relaxed}. Its optimum is the bound, but that rule is outside the class: {reason}. "
            "To lift a limit, change the problem.",
        )

    def loaded(self) -> None:
        self.reporter.emit(Phase("solve"))
        self.patience_ends = min(self.patience_ends, time.monotonic() + _PATIENCE)

    def separated(self, rows: int, seconds: float) -> None:
        added, spent = self.reporter.separation or (0, 0.0)
        self.reporter.separation = added + rows, spent + seconds

    def iterated(self, iterations: int) -> None:
        self.reporter.iterations = (self.reporter.iterations or 0) + iterations

    def satisfied(self) -> bool:
        return not self.alone and self.reporter.closed and time.monotonic() > self.patience_ends

    def start_taken(self) -> None:
        if self.rounds == 1:
            self.reporter.emit(Facts(start={"accepted": True}))

    def solution(self, x: Floats) -> None:
        x = self.order.back(x)
        reporter = self.reporter
        if not reporter.offer(self._rule(x, refit=True), self.solver.name) and reporter.complete is not None:
            reporter.offer(self._rule(x, refit=False), self.solver.name, x)
        if self.judge.refuted(reporter.solver_bound or 0.0):
            reporter.earlier_bound = None
            reporter.solver_proves(None)

    def progress(self, bound: float, nodes: int) -> None:
        self.reporter.nodes = self.nodes + nodes
        if bound > -math.inf:
            self.judge.believe(bound / self.judge.factor)
