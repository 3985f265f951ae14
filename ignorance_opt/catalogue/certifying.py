"""An attempt to certify a valid rule: by a proof, or against it by a better rule."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
import warnings
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from ignorance_opt.catalogue.given import Given
from ignorance_opt.catalogue.hints import hints_for
from ignorance_opt.catalogue.restating import model_of, settings_of, study_of
from ignorance_opt.catalogue.solutions import bare
from ignorance_opt.catalogue.verdict import Verdict, as_float
from ignorance_opt.checker.bounds.certify import Certificate, certify
from ignorance_opt.checker.score import Examination, examine
from ignorance_opt.checker.study import total
from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.batch import progress_bar
from ignorance_opt.results.result import Status
from ignorance_opt.solve import solve

_LONGEST_SOLVE = 60


class Referee:
    """The checker, with one instance restated for it."""

    def __init__(self, given: Given) -> None:
        self.given, self.model = given, model_of(given.problem)
        self.settings = settings_of(given.problem, given.evidence, given.cost)
        self.study = study_of(given.evidence, given.cost)

    def examine(self, rule: dict[str, Any]) -> Examination:
        return examine(self.model, self.settings, self.study, rule)

    @cached_property
    def noise(self) -> Fraction:
        return total(p * variance for p, variance in zip(self.study.weights, self.study.variances, strict=True))


@dataclass
class Attempt:
    referee: Referee
    verdict: Verdict
    gap: Fraction
    deadline: float

    def __post_init__(self) -> None:
        assert self.verdict.exact_objective is not None
        self.objective = self.verdict.exact_objective
        self.in_hand = {"this rule": self.objective}
        """The objective of each valid rule that the checker has examined."""

    def run(self, rule: dict[str, Any], found: Examination, progress: bool | None) -> Verdict:
        given = self.referee.given
        try:
            if given.rule is not None and given.rule is not rule:
                self._challenge("the stored rule", given.rule)
            if not self.verdict.refuted:
                self._prove(rule, found, progress)
            if self.verdict.outcome == "weak bound" and (rival := self._solved()):
                self._challenge("a rule from `solve`", bare(rival), rival)
        except KeyboardInterrupt:
            self._record(outcome="interrupted", reason="the check was interrupted")
        self._cross_check()
        return self.verdict

    def _record(self, **findings: Any) -> None:
        self.verdict = dataclasses.replace(self.verdict, **findings)

    def _gap_to(self, figure: Fraction) -> Fraction:
        return (self.objective - figure) / (self.objective + self.referee.noise or 1)

    def _challenge(self, name: str, saved: dict[str, Any], rule: Rule | None = None) -> None:
        """A difference that double precision cannot tell from zero refutes nothing."""
        found, given = self.referee.examine(saved), self.referee.given
        if found.faults or found.objective is None:
            return
        self.in_hand[name], gap = found.objective, self._gap_to(found.objective)
        if gap > self.gap and self.objective - found.objective > given.instance.rounding:
            reason = (
                f"{name} is valid and has the objective {as_float(found.objective):.12g}, which is better by a gap "
                f"of {100 * as_float(gap):.3g}%"
            )
            better = rule or given.read_rule(saved)
            self._record(outcome="refuted", reason=reason, better_rule=better, better_objective=found.objective)

    def _prove(self, rule: dict[str, Any], found: Examination, progress: bool | None) -> None:
        referee, given = self.referee, self.referee.given
        if time.monotonic() >= self.deadline:
            proof = Certificate("time limit", reason="the time limit had passed before the proof could begin")
        else:
            with progress_bar(100, "Certifying", progress, "%") as bar:
                proof = certify(
                    referee.model,
                    referee.settings,
                    referee.study,
                    self.objective,
                    self.gap,
                    hints_for(given, rule, found, self.deadline),
                    self.deadline,
                    lambda done: bar.update(max(math.floor(100 * min(done, 1)) - bar.n, 0)),
                )
        self._record(outcome=proof.outcome, reason=proof.reason, relaxed=proof.relaxed)
        if proof.bound is not None:
            self._record(certified_bound=proof.bound, certified_gap=self._gap_to(proof.bound))

    def _solved(self) -> Rule | None:
        """The best rule that `solve` finds in half of the time that is left."""
        given, seconds = self.referee.given, min((self.deadline - time.monotonic()) / 2, _LONGEST_SOLVE)
        if seconds <= 0:
            return None
        with warnings.catch_warnings(action="ignore", category=DataWarning), contextlib.suppress(InputError):
            result = solve(given.problem, given.evidence, given.cost, time_limit=seconds, gap=float(self.gap) / 10)
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            return result.rule
        return None

    def _cross_check(self) -> None:
        """No proof can put its bound above a valid rule. If one has, the checker is at fault, and must say so."""
        if (bound := self.verdict.certified_bound) is None:
            return
        if faults := tuple(
            f"the checker proved a bound of {as_float(bound):.12g}, but {name} is valid and has the lower objective "
            f"{as_float(objective):.12g}; this is a bug in ignorance-opt, so please report it"
            for name, objective in self.in_hand.items()
            if objective < bound
        ):
            self._record(contradictions=faults, certified_bound=None, certified_gap=None)
            if not self.verdict.refuted:
                self._record(outcome="contradicted", reason="the proof contradicts a valid rule")
