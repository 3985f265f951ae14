"""How far some types' true effects differ, where their variances may be estimated from a few participants each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.participants import pieces_of
from ignorance_opt.util.arrays import Floats


@dataclass(frozen=True)
class _Law:
    """The scatter's mean and half its variance, as polynomials in the variance between types."""

    mean: tuple[float, float]
    half_variance: tuple[float, float, float]

    def tail(self, scatter: float, between: Floats) -> Floats:
        """By Satterthwaite's scaled chi-square."""
        mean, half = (np.polyval(own, between) for own in (self.mean, self.half_variance))
        scale = np.maximum(half, 1e-300) / np.maximum(mean, 1e-150)
        return np.asarray(chdtrc(np.maximum(mean / scale, 1.0), scatter / scale))


class Spread:
    """The weighted scatter of one outcome's estimates about their mean, against what their errors alone would make.

    Cochran's Q divides by each variance, and so is far too large if those are noisy. The scatter less its expectation
    is linear in them. It is unbiased, and taking them as known gives its variance too, since an estimated variance's
    square is too large by as much as its noise adds.
    """

    def __init__(self, evidence: Evidence, q: int) -> None:
        weight, effect = evidence.weight, evidence.effect[:, q]
        self.scatter = float(weight @ (effect - weight @ effect) ** 2) if np.ptp(effect) else 0.0
        self.laws = [_law(errors, weight) for errors in _errors(evidence, q)]

    def _tail(self, between: Floats) -> Floats:
        return np.asarray(np.max([law.tail(self.scatter, between) for law in self.laws], axis=0))

    @property
    def p_value(self) -> float:
        """Of the hypothesis that all the true effects are equal."""
        return float(self._tail(np.zeros(1))[0])

    @property
    def tau(self) -> float:
        """The standard deviation of the true effects, by the method of moments."""
        slope, noise = self.laws[0].mean
        return math.sqrt(max(0.0, self.scatter - noise) / slope)

    def quantiles(self, chances: Floats) -> Floats:
        """The values of tau at which so large a scatter has these chances. Two of them make a confidence interval."""
        grid = np.append(0.0, np.geomspace(1e-6, 1e8, 2000)) * self.scatter / self.laws[0].mean[0]
        return np.asarray(np.sqrt(np.interp(chances, np.maximum.accumulate(self._tail(grid)), grid)))


def _errors(evidence: Evidence, q: int) -> list[sparse.csr_array]:
    """Matrices Z with a row per type and a column per independent source of error, so that Z Z' is the covariance.

    A table does not say how the errors within a cluster correlate, so both extremes are given.
    """
    error, types, people = np.sqrt(evidence.variance[:, q]), np.arange(len(evidence)), evidence.participants
    if people is None or people.cluster is None:
        sources = [types] if evidence.cluster is None else [types, evidence.cluster]
        return [sparse.csr_array((error, (types, source))) for source in sources]
    pieces = pieces_of(people)
    pull = pieces.share * (pieces.mean[:, q] - evidence.effect[pieces.type, q])
    pull *= (error / np.sqrt(np.maximum(np.bincount(pieces.type, pull**2), 1e-300)))[pieces.type]
    return [sparse.csr_array((pull, (pieces.type, pieces.cluster)))]


def _law(z: sparse.csr_array, w: Floats) -> _Law:
    """The scatter is y'Py with P = diag(w) - ww'. With covariance S, its mean is tr PS and its variance 2 tr PSPS."""
    variance, shared = z.multiply(z) @ np.ones(z.shape[1]), z.T @ w
    with_mean, of_mean, squares = z @ shared, float(shared @ shared), float(w @ w)
    rooted = sparse.csr_array(z.multiply(np.sqrt(w)[:, None]))
    gram = rooted @ rooted.T if z.shape[0] < z.shape[1] else rooted.T @ rooted
    noise = float(gram.data @ gram.data - 2 * w @ with_mean**2) + of_mean**2
    mixed = float(w**2 @ (variance - 2 * with_mean)) + squares * of_mean
    between = squares - 2 * float(np.sum(w**3)) + squares**2
    return _Law((1 - squares, float(w @ variance) - of_mean), (between, 2 * mixed, noise))
