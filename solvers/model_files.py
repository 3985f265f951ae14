"""Writing a Pyomo model as an LP or MPS file that all three solvers read."""

from __future__ import annotations

import importlib
import math
from pathlib import Path
from typing import Any

from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Vector
from ignorance_opt.solvers.contract import Refusal


def write_model(model: Any, path: Path) -> None:
    """The suffix, .lp or .mps, picks the format. Variables and constraints keep their names."""
    from ignorance_opt.solvers.translate import refuse_unknown_components

    suffix = path.suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise Refusal(f"A model file must end in .lp or .mps, not {suffix!r}.")
    refuse_unknown_components(model)
    try:
        _write_directly(model, path, suffix)
    except (ImportError, AttributeError, TypeError):  # This release of Pyomo has moved or changed its writers.
        _write_through_plugins(model, path, suffix)


def _write_directly(model: Any, path: Path, suffix: str) -> None:
    """This loads none of Pyomo's plugins, and leaves no map of names behind on the model."""
    if suffix == ".mps":
        from pyomo.repn.plugins.mps import ProblemWriter_mps

        ProblemWriter_mps()(model, str(path), lambda _: True, {"symbolic_solver_labels": True})
        return
    from pyomo.repn.plugins.lp_writer import LPWriter

    with path.open("w", encoding="utf-8", newline="") as file:
        LPWriter().write(model, _TightSquares(file), symbolic_solver_labels=True)


def _write_through_plugins(model: Any, path: Path, suffix: str) -> None:
    importlib.import_module("pyomo.environ")
    from pyomo.opt import ProblemFormat

    file_format = ProblemFormat.mps if suffix == ".mps" else ProblemFormat.cpxlp
    model.write(str(path), format=file_format, io_options={"symbolic_solver_labels": True})
    if suffix == ".lp":
        text = path.read_text(encoding="utf-8")
        with path.open("w", encoding="utf-8", newline="") as file:
            _TightSquares(file).write(text)


class _TightSquares:
    """SCIP's LP reader rejects Pyomo's '^ 2' and takes '^2'."""

    def __init__(self, file: Any) -> None:
        self.file = file

    def write(self, text: str) -> None:
        self.file.write(text.replace("^ 2", "^2"))


def as_pyomo(arrays: ArrayModel) -> Any:
    """A Pyomo model with just these columns, `x`, and these rows."""
    import pyomo.core as pyo
    from pyomo.core.expr import LinearExpression, MonomialTermExpression

    def limit(value: Any) -> float | None:
        return None if math.isinf(value) else float(value)

    model, rows, products = pyo.ConcreteModel("arrays"), arrays.rows, arrays.products.by_row()
    model.x = pyo.Var(
        range(len(arrays)),
        domain=lambda _, j: pyo.Integers if arrays.integer[j] else pyo.Reals,
        bounds=lambda _, j: (limit(arrays.lower[j]), limit(arrays.upper[j])),
    )
    x = list(model.x.values())

    def body(row: int, values: Vector, columns: Any) -> Any:
        pairs = zip(values.tolist(), columns, strict=True)
        linear = LinearExpression([MonomialTermExpression((value, x[j])) for value, j in pairs if value])
        return (
            linear + pyo.quicksum(value * x[i] * x[j] for i, j, value in products[row]) if row in products else linear
        )

    model.rows = pyo.ConstraintList()
    for row, (lower, upper) in enumerate(zip(map(limit, rows.lower), map(limit, rows.upper), strict=True)):
        span = slice(rows.start[row], rows.start[row + 1])
        expression = body(row, rows.value[span], rows.column[span].tolist())
        if not rows.value[span].any() and row not in products:  # Solvers' interfaces refuse a row with no variable.
            expression = x[0] if rows.lower[row] > 0 or rows.upper[row] < 0 else None
            lower, upper = (
                (arrays.upper[0] + 1, None) if math.isfinite(arrays.upper[0]) else (None, arrays.lower[0] - 1)
            )
        if expression is not None and lower is not None and lower == upper:
            model.rows.add(expression == lower)
        elif expression is not None:
            for side in [(lower, expression, None)] * (lower is not None) + [(None, expression, upper)] * (
                upper is not None
            ):
                model.rows.add(side)
    model.one = pyo.Var(bounds=(1, 1))  # Some interfaces leave a constant out of the bound that they report.
    model.objective = pyo.Objective(expr=body(OBJECTIVE, arrays.cost, range(len(x))) + arrays.offset * model.one)
    return model
