"""An instance's data, and a rule's view of them, in rational numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

Vector: TypeAlias = list[Fraction]
Plain: TypeAlias = Mapping[str, Any]
Column: TypeAlias = tuple[str, str | None]
"""A feature's name, with a level if the column is that level's indicator."""
Span: TypeAlias = tuple[float, float] | frozenset[str]
"""The numbers over the first end and up to the second, or some of the levels in the data."""
Box: TypeAlias = Mapping[str, Span]
"""A region, by the features that bound it."""
ANYWHERE = -math.inf, math.inf
MARGIN_KEPT, SHARE_SLACK, NORM_SLACK = Fraction(98, 100), Fraction(1, 10**9), Fraction(1, 10**6)
"""What the classes allow for solvers that work in doubles. The manual states them with the classes' other limits."""
MISSING = "(missing)"
"""The level of a category's missing cells. No other level can be written so."""
_CONSTANT = 1e-14
"""Numbers whose range is at most this share of their size count as constant."""


class Malformed(ValueError):
    """What was given is no rule on these data."""


def exact(value: object) -> Fraction:
    """The very number that a double stands for."""
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not abs(value) < math.inf:
        raise Malformed(f"{value!r:.40} stands where a finite number should")
    return Fraction(value)


def exact_list(values: Sequence[object], length: int, what: str) -> Vector:
    if len(values) != length:
        raise Malformed(f"the length of its {what} is {len(values)}, not {length}")
    return [exact(value) for value in values]


def pick(items: Sequence[Any], position: object, what: str) -> Any:
    if isinstance(position, bool) or position not in range(len(items)):
        raise Malformed(f"it refers to {what} {position!r:.40}, but those are numbered from 0 to {len(items) - 1}")
    return items[int(position)]  # type: ignore[call-overload]


def holds(span: Span, value: Any) -> bool:
    return value in span if isinstance(span, frozenset) else bool(span[0] < value <= span[1])


def total(values: Any) -> Fraction:
    return sum(values, Fraction(0))


@dataclass(frozen=True)
class Coding:
    """How a covariate's cells were made into features."""

    kind: str = "number"
    """Dates, times and ordered levels are numbers too."""
    levels: Sequence[str] = ()
    """A category's or an order's, by their codes. Some may not occur."""
    fill: float = 0.0
    """The number that stands for a missing one."""
    flag: str | None = None
    """The feature that is 1 where the number is missing, and else 0."""


@dataclass(frozen=True)
class Study:
    """A feature is a list of numbers or a list of texts, with none missing."""

    covariates: Mapping[str, Sequence[Any]]
    """By feature: each covariate, followed by its flag if it has one."""
    outcomes: Sequence[str]
    effects: list[Vector]
    variances: Vector
    """Averaged over the outcomes."""
    weights: Vector
    """They sum to 1."""
    costs: list[Fraction | None]
    """None where abstaining is forbidden."""
    sites: Sequence[str] | None
    site_name: str = "site"
    codings: Mapping[str, Coding] = field(default_factory=dict)
    """By covariate."""

    def coding(self, name: str) -> Coding:
        return self.codings.get(name, Coding())

    def cells(self, column: str) -> Sequence[Any]:
        """Those of a covariate, with None for a missing number; or the sites."""
        if self.sites is not None and column == self.site_name and column not in self.covariates:
            return self.sites
        values, flag = self.covariates[column], self.coding(column).flag
        if flag is None:
            return values
        return [None if missing else value for value, missing in zip(values, self.covariates[flag], strict=True)]

    @cached_property
    def _owners(self) -> dict[str, str]:
        return {coding.flag: name for name, coding in self.codings.items() if coding.flag}

    def owner(self, name: str) -> str:
        """The covariate that a feature belongs to, as constraints and limits on covariates name it."""
        return self._owners.get(name, name)

    def name_of(self, covariate: str | int) -> str:
        if isinstance(covariate, str):
            return covariate
        return [name for name in self.covariates if name not in self._owners][covariate]

    def levels(self, name: str) -> list[str] | None:
        """Those that occur, in the order of their codes."""
        if not isinstance(self.covariates[name][0], str):
            return None
        found = set(self.covariates[name])
        return [level for level in self.coding(name).levels or sorted(found) if level in found]

    def mean(self, types: Sequence[int], values: Vector) -> Fraction:
        """Of a value for each of some types. It is unweighted if they have no weight."""
        weights = [self.weights[i] for i in types]
        weights = weights if any(weights) else [Fraction(1)] * len(weights)
        return total(weight * value for weight, value in zip(weights, values, strict=True)) / total(weights)

    def values(self, column: Column) -> Vector:
        name, level = column
        return [Fraction(value if level is None else value == level) for value in self.covariates[name]]

    def columns(self, name: str) -> list[Column]:
        """A number is one column, and a category has one for each level, or one for two levels. All must vary."""
        if (levels := self.levels(name)) is None:
            low, high = min(self.covariates[name]), max(self.covariates[name])
            return [(name, None)] * (high - low > _CONSTANT * max(-low, high))
        return [(name, level) for level in levels[len(levels) <= 2 :]]


