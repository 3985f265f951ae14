"""Importing Pyomo without the second that it would spend on parts of SciPy."""

from __future__ import annotations

import contextlib
import importlib
import sys


def import_pyomo() -> None:
    """Once SciPy is loaded, as it is by Numba, Pyomo imports `scipy.stats`, which no solve uses.

    This cancels that import if it is still to come, so call it before anything loads SciPy. The callback is private to
    Pyomo. If a release keeps it elsewhere, or SciPy is loaded already, the second is spent and nothing else changes.
    """
    if "pyomo" in sys.modules:  # Whoever imported it may count on `scipy.stats`.
        return
    importlib.import_module("pyomo")
    if "scipy" in sys.modules:
        return
    with contextlib.suppress(ImportError, AttributeError, KeyError, TypeError):
        from pyomo.common.dependencies import scipy

        # Through `vars`, since asking this stand-in for an attribute that it lacks would import SciPy.
        indicator = vars(scipy)["_indicator_flag"]
        if callable(indicator._callback):
            indicator._callback = None
