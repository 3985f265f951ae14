"""Each site's own estimate, and the variance with which a test of their differences may count it."""

from __future__ import annotations

import copy
import dataclasses
from dataclasses import dataclass

import numpy as np

from ignorance_opt.analysis.honest import estimate_among, sampled
from ignorance_opt.analysis.sites import Sites
from ignorance_opt.evidence.estimation import Estimate, effect_among, head_counts
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import Participants
from ignorance_opt.util.arrays import Floats, Ints, mean_by, sum_by

_BORROWED, _FAR_OFF = 20.0, 1000.0


@dataclass(frozen=True)
class SiteEstimates:
    """Arrays have a row for each site."""

    own: Estimate
    counts: dict[str, Ints]
    variance: Floats
    """For the test; NaN where a site cannot take part."""
    freedom: Floats
    """Of those variances."""


def site_estimates(evidence: Evidence, sites: Sites) -> SiteEstimates:
    if evidence.participants is not None:
        return _of_participants(evidence.participants, sites)
    count, code = len(sites.names), sites.code
    mass, counts = sum_by(code, evidence.weight, count), {"types": np.bincount(code, minlength=count)}
    if sampled(evidence, sites):  # The rows of one cluster are taken to share their whole error.
        value, error = (
            np.where(mass[:, None] > 0, mean_by(code, part, evidence.weight, count), np.nan)
            for part in (evidence.effect, np.sqrt(evidence.variance))
        )
        own = Estimate(value, error, np.full(count, np.inf))
        counts |= {} if evidence.cluster is None else {"clusters": 1 * (mass > 0)}
    else:
        within = copy.copy(evidence)
        within.between = _variance_within(evidence, code, count)
        ones = (np.ones((rows, 1)) for rows in counts["types"])
        own, more = _stacked([estimate_among(within, code == k, x, np.eye(1), True) for k, x in enumerate(ones)])
        counts |= more
    return SiteEstimates(own, counts, np.where(own.error > 0, own.error**2, np.nan), own.freedom)


def _stacked(found: list[tuple[dict[str, int], Estimate]]) -> tuple[Estimate, dict[str, Ints]]:
    parts = (np.concatenate([getattr(own, name) for _, own in found]) for name in ("value", "error", "freedom"))
    return Estimate(*parts), {name: np.array([counts[name] for counts, _ in found]) for name in found[0][0]}


def _variance_within(evidence: Evidence, code: Ints, count: int) -> Floats:
    """Of the true effects of one site's rows, which a few rows' own scatter would often miss.

    These are the moments of `MetaRegression`, in the closed form that thousands of sites need.
    """
    within = []
    for effect, variance in zip(evidence.effect.T, evidence.variance.T, strict=True):
        usable = (variance > 0) & (evidence.weight > 0)
        site, y, precision = code[usable], effect[usable, None], 1 / variance[usable]
        excess = precision @ (y - mean_by(site, y, precision, count)[site])[:, 0] ** 2 - (len(y) - len(set(site)))
        slope = precision @ (1 - precision / sum_by(site, precision, count)[site])
        within.append(max(0.0, excess) / slope if slope > 0 else 0.0)
    return np.array(within)


def _of_participants(people: Participants, sites: Sites) -> SiteEstimates:
    people, found, sizes = dataclasses.replace(people, covariates=None, matrix=people.matrix[:, :0]), [], []
    for k in range(len(sites.names)):
        there = people.take(sites.code == k)
        if (counts := head_counts(there)).get("clusters") == 1:  # What its participants share is the site's own effect.
            there = dataclasses.replace(there, cluster=None, block=None)
        if there.stratum is not None and np.ptp(there.stratum) == 0:  # Centring on other controls would add noise.
            there = dataclasses.replace(there, outcome=there.plain_outcome, block=None)
        found.append((counts, effect_among(there, np.ones((len(there), 1)), np.eye(1))))
        sizes.append(_variance_of_unit_noise(there))
    own, counts_by_site = _stacked(found)
    return SiteEstimates(own, counts_by_site, *_moderated(own, np.array(sizes)))


def _variance_of_unit_noise(people: Participants) -> float:
    """The variance that the estimate would have if each participant's outcome had an independent one of 1."""
    arm = np.zeros(len(people), np.int64) if people.treated is None else people.arm_numbers()
    weight = people.weight if people.treated is None else people.weight / people.arms()[1]
    return float(np.sum((weight / np.bincount(arm, weight)[arm]) ** 2))


def _moderated(own: Estimate, size: Floats) -> tuple[Floats, Floats]:
    """Each site's variance with `_BORROWED` degrees of freedom from all the sites, and the degrees that it then has.

    A small arm that happens to have no event looks exact, which even Welch's test takes for a difference. But a
    large site whose outcome is in smaller units must keep its own variance, so the more degrees of freedom a site
    has, the less the borrowed variance may exceed its own.
    """
    known = ~np.isnan(own.error)
    noise, freedom = np.nan_to_num(own.error**2 / size[:, None]), np.nan_to_num(own.freedom, nan=1.0)[:, None]
    pooled = (freedom * noise).sum(axis=0) / np.maximum((freedom * known).sum(axis=0), 1e-300)
    borrowed = np.where(noise > 1e-20 * pooled, np.minimum(pooled, noise * (1 + _FAR_OFF / freedom)), pooled)
    variance = size[:, None] * (freedom * noise + _BORROWED * borrowed) / (freedom + _BORROWED)
    exact = variance <= 1e-24 * np.nan_to_num(own.value**2).max(axis=0)
    return np.where(known & ~exact, variance, np.nan), own.freedom + _BORROWED
