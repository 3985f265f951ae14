"""Running a formulation on a MIP solver, inside a worker."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended, Facts, Handed, Phase
from ignorance_opt.engine.models import TranslatedModel, as_vector, known_score
from ignorance_opt.engine.reporter import Reporter
from ignorance_opt.engine.trust import SOLVER_SCORE, TOO_WIDE, conditioned
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import Controls, Listener, Outcome, OutOfTime, Solver, Stop
from ignorance_opt.solvers.outer import solve_program

_PATIENCE = 1.0
"""Seconds that a solver gets to finish a proof of its own, once a bound from elsewhere has closed the gap."""
_SLACK = 1e-6
"""How far, as a gap, a solver's bound may lie above a feasible score before it counts as wrong."""


class MipRun(Listener):
    """Hands models to a solver until the gap closes, turning its solutions into rules as they come."""

    def __init__(self, solver: Solver, controls: Controls, reporter: Reporter, alone: bool, reveal: bool) -> None:
        """If `alone`, the solver is never stopped early. With `reveal`, each model goes to the parent too."""
        self.solver, self.controls, self.reporter, self.alone, self.reveal = solver, controls, reporter, alone, reveal
        self.rounds = self.nodes = 0
        self.patience_ends = math.inf
        self.earlier_bound: float | None = None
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

    def run(self, models: Iterator[TranslatedModel], start: Rule | None, best_start: bool) -> Ended:
        """With `best_start`, the first round starts from the best rule known by then, not from `start`."""
        reporter = self.reporter
        ended = Ended(
            Stop.OTHER_LIMIT, "The reduced model reached its size limit. Ask for a smaller rule, or raise gap."
        )
        size_limit = ended
        for self.model in models:
            if self.rounds or (best_start and reporter.rule is not None):
                start = reporter.rule
            self.earlier_bound = reporter.solver_bound
            ended, final = self._verdict(self._settled(start))
            if final or reporter.closed:
                return ended
            ended = ended if self.model.ceiling >= reporter.score else size_limit
            if reporter.score <= self.model.ceiling < math.inf:
                return ended
        return Ended(Stop.TIME_LIMIT) if reporter.expired else ended

    def _settled(self, start: Rule | None) -> Outcome:
        """One model's outcome, after any second try that its numbers call for."""
        reporter, outcome = self.reporter, self._solve(start, self.controls)
        if self._failed(outcome) and (self._credible(known_score(reporter)) or not reporter.closed):
            reporter.solver_proves(self.earlier_bound)
            outcome = self._solve(reporter.rule or start, dataclasses.replace(self.controls, careful=True))
        elif outcome.stop is Stop.CONVERGED and not reporter.closed:
            bound, best = outcome.bound / self.factor, min(reporter.score, self.ceiling)
            if self.model.unit == 1 and self.factor * best < SOLVER_SCORE / 10:  # It was scaled to a far worse rule.
                outcome = self._solve(reporter.rule, self.controls)
            elif 0.9 * reporter.score < bound < best * (1 - reporter.gap):  # Its best point was only nearly feasible.
                outcome = self._solve(reporter.rule, dataclasses.replace(self.controls, tolerance=1e-9))
        return outcome

    def _failed(self, outcome: Outcome) -> bool:
        """Whether the solver gave up, or claims what a known rule refutes."""
        claim = math.inf if outcome.stop is Stop.INFEASIBLE else outcome.bound / self.factor
        return outcome.stop is Stop.ERROR or self._refuted(min(claim, self.ceiling))

    def _refuted(self, bound: float) -> bool:
        instance = self.reporter.instance
        return bound > self.reporter.score * (1 + _SLACK) + instance.rounding / instance.unit + 1e-9 / self.factor

    def _credible(self, bound: float) -> bool:
        return bound >= self.least_credible

    def _verdict(self, outcome: Outcome) -> tuple[Ended, bool]:
        """How the solve ends if it ends here, and whether a further model could not help."""
        reporter, name = self.reporter, self.solver.name
        wide = not self._credible(min(known_score(reporter), self.ceiling or math.inf))
        if self._failed(outcome):
            reporter.solver_proves(self.earlier_bound)
            if wide or reporter.closed:
                return Ended(Stop.OTHER_LIMIT, TOO_WIDE.format(name)), False
            claim = (
                "called the model infeasible"
                if outcome.stop is Stop.INFEASIBLE
                else "gave a bound above a rule's score"
            )
            message = f"{name} {claim}, but a feasible rule refutes that. Does the model cut off rules of the class?"
            return Ended(Stop.ERROR, outcome.message if outcome.stop is Stop.ERROR else message), True
        if outcome.stop is Stop.INFEASIBLE and math.isinf(self.ceiling):
            if reporter.complete is None:
                return Ended(
                    Stop.ERROR, f"{name} called the model infeasible, but the constant rule is feasible."
                ), True
            return Ended(Stop.INFEASIBLE, "The constraints added to the model leave no feasible rule."), True
        if outcome.stop is Stop.INFEASIBLE:
            self._believe(self.ceiling)
        if self.ceiling < min(self.model.ceiling, reporter.score) and outcome.stop in (Stop.INFEASIBLE, Stop.CONVERGED):
            return Ended(Stop.OTHER_LIMIT, f"{name} found no rule under the cutoff in its options."), True
        if outcome.stop is Stop.GAP_LIMIT:
            return Ended(Stop.OTHER_LIMIT, outcome.message), False
        if outcome.stop is Stop.OTHER_LIMIT and reporter.rule is None:
            reporter.offer(constant_rule(reporter.instance), "constant")
        if outcome.stop not in (Stop.CONVERGED, Stop.INFEASIBLE):
            why = outcome.message if outcome.stop is not Stop.TIME_LIMIT else TOO_WIDE.format(name) * wide
            return Ended(outcome.stop, why), True
        if wide:
            return Ended(Stop.CONVERGED, TOO_WIDE.format(name)), False
        if math.isinf(outcome.bound) and outcome.stop is Stop.CONVERGED:
            return Ended(Stop.CONVERGED, f"{name} reported no bound, so there is no proof."), True
        return Ended(Stop.CONVERGED, f"{name} reported an optimum that the rule's own loss does not confirm."), False

    def root_bound(self, models: Iterator[TranslatedModel]) -> tuple[float, Ended]:
        """The bound of the first model with integrality dropped."""
        for self.model in models:
            arrays, controls = self._prepared(dataclasses.replace(self.controls, gap=1e-7))
            self.reporter.emit(Phase("solve"))
            outcome = solve_program(self.solver, arrays.relaxed(), None, controls, Listener())
            bound = math.inf if outcome.stop is Stop.INFEASIBLE else outcome.bound / self.factor
            if not self._credible(max(bound, known_score(self.reporter))):
                return -math.inf, Ended(Stop.OTHER_LIMIT, TOO_WIDE.format(self.solver.name))
            return min(bound, self.ceiling), Ended(outcome.stop, outcome.message)
        return -math.inf, Ended(Stop.TIME_LIMIT)

    def _prepared(self, controls: Controls) -> tuple[ArrayModel, Controls]:
        """The model in the solver's units, and the native options that are in the objective's units converted."""
        reporter, model, instance = self.reporter, self.model, self.reporter.instance
        feasible = reporter.rule is not None or reporter.complete is None
        ready = conditioned(model.arrays, known_score(reporter) / model.unit, feasible)
        self.factor, self.least_credible = ready.factor / model.unit, ready.least_credible * model.unit
        self.ceiling, options = model.ceiling, dict(controls.options)
        for name, value in controls.options.items():
            if kind := self.solver.objective_options.get(name.lower()):
                score = (float(value) + (0.0 if kind == "width" else instance.noise)) / instance.unit
                options[name] = score * self.factor if abs(float(value)) < 1e19 else value
                self.ceiling = min(self.ceiling, score) if kind == "cutoff" and value < 1e19 else self.ceiling
        return ready.arrays, dataclasses.replace(controls, options=options)

    def _solve(self, start: Rule | None, controls: Controls) -> Outcome:
        reporter, (arrays, controls) = self.reporter, self._prepared(controls)
        self.rounds += 1
        reporter.emit(Phase("translate"))
        reporter.emit(Facts(stats={"variables": len(arrays), "constraints": len(arrays.rows), "rounds": self.rounds}))
        if self.reveal:
            instance = reporter.instance
            reporter.emit(Handed(arrays, self.factor / instance.unit, instance.to_objective(self.model.ceiling)))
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
        return None if fault else x

    def _refit(self, x: Floats) -> Floats | None:
        rule = self.model.codec.decode(self.model.arrays.unpack(x), refit=True)
        return None if violation(self.reporter.instance, rule) else as_vector(self.model, rule)

    def _believe(self, bound: float) -> None:
        reporter = self.reporter
        if bound <= 0 or (self._credible(bound) and not self._refuted(bound)):
            reporter.solver_proves(max(bound, reporter.solver_bound or 0.0))

    def loaded(self) -> None:
        self.reporter.emit(Phase("solve"))
        self.patience_ends = min(self.patience_ends, time.monotonic() + _PATIENCE)

    def satisfied(self) -> bool:
        return not self.alone and self.reporter.closed and time.monotonic() > self.patience_ends

    def start_taken(self) -> None:
        if self.rounds == 1:
            self.reporter.emit(Facts(start={"accepted": True}))

    def solution(self, x: Floats) -> None:
        reporter, values, codec = self.reporter, self.model.arrays.unpack(x), self.model.codec
        if not reporter.offer(codec.decode(values, refit=True), self.solver.name) and reporter.complete is not None:
            reporter.offer(codec.decode(values, refit=False), self.solver.name, x)
        if self._refuted(reporter.solver_bound or 0.0):
            self.earlier_bound = None
            reporter.solver_proves(None)

    def progress(self, bound: float, nodes: int) -> None:
        self.reporter.nodes = self.nodes + nodes
        if bound > -math.inf:
            self._believe(min(bound / self.factor, self.ceiling))
