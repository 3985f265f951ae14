"""What the rest of the library knows about trees: the class, how a rule is shown, and what it estimates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.inference import PiecewiseInference
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import count_violations, region_sizes, violation
from ignorance_opt.core.model_class import PiecewiseClass
from ignorance_opt.core.presentation import MAX_ABSTAIN_SHARE, MIN_SIZE, Flag, PiecewisePresentation
from ignorance_opt.core.rule import lone_effects
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.regions import Region
from ignorance_opt.tree.picture import draw_tree
from ignorance_opt.tree.problem import Tree, leaf_penalty
from ignorance_opt.tree.rule import Node, Split, TreeRule
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.tree.search.level_sets import ALL_SUBSETS
from ignorance_opt.tree.searching import TreeSearch
from ignorance_opt.tree.simple_leaves import log_share
from ignorance_opt.tree.text import tree_text
from ignorance_opt.util.arrays import Floats, as_floats, log_subsets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_LEVELS, _FOR_SIMPLE = 6, 0.75


class TreePresentation(PiecewisePresentation[Tree, TreeRule]):
    usual_choices: ClassVar = {"depth": "1-3"}
    flags: ClassVar = {
        "depth": Flag("most splits from root to leaf.  [default: 3]"),
        "thresholds": Flag("quantiles per covariate, 'all', or 'age=30,40;income=900'.  [default: 16]", "cuts"),
        "min_size": MIN_SIZE,
        "min_abstain_size": Flag("fewest types in an abstaining region.  [default: 1]"),
        "penalty": Flag("weight of the variance of each leaf's mean.  [default: 1]"),
        "max_groups": Flag("most predicting leaves.  [default: no limit]"),
        "max_abstain_share": MAX_ABSTAIN_SHARE,
        "max_site_abstain_share": Flag("the same within each site."),
        "max_covariates": Flag("most columns split on."),
        "category_splits": Flag("'single' levels against the rest, or 'sets' of levels.  [default: single]"),
    }

    def text(self, rule: TreeRule, regions: Sequence[Region]) -> str:
        return tree_text(rule, regions)

    def draw(self, rule: TreeRule, regions: Sequence[Region], evidence: Evidence | None, ax: Axes | None) -> Axes:
        return draw_tree(rule, regions, ax)


class TreeInference(PiecewiseInference[Tree, TreeRule]):
    fits_participants = True
    selects_splits = True

    def single_split_grid(self, problem: Tree) -> int | None:
        single = problem.depth == 1 and problem.category_splits == "single"
        return problem.thresholds if single and isinstance(problem.thresholds, int) else None

    def log_estimands(self, instance: Instance[Tree], rows: int) -> float:
        """A leaf is a set of up to `depth` sides of splits. Those that split one category into sets make one set."""
        grid = Grid(instance)
        in_sets = sorted({grid.source[f] for f in grid.ranks})
        sides = 2.0 * np.isin(np.array(grid.source)[grid.feature[grid.splits]], in_sets, invert=True).sum()
        ways = np.array([log_subsets(sides, most) for most in range(grid.depth + 1)])
        for f in in_sets:
            ways[1:] = np.logaddexp(ways[1:], ways[:-1] + len(grid.tops[f]) * math.log(2))
        return float(ways[-1])

    def log_divisors(self, instance: Instance[Tree], rule: TreeRule, rows: int) -> Floats | float:
        """Many levels make very many leaves. Most of the error rate is then kept for those that are simple."""
        even, problem = self.log_estimands(instance, rows), instance.problem
        most = max((len(feature.levels or ()) for feature in instance.encoding.features), default=0)
        if most < _MANY_LEVELS or (problem.depth < 2 and problem.category_splits == "single"):
            return even
        grid = Grid(instance)
        shares = np.array([log_share(rule, path, grid) for path in rule.paths()])[rule.region_predicts]
        return np.asarray(-np.logaddexp(math.log(_FOR_SIMPLE) + shares, math.log(1 - _FOR_SIMPLE) - even))


class TreeClass(PiecewiseClass[Tree, TreeRule]):
    name = "tree"
    problem = Tree
    rule = TreeRule
    search_part = TreeSearch()
    presentation_part = TreePresentation()
    inference_part = TreeInference()

    def check(self, instance: Instance[Tree]) -> None:
        if instance.problem.max_site_abstain_share is not None:
            instance.need_sites("max_site_abstain_share")

    def scope(self, instance: Instance[Tree]) -> str:
        return f"trees of depth at most {instance.problem.depth} on {Grid(instance).describe()}"

    def most_groups(self, problem: Tree) -> int:
        leaves = 1 << problem.depth
        return leaves if problem.max_groups is None else min(problem.max_groups, leaves)

    def violations(self, instance: Instance[Tree], rule: TreeRule) -> Iterator[str]:
        problem = instance.problem
        if not instance.within_shares(rule.groups_encoded(instance.matrix) < 0):
            yield "it abstains on more of a site than max_site_abstain_share allows"
        if rule.depth > problem.depth:
            yield f"it has depth {rule.depth}, over depth={problem.depth}"
        sizes = region_sizes(instance, rule)
        if instance.declared and not sizes.all():
            yield "it has a leaf without types"
        yield from count_violations(sizes, rule.region_predicts, problem.max_groups, problem.min_abstain_size)
        if problem.max_covariates is not None and len(rule.covariates_used) > problem.max_covariates:
            yield f"it splits on {len(rule.covariates_used)} covariates, over max_covariates={problem.max_covariates}"

    def share_limits(self, instance: Instance[Tree]) -> Iterator[tuple[Floats, float]]:
        if (limit := instance.problem.max_site_abstain_share) is not None:
            for site in range(len(instance.sites)):
                weight = instance.weight * (instance.site == site)
                yield weight / (weight.sum() or 1.0), limit

    def bars_on_abstaining(self, instance: Instance[Tree]) -> Iterator[str]:
        problem = instance.problem
        if problem.max_site_abstain_share is not None and problem.max_site_abstain_share < 1:
            yield f"max_site_abstain_share={problem.max_site_abstain_share}"
        if len(instance) < problem.min_abstain_size:
            yield f"min_abstain_size={problem.min_abstain_size}"

    def varies_with_cost(self, instance: Instance[Tree]) -> bool:
        if instance.problem.category_splits != "sets":
            return False
        grid = Grid(instance)
        return any(len(grid.tops[grid.source[f]]) > ALL_SUBSETS for f in grid.ranks)

    def regularisation(self, instance: Instance[Tree], rule: TreeRule) -> float:
        groups = rule.groups_encoded(instance.matrix)
        return leaf_penalty(groups, instance.variance, instance.weight, instance.problem.penalty)

    def most_penalty(self, instance: Instance[Tree]) -> float:
        return 2 * instance.problem.penalty * instance.noise / instance.unit

    def saved_arguments(self, problem: Tree) -> dict[str, Any]:
        arguments = super().saved_arguments(problem)
        if isinstance(problem.thresholds, dict):  # Pairs, because JSON's keys cannot be positions.
            arguments["thresholds"] = list(problem.thresholds.items())
        return arguments

    def read_arguments(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        thresholds = saved["thresholds"]
        return {**saved, "thresholds": dict(thresholds) if isinstance(thresholds, list) else thresholds}

    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> TreeRule:
        return TreeRule(encoding, outcomes, as_floats(saved["effects"]), _read_node(saved["root"]))

    def constant_rule(self, instance: Instance[Tree], mean: Floats, predicts: bool) -> TreeRule:
        return TreeRule(instance.encoding, instance.outcomes, lone_effects(mean, predicts), 0)

    def adopt(self, instance: Instance[Tree], rule: TreeRule) -> TreeRule:
        if reason := violation(instance, super().adopt(instance, rule)):
            raise InputError(reason)
        grid = Grid(instance)
        return grid.rule(grid.plan(rule))


def _read_node(saved: Any) -> Node:
    if isinstance(saved, int):
        return saved
    left = _read_node(saved["left"])
    right = _read_node(saved["right"])
    return Split(saved["feature"], float(saved["value"]), left, right, tuple(saved.get("levels", ())))
