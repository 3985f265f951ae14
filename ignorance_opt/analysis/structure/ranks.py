"""The data's statistics ranked among those of its copies."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ignorance_opt.analysis.structure.assignment import fewest_in_an_arm, is_lopsided
from ignorance_opt.analysis.structure.reassigned import Reassigned
from ignorance_opt.analysis.structure.rule_families import BETWEEN, LEVELS, ONE_SPLIT, Families
from ignorance_opt.analysis.structure.scores import Scores
from ignorance_opt.analysis.structure.tails import bernstein_bound, rows_for_tails
from ignorance_opt.core.errors import counted
from ignorance_opt.evidence.participants import Participants
from ignorance_opt.search.signs import DRAWS
from ignorance_opt.util.arrays import Floats

_FIRST, _FOR_A_FINDING, _MOST, _MOST_IF_COSTLY, _CHEAP_WORK = 256, 1024, 16_384, 4096, 2e5
_SEEDS_AT_ONCE, _DOUBT, _TIE = 8, 1e-3, 1e-9
_FEWEST_IN_AN_ARM, _LARGEST_LEAF = 4, 0.4
_HEAVY_TAILS = (
    "a few scores are so much larger than the rest that only a very large difference could be told from their absence "
    "(look for outliers; an experiment with unequal arms can be tested from its outcomes)"
)


@dataclass(frozen=True)
class RankTest:
    p_value: float
    draws: int
    families: dict[str, tuple[float, float]]
    """Each one's statistic, and its own p-value."""
    critical: float
    """The gain at which one split alone would be a finding."""
    margin: float
    """How many standard errors the best rule lies beyond what a finding needs."""
    rarest: float | None = None
    """The share of the rows in the smallest rare group, if there is one."""
    reassigned: bool = False
    """Whether new assignments of the treatment were tried as well as random signs."""
    by_reassigning: bool = False
    """Whether these figures are theirs."""
    for_tails: int = 0
    """The rows that a side needed because of heavy tails."""
    refusal: str | None = None
    """Why no valid test can be made, if none can."""
    between: float | None = None
    """The squared t statistic at which a regression between sites would be a finding, if any was tried."""


Verdict = RankTest
"""The name under which pickles of released versions hold it."""
_UNTESTED = RankTest(1.0, 0, {}, math.inf, 0.0)


def in_batches(draw: Callable[[list[tuple[int, ...]]], Floats], seed: int, draws: range, threads: int) -> Floats:
    """Each few draws have a seed of their own, so the number of threads changes nothing."""
    seeds: list[tuple[int, ...]] = [(seed, at) for at in draws[::DRAWS]]
    step = min(_SEEDS_AT_ONCE, math.ceil(len(seeds) / threads))
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(draw, (seeds[at : at + step] for at in range(0, len(seeds), step)))))


def verdict(scores: Scores, alpha: float, seed: int, threads: int, draws: int | None = None) -> RankTest:
    """In a lopsided experiment, the larger p-value of random signs and of new assignments.

    Signs allow for noise that differs in any way between arms and clusters, but take it to be symmetric. New
    assignments allow for any skew, but take the effect to be the same for each participant.
    """
    if scores.units < 2 or not scores.centred.any():
        return _UNTESTED
    if scores.experiment is None:
        return _without_a_design(scores, alpha, seed, threads, draws)
    if refusal := _too_small_an_arm(scores.experiment):
        return replace(_UNTESTED, refusal=refusal)
    signs = _until_clear(Families(scores), alpha, seed, threads, draws)
    if not signs.draws or not is_lopsided(scores.experiment):
        return signs
    tried = [signs]
    for copies in Reassigned(scores).either_way():
        enough = draws or (_FIRST if any(own.p_value > alpha for own in tried) else None)
        tried.append(replace(_until_clear(copies, alpha, seed, threads, enough), by_reassigning=True))
    critical, margin = max(own.critical for own in tried), min(own.margin for own in tried)
    return replace(max(tried, key=lambda own: own.p_value), critical=critical, margin=margin, reassigned=True)


