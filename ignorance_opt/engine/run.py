"""A solve from the caller's side, shared by `solve` and by models that the user built."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import contradiction
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.conflict import named_conflict, plainly_infeasible
from ignorance_opt.engine.edited import Edits
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.routes import Reduction, choose_route, second_route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.solve_job import SolveJob
from ignorance_opt.engine.starts import ALLOWANCE, StartRule, allowed_form, hold_if_feasible, quick_start, start_at_hand
from ignorance_opt.engine.supervise import supervise
from ignorance_opt.formulations.registry import stronger_formulation
from ignorance_opt.solvers.contract import OutOfTime, Refusal, Stop

NOT_TRANSLATED = "The time limit was reached while the changed model was being translated."


def run(
    instance: Instance[Any], settings: Settings, began: float, edits: Edits | None = None, job: type[Job] = SolveJob
) -> SolveRecord:
    """Choose the route, make a start, and watch a worker do the job. With `edits`, it is done on the user's model."""
    record = attempt(instance, settings, began, edits, job)
    if record.ended.stop is not Stop.INFEASIBLE or not instance.declared or contradiction(instance):
        return record
    if record.route.algorithm is not None and record.stats.get("proved_by") == record.route.solver:
        return record  # It is only the algorithm's claim, which the library must not repeat as its own.

    def infeasible(relaxed: Instance[Any]) -> bool:
        if record.expired or quick_start(relaxed, record.deadline):
            return False
        any_rule = Settings(time_limit=settings.time_limit, gap=1.0, threads=settings.threads)
        return attempt(relaxed, any_rule, began).ended.stop is Stop.INFEASIBLE

    with contextlib.suppress(InputError, KeyboardInterrupt):
        has_rows = edits is not None or instance is not instance.of_class
        if not has_rows or infeasible(instance.of_class):
            record.stop(Stop.INFEASIBLE, named_conflict(instance.of_class, infeasible))
    return record


def attempt(
    instance: Instance[Any], settings: Settings, began: float, edits: Edits | None = None, job: type[Job] = SolveJob
) -> SolveRecord:
    route = choose_route(instance, settings, edits)
    record = SolveRecord(instance, settings, route, began)
    if (reason := contradiction(instance)) or plainly_infeasible(instance):
        record.stop(Stop.INFEASIBLE, reason or "The constraints leave no feasible rule.")
        return record
    try:
        start = start_at_hand(instance, settings, route, record.deadline)
        model = None if edits is None else edits.translated(record.deadline + 2 * ALLOWANCE)
        if start is not None and isinstance(settings.warm_start, Rule):
            if model is not None and start.source == "user":
                start = start._replace(rule=allowed_form(instance, model, settings.warm_start, start.rule))
            settings = dataclasses.replace(settings, warm_start=start.rule)
        hold_if_feasible(record, start, model)
        if record.expired:
            return record
        supervise(job(instance, settings, route, record.deadline, start, model), record)
        if record.closed:
            return record
        if record.ended.undecided and route.retries_on_solver:
            return _retried_on_solver(record, settings)
        in_full = route.reduction is not Reduction.RESTRICTED_MODELS
        if record.ended.stop is Stop.TIME_LIMIT and route.formulation is not None and in_full:
            record.advice = stronger_formulation(instance, route.formulation, changed=edits is not None)
    except OutOfTime:
        record.stop(Stop.TIME_LIMIT, NOT_TRANSLATED)
    except Refusal as error:
        raise InputError(str(error)) from None
    except KeyboardInterrupt:
        record.interrupted = True
    return record


def _retried_on_solver(first: SolveRecord, settings: Settings) -> SolveRecord:
    """Hand a solver what a search left open. If the solver fails or gains nothing, the search's record stands."""
    if first.incumbent is None or first.expired:
        return first
    start = StartRule(first.incumbent.rule, first.incumbent.source)
    settings = dataclasses.replace(settings, warm_start=start.rule)
    route = second_route(first.instance, settings)
    if route is None:
        return first
    second = first.continued(route)
    try:
        supervise(SolveJob(first.instance, settings, route, first.deadline, start), second)
    except InputError:
        return first
    except KeyboardInterrupt:
        first.interrupted = True
        second.interrupted = True
    gained = second.objective < first.objective or second.bound > first.bound
    return second if second.closed or (gained and second.sound) else first
