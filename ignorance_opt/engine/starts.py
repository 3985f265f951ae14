"""The warm starts that the calling process has at hand: the user's own, and the one that is ready at once."""

from __future__ import annotations

import dataclasses
from typing import Any

from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule, violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.search.monitor import Monitor


def users_start(instance: Instance[Any], rule: Rule) -> Rule:
    """The user's rule in this instance's terms, with its means refitted. Refused if it is outside the class."""
    try:
        adopted: Rule = instance.model_class.adopt(instance, _renamed(instance, rule))
        if reason := violation(instance, adopted):
            raise InputError(reason)
    except InputError as error:
        raise InputError(f"warm_start is outside the problem's class: {error}.") from None
    return adopted


def verbatim_start(instance: Instance[Any], rule: Rule) -> Rule:
    """The same with its own cuts and coefficients, which a user's rows may allow where they forbid the tidied ones."""
    restated: Rule = instance.model_class.restated(instance, _renamed(instance, rule))
    return restated


def _renamed(instance: Instance[Any], rule: Rule) -> Rule:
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


def quick_start(instance: Instance[Any], deadline: float) -> tuple[Rule, str]:
    """A rule and its source, from NumPy alone, so that even the shortest limit ends with one."""
    monitor = Monitor(instance, deadline)
    instance.model_class.quick_start(instance, monitor)
    monitor.offer(constant_rule(instance), "constant")
    assert monitor.rule is not None
    return monitor.rule, monitor.source
