"""Reading a user's changes to a model back as side constraints, which no longer depend on that model's variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.util.arrays import Bools, Floats, Ints

STATUS = "abstains"
_BOUND_TOLERANCE = 1e-9


class ReadBack(NamedTuple):
    rows: StatusRows
    """What the changes ask of the statuses."""
    touched: set[str]
    """The variables, the user's own among them, that the changes constrain. New priorities count as "priority"."""
    complete: bool
    """Whether `rows` says all that the changes do."""


def read_back(changes: Changes, index: Ints, may_abstain: Bools) -> ReadBack:
    """`index` gives each type's status variable."""
    added = changes.added
    matrix, limits = _status_rows(added, index, may_abstain)
    touched = {name for name, span in added.variables.items() if changes.in_rows[span].any()}
    touched |= {name for name, span in added.variables.items() if name != STATUS and changes.new_domain[span].any()}
    if changes.new_priorities:
        touched.add("priority")
    if matrix.any() or (len(limits) and not len(added.rows)):
        touched.add(STATUS)
    complete = touched <= {STATUS} and not len(added.products.row) and not added.ordered_sets
    return ReadBack(StatusRows("added", matrix, limits), touched, complete)


def _status_rows(added: ArrayModel, index: Ints, may_abstain: Bools) -> tuple[Floats, Floats]:
    """The added rows' terms in the statuses, and the statuses' bounds, as matrix @ abstains <= limits over the types.

    Of the types that share a variable, the first stands for it.
    """
    span = added.variables[STATUS]
    rows = added.rows
    _, first_type = np.unique(index, return_index=True)
    on_status = (rows.column >= span.start) & (rows.column < span.stop)
    matrix = np.zeros((len(rows), len(index)))
    np.add.at(matrix, (rows.row[on_status], first_type[rows.column[on_status] - span.start]), rows.value[on_status])

    # Two more rows: none of the statuses that are bounded below 1 is set, and all that are bounded above 0 are.
    low = added.lower[span]
    high = added.upper[span]
    never, always = np.zeros((2, len(index)))
    never[first_type] = (high < 1 - _BOUND_TOLERANCE) & (np.bincount(index, ~may_abstain) == 0)
    always[first_type] = low > _BOUND_TOLERANCE
    empty_domain = (low > np.minimum(high, 1.0)).any() or (high < 0).any()
    matrix = np.vstack([matrix, never, always])
    lower = np.append(rows.lower, [-np.inf, always.sum()])
    upper = np.append(rows.upper, [-1.0 if empty_domain else 0.0, np.inf])

    matrix = np.vstack([matrix, -matrix])
    limits = np.append(upper, -lower)
    can_bind = np.maximum(matrix, 0.0).sum(axis=1) > limits
    return matrix[can_bind], limits[can_bind]
