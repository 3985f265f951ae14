"""From a Pyomo model to an `ArrayModel`.

Pyomo's own solver interfaces translate several times more slowly, send only the integer part of a start, and two of
them drop components they do not know. One pass here serves every solver and refuses what it cannot carry.
"""

from __future__ import annotations

import contextlib
import gc
import math
import time
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, NegationExpression, SumExpression
from pyomo.repn import generate_standard_repn

from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Products, Rows, Vector
from ignorance_opt.solvers.contract import OutOfTime, Refusal
from ignorance_opt.solvers.row_scaling import scaled

_CARRIED = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Var}
_HARMLESS = {pyo.BuildAction, pyo.BuildCheck, pyo.Expression, pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix}


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def variables_of(model: Any) -> list[Any]:
    """The variable components in the order of an array model's columns."""
    return [var for var in model.component_objects(pyo.Var, descend_into=True) if not var.is_reference()]


def columns_of(model: Any) -> list[Any]:
    return [var for component in variables_of(model) for var in component.values()]


def refuse_unknown_components(model: Any) -> None:
    for component in model.component_objects(active=True, descend_into=True):
        if component.ctype not in _CARRIED | _HARMLESS | {pyo.BooleanVar}:
            raise Refusal(
                f"The model's {component.ctype.__name__} {component.name!r} would be ignored by the solvers. "
                "Turn it into algebraic constraints first, for example with Pyomo's 'gdp.bigm' or "
                "'core.logical_to_linear' transformation."
            )


def active_rows(model: Any, skip: Container[int] = ()) -> Iterator[tuple[str, list[Any]]]:
    """Each family's name and its active constraints whose id is not in `skip`, in the order of the arrays' rows."""
    for family in model.component_objects(pyo.Constraint, active=True, descend_into=True):
        yield family.name, [row for row in family.values() if row.active and id(row) not in skip]


def translate(model: Any, objective: Any, deadline: float = math.inf, skip: Container[int] = ()) -> ArrayModel:
    """The arrays that minimise the expression `objective` over the active constraints whose id is not in `skip`."""
    return _Translation(model, deadline, skip, scale_rows=False).arrays(objective)


def translate_scaled(model: Any, deadline: float, skip: Container[int]) -> tuple[ArrayModel, Vector]:
    """For a user's constraints: the arrays with no objective, and the factor by which each row was multiplied."""
    translation = _Translation(model, deadline, skip, scale_rows=True)
    return translation.arrays(0.0), np.array(translation.factors)


