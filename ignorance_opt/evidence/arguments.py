"""Reading the arrays that `Evidence` is given, and the types of the arguments that name columns."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.covariates import parsing
from ignorance_opt.util.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
Orders: TypeAlias = Columns | Mapping[Column, Sequence[Any] | None]
FEWEST_CLUSTERS = 4


def read_sites(site: Any, rows: int, name: str = "site") -> Array:
    """One label per row. A single label stands for all rows."""
    values = [site] * rows if np.ndim(site) == 0 else site
    if np.shape(values) != (rows,):
        raise InputError(f"{name} has length {len(values)} but X has {counted(rows, 'row')}.")
    return parsing.read_labels(values)


def read_clusters(cluster: Any, rows: int, where: parsing.Where) -> tuple[Ints, Array]:
    """Each row's cluster, by number and by name."""
    labels = read_sites(cluster, rows, "cluster")
    parsing.reject(np.equal(labels, np.array(None)), "cluster is missing", where)
    if len(names := parsing.levels_of(labels)) < FEWEST_CLUSTERS:
        raise InputError(f"There are only {counted(len(names), 'cluster')}; standard errors need {FEWEST_CLUSTERS}.")
    return parsing.level_codes(labels, names), labels


def read_matrix(name: str, values: Any, rows: int, where: parsing.Where) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must have the same number of outcomes in every row.") from error
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(f"{name} must have shape (n,) or (n, Q), not {array.shape}.")
    if len(array) != rows:
        raise InputError(f"{name} has length {len(array)} but X has {counted(rows, 'row')}.")
    matrix = np.column_stack([parsing.read_numbers(column, name, where) for column in array.reshape(rows, -1).T])
    parsing.reject(np.isnan(matrix), f"{name} is missing (NaN)", where)
    parsing.reject(np.abs(matrix) > 1e150, f"{name} is too large to square", where)
    return matrix


def outcome_names(effect: Any, outcomes: int) -> tuple[str, ...]:
    given = list(getattr(effect, "columns", [getattr(effect, "name", None)]))
    if len(set(given)) == outcomes and all(isinstance(name, str) for name in given):
        return tuple(given)
    return ("effect",) if outcomes == 1 else tuple(f"effect{q}" for q in range(outcomes))
