"""Looking up the parts of Numba that it does not document, any of which a new release may move, rename or change."""

from __future__ import annotations

import functools
import inspect
import pkgutil
from typing import Any


@functools.cache
def numba_part(path: str) -> Any:
    """What `module:attribute` names within `numba.core`, or None if this release lacks it."""
    try:
        return pkgutil.resolve_name(f"numba.core.{path}")
    except (ImportError, AttributeError):
        return None


@functools.cache
def has_method(path: str, *parameters: str) -> bool:
    """Whether this release has the method, and it takes just these parameters after `self`."""
    try:
        return tuple(inspect.signature(numba_part(path)).parameters)[1:] == parameters
    except (TypeError, ValueError):
        return False


def known_options(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options of `numba.njit` that this release takes. Each only saves time."""
    return {name: value for name, value in options.items() if numba_part(f"cpu:CPUTargetOptions.{name}") is not None}
