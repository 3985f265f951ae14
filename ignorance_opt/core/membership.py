"""Whether a rule belongs to a problem's class, and whether the class has any rule at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.util.arrays import Bools, Ints, mean_by

MARGIN_KEPT = 0.98
"""The part of a margin that a rule must keep: solvers meet their constraints only to a tolerance."""


def contradiction(instance: Instance[Problem]) -> str | None:
    """Why no rule meets the limits. One group for everybody, or abstaining on all, works if anything does."""
    problem = instance.problem
    if instance.most_groups:
        return None
    barred = list(_bars_on_abstaining(instance))
    if not barred:
        return None
    cause = "max_groups=0"
    if len(instance) < problem.min_size:
        cause = f"min_size={problem.min_size} with only {counted(len(instance), 'type')}"
    return f"{cause} allows no prediction, and {' and '.join(barred)} rules out abstaining on everything."


def _bars_on_abstaining(instance: Instance[Problem]) -> Iterator[str]:
    if not instance.may_abstain.all():
        yield "an infinite cost"
    if instance.max_share is not None and instance.max_share < 1:
        yield f"max_abstain_share={instance.max_share}"
    yield from instance.model_class.bars_on_abstaining(instance)


def may_abstain_on_all(instance: Instance[Problem]) -> bool:
    return not any(_bars_on_abstaining(instance))


def violation(instance: Instance[Problem], rule: Rule) -> str | None:
    """Say why a rule breaks the problem's settings or constraints. A tree's grid of thresholds is not checked.

    Parameters
    ----------
    instance : Instance
        The problem with its data.
    rule : Rule
        A rule of the problem's class, for the same covariates.

    Returns
    -------
    str or None
        The first reason, or None if the rule is allowed.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Grid, Instance, violation
    >>> instance = Instance(ig.Tree(max_abstain_share=0.1), ig.simulate(types=40), cost=0.15)
    >>> violation(instance, Grid(instance).rule(False))
    'it abstains on 1 of the weight, over max_abstain_share=0.1'
    """
    return next(_violations(instance, rule), None)


def _violations(instance: Instance[Problem], rule: Rule) -> Iterator[str]:
    sizes = region_sizes(instance, rule)
    fewest = instance.problem.min_size
    used = sizes[rule.region_predicts & (sizes > 0)]
    abstains = rule.groups_encoded(instance.matrix, instance.site_labels) < 0
    if (used < fewest).any():
        yield f"it predicts for a group of {counted(used.min(), 'type')}, under min_size={fewest}"
    if (abstains & ~instance.may_abstain).any():
        yield "it abstains where the cost is infinite"
    share = float(instance.weight @ abstains)
    if instance.max_share is not None and share > instance.max_share + SHARE_TOLERANCE:
        yield f"it abstains on {share:.4g} of the weight, over max_abstain_share={instance.max_share}"
    yield from instance.model_class.violations(instance, rule)
    for declared in instance.declared:
        if reason := declared.violation(instance, rule):
            yield f"it breaks {declared!r}: {reason}"
    for constraint in instance.added:
        if reason := constraint.violation(instance, rule):
            yield reason


def region_sizes(instance: Instance[Problem], rule: Rule) -> Ints:
    """The number of types in each of a rule's regions."""
    return np.bincount(rule.locate(instance.matrix, instance.site_labels), minlength=len(rule.region_predicts))


def count_violations(sizes: Ints, predicts: Bools, max_groups: int | None, min_abstain_size: int) -> Iterator[str]:
    """For the classes that limit the number of groups and the size of an abstaining region."""
    groups = int((predicts & (sizes > 0)).sum())
    if max_groups is not None and groups > max_groups:
        yield f"it has {groups} predicting groups, over max_groups={max_groups}"
    if (sizes[~predicts & (sizes > 0)] < min_abstain_size).any():
        yield f"it has an abstaining region under min_abstain_size={min_abstain_size}"


def constant_rule(instance: Instance[Problem]) -> Rule:
    """The better of one mean for everybody and abstaining on all. One is in the class unless the limits contradict.

    It may break an instance's declared or added constraints, if both do.
    """
    mean = mean_by(np.zeros(len(instance), np.int64), instance.effect, instance.weight, 1)[0]
    rules: list[Rule] = [instance.model_class.constant_rule(instance, mean, predicts) for predicts in (True, False)]
    rules = [rule for rule in rules if violation(instance.unconstrained(), rule) is None]
    return min(rules, key=lambda rule: (violation(instance, rule) is not None, instance.score(rule)))


def highest_score(instance: Instance[Problem]) -> float:
    """More than any rule scores whose predictions are fitted. A bound of this size shows that there is no rule."""
    most = instance.pooled + instance.skip[instance.may_abstain].sum() + instance.model_class.most_penalty(instance)
    return 1.01 * float(most) + 1e-9
