"""Lazy rows from a function that looks at a Pyomo model's values and gives Pyomo inequalities."""

from __future__ import annotations

import functools
import math
import pickle
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import RelationalExpression
from pyomo.repn import generate_standard_repn

from ignorance_opt.solvers.array_model import ArrayModel, Rows, Separator, Vector
from ignorance_opt.solvers.channel import packed
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.row_scaling import scaled
from ignorance_opt.solvers.translate import columns_of

RowFunction: TypeAlias = Callable[[Any], Any]
_WHOLE = 1e-5


class FunctionSeparator(Separator):
    def __init__(self, model: Any, function: RowFunction, fractional: bool, restricts: bool) -> None:
        self._source: tuple[Any, RowFunction] | bytes = model, function
        self.fractional, self.restricts = fractional, restricts
        self.name = getattr(function, "__name__", type(function).__name__)
        self._loaded: Vector | None = None
        self._factors: list[float] = []

    def for_a_worker(self, deadline: float) -> FunctionSeparator:
        """One with its own copy of the model, pickled here since that can outlast a short time limit."""
        assert isinstance(self._source, tuple)
        sent = FunctionSeparator(*self._source, self.fractional, self.restricts)
        try:
            sent._source = packed(self._source, self._source[1:], deadline)
        except (pickle.PicklingError, TypeError) as error:
            raise Refusal(f"The lazy function {self.name} cannot be sent to the worker: {error}.") from None
        return sent

    @functools.cached_property
    def _parts(self) -> tuple[Any, RowFunction, list[Any], dict[int, int]]:
        model, function = pickle.loads(self._source) if isinstance(self._source, bytes) else self._source
        columns = columns_of(model)
        return model, function, columns, {id(var): j for j, var in enumerate(columns)}

    def scale(self, rows: Rows) -> Vector:
        return np.array(self._factors)

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        """A variable that is NaN in `x` is left without a value."""
        model, function, columns, _ = self._parts
        x = np.where(arrays.integer & (np.abs(x - np.round(x)) < _WHOLE), np.round(x), x)
        for j in range(len(x)) if self._loaded is None else np.flatnonzero(x != self._loaded).tolist():
            columns[j].set_value(None if math.isnan(x[j]) else float(x[j]), skip_validation=True)
        self._loaded = x
        try:
            given = function(model)
            relations = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
        except Exception as error:
            raise Refusal(f"The lazy function {self.name} raised {type(error).__name__}: {error}") from error
        found = [self._row(relation) for relation in relations]
        self._factors = [row[4] for row in found]
        return Rows.of(row[:4] for row in found)

    def _row(self, relation: object) -> tuple[list[int], list[float], float, float, float]:
        """Its columns, coefficients and sides, and the factor by which those were multiplied."""
        if isinstance(relation, (bool, np.bool_)):  # What a comparison gives if its sums are empty.
            return [0], [0.0], 0.0 if relation else 1.0, math.inf, 1.0
        if not isinstance(relation, RelationalExpression):
            raise Refusal(f"The lazy function {self.name} must give Pyomo inequalities, not {relation!r:.60}.")
        row = pyo.Constraint(expr=relation)
        try:
            row.construct()
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        except ValueError as error:
            raise Refusal(f"The lazy function {self.name} gave a row that Pyomo does not take: {error}") from None
        terms, position = generate_standard_repn(body, quadratic=False), self._parts[3]
        if terms.nonlinear_expr is not None:
            raise Refusal(f"The lazy function {self.name} gave a row that is not linear.")
        if any(id(var) not in position for var in terms.linear_vars):
            raise Refusal(f"The lazy function {self.name} gave a row with a variable that is not part of the model.")
        if not np.isfinite([*terms.linear_coefs, terms.constant]).all():
            raise Refusal(f"The lazy function {self.name} gave a row with a coefficient that is not a finite number.")
        values, factor = scaled(body, terms.linear_coefs)
        return (
            [position[id(var)] for var in terms.linear_vars] or [0],
            values or [0.0],
            -math.inf if low is None else factor * (low - terms.constant),
            math.inf if high is None else factor * (high - terms.constant),
            factor,
        )
