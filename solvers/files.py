"""Writing a Pyomo model as an LP or MPS file that all three solvers read."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.translate import refuse_unknown_components


def write_model(model: Any, path: Path) -> None:
    """The suffix, .lp or .mps, picks the format. Variables and constraints keep their names."""
    from pyomo.repn.plugins.lp_writer import LPWriter
    from pyomo.repn.plugins.mps import ProblemWriter_mps

    suffix = path.suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise Refusal(f"A model file must end in .lp or .mps, not {suffix!r}.")
    refuse_unknown_components(model)
    if suffix == ".mps":
        ProblemWriter_mps()(model, str(path), lambda _: True, {"symbolic_solver_labels": True})
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        LPWriter().write(model, _TightSquares(file), symbolic_solver_labels=True)


class _TightSquares:
    """SCIP's LP reader rejects Pyomo's '^ 2' and takes '^2'."""

    def __init__(self, file: Any) -> None:
        self.file = file

    def write(self, text: str) -> None:
        self.file.write(text.replace("^ 2", "^2"))
