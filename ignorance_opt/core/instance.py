"""A problem with its data, as the plain arrays that searches and models work on."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.costs import Cost, cost_per_type
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.loss import loss
from ignorance_opt.core.problem import Problem, class_of
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE, SideConstraint, StatusRows, merged_rows
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.design import Design
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.util.arrays import Bools, Floats, Ints, digest_of
from ignorance_opt.util.files import plain

P = TypeVar("P", bound=Problem, covariant=True)
Q = TypeVar("Q", bound=Problem)
F = TypeVar("F", bound=SideConstraint)


@dataclass
class PartBounds:
    """Lower bounds on the subproblems into which an exact search divides a class, in the units of the objective.

    Each subproblem is a minimum over rules, so it is concave and non-decreasing in a multiple of the cost. Its bounds
    at other multiples therefore give one here. A search may begin from `values`, and replaces them with what it learns.
    """

    values: Floats | None = None


class Instance(Generic[P]):
    """Searches and models minimise the *score*: objective + noise, with effects centred and divided by `scale`.

    The score is a sum of non-negative terms and does not depend on the user's units. A type that predicts f pays
    its weight times the mean of (f - y)^2 over outcomes; one that abstains pays its `skip`.

    Attributes
    ----------
    problem
        The problem with its settings. `len(instance)` is the number of types.
    y, weight : array
        The effects, of shape (n, Q), and the weights.
    skip, may_abstain : array
        What each type pays if it is abstained on, and whether that is finite.
    site : array
        Each type's site number.
    points : array
        The covariates, standardised, with a column for each level of a category.
    """

    cutoff = math.inf
    """A formulation may leave out the rules that score this much or more."""
    editable = False
    """Whether a user may add rows to its model, which must then have every way to write a rule."""
    added: tuple[SideConstraint, ...] = ()
    """The forms of the declared constraints, followed by any that were read from a user's model."""
    declared: tuple[Constraint, ...] = ()
    """The problem's constraints, unless this is a relaxation without them."""
    part_bounds: PartBounds | None = None
    """Set if this is one of several solves that differ only in a finite multiple of the cost."""
    class_cost: Floats | None = None
    """If the class `varies_with_cost`: a cost that defines it in place of `cost`, so that such solves share a class."""
    _before_constraints: Instance[P] | None = None

    def __init__(self, problem: P, evidence: Evidence, cost: Cost) -> None:
        self.model_class = class_of(problem)
        checked_evidence(evidence)
        self.problem = problem
        self.encoding = evidence.encoding
        self.matrix = evidence.matrix
        self.outcomes = evidence.outcomes
        self.effect = evidence.effect
        self.given_effect = evidence.effect
        """These stay as they are when `under` replaces the effects."""
        self.variance = evidence.variance
        self.weight = evidence.weight
        self.cost = cost_per_type(cost, self.variance)
        self.site_name = evidence.site_name
        self.site_labels = evidence.site
        self.sites = () if evidence.site is None else tuple(map(str, parsing.levels_of(evidence.site)))
        self.study_sites = evidence.study_sites or self.sites
        """With any that the evidence lost when it was parted into folds."""
        self.site: Ints = np.zeros(len(evidence), np.int64)
        if evidence.site is not None:
            self.site = parsing.level_codes(evidence.site, self.sites)
        self.noise = float(self.weight @ self.variance.mean(axis=1))
        self.may_abstain: Bools = np.isfinite(self.cost)
        self.max_share = problem.max_abstain_share
        self._normalise()
        self.model_class.check(self)
        self._declare(problem.constraints)

    def _declare(self, constraints: Sequence[Constraint]) -> None:
        self.declared = tuple(constraints)
        self.added = merged_rows([form for constraint in constraints for form in constraint.forms(self)])

    def declaring(self, constraints: Sequence[Constraint]) -> Instance[P]:
        """The instance with just these constraints, in place of the problem's own and of any added ones."""
        other = copy.copy(self.of_class)
        other._declare(constraints)
        return other

    def forms(self, form: type[F]) -> list[F]:
        """Its side constraints of one form."""
        return [constraint for constraint in self.added if isinstance(constraint, form)]

    def _normalise(self, unit: float | None = None) -> None:
        self.centre: Floats = np.median(self.effect[self.weight > 0], axis=0)
        centred = self.effect - self.centre
        skip = np.full(len(self), np.inf)
        allowed = self.may_abstain
        skip[allowed] = self.weight[allowed] * (self.cost + self.variance.mean(axis=1))[allowed]
        pooled = float(self.weight @ ((centred - self.weight @ centred) ** 2).mean(axis=1))
        self.unit = unit or min((value for value in (pooled, float(skip.sum())) if 0 < value < math.inf), default=1.0)
        self.scale = math.sqrt(self.unit)
        self.y: Floats = centred / self.scale
        self.skip: Floats = skip / self.unit
        self.pooled = pooled / self.unit
        """The squared error of predicting one mean for everybody."""
        last_digit = float(np.spacing(np.abs(self.centre).max()) + 64 * np.spacing(np.abs(centred).max()))
        self.rounding = 1e-14 * self.noise + last_digit**2
        """What double precision cannot tell from zero in the objective. It does not grow with an outlier's square."""

    def under(self, cutoff: float, y: Floats | None = None) -> Instance[P]:
        """The instance for a caller who wants only rules that score under `cutoff`, in the units that this makes 2.

        No finite cost needs to be higher than that. `y` replaces the effects.
        """
        other = copy.copy(self)
        other.effect = self.effect if y is None else self.scale * y
        with np.errstate(divide="ignore"):
            other.cost = np.where(self.may_abstain, np.minimum(self.cost, cutoff * self.unit / self.weight), np.inf)
        other._normalise(cutoff * self.unit / 2)
        other.cutoff = 2.0
        return other

    def need_sites(self, setting: str) -> None:
        if not self.sites:
            raise InputError(f"{setting} needs evidence with sites: give site= (--site) when reading it.")

    def with_problem(self, problem: Q) -> Instance[Q]:
        """The same data under another problem, whose solution can seed or bound a search for this one."""
        other: Any = copy.copy(self)
        other.model_class = problem.model_class
        other.problem = problem
        other.max_share = problem.max_abstain_share
        vars(other).pop("share_limits", None)
        other._before_constraints = other.part_bounds = None
        other._declare(problem.constraints)
        return other  # type: ignore[no-any-return]

    def for_editing(self) -> Instance[P]:
        """The instance from which to build the model that a user holds."""
        other = copy.copy(self)
        other.editable = True
        return other

    def constrained(self, constraint: SideConstraint) -> Instance[P]:
        """The instance in which this must hold too."""
        other = copy.copy(self)
        presolved, other.may_abstain = constraint.presolved(self.may_abstain)
        other.cost = np.where(other.may_abstain, self.cost, np.inf)
        other.skip = np.where(other.may_abstain, self.skip, np.inf)
        other._before_constraints = self.of_class
        if presolved is not None:
            other.added = (*self.added, presolved)
        return other

    def refused_by(self, takes: Callable[[Instance[P], type[SideConstraint]], bool]) -> SideConstraint | None:
        """An added constraint whose form a formulation or a search does not take, if there is one."""
        return next((constraint for constraint in self.added if not takes(self, type(constraint))), None)

    @property
    def of_class(self) -> Instance[P]:
        """The instance as it was before a user's rows were added, with the costs that it had then."""
        return self if self._before_constraints is None else self._before_constraints

    def without_rows(self) -> Instance[P]:
        """For the searches that know nothing of a user's rows. What they find may still meet them."""
        if len(self.added) == len(self.of_class.added):
            return self
        other = copy.copy(self)
        other.added = self.of_class.added
        return other

    def unconstrained(self) -> Instance[P]:
        """The relaxation that has no declared constraints either."""
        if not (self.added or self.declared):
            return self
        other = copy.copy(self)
        other._before_constraints = None
        other._declare(())
        return other

    def digest(self) -> str:
        """Instances with one digest have one optimum."""
        columns = [
            (feature.name, feature.covariate, feature.flag, feature.levels) for feature in self.encoding.features
        ]
        numbers = self.matrix, self.effect, self.variance, self.weight, self.cost, self.site
        added = [part for constraint in self.added for part in constraint.identity()]
        added += [] if self.declared == tuple(self.problem.constraints) else [self.declared]
        added += [] if self.class_cost is None else [self.class_cost]
        arguments = plain(self.model_class.saved_arguments(self.problem))
        return digest_of(self.model_class.name, arguments, columns, *numbers, *added)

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
    def share_limits(self) -> tuple[Floats, Floats]:
        """A row per limit on abstention with a column per type, and the limits: rows @ abstains <= limits."""
        pairs = [] if self.max_share is None else [(self.weight, self.max_share)]
        pairs += self.model_class.share_limits(self)
        return np.array([row for row, _ in pairs]).reshape(len(pairs), len(self)), np.array([most for _, most in pairs])

    @property
    def status_rows(self) -> list[StatusRows]:
        """Every family of limits on abstention, under its name in a model: the problem's own, then the added ones."""
        matrix, limits = self.share_limits
        overall = int(self.max_share is not None)
        own = [
            StatusRows("share_limit", matrix[:overall], limits[:overall]),
            StatusRows("site_share_limit", matrix[overall:], limits[overall:]),
        ]
        return [rows for rows in (*own, *self.added) if isinstance(rows, StatusRows) and len(rows.limits)]

    @property
    def status_limits(self) -> tuple[Floats, Floats]:
        """Those as one matrix and one vector."""
        if not self.added or not (families := self.status_rows):
            return self.share_limits
        return np.vstack([rows.matrix for rows in families]), np.concatenate([rows.limits for rows in families])

    def allows(self, abstains: Bools) -> Bools:
        """Whether a vector over the types, or each row of a matrix, is within `status_limits`."""
        rows, limits = self.status_limits
        return np.asarray((abstains @ rows.T <= limits + SHARE_TOLERANCE).all(axis=-1))

    def within_shares(self, abstains: Bools) -> bool:
        rows, limits = self.share_limits
        return bool((rows @ abstains <= limits + SHARE_TOLERANCE).all())

    @property
    def most_groups(self) -> int:
        """The most predicting groups that a rule of this problem can have."""
        return min(self.model_class.most_groups(self.problem), len(self) // self.problem.min_size)

    def predict(self, rule: Rule) -> Floats:
        return rule.predict_encoded(self.matrix, self.site_labels)

    def loss(self, rule: Rule) -> float:
        return loss(self.predict(rule), self.effect, self.variance, self.weight, self.cost)

    def objective(self, rule: Rule) -> float:
        """Loss plus regularisation, from the rule's own predictions."""
        return self.loss(rule) + self.model_class.regularisation(self, rule)

    def score(self, rule: Rule) -> float:
        """Compute a rule's score from its own predictions.

        Returns
        -------
        float
            Its objective, in the units of `to_score`.
        """
        return max(0.0, self.to_score(self.objective(rule)))

    def to_score(self, objective: float) -> float:
        """Convert an objective, or a bound on it.

        Returns
        -------
        float
            The score, which is (objective + noise) / scale ** 2.
        """
        return (objective + self.noise) / self.unit

    def to_objective(self, score: float) -> float:
        """Convert a score, or a bound on it.

        Returns
        -------
        float
            The objective, in the user's units.
        """
        return score * self.unit - self.noise
