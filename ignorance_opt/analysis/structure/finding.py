"""`structure_test`, and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.analysis.heterogeneity import heterogeneity
from ignorance_opt.analysis.inference import checked_alpha, p_text
from ignorance_opt.analysis.sites import sites_of
from ignorance_opt.analysis.structure.between import BetweenSites
from ignorance_opt.analysis.structure.detectable import detectable
from ignorance_opt.analysis.structure.ranks import RankTest, verdict
from ignorance_opt.analysis.structure.scores import Scores, scores_of
from ignorance_opt.analysis.structure.site_means import with_random_sites
from ignorance_opt.analysis.structure.thresholds import least_leaf
from ignorance_opt.core.errors import Seed, integer, integer_seed, listing, warn
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import ratio_text
from ignorance_opt.solvers.machine import available_cores

_LINED_UP = 0.5
"""The share of the scatter between sites that a covariate must account for, to be named as lining up with it."""
_REASSIGNED = "the treatment assigned again"
_BOUNDED = "The scores have heavy tails, so the p-value is Bernstein's bound, which allows for trying every split."


@dataclass(frozen=True, eq=False, repr=False)
class StructureTest(Presented):
    """What `structure_test` found.

    Attributes
    ----------
    p_value : float
        If the average effect were the same whatever the covariates, the chance of a best rule as good as this one.
        Each site may have a random effect of its own, unless the site's name is a covariate.
    structure_found : bool
        Whether `p_value` is at most `alpha`.
    covariates_matter : bool
        The same, unless the site's name is a covariate. Then the other covariates must also pass the test by
        themselves, with a random effect for each site.
    sites_differ : bool
        Whether `heterogeneity` finds that the sites, or a table's studies or rows, have different effects.
    detectable : dict
        For each outcome, the difference between two halves of the study that the test would find four times in five.
        It is infinite if the study is too small for that. For ratios it is a difference of logarithms. With sites,
        they are halves of each site, or halves of the sites if the covariates hardly vary within them.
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
    sites_differ: bool = False
    _sites: str = "sites"
    _halved: str = "the study"
    _others: RankTest | None = None
    """If the site's name is a covariate and there is a finding: the test of the other covariates."""
    _lined_up: str = ""
    """A sentence that names a covariate which may or may not explain why the sites differ."""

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
    def covariates_matter(self) -> bool:
        return self.structure_found and (self._others is None or self._others.p_value <= self.alpha)

    @property
    def table(self) -> pd.DataFrame:
        rows = [(name, *figures) for name, figures in self._verdict.families.items()]
        return pd.DataFrame(rows, columns=["family", "statistic", "p_value"])

    def _p_text(self) -> str:
        return p_text(self.p_value, self.alpha)

    def _power_text(self) -> str:
        if not self.draws:
            return "There was nothing to test: the effects or the covariates do not vary, or the rows are too few."
        if not all(map(math.isfinite, self.detectable.values())):
            if self._halved == "the sites":
                return "The covariates vary only between sites, which are too few to test them."
            return "This study is too small to find a difference between two halves reliably, however large."
        several, unit = len(self.detectable) > 1, f" {self._unit}" * bool(self._unit and not self._ratio)
        sizes = [
            f"a factor of {ratio_text(size)}" if self._ratio else rounded(size, size)
            for size in self.detectable.values()
        ]
        each = listing(f"{size} in {name}" for size, name in zip(sizes, self.detectable, strict=True))
        halves = f"two halves of {'the studies' if self._sites == 'studies' else self._halved}"
        if several:
            lead = f"The test would have found any one of these differences between {halves}"
            return f"{lead} four times in five: {each}{f', all in{unit}' * bool(unit)}."
        return f"Had {halves} differed by {sizes[0]}{unit}, the test would have found that four times in five."

    def _untested_text(self) -> str:
        return f"These data cannot support a valid test of structure: {self.why_untested}."

    def _finding(self) -> str:
        """What was found, in whole sentences."""
        p, others = self._p_text(), self._others
        if self.why_untested:
            return self._untested_text()
        if self.covariates_matter:
            return f"The covariates matter ({p_text(max(self.p_value, others.p_value if others else 0), self.alpha)})."
        if others is None and not self.sites_differ:
            return f"No structure was found ({p})."
        if others is None:
            return f"The {self._sites} differ, but the covariates are not shown to explain it ({p}).{self._lined_up}"
        if not others.draws:
            return f"The effect differs between sites ({p}). No other covariate could be tested.{self._lined_up}"
        rest = f"no other covariate is shown to matter by itself ({p_text(others.p_value, self.alpha)})"
        if self.sites_differ:
            return f"The effect differs between sites ({p}), but {rest}.{self._lined_up}"
        return f"The effect differs with the site or the other covariates ({p}), but {rest}."

    def _details(self) -> list[Section]:
        if not self.draws:
            return [Section("The test", _BOUNDED, self.table.round({"statistic": 2}))] if self._verdict.families else []
        how = (
            f"Each family's best rule was ranked among the best on {self.draws:,} copies of the data {self._copies} "
            "The p-value allows for trying all the families."
        )
        return [Section("The test", how, self.table.round({"statistic": 2, "p_value": len(str(self.draws))}))]

    def _sections(self) -> list[Section]:
        power = [] if self.structure_found or self.why_untested else [self._power_text()]
        return [Section("Test of structure", " ".join([self._finding(), *power])), *self._details()]


