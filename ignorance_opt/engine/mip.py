"""Running a formulation on a MIP solver, inside a worker."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended, Facts, Phase
from ignorance_opt.engine.reporter import Reporter
from ignorance_opt.formulations.model import Codec, Formulation
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import Controls, Listener, Outcome, OutOfTime, Solver, Stop
from ignorance_opt.solvers.outer import solve_program

_SOLVER_SCORE = 100.0
"""What the best known rule scores in a solver's units. Solvers return false optima for small objectives."""
_PATIENCE = 1.0
"""Seconds that a solver gets to finish a proof of its own, once a bound from elsewhere has closed the gap."""


@dataclass(frozen=True)
class TranslatedModel:
    """A `PyomoModel` with arrays in place of its Pyomo objects, so that it can go to a worker and to a solver."""

    arrays: ArrayModel
    codec: Codec
    ceiling: float = math.inf
    """The least score of the rules that it leaves out."""
    intact: bool = True
    """False if the user has removed one of the constraints that it was built with."""


def as_vector(arrays: ArrayModel, codec: Codec, rule: Rule) -> Floats | None:
    """A rule's values, NaN for variables that a user added."""
    values = codec.encode(rule)
    return None if values is None else arrays.pack(values)


def formulated_models(formulation: Formulation, reporter: Reporter, start: Rule | None) -> Iterator[TranslatedModel]:
    from ignorance_opt.solvers.translate import translate

    instance = reporter.instance
    reporter.emit(Phase("build"))
    reduces = formulation.reduces(instance)
    for model in formulation.reduced(instance, reporter, start) if reduces else [formulation.build(instance)]:
        reporter.emit(Phase("translate"))
        yield TranslatedModel(translate(model.pyomo, model.pyomo.score, reporter.deadline), model.codec, model.ceiling)
        reporter.emit(Phase("build"))


def users_models(users_model: TranslatedModel, reporter: Reporter, reduce: bool) -> Iterator[TranslatedModel]:
    arrays = users_model.arrays
    reporter.emit(Phase("build"))
    for unused, ceiling in (
        users_model.codec.restrictions(reporter) if reduce and users_model.intact else [({}, math.inf)]
    ):
        idle = np.nan_to_num(arrays.pack(unused)) > 0
        idle &= True if reporter.x is None else reporter.x < 0.5
        yield TranslatedModel(arrays.fixed(idle, np.zeros(len(arrays))), users_model.codec, ceiling)
        reporter.emit(Phase("build"))


