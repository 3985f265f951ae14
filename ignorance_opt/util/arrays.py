"""Array types and small array helpers."""

from __future__ import annotations

import hashlib
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def distinct(values: Ints) -> Ints:
    """The distinct integers, in order. `np.unique` hashes them, which is many times slower on a million."""
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def distinct_rows(matrix: Array) -> tuple[Ints, Ints]:
    """One representative of each distinct row, in sorted order, and each row's position among them."""
    order = np.lexsort(matrix.T[::-1]) if matrix.shape[1] else np.arange(len(matrix))
    ordered = matrix[order]
    new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    position = np.empty(len(matrix), dtype=np.int64)
    position[order] = np.cumsum(new) - 1
    return order[new], position


def spanning_columns(points: Floats, lead: float = 0.0, slopes: Floats | float = 1.0) -> Ints:
    """Columns of which every other is an affine function. The indicators of a category, for one, sum to 1.

    A total that was rounded, as to single precision, is only nearly such a function. It counts as one if leaving out
    the difference moves no function with at most these `slopes` by more than most of `lead`.
    """
    rest, chosen = points - points.mean(axis=0), []
    least = 1e-24 * float((rest**2).sum())
    while (
        rest.size
        and (norms := (rest**2).sum(axis=0)).max() > least
        and (np.abs(rest) * slopes).sum(axis=1).max() >= 0.8 * lead
    ):
        chosen.append(j := int(norms.argmax()))
        rest = rest - np.outer(rest[:, j], rest[:, j] @ rest / norms[j])
    return np.array(sorted(chosen), dtype=np.int64)


def sum_by(group: Ints, values: Array, groups: int) -> Floats:
    """Sum a vector, or the rows of a matrix, within each of `groups` groups."""
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(np.float64, copy=False)
    return np.array([sum_by(group, column, groups) for column in values.T]).reshape(-1, groups).T.copy()


def mean_by(group: Ints, values: Floats, weight: Floats, groups: int) -> Floats:
    """Weighted mean of the rows in each group: unweighted where a group has no weight, NaN where it has no rows."""
    weight = np.where(sum_by(group, weight, groups)[group] > 0, weight, 1.0)
    anchor = np.full((groups, values.shape[1]), np.nan)
    anchor[group] = values  # Averaging offsets from a member is exact when all members are equal.
    anchor[group[weight > 0]] = values[weight > 0]  # A huge value with no weight would cost the mean its digits.
    total = sum_by(group, weight, groups)[:, None]
    return np.asarray(
        anchor + sum_by(group, weight[:, None] * (values - anchor[group]), groups) / np.where(total > 0, total, 1.0)
    )


def round_between(low: float, high: float) -> float:
    """A short decimal near the middle of [low, high), so that a printed cut is the exact cut."""
    middle = low / 2 + high / 2
    for digits in range(1, 18):
        value = float(f"{middle:.{digits}g}")
        if low <= value < high and abs(value - middle) <= (high - low) / 4:
            return value
    return low


def atom_keys(atoms: int) -> Array:
    """Two random 64-bit words per atom. Their sums name a set; two sets share a name with probability 2^-128."""
    return np.random.default_rng(0).integers(0, 2**64, (atoms, 2), dtype=np.uint64)


def as_floats(values: Any) -> Floats:
    """Nested lists as an array, with NaN for None."""
    return np.array(values, dtype=np.float64)


def log_subsets(items: float, most: int) -> float:
    """The logarithm of the number of sets of at most so many of the items."""
    sizes = np.arange(1, math.floor(min(most, items)) + 1)
    return float(np.logaddexp.reduce(np.cumsum(np.log((items - sizes + 1) / sizes)), initial=0.0))


def digest_of(*parts: object) -> str:
    """Of arrays, by their shapes and bytes, and of anything else by its repr."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + part.tobytes())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()[:16]