class _Translation:
    def __init__(self, model: Any, deadline: float, skip: Container[int], scale_rows: bool) -> None:
        refuse_unknown_components(model)
        self.model = model
        self.deadline = deadline
        self.skip = skip
        self.scale_rows = scale_rows
        self.factors: list[float] = []
        self.position: dict[int, int] = {}
        self.products: list[tuple[int, int, int, float]] = []

    def _check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def arrays(self, objective: Any) -> ArrayModel:
        with _collector_paused():
            domains, variables = self._columns()
            rows, constraints = self._rows()
            columns, values, offset, _ = self._terms(objective, OBJECTIVE, None)
        cost = np.zeros(len(domains))
        cost[columns] = values
        products = np.array(self.products).reshape(-1, 4)
        row, first, second = products[:, :3].T.astype(np.int64)
        if not np.isfinite(np.concatenate([cost, rows.value, products[:, 3]])).all():
            raise Refusal("The model has a coefficient that is not a finite number.")
        ordered_sets = tuple(
            (item.level, tuple(self.position[id(var)] for var, _ in sorted(item.get_items(), key=lambda pair: pair[1])))
            for item in self.model.component_data_objects(pyo.SOSConstraint, active=True)
        )
        lower, upper, integer = np.array(domains, dtype=np.float64).reshape(-1, 3).T
        return ArrayModel(
            cost,
            offset,
            np.where(np.isnan(lower), -np.inf, lower),
            np.where(np.isnan(upper), np.inf, upper),
            integer > 0,
            rows,
            Products(row, first, second, products[:, 3]),
            ordered_sets,
            self._priorities(),
            variables,
            constraints,
        )

    def _priorities(self) -> dict[int, int]:
        """From suffixes named `priority`, as is usual in Pyomo. An entry's own priority wins over its variable's."""
        suffixes = self.model.component_objects(pyo.Suffix, active=True, descend_into=True)
        given = [pair for suffix in suffixes if suffix.local_name == "priority" for pair in suffix.items()]
        levels: dict[int, float] = {}
        for key, level in sorted(given, key=lambda pair: not pair[0].is_indexed()):
            for var in key.values() if key.is_indexed() else [key]:
                if id(var) in self.position and level is not None:
                    levels[self.position[id(var)]] = level
        if all(level == int(level) for level in levels.values()):
            return {column: int(level) for column, level in levels.items()}
        rank = {level: k for k, level in enumerate(sorted({0, *levels.values()}))}  # Solvers take integers only.
        return {column: rank[level] - rank[0] for column, level in levels.items()}

    def _columns(self) -> tuple[list[tuple[Any, Any, bool]], dict[str, slice]]:
        domains: list[tuple[Any, Any, bool]] = []
        families = {}
        intervals: dict[int, tuple[Any, Any, Any]] = {}
        for component in variables_of(self.model):
            first = len(domains)
            for var in component.values():
                if not len(domains) % 4096:
                    self._check_time()
                if id(var.domain) not in intervals:
                    intervals[id(var.domain)] = var.domain.get_interval()
                step = intervals[id(var.domain)][2]
                if step not in (0, 1):
                    raise Refusal(f"The domain of {var.name} is neither an interval nor a range of integers.")
                self.position[id(var)] = len(domains)
                domains.append((var.value, var.value, step) if var.fixed else (*var.bounds, step))
            families[component.name] = slice(first, len(domains))
        return domains, families

    def _rows(self) -> tuple[Rows, dict[str, slice]]:
        start, column, value = [0], list[int](), list[float]()
        lower: list[float] = []
        upper: list[float] = []
        families = {}
        for name, constraints in active_rows(self.model, self.skip):
            first = len(lower)
            for constraint in constraints:
                self._check_time()
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                columns, values, constant, factor = self._terms(body, len(lower), constraint)
                column += columns
                value += values
                start.append(len(column))
                self.factors.append(factor)
                lower.append(-math.inf if low is None else factor * (low - constant))
                upper.append(math.inf if high is None else factor * (high - constant))
            families[name] = slice(first, len(lower))
        numbers = (np.array(part, dtype=np.float64) for part in (value, lower, upper))
        return Rows(np.array(start), np.array(column, dtype=np.int64), *numbers), families

    def _terms(self, expression: Any, row: int, owner: Any) -> tuple[list[int], list[float], float, float]:
        """The linear part, the constant, and the factor by which the coefficients were scaled.

        Products are collected on the side.
        """
        if not self.scale_rows and (plain := self._difference_of_sums(expression)) is not None:
            return *plain, 0.0, 1.0
        terms = generate_standard_repn(expression, quadratic=True)
        position = self.position
        try:
            columns = [position[id(var)] for var in terms.linear_vars]
            pairs = [(position[id(first)], position[id(second)]) for first, second in terms.quadratic_vars]
        except KeyError:
            raise _refusal(owner, "uses a variable that is not part of the model") from None
        if terms.nonlinear_expr is not None:
            raise _refusal(owner, "is neither linear nor quadratic")
        values = [*terms.linear_coefs, *terms.quadratic_coefs]
        factor = 1.0
        if self.scale_rows and owner is not None:
            values, factor = scaled(expression, values)
        if pairs:
            self.products += [(row, *pair, value) for pair, value in zip(pairs, values[len(columns) :], strict=True)]
            del values[len(columns) :]
        return columns, values, float(terms.constant), factor

    def _difference_of_sums(self, expression: Any) -> tuple[list[int], list[float]] | None:
        """The terms of one sum of variables less another, as in a flow row, at a fraction of the general cost."""
        if type(expression) is not SumExpression or expression.nargs() != 2:
            return None
        added, negated = expression.args
        if type(negated) is not NegationExpression:
            return None
        subtracted = negated.arg(0)
        if type(added) is not LinearExpression or type(subtracted) is not LinearExpression:
            return None
        variables = [*added.args, *subtracted.args]
        columns = [self.position.get(id(var), -1) for var in variables]
        if -1 in columns or len(set(columns)) < len(columns) or any(var.fixed for var in variables):
            return None
        return columns, [1.0] * added.nargs() + [-1.0] * subtracted.nargs()


def _refusal(constraint: Any, fault: str) -> Refusal:
    return Refusal(f"{'The objective' if constraint is None else f'The constraint {constraint.name}'} {fault}.")
