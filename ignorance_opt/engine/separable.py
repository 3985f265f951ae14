"""A user's changes to a model one by one, so that any subset of them can be made."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ignorance_opt.engine.carried import Carried
from ignorance_opt.engine.edited import STATUSES, EditedModel, Edits
from ignorance_opt.engine.read_back import STATUS, ReadBack, read_back
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.solvers.labelled import Label, Labelled, names_of
from ignorance_opt.util.arrays import Bools


class Change(NamedTuple):
    kind: Literal["row", "set", "lazy", "bound"]
    name: str
    position: int
    """Among the model's rows, sets, separators or columns."""
    lower: float = -math.inf
    upper: float = math.inf
    integer: bool = False


class SeparableChanges:
    """The model as it stands at one moment, parted into what the library put there and the user's `changes`."""

    def __init__(self, model: EditedModel, deadline: float) -> None:
        import pyomo.core as pyo

        self.model = model
        for position in range(len(model.instance)) if model.lazy else ():  # A function may ask for any of them.
            with contextlib.suppress(ValueError):
                model.abstains(position)
        with model.statuses_as_variables() as statuses, model.unfixed() as fixed:
            edits = Edits(model, model.changes(deadline, but=[]))
            whole = edits.labelled(deadline)
            variables = model.snapshot.columns()
        self.statuses = statuses + [row.index() for row in model.definitions()]
        self.used = {name: j for name, j in model.used.items() if model.pyomo.component(name) is not None}
        self.removed = model.snapshot.removed_rows(edits.changes.removed)

        built_in = model.as_built.variables
        self._own = np.array([self._is_own(label) and label.family not in built_in for label in whole.columns], bool)
        self._whole = dataclasses.replace(whole, arrays=self._without_users_bounds(whole.arrays, variables))
        sets = model.pyomo.component_data_objects(pyo.SOSConstraint, active=True)
        built_sets = len(model.as_built.ordered_sets)
        self.changes = [
            *self._rows(len(edits.changes.added.rows)),
            *(Change("set", item.name, k) for k, item in enumerate(sets) if k >= built_sets),
            *self._bounds(whole.arrays, variables, fixed),
            *(Change("lazy", item.name, k) for k, item in enumerate(whole.arrays.separators) if item.restricts),
        ]

    def _is_own(self, label: Label) -> bool:
        return label.family.partition(".")[0] not in (STATUSES, *self.used)

    def _without_users_bounds(self, now: ArrayModel, variables: list[Any]) -> ArrayModel:
        """A built-in variable gets the bounds that it was built with, or wider ones. Others get their domain's."""
        built = self.model.as_built
        lower, upper, integer = now.lower.copy(), now.upper.copy(), now.integer.copy()
        is_new = np.ones(len(now), dtype=bool)
        self.loosened = False
        """Whether a built-in variable may take a value that it could not at first."""
        for name, span in built.variables.items():
            at = slice(first := now.variables[name].start, first + span.stop - span.start)
            lower[at] = np.minimum(lower[at], built.lower[span])
            upper[at] = np.maximum(upper[at], built.upper[span])
            integer[at] &= built.integer[span]
            is_new[at] = False
            pairs = (lower, built.lower), (upper, built.upper), (integer, built.integer)
            self.loosened |= any((ours[at] != first_had[span]).any() for ours, first_had in pairs)
        for j in np.flatnonzero(is_new).tolist():
            low, high, _ = variables[j].domain.get_interval()
            lower[j], upper[j] = -math.inf if low is None else low, math.inf if high is None else high
        return now.changed(lower=lower, upper=upper, integer=integer)

    def _rows(self, added: int) -> Iterator[Change]:
        """The last so many rows were added. Those that define `abstains` or `uses` are not the user's."""
        labels = self._whole.rows
        definitions = {Label(row.parent_component().name, row.index()) for row in self.model.definitions()}
        users = [k for k in range(len(labels) - added, len(labels)) if labels[k] not in definitions]
        users = [k for k in users if self._is_own(labels[k])]
        return (Change("row", name, k) for k, name in zip(users, names_of([labels[k] for k in users]), strict=True))

    def _bounds(self, now: ArrayModel, variables: list[Any], fixed: dict[int, float]) -> Iterator[Change]:
        free = self._whole.arrays
        tighter = (now.lower > free.lower) | (now.upper < free.upper) | (now.integer & ~free.integer)
        for j in np.flatnonzero(tighter | np.array([id(var) in fixed for var in variables], bool)).tolist():
            [name] = names_of([self._whole.columns[j]])
            if (value := fixed.get(id(variables[j]))) is not None:
                yield Change("bound", f"{name} == {value:.10g}", j, value, value)
                continue
            if now.lower[j] > free.lower[j]:
                yield Change("bound", f"{name} >= {now.lower[j]:.10g}", j, lower=now.lower[j])
            if now.upper[j] < free.upper[j]:
                yield Change("bound", f"{name} <= {now.upper[j]:.10g}", j, upper=now.upper[j])
            if now.integer[j] and not free.integer[j]:
                yield Change("bound", f"{name} is integer", j, integer=True)

    def _with(self, chosen: Sequence[Change], alone: bool, free: ArrayModel) -> Labelled:
        """With the bounds of `free`, tightened by these changes. If `alone`, it has none of the library's rows."""

        def kept(kind: str, count: int) -> Bools:
            marks = np.full(count, not alone)
            marks[[change.position for change in self.changes if change.kind == kind]] = False
            marks[[change.position for change in chosen if change.kind == kind]] = True
            return marks

        lower, upper, integer = free.lower.copy(), free.upper.copy(), free.integer.copy()
        for change in chosen:
            if change.kind == "bound":
                j = change.position
                lower[j], upper[j] = max(lower[j], change.lower), min(upper[j], change.upper)
                integer[j] |= change.integer
        arrays = (free.without_objective() if alone else free).changed(
            lower=lower,
            upper=upper,
            integer=integer,
            ordered_sets=tuple(itertools.compress(free.ordered_sets, kept("set", len(free.ordered_sets)))),
            separators=tuple(itertools.compress(free.separators, kept("lazy", len(free.separators)))),
        )
        return dataclasses.replace(self._whole, arrays=arrays).keeping(kept("row", len(free.rows)))

    def arrays(self, chosen: Sequence[Change]) -> ArrayModel:
        """The user's model with only these of their changes."""
        return self._with(chosen, False, self._whole.arrays).arrays

    def _unbounded(self) -> ArrayModel:
        """Only the user's own variables keep a domain."""
        free, own = self._whole.arrays, self._own
        lower, upper = np.where(own, free.lower, -np.inf), np.where(own, free.upper, np.inf)
        return free.changed(lower=lower, upper=upper, integer=own & free.integer)

    def carried(self, chosen: Sequence[Change]) -> Carried:
        model = self.model
        changes = self._with(chosen, True, self._unbounded())
        return Carried(changes, self._own, model.codec, model.instance.unit, self.statuses, self.used, self.removed)

    def read_back(self, chosen: Sequence[Change]) -> ReadBack:
        """For a built-in formulation, or one that `reads_rows_back`. It holds whichever types may be abstained on."""
        types = len(self.model.instance)
        free = self._unbounded()
        if STATUS in self.model.as_built.variables:
            index, positions = self.model.codec.status_index(), list(range(types))
        else:
            renamed = {STATUS: "your own", f"{STATUSES}.{STATUS}": STATUS}
            free = free.changed(variables={renamed.get(name, name): span for name, span in free.variables.items()})
            index, positions = np.arange(len(self.statuses)), self.statuses
        free.lower[free.variables[STATUS]] = 0.0
        free.upper[free.variables[STATUS]] = 1.0
        added = self._with(chosen, True, free)
        read = read_back(Changes(free, added.arrays, added.scale, ()), index, np.ones(len(index), dtype=bool))
        matrix = np.zeros((len(read.rows.limits), types))
        matrix[:, positions] = read.rows.matrix
        return read._replace(rows=dataclasses.replace(read.rows, matrix=matrix))
