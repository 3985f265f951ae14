"""A problem with its data, as the plain arrays that searches and models work on."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ignorance_opt.core import cells
from ignorance_opt.core.arrays import Bools, Floats, Ints
from ignorance_opt.core.costs import Cost, cost_per_type
from ignorance_opt.core.design import Design
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.evidence import Evidence, checked_evidence
from ignorance_opt.core.loss import leaf_penalty, loss
from ignorance_opt.core.problems import GMeans, Intervals, Problem, SparseLinear, Tree, model_name
from ignorance_opt.core.rules import LinearRule, Rule

P = TypeVar("P", bound=Problem, covariant=True)
SHARE_TOLERANCE = 1e-9
HALFSPACE_MARGIN = 1e-4
"""The width of the empty band around a hyperplane whose largest standardised coefficient is 1."""


class Instance(Generic[P]):
    """Searches and models minimise the *score*: objective + noise, with effects centred and divided by `scale`.

    The score is a sum of non-negative terms and does not depend on the user's units. A type that predicts f pays
    its weight times the mean of (f - y)^2 over outcomes; one that abstains pays its `skip`.
    """

    def __init__(self, problem: P, evidence: Evidence, cost: Cost) -> None:
        self.model = model_name(problem)
        checked_evidence(evidence)
        self.problem = problem
        self.encoding, self.matrix, self.outcomes = evidence.encoding, evidence.matrix, evidence.outcomes
        self.effect, self.variance, self.weight = evidence.effect, evidence.variance, evidence.weight
        self.cost = cost_per_type(cost, self.variance)
        self.site_name, self.site_labels = evidence.site_name, evidence.site
        self.sites = () if evidence.site is None else tuple(map(str, cells.levels_of(evidence.site)))
        self.site: Ints = np.zeros(len(evidence), np.int64)
        if evidence.site is not None:
            self.site = cells.level_codes(evidence.site, self.sites)
        self.noise = float(self.weight @ self.variance.mean(axis=1))
        self.may_abstain: Bools = np.isfinite(self.cost)
        self.max_share: float | None = getattr(problem, "max_abstain_share", None)
        self._normalise()
        self._check_columns()

    def _normalise(self) -> None:
        self.centre: Floats = np.median(self.effect[self.weight > 0], axis=0)
        centred = self.effect - self.centre
        skip = np.full(len(self), np.inf)
        allowed = self.may_abstain
        skip[allowed] = self.weight[allowed] * (self.cost + self.variance.mean(axis=1))[allowed]
        pooled = float(self.weight @ ((centred - self.weight @ centred) ** 2).mean(axis=1))
        self.unit = min((value for value in (pooled, float(skip.sum())) if 0 < value < math.inf), default=1.0)
        self.scale = math.sqrt(self.unit)
        self.y: Floats = centred / self.scale
        self.skip: Floats = skip / self.unit
        self.pooled = pooled / self.unit
        """The squared error of predicting one mean for everybody."""
        self.rounding = 1e-12 * self.unit + 1e-14 * self.noise + float(np.spacing(np.abs(self.centre).max())) ** 2

    def _check_columns(self) -> None:
        problem: Problem = self.problem
        needs_sites = None
        if isinstance(problem, Tree) and problem.max_site_abstain_share is not None:
            needs_sites = "max_site_abstain_share"
        if isinstance(problem, SparseLinear):
            needs_sites = 'abstain="site"' if problem.abstain == "site" else None
            for column in problem.abstain_on or ():
                self.encoding.features_of(column)
        if needs_sites and not self.sites:
            raise InputError(f"{needs_sites} needs evidence with sites: give site= (--site) when reading it.")
        if isinstance(problem, Intervals):
            score = self.encoding.features[self.encoding.features_of(problem.score)[0]]
            if score.levels is not None:
                raise InputError(f"The score {score.name!r} is categorical; intervals need a numeric covariate.")

    def as_tree(self, tree: Tree) -> Instance[Tree]:
        """The same data under a tree problem, whose solution can seed a search in another class."""
        other: Any = copy.copy(self)
        other.model, other.problem, other.max_share = "tree", tree, tree.max_abstain_share
        for derived in ("leaf_charge", "share_limits"):
            vars(other).pop(derived, None)
        return other  # type: ignore[no-any-return]

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def summable_y(self) -> Floats:
        """`y`, scaled so that a sum of squares over the outcomes is their mean."""
        return self.y / math.sqrt(self.y.shape[1])

    @property
    def prohibitive(self) -> float:
        """A score that one mean for everybody beats easily. Heuristics cap `skip` there, to keep it finite."""
        return 2 * self.pooled + 1

    @cached_property
    def design(self) -> Design:
        return Design.learn(self.encoding, self.matrix)

    @cached_property
    def points(self) -> Floats:
        """The types in the standardised columns of `design`."""
        return self.design.apply(self.matrix)

    @cached_property
    def leaf_charge(self) -> Floats:
        """A predicting leaf's penalty is the sum of these over its weight."""
        penalty = self.problem.penalty if isinstance(self.problem, Tree) else 0.0
        return np.asarray(2 * penalty * self.weight**2 * self.variance.mean(axis=1) / self.unit)

    @cached_property
    def share_limits(self) -> tuple[Floats, Floats]:
        """A row per limit on abstention with a column per type, and the limits: rows @ abstains <= limits."""
        rows, limits = [], []
        if self.max_share is not None:
            rows.append(self.weight)
            limits.append(self.max_share)
        if isinstance(self.problem, Tree) and self.problem.max_site_abstain_share is not None:
            for site in range(len(self.sites)):
                weight = self.weight * (self.site == site)
                rows.append(weight / (weight.sum() or 1.0))
                limits.append(self.problem.max_site_abstain_share)
        return np.array(rows).reshape(len(rows), len(self)), np.array(limits)

    def within_shares(self, abstains: Bools) -> bool:
        rows, limits = self.share_limits
        return bool((rows @ abstains <= limits + SHARE_TOLERANCE).all())

    @property
    def most_groups(self) -> int:
        """The most predicting groups that a rule of this problem can have."""
        problem: Problem = self.problem
        if isinstance(problem, Tree):
            limit = 2**problem.depth if problem.max_groups is None else min(problem.max_groups, 2**problem.depth)
        elif isinstance(problem, GMeans):
            limit = problem.cells
        else:
            limit = problem.max_groups if isinstance(problem, Intervals) else 1
        return min(int(limit), len(self) // problem.min_size)

    def predict(self, rule: Rule) -> Floats:
        return rule.predict_encoded(self.matrix, self.site_labels)

    def loss(self, rule: Rule) -> float:
        return loss(self.predict(rule), self.effect, self.variance, self.weight, self.cost)

    def objective(self, rule: Rule) -> float:
        """Loss plus regularisation, from the rule's own predictions."""
        extra = 0.0
        if isinstance(self.problem, Tree):
            groups = rule.groups_encoded(self.matrix, self.site_labels)
            extra = leaf_penalty(groups, self.variance, self.weight, self.problem.penalty)
        elif isinstance(self.problem, SparseLinear) and isinstance(rule, LinearRule):
            extra = self.problem.ridge * float(np.sum(rule.slopes**2))
        return self.loss(rule) + extra

    def score(self, rule: Rule) -> float:
        return max(0.0, (self.objective(rule) + self.noise) / self.unit)

    def to_objective(self, score: float) -> float:
        """A score in the user's units."""
        return score * self.unit - self.noise
