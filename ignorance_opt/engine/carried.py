"""Rows that a user added on the types' statuses alone. They can be carried out of the model and into the instance."""

from __future__ import annotations

from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import find_formulation
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.util.arrays import Bools, Floats, Ints

STATUS = "abstains"


def carried_instance(
    formulation: Formulation, instance: Instance[Any], changes: Changes | None, index: Ints, reduce: bool
) -> Instance[Any] | None:
    """The instance with the added rows, if models are to be made anew from that; None to take the model as it is.

    A reduction is far stronger if it knows the rows. A model that leaves out the rules that others beat is wrong unless
    it knows them. `changes` is None if there are lazy rows, which may be on any variable.
    """
    on_others = True
    if changes is not None and not changes.removed:
        added = changes.added
        changed = _touched(changes)
        rows, limits = _status_rows(added, index, instance.may_abstain)
        changed |= {STATUS} if rows.any() or (len(limits) and not len(added.rows)) else set()
        if changed <= {STATUS} and not len(added.products.row) and not added.ordered_sets and (changed or reduce):
            return instance.with_rows(rows, limits)
        on_others = bool(changed & changes.built.variables.keys() - set(formulation.open_to_rows or ()))
    if formulation.open_to_rows is not None and on_others:
        raise InputError(
            f"{formulation.name} leaves out the rules that others beat, so it takes either linear rows in "
            f"built.abstains alone, or rows on {' and '.join(formulation.open_to_rows)}. For other changes, use "
            f'formulation="{find_formulation(instance.problem, "auto").name}".'
        )
    return None


def _touched(changes: Changes) -> set[str]:
    """The variables that are in added rows or sets, or whose domain has changed. Bounds on statuses do not count.

    A change of branching priorities is listed as "priority".
    """
    spans = changes.added.variables
    names = {name for name, span in spans.items() if changes.in_rows[span].any()}
    names |= {name for name, span in spans.items() if name != STATUS and changes.new_domain[span].any()}
    return names | ({"priority"} if changes.new_priorities else set())


def _status_rows(added: ArrayModel, index: Ints, may_abstain: Bools) -> tuple[Floats, Floats]:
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
