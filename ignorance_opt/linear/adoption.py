"""A linear rule that was fitted on other evidence, restated in this evidence's standardisation."""

from __future__ import annotations

from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.covariates.design import Design
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import Halfspace, LinearRule


def adopted(instance: Instance[SparseLinear], rule: LinearRule) -> LinearRule:
    """Its terms with no coefficient are chosen anew, as those that this instance requires."""
    regression = Regression(instance)
    slopes, shift = _restandardised(rule.slopes, rule.design, instance.design, "it uses a covariate that does not vary")
    region, plane = rule.region, regression.plane_design
    if isinstance(region, Halfspace) != (instance.problem.abstain == "halfspace"):
        raise InputError(f"it does not abstain by {instance.problem.abstain}")
    if isinstance(region, Halfspace):
        normal, lift = _restandardised(
            region.normal[:, None], region.design, plane, "it abstains on covariates outside abstain_on"
        )
        region = Halfspace(plane, normal[:, 0], region.offset + float(lift[0]))
    level, zero_terms = rule.level + shift, regression.zero_terms(slopes)
    return LinearRule(rule.encoding, rule.outcomes, instance.design, level, slopes, region, zero_terms)


def _restandardised(slopes: Any, old: Design, new: Design, complaint: str) -> tuple[Any, Any]:
    """The same linear function in another design: its slopes, and what its constant gains."""
    position = {(term.feature, term.level): j for j, term in enumerate(new.terms)}
    moved, shift = np.zeros((len(position), slopes.shape[1])), np.zeros(slopes.shape[1])
    for term, slope in zip(old.terms, slopes, strict=True):
        if slope.any():
            if (j := position.get((term.feature, term.level))) is None:
                raise InputError(complaint)
            moved[j] = slope * (new.terms[j].scale / term.scale)
            shift += slope * (new.terms[j].mean - term.mean) / term.scale
    return moved, shift
