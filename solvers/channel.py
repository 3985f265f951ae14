"""Messages between a worker and its parent: pickles, each led by its length.

cloudpickle makes them, so that classes defined in a script or a notebook can travel too.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import struct
import sys
import sysconfig
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle

_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True)
class Finished:
    """The last message of every job. `error` is what it raised, if anything."""

    error: str | None = None


_packing = threading.Lock()


def packed(message: object, own: Iterable[object] = ()) -> bytes:
    """The code of the user's `own` objects goes along, as the other side may lack their module or hold an old one."""
    modules = {module for item in own if (module := _local_module(item)) is not None}
    if not modules:
        return bytes(cloudpickle.dumps(message))
    with _packing:
        modules = {module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()}
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            with contextlib.suppress(pickle.PicklingError, TypeError):
                return bytes(cloudpickle.dumps(message))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    return bytes(cloudpickle.dumps(message))


def _local_module(item: object) -> Any:
    """The module of an object's class, unless that is installed."""
    module = sys.modules.get(type(item).__module__)
    file = getattr(module, "__file__", None) or ""
    installed = file.startswith((sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")))
    return None if not file or installed or type(item).__module__.partition(".")[0] == "ignorance_opt" else module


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
