"""The exact checker's findings on a solution, set beside what the collection knows."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ignorance_opt.catalogue.entries import TOLERANCE, Record, entry_named
from ignorance_opt.catalogue.solutions import Rejected, Submission, submission
from ignorance_opt.checker.score import Examination, examine
from ignorance_opt.checker.study import Study
from ignorance_opt.core.costs import Cost, FollowUp
from ignorance_opt.core.errors import real
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result, Status

_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class Verdict:
    """What `check` found.

    Attributes
    ----------
    name : str
        The instance.
    valid : bool
        Whether the solution holds a rule of the instance's class.
    faults : tuple of str
        Why it does not.
    objective : float or None
        The rule's objective, if it has one.
    exact_objective : fractions.Fraction or None
        The same with no rounding.
    best_known, bound : float
        The collection's objective and bound.
    beats_best_known : bool
        Whether the rule is valid and better than the stored one, by more than 1e-9 as a gap.
    contradictions : tuple of str
        Where a valid rule lies under the stored bound, a result's bound lies over the stored rule's objective, or a
        result misstates its own objective, gap or status; each by more than 1e-6 as a gap.
    remarks : tuple of str
        The tolerances that the rule needs, and whether a result was solved on another instance or under added rows.
    """

    name: str
    source: str
    faults: tuple[str, ...]
    exact_objective: Fraction | None
    best_known: float
    bound: float
    noise: float
    contradictions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def valid(self) -> bool:
        return not self.faults

    @property
    def objective(self) -> float | None:
        try:
            return None if self.exact_objective is None else float(self.exact_objective)
        except OverflowError:
            return math.inf

    @property
    def beats_best_known(self) -> bool:
        return self.valid and self._excess(self.best_known) < -_ROUNDING

    def _excess(self, figure: float) -> float:
        """How far the objective lies above a figure, as a share of the best known objective + noise."""
        return math.nan if self.objective is None else (self.objective - figure) / (self.best_known + self.noise)

    def summary(self) -> str:
        """Describe the findings.

        Returns
        -------
        str
            What `ignorance-opt check` prints.
        """
        head = "VALID: the rule is in the class." if self.valid else "NOT VALID:"
        lines = [f"{self.name}: {self.source}", head, *(f"  - {fault}" for fault in self.faults)]
        figures = {"objective": self.objective, "best known": self.best_known, "bound": self.bound}
        lines += [f"{name:<11}{value: .12g}" for name, value in figures.items() if value is not None]
        if self.valid and self.objective is not None:
            low, high = sorted([self.objective, self.best_known])
            comparison = "BEATS" if self.beats_best_known else "is worse than"
            differs = (
                f"It {comparison} the best known rule, by a gap of {100 * (high - low) / (high + self.noise):.3g}%."
            )
            lines.append(
                differs if abs(self._excess(self.best_known)) > _ROUNDING else "It equals the best known rule."
            )
        lines += [f"CONTRADICTION: {text}." for text in self.contradictions]
        return "\n".join([*lines, *(f"Note: {text}." for text in self.remarks)])

    def document(self) -> dict[str, Any]:
        exact = self.exact_objective  # Through Decimal, since Python refuses to print an int of thousands of digits.
        fraction = None if exact is None else f"{Decimal(exact.numerator)}/{Decimal(exact.denominator)}"
        derived = {name: getattr(self, name) for name in ("valid", "objective", "beats_best_known")}
        return dataclasses.asdict(self) | derived | {"exact_objective": fraction}

    def __repr__(self) -> str:
        return self.summary()


def check(
    name: str,
    solution: Rule | Result | str | os.PathLike[str] | None = None,
    formulation: str = "auto",
    tolerance: float = 1e-5,
) -> Verdict:
    """Check a solution of an instance of the collection, in exact arithmetic and apart from every search.

    Parameters
    ----------
    name : str
        The instance.
    solution : Rule, Result, path or None
        A file may hold a saved result, a bare rule as JSON, or a solver's solution of an exported model. With None,
        the stored rule is checked.
    formulation : str
        The model that a solver's file is for. By default each that can be exported is tried.
    tolerance : float
        By how much the values in a solver's file may miss a bound, an integer or a row. The rule that they stand
        for gets no such allowance.

    Returns
    -------
    Verdict
        Whether the rule is in the class, what it scores, and how that compares with the best known.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> verdict = ig.check("tree-clear-20-d2", ig.solve(*ig.load_instance("tree-clear-20-d2")))
    >>> print(verdict.valid, verdict.beats_best_known)
    True False
    """
    entry, tolerance = entry_named(name), real("tolerance", tolerance, 0.1)
    evidence, known = entry.evidence(), entry.known
    try:
        given = submission(entry, evidence, solution, formulation, tolerance)
    except Rejected as error:
        source = os.path.basename(solution) if isinstance(solution, (str, os.PathLike)) else "a result"
        return Verdict(name, source, (str(error),), None, known.objective, known.bound, known.noise)
    return _compared(known, given, examined(entry.problem, evidence, entry.cost, given.rule))


def _compared(known: Record, given: Submission, found: Examination) -> Verdict:
    verdict = Verdict(
        known.name, given.source, found.faults, found.objective, known.objective, known.bound, known.noise
    )
    if not verdict.valid:
        return verdict
    contradictions, remarks = [], [f"within the class's tolerance, {text}" for text in found.allowances]
    if verdict._excess(known.bound) < -TOLERANCE:
        cause = "that bound is wrong" + ", or the tolerances below made the difference" * bool(remarks)
        contradictions.append(f"the rule lies under the stored bound from {known.bound_by}, so {cause}")
    if given.claims is not None:
        contradictions += _false_claims(given.claims, verdict, given.constrained)
    return dataclasses.replace(verdict, contradictions=tuple(contradictions), remarks=(*remarks, *given.remarks))


def _false_claims(result: Result, verdict: Verdict, constrained: bool) -> Iterator[str]:
    """What a result says of its objective, bound, gap and status, against its exact objective and the stored rule."""
    assert verdict.objective is not None
    objective = verdict.objective
    slack = TOLERANCE * (max(objective, verdict.best_known) + verdict.noise)
    if not abs(objective - result.objective) <= slack:
        yield f"the result states an objective of {result.objective:.12g}, which is not what its rule scores"
    if not constrained and result.bound > verdict.best_known + TOLERANCE * (verdict.best_known + verdict.noise):
        yield f"the result's bound of {result.bound:.12g} lies above the stored rule's objective"
    elif result.bound > objective + slack:
        yield f"the result's bound of {result.bound:.12g} lies above its own rule's objective"

    scale = objective + verdict.noise
    shown = result.objective - result.bound
    if min(result.abs_gap, result.gap * (result.objective + verdict.noise)) < shown - slack:
        yield f"the result states a gap of {100 * result.gap:.3g}%, less than its own objective and bound show"
    if result.status is Status.OPTIMAL:
        asked = result.settings.get("gap")
        allowed = slack + scale * (asked if isinstance(asked, int | float) else 0.0)
        if not constrained and objective - verdict.best_known > allowed:
            yield "the result says that it is optimal, but the stored rule beats it by more than its gap allows"
        elif objective - result.bound > allowed:
            yield "the result says that it is optimal, but its bound does not prove that"


def examined(problem: Problem, evidence: Evidence, cost: Cost, rule: dict[str, Any]) -> Examination:
    return examine(problem.model_class.name, settings_of(problem), study_of(evidence, cost), rule)


def settings_of(problem: Problem) -> dict[str, Any]:
    return dataclasses.asdict(problem) | {"constraints": [item.saved() for item in problem.constraints]}


def study_of(evidence: Evidence, cost: Cost) -> Study:
    """Only the numbers as they were given go to the checker, which works out weights, costs and scales for itself."""
    sizes = [Fraction(size) for size in evidence.size.tolist()]
    variances = [sum(map(Fraction, row), Fraction(0)) / len(row) for row in evidence.variance.tolist()]
    costs: list[Fraction | None]
    if isinstance(cost, FollowUp):
        costs = [variance / (Fraction(cost.m) + 1) for variance in variances]
    else:
        costs = [None if math.isinf(own) else Fraction(own) for own in np.broadcast_to(cost, len(sizes)).tolist()]
    whole = sum(sizes)
    return Study(
        {str(name): values.tolist() for name, values in evidence.X.items()},
        evidence.outcomes,
        [list(map(Fraction, row)) for row in evidence.effect.tolist()],
        variances,
        [size / whole for size in sizes],
        costs,
        None if evidence.site is None else evidence.site.tolist(),
        evidence.site_name,
    )
