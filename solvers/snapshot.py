"""A translated model that its owner may go on to change."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray

from ignorance_opt.solvers.array_model import ArrayModel, Vector
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.labelled import Label, Labelled
from ignorance_opt.solvers.translate import active_rows, columns_of, translate, translate_scaled, variables_of

_ADDED_ON_THE_WAY = re.compile(r"ONE_VAR_CONSTANT|Constant|quadobjvar|qmatrixvar|objconstant|objoffset")
"""Variables that Pyomo's writers and the solvers' readers make for a constant or quadratic objective."""


class Snapshot:
    """Remembers a model as built, so that only what was added since needs translating."""

    def __init__(self, model: Any, minimise: Any, later: Container[int] = ()) -> None:
        """`later` has the ids of any constraints that count as added."""
        self.model, self.minimise = model, minimise
        self.arrays = translate(model, minimise, skip=later)
        self._constraints = {id(row): (row, row.expr, name) for name, rows in active_rows(model, later) for row in rows}
        self._variables = variables_of(model)
        self._objective = self._objective_now()

    def _objective_now(self) -> list[Any]:
        active = self.model.component_data_objects(pyo.Objective, active=True)
        return [self.minimise.expr, *(part for item in active for part in (item.expr, item.sense))]

    def current(self, changes: Changes, deadline: float) -> ArrayModel:
        """The model as it is now."""
        if not changes.removed:
            return self.arrays.extended(changes.added)
        return translate(self.model, self.minimise, deadline, self._all_but(self._kept())).extended(changes.added)

    def labelled(self, arrays: ArrayModel, changes: Changes) -> Labelled:
        """`arrays` is what `current` gives for these changes, which must be all that there are."""
        kept = self._kept()
        if changes.removed:
            built = self._labels(self._all_but(kept))
        else:
            built = [Label(family, row.index()) for row, _, family in self._constraints.values()]
        columns = [Label(name, key) for var in variables_of(self.model) for name in [var.name] for key in var]
        return Labelled(arrays, columns, built + self._labels(kept), np.append(np.ones(len(built)), changes.scale))

    def _labels(self, skip: Container[int]) -> list[Label]:
        return [Label(family, row.index()) for family, rows in active_rows(self.model, skip) for row in rows]

    def removed_rows(self, families: Iterable[str]) -> dict[str, dict[Any, bool]]:
        """For each index of these built-in families, whether that row is gone."""
        kept = self._kept()
        gone: dict[str, dict[Any, bool]] = {family: {} for family in families}
        for key, (row, _, family) in self._constraints.items():
            if family in gone:
                gone[family][row.index()] = key not in kept
        return gone

    def _kept(self) -> set[int]:
        """The ids of the constraints that it was built with and still has, unchanged."""
        built = self._constraints
        active = self.model.component_data_objects(pyo.Constraint, active=True)
        return {id(row) for row in active if id(row) in built and row.expr is built[id(row)][1]}

    def _all_but(self, ids: Iterable[int]) -> set[int]:
        return set(map(id, self.model.component_data_objects(pyo.Constraint))).difference(ids)

    def later_ids(self) -> set[int]:
        return self._all_but(self._constraints)

    def changes(self, deadline: float, but: Iterable[Any] = ()) -> Changes:
        """What is new since it was built, `but` for some rows."""
        if list(map(id, self._objective_now())) != list(map(id, self._objective)):
            raise Refusal(
                "The model's objective was changed, but results are recomputed with the original one. "
                "Add constraints only, or write the model to a file and solve that."
            )
        if list(map(id, variables_of(self.model)[: len(self._variables)])) != list(map(id, self._variables)):
            raise Refusal("A variable that the model was built with has been removed.")
        kept = self._kept()
        removed = dict.fromkeys(family for key, (_, _, family) in self._constraints.items() if key not in kept)
        added, scale = translate_scaled(self.model, deadline, {*kept, *map(id, but)})
        return Changes(self.arrays, added, scale, tuple(removed))

    def columns(self) -> list[Any]:
        return columns_of(self.model)

    def load(self, values: Iterable[float | None]) -> None:
        """Give the model's variables the values of a solution."""
        for var, value in zip(self.columns(), values, strict=False):
            var.set_value(value, skip_validation=True)

    def held(self, arrays: ArrayModel) -> Vector:
        """The variables' values, NaN where one has none. One that matters nowhere needs none, and solvers set none."""
        x = np.array([var.value for var in self.columns()], dtype=np.float64)
        return np.where(np.isnan(x) & ~_in_use(arrays), np.clip(0.0, arrays.lower, arrays.upper), x)

    def named(self, arrays: ArrayModel, values: Mapping[str, float]) -> Vector:
        """The point of a solution file. It may leave out zeros, and the variables that the model file left out."""
        x = np.where(_in_use(arrays) & (arrays.lower < arrays.upper), 0.0, np.nan)
        name_in_files = pyo.TextLabeler()
        positions = {name_in_files(var): position for position, var in enumerate(self.columns())}
        for name, value in values.items():
            if name in positions:
                x[positions[name]] = value if math.isfinite(value) else math.inf
            elif not _ADDED_ON_THE_WAY.fullmatch(name):
                raise Refusal(f"it has a variable {name!r:.60}, and this model has none of that name")
        return np.where(np.isnan(x), np.clip(0.0, arrays.lower, arrays.upper), x)

    def fault(self, arrays: ArrayModel, x: Vector, tolerance: float) -> str | None:
        """Why `x` is no solution, naming the very variable or row."""
        if (found := arrays.breach(x, tolerance)) is None:
            return None
        if found.kind == "column":
            j, name = found.position, self.columns()[found.position].name
            if math.isnan(x[j]):
                return f"{name} has no value"
            kind = "an integer" if arrays.integer[j] else "a number"
            return f"{name} is {x[j]:.8g}, but must be {kind} from {arrays.lower[j]:g} to {arrays.upper[j]:g}"
        if found.kind == "lazy":
            return f"it breaks a lazy row by {found.excess:.3g}"
        if found.kind == "set":
            sets = list(self.model.component_data_objects(pyo.SOSConstraint, active=True))
            return f"it breaks the special ordered set {sets[found.position].name}"
        return self._broken_row(x, tolerance)

    def _broken_row(self, x: Vector, tolerance: float) -> str:
        """This leaves `x` in the model's variables."""
        kept = self._kept()
        users = self._all_but(kept)
        parts = (translate(self.model, 0.0, skip=users), users), (translate_scaled(self.model, math.inf, kept)[0], kept)
        for arrays, skip in parts:
            if found := arrays.breach(x, tolerance):
                row = [row for _, rows in active_rows(self.model, skip) for row in rows][found.position]
                self.load(x.tolist())
                return f"it breaks the constraint {row.name} by {-min(row.lslack(), row.uslack()):.3g}"
        return "it breaks a constraint"


def _in_use(arrays: ArrayModel) -> NDArray[np.bool_]:
    used, rows = np.asarray(arrays.cost != 0), arrays.rows
    for columns in rows.column[rows.value != 0], arrays.products.first, arrays.products.second:
        used[columns] = True
    return used
