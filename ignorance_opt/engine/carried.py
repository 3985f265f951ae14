"""Rows that a user added on the types' statuses alone. They can be carried out of the model and into the instance."""

from __future__ import annotations

import numpy as np

from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.util.arrays import Bools, Floats, Ints

STATUS = "abstains"


def touched(added: ArrayModel, built: ArrayModel) -> set[str]:
    """The variables that are in added rows or sets, or whose domain has changed. Bounds on statuses do not count."""
    used, known = np.zeros(len(added), dtype=bool), len(built)
    for part in ("lower", "upper", "integer"):
        used[:known] |= getattr(added, part)[:known] != getattr(built, part)
    used[added.variables.get(STATUS, slice(0))] = False
    used[np.concatenate([added.rows.column, added.products.first, added.products.second])] = True
    used[[column for _, members in added.ordered_sets for column in members]] = True
    return {name for name, span in added.variables.items() if used[span].any()}


def status_rows(added: ArrayModel, index: Ints, may_abstain: Bools) -> tuple[Floats, Floats]:
    """The added rows' terms in the statuses, and the statuses' bounds, as rows @ abstains <= limits over the types.

    `index` gives each type's status variable. Of the types that share one, the first stands for it.
    """
    span, rows = added.variables[STATUS], added.rows
    first, own = np.unique(index, return_index=True)[1], (rows.column >= span.start) & (rows.column < span.stop)
    matrix = np.zeros((len(rows) + 2, len(index)))
    np.add.at(matrix, (rows.row[own], first[rows.column[own] - span.start]), rows.value[own])
    matrix[-2, first] = (added.upper[span] < 1 - 1e-9) & (np.bincount(index, ~may_abstain) == 0)
    matrix[-1, first] = added.lower[span] > 1e-9
    empty = (added.lower[span] > np.minimum(added.upper[span], 1.0)).any() or (added.upper[span] < 0).any()
    lower, upper = np.append(rows.lower, [-np.inf, matrix[-1].sum()]), np.append(rows.upper, [0.0 - empty, np.inf])
    matrix, limits = np.vstack([matrix, -matrix]), np.append(upper, -lower)
    binding = np.maximum(matrix, 0.0).sum(axis=1) > limits
    return matrix[binding], limits[binding]
