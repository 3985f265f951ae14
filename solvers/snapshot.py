"""A translated model that its owner may go on to change."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from ignorance_opt.solvers.array_model import ArrayModel, Vector
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.translate import translate, variables_of


class Snapshot:
    """Remembers a model as built, so that only what was added since needs translating."""

    def __init__(self, model: Any, minimise: Any) -> None:
        self.model, self.minimise = model, minimise
        self.arrays = translate(model, minimise)
        self._constraints = {id(item): (item, item.expr) for item in model.component_data_objects(pyo.Constraint)}
        self._variables = variables_of(model)
        self._objective = self._objective_now()

    def _objective_now(self) -> list[Any]:
        active = self.model.component_data_objects(pyo.Objective, active=True)
        return [self.minimise.expr, *(part for item in active for part in (item.expr, item.sense))]

    def current(self, deadline: float) -> tuple[ArrayModel, bool]:
        """The model as it is now, and whether it still has every constraint that it was built with."""
        if list(map(id, self._objective_now())) != list(map(id, self._objective)):
            raise Refusal(
                "The model's objective was changed, but results are recomputed with the original one. "
                "Add constraints only, or write the model to a file and solve that."
            )
        if list(map(id, variables_of(self.model)[: len(self._variables)])) != list(map(id, self._variables)):
            raise Refusal("A variable that the model was built with has been removed.")
        active = self.model.component_data_objects(pyo.Constraint, active=True)
        kept = sum(id(item) in self._constraints and item.expr is self._constraints[id(item)][1] for item in active)
        if kept < len(self._constraints):
            return translate(self.model, self.minimise, deadline), False
        return self.arrays.extended(translate(self.model, 0.0, deadline, self._constraints)), True

    def load(self, x: Vector) -> None:
        """Give the model's variables the values of a solution."""
        variables = (var for component in variables_of(self.model) for var in component.values())
        for var, value in zip(variables, x.tolist(), strict=True):
            var.set_value(value, skip_validation=True)
