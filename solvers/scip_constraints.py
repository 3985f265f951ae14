"""SCIP's constraints from arrays of coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import pyscipopt

Products = Iterable[tuple[int, int, float]]
"""Each is two columns and a coefficient."""


class ConstraintBuilder:
    """Builds each expression as one mapping of terms, which is faster than PySCIPOpt's operators.

    The class of a term is not part of PySCIPOpt's public interface, so the operators are kept as a fallback.
    """

    def __init__(self, variables: Sequence[Any]) -> None:
        self.variables = variables
        self.term = _term_class(variables[0]) if variables else None
        self.linear_terms = [self.term(variable) for variable in variables] if self.term else []

    def constraint(
        self, columns: Iterable[int], values: Iterable[float], lower: float, upper: float, products: Products = ()
    ) -> Any:
        """For `Model.addCons`. One side may be infinite."""
        body = self._expression(zip(columns, values, strict=True), products)
        lhs = None if math.isinf(lower) else lower
        rhs = None if math.isinf(upper) else upper
        return pyscipopt.ExprCons(body, lhs=lhs, rhs=rhs)

    def epigraph(self, products: Products, above: Any) -> Any:
        """The constraint that the sum of `products` is at most the variable `above`."""
        return pyscipopt.ExprCons(self._expression((), products) - above, rhs=0.0)

    def _expression(self, linear: Iterable[tuple[int, float]], products: Products) -> Any:
        x = self.variables
        if self.term is None:
            linear_part = pyscipopt.quicksum(value * x[j] for j, value in linear)
            return linear_part + pyscipopt.quicksum(value * x[i] * x[j] for i, j, value in products)
        terms = {self.linear_terms[j]: value for j, value in linear}
        for i, j, value in products:
            terms[self.term(x[i], x[j])] = value
        return pyscipopt.Expr(terms)


def _term_class(variable: Any) -> Any:
    """None unless an expression that is made from its terms is the one that the operators make."""
    try:
        from pyscipopt.scip import Term

        from_terms = pyscipopt.Expr({Term(variable): 2.0, Term(variable, variable): 3.0})
        from_operators = 2.0 * variable + 3.0 * variable * variable
        return Term if from_terms.terms == from_operators.terms else None
    except Exception:  # A change within PySCIPOpt can raise anything.
        return None
