"""A solve on a MIP solver, inside a worker: reduce, translate, solve and judge, until the gap closes."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended
from ignorance_opt.engine.handover import Handover
from ignorance_opt.engine.judge import NO_RULE
from ignorance_opt.engine.models import MUCH_BETTER, Model, known_score, translated
from ignorance_opt.solvers.contract import Stop

_TOO_LARGE = Ended(Stop.OTHER_LIMIT, "The reduced model reached its size limit. Ask for a smaller rule, or raise gap.")


def solve_models(reduction: Iterator[Model], handover: Handover, best_start: bool) -> Ended:
    """`reduction` yields ever larger models, or just the full one.

    Each starts from the best rule known by then. The first does so only with `best_start`, and else from the rule that
    was known before the reduction began.
    """
    reporter, ended = handover.reporter, _TOO_LARGE
    start: Rule | None = reporter.rule
    for reduced in reduction:
        model, known = translated(reduced, reporter), known_score(reporter)
        outcome = handover.solve(model, reporter.rule if handover.rounds or best_start else start)
        ended, final = handover.judge.verdict(outcome)
        if model.removed and outcome.stop is ended.stop is Stop.CONVERGED and not reporter.closed:
            return handover.relaxation_ended(outcome)
        whole = known / MUCH_BETTER <= reporter.score <= model.ceiling < math.inf
        if final or reporter.closed or whole:
            return NO_RULE if reporter.exhausted else ended
        ended = ended if model.ceiling >= reporter.score else _TOO_LARGE
    return NO_RULE if reporter.exhausted else Ended(Stop.TIME_LIMIT) if reporter.expired else ended


def relax_first_model(reduction: Iterator[Model], handover: Handover) -> tuple[float, Ended]:
    """The bound of the first model with integrality dropped."""
    for reduced in reduction:
        outcome = handover.relax(translated(reduced, handover.reporter))
        return handover.judge.root_bound(outcome)
    return -math.inf, Ended(Stop.TIME_LIMIT)
