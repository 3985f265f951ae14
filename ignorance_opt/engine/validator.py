"""The verify step: what a solver's claims about one model are worth, and how the solve ends on them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ignorance_opt.core.errors import listing
from ignorance_opt.core.loss import BOUND_TOLERANCE
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.scaling import TOO_WIDE
from ignorance_opt.solvers.contract import Outcome, Stop

NO_RULE = Ended(Stop.INFEASIBLE, "The constraints added to the model leave no feasible rule.")
_SOLVER_EPSILON = 1e-9
"""What solvers cannot tell from zero in their own objective."""


class Verified(NamedTuple):
    ended: Ended
    """How the solve ends, if it ends on this model."""
    final: bool
    """Whether a further model could not help."""


@dataclass(frozen=True)
class BoundValidator:
    """For one model, in the units in which the solver has it."""

    progress: Progress
    factor: float
    """The solver's objective is this times the score."""
    least_credible: float
    omitted_bound: float
    """A lower bound on the rules that the model leaves out."""
    cutoff: float
    """One that is among the user's options, or infinity."""

    @property
    def cap(self) -> float:
        """The solver's bound says nothing of the rules that score more."""
        return min(self.omitted_bound, self.cutoff)

    def claim(self, outcome: Outcome) -> float:
        """The solver's bound on the score of the model's rules."""
        return math.inf if outcome.stop is Stop.INFEASIBLE else outcome.bound / self.factor

    def credible(self, bound: float) -> bool:
        return bound >= self.least_credible

    def refuted(self, bound: float) -> bool:
        progress = self.progress
        slack = progress.rounding + _SOLVER_EPSILON / self.factor
        return progress.rule is not None and bound > progress.score * (1 + BOUND_TOLERANCE) + slack

    def failed(self, outcome: Outcome) -> bool:
        """Whether the solver gave up, or claims what the incumbent refutes."""
        return outcome.stop is Stop.ERROR or self.refuted(min(self.claim(outcome), self.cap))

    def believe(self, bound: float) -> None:
        """Record a bound on the model's score, unless it is in doubt."""
        bound = min(bound, self.cap)
        if bound <= 0 or (self.credible(bound) and not self.refuted(bound)):
            self.progress.solver_proves(bound)

    def recheck(self) -> None:
        """A new incumbent may refute a bound that was believed."""
        if self.refuted(self.progress.solver_bound or 0.0):
            self.progress.withdraw_solver_bound(on_every_model=True)

    def verify(self, outcome: Outcome) -> Verified:
        progress = self.progress
        name = progress.route.solver
        stop = outcome.stop
        too_wide = not self.credible(min(progress.known_score, self.cap or math.inf))
        if self.failed(outcome):
            progress.withdraw_solver_bound()
            if too_wide or progress.closed:
                return Verified(Ended(Stop.OTHER_LIMIT, TOO_WIDE.format(name)), final=False)
            return _final(Stop.ERROR, _failure(name, outcome))

        if stop is Stop.INFEASIBLE and math.isinf(self.cap):
            if progress.may_be_infeasible:
                return Verified(NO_RULE, final=True)
            return _final(Stop.ERROR, f"{name} called the model infeasible, but the constant rule is feasible.")
        if stop is Stop.INFEASIBLE:
            self.believe(self.cap)
        finished = stop in (Stop.INFEASIBLE, Stop.CONVERGED)
        if finished and self.cutoff < min(self.omitted_bound, progress.score):
            return _final(Stop.OTHER_LIMIT, f"{name} found no rule under the cutoff in its options.")

        if stop is Stop.GAP_LIMIT:
            return Verified(Ended(Stop.OTHER_LIMIT, outcome.message), final=False)
        if stop is Stop.OTHER_LIMIT and progress.rule is None:
            progress.offer(constant_rule(progress.instance), "constant")
        if stop is Stop.TIME_LIMIT:
            return _final(stop, TOO_WIDE.format(name) if too_wide else None)
        if not finished:
            return _final(stop, outcome.message)

        if too_wide:
            return Verified(Ended(Stop.CONVERGED, TOO_WIDE.format(name)), final=False)
        if math.isinf(outcome.bound) and stop is Stop.CONVERGED:
            return _final(Stop.CONVERGED, f"{name} reported no bound, so there is no proof.")
        message = f"{name} reported an optimum that the rule's own loss does not confirm."
        return Verified(Ended(Stop.CONVERGED, message), final=False)

    def verify_relaxation(self, removed: tuple[str, ...], optimum: Rule | None) -> Ended:
        """How a solve ends if the model lacks built-in rows, and its optimum is therefore under every rule's score."""
        instance = self.progress.instance
        self.progress.offer(constant_rule(instance), "constant")
        reason = None if optimum is None else violation(instance, optimum)
        relaxed = f"Without all the rows of {listing(removed)}, the model is a relaxation of the problem"
        if reason is None:
            return Ended(Stop.CONVERGED, f"{relaxed}. Its optimum is the bound, and no rule was found that attains it.")
        return Ended(
            Stop.CONVERGED,
            f"{relaxed}. Its optimum is the bound, but that rule is outside the class: {reason}. "
            "To lift a limit, change the problem.",
        )


def _final(stop: Stop, message: str | None) -> Verified:
    return Verified(Ended(stop, message), final=True)


def _failure(solver: str, outcome: Outcome) -> str:
    if outcome.stop is Stop.ERROR:
        return outcome.message
    claim = "called the model infeasible" if outcome.stop is Stop.INFEASIBLE else "gave a bound above a rule's score"
    return f"{solver} {claim}, but a feasible rule refutes that. Does the model cut off rules of the class?"
