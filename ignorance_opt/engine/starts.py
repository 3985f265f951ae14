"""Warm starts: the user's own, the one that is ready at once, and those that take a search."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ignorance_opt.core.design import Design
from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import RULE_CLASSES, violation
from ignorance_opt.core.problems import GMeans, Intervals, Tree
from ignorance_opt.core.rules import GMeansRule, Halfspace, LinearRule, PiecewiseRule, Rule, TreeRule
from ignorance_opt.search.linear.fitting import Regression
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.seeds import constant_rule, seed_tree
from ignorance_opt.search.tree.grid import Grid
from ignorance_opt.search.tree.methods import exact_tree, greedy_tree, pruned_tree
from ignorance_opt.search.tree.sums import Sums


def users_start(instance: Instance[Any], rule: Rule) -> Rule:
    """The user's rule in this instance's terms, with its means refitted. Refused if it is outside the class."""
    try:
        rule = _translated(instance, rule)
        if reason := violation(instance, rule):
            raise InputError(reason)
        if isinstance(rule, TreeRule):
            grid = Grid(instance)
            rule = grid.rule(grid.plan(rule))
    except InputError as error:
        raise InputError(f"warm_start is outside the problem's class: {error}.") from None
    return rule


def _translated(instance: Instance[Any], rule: Rule) -> Rule:
    if not isinstance(rule, RULE_CLASSES[instance.model]):
        raise InputError(f"it is a {type(rule).__name__}, and the problem is a {type(instance.problem).__name__}")
    if rule.encoding.features != instance.encoding.features:
        raise InputError(
            f"it was fitted on other covariates, categories or missing values ({listing(rule.encoding.names)}) "
            f"than the evidence has ({listing(instance.encoding.names)})"
        )
    if len(rule.outcomes) != len(instance.outcomes):
        raise InputError(f"it predicts {len(rule.outcomes)} outcomes, and the evidence has {len(instance.outcomes)}")
    rule = dataclasses.replace(rule, encoding=instance.encoding, outcomes=instance.outcomes)
    if isinstance(rule, GMeansRule):
        terms = [[(term.feature, term.level) for term in design.terms] for design in (rule.design, instance.design)]
        if terms[0] != terms[1] or not np.allclose(rule.design.scale, instance.design.scale, rtol=1e-9, atol=0):
            raise InputError("its distances use another standardisation of the covariates")
        shift = (rule.design.mean - instance.design.mean) / instance.design.scale
        rule = dataclasses.replace(rule, design=instance.design, centres=rule.centres + shift)
    if isinstance(rule, PiecewiseRule):
        return rule.refitted(instance.matrix, instance.effect, instance.weight)
    assert isinstance(rule, LinearRule)
    slopes, shift = _restandardised(rule.slopes, rule.design, instance.design, "it uses a covariate that does not vary")
    region, plane = rule.region, Regression(instance).plane_design
    if isinstance(region, Halfspace) != (instance.problem.abstain == "halfspace"):
        raise InputError(f"it does not abstain by {instance.problem.abstain}")
    if isinstance(region, Halfspace):
        normal, lift = _restandardised(
            region.normal[:, None], region.design, plane, "it abstains on covariates outside abstain_on"
        )
        region = Halfspace(plane, normal[:, 0], region.offset + float(lift[0]))
    return dataclasses.replace(rule, design=instance.design, level=rule.level + shift, slopes=slopes, region=region)


def _restandardised(slopes: Any, old: Design, new: Design, complaint: str) -> tuple[Any, Any]:
    """The same linear function in another design: its slopes, and what its constant gains."""
    place = {(term.feature, term.level): j for j, term in enumerate(new.terms)}
    moved, shift = np.zeros((len(place), slopes.shape[1])), np.zeros(slopes.shape[1])
    for term, slope in zip(old.terms, slopes, strict=True):
        if slope.any():
            if (j := place.get((term.feature, term.level))) is None:
                raise InputError(complaint)
            moved[j] = slope * (new.terms[j].scale / term.scale)
            shift += slope * (new.terms[j].mean - term.mean) / term.scale
    return moved, shift


def quick_start(instance: Instance[Any], deadline: float) -> tuple[Rule, str]:
    """A rule and its source, from NumPy alone, so that even the shortest limit ends with one."""
    monitor = Monitor(instance, deadline)
    if isinstance(instance.problem, Tree):
        greedy_tree(Sums(Grid(instance)), monitor)
    monitor.offer(constant_rule(instance), "constant")
    assert monitor.rule is not None
    return monitor.rule, monitor.source


def search_start(instance: Instance[Any], monitor: Monitor, kind: str) -> dict[str, Any]:
    """Run the search that `warm_start` names. Returns what it adds to the statistics."""
    problem = instance.problem
    if isinstance(problem, Tree):
        sums = Sums(Grid(instance))
        if kind == "pruned":
            return {"pruning_error": pruned_tree(sums, monitor)}
        (greedy_tree if kind == "greedy" else exact_tree)(sums, monitor)
    elif not isinstance(problem, Intervals):
        treeless = kind == "smooth" or (kind == "auto" and getattr(problem, "abstain", None) == "site")
        tree = None if treeless else seed_tree(instance, monitor, exact=kind == "exact")
        local_search(instance)(
            instance, monitor, "smooth" if kind == "auto" else kind, tree, kind in ("auto", "smooth")
        )
    return {}


def local_search(instance: Instance[Any]) -> Any:
    """The heuristic for G-means or for a linear rule."""
    if isinstance(instance.problem, GMeans):
        from ignorance_opt.search.gmeans.heuristic import search_cells

        return search_cells
    from ignorance_opt.search.linear.heuristic import search_linear

    return search_linear
