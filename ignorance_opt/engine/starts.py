"""The warm starts that the calling process has at hand: the user's own, and the one that is ready at once."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.given import given_rule
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.routes import Route, StartFrom
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.search.monitor import Monitor

ALLOWANCE = 0.3
"""Seconds past the deadline that may go into having a rule to return."""


class StartRule(NamedTuple):
    rule: Rule
    source: str


def start_at_hand(instance: Instance[Any], settings: Settings, route: Route, deadline: float) -> StartRule | None:
    """A rule for the class, which may yet break constraints that the user has added."""
    if isinstance(settings.warm_start, Rule):
        return repaired_start(instance.of_class, settings.warm_start, deadline + ALLOWANCE)
    if route.start is StartFrom.QUICK_RULE:
        return quick_start(instance.without_rows(), deadline + ALLOWANCE)
    return None


def allowed_form(instance: Instance[Any], model: TranslatedModel, given: Rule, tidied: Rule) -> Rule:
    """The tidied form of a user's start, unless it breaks one of the model's rows and their own form breaks none.

    A rule that was fitted on other evidence may have other units, in which case the model gives it a wrong score.
    """
    verbatim: Rule = instance.model_class.restated(instance, in_terms_of(instance, given))
    x = model.vector(tidied)
    if (x is not None and not model.arrays.breaks_where_known(x)) or violation(instance, verbatim):
        return tidied
    x = model.vector(verbatim)
    if x is None or model.arrays.breaks_where_known(x):
        return tidied
    return verbatim if math.isclose(model.arrays.objective(np.nan_to_num(x)), instance.score(verbatim)) else tidied


def hold_if_feasible(record: SolveRecord, start: StartRule | None, model: TranslatedModel | None) -> None:
    """Give the record a rule to fall back on, should the worker never report one.

    Lazy functions run only in the worker, where the deadline holds. So a start that they must pass is not held.
    """
    if model is None:
        if start is not None and not violation(record.instance, start.rule):
            record.hold(start.rule, start.source)
        return
    if any(separator.restricts for separator in model.arrays.separators):
        return
    x = model.values if start is None else model.vector(start.rule)
    if x is None or model.arrays.changed(separators=()).breach(x):
        return
    if start is not None:
        record.hold(start.rule, start.source, x)
    elif not model.arrays.separators:
        with contextlib.suppress(InputError):
            record.hold(given_rule(record.instance, model, x), "user", x)


def repaired_start(instance: Instance[Any], rule: Rule, deadline: float, source: str = "user") -> StartRule | None:
    """A start that breaks only declared constraints is repaired, or else gives way to the quick one."""
    if instance.declared:
        with contextlib.suppress(InputError):
            return StartRule(in_class(instance, rule), source)
    try:
        adopted = in_class(instance.unconstrained(), rule)
    except InputError as error:
        raise InputError(f"warm_start is outside the problem's class: {error}.") from None
    if not instance.declared:
        return StartRule(adopted, source)
    monitor = Monitor(instance, deadline)
    monitor.offer(adopted, source)
    instance.model_class.search_part.repair(instance, monitor, adopted)
    return quick_start(instance, deadline) if monitor.rule is None else StartRule(monitor.rule, f"{source}, repaired")


def in_class(instance: Instance[Any], rule: Rule) -> Rule:
    """The user's rule for this instance, with its means refitted. Raises the reason if it is outside the class."""
    adopted: Rule = instance.model_class.adopt(instance, in_terms_of(instance, rule))
    if reason := violation(instance, adopted):
        raise InputError(reason)
    predicts = adopted.groups_encoded(instance.matrix, instance.site_labels) >= 0
    if not (np.isfinite(instance.predict(adopted)[predicts]).all() and math.isfinite(instance.objective(adopted))):
        raise InputError("its predictions or its objective are not finite numbers")
    return adopted


def in_terms_of(instance: Instance[Any], rule: Rule) -> Rule:
    """The rule with this instance's names for the covariates and the outcomes."""
    if rule.model_class.name != instance.model_class.name:
        raise InputError(f"it is a {type(rule).__name__}, and the problem is a {type(instance.problem).__name__}")
    if rule.encoding.features != instance.encoding.features:
        raise InputError(
            f"it was fitted on other covariates, categories or missing values ({listing(rule.encoding.names)}) "
            f"than the evidence has ({listing(instance.encoding.names)})"
        )
    if len(rule.outcomes) != len(instance.outcomes):
        raise InputError(f"it predicts {len(rule.outcomes)} outcomes, and the evidence has {len(instance.outcomes)}")
    return dataclasses.replace(rule, encoding=instance.encoding, outcomes=instance.outcomes)


def quick_start(instance: Instance[Any], deadline: float) -> StartRule | None:
    """A rule from NumPy alone, so that even the shortest limit ends with one; unless constraints leave none at hand."""
    monitor = Monitor(instance, deadline)
    instance.model_class.search_part.quick_start(instance, monitor)
    monitor.offer(constant_rule(instance), "constant")
    return None if monitor.rule is None else StartRule(monitor.rule, monitor.source)
