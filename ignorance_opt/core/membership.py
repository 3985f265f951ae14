"""Whether a rule belongs to a problem's class, and whether the class has any rule at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.core.instance import HALFSPACE_MARGIN, SHARE_TOLERANCE, Instance
from ignorance_opt.core.problems import GMeans, Intervals, Problem, SparseLinear, Tree
from ignorance_opt.core.rules import GMeansRule, Halfspace, IntervalsRule, LinearRule, Rule, TreeRule
from ignorance_opt.core.rules.gmeans import clearance

RULE_CLASSES: dict[str, type[Rule]] = {
    "tree": TreeRule,
    "gmeans": GMeansRule,
    "intervals": IntervalsRule,
    "linear": LinearRule,
}
MARGIN_KEPT = 0.98
"""The part of a margin that a rule must keep: solvers meet their constraints only to a tolerance."""


def radius_of(instance: Instance[SparseLinear]) -> float:
    """The problem's radius, by default ten times the norm of the outcomes' standard deviations."""
    if instance.problem.radius is not None:
        return instance.problem.radius
    return 10 * instance.scale * float(np.sqrt(instance.pooled * len(instance.outcomes)) or 1.0)


def contradiction(instance: Instance[Problem]) -> str | None:
    """Why no rule meets the limits. One group for everybody, or abstaining on all, works if anything does."""
    problem = instance.problem
    if instance.most_groups:
        return None
    barred = [name for name, broken in _limits_on_abstaining(instance) if broken]
    if not barred:
        return None
    cause = "max_groups=0"
    if len(instance) < problem.min_size:
        cause = f"min_size={problem.min_size} with only {counted(len(instance), 'type')}"
    return f"{cause} allows no prediction, and {' and '.join(barred)} rules out abstaining on everything."


def _limits_on_abstaining(instance: Instance[Problem]) -> Iterator[tuple[str, bool]]:
    problem = instance.problem
    yield "an infinite cost", not instance.may_abstain.all()
    for name in ("max_abstain_share", "max_site_abstain_share"):
        share = getattr(problem, name, None)
        yield f"{name}={share}", share is not None and share < 1
    if isinstance(problem, Tree):
        yield f"min_abstain_size={problem.min_abstain_size}", len(instance) < problem.min_abstain_size


def may_abstain_on_all(instance: Instance[Problem]) -> bool:
    return not any(broken for _, broken in _limits_on_abstaining(instance))


def violation(instance: Instance[Problem], rule: Rule) -> str | None:
    """The first reason why `rule` is outside the problem's class, apart from a tree's grid."""
    return next(_violations(instance, rule), None)


def _violations(instance: Instance[Problem], rule: Rule) -> Iterator[str]:
    problem = instance.problem
    region = rule.locate(instance.matrix, instance.site_labels)
    predicts = rule.region_predicts
    sizes, abstains = np.bincount(region, minlength=len(predicts)), ~predicts[region]
    used = sizes[predicts & (sizes > 0)]
    if (used < problem.min_size).any():
        yield f"it predicts for a group of {counted(used.min(), 'type')}, under min_size={problem.min_size}"
    if (abstains & ~instance.may_abstain).any():
        yield "it abstains where the cost is infinite"
    share = float(instance.weight @ abstains)
    if instance.max_share is not None and share > instance.max_share + SHARE_TOLERANCE:
        yield f"it abstains on {share:.4g} of the weight, over max_abstain_share={instance.max_share}"
    if not instance.within_shares(abstains):
        yield "it abstains on more of a site than max_site_abstain_share allows"
    if isinstance(problem, (Tree, Intervals)) and problem.max_groups is not None and len(used) > problem.max_groups:
        yield f"it has {len(used)} predicting groups, over max_groups={problem.max_groups}"
    if isinstance(problem, Tree) and isinstance(rule, TreeRule):
        if rule.depth > problem.depth:
            yield f"it has depth {rule.depth}, over depth={problem.depth}"
        if (sizes[~predicts & (sizes > 0)] < problem.min_abstain_size).any():
            yield f"it has an abstaining leaf under min_abstain_size={problem.min_abstain_size}"
        if problem.max_covariates is not None and len(rule.covariates_used) > problem.max_covariates:
            yield f"it splits on {len(rule.covariates_used)} covariates, over max_covariates={problem.max_covariates}"
    elif isinstance(problem, GMeans) and isinstance(rule, GMeansRule):
        yield from _cell_violations(instance, problem, rule)
    elif isinstance(problem, Intervals) and isinstance(rule, IntervalsRule):
        if rule.feature != instance.encoding.features_of(problem.score)[0]:
            yield f"its score is {rule.score!r}, not {problem.score!r}"
    elif isinstance(problem, SparseLinear) and isinstance(rule, LinearRule):
        yield from _linear_violations(instance, problem, rule)


def _cell_violations(instance: Instance[Problem], problem: GMeans, rule: GMeansRule) -> Iterator[str]:
    if len(rule.centres) > problem.cells:
        yield f"it has {len(rule.centres)} cells, over cells={problem.cells}"
    if problem.geometry == "voronoi" and rule.offsets.any():
        yield 'its cells have offsets, which needs geometry="power"'
    points = rule.design.apply(instance.matrix)
    if (rule.centres < points.min(axis=0) - 1e-6).any() or (rule.centres > points.max(axis=0) + 1e-6).any():
        yield "a centroid lies outside the data's bounding box"
    if clearance(rule.distances(instance.matrix)) < MARGIN_KEPT * problem.margin:
        yield f"a type lies within margin={problem.margin} of the border between two cells"


def _linear_violations(instance: Instance[Problem], problem: SparseLinear, rule: LinearRule) -> Iterator[str]:
    if problem.max_terms is not None and len(rule.support) > problem.max_terms:
        yield f"it has {len(rule.support)} terms, over max_terms={problem.max_terms}"
    radius = radius_of(instance)  # type: ignore[arg-type]
    if np.linalg.norm(rule.slopes) > radius * (1 + 1e-6):
        yield f"its coefficients have norm {np.linalg.norm(rule.slopes):.6g}, over the radius {radius:.6g}"
    if isinstance(rule.region, Halfspace) != (problem.abstain == "halfspace"):
        yield f"it does not abstain by {problem.abstain}"
    if isinstance(rule.region, Halfspace) and rule.region.normal.any():
        used = {term.feature for term, slope in zip(rule.region.design.terms, rule.region.normal, strict=True) if slope}
        if not used <= set(abstention_features(instance, problem)):
            yield "its halfspace uses covariates outside abstain_on"
        height = rule.region.height(instance.matrix) / np.abs(rule.region.normal).max()
        band = height[height >= 0].min(initial=np.inf) - height[height < 0].max(initial=-np.inf)
        if band < MARGIN_KEPT * HALFSPACE_MARGIN:
            yield f"its halfspace separates the types by less than the margin {HALFSPACE_MARGIN}"


def abstention_features(instance: Instance[Problem], problem: SparseLinear) -> list[int]:
    """The features in which a halfspace may be drawn."""
    if problem.abstain_on is None:
        return list(range(instance.matrix.shape[1]))
    return sorted({feature for column in problem.abstain_on for feature in instance.encoding.features_of(column)})