class MipRun(Listener):
    """Hands rounds to a solver until the gap closes, turning its solutions into rules as they come."""

    def __init__(self, solver: Solver, controls: Controls, reporter: Reporter) -> None:
        self.solver, self.controls, self.reporter = solver, controls, reporter
        self.rounds = self.nodes = 0
        self.own_bound, self.patience_ends = -math.inf, math.inf

    def completed(self, users_model: TranslatedModel, rule: Rule) -> Floats | None:
        """A feasible vector for a rule, with the solver filling in the user's own variables; None if there is none."""
        arrays = users_model.arrays
        x = as_vector(arrays, users_model.codec, rule)
        if x is not None and np.isnan(x).any():
            rest, quiet = arrays.fixed(~np.isnan(x), x), dataclasses.replace(self.controls, verbose=False)
            try:
                x = solve_program(self.solver, rest, None, quiet, Listener()).x
            except OutOfTime:
                return None
        return None if x is None or arrays.violation(x) else x

    def run(self, models: Iterator[TranslatedModel], start: Rule | None, best_start: bool) -> Ended:
        """With `best_start`, the first round starts from the best rule known by then, not from `start`."""
        reporter = self.reporter
        for self.model in models:
            if self.rounds or (best_start and reporter.rule is not None):
                start = reporter.rule
            outcome = self._solve(start, self.controls)
            if outcome.stop is Stop.CONVERGED and self._lost_to_tolerances(outcome):
                outcome = self._solve(reporter.rule, dataclasses.replace(self.controls, tolerance=1e-9))
            if outcome.stop is Stop.INFEASIBLE and self.model.ceiling <= reporter.score:
                reporter.prove(self.model.ceiling)
                if math.isinf(self.model.ceiling):
                    return Ended(Stop.INFEASIBLE, "The constraints added to the model leave no feasible rule.")
            elif outcome.stop is Stop.INFEASIBLE:
                return Ended(
                    Stop.ERROR, f"{self.solver.name} called the model infeasible, but a feasible rule is known."
                )
            elif outcome.stop is not Stop.CONVERGED:
                return Ended(outcome.stop, "" if outcome.stop is Stop.TIME_LIMIT else outcome.message)
            elif reporter.closed or self.model.ceiling >= reporter.score or math.isinf(self.model.ceiling):
                return Ended(
                    Stop.CONVERGED, f"{self.solver.name} reported an optimum that the rule's own loss does not confirm."
                )
        if reporter.expired:
            return Ended(Stop.TIME_LIMIT)
        return Ended(
            Stop.OTHER_LIMIT, "The reduced model reached its size limit. Lower depth or thresholds, or raise gap."
        )

    def root_bound(self, models: Iterator[TranslatedModel]) -> tuple[float, Ended]:
        """The bound of the first round with integrality dropped."""
        for self.model in models:
            arrays = self._scaled().relaxed()
            self.reporter.emit(Phase("solve"))
            outcome = solve_program(self.solver, arrays, None, dataclasses.replace(self.controls, gap=1e-7), Listener())
            bound = math.inf if outcome.stop is Stop.INFEASIBLE else outcome.bound / self.factor
            return min(bound, self.model.ceiling), Ended(outcome.stop, outcome.message)
        return -math.inf, Ended(Stop.TIME_LIMIT)

    def _scaled(self) -> ArrayModel:
        reporter, instance = self.reporter, self.reporter.instance
        known = reporter.score if reporter.rule is not None else instance.score(constant_rule(instance))
        self.factor = _SOLVER_SCORE / max(known, 1e-5)
        return self.model.arrays.scaled(self.factor)

    def _solve(self, start: Rule | None, controls: Controls) -> Outcome:
        reporter, arrays = self.reporter, self._scaled()
        self.rounds += 1
        reporter.emit(Phase("translate"))
        reporter.emit(Facts(stats={"variables": len(arrays), "constraints": len(arrays.rows), "rounds": self.rounds}))
        outcome = solve_program(self.solver, arrays, self._start_vector(start), controls, self, self._refit)
        if outcome.x is not None:
            self.solution(outcome.x)
        if outcome.stop not in (Stop.ERROR, Stop.INFEASIBLE):
            self.progress(outcome.bound, outcome.nodes)
        self.nodes += outcome.nodes
        return outcome

    def _start_vector(self, start: Rule | None) -> Floats | None:
        reporter, arrays = self.reporter, self.model.arrays
        if start is None:
            return None
        x = (
            reporter.x
            if start is reporter.rule and reporter.x is not None
            else as_vector(arrays, self.model.codec, start)
        )
        fault = "the model" if x is None else arrays.violation(x)
        if self.rounds == 1:
            facts = {"note": f"not sent: it breaks {fault}"} if fault else {}
            if start is reporter.rule:
                facts |= {"source": reporter.source, "objective": reporter.instance.objective(start)}  # type: ignore[dict-item]
            reporter.emit(Facts(start=facts))
        return None if fault else x

    def _lost_to_tolerances(self, outcome: Outcome) -> bool:
        """Whether the solver closed its gap on a point that is only nearly feasible, so a stricter run may help."""
        bound, score = outcome.bound / self.factor, self.reporter.score
        return not self.reporter.closed and 0.9 * score < bound < min(score, self.model.ceiling) * (
            1 - self.reporter.gap
        )

    def _refit(self, x: Floats) -> Floats | None:
        arrays, codec = self.model.arrays, self.model.codec
        rule = codec.decode(arrays.unpack(x), refit=True)
        return None if violation(self.reporter.instance, rule) else as_vector(arrays, codec, rule)

    def loaded(self) -> None:
        self.reporter.emit(Phase("solve"))
        self.patience_ends = min(self.patience_ends, time.monotonic() + _PATIENCE)

    def satisfied(self) -> bool:
        return self.reporter.closed and time.monotonic() > self.patience_ends

    def start_taken(self) -> None:
        if self.rounds == 1:
            self.reporter.emit(Facts(start={"accepted": True}))

    def solution(self, x: Floats) -> None:
        reporter, values, codec = self.reporter, self.model.arrays.unpack(x), self.model.codec
        if not reporter.offer(codec.decode(values, refit=True), self.solver.name) and reporter.complete is not None:
            reporter.offer(codec.decode(values, refit=False), self.solver.name, x)

    def progress(self, bound: float, nodes: int) -> None:
        self.reporter.nodes = self.nodes + nodes
        self.own_bound = min(bound / self.factor, self.model.ceiling)
        self.reporter.prove(self.own_bound)
