"""What a solver's claims about one model are worth, and how the solve ends on them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ignorance_opt.core.membership import constant_rule
from ignorance_opt.engine.events import Ended
from ignorance_opt.engine.models import known_score
from ignorance_opt.engine.reporter import Reporter
from ignorance_opt.engine.trust import TOO_WIDE
from ignorance_opt.solvers.contract import Outcome, Stop

_SLACK = 1e-6
"""How far, as a gap, a solver's bound may lie above a feasible score before it counts as wrong."""
NO_RULE = Ended(Stop.INFEASIBLE, "The constraints added to the model leave no feasible rule.")


@dataclass(frozen=True)
class Judge:
    reporter: Reporter
    factor: float
    """The solver's objective is this times the score."""
    least_credible: float
    model_ceiling: float
    ceiling: float
    """The model's, or a cutoff among the user's options if that is lower."""

    def credible(self, bound: float) -> bool:
        return bound >= self.least_credible

    def refuted(self, bound: float) -> bool:
        reporter, instance = self.reporter, self.reporter.instance
        slack = instance.rounding / instance.unit + 1e-9 / self.factor
        return reporter.rule is not None and bound > reporter.score * (1 + _SLACK) + slack

    def failed(self, outcome: Outcome) -> bool:
        """Whether the solver gave up, or claims what a known rule refutes."""
        return outcome.stop is Stop.ERROR or self.refuted(min(self._claim(outcome), self.ceiling))

    def _claim(self, outcome: Outcome) -> float:
        return math.inf if outcome.stop is Stop.INFEASIBLE else outcome.bound / self.factor

    def believe(self, bound: float) -> None:
        """Record a bound on the model's score, unless it is in doubt."""
        bound = min(bound, self.ceiling)
        if bound <= 0 or (self.credible(bound) and not self.refuted(bound)):
            self.reporter.solver_proves(max(bound, self.reporter.solver_bound or 0.0))

    def root_bound(self, outcome: Outcome) -> tuple[float, Ended]:
        bound = self._claim(outcome)
        if not self.credible(max(bound, known_score(self.reporter))):
            return -math.inf, Ended(Stop.OTHER_LIMIT, TOO_WIDE.format(self.reporter.solver))
        return min(bound, self.ceiling), Ended(outcome.stop, outcome.message)

    def verdict(self, outcome: Outcome) -> tuple[Ended, bool]:
        """How the solve ends if it ends here, and whether a further model could not help."""
        reporter, name, stop = self.reporter, self.reporter.solver, outcome.stop
        wide = not self.credible(min(known_score(reporter), self.ceiling or math.inf))
        if self.failed(outcome):
            reporter.solver_proves(reporter.earlier_bound)
            if wide or reporter.closed:
                return Ended(Stop.OTHER_LIMIT, TOO_WIDE.format(name)), False
            claim = "called the model infeasible" if stop is Stop.INFEASIBLE else "gave a bound above a rule's score"
            message = f"{name} {claim}, but a feasible rule refutes that. Does the model cut off rules of the class?"
            return Ended(Stop.ERROR, outcome.message if stop is Stop.ERROR else message), True
        if stop is Stop.INFEASIBLE and math.isinf(self.ceiling):
            if reporter.restricted:
                return NO_RULE, True
            return Ended(Stop.ERROR, f"{name} called the model infeasible, but the constant rule is feasible."), True
        if stop is Stop.INFEASIBLE:
            self.believe(self.ceiling)
        if self.ceiling < min(self.model_ceiling, reporter.score) and stop in (Stop.INFEASIBLE, Stop.CONVERGED):
            return Ended(Stop.OTHER_LIMIT, f"{name} found no rule under the cutoff in its options."), True
        if stop is Stop.GAP_LIMIT:
            return Ended(Stop.OTHER_LIMIT, outcome.message), False
        if stop is Stop.OTHER_LIMIT and reporter.rule is None:
            reporter.offer(constant_rule(reporter.instance), "constant")
        if stop not in (Stop.CONVERGED, Stop.INFEASIBLE):
            return Ended(stop, outcome.message if stop is not Stop.TIME_LIMIT else TOO_WIDE.format(name) * wide), True
        if wide:
            return Ended(Stop.CONVERGED, TOO_WIDE.format(name)), False
        if math.isinf(outcome.bound) and stop is Stop.CONVERGED:
            return Ended(Stop.CONVERGED, f"{name} reported no bound, so there is no proof."), True
        return Ended(Stop.CONVERGED, f"{name} reported an optimum that the rule's own loss does not confirm."), False
