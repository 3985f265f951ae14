"""A solution that comes from outside the library: from a model's variables, or from a solver's file."""

from __future__ import annotations

import math
from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended, Incumbent
from ignorance_opt.engine.ledger import Ledger
from ignorance_opt.engine.models import TranslatedModel
from ignorance_opt.engine.routes import Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.util.arrays import Floats


def given_rule(instance: Instance[Any], model: TranslatedModel, x: Floats) -> Rule:
    """The rule of a feasible point, with the means or coefficients that the point has."""
    rule = model.codec.decode(model.arrays.unpack(x), refit=False)
    if reason := violation(instance, rule):
        cause = "that are left" if model.removed else "only to within a tolerance"
        raise InputError(f"The solution meets the model's rows {cause}, and its rule is outside the class: {reason}.")
    return rule


def given_ledger(
    instance: Instance[Any], formulation: Formulation, model: TranslatedModel, x: Floats, began: float
) -> Ledger:
    """The record of a solution that was checked but not searched for. Its only bound is that no score is negative."""
    rule, settings = given_rule(instance, model, x), Settings("none", formulation.name, None, math.inf)
    ledger = Ledger(instance, settings, Route("none", formulation), began)
    ledger.record(Incumbent(rule, "user", instance.objective(rule), x))
    ledger.stats |= {"variables": len(model.arrays), "constraints": len(model.arrays.rows)}
    message = "The solution was checked, but no proof was seen. To get one, solve with it as the warm start."
    claimed, score = model.arrays.objective(x), instance.score(rule)
    if score > claimed * (1 + settings.gap) + 1e-6:
        message += f" The model gives it an objective of {instance.to_objective(claimed):.6g}, which its rule misses."
    ledger.record(Ended(Stop.CONVERGED, message))
    return ledger
