"""How large a model may be. Checked before any work, without Pyomo."""

from __future__ import annotations

MAX_VARIABLES = 1_500_000
MAX_NONZEROS = 10_000_000
SOLVER_ALONE = 30
"""About the most types or sites for which a solver finishes a big-M model of cells or of a linear rule."""


def too_many_nonzeros(nonzeros: float, advice: str) -> str | None:
    if nonzeros <= MAX_NONZEROS:
        return None
    return f"about {nonzeros:.2g} non-zeros, over the limit of {MAX_NONZEROS:,}. {advice}"
