"""Rules to begin from in any class: the simplest feasible one, and a tree to convert."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ignorance_opt.core.arrays import mean_by
from ignorance_opt.core.design import Design
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import abstention_features, violation
from ignorance_opt.core.problems import GMeans, Intervals, Problem, Tree
from ignorance_opt.core.rules import GMeansRule, Halfspace, IntervalsRule, LinearRule, Rule, Sites, TreeRule
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.tree.grid import Grid
from ignorance_opt.search.tree.methods import exact_tree, greedy_tree
from ignorance_opt.search.tree.sums import Sums


def constant_rule(instance: Instance[Problem]) -> Rule:
    """The better of one mean for everybody and abstaining on all. One is feasible unless the limits contradict."""
    rules = [_constant(instance, predicts) for predicts in (True, False)]
    return min((rule for rule in rules if violation(instance, rule) is None), key=instance.score)


def _constant(instance: Instance[Problem], predicts: bool) -> Rule:
    problem = instance.problem
    mean = mean_by(np.zeros(len(instance), np.int64), instance.effect, instance.weight, 1)
    head: Any = (instance.encoding, instance.outcomes, mean if predicts else np.full_like(mean, np.nan))
    if isinstance(problem, Tree):
        return TreeRule(*head, root=0)  # type: ignore[misc]
    if isinstance(problem, Intervals):
        return IntervalsRule(*head, feature=instance.encoding.features_of(problem.score)[0], cuts=np.empty(0))  # type: ignore[misc]
    terms = len(instance.design.terms)
    if isinstance(problem, GMeans):
        return GMeansRule(*head, design=instance.design, centres=np.zeros((1, terms)), offsets=np.zeros(1))  # type: ignore[misc]
    region: Halfspace | Sites
    if problem.abstain == "site":
        region = Sites(instance.site_name, instance.sites if predicts else (), () if predicts else instance.sites)
    else:
        design = Design.learn(instance.encoding, instance.matrix, abstention_features(instance, problem))
        region = Halfspace(design, np.zeros(len(design.terms)), 1.0 if predicts else -1.0)
    return LinearRule(
        instance.encoding, instance.outcomes, instance.design, mean[0], np.zeros((terms, mean.size)), region
    )


def seed_tree(instance: Instance[Problem], monitor: Monitor, exact: bool) -> TreeRule | None:
    """The greedy or exact tree on the same data, with about as many leaves as a G-means problem has cells."""
    problem = instance.problem
    depth = math.ceil(math.log2(problem.cells)) if isinstance(problem, GMeans) else 2
    tree = instance.as_tree(Tree(min(depth, 4), thresholds=8, min_size=problem.min_size))
    inner = Monitor(tree, (time.monotonic() + monitor.deadline) / 2, monitor.threads)
    sums = Sums(Grid(tree))
    greedy_tree(sums, inner)
    if exact:
        exact_tree(sums, inner)
    return inner.rule if isinstance(inner.rule, TreeRule) else None
