"""Scaling a user's rows, since solvers work to absolute tolerances and would ignore one with tiny coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo.core.expr import DivisionExpression, PowExpression, ProductExpression, is_potentially_variable, value

_SMALLEST, _LARGEST = 1e-3, 1e4
"""The sizes between which a row's coefficients are brought, as far as their range allows."""
_SUSPECT = 1e-9
"""A coefficient that is under this may be rounding error."""
_ROUNDING = 1e-14
"""It is taken for that if it is under this share of all the terms that were added up to make the row."""


def scaled(body: Any, coefficients: Sequence[float]) -> tuple[list[float], float]:
    """The coefficients of a row's `body` multiplied by a power of two, which is exact; and that factor.

    What rounding has left of terms that cancel becomes 0, as scaling would make a real constraint of it.
    """
    sizes = [abs(coefficient) for coefficient in coefficients if coefficient]
    if not sizes or not all(map(math.isfinite, sizes)):
        return list(coefficients), 1.0
    noise = min(_SUSPECT, _ROUNDING * _magnitude(body)) if min(sizes) < _SUSPECT else 0.0
    sizes = [size for size in sizes if size > noise] or [1.0]
    wanted = max(1.0, 1 / max(sizes), min(_SMALLEST / min(sizes), _LARGEST / max(sizes)))
    factor = 2.0 ** math.ceil(math.log2(min(wanted, 1e300)))
    return [factor * coefficient if abs(coefficient) > noise else 0.0 for coefficient in coefficients], factor


def _magnitude(expression: Any) -> float:
    """The expression's value if every variable were 1 and nothing cancelled."""
    if not is_potentially_variable(expression):
        return abs(float(value(expression)))
    if expression.is_variable_type():
        return abs(float(expression.value)) if expression.fixed else 1.0
    parts = [_magnitude(part) for part in expression.args]
    if isinstance(expression, ProductExpression):
        return math.prod(parts)
    if isinstance(expression, DivisionExpression):
        return parts[0] / parts[1]
    if isinstance(expression, PowExpression):
        return math.pow(*parts)
    return math.fsum(parts)
