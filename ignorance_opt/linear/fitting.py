"""Least squares on the types that a linear rule predicts for: exact on a support, by swaps over supports."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.linear.problem import SparseLinear, plane_design, radius_of
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.linear.term_rules import TermRules, slope_signs
from ignorance_opt.search.boxes.slope_signs import SlopeSigns
from ignorance_opt.search.radius import radius_multipliers
from ignorance_opt.util.arrays import Bools, Floats, Ints

_NARROW = 64
_NEAR_RADIUS = 1e-13
_NEWTON_STEPS = 200
"""Far more than are needed: this fit must keep the radius, whereas any multiplier will do for a bound."""
_ZERO_SLOPE = 1e-15


@dataclass(frozen=True)
class Fit:
    """Coefficients in the units of the score, and their error with the ridge term."""

    error: float
    level: Floats
    slopes: Floats
    support: tuple[int, ...]
    shrinkage: float = 0.0
    """The multiplier of the radius, 0 unless it binds."""


class Regression:
    """A sparse linear problem in standardised columns and the units of the score."""

    def __init__(self, instance: Instance[SparseLinear]) -> None:
        self.instance, self.problem = instance, instance.problem
        self.y, self.columns = instance.y, len(instance.design.terms)
        self.radius = radius_of(instance) / instance.scale
        limit = self.problem.max_terms
        self.terms = self.columns if limit is None else min(limit, self.columns)
        self.signs = slope_signs(instance)
        self.rules = TermRules.of(instance)
        self.usable = np.arange(self.columns)
        if self.rules:
            self.terms, self.usable = self.rules.size, self.rules.usable
        self.by_site = self.problem.abstain == "site"
        self.plane_design = plane_design(instance)

    @property
    def x(self) -> Floats:
        return self.instance.points

    @cached_property
    def plane_points(self) -> Floats:
        return self.x if self.plane_design is self.instance.design else self.plane_design.apply(self.instance.matrix)

    @property
    def support_count(self) -> float:
        """Infinite if constraints leave too many to count."""
        if self.rules is None:
            return math.comb(self.columns, self.terms)
        return math.inf if self.rules.maximal is None else len(self.rules.maximal)

    def supports(self) -> Ints:
        """Every allowed set of terms that no other can join, a row each."""
        if self.rules is None:
            return np.array(list(itertools.combinations(range(self.columns), self.terms)), np.int64)
        assert self.rules.maximal is not None
        return self.rules.maximal

    def zero_terms(self, slopes: Floats) -> tuple[int, ...]:
        """The terms that a rule with these slopes must have besides."""
        return tuple(self.rules.completion(np.flatnonzero(slopes.any(axis=1))).tolist()) if self.rules else ()

    @property
    def summable_penalties(self) -> tuple[float, float]:
        """The ridge and the radius that go with `Instance.summable_y`."""
        outcomes = self.y.shape[1]
        return self.problem.ridge * outcomes, self.radius / math.sqrt(outcomes)

    def allowed(self, predicts: Bools) -> Bools:
        """Whether each row of a matrix over types is a set that the rule may predict for."""
        instance, size = self.instance, predicts.sum(axis=-1)
        allowed = ((size == 0) | (size >= self.problem.min_size)) & predicts[..., ~instance.may_abstain].all(axis=-1)
        return np.asarray(allowed & instance.allows(~predicts))

    @cached_property
    def abstention_limits(self) -> tuple[Floats, Floats]:
        """`Instance.status_limits`, with a row for the types that may not be abstained on."""
        rows, limits = self.instance.status_limits
        return np.vstack([rows, ~self.instance.may_abstain]), np.append(limits, 0.0)

    def errors(self, fit: Fit) -> Floats:
        """What each type would pay if predicted for."""
        return np.asarray(self.instance.weight * ((fit.level + self.x @ fit.slopes - self.y) ** 2).mean(axis=1))

    def sites(self, predicted: Bools) -> Sites:
        names = self.instance.sites
        return Sites(
            self.instance.site_name, *(tuple(itertools.compress(names, mask)) for mask in (predicted, ~predicted))
        )

    def halfspace(self, normal: Floats, predicts: Bools) -> Halfspace:
        """The halfspace with this normal whose border runs midway between the two sets."""
        if predicts.all() or not predicts.any():
            return Halfspace(self.plane_design, np.zeros(len(normal)), 1.0 if predicts.any() else -1.0)
        normal = normal / np.abs(normal).max()
        height = self.plane_points @ normal
        return Halfspace(self.plane_design, normal, -float(height[predicts].min() + height[~predicts].max()) / 2)

    def flat_region(self, predicts: bool) -> Halfspace | Sites:
        """The region of a rule that predicts for all types, or for none."""
        if self.by_site:
            return self.sites(np.full(len(self.instance.sites), predicts))
        return self.halfspace(np.zeros(len(self.plane_design.terms)), np.array([predicts]))

    def rule(self, level: Floats, slopes: Floats, region: Halfspace | Sites) -> LinearRule:
        instance = self.instance
        level, slopes = instance.centre + instance.scale * level, instance.scale * slopes
        zero_terms = self.zero_terms(slopes)
        return LinearRule(instance.encoding, instance.outcomes, instance.design, level, slopes, region, zero_terms)

    def coefficients(self, rule: LinearRule) -> tuple[Floats, Floats]:
        """The inverse of `rule`: level and slopes."""
        return (rule.level - self.instance.centre) / self.instance.scale, rule.slopes / self.instance.scale

    def predicts(self, rule: LinearRule) -> Bools:
        return np.asarray(rule.locate(self.instance.matrix, self.instance.site_labels) == 0)


class Moments:
    """The centred, weighted rows of one set of types, and their cross-products as far as they are needed."""

    def __init__(self, regression: Regression, predicts: Bools, precise: bool = False, share: float = 1.0) -> None:
        """With `precise`, fits come from the rows, which is slower but keeps its digits in a near-perfect fit.

        The set bears this `share` of the ridge.
        """
        self.regression, self.precise, self.ridge = regression, precise, share * regression.problem.ridge
        weight = regression.instance.weight[predicts]
        x, y, part = regression.x[predicts], regression.y[predicts], weight / (weight.sum() or 1.0)
        self.x_mean, self.y_mean = part @ x, part @ y
        root = np.sqrt(weight / y.shape[1])[:, None]
        x -= self.x_mean
        x *= root
        self.x, self.y = x, root * (y - self.y_mean)
        self.flat = 1e-24 * float(weight.sum())
        self.squares: Floats = np.einsum("ij,ij->j", x, x)
        self.cross, self.total = x.T @ self.y, float(np.sum(self.y**2))
        if precise and len(x) > 4 * x.shape[1] and x.shape[1] <= _NARROW:  # A QR factor has the same residuals.
            factor: Any = np.linalg.qr(np.column_stack([x, self.y]), mode="r")
            self.x, self.y = factor[:, : x.shape[1]], factor[:, x.shape[1] :]
        self._rows: dict[int, Floats] = {}
        self._fits: dict[frozenset[int], Fit] = {}

    @cached_property
    def gram(self) -> Floats:
        """Without the ridge."""
        return np.asarray(self.x.T @ self.x)

    def _gram_rows(self, terms: list[int]) -> Floats:
        """With many terms, a heuristic looks at few rows of the Gram matrix."""
        if len(self.squares) <= _NARROW or "gram" in vars(self):
            return self.gram[terms]
        if new := [term for term in terms if term not in self._rows]:
            self._rows.update(zip(new, self.x[:, new].T @ self.x, strict=True))
        return np.array([self._rows[term] for term in terms]).reshape(len(terms), len(self.squares))

    def _spectrum(self, chosen: list[int], outcomes: slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """The curvatures of the error that are not zero, their axes, and the outcomes' products with each."""
        if not (self.precise and chosen and len(self.x)):
            curvature, axes = np.linalg.eigh(self._gram_rows(chosen)[:, chosen] + self.ridge * np.eye(len(chosen)))
            live = curvature > 1e-13 * curvature.max(initial=0.0) + self.flat
            return curvature[live], axes[:, live], axes[:, live].T @ self.cross[chosen, outcomes]
        left, values, right = np.linalg.svd(self.x[:, chosen], full_matrices=False)
        live = values**2 > 1e-22 * values[0] ** 2 + self.flat
        return (
            values[live] ** 2 + self.ridge,
            right[live].T,
            values[live, None] * (left[:, live].T @ self.y[:, outcomes]),
        )

    def inverse_diagonal(self, chosen: list[int]) -> Floats:
        """How far each chosen slope can move, squared, per unit of error added; infinite if they are collinear."""
        curvature, axes, _ = self._spectrum(chosen)
        if len(curvature) < len(chosen):
            return np.full(len(chosen), np.inf)
        return np.asarray((axes**2 / curvature).sum(axis=1) * (1 + 1e-6))

    def fit(self, support: Sequence[int]) -> Fit:
        """The exact minimum within the radius and the signs. Of collinear columns it takes the fit of least norm."""
        chosen, signs = sorted(support), self.regression.signs
        fit = self._unsigned_fit(chosen, [(chosen, slice(None))])
        if signs is None or (signs.clip(fit.slopes) == fit.slopes).all():
            return fit
        return self._signed_fit(fit, signs)

    def _unsigned_fit(self, chosen: list[int], parts: list[tuple[list[int], slice]]) -> Fit:
        """Each part has some of the chosen terms, and the outcomes that are fitted on them. All share the radius."""
        spectra = [self._spectrum(terms, outcomes) for terms, outcomes in parts]
        strength = np.concatenate([(projection**2).sum(axis=1) for _, _, projection in spectra])
        curvature = np.concatenate([own for own, _, _ in spectra])
        shrinkage = self._shrinkage(strength, curvature)
        slopes = np.zeros(self.cross.shape)
        for part, (own, axes, projection) in zip(parts, spectra, strict=True):
            slopes[part] = axes @ (projection / (own + shrinkage)[:, None])
        slopes[np.abs(slopes) < _ZERO_SLOPE * np.sqrt(self.total)] = 0.0
        error = self.total - float(np.sum(strength * (curvature + 2 * shrinkage) / (curvature + shrinkage) ** 2))
        if self.precise:
            error = float(np.sum((self.y - self.x[:, chosen] @ slopes[chosen]) ** 2) + self.ridge * np.sum(slopes**2))
        return Fit(max(0.0, error), self.y_mean - self.x_mean @ slopes, slopes, tuple(chosen), shrinkage)

    def _signed_fit(self, unsigned: Fit, signs: SlopeSigns) -> Fit:
        """Lawson and Hanson's active-set method. A slope that is held at zero is freed if that lowers the error."""
        chosen = list(unsigned.support)
        signs, x = signs[chosen], self.x[:, chosen]
        start = unsigned.slopes[chosen]
        fit, free = self._towards_fit(chosen, signs, np.zeros(start.shape), signs.clip(start) == start)
        while True:
            pull = np.abs(signs.clip(x.T @ (self.y - x @ fit.slopes[chosen]))) * ~free
            for entry in np.argsort(-pull, axis=None)[: np.count_nonzero(pull)]:
                wider = free.copy()
                wider.flat[entry] = True
                trial, wider = self._towards_fit(chosen, signs, fit.slopes[chosen], wider)
                if trial.error < fit.error:
                    fit, free = trial, wider
                    break
            else:
                return fit

    def _towards_fit(self, chosen: list[int], signs: SlopeSigns, slopes: Floats, free: Bools) -> tuple[Fit, Bools]:
        """Move from allowed slopes towards the fit on the free ones, and hold each at zero when it gets there."""
        while True:
            parts = [(list(itertools.compress(chosen, own)), slice(q, q + 1)) for q, own in enumerate(free.T)]
            fit = self._unsigned_fit(chosen, parts)
            target = fit.slopes[chosen]
            wrong = signs.clip(target) != target
            if not wrong.any():
                return fit, free
            reach = np.divide(slopes, slopes - target, out=np.full(slopes.shape, np.inf), where=wrong)
            free = free & (reach > reach.min())
            slopes = signs.clip(slopes + reach.min() * (target - slopes)) * free

    def _shrinkage(self, strength: Floats, curvature: Floats) -> float:
        """The multiplier of the radius. Newton's method comes from outside, so it aims at a slightly smaller one."""
        radius = self.regression.radius
        if np.sum(strength / curvature**2) <= radius**2:
            return 0.0
        inner = radius * (1 - _NEAR_RADIUS)
        found = radius_multipliers(strength[None], curvature[None], inner, np.zeros(1), _NEAR_RADIUS, _NEWTON_STEPS)
        return float(found[0])

    def _gains(self, support: list[int], shrinkage: float) -> Floats:
        """How much adding each column would lower the error."""
        rows, ridge = self._gram_rows(support), self.ridge + shrinkage
        through = np.linalg.inv(rows[:, support] + (ridge + 1e-13) * np.eye(len(support))) @ rows
        left = self.squares + ridge - np.einsum("ij,ij->j", rows, through)
        cross, signs = self.cross - through.T @ self.cross[support], self.regression.signs
        gains = ((signs.clip(cross) if signs else cross) ** 2).sum(axis=1) / np.maximum(left, 1e-10)
        gains[support] = -1.0
        return np.asarray(gains)

    def _grown(self, support: Sequence[int], shrinkage: float = 0.0, barred: Sequence[int] = ()) -> Fit:
        """Add the best term in turn. Swaps keep coming back to the same sets, so each is fitted once."""
        rules = self.regression.rules
        chosen = self._allowed_terms(rules, support, shrinkage, barred) if rules else list(support)
        while not rules and len(chosen) < self.regression.terms:
            chosen.append(int(self._gains(chosen, shrinkage).argmax()))
        if (key := frozenset(chosen)) not in self._fits:
            self._fits[key] = self.fit(chosen)
        return self._fits[key]

    def _allowed_terms(
        self, rules: TermRules, first: Sequence[int], shrinkage: float, barred: Sequence[int]
    ) -> list[int]:
        """Those of the `first` terms that may join in turn, and then the best of the others that may."""
        chosen: list[int] = []
        others = rules.usable[~np.isin(rules.usable, barred)] if barred else rules.usable
        while len(chosen) < rules.size and len(addable := others[rules.addable(chosen, others)]):
            given = next((term for term in first if term in addable), None)
            chosen.append(int(addable[self._gains(chosen, shrinkage)[addable].argmax()]) if given is None else given)
            others = addable[addable != chosen[-1]]
        return chosen

    def best_subset(self, support: Sequence[int] = (), thorough: bool = False, swaps: bool = True) -> Fit:
        """Forward selection, then swaps of one term. `thorough` swaps pairs too, and tries other first terms."""
        terms, columns = self.regression.terms, len(self.squares)
        if terms in (0, columns):
            return self.fit(range(terms))
        firsts = np.argsort(-self._gains([], 0.0), kind="stable")[:12].tolist() if thorough else []
        fits = [self._swapped(self._grown(start), int(swaps)) for start in [support, *([first] for first in firsts)]]
        best = min(fits, key=lambda fit: fit.error)
        return self._swapped(best, 2 if terms <= 12 else 1) if thorough else best

    def _swaps(self, fit: Fit, most: int) -> Iterator[Fit]:
        """Under rules on columns the greedy choice may be the wrong one, so the terms that go may not come back."""
        rules = self.regression.rules
        for out in range(1, min(most, len(fit.support)) + 1):
            for rest in itertools.combinations(fit.support, len(fit.support) - out):
                yield self._grown(rest, fit.shrinkage)
                if rules:
                    dropped = [term for term in fit.support if term not in rest]
                    yield self._grown(rules.without(fit.support, dropped), fit.shrinkage, dropped)

    def _swapped(self, fit: Fit, most: int) -> Fit:
        while True:
            trials = self._swaps(fit, most)
            better = next((trial for trial in trials if trial.error < fit.error * (1 - 1e-10) - 1e-15), None)
            if better is None:
                return fit
            fit = better
