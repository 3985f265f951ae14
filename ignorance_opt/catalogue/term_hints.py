"""The factor that the checker's search over terms takes from its Gram matrix. No bound depends on how good it is."""

from __future__ import annotations

import numpy as np

from ignorance_opt.checker.bounds.terms import diagonal_under
from ignorance_opt.util.arrays import Floats

_FEW_TERMS = 6
_DOMINANT, _LEVELS, _SAMPLE, _MOST_STEPS = 0.45, (0.1, 0.2, 0.4, 0.8, 1.6), 24, 150


def factor(matrix: Floats, outcomes: int, room: int, target: float) -> Floats | None:
    """None where the terms are so few, or so little correlated, that the search does well without."""
    block = matrix[:-outcomes, :-outcomes]
    norms = np.sqrt(np.maximum(block.diagonal(), 1))
    correlations = block / norms / norms[:, None] * (block.diagonal() > 0) * (block.diagonal() > 0)[:, None]
    sample = np.arange(0, len(block), 1 + len(block) // _SAMPLE)
    if room == 1 or len(block) <= _FEW_TERMS or _typical(correlations[sample], sample, room) > _DOMINANT:
        return None
    values, axes = np.linalg.eigh(correlations)
    remainders = {level: (axes[sample] * np.minimum(values, level)) @ axes.T for level in (0.999 * values[0], *_LEVELS)}
    level = max(remainders, key=lambda level: _typical(remainders[level], sample, room))
    terms = (axes * np.sqrt(np.maximum(values - level, 0)))[:, values > level] * norms[:, None]
    roots = np.sqrt(np.maximum(diagonal_under(block - terms @ terms.T, room), 1e-3 * norms**2))[:, None]
    slack = np.trace(matrix[-outcomes:, -outcomes:]) - target
    return np.vstack([terms, _tangent(terms / roots, matrix[:-outcomes, -outcomes:] / roots, room, slack).T])


def _typical(rows: Floats, own: np.ndarray, room: int) -> float:
    """A low quantile of what Gershgorin's theorem leaves of these rows' diagonal entries."""
    diagonal, others = rows[np.arange(len(own)), own], np.abs(rows)
    others[np.arange(len(own)), own] = 0
    return float(np.quantile(diagonal - np.sort(others)[:, others.shape[1] + 1 - room :].sum(axis=1), 0.3))


def _tangent(terms: Floats, cross: Floats, room: int, slack: float) -> Floats:
    """The outcomes' rows of the factor, by an accelerated proximal gradient method on the perspective relaxation.

    It stops once the gains sum to no more than the slack, which closes the node.
    """
    steepest = max(float((terms**2).sum(axis=0).max(initial=0)), 1e-9) * 1.5
    slopes = ahead = np.zeros_like(cross)
    best, least = terms.T @ slopes, np.inf
    for step in range(_MOST_STEPS):
        tangent = terms.T @ ahead
        left = cross - terms @ tangent
        gain = (tangent**2).sum() + np.sort((left**2).sum(axis=1))[-room:].sum()
        if gain < least:
            best, least = tangent, gain
        if least < slack * (1 - 1e-4):
            break
        moved = _shrunk(ahead + left / steepest, room, steepest)
        slopes, ahead = moved, moved + step / (step + 3) * (moved - slopes)
    return best


def _shrunk(slopes: Floats, room: int, steepest: float) -> Floats:
    """Minimise steepest |x - slopes|² + the sum of x[j]²/z[j], where z lies in [0, 1] and sums to `room`."""
    sizes = np.sqrt((slopes**2).sum(axis=1)) + 1e-9
    knots = np.concatenate([1 / steepest / sizes, (1 + 1 / steepest) / sizes])
    order = np.argsort(knots)
    rates = np.cumsum(np.concatenate([sizes, -sizes])[order])[:-1]
    sums = np.append(0, np.cumsum(rates * np.diff(knots[order])))
    z = np.clip(np.interp(room, np.maximum.accumulate(sums), knots[order]) * sizes - 1 / steepest, 0, 1)
    return np.asarray(slopes * (steepest * z / (steepest * z + 1))[:, None])
