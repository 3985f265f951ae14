"""What `check` found, as an object, as text and as JSON."""

from __future__ import annotations

import dataclasses
import decimal
import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ignorance_opt.catalogue.solutions import bare
from ignorance_opt.core.rule import Rule

_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class Verdict:
    """What `check` found.

    Attributes
    ----------
    name, description : str
        The instance; and, unless it is of the collection, its problem, data and cost in words.
    valid : bool
        Whether the solution holds a rule of the instance's class.
    faults : tuple of str
        Why it does not.
    objective : float or None
        The rule's objective, if it has one.
    exact_objective : fractions.Fraction or None
        The same with no rounding.
    best_known, bound : float or None
        The collection's objective and bound. They are None for any other instance.
    beats_best_known : bool
        Whether the rule is valid and better than the collection's, by more than 1e-9 as a gap.
    certified : bool
        Whether it was proven from the data that no rule of the class beats this one by more than the gap.
    certified_bound, certified_gap : fractions.Fraction or None
        The proven lower bound on the objective of every rule, and this rule's gap to it. A bound that is too low to
        certify the rule is given too, if one was proven.
    refuted : bool
        Whether the checker has examined a valid rule that beats this one by more than the gap. A rule that is not
        certified need not be refuted.
    better_rule, better_objective : Rule and fractions.Fraction, or None
        The rule that refutes it, and its objective.
    outcome : str
        How the attempt to certify ended: "certified", "refuted", "out of reach", "time limit", "weak bound",
        "interrupted" or "contradicted"; or, if none was made, "not asked" or "not valid".
    reason : str
        Why the rule is not certified, in words.
    relaxed : tuple of str
        The limits that the proof ignored. The bound holds with them and without them.
    contradictions : tuple of str
        Where a valid rule lies under a bound, or a result misstates its own objective, gap or status; each by more
        than 1e-6 as a gap, or by anything at all for a certified bound.
    remarks : tuple of str
        The tolerances that the rule needs, and whether a result was solved on another instance or under added rows.
    unverified : tuple of str
        Each bound that a result or the collection claims, unless the certified one is as high.
    """

    name: str
    source: str
    faults: tuple[str, ...]
    exact_objective: Fraction | None
    best_known: float | None
    bound: float | None
    noise: float
    contradictions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    unverified: tuple[str, ...] = ()
    description: str = ""
    outcome: str = "not asked"
    reason: str = "no certificate was asked for"
    certified_bound: Fraction | None = None
    certified_gap: Fraction | None = None
    relaxed: tuple[str, ...] = ()
    better_rule: Rule | None = None
    better_objective: Fraction | None = None

    @property
    def valid(self) -> bool:
        return not self.faults

    @property
    def certified(self) -> bool:
        return self.outcome == "certified"

    @property
    def refuted(self) -> bool:
        return self.outcome == "refuted"

    @property
    def objective(self) -> float | None:
        return None if self.exact_objective is None else as_float(self.exact_objective)

    @property
    def beats_best_known(self) -> bool:
        return self.valid and self._excess < -_ROUNDING

    @property
    def _excess(self) -> float:
        """How far the objective lies above the best known one, as a share of that + noise."""
        if self.objective is None or self.best_known is None:
            return math.nan
        return (self.objective - self.best_known) / (self.best_known + self.noise)

    def summary(self) -> str:
        """Describe the findings.

        Returns
        -------
        str
            What `ignorance-opt check` prints.
        """
        head = "VALID: the rule is in the class." if self.valid else "NOT VALID:"
        lines = [f"{self.name}: {self.source}", *filter(None, [self.description]), head]
        lines += [f"  - {fault}" for fault in self.faults]
        figures = {"objective": self.objective, "best known": self.best_known, "bound": self.bound}
        lines += [f"{name:<11}{value: .12g}" for name, value in figures.items() if value is not None]
        lines += [*self._comparison(), *self._certificate()]
        lines += [f"CONTRADICTION: {text}." for text in self.contradictions]
        lines += [f"Note: {text}." for text in (*self.remarks, *self.unverified)]
        return "\n".join(map(_printable, lines))

    def _comparison(self) -> Iterator[str]:
        if not self.valid or self.objective is None or self.best_known is None:
            return
        low, high = sorted([self.objective, self.best_known])
        comparison = "BEATS" if self.beats_best_known else "is worse than"
        differs = f"It {comparison} the best known rule, by a gap of {100 * (high - low) / (high + self.noise):.3g}%."
        yield differs if abs(self._excess) > _ROUNDING else "It equals the best known rule."

    def _certificate(self) -> Iterator[str]:
        if self.certified:
            yield f"CERTIFIED: no rule of the class is better by more than a gap of {_percent(self.certified_gap)}."
        elif self.refuted:
            yield f"REFUTED: {self.reason}."
        elif self.outcome not in ("not asked", "not valid"):
            yield f"NOT CERTIFIED: {self.reason}. This does not show that a better rule exists."
        if self.certified_bound is not None:
            bound = _rounded(self.certified_bound, 12, decimal.ROUND_FLOOR)
            gap = "" if self.certified else f", which leaves a gap of {_percent(self.certified_gap)}"
            yield f"It is proven that no rule has an objective under {bound}{gap}."
            if self.relaxed:
                yield f"The proof relaxed {', '.join(self.relaxed)}, so its bound holds for a larger class too."
        if self.better_rule is not None:
            yield "The better rule is:"
            yield from (f"  {line}" for line in str(self.better_rule).splitlines())

    def document(self) -> dict[str, Any]:
        names = [field.name for field in dataclasses.fields(self)]
        names += ["valid", "objective", "beats_best_known", "certified", "refuted"]
        return {name: _plain(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        return self.summary()


def _printable(line: str) -> str:
    """A name in a stranger's file must not be able to begin a line, or to steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


def as_float(value: Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _percent(gap: Fraction | None) -> str:
    """Rounded up."""
    return f"{_rounded(100 * (gap or Fraction(0)), 3, decimal.ROUND_CEILING)}%"


def _rounded(value: Fraction, digits: int, direction: str) -> str:
    context = decimal.Context(digits, direction)
    number = context.divide(value.numerator, value.denominator).normalize(context)
    return f"{number:f}" if -5 < number.adjusted() < 12 else f"{number:e}"


def _plain(value: Any) -> Any:
    if isinstance(value, Fraction):  # Through Decimal, since Python refuses to print an int of thousands of digits.
        return f"{Decimal(value.numerator)}/{Decimal(value.denominator)}"
    return bare(value) if isinstance(value, Rule) else value
