"""A solve from the parent's side, shared by `solve` and by models that the user built."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import contradiction, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended
from ignorance_opt.engine.given import given_rule
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.ledger import Ledger
from ignorance_opt.engine.models import TranslatedModel, as_vector
from ignorance_opt.engine.routes import choose_route, second_route
from ignorance_opt.engine.settings import VALUES, Settings
from ignorance_opt.engine.starts import quick_start, users_start, verbatim_start
from ignorance_opt.engine.supervise import supervise
from ignorance_opt.formulations.registry import stronger_formulation
from ignorance_opt.solvers.contract import OutOfTime, Refusal, Stop

ALLOWANCE = 0.3
"""Seconds past the deadline that may go into having a rule to return."""


def run(
    instance: Instance[Any],
    settings: Settings,
    began: float,
    translate: Callable[[float], TranslatedModel] | None = None,
    root_only: bool = False,
    reveal: bool = False,
    plain: Instance[Any] | None = None,
) -> Ledger:
    """`translate(deadline)` translates a model that the user holds. `plain` is the instance before rows were added."""
    route = choose_route(instance, settings, built=translate is not None)
    ledger = Ledger(instance, settings, route, began)
    if reason := contradiction(instance):
        ledger.ended = Ended(Stop.INFEASIBLE, reason)
        return ledger
    try:
        ready, start = None, settings.warm_start
        if isinstance(start, Rule):
            ready = users_start(plain or instance, start), "user"
        elif start not in (None, VALUES) or route.formulation is None:
            ready = quick_start(instance.without_rows(), ledger.deadline + ALLOWANCE)
        users_model = None if translate is None else translate(ledger.deadline + 2 * ALLOWANCE)
        if users_model is not None and ready is not None and isinstance(start, Rule):
            ready = _allowed_form(instance, users_model, ready[0], verbatim_start(instance, start)), "user"
        if ready is not None and users_model is None and not violation(instance, ready[0]):
            ledger.hold(*ready)
        elif users_model is not None:
            _hold_if_feasible(ledger, users_model, ready)
        if time.monotonic() < ledger.deadline:
            sent = dataclasses.replace(settings, warm_start=ready[0]) if ready and isinstance(start, Rule) else settings
            supervise(Job(instance, sent, route, ledger.deadline, ready, users_model, root_only, reveal), ledger)
            if ledger.ended.undecided and not ledger.closed and not ledger.interrupted:
                ledger = _tried_again(ledger, sent)
            elif route.formulation is not None and ledger.ended.stop is Stop.TIME_LIMIT and not ledger.closed:
                in_full = users_model is not None or not (settings.reduce and route.formulation.reduces(instance))
                ledger.advice = stronger_formulation(instance, route.formulation, users_model is not None) * in_full
    except OutOfTime:
        ledger.ended = Ended(
            Stop.TIME_LIMIT, "The time limit was reached while the changed model was being translated."
        )
    except Refusal as error:
        raise InputError(str(error)) from None
    except KeyboardInterrupt:
        ledger.interrupted = True
    return ledger


def _allowed_form(instance: Instance[Any], model: TranslatedModel, tidied: Rule, verbatim: Rule) -> Rule:
    """The tidied form of a user's start, unless it breaks one of the model's rows and their own form breaks none.

    A rule that was fitted on other evidence may have other units, in which case the model gives it a wrong score.
    """
    x = as_vector(model, tidied)
    if (x is not None and not model.arrays.breaks_where_known(x)) or violation(instance, verbatim):
        return tidied
    x = as_vector(model, verbatim)
    if x is None or model.arrays.breaks_where_known(x):
        return tidied
    return verbatim if math.isclose(model.arrays.objective(np.nan_to_num(x)), instance.score(verbatim)) else tidied


def _hold_if_feasible(ledger: Ledger, model: TranslatedModel, ready: tuple[Rule, str] | None) -> None:
    """Lazy functions run only in the worker, where the deadline holds. So a start that they must pass is not held."""
    if any(separator.restricts for separator in model.arrays.separators):
        return
    listed = model.arrays.changed(separators=())
    if ready is not None:
        if (x := as_vector(model, ready[0])) is not None and not listed.breach(x):
            ledger.hold(*ready, x)
    elif (x := model.values) is not None and not listed.breach(x) and not model.arrays.separators:
        with contextlib.suppress(InputError):
            ledger.hold(given_rule(ledger.instance, model, x), "user", x)


def _tried_again(first: Ledger, sent: Settings) -> Ledger:
    """Hand a solver what a search left open. If the solver fails or gains nothing, the search's record stands."""
    route = second_route(first.instance, sent)
    if route is None or first.best is None or time.monotonic() >= first.deadline:
        return first
    second, ready = first.continued(route), (first.best.rule, first.best.source)
    try:
        supervise(
            Job(first.instance, dataclasses.replace(sent, warm_start=ready[0]), route, first.deadline, ready), second
        )
    except InputError:
        return first
    except KeyboardInterrupt:
        first.interrupted = second.interrupted = True
    gained = second.objective < first.objective or second.bound > first.bound
    return second if second.closed or (gained and second.sound) else first


def root_bound(
    instance: Instance[Any], settings: Settings, translate: Callable[[float], TranslatedModel] | None = None
) -> tuple[float, str]:
    """The optimum of the model without integrality, in the user's units; or NaN and the reason why it was not found."""
    ledger = run(instance, settings, time.monotonic(), translate, root_only=True)
    if ledger.interrupted:
        raise KeyboardInterrupt
    if ledger.ended.stop is Stop.INFEASIBLE:
        return math.inf, ""
    if ledger.ended.stop is not Stop.CONVERGED:
        return math.nan, ledger.ended.message or "The time limit was reached."
    return ledger.last_bound, ""
