"""Splitting a Gram matrix G into Q + D, where Q is positive semidefinite and D is diagonal. A larger D is better.

The textbook D is G's least eigenvalue, which is 0 with more terms than types. But d'Gd >= d'Qd + d'Dd is needed only
for a d with k entries. So lower every eigenvalue by c, down to 0 at most, to make Q. The remainder G - Q is then about
c / 2 on the diagonal and small off it. By Gershgorin's theorem, D may be that diagonal less the k - 1 largest other
entries of its row. This holds for any Q, so an error in the eigenvectors cannot make a bound false.

That leaves nothing for a term that a few others nearly determine. Such *flat* terms go wholly into Q, and the others
are split after the flat ones have been taken out of them.
"""

from __future__ import annotations

import numpy as np

from ignorance_opt.util.arrays import Bools, Floats, Ints

_LEVELS = 0.01 * 2.0 ** np.arange(10)
_SAMPLE, _CHUNK, _ATTEMPTS, _WORTHWHILE = 24, 256, 3, 2.0


def split(rows: Floats, gram: Floats, size: int, ridge: float) -> tuple[Floats, Floats]:
    """Q and the diagonal of D, for gram = rows' rows and vectors with `size` entries. D may have negative entries.

    `ridge` is the curvature that the caller has anyway.
    """
    norm = np.sqrt(np.diag(gram))
    flat, unit = norm == 0, np.where(norm > 0, norm, 1.0)
    if len(rows) < len(gram):
        factor = _principal(rows / unit)
    else:
        values, axes = np.linalg.eigh(gram / unit / unit[:, None])
        factor = np.sqrt(np.maximum(values, 0.0))[:, None] * axes.T
    for _ in range(_ATTEMPTS):
        kept, rest = _parted(factor, flat)
        values = np.einsum("ij,ij->i", rest, rest)
        free = np.count_nonzero(~flat)
        least = float(np.sort(values)[-free]) if 0 < free <= len(values) else 0.0
        level = _best_level(rest, values, flat, size, least, ridge / float(np.median(unit)) ** 2)
        matrix, diagonal = _lowered(kept, rest, values, level, unit, gram, size)
        lacking = ~flat & (diagonal < 0.1 * np.quantile(diagonal[~flat] / unit[~flat] ** 2, 0.9) * unit**2)
        if level == least or not (lacking & (diagonal < -ridge / 2)).any():
            return matrix, diagonal
        if np.count_nonzero(flat | lacking) == len(flat):
            break
        flat |= lacking
    return _lowered(kept, rest, values, least, unit, gram, size)


def _principal(factor: Floats) -> Floats:
    """A factor of the same Gram matrix whose rows are orthogonal."""
    return np.asarray(np.linalg.eigh(factor @ factor.T)[1].T @ factor)


def _parted(factor: Floats, flat: Bools) -> tuple[Floats, Floats]:
    """Factors of the part of the Gram matrix that the flat terms explain, and of the rest."""
    if not factor[:, flat].any():
        return factor[:0], factor
    basis, values, _ = np.linalg.svd(factor[:, flat], full_matrices=False)
    basis = basis[:, values > 1e-7]
    kept = basis.T @ factor
    return kept, _principal(factor - basis @ kept)


def _dominance(rows: Floats, positions: Ints, size: int) -> Floats:
    """Each row's entry at its own position, less its size - 1 largest others. The rows are overwritten."""
    own = np.arange(len(rows)), positions
    diagonal, rows[own] = rows[own], 0.0
    np.abs(rows, out=rows).partition(-size, axis=1)
    return np.asarray(diagonal - rows[:, rows.shape[1] - size + 1 :].sum(axis=1))


def _best_level(rest: Floats, values: Floats, flat: Bools, size: int, least: float, ridge: float) -> float:
    """The c that does best on a few rows. The least eigenvalue loses nothing at a full support, so it is favoured."""
    free = np.flatnonzero(~flat)
    sample = free[:: 1 + len(free) // _SAMPLE]
    best, most = least, _WORTHWHILE * (least + ridge) + 1e-3
    for level in _LEVELS[least < _LEVELS].tolist():
        rows = (rest[:, sample].T * np.minimum(1.0, level / np.maximum(values, 1e-300))) @ rest
        typical = ridge + float(np.quantile(_dominance(rows, sample, size), 0.6))
        if typical > most:
            best, most = level, 1.15 * typical
    return best


def _lowered(
    kept: Floats, rest: Floats, values: Floats, level: float, unit: Floats, gram: Floats, size: int
) -> tuple[Floats, Floats]:
    above = values > level
    factor = np.vstack([kept, np.sqrt(1 - level / values[above])[:, None] * rest[above]]) * unit
    matrix, diagonal = factor.T @ factor, np.empty(len(gram))
    for at in np.array_split(np.arange(len(gram)), 1 + len(gram) // _CHUNK):
        diagonal[at] = _dominance((gram[at] - matrix[at]) / unit / unit[at, None], at, size)
    return matrix, diagonal * unit**2
