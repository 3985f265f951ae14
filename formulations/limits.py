"""How large a model may be. Checked before any work, without Pyomo."""

from __future__ import annotations

from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.model import Formulation

MAX_VARIABLES, MAX_NONZEROS = 1_500_000, 10_000_000


def too_many_nonzeros(nonzeros: float, advice: str) -> str | None:
    if nonzeros <= MAX_NONZEROS:
        return None
    return f"about {nonzeros:.2g} non-zeros, over the limit of {MAX_NONZEROS:,}. {advice}"


def refuse_oversize(instance: Instance[Any], formulation: Formulation) -> None:
    if reason := formulation.oversize(instance):
        raise InputError(f"The full {formulation.name} model would have {reason}.")
