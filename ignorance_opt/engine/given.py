"""A solution that comes from outside the library: from a model's variables, or from a solver's file."""

from __future__ import annotations

import math
from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Ended, Facts, Incumbent
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.routes import Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.util.arrays import Floats

_SCORE_TOLERANCE = 1e-6


def given_rule(instance: Instance[Any], model: TranslatedModel, x: Floats) -> Rule:
    """The rule of a feasible point, with the means or coefficients that the point has."""
    rule = model.codec.decode(model.arrays.unpack(x), refit=False)
    if reason := violation(instance, rule):
        cause = "that are left" if model.removed else "only to within a tolerance"
        raise InputError(f"The solution meets the model's rows {cause}, and its rule is outside the class: {reason}.")
    return rule


def given_record(
    instance: Instance[Any], formulation: Formulation, model: TranslatedModel, x: Floats, began: float
) -> SolveRecord:
    """The record of a solution that was checked but not searched for. Its only bound is that no score is negative."""
    rule = given_rule(instance, model, x)
    settings = Settings("none", formulation.name, None, math.inf)
    record = SolveRecord(instance, settings, Route("none", formulation), began)
    record.note(Incumbent(rule, "user", instance.objective(rule), x))
    record.note(Facts(stats={"variables": len(model.arrays), "constraints": len(model.arrays.rows)}))
    message = "The solution was checked, but no proof was seen. To get one, solve with it as the warm start."
    claimed = model.arrays.objective(x)
    if instance.score(rule) > claimed * (1 + settings.gap) + _SCORE_TOLERANCE:
        message += f" The model gives it an objective of {instance.to_objective(claimed):.6g}, which its rule misses."
    record.note(Ended(Stop.CONVERGED, message))
    return record
