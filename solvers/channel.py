"""Messages between a worker and its parent: pickles, each led by its length."""

from __future__ import annotations

import os
import pickle
import struct
from dataclasses import dataclass

_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True)
class Finished:
    """The last message of every job. `error` is what it raised, if anything."""

    error: str | None = None


def send(descriptor: int, message: object) -> None:
    payload = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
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
