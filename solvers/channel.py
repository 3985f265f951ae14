"""Messages between a worker and its parent: pickles, each led by its length.

cloudpickle makes them, so that classes defined in a script or a notebook can travel too.
"""

from __future__ import annotations

import contextlib
import inspect
import io
import math
import os
import pickle
import struct
import sys
import sysconfig
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath
from types import ModuleType
from typing import Any

import cloudpickle

from ignorance_opt.solvers.contract import OutOfTime

_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True)
class Finished:
    """The last message of every job. `error` is what it raised, if anything."""

    error: str | None = None


_packing = threading.Lock()


class _Timed(io.BytesIO):
    def __init__(self, deadline: float) -> None:
        self.deadline = deadline

    def write(self, data: Any) -> int:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        return super().write(data)


def _dumps(message: object, deadline: float) -> bytes:
    cloudpickle.dump(message, file := _Timed(deadline))
    return file.getvalue()


def packed(message: object, own: Iterable[object] = (), deadline: float = math.inf) -> bytes:
    """The code of the user's `own` objects goes along, as the other side may lack their module or hold an old one."""
    modules = {module for item in own for module in _local_modules(item)}
    if not modules:
        return _dumps(message, deadline)
    with _packing:
        modules = {module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()}
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            with contextlib.suppress(pickle.PicklingError, TypeError):
                return _dumps(message, deadline)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    return _dumps(message, deadline)


def _local_modules(item: object) -> list[ModuleType]:
    """The user's files that define a function, or an object's class and its bases."""
    definitions = [item] if inspect.isfunction(item) else type(item).__mro__
    modules = (sys.modules.get(part.__module__) for part in definitions if is_users_module(part.__module__))
    return [module for module in modules if module is not None and getattr(module, "__file__", None)]


def is_users_module(name: str | None) -> bool:
    """True for a script, a notebook or a file of their own; false for this library and for what is installed."""
    top = (name or "builtins").partition(".")[0]
    if top == "ignorance_opt" or top in sys.builtin_module_names:
        return False
    module = sys.modules.get(name or "")
    places = [getattr(module, "__file__", None) or "", *getattr(module, "__path__", ())]
    return name == "__main__" or not any(map(is_installed, places))


def is_installed(path: str) -> bool:
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(PurePath(path).parts)
    return in_packages or path.startswith((sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")))


def send(descriptor: int, payload: bytes) -> None:
    rest = memoryview(_LENGTH.pack(len(payload)) + payload)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def receive(descriptor: int) -> bytearray:
    """The next pickle, still packed. Raises `EOFError` once the other end is gone."""
    return _read(descriptor, _LENGTH.unpack(_read(descriptor, _LENGTH.size))[0])


def _read(descriptor: int, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        chunk = os.read(descriptor, min(size - len(data), 1 << 20))
        if not chunk:
            raise EOFError
        data += chunk
    return data
