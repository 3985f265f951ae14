"""A model class that defines the methods of its optional parts itself, as a small one may."""

from __future__ import annotations

import types
from abc import ABCMeta
from collections.abc import Callable
from typing import Any

from ignorance_opt.core.searching import SearchEnd, SearchOutcome

_PARTS = ("search_part", "presentation_part", "inference_part")


class ModelClassType(ABCMeta):
    """Lets such a class read its parts' defaults from its base, as in `PiecewiseClass.starts`."""

    def __init__(cls, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # A class from a script or a notebook is rebuilt in the worker after its object, which this check would refuse.
        cls.__abstractmethods__ = frozenset()

    def __getattr__(cls, name: str) -> Any:
        if not name.startswith("_") and name not in _PARTS:
            member = "quick_bound" if name == "floor" else name
            for part in _PARTS:
                if hasattr(kind := type(getattr(cls, part)), member):
                    return getattr(kind, member)
        raise AttributeError(f"type object {cls.__name__!r} has no attribute {name!r}")


def with_parts(kind: type[Any]) -> type[Any]:
    """The class itself; or, if it is of that sort, a subclass whose objects stand as their own parts.

    It inherits the members that it lacks, so `super()` finds them too.
    """
    if issubclass(kind, _Flat):
        return kind
    defined = [name for name in _PARTS if _defines_members(kind, name)]
    if not defined:
        return kind
    own = [name for name in _PARTS if name in defined or _is_default(getattr(kind, name))]
    bases = (_Flat, kind, _HasFloor, *(type(getattr(kind, name)) for name in own))
    itself = {name: property(lambda self: self) for name in own}
    members = {"__module__": kind.__module__, **itself}
    return types.new_class(kind.__name__, bases, exec_body=lambda namespace: namespace.update(members))


def _is_default(part: object) -> bool:
    return type(part).__module__.startswith("ignorance_opt.core.")


def _defines_members(kind: type[Any], part_name: str) -> bool:
    members = [name for name in dir(getattr(kind, part_name)) if not name.startswith("_")]
    if part_name == "search_part":
        members.append("floor")
    return any(name in vars(base) for base in kind.__mro__ for name in members)


class _Flat:
    """Such a class's searches may return just whether they used the start."""

    def exact(self: Any, instance: Any, monitor: Any) -> SearchOutcome:
        return _outcome(lambda: super(_Flat, self).exact(instance, monitor), SearchEnd.FINISHED, monitor)  # type: ignore[misc]

    def heuristic(self: Any, instance: Any, monitor: Any, start: Any) -> SearchOutcome:
        return _outcome(lambda: super(_Flat, self).heuristic(instance, monitor, start), SearchEnd.STOPPED, monitor)  # type: ignore[misc]


def _outcome(search: Callable[[], object], end: SearchEnd, monitor: Any) -> SearchOutcome:
    """One that was written for version 0.3 leaves any reason for stopping on the monitor."""
    vars(monitor).setdefault("remark", "")
    vars(monitor).setdefault("undecided", False)
    returned = search()
    if isinstance(returned, SearchOutcome):
        return returned
    if monitor.remark:
        return SearchOutcome(
            SearchEnd.UNDECIDED if monitor.undecided else SearchEnd.STOPPED, monitor.remark, bool(returned)
        )
    return SearchOutcome(end, used_start=bool(returned))


class _HasFloor:
    """Version 0.3 had `quick_bound` under the name `floor`."""

    def quick_bound(self, instance: Any, monitor: Any) -> None:
        self.floor(instance, monitor)

    def floor(self: Any, instance: Any, monitor: Any) -> None:
        super().quick_bound(instance, monitor)  # type: ignore[misc]
