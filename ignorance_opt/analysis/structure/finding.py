"""`structure_test`, and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.analysis.inference import checked_alpha, normal_quantile
from ignorance_opt.analysis.structure.ranks import RankTest, verdict
from ignorance_opt.analysis.structure.scores import Scores, scores_of
from ignorance_opt.analysis.structure.thresholds import least_leaf
from ignorance_opt.core.errors import Seed, integer, integer_seed, listing, warn
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import ratio_text
from ignorance_opt.solvers.machine import available_cores
from ignorance_opt.util.arrays import sum_by

_MISSED = 0.2
_REASSIGNED = "the treatment assigned again"
_BOUNDED = "The scores have heavy tails, so the p-value is Bernstein's bound, which allows for trying every split."


@dataclass(frozen=True, eq=False, repr=False)
class StructureTest(Presented):
    """What `structure_test` found.

    Attributes
    ----------
    p_value : float
        If the average effect were the same whatever the covariates, the chance of a best rule as good as this one.
    structure_found : bool
        Whether `p_value` is at most `alpha`.
    detectable : dict
        For each outcome, the difference between two halves of the study that the test would find four times in five.
        It is infinite if the study is too small for that. For ratios it is a difference of logarithms.
    table : frame
        A row per family of rules, with its best rule's statistic and the p-value that it would have by itself.
    draws : int
        How many copies of the data were searched for that p-value.
    why_untested : str or None
        If the data cannot support a valid test, the reason. The p-value is then 1.
    """

    alpha: float
    detectable: dict[str, float]
    _verdict: RankTest
    _copies: str
    _unit: str | None
    _ratio: bool

    def __setstate__(self, state: dict[str, object]) -> None:
        """A pickle of version 0.3 names only what was given random signs."""
        if "_signs" in state:
            state["_copies"] = f"with a random sign for each {state.pop('_signs')}."
        vars(self).update(state)

    @property
    def p_value(self) -> float:
        return self._verdict.p_value

    @property
    def draws(self) -> int:
        return self._verdict.draws

    @property
    def why_untested(self) -> str | None:
        return self._verdict.refusal

    @property
    def structure_found(self) -> bool:
        return self.p_value <= self.alpha

    @property
    def table(self) -> pd.DataFrame:
        rows = [(name, *figures) for name, figures in self._verdict.families.items()]
        return pd.DataFrame(rows, columns=["family", "statistic", "p_value"])

    def _p_text(self) -> str:
        """With enough digits to show on which side of alpha it lies."""
        if self.p_value < 0.001 <= self.alpha:
            return "p < 0.001"
        texts = (np.format_float_positional(self.p_value, digits, False, False, "-") for digits in range(2, 18))
        side = np.sign(self.p_value - self.alpha)
        return f"p = {next(text for text in texts if np.sign(float(text) - self.alpha) == side)}"

    def _power_text(self) -> str:
        if not self.draws:
            return "There was nothing to test: the effects or the covariates do not vary, or the rows are too few."
        if not all(map(math.isfinite, self.detectable.values())):
            return "This study is too small to find a difference between two halves reliably, however large."
        several, unit = len(self.detectable) > 1, f" {self._unit}" * bool(self._unit and not self._ratio)
        sizes = [
            f"a factor of {ratio_text(size)}" if self._ratio else rounded(size, size)
            for size in self.detectable.values()
        ]
        each = listing(f"{size} in {name}" for size, name in zip(sizes, self.detectable, strict=True))
        if several:
            lead = "It would have found any one of these differences between two halves of the study"
            return f"{lead} four times in five: {each}{f', all in{unit}' * bool(unit)}."
        return f"Had two halves of the study differed by {sizes[0]}{unit}, it would have found that four times in five."

    def _untested_text(self) -> str:
        return f"These data cannot support a valid test of structure: {self.why_untested}."

    def _details(self) -> list[Section]:
        if not self.draws:
            return [Section("The test", _BOUNDED, self.table.round({"statistic": 2}))] if self._verdict.families else []
        how = (
            f"Each family's best rule was ranked among the best on {self.draws:,} copies of the data {self._copies} "
            "The p-value allows for trying all the families."
        )
        return [Section("The test", how, self.table.round({"statistic": 2, "p_value": len(str(self.draws))}))]

    def _sections(self) -> list[Section]:
        text = f"The covariates matter ({self._p_text()})."
        if self.why_untested:
            text = self._untested_text()
        elif not self.structure_found:
            text = f"No structure was found ({self._p_text()}). {self._power_text()}"
        return [Section("Test of structure", text), *self._details()]


def structure_test(
    evidence: Evidence, alpha: float = 0.05, seed: Seed = 0, *, draws: int | None = None, threads: int | None = None
) -> StructureTest:
    """Test whether the average effect differs with the covariates.

    The statistics are the exact optima of a few families of rules: one split, two levels of splits, one slope, and a
    category's levels. They are computed again on copies of the data in which each participant, row or cluster has a
    random sign. Unless an experiment has two equal arms, a finding must also stand among copies in which the treatment
    is assigned again. An experiment is tested on its participants, so its matching plays no part. Where the data
    cannot support a valid test, it warns and finds nothing.

    Parameters
    ----------
    evidence : Evidence
        From an experiment, from scores or from a table. Its clusters, strata, weights and outcomes are all used.
    alpha : float
        The error rate.
    seed : int
        Seeds the copies.
    draws : int or None
        How many copies to search. By default it goes on until the verdict is clear, up to 16,384 or 100 / alpha.
    threads : int or None
        How many threads to use; by default every core. The result does not depend on it.

    Returns
    -------
    StructureTest
        The p-value, and how large a difference the study could find.

    Examples
    --------
    >>> import ignorance_opt as ig, numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> ig.structure_test(ig.Evidence(x, noise + (x > 0), [1] * 200)).structure_found
    True
    >>> ig.structure_test(ig.Evidence(x, noise, [1] * 200)).structure_found
    False
    """
    level, fixed = checked_alpha(alpha), None if draws is None else integer("draws", draws, 19)
    scores = scores_of(checked_evidence(evidence))
    found = verdict(scores, level, integer_seed(seed), thread_count(threads), fixed)
    sizes = dict(zip(evidence.outcomes, _detectable(scores, found.critical, level), strict=True))
    test = StructureTest(level, sizes, found, _copies(scores, found), evidence.effect_unit, bool(evidence.ratio))
    if test.why_untested:
        warn(test._untested_text())
    return test


def _copies(scores: Scores, found: RankTest) -> str:
    """How they were made."""
    unit = "row" if scores.people is None else "participant"
    unit = unit if scores.cluster is None else "cluster" + " or block" * (scores.people is not None)
    signs = f"a random sign for each {unit}"
    text = f"with {signs}."
    if found.reassigned:
        this, other = (_REASSIGNED, signs) if found.by_reassigning else (signs, _REASSIGNED)
        text = f"with {this}. As there are not two equal arms, copies with {other} were tried too."
        text += " The larger p-value counts."
    if scores.capped:
        text += f" Weights were capped in the test, so that no {unit} dominates it."
    if found.for_tails > least_leaf(len(scores)):
        text += f" The scores have heavy tails, so each side of a split had to hold {found.for_tails:,} rows."
    return text


def thread_count(threads: int | None) -> int:
    return available_cores() if threads is None else integer("threads", threads, 1)


def _detectable(scores: Scores, critical: float, alpha: float) -> list[float]:
    """Two halves of whole units differ with twice the pooled effect's error s. A true difference d also raises the
    squares from which that error is judged, by k d^2, so it is found if it is seen as at least c (s^2 + k d^2)^(1/2).

    One copy in 2^(units - 1) has the data's own signs or their opposites. Unless that is well under alpha, the
    p-value is too coarse for this to hold.
    """
    error = 2 * np.sqrt(np.sum(sum_by(scores.unit, scores.restored, scores.units) ** 2, axis=0))
    needed, z = max(1.0, critical - (len(error) - 1)), normal_quantile(_MISSED)  # Other outcomes add 1 each.
    room = 1 - needed * float(np.sum(np.bincount(scores.unit, scores.share) ** 2))
    if room <= 0 or 0.5 ** (scores.units - 1) > alpha / 5:
        return [math.inf] * len(error)
    return [float(own) * (z + math.sqrt(z**2 + room * (needed - z**2))) / room for own in error]