def _too_small_an_arm(people: Participants) -> str | None:
    if (fewest := fewest_in_an_arm(people)) >= _FEWEST_IN_AN_ARM:
        return None
    units = counted(fewest, "participant" if people.cluster is None else "cluster")
    advice = "" if people.arm is None else " (if it is a treated arm, leave it out of `treated` to test the others)"
    return f"an arm has only {units}, and it takes {_FEWEST_IN_AN_ARM} to tell its noise from structure{advice}"


def _without_a_design(scores: Scores, alpha: float, seed: int, threads: int, draws: int | None) -> RankTest:
    """Random signs, on sides that are large enough for the tails. A smaller side must pass Bernstein's inequality."""
    rows = rows_for_tails(scores)
    found = replace(_UNTESTED, refusal=_HEAVY_TAILS)
    if rows <= _LARGEST_LEAF * len(scores):
        found = replace(_until_clear(Families(scores, None, rows), alpha, seed, threads, draws), for_tails=rows)
    if rows and found.p_value > alpha:
        gain, p_value = bernstein_bound(scores)
        if p_value <= alpha:
            return replace(_UNTESTED, p_value=p_value, families={ONE_SPLIT: (gain, p_value)})
    return found


def _until_clear(families: Families, alpha: float, seed: int, threads: int, draws: int | None) -> RankTest:
    """Unless `draws` is given, they double until it is clear on which side of alpha the p-value lies."""
    from scipy.special import bdtr, bdtrc

    if not families.names:
        return _UNTESTED
    most = max(_MOST if families.work < _CHEAP_WORK else _MOST_IF_COSTLY, math.ceil(100 / alpha))
    table, wanted = families.observed(), draws or _FIRST
    while True:
        table = np.vstack([table, in_batches(families.drawn, seed, range(len(table) - 1, wanted), threads)])
        found = _ranked(families.names, table[: wanted + 1], alpha)
        beaten = round(found.p_value * (wanted + 1)) - 1
        below = bdtr(beaten, wanted, alpha) < _DOUBT and wanted >= _FOR_A_FINDING
        if draws or wanted >= most or below or bdtrc(beaten - 1, wanted, alpha) < _DOUBT:
            return replace(found, rarest=min((float(own.mean()) for own in families.rare), default=None))
        wanted *= 2


def _ranked(names: list[str], table: Floats, alpha: float) -> RankTest:
    """The first row is the data's. Every row is treated alike: it gets the least of its ranks in the families.

    A side that happens to hold no rare event has copies that hardly vary, among which a small gain ranks first. So a
    gain's p-value is at least that of normal theory with no search.
    """
    from scipy.special import chdtrc, chdtri

    spread = np.maximum(table.std(axis=0), _TIE * np.abs(table).max(axis=0) + 1e-300)
    standard, plain = (table - table.mean(axis=0)) / spread, len(names) - (LEVELS in names)
    if LEVELS in names:
        standard = np.column_stack([standard[:, :plain], standard[:, plain:].max(axis=1)])
    ranks = np.column_stack([len(own) - np.searchsorted(np.sort(own), own - 1e-6) for own in standard.T])
    least, highest = ranks.min(axis=1), standard.max(axis=1)
    as_extreme = (least < least[0]) | ((least == least[0]) & (highest >= highest[0] - 1e-6))
    statistics = [*table[0, :plain].tolist(), float(standard[0, -1])]
    p_values = ranks[0] / len(table)
    p_values[:plain] = np.maximum(p_values[:plain], chdtrc(1, np.maximum(table[0, :plain], 0)))
    own = dict(zip(names, zip(statistics, p_values.tolist(), strict=False), strict=False))
    needed = np.sort(least[1:])[int(alpha * len(table))]
    critical = np.maximum(np.sort(table[1:, :plain], axis=0)[-min(needed, len(table) - 1)], chdtri(1, alpha))
    margin = float((np.sqrt(table[0, :plain]) - np.sqrt(critical)).max(initial=0.0))
    one_split = float(critical[0]) if ONE_SPLIT in names else math.inf
    between = float(critical[names.index(BETWEEN)]) if BETWEEN in names else None
    p_value = float(max(as_extreme.mean(), p_values.min()))
    return RankTest(p_value, len(table) - 1, own, one_split, margin, between=between)