def structure_test(
    evidence: Evidence, alpha: float = 0.05, seed: Seed = 0, *, draws: int | None = None, threads: int | None = None
) -> StructureTest:
    """Test whether the average effect differs with the covariates.

    The statistics are the exact optima of a few families of rules: one split, two levels of splits, one slope, and a
    category's levels. They are computed again on copies of the data in which each participant, row or cluster has a
    random sign. Unless an experiment has two equal arms, a finding must also stand among copies in which the treatment
    is assigned again. An experiment is tested on its participants, so its matching plays no part. Where the data
    cannot support a valid test, it warns and finds nothing.

    With sites, each may have a random effect of its own, so a covariate that is constant within sites needs enough
    sites and not only enough rows. If the site's name is a covariate, differences between sites are structure too, and
    `covariates_matter` says whether anything else was found.

    Parameters
    ----------
    evidence : Evidence
        From an experiment, from scores or from a table. Its sites, clusters, strata, weights and outcomes are all used.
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
    settings = level, integer_seed(seed), thread_count(threads), fixed
    plain, name = scores_of(checked_evidence(evidence)), site_features(evidence)
    random = with_random_sites(plain.hiding(name) if name else plain)
    found = verdict(scores := plain if name else random, *settings)
    others = verdict(random, *settings) if name and found.p_value <= level else None
    sizes, halved = detectable(scores, found, level)
    spread = heterogeneity(evidence, level)
    test = StructureTest(
        level,
        dict(zip(evidence.outcomes, sizes, strict=True)),
        found,
        _copies(scores, found),
        evidence.effect_unit,
        bool(evidence.ratio),
        sites_differ=bool(spread and spread.differ),
        _sites=spread._plural if spread else "sites",
        _halved=halved,
        _others=others,
        _lined_up=_lined_up(random),
    )
    if test.why_untested:
        warn(test._untested_text())
    return test


def site_features(evidence: Evidence) -> list[int]:
    """Those that name the site: its own column, and any category with one level for each site."""
    if evidence.site is None or (sites := sites_of(evidence)) is None or len(sites.names) < 2:
        return []
    found = set() if sites.column is None else set(evidence.encoding.features_of(sites.column))
    matrix, first = (evidence.participants or evidence).matrix, np.unique(sites.code, return_index=True)[1]
    for position, feature in enumerate(evidence.encoding.features):
        own = matrix[first, position]
        if feature.levels and len(set(own)) == len(own) and (matrix[:, position] == own[sites.code]).all():
            found.add(position)
    return sorted(found)


def _lined_up(scores: Scores) -> str:
    if scores.sites is None or (name := BetweenSites(scores).lined_up(_LINED_UP)) is None:
        return ""
    return f" The differences line up with {name}, but {len(scores.sites)} sites are too few to tell that from chance."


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
    if sites := scores.sites:
        how = "rotated at random, which takes them to be normal" if sites.rotated else "given random signs of their own"
        text += f" That was done within sites. The {len(sites):,} sites' means were {how}."
    if scores.capped:
        text += f" Weights were capped in the test, so that no {unit} dominates it."
    if found.for_tails > least_leaf(len(scores)):
        text += f" The scores have heavy tails, so each side of a split had to hold {found.for_tails:,} rows."
    return text


def thread_count(threads: int | None) -> int:
    return available_cores() if threads is None else integer("threads", threads, 1)
