"""A difference of two sums is read by a short cut, which must leave every other case to the general one."""

import numpy as np
import pyomo.core as pyo
import pytest

from ignorance_opt.formulations.parts import dot, total
from ignorance_opt.solvers.translate import translate


@pytest.mark.parametrize(
    ("row", "coefficients", "side"),
    [
        (lambda x: total([x[0], x[1]]) - total([x[2]]), [1, 1, -1, 0], 1),
        (lambda x: total([]) - total([x[2], x[0]]), [-1, 0, -1, 0], 1),
        (lambda x: total([x[0], x[0], x[1]]) - total([x[1], x[2]]), [2, 0, -1, 0], 1),
        (lambda x: total([x[0], x[1]]) - total([x[2], x[3]]), [1, 1, -1, 0], 6),
        (lambda x: total([x[0], 2]) - dot([3, 1], [x[1], x[2]]), [1, -3, -1, 0], -1),
    ],
    ids=["plain", "one side empty", "repeated", "fixed", "coefficients and a constant"],
)
def test_a_difference_of_sums(row, coefficients, side):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4))
    model.x[3].fix(5)
    model.row = pyo.Constraint(expr=row(model.x) == 1)
    rows = translate(model, model.x[0]).rows
    assert len(set(rows.column)) == len(rows.column)
    assert np.bincount(rows.column, rows.value, 4).tolist() == coefficients
    assert rows.lower.tolist() == rows.upper.tolist() == [side]
