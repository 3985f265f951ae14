"""The user's own formulations, solvers and algorithms: as objects, or named as `module:object`."""

from __future__ import annotations

import functools
import importlib
import os
import sys
from typing import TypeVar

from ignorance_opt.core.errors import InputError
from ignorance_opt.formulations.model import Formulation

T = TypeVar("T")


def imported(spec: str, folder: str | os.PathLike[str] = ".") -> object:
    """The object that `module:object` names. The module may lie in `folder` or in the present one.

    That place then stays at the end of `sys.path`, which workers take over, for the files that the module imports.
    """
    module, _, name = spec.partition(":")
    places = list(dict.fromkeys([os.path.abspath(folder), os.getcwd()]))
    sys.path[:0] = places
    try:
        importlib.invalidate_caches()
        loaded = importlib.import_module(module)
        found = functools.reduce(getattr, name.split("."), loaded)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot load {spec!r}, which should be module:object ({error}).") from error
    finally:
        for place in places:
            sys.path.remove(place)
    top = sys.modules[module.partition(".")[0]]
    homes = {os.path.dirname(path) for path in getattr(top, "__path__", [getattr(top, "__file__", None) or ""])}
    sys.path += [place for place in places if place in homes and place not in sys.path]
    return found


def own_object(given: object, kind: type[T], folder: str | os.PathLike[str] = ".") -> T | None:
    """The user's object, made from its class if need be; None if `given` is the name of a built-in one."""
    if isinstance(given, str):
        if ":" not in given:
            return None
        given = imported(given, folder)
    what = kind.__name__.lower()
    try:
        made = given() if isinstance(given, type) and issubclass(given, kind) else given
    except TypeError as error:
        raise InputError(f"The {what} class cannot be made: {error}.") from error
    if not isinstance(made, kind):
        others = ", a function, an ignorance_opt.extend.Algorithm" * (what == "solver")
        raise InputError(
            f"{what} must be a name{others} or an ignorance_opt.extend.{kind.__name__}, not {given!r:.60}."
        )
    for needed in ("name", "model") if kind is Formulation else ("name",):
        if not isinstance(getattr(made, needed, None), str):
            raise InputError(f"The {what} {type(made).__name__} needs a `{needed}`.")
    return made
