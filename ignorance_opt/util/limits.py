"""How large an input may be. Each limit is far above real studies, and an environment variable changes it."""

from __future__ import annotations

import os

from ignorance_opt.core.errors import InputError, real

_DEFAULTS = {"BYTES": 1e9, "ROWS": 2e7, "CELLS": 2e8, "TERMS": 5e3}


def limit(name: str) -> float:
    variable = f"IGNORANCE_OPT_MAX_{name}"
    try:
        return real(variable, float(os.environ.get(variable, _DEFAULTS[name])), finite=False)
    except ValueError:
        raise InputError(f"{variable} must be a number, such as 2e9, not {os.environ[variable]!r}.") from None


def refuse_over(name: str, count: float, subject: str, advice: str = "") -> None:
    """`subject` begins the message, as in "data.csv has"."""
    if count > (most := limit(name)):
        raise InputError(
            f"{subject} more than {most:,.0f} {name.lower()}, which is the limit. {advice}"
            f"To raise it, set the environment variable IGNORANCE_OPT_MAX_{name}."
        )