def variance(values: Vector, weights: Vector | None = None) -> Fraction:
    weights = weights or [Fraction(1, len(values))] * len(values)
    mean = total(w * value for w, value in zip(weights, values, strict=True))
    return total(w * value * value for w, value in zip(weights, values, strict=True)) - mean * mean


@dataclass(frozen=True)
class Term:
    """A column as a rule standardises it."""

    column: Column
    mean: Fraction
    scale: Fraction


@dataclass
class Reading:
    """One rule as it is read against a study, with all that is found wrong on the way."""

    study: Study
    settings: Plain
    rule: Plain
    faults: list[str] = field(default_factory=list)
    allowances: list[str] = field(default_factory=list)
    """The limits that the rule meets only thanks to the tolerances above."""

    def declared(self, kind: str) -> list[Plain]:
        """The problem's constraints of one kind."""
        return [saved for saved in self.settings.get("constraints", ()) if saved["kind"] == kind]

    @cached_property
    def _features(self) -> list[tuple[Plain | str, bool]]:
        """Each is a covariate of the rule's encoding, or its flag. With no encoding they are the study's, by name."""
        if "encoding" not in self.rule:
            return [(name, False) for name in self.study.covariates]
        covariates = self.rule["encoding"]["covariates"]
        return [(own, flag) for own in covariates for flag in (False, True)[: 1 + bool(own["flagged"])]]

    def feature(self, number: object) -> tuple[str, Sequence[str] | None]:
        """A feature's name, and its levels by the rule's codes."""
        study, (own, is_flag) = self.study, pick(self._features, number, "feature")
        if "encoding" not in self.rule:
            return own, study.levels(own) and (study.coding(own).levels or study.levels(own))
        name, levels = own["name"], own["levels"]
        if name not in study.covariates or study.owner(name) != name:
            raise Malformed(f"it uses a covariate {name!r:.40}, and this instance has none of that name")
        coding = study.coding(name)
        if (levels is None) != (study.levels(name) is None) or own.get("kind", "number") != coding.kind:
            raise Malformed(f"it takes {name} for another kind of covariate than it is here")
        if coding.kind == "ordered" and list(own["order"]) != list(coding.levels):
            raise Malformed(f"it has other levels of {name}, or has them in another order, than this instance")
        if is_flag:
            if coding.flag is None:
                raise Malformed(f"it asks whether {name} is missing, which it never is in this instance")
            return coding.flag, None
        if coding.flag is not None and own["fill"] != coding.fill:
            raise Malformed(f"it fills a missing {name} with {own['fill']!r:.40}, not with {coding.fill!r}")
        return name, None if levels is None else [MISSING if level is None else level for level in levels]

    def terms(self, design: Plain) -> list[Term]:
        found = []
        for term in design["terms"]:
            name, levels = self.feature(term["feature"])
            column = name, None if levels is None else pick(levels, term["level"], f"{name}'s level")
            found.append(Term(column, exact(term["mean"]), exact(term["scale"])))
            if found[-1].scale <= 0:
                raise Malformed(f"the scale of {name} is not positive")
        return found

    def by_outcome(self, values: Sequence[object], what: str) -> Vector:
        """In the study's order: by name if the names agree, and else by position."""
        ours, theirs = self.study.outcomes, list(self.rule.get("outcomes", ()))
        numbers = exact_list(values, len(ours), what)
        return [numbers[theirs.index(name)] for name in ours] if sorted(theirs) == sorted(ours) else numbers

    def limit(self, value: Fraction, strict: Fraction, loose: Fraction, fault: str) -> None:
        """Hold a value to at most `loose`, and note if it is over `strict` by more than rounding."""
        if value > strict + (loose - strict) / 1000:
            (self.faults if value > loose else self.allowances).append(fault)

    def at_most(self, count: int, setting: str, noun: str) -> None:
        if (most := self.settings.get(setting)) is not None and count > most:
            self.faults.append(f"it has {count} {noun}, over {setting}={most}")


@dataclass(frozen=True)
class Behaviour:
    """What a class's reader finds that a rule does."""

    regions: list[int]
    predictions: list[Vector | None]
    """For each type; None where the rule abstains."""
    regularisation: Fraction = Fraction(0)
    effects: Sequence[Vector | None] = ()
    """For each region, if it predicts a constant."""
    boxes: Sequence[Box] = ()
    """For each leaf or interval."""
    splits: Sequence[tuple[str, float | None]] = ()
    """A tree's, with the root first: the feature, and the threshold unless that is a category."""
    columns: frozenset[str] = frozenset()
    """The covariates that a tree splits on, or that a linear rule has terms in."""
    slopes: Mapping[str, Vector] = field(default_factory=dict)
    """A linear rule's, by feature."""
    terms: tuple[Column, ...] = ()


def constant_fit(reading: Reading, regions: list[int], count: int) -> Behaviour:
    """For a rule with a row of effects for each of `count` regions."""
    rows = reading.rule["effects"]
    if len(rows) != count:
        raise Malformed(f"it has {count} regions, but effects for {len(rows)}")
    effects = [None if row and set(row) == {None} else reading.by_outcome(row, "effects") for row in rows]
    return Behaviour(regions, [effects[region] for region in regions], effects=effects)
