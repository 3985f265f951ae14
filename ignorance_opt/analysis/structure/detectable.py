"""How large a difference between two halves of a study the test would find four times in five."""

from __future__ import annotations

import math

import numpy as np

from ignorance_opt.analysis.inference import normal_quantile
from ignorance_opt.analysis.structure.between import FEWEST_FREE, BetweenSites
from ignorance_opt.analysis.structure.ranks import RankTest
from ignorance_opt.analysis.structure.scores import Scores
from ignorance_opt.analysis.structure.site_means import SiteMeans
from ignorance_opt.util.arrays import Floats, sum_by

_MISSED = 0.2


def detectable(scores: Scores, found: RankTest, alpha: float) -> tuple[list[float], str]:
    """The difference for each outcome, and what it is that is halved."""
    if (sites := scores.sites) is None:
        return _of_units(scores, scores.restored, found.critical, alpha), "the study"
    divisible = float(sites.share @ (sites.units > 1))
    varying = np.count_nonzero(np.ptp(scores.matrix, axis=0))
    if divisible > 0.5 and len(BetweenSites(scores).features) < varying:
        return _of_units(scores, sites.restored / divisible, found.critical, alpha), "each site"
    return _of_sites(sites, found.between or found.critical), "the sites"


def _of_units(scores: Scores, restored: Floats, critical: float, alpha: float) -> list[float]:
    """Two halves of whole units differ with twice the pooled effect's error s. A true difference d also raises the
    squares from which that error is judged, by k d^2, so it is found if it is seen as at least c (s^2 + k d^2)^(1/2).

    One copy in 2^(units - 1) has the data's own signs or their opposites. Unless that is well under alpha, the
    p-value is too coarse for this to hold.
    """
    error = 2 * np.sqrt(np.sum(sum_by(scores.unit, restored, scores.units) ** 2, axis=0))
    needed, z = max(1.0, critical - (len(error) - 1)), normal_quantile(_MISSED)  # Other outcomes add 1 each.
    room = 1 - needed * float(np.sum(np.bincount(scores.unit, scores.share) ** 2))
    if room <= 0 or 0.5 ** (scores.units - 1) > alpha / 5:
        return [math.inf] * len(error)
    return [float(own) * (z + math.sqrt(z**2 + room * (needed - z**2))) / room for own in error]


def _of_sites(sites: SiteMeans, critical: float) -> list[float]:
    """From the noncentral t distribution, if the sites in each half scatter as much as all of them do."""
    from scipy.special import nctdtrinc

    scatter = np.sum(sites.standard**2, axis=0)
    if sites.freedom < FEWEST_FREE or math.isinf(critical):
        return [math.inf] * len(scatter)
    errors = nctdtrinc(sites.freedom - 1, _MISSED, math.sqrt(max(1.0, critical - (len(scatter) - 1))))
    return [2 * float(errors) * math.sqrt(own / sites.freedom / (sites.root @ sites.root)) for own in scatter]
